"""A run folder that is damaged, or lies on a file system without locks, can still be used."""

import errno
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from fitting.errors import InputError
from fitting.study.folder import open_folder
from fitting.study.store import Store


def test_a_stored_step_with_any_byte_damaged_is_done_again(tmp_path):
    with open_folder(tmp_path) as folder:
        store = Store(folder)
        store.save("fit", "key", {"draws": np.arange(3.0)})
        assert store.load("fit", "key")["draws"].tolist() == [0, 1, 2]
        (file,) = tmp_path.rglob("*.npz")
        whole = file.read_bytes()
        for place, byte in enumerate(whole):
            file.write_bytes(whole[:place] + bytes([byte ^ 0x21]) + whole[place + 1 :])
            assert store.load("fit", "key") is None, place


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_a_folder_has_one_writer_and_is_free_afterwards(tmp_path, monkeypatch, code):
    def unsupported(*_):
        raise OSError(code, "no locks here")

    with open_folder(tmp_path):  # an earlier run, on a machine that had locks, leaves its lock file
        pass
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    with open_folder(tmp_path):
        with pytest.raises(InputError, match="another run") as refusal, open_folder(tmp_path):
            pass
        marker = Path(re.search(r"delete (.*)\.$", str(refusal.value))[1])
        assert marker.is_file()
    with open_folder(tmp_path):
        assert marker.is_file()
    assert not marker.exists()


def test_the_advice_on_a_truncated_results_file_works(lynxfit, tmp_path):
    (tmp_path / "m.toml").write_text('equations.N = "r*N"')
    (tmp_path / "n.csv").write_text("day,N\n0,5\n1,9\n2,21\n3,39\n4,83")
    out = tmp_path / "my run"
    lynxfit("fit", tmp_path / "n.csv", "--model", tmp_path / "m.toml", "--steps", "fit", "--out", out)
    results = out / "results.json"
    whole = results.read_bytes()
    results.write_bytes(whole[: len(whole) // 2])
    status, _, err = lynxfit("report", out)
    assert status == 2 and "Move it away" in err
    results.unlink()
    assert lynxfit(*shlex.split(re.search("`lynxfit (.*)`", err)[1]))[0] == 0
    assert results.read_bytes() == whole
