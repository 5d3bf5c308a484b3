"""`fit.lmfit`, `fit.minimizer` and `method=`."""

import json
import math

import lmfit
import numpy as np
import pandas as pd
import pytest

import fitting
from fitting.inference.external.minimizer import Minimizer, finish
from fitting.inference.external.parameters import lmfit_names
from fitting.problem.lmfit_methods import METHODS
from tests.support import ROOT, START, TABLE, observations, problem

pytestmark = pytest.mark.filterwarnings("ignore::fitting.FitWarning", "ignore:Bound reached")

PAPER = {"model": "limit", "scale": 1000, "noise": "normal", "shared_sigma": True}
LINE = {"equations": {"x": "slope"}, "derived": {"at_10": "x0 + 10*slope"}}
TIMES = np.arange(12.0)
POINTS = pd.DataFrame({"time": TIMES, "x": 20 + 2 * TIMES + np.random.default_rng(0).normal(0, 1.5, 12)})
JARS = pd.concat(
    POINTS.assign(jar=jar, x=POINTS.x + shift + np.random.default_rng(shift).normal(0, 1, 12))
    for jar, shift in zip("abcd", (1, 9, 4, 14), strict=True)
)
OF_JARS = {"data": JARS, "model": LINE, "noise": "normal", "experiments": "jar"}
CASES = {
    "lognormal": {},
    "student_t": {"noise": "student_t"},
    "poisson": {"noise": "poisson", "scale": 10},
    "negative_binomial": {"noise": "negative_binomial", "scale": 10},
    "ar1": {"ar1": True},
    "bound and expr": {"parameters": {"delta": {"max": 0.02}, "gamma": {"expr": "1.5*alpha"}}},
    "chi at 0": PAPER | {"parameters": START},
    "joint": OF_JARS,
    "pooled": OF_JARS | {"parameters": {"x0": {"spread": "normal"}}},
    "process noise": {"process_noise": True},
}


def fitted(data=TABLE, model="lotka_volterra", steps="fit", **options):
    run = fitting.fit(data, model, steps=steps, starts=32, workers=1, **options)
    (name,) = run.fits
    return run.fits[name], run.results.fits[name]


def assert_consistent(fit, best):
    result = fit.lmfit
    count, varied = best.observations, best.free_parameters
    assert (result.ndata, result.nvarys, result.nfree) == (count, varied, count - varied)
    assert result.success and result.errorbars and result.nfev > varied
    assert result.residual == pytest.approx(fit.minimizer.userfcn(result.params))
    assert result.chisqr == pytest.approx(result.residual @ result.residual)
    assert result.redchi == pytest.approx(result.chisqr / result.nfree)
    nll = best.nll if math.isnan(best.approximate_nll) else best.approximate_nll
    if fit.minimizer.problem.space.latent.any():  # the stored nll is by quadrature, and lmfit's by Laplace
        assert fit.minimizer.nll(result.params) == pytest.approx(nll, abs=0.01)
        nll = fit.minimizer.nll(result.params)
    deviance = 2 * nll - count * math.log(2 * math.pi * math.e)
    assert result.aic == pytest.approx(deviance + 2 * varied, abs=1e-3)
    assert result.bic == pytest.approx(deviance + math.log(count) * varied, abs=1e-3)

    errors = np.array([result.params[name].stderr for name in result.var_names])
    assert np.sqrt(np.diag(result.covar)) == pytest.approx(errors)
    first, second = result.var_names[:2]
    assert result.params[first].correl[second] == pytest.approx(result.covar[0, 1] / (errors[0] * errors[1]))
    names = lmfit_names(best.parameters)
    for name, estimate in best.parameters.items():
        if estimate.stderr:
            found = result.params[names[name]]
            assert found.value == pytest.approx(estimate.value, rel=1e-4)
            assert [found.stderr, result.uvars[found.name].s] == pytest.approx(
                [estimate.stderr] * 2, rel=1e-4
            )
            for other, correlation in best.correlations[name].items():
                assert (found.correl or {}).get(names[other], correlation) == pytest.approx(
                    correlation, abs=1e-3
                )
    assert f"# data points      = {count}" in lmfit.fit_report(result)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_every_field_agrees_with_the_others_and_with_the_fit(case):
    fit, record = fitted(**CASES[case])
    assert_consistent(fit, record.least_squares)


@pytest.mark.parametrize("folder", ["format-1", "format-1-joint", "format-1-process-noise"])
def test_so_it_does_in_an_old_folder(folder):
    run = fitting.load_run(ROOT / "tests" / "study" / folder)
    for name, fit in run.fits.items():
        assert run.results.fits[name].least_squares.method == "least_squares"
        assert_consistent(fit, run.results.fits[name].least_squares)


def test_under_normal_noise_it_is_what_plain_lmfit_gives():
    result = fitted(POINTS, LINE, noise="normal")[0].lmfit
    parameters = lmfit.create_params(slope=1, x0=1, at_10={"expr": "x0 + 10*slope"})
    plain = lmfit.minimize(lambda p: POINTS.x - p["x0"] - p["slope"] * TIMES, parameters)
    assert result.residual == pytest.approx(plain.residual, abs=1e-3)
    assert result.aic == pytest.approx(plain.aic + 2)  # for sigma
    for name in parameters:
        assert result.params[name].stderr == pytest.approx(plain.params[name].stderr, rel=1e-3)


def test_with_everything_held_it_still_has_its_statistics():
    result = fitted(POINTS, LINE, noise="normal", parameters={"slope": 2, "x0": 20, "sigma_x": 1})[0].lmfit
    assert (result.ndata, result.nvarys) == (12, 0) and "at_10" in lmfit.fit_report(result)
    squares = ((POINTS.x - 20 - 2 * TIMES) ** 2).sum()
    assert result.aic == pytest.approx(squares - 12)  # 2 nll - n log(2 pi e), with a sigma of 1


def interval(fit, name, **options):
    (_, low), _, (_, high) = lmfit.conf_interval(fit.minimizer, fit.lmfit, [name], [0.95], **options)[name]
    return low, high


@pytest.mark.slow
def test_conf_interval_gives_the_profile_of_r_though_chi_is_on_its_bound():
    fit, _ = fitted(**CASES["chi at 0"])
    # A likelihood-ratio interval with sigma profiled out, computed apart from lynxfit with SciPy.
    by_ratio = interval(fit, "r", prob_func=fit.minimizer.likelihood_ratio)
    assert by_ratio == pytest.approx((0.5079, 0.6430), abs=1e-4)
    low, high = interval(fit, "r")
    assert 0.49 < low < by_ratio[0] and by_ratio[1] < high < 0.66  # the F-test allows for so few counts
    assert fit.minimizer.params["r"].vary and fit.lmfit.params["r"].value == pytest.approx(0.56823, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "name"), [("ar1", "ar1_prey"), ("bound and expr", "alpha"), ("pooled", "x0_sd")]
)
def test_conf_interval_gives_our_profiles(case, name):
    fit, record = fitted(steps="fit,profile", **CASES[case])
    ours = record.profiles[name].lower, record.profiles[name].upper
    assert interval(fit, name, prob_func=fit.minimizer.likelihood_ratio) == pytest.approx(ours, rel=1e-3)


def test_a_held_parameter_cannot_be_changed_in_silence():
    fit, _ = fitted(POINTS, LINE, parameters={"x0": 20})
    parameters = fit.lmfit.params.copy()
    parameters["x0"].value = 25
    with pytest.raises(fitting.InputError, match="x0 is held at 20"):
        fit.minimizer.minimize(params=parameters)


def test_lmfits_emcee_is_refused_since_its_posterior_would_be_wrong():
    with pytest.raises(fitting.InputError, match="log_posterior"):
        fitted(POINTS, LINE)[0].minimizer.minimize("emcee")


def test_names_that_lmfit_refuses_are_changed_and_stay_distinct():
    assert list(lmfit_names(["r[1]", "r_1", "lambda", "K"]).values()) == ["r_1_", "r_1", "lambda_", "K"]


@pytest.mark.parametrize(
    "method", [pytest.param(m, marks=pytest.mark.slow) if "anneal" in m else m for m in METHODS]
)
def test_each_method_itself_reaches_the_optimum_from_a_point_off_it(method):
    one = problem(fitting.models.load_model(LINE), observations(TIMES, x=POINTS.x.values), noise="normal")
    slope, intercept = np.polyfit(TIMES, POINTS.x, 1)
    sigma = np.std(POINTS.x - intercept - slope * TIMES)
    off = one.space.coordinates(np.array([[1.1 * slope, 0.95 * intercept, 1.3 * sigma]]))
    end = one.space.natural(finish(one, off[0], method).u[None])[0]
    assert end == pytest.approx([slope, intercept, sigma], rel=5e-3)


def test_the_method_is_run_stored_and_reopened(lynxfit, tmp_path, monkeypatch):
    POINTS.to_csv(tmp_path / "points.csv", index=False)
    (tmp_path / "line.toml").write_text('[equations]\nx = "slope"\n')
    command = ["fit", tmp_path / "points.csv", "--model", tmp_path / "line.toml", "--steps", "fit"]
    command += ["--out", tmp_path / "out", "--workers", 1]
    called = []
    minimize = Minimizer.minimize
    monkeypatch.setattr(
        Minimizer, "minimize", lambda self, *args: called.append(args[0]) or minimize(self, *args)
    )
    assert lynxfit(*command)[0] == 0 and not called
    assert lynxfit(*command, "--method", "Nelder-Mead")[0] == 0 and called == ["nelder"]
    stored = json.loads((tmp_path / "out" / "results.json").read_text("utf-8"))
    assert stored["fits"]["line"]["least_squares"]["method"] == "nelder"
    run = fitting.load_run(tmp_path / "out")
    assert run.fits["line"].lmfit.method == "Nelder-Mead"
    assert_consistent(run.fits["line"], run.results.fits["line"].least_squares)
    status, _, errors = lynxfit(*command, "--method", "neldr")
    assert status == 2 and "Did you mean 'nelder'?" in errors and len(errors.splitlines()) == 1


def test_a_method_that_does_worse_is_not_said_to_have_finished_the_fit(monkeypatch):
    monkeypatch.setattr("fitting.inference.least_squares.finish", lambda *_: None)
    _, record = fitted(POINTS, LINE, method="powell")
    assert record.least_squares.method == "least_squares" and "powell ended at a worse" in str(record.notes)
