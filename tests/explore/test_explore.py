"""`lynxfit explore`, from the counts to the run folder. The simulated truths are the references."""

import numpy as np
import pandas as pd
import pytest

import fitting
from benchmarks.exploration import simulated, trial
from fitting.errors import InputError
from tests.support import TABLE, results_in

pytestmark = pytest.mark.filterwarnings("ignore::fitting.FitWarning")
QUICK = {"steps": "fit", "starts": 8, "workers": 1}


def counts(case, process_noise=None, number=1):
    return pd.DataFrame(simulated(case, process_noise, number)[2], columns=["time", "prey", "predator"])


def codes(run):
    return {one.code for one in run.diagnostics}


@pytest.mark.slow
def test_good_data_single_out_the_true_response_and_need_no_process_noise():
    found = trial("holling3", False, 0)
    assert found.truth in found.supported
    assert found.responses <= {"holling3", "generalised"}
    assert not found.found_noise


@pytest.mark.slow
def test_cycles_of_separate_systems_are_no_interaction():
    frame = counts("Cycles from two separate systems", number=0)
    run = fitting.explore(frame, responses=["linear", "none"], **QUICK)
    found = run.results.explore
    assert found.candidates[0].response == "none"
    assert found.conclusions["interaction"].verdict != "yes"
    assert sum(one.weight_if_interacting for one in found.candidates) == pytest.approx(1)
    assert "no_interaction_shown" in codes(run)
    assert "do not show an interaction" in " ".join(run.findings)


@pytest.mark.slow
def test_the_folder_holds_the_choice_and_resumes_reopens_and_rebuilds(lynxfit, tmp_path):
    out = tmp_path / "run"
    command = ["explore", TABLE, "--response", "holling2", "--response", "linear", "--response", "ratio"]
    command += ["--steps", "fit,report", "--level", "0.8", "--workers", "1", "--out", out]
    status, printed, _ = lynxfit(*command)
    assert status == 0
    assert "ignore the choice" in printed
    stored = results_in(out)
    found = stored["explore"]
    best, *others = found["candidates"]
    assert (found["best"], found["process_noise"]) == (best["name"], True)
    assert sum(one["weight"] for one in found["candidates"]) == pytest.approx(1)
    assert not any(one["supported"] for one in others if one["response"] == "ratio")
    assert best["estimates"]["r"]["interval"]["level"] == 0.8
    assert all((out / one["file"]).is_file() for one in found["candidates"])
    full = stored["fits"][found["best"]]["least_squares"]
    assert best["nll"] == pytest.approx(full["approximate_nll"], abs=0.02)

    page = (out / "report.html").read_text("utf-8")
    assert "Choice of model" in page
    spans = pd.read_csv(out / "tables" / "estimates-across-candidates.csv", index_col=0)["Span"]
    assert spans["h, handling time for each prey"].startswith("0 to")  # since linear is supported
    assert spans["K, prey carrying capacity"].startswith("above")
    assert "ignore the choice of model" in page
    assert "Kass and Raftery 1995" in (out / "report-methods.txt").read_text("utf-8")
    for again in (command, ["run", out / "study.toml", "--out", out, "--workers", "1"]):
        status, _, progress = lynxfit(*again)
        assert status == 0
        assert "ranking reused" in progress
        assert results_in(out)["explore"] == found
    assert lynxfit("report", out, "--workers", "1")[0] == 0
    assert (out / "report.html").read_text("utf-8") == page
    assert len(fitting.load_run(out).fits[found["best"]].predict([1910.0]))


@pytest.mark.slow
def test_a_study_file_may_explore_and_a_candidates_file_gives_its_nll(tmp_path):
    counts("holling2", False).to_csv(tmp_path / "counts.csv", index=False)
    (tmp_path / "study.toml").write_text(
        '[data]\nfile = "counts.csv"\n[explore]\nresponses = ["linear", "holling2"]\n'
        'models = ["holling_tanner"]\ntry_process_noise = false\nstarts = 8\n'
    )
    run = fitting.run(tmp_path / "study.toml", out=tmp_path, steps="fit", workers=1)
    found = run.results.explore
    assert {one.name: one.response for one in found.candidates}["holling_tanner"] == "custom"
    assert not {"interaction", "process_noise"} & set(found.conclusions)
    assert len(fitting.load_run(tmp_path).fits[found.best].predict([3.0]))
    second = found.candidates[1]
    again = fitting.fit(tmp_path / "counts.csv", tmp_path / second.file, steps="fit", workers=1)
    assert again.results.fits[second.name].least_squares.nll == pytest.approx(second.nll, abs=0.02)


@pytest.mark.slow
def test_an_entry_holds_for_the_candidates_that_have_its_parameter():
    entries = {"h": {"expr": "1/most"}, "most": 8, "tau_N": 0.1}
    run = fitting.explore(
        counts("holling2", False), responses=["linear", "holling2"], parameters=entries, **QUICK
    )
    found = run.results.explore
    assert not found.left_out
    held = [one.estimates["h"].value for one in found.supported if one.response == "holling2"]
    assert held
    assert held == pytest.approx([1 / 8] * len(held))


@pytest.mark.slow
def test_candidates_with_more_parameters_than_counts_are_left_out_with_a_warning():
    run = fitting.explore(
        counts("linear", False)[:5], responses=["holling2", "linear"], process_noise=False, **QUICK
    )
    assert [one.candidate for one in run.results.explore.left_out] == ["holling2_logistic"]
    assert "candidates_left_out" in codes(run)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"responses": "holing2"}, "Did you mean 'holling2'"),
        ({"responses": "linear", "parameters": {"h": 1}}, "no equation of linear"),
        ({"responses": ["linear", "holling2"], "parameters": {"h": -1}}, "outside its bounds"),
        ({"responses": "linear", "predator": "none"}, "needs counts of both species"),
        ({"model": {"equations": {"N": "r*N"}}}, "must observe prey and predator"),
    ],
)
def test_bad_input_is_refused_before_any_work(options, message):
    frame = pd.DataFrame({"time": np.arange(20), "prey": np.arange(20) + 5, "predator": 30 - np.arange(20)})
    with pytest.raises(InputError, match=message):
        fitting.explore(frame, process_noise=False, workers=1, **options)


@pytest.mark.slow
def test_with_every_parameter_held_the_evidence_is_the_likelihood():
    held = {"r": 0.55, "a": 0.028, "e": 0.9, "d": 0.8, "K": 500, "N0": 30, "P0": 4}
    held |= {"sigma_prey": 0.2, "sigma_predator": 0.2}
    run = fitting.explore(TABLE, responses="linear", process_noise=False, parameters=held, steps="fit")
    best = run.results.explore.candidates[0]
    assert best.log_evidence == pytest.approx(-run.results.fits[best.name].least_squares.nll, abs=0.01)
