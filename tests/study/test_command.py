import json
import shutil
import subprocess
import sys

import lmfit
import pandas as pd
import pytest

import fitting
from tests.support import LOTKA, TABLE, numbers_in, results_in

pytestmark = pytest.mark.slow

BEST_NLL = 122.926  # of lotka_volterra on the bundled table: the best of 600 starts, with SciPy
QUICK = ("--model", "lotka_volterra", "--steps", "fit")
STUDY = f'[data]\nfile = {json.dumps(str(TABLE))}\n[fits.mine]\nmodel = "lotka_volterra"\nstarts = 16\n'


def test_help_imports_nothing_heavy():
    script = "import sys, fitting.cli; print([m for m in ('numpy', 'pydantic', 'numba') if m in sys.modules])"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "[]"
    )


def test_data_prints_csv_and_notes_apart(lynxfit):
    status, out, err = lynxfit("data", TABLE, "--prey", "3", "--predator", "Hares")
    assert status == 0 and out.splitlines()[0] == "time,series,value" and len(out.splitlines()) == 43
    assert [float(out.splitlines()[1].split(",")[i]) for i in (0, 2)] == [1900, 4]
    assert "Lynx" in err and "Warning" in err


def test_models_prints_a_file_that_can_be_used(lynxfit, tmp_path):
    assert "holling_tanner" in lynxfit("models")[1]
    (tmp_path / "mine.toml").write_text(lynxfit("models", "lotka_volterra")[1])
    assert (
        lynxfit("fit", TABLE, "--model", tmp_path / "mine.toml", "--steps", "fit", "--out", tmp_path / "a")[0]
        == 0
    )
    assert results_in(tmp_path / "a")["fits"]["mine"]["least_squares"]["nll"] == pytest.approx(
        BEST_NLL, abs=1e-3
    )
    # The folder holds all that it needs to repeat the run anywhere.
    shutil.move(tmp_path / "a", tmp_path / "moved")
    (tmp_path / "mine.toml").unlink()
    assert lynxfit("run", tmp_path / "moved" / "study.toml", "--out", tmp_path / "b")[0] == 0
    assert numbers_in(tmp_path / "b") == numbers_in(tmp_path / "moved")


def test_a_simulation_can_be_fitted_back(lynxfit, tmp_path):
    status, out, _ = lynxfit(
        "simulate",
        "lotka_volterra",
        "--set",
        *(f"{k}={v}" for k, v in LOTKA.items()),
        "--until",
        20,
        "--points",
        21,
    )
    (tmp_path / "exact.csv").write_text(out)
    assert status == 0 and lynxfit("fit", tmp_path / "exact.csv", *QUICK, "--out", tmp_path / "run")[0] == 0
    found = results_in(tmp_path / "run")["fits"]["lotka_volterra"]["least_squares"]["parameters"]
    assert {name: found[name]["value"] for name in LOTKA} == pytest.approx(LOTKA, rel=1e-4)


def test_several_values_may_follow_one_set(lynxfit, tmp_path):
    assert lynxfit("fit", TABLE, *QUICK, "--set", "N0=30", "P0=8/2", "--out", tmp_path)[0] == 0
    found = results_in(tmp_path)["fits"]["lotka_volterra"]["least_squares"]["parameters"]
    assert [(found[name]["value"], found[name]["status"]) for name in ("N0", "P0")] == [
        (30, "fixed"),
        (4, "fixed"),
    ]


def test_dynamics_as_json(lynxfit):
    status, out, _ = lynxfit(
        "dynamics",
        "chang_shim",
        "--set",
        "alpha=4",
        "--set",
        "beta=1",
        "--set",
        "gamma=-0.5",
        "--scan",
        "alpha=2:5",
        "--json",
    )
    found = json.loads(out)
    # The references are those of tests/dynamics/test_papers.py, which gives their sources.
    assert status == 0 and found["cycles"][0]["period"] == pytest.approx(18.4363, rel=1e-4)
    assert [(one["kind"], one["value"]) for one in found["bifurcations"]] == [("hopf", pytest.approx(3))]


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (("run", "hare-linx"), "Did you mean 'hare-lynx'"),
        (("run", TABLE), "lynxfit fit"),
        (("fit", "absent.csv"), "absent.csv"),
        (("fit", TABLE, "--model", "limt"), "Did you mean 'limit'"),
        (("fit", TABLE, "--noise", "poison"), "Did you mean 'poisson'"),
        (("fit", TABLE, "--steps", "fit,sampel"), "--steps: .*Did you mean 'sample'"),
        (("fit", TABLE, "--seed", "-1"), "--seed"),
        (("fit", TABLE, "--set", "kapa=1"), "Did you mean 'kappa'"),
        (("report", "."), "no results.json"),
        (("simulate", "lotka_volterra", "--until", "3"), "needs a value for alpha"),
        (("dynamics", "limit", "--scan", "K=1"), "--scan K=1:10"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(lynxfit, tmp_path, monkeypatch, args, message):
    monkeypatch.chdir(tmp_path)
    status, out, err = lynxfit(*args)
    assert (status, out, list(tmp_path.iterdir())) == (2, "", [])
    assert pd.Series([err]).str.contains(message)[0] and len(err.splitlines()) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sed = 1\n" + STUDY, "sed: unknown key. Did you mean 'seed'"),
        (STUDY + "nois = 'normal'", "fits.mine.nois: unknown key. Did you mean 'noise'"),
        (STUDY + "ess = 'many'", "fits.mine.ess: should be a valid integer"),
        (
            STUDY + "parameters.alpha = { strat = 1 }",
            "fits.mine.parameters.alpha.strat: unknown key. Did you mean 'start'",
        ),
        (
            STUDY + "parameters.alpha = { start = 3, max = 2 }",
            "fits.mine.parameters.alpha: its start 3 is outside",
        ),
        (STUDY.replace("file", "fille"), "data.fille: unknown key. Did you mean 'file'"),
        (STUDY + "[", "not valid TOML"),
    ],
)
def test_a_bad_study_names_its_file_and_key(lynxfit, tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    status, _, err = lynxfit("run", tmp_path / "s.toml", "--out", tmp_path / "out")
    assert status == 2 and f"s.toml: {message}" in err


def test_not_converged_is_said_everywhere_and_text_stays_text(lynxfit, tmp_path):
    title = '<script>alert(1)</script> #read("x") $x^$'
    renamed = STUDY.replace("fits.mine", 'fits."../=1+1"')
    study = f"title = {json.dumps(title)}\n{renamed}max_steps = 10\ness = 50000"
    (tmp_path / "s.toml").write_text(study)
    status, out, _ = lynxfit(
        "run", tmp_path / "s.toml", "--out", tmp_path / "out", "--steps", "sample,report"
    )
    html = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert status == 0 and "not converged" in out and "not converged" in html and "<script>" not in html
    assert results_in(tmp_path / "out")["fits"]["../=1+1"]["posterior"]["converged"] is False
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "s.toml"]


def test_one_failed_fit_does_not_lose_the_others(lynxfit, tmp_path):
    (tmp_path / "bad.toml").write_text('[equations]\nN = "log(-k*N)"\nP = "-P"')
    status, out, _ = lynxfit(
        "fit", TABLE, "--model", tmp_path / "bad.toml", *QUICK, "--out", tmp_path / "out"
    )
    fits = results_in(tmp_path / "out")["fits"]
    assert (
        status == 1 and "could not be solved" in out and "could not be solved" in fits["bad"]["errors"]["fit"]
    )
    assert fits["lotka_volterra"]["least_squares"]["nll"] == pytest.approx(BEST_NLL, abs=1e-3)


def test_a_batch_over_groups_and_over_files(lynxfit, tmp_path):
    table = pd.read_csv(TABLE)
    pd.concat([table.assign(Site="north"), table.assign(Site="south", Hares=2 * table.Hares)]).to_csv(
        tmp_path / "sites.csv", index=False
    )
    assert lynxfit("fit", tmp_path / "sites.csv", "--by", "Site", *QUICK, "--out", tmp_path / "a")[0] == 0
    starts = [
        results_in(tmp_path / "a" / site)["fits"]["lotka_volterra"]["least_squares"]["parameters"]["N0"][
            "value"
        ]
        for site in ("north", "south")
    ]
    assert (
        starts[1] == pytest.approx(2 * starts[0], rel=1e-4)
        and len(pd.read_csv(tmp_path / "a" / "summary.csv")) == 2
    )
    status, out, _ = lynxfit("fit", TABLE, tmp_path / "absent.csv", *QUICK, "--out", tmp_path / "b")
    assert (
        status == 2 and "absent: FAILED" in out and (tmp_path / "b" / "hare_lynx" / "results.json").exists()
    )


def test_the_python_interface_on_a_data_frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(fitting.FitWarning, match="autocorrelated"):
        run = fitting.fit(pd.read_csv(TABLE), "lotka_volterra", steps=["sample"], prey="Hares", ess=1000)
    found = run.fits["lotka_volterra"]
    assert isinstance(found.lmfit, lmfit.minimizer.MinimizerResult)
    assert found.lmfit.params["alpha"].value == pytest.approx(found.estimates.loc["alpha", "value"], rel=1e-5)
    assert float(found.arviz.posterior["alpha"].mean()) == pytest.approx(found.estimates.loc["alpha", "mean"])
    assert "alpha" in lmfit.fit_report(found.lmfit) and not list(tmp_path.iterdir())
    with pytest.raises(fitting.InputError, match="Did you mean 'noise'"):
        fitting.fit(TABLE, nois="normal")
