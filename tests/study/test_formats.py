"""Run folders of every released format must keep opening."""

import json
import shutil
from pathlib import Path

import pytest

import fitting

STORED = Path(__file__).parent / "format-1"


def test_a_format_1_folder_opens_whole(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "run")
    stored = json.loads((folder / "results.json").read_text("utf-8"))
    assert json.loads(fitting.load_results(folder).model_dump_json(exclude_unset=True)) == stored
    fitting.write_report(folder)
    assert stored["title"] in (folder / "report.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore::fitting.FitWarning")
def test_a_format_1_study_and_model_still_run():
    then, now = fitting.load_results(STORED), fitting.run(STORED / "study.toml", steps="fit").results
    for name, fit in then.fits.items():
        assert now.fits[name].least_squares.nll == pytest.approx(fit.least_squares.nll, abs=1e-3)


def test_a_newer_format_is_refused_plainly(tmp_path):
    (tmp_path / "results.json").write_text('{"format": 2}')
    with pytest.raises(fitting.InputError, match="newer lynxfit"):
        fitting.load_results(tmp_path)
