"""Whole runs on inputs that invite a wrong answer or a false alarm.

Unless a test names another source, its references are the values from which its data were simulated.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fitting
from fitting.models import parse_model
from tests.support import LOTKA, REAL_FILES, needs_real_files, simulated

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::fitting.FitWarning", "error::RuntimeWarning"),
]
GROWTH = '[equations]\nN = "r*N*(1 - N/K)"'


def frame(data):
    return pd.DataFrame({"day": data.times} | {series.name: series.values for series in data.series})


@pytest.fixture
def own(tmp_path):
    def make(text, truth, times, sigma):
        path = tmp_path / "own.toml"
        path.write_text(text)
        return frame(simulated(parse_model(text, "own"), truth, times, sigma)), path

    return make


def test_initial_values_hold_at_an_empty_first_row_or_at_the_given_start():
    table = frame(simulated("lotka_volterra", LOTKA, np.arange(21.0), 0.05))
    table.loc[:1, ["prey", "predator"]] = np.nan
    held = {"parameters": {"N0": 34, "P0": 6}, "steps": "fit", "starts": 32}
    (implied,) = fitting.fit(table, "lotka_volterra", **held).results.fits.values()
    (given,) = fitting.fit(table[2:], "lotka_volterra", start=0, **held).results.fits.values()
    (free,) = fitting.fit(table, "lotka_volterra", steps="fit", starts=32).results.fits.values()
    assert (implied.start, given.start, free.start) == (0, 0, 0)
    assert "initial values hold then" in implied.notes[0] and not given.notes
    assert implied.least_squares.nll == pytest.approx(given.least_squares.nll, abs=1e-4)
    assert given.least_squares.parameters["delta"].value == pytest.approx(0.024, rel=0.05)


@pytest.mark.parametrize("entry", [{}, {"min": 0, "max": 365}])
def test_a_phase_wraps_round_its_period(own, entry):
    truth = {"r": 0.04, "a": 0.5, "phase": 364, "K": 500, "N0": 200}
    table, model = own(
        '[equations]\nN = "r*N*(1 + a*cos(2*pi*(t - phase)/365) - N/K)"',
        truth,
        np.arange(0, 1100.0, 21),
        0.12,
    )
    run = fitting.fit(table, model, parameters={"phase": entry}, steps="profile,sample")
    (found,) = run.results.fits.values()
    profile, marginal = found.profiles["phase"], found.posterior.parameters["phase"]
    assert profile.verdict == "determined" and profile.lower % 365 > 340 and profile.upper % 365 < 25
    assert (marginal.q025, marginal.q975) == pytest.approx((profile.lower, profile.upper), abs=3)
    assert found.posterior.converged and any("wraps round" in text for text in run.findings)


def test_exact_data_give_the_exact_values_one_note_and_no_warning():
    run = fitting.fit(frame(simulated("lotka_volterra", LOTKA, np.arange(21.0), 0)), "lotka_volterra")
    (found,) = run.results.fits.values()
    assert {name: found.least_squares.parameters[name].value for name in LOTKA} == pytest.approx(
        LOTKA, rel=1e-6
    )
    assert run.warnings == [] and len(found.notes) == 1 and "no noise" in found.notes[0]
    assert found.least_squares.search.reached_best > 10


def test_rounded_exact_data_raise_no_alarm_about_the_search():
    table = frame(simulated("lotka_volterra", LOTKA, np.arange(21.0), 0)).round(3)
    (found,) = fitting.fit(table, "lotka_volterra", steps="sample,profile").results.fits.values()
    assert found.least_squares.search.reached_best > 10 and found.posterior.converged
    assert {profile.verdict for profile in found.profiles.values()} == {"determined"}


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        (GROWTH, {"r": 0.5, "K": 800, "N0": 8}),
        ('[equations]\nN = "-N*(t - peak)/w"', {"peak": 12, "w": 6, "N0": 0.01}),
        ('[equations]\nN = "-k*N"', {"k": 1e-6, "N0": 50}),
    ],
)
def test_no_cycle_is_claimed_of_growth_one_peak_or_noise(own, text, truth):
    run = fitting.fit(*own(text, truth, np.arange(25.0), 0.1), steps="sample", ess=500)
    (found,) = run.results.fits.values()
    assert np.isnan(run.results.data.period) and "cycle" not in " ".join(run.findings)
    assert [check.feature for check in found.checks.predictive] == ["amplitude"]


def test_a_far_off_limit_raises_no_alarm(own):
    entry = {"min": 100, "prior": "lognormal(median=1000, sigma=1.5)"}
    run = fitting.fit(
        *own(GROWTH, {"r": 0.3, "K": 1e5, "N0": 5}, np.arange(14.0), 0.1),
        parameters={"K": entry},
        steps="sample",
    )
    assert run.results.fits["own"].checks.priors["K"].pressed_against is None


def test_a_default_prior_that_holds_the_posterior_away_is_the_first_warning(own):
    # The weak signal needs an amplitude 1e9 times what the equation's balance suggests.
    text = '[equations]\nN = "a*N*exp(-20*cos(t/1e4))"'
    run = fitting.fit(*own(text, {"a": 0.02 * np.exp(20), "N0": 50}, np.arange(14.0), 0.05), steps="sample")
    assert run.results.fits["own"].posterior.conflict.priors == ["a"]
    assert any("default prior of a conflicts" in text for text in run.warnings[:2])


def test_censored_counts_give_the_tobit_fit(own):
    """The reference is the censored likelihood, written with SciPy's densities and minimised by it."""
    table, model = own('[equations]\nN = "r*N"', {"r": 0.2, "N0": 40}, np.arange(20.0), 0.2)
    y, days = table["N"].to_numpy(), table["day"].to_numpy()

    def nll(x):
        errors = stats.lognorm(np.exp(x[2]), scale=np.exp(x[0] + x[1] * days))
        return -np.select([y < 100, y > 900], [errors.logcdf(100), errors.logsf(900)], errors.logpdf(y)).sum()

    table["N"] = np.select([y < 100, y > 900], ["<100", ">900"], y.astype(str))
    expected = optimize.minimize(nll, [3.7, 0.2, -1.5])
    best = fitting.fit(table, model, steps="fit").results.fits["own"].least_squares
    assert (best.nll, best.parameters["r"].value) == pytest.approx((expected.fun, expected.x[1]), rel=1e-4)


def test_values_below_zero_are_fitted_with_normal_noise(own):
    table, model = own(GROWTH, {"r": 0.5, "K": 1, "N0": 0.002}, np.arange(25.0), 0)
    table["N"] += 0.01 * np.random.default_rng(0).normal(size=25) - 0.01 * (table.index < 2)
    run = fitting.fit(table, model, noise="normal", steps="all", refits=40, ess=500)
    (found,) = run.results.fits.values()
    assert not found.errors and found.least_squares.parameters["r"].value == pytest.approx(0.5, rel=0.05)


@needs_real_files
def test_the_second_mode_of_veilleux_series_has_its_share():
    """No outside source has these values: they are the sampler's own, kept to catch a change."""
    medians = {"r": 1.279, "K": 97.22, "kappa": 0.02559, "chi": 0.402, "d": 1.279, "c": 0.5141}
    narrow = {"N0": 15.65, "P0": 5.76, "sigma_prey": 0.3, "sigma_predator": 0.3}
    priors = {
        k: {"prior": f"lognormal(median={x}, sigma={1 if k in narrow else 2})"}
        for k, x in (medians | narrow).items()
    }
    run = fitting.fit(REAL_FILES / "veilleux_causemap.txt", parameters=priors, steps="sample", seed=3)
    posterior = run.results.fits["limit"].posterior
    assert posterior.converged and posterior.modes[1].share == pytest.approx(0.2, abs=0.04)
    assert posterior.modes[1].medians["N0"] == pytest.approx(23, abs=2)
    assert any("several modes" in text for text in run.warnings)
