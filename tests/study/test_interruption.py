import errno
import json
import os
import signal
import socket
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack

import psutil
import pytest

from fitting.study.executor import open_executor
from fitting.study.folder import open_folder
from tests.support import COMMAND, TABLE, numbers_in, results_in, run_process

STUDY = f"""steps = ["sample", "profile", "bootstrap"]
[data]
file = {json.dumps(str(TABLE))}
[fits.mine]
model = "lotka_volterra"
starts = 32
refits = 100
"""
pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")]


def wait_until(condition, process):
    deadline = time.monotonic() + 200
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def long_study(tmp_path_factory):
    """A study that samples long enough to be stopped, and its numbers from an unbroken run on one core."""
    folder = tmp_path_factory.mktemp("long")
    (folder / "s.toml").write_text(STUDY + "ess = 150000")
    assert run_process("run", folder / "s.toml", "--out", folder / "out", "--workers", 1).returncode == 0
    return folder / "s.toml", numbers_in(folder / "out")


def start_until_checkpoint(study, out, *more):
    # The checkpoint is written after every stage, so that no machine is too fast to be interrupted.
    setup = "import fitting.study.steps as w; w.CHECKPOINT_SECONDS = 0; "
    # Background jobs inherit a Ctrl-C that is ignored.
    setup += "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    command = [*COMMAND[:2], setup + COMMAND[2]]
    process = subprocess.Popen(
        [*command, "run", study, "--out", out, *more],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )
    wait_until(lambda: any(out.glob(".lynxfit/steps/*checkpoint*")), process)
    return process


@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_resumes_to_the_same_numbers(long_study, tmp_path, how):
    study, expected = long_study
    process = start_until_checkpoint(study, tmp_path)
    workers = psutil.Process(process.pid).children()
    process.send_signal(getattr(signal, how))
    errors = process.communicate(timeout=60)[1]  # returns only once the workers have gone too
    assert process.returncode != 0 and "Traceback" not in errors and not (tmp_path / "results.json").exists()
    assert all(worker.status() == psutil.STATUS_ZOMBIE for worker in psutil.wait_procs(workers, timeout=2)[1])
    again = run_process("run", study, "--out", tmp_path)
    assert again.returncode == 0 and "fit reused" in again.stderr and "resuming" in again.stderr
    assert numbers_in(tmp_path) == expected


def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(long_study, tmp_path):
    from distributed import Client

    study, expected = long_study
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    with ExitStack() as stack:

        def dask(name, *args):
            (tmp_path / name).mkdir()
            command = [
                sys.executable,
                "-m",
                "dask",
                *args,
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            process = subprocess.Popen(command, cwd=tmp_path / name, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        dask("scheduler", "scheduler", "--host", address)
        options = ("worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny")
        workers = {name: dask(name, *options, "--name", name) for name in ("first", "second")}
        client = stack.enter_context(Client(address, timeout=120))
        client.wait_for_workers(2, timeout=120)
        run = start_until_checkpoint(study, tmp_path / "out", "--scheduler", address)
        stack.callback(run.kill)
        victim = next(a for a, info in client.scheduler_info()["workers"].items() if info["name"] == "first")
        wait_until(lambda: client.processing()[victim], run)
        workers["first"].kill()
        errors = run.communicate(timeout=250)[1]
    assert run.returncode == 0, errors
    assert numbers_in(tmp_path / "out") == expected


@pytest.fixture
def run_study(lynxfit, tmp_path):
    def run(text=STUDY, *more, out="out"):
        (tmp_path / "s.toml").write_text(text)
        return lynxfit("run", tmp_path / "s.toml", "--out", tmp_path / out, *more)

    return run


def test_steps_are_redone_only_when_their_inputs_change(run_study, tmp_path):
    def reused(*args):
        status, _, err = run_study(*args)
        assert status == 0
        return {
            line.split()[1]
            for line in err.splitlines()
            if line.endswith("reused") and "noise test" not in line
        }

    assert reused() == set()
    assert reused('title = "Other words"\n' + STUDY) == {"fit", "profile", "bootstrap", "sample", "checks"}
    prior = STUDY + 'parameters.alpha = { prior = "normal(mean=1, sd=1)" }'
    assert reused(prior) == {"fit", "profile", "bootstrap"}
    assert (
        reused(prior, "--steps", "fit") == {"fit"}
        and results_in(tmp_path / "out")["fits"]["mine"]["posterior"]
    )
    assert reused(prior, "--steps", "fit", "--seed", 2) == set()
    assert not list((tmp_path / "out" / "posteriors").iterdir())
    assert reused(prior.replace("[fits", "scale = 2\n[fits"), "--steps", "fit", "--seed", 2) == set()


@pytest.mark.parametrize("writes", [2, 6, 11])
def test_a_full_disk_loses_nothing(run_study, tmp_path, monkeypatch, writes):
    left = iter(range(writes))

    def sync(_):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full:
        full.setattr(os, "fsync", sync)
        status, _, err = run_study()
    assert status == 1 and "No space left on device. Make room" in err
    assert run_study()[0] == run_study(out="fresh")[0] == 0
    assert numbers_in(tmp_path / "out") == numbers_in(tmp_path / "fresh")


@pytest.mark.parametrize("name", ["results.json", "study.toml", "data/hare_lynx.csv"])
def test_other_peoples_files_are_left_alone(run_study, tmp_path, name):
    path = tmp_path / "out" / name
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    status, _, err = run_study()
    assert (status, path.read_text()) == (2, "mine") and "did not write" in err


def test_the_folders_own_study_may_be_edited_and_run(run_study, lynxfit, tmp_path):
    run_study(STUDY, "--steps", "fit")
    path = tmp_path / "out" / "study.toml"
    edited = path.read_text().replace("lognormal", "normal") + "# my note\n"
    path.write_text(edited)
    assert lynxfit("run", path, "--out", path.parent)[0] == 0
    assert path.read_text() == edited and results_in(path.parent)["fits"]["mine"]["noise"]["name"] == "normal"


def test_tasks_cannot_leave_the_users_warnings_muted():
    before = list(warnings.filters)
    with open_executor(workers=2) as executor:
        executor.map(warnings.simplefilter, ["ignore"])
    assert warnings.filters == before


def test_two_runs_cannot_share_a_folder(run_study, tmp_path):
    with open_folder(tmp_path / "out"):
        status, _, err = run_study()
    assert status == 2 and "another run" in err
