"""Scenarios in study files and run folders, on the command line and in the report."""

import shutil
import tomllib

import pytest
import tomli_w

import fitting
from fitting.report.build import compose
from fitting.report.document import Figure, Table
from tests.scenarios.cases import CULL, GROWTH, LOGISTIC, QUOTA, counts, outcomes
from tests.support import ROOT, results_in

pytestmark = [pytest.mark.filterwarnings("ignore::fitting.FitWarning"), pytest.mark.slow]


def write_study(folder, scenarios, steps=("sample",), **fits):
    counts().to_csv(folder / "counts.csv", index=False)
    for name, model in (("logistic", LOGISTIC), ("growth", GROWTH)):
        (folder / f"{name}.toml").write_text(tomli_w.dumps(model))
    fits = {"logistic": {"model": "logistic.toml", "ess": 200, "starts": 8, "threshold": {"N": 40}}} | fits
    study = {"steps": list(steps), "data": {"file": "counts.csv"}, "fits": fits, "scenarios": scenarios}
    (folder / "study.toml").write_text(tomli_w.dumps(study))
    return folder / "study.toml"


def done_in(progress):
    return {line.partition(" done")[0] for line in progress.splitlines() if " done" in line}


def test_a_scenario_reruns_only_its_step_and_the_report_by_either_way(lynxfit, tmp_path):
    out = tmp_path / "run"
    assert lynxfit("run", write_study(tmp_path, {}), "--out", out, "--workers", 1)[0] == 0
    posterior = (out / "posteriors" / "logistic.nc").read_bytes()
    flags = ["--event", "N=0.9*N", "--every", 1, "--workers", 1]
    status, said, progress = lynxfit("scenario", out, "cull", *flags)
    assert status == 0 and "cull" in said and done_in(progress) == {"logistic: scenarios"}
    assert (out / "posteriors" / "logistic.nc").read_bytes() == posterior
    assert tomllib.loads((out / "study.toml").read_text())["scenarios"] == {"cull": CULL}
    by_command = results_in(out)

    study = write_study(tmp_path, {"cull": CULL}, ["sample", "report"])
    status, said, progress = lynxfit("run", study, "--out", out, "--workers", 1)
    assert status == 0 and "“cull”" in said and done_in(progress) == {"logistic: scenarios", "report"}
    assert results_in(out)["fits"] == by_command["fits"]
    assert "cull" in (out / "tables" / "scenario-outcomes.csv").read_text("utf-8")

    run = fitting.load_run(out).add_scenarios({"cull": None, "<b>$x$": QUOTA}, workers=1)
    assert list(fitting.load_results(out).fits["logistic"].scenarios) == ["baseline", "<b>$x$"]
    assert "<b>$x$" not in (out / "report.html").read_text("utf-8")
    document = compose(run.results, {})
    (section,) = [one for one in document.sections if one.name == "scenarios"]
    assert [type(one) for one in section.blocks[3:]] == [Figure, Table, Figure, Figure]
    assert "The largest quota" in document.front.findings[0].text
    assert "could not be drawn" not in (out / "report.html").read_text("utf-8")


def test_a_wrong_scenario_stops_a_study_before_any_fit(lynxfit, tmp_path):
    status, _, err = lynxfit(
        "run", write_study(tmp_path, {"dry": {"set": {"k": 1}}}), "--out", tmp_path / "run"
    )
    assert status == 2 and "scenarios.dry: set.k" in err and not (tmp_path / "run").exists()


def test_a_scenario_is_left_out_of_a_fit_that_lacks_its_names(tmp_path):
    growth = {"model": "growth.toml", "starts": 8}
    study = write_study(tmp_path, {"dry": {"set": {"K": "K/2"}}, "cull": CULL}, ["fit"], growth=growth)
    run = fitting.run(study, workers=1)
    assert [list(one.scenarios)[1:] for one in run.results.fits.values()] == [["dry", "cull"], ["cull"]]
    assert {("growth", "scenario_left_out"), ("logistic", "best_fit_only")} <= {
        (one.fit, one.code) for one in run.diagnostics
    }
    with pytest.raises(fitting.InputError, match=r"scenarios\.dry: set\.K"):
        run.add_scenarios({"dry": {"set": {"K": "K/2"}, "fits": ["growth"]}})


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "Name the scenario"),
        ("cull --event N=N/2", "say when it happens"),
        ("cull --every 1", "--every times an event"),
        ("cull --remove --set K=1", "--remove takes only"),
    ],
)
def test_the_command_refuses_half_a_scenario(lynxfit, tmp_path, flags, words):
    status, _, err = lynxfit("scenario", tmp_path, *flags.split())
    assert status == 2 and words in err


def test_a_folder_of_an_earlier_release_keeps_its_risks_and_takes_scenarios(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "study" / "format-1-process-noise", tmp_path / "run")
    stored = (folder / "results.json").read_bytes()
    run = fitting.load_run(folder)
    ((name, record),) = run.results.fits.items()
    (risk,) = record.risks
    assert any(one.name == "risks" for one in compose(run.results, {}).blocks() if isinstance(one, Table))
    assert run.fits[name].arviz.posterior_predictive["y"].ndim == 3
    with pytest.raises(fitting.InputError, match="store=False"):
        run.add_scenarios({"cull": CULL})
    again = run.add_scenarios({"cull": CULL}, store=False, workers=1)
    assert outcomes(again)[risk.series].lowest[49] == pytest.approx(risk.lowest[49], rel=0.05)
    assert outcomes(again, "cull")[risk.series].difference.q95 < 0
    assert (folder / "results.json").read_bytes() == stored
