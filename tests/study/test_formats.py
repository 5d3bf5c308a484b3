"""Run folders of every released format must keep opening."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import fitting

STORED = Path(__file__).parent / "format-1"
# Release d11a905 wrote these two, from simulated logistic growth. Their chains are short, to keep them small.
JOINT = STORED.with_name("format-1-joint")  # three flasks, with K pooled
PROCESS_NOISE = STORED.with_name("format-1-process-noise")
# It wrote this too, by other rules: starts and the date of time 0 followed the first counts, and zeros
# overruled a shared initial value.
BLANK_ROWS = STORED.with_name("format-1-blank-rows")

every_folder = pytest.mark.parametrize("source", [STORED, JOINT, PROCESS_NOISE], ids=lambda path: path.name)
pytestmark = pytest.mark.filterwarnings("ignore::fitting.FitWarning")


def stored_json(folder):
    return json.loads((folder / "results.json").read_text("utf-8"))


def sampled_fit(source):
    """The loaded run, its first fit, and what results.json holds of that fit: the tests' reference."""
    name, stored = next(iter(stored_json(source)["fits"].items()))
    run = fitting.load_run(source)
    return run, run.fits[name], stored


@every_folder
def test_every_stored_field_is_read_and_the_report_is_rebuilt(source, tmp_path):
    folder = shutil.copytree(source, tmp_path / "run")
    stored = stored_json(folder)
    assert json.loads(fitting.load_results(folder).model_dump_json(exclude_unset=True)) == stored
    fitting.write_report(folder)
    page = (folder / "report.html").read_text("utf-8")
    assert stored["title"] in page and "could not be drawn" not in page
    assert (folder / "report.pdf").read_bytes().startswith(b"%PDF")


@every_folder
def test_estimates_lmfit_and_arviz_give_the_stored_values(source):
    _, fit, stored = sampled_fit(source)
    best, marginal = stored["least_squares"]["parameters"]["r"], stored["posterior"]["parameters"]["r"]
    assert fit.estimates.loc["r", ["value", "q50"]].tolist() == [best["value"], marginal["q50"]]
    assert fit.lmfit.params["r"].value == pytest.approx(best["value"])
    assert fit.lmfit.params["r"].stderr == pytest.approx(best["stderr"])
    assert np.median(fit.arviz.posterior["r"]) == pytest.approx(marginal["q50"])


@every_folder
def test_predictions_follow_the_stored_bands(source):
    _, fit, stored = sampled_fit(source)
    bands = stored["posterior"]["bands"]
    for experiment, own in (bands.get("experiments") or {"": bands}).items():
        middle = len(own["times"]) // 2
        predicted = fit.predict([own["times"][middle]])
        rows = predicted[predicted.series == "prey"]
        if experiment:
            rows = rows[rows.experiment == experiment]
        lower, median, upper = (own["credible"]["prey"][key][middle] for key in ("lower", "median", "upper"))
        # The median of n normal draws errs by 0.38/sqrt(n) of their 90 % band: allow 4 errors at n = 200.
        assert rows.q50.item() == pytest.approx(median, abs=0.11 * (upper - lower))


@every_folder
def test_a_stored_run_is_plotted_and_warned_of(source):
    run, _, stored = sampled_fit(source)
    assert run.plot().axes and run.plot("corner").axes
    assert "not_converged" in [record.code for record in run.diagnostics]
    assert any(stored["posterior"]["verdict"] in warning for warning in run.warnings)


@every_folder
def test_a_stored_study_and_model_still_run(source):
    then, now = fitting.load_results(source), fitting.run(source / "study.toml", steps="fit").results
    for name, fit in then.fits.items():
        tolerance = (
            1e-3 + 4 * fit.least_squares.nll_se
        )  # under process noise, the nll is a Monte Carlo estimate
        assert now.fits[name].least_squares.nll == pytest.approx(fit.least_squares.nll, abs=tolerance)


def test_a_fit_that_was_made_by_other_rules_gives_its_stored_curves():
    _, fit, stored = sampled_fit(BLANK_ROWS)
    best = stored["least_squares"]
    assert fit.lmfit.params["r"].value == pytest.approx(best["parameters"]["r"]["value"])
    for experiment, curves in best["curves"]["experiments"].items():
        predicted = fit.predict(curves["times"][::20]).query(f"experiment == '{experiment}'")
        for series, curve in curves["series"].items():
            assert predicted.q50[predicted.series == series].tolist() == pytest.approx(curve[::20], rel=1e-5)


def test_a_newer_format_is_refused_plainly(tmp_path):
    (tmp_path / "results.json").write_text('{"format": 2}')
    with pytest.raises(fitting.InputError, match="newer lynxfit"):
        fitting.load_results(tmp_path)
