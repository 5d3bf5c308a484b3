"""Runs across versions, processes and home folders."""

import copy
import pickle
import subprocess
import sys
from functools import partial

import pytest

import fitting
from fitting.study import executor, versions
from tests.support import ROOT, TABLE

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::fitting.FitWarning")]
MODEL = fitting.catalogue()["lotka_volterra"]


@pytest.fixture
def upgrade(monkeypatch):
    def pretend(name):
        if name == "lynxfit":
            monkeypatch.setattr(versions, "code_fingerprint", lambda: "other code")
        elif name == "python":
            monkeypatch.setattr(versions.platform, "python_version", lambda: "3.99")
        else:
            before = versions.version
            monkeypatch.setattr(versions, "version", lambda other: "99" if other == name else before(other))
        versions.versions.cache_clear()

    yield pretend
    versions.versions.cache_clear()


def test_a_step_is_not_reused_once_code_or_a_library_has_changed(lynxfit, tmp_path, upgrade):
    study = tmp_path / "s.toml"
    study.write_text(f"data.file = '{TABLE}'\nfits.a = {{ model = 'lotka_volterra', starts = 8 }}")

    def reused():
        status, _, err = lynxfit("run", study, "--out", tmp_path / "out", "--steps", "fit")
        assert status == 0
        return "reused" in err

    assert [reused(), reused()] == [False, True]
    for name in ("lynxfit", "python", "numpy", "scipy", "numba", "llvmlite", "sympy", "lmfit", "emcee"):
        upgrade(name)
        assert not reused(), name
    upgrade("typst")
    assert reused()


def test_a_report_is_not_reused_once_a_drawing_library_has_changed(lynxfit, tmp_path, upgrade, monkeypatch):
    monkeypatch.setattr("fitting.report.build.build_report", lambda *_: {"report.html": b""})
    run = partial(lynxfit, "fit", TABLE, "--model", "lotka_volterra", "--steps", "report", "--out", tmp_path)
    run()
    assert "report reused" in run()[2]
    upgrade("corner")
    assert "report done" in run()[2]


@pytest.mark.parametrize("name", ["lynxfit", "numba", "arviz-stats"])
def test_a_worker_with_other_versions_refuses_work(upgrade, name):
    task = executor._Task(abs, -1)
    assert task() == 1
    upgrade(name)
    with pytest.raises(fitting.RunError, match=f"another version of {name}"):
        task()


@pytest.mark.parametrize("parameters", [{}, {"delta": {"max": 0.02}, "gamma": {"expr": "1.5*alpha"}}])
def test_a_run_can_be_pickled_and_copied(tmp_path, parameters):
    run = fitting.fit(TABLE, "lotka_volterra", steps="sample", starts=16, ess=100, parameters=parameters)
    fit, fresh = run.fits["lotka_volterra"], pickle.dumps(run)
    copy.deepcopy(run)
    expected = [fit.lmfit.params["alpha"].value, float(fit.arviz.posterior["alpha"].mean())]
    assert copy.deepcopy(run).findings == run.findings
    assert copy.deepcopy(fit.lmfit).params["alpha"].stderr == fit.lmfit.params["alpha"].stderr
    (tmp_path / "all").write_bytes(pickle.dumps((pickle.loads(fresh), run, fit, fit.lmfit)))
    script = """import lmfit, pickle, sys
*runs, fit, result = pickle.load(open(sys.argv[1], "rb"))
assert "alpha" in lmfit.fit_report(result)
for one in (fit, *(run.fits["lotka_volterra"] for run in runs)):
    print(one.lmfit.params["alpha"].value, float(one.arviz.posterior["alpha"].mean()))"""
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "all"], cwd=ROOT, text=True)
    assert list(map(float, printed.split())) == pytest.approx(expected * 3)


def test_a_result_with_a_tiny_range_can_be_copied():
    options = {"scale": 1e14, "parameters": {"beta": {"max": 1e-14}}, "steps": "fit", "starts": 16}
    fit = fitting.fit(TABLE, "lotka_volterra", **options).fits["lotka_volterra"]
    # posteriordb's mean of beta for these counts is 0.0277, which the scale divides by 1e14.
    assert copy.deepcopy(fit.lmfit).params["beta"].value == pytest.approx(2.7e-16, rel=0.1, abs=0)


def test_a_tilde_is_the_home_folder_in_every_path(lynxfit, tmp_path, monkeypatch):
    home, here = tmp_path / "home", tmp_path / "here"
    for folder in (home / "studies", here):
        folder.mkdir(parents=True)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(home))
    monkeypatch.chdir(here)
    monkeypatch.setattr("fitting.report.build.build_report", lambda *_: {"report.html": b""})
    (home / "a.csv").write_bytes(TABLE.read_bytes())
    (home / "m.toml").write_text(MODEL, "utf-8")
    (home / "studies/s.toml").write_text('data.file = "~/a.csv"\nfits.a = { model = "~/m.toml", starts = 8 }')
    assert lynxfit("run", "~/studies/s.toml", "--out=~/1", "--steps", "fit")[0] == 0
    assert lynxfit("report", "~/1")[0] == 0
    assert fitting.fit("~/a.csv", "~/m.toml", out="~/2", steps="fit", starts=8).folder == home / "2"
    assert fitting.fit_batch(["~/a.csv"], "~/m.toml", out="~/3", steps="fit", starts=8)["a"].fits
    fitting.write_report("~/2")
    assert fitting.load_results("~/3/a").fits and fitting.read_data("~/a.csv", model="~/m.toml")
    (home / "one.toml").write_text('equations.N = "N*(1 - N)"')
    fitting.analyse_dynamics("~/one.toml", {}, plot="~/p.svg")
    assert (home / "p.svg").exists() and not list(here.iterdir())
    with pytest.raises(fitting.InputError, match="no such"):
        fitting.run("~nobody-at-all.toml")
