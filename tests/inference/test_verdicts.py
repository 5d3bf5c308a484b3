from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from fitting.inference.checks.baselines import autoregression
from fitting.inference.checks.compare import compare, evidence
from fitting.inference.checks.crps import crps
from fitting.inference.checks.posterior_checks import check
from fitting.inference.checks.rolling_origin import run_fold, validate
from fitting.inference.least_squares import fit
from fitting.inference.sampling.posterior import sample
from fitting.problem.periodogram import Periodogram
from tests.support import LINE, LOTKA, hare_lynx, line_data, observations, problem, simulated

pytestmark = pytest.mark.slow

WIDE = {"slope": {"prior": "normal(mean=0, sd=10)"}, "x0": {"prior": "normal(mean=50, sd=100)"}}


def weigh(one, sampled=True):
    best = fit(one, 1)
    return evidence(one, best, sample(one, best, 1) if sampled else None)


def test_psis_loo_agrees_with_exact_refits():
    data, entries = line_data(12), WIDE | {"sigma_x": {"prior": "lognormal(median=2, sigma=0.5)"}, "x0": 50}
    (series,) = data.series
    found = weigh(problem(LINE, data, noise="normal", parameters=entries, ess=8000))
    for i in range(1, 12):  # without the first point, x0 would be the state at another time
        rest = observations(np.delete(series.times, i), x=np.delete(series.values, i))
        one = problem(LINE, rest, noise="normal", parameters=entries, starts=8)
        draws = one.space.named(sample(one, fit(one, 1), 1).draws)
        logs = stats.norm(50 + draws["slope"] * series.times[i], draws["sigma_x"]).logpdf(series.values[i])
        assert found.elpd[i] == pytest.approx(
            special.logsumexp(logs) - np.log(logs.size), abs=0.03 + 0.15 * (found.pareto_k[i] > 0.5)
        )


def test_compare_picks_the_model_that_made_the_data():
    truth = {"r1": 1, "b1": 1, "a1": 1.1, "k1": 0.08, "r2": 0.2, "a2": 0.2, "k2": 0.01, "N0": 0.5, "P0": 0.1}
    data = simulated("holling_tanner", truth, np.linspace(0, 50, 41), 0.1)
    (ranking,) = compare(
        {name: weigh(problem(name, data, ess=1000)) for name in ("lotka_volterra", "holling_tanner")}
    )
    assert ranking.criterion == "PSIS-LOO"
    assert [(row.fit, row.tied_with_best) for row in ranking.rows] == [
        ("holling_tanner", True),
        ("lotka_volterra", False),
    ]


def test_alike_fits_are_tied_and_counts_are_ranked_apart_from_densities():
    times = np.arange(30.0)
    data = observations(times, x=np.random.default_rng(0).poisson(200 + times))
    noises = ("normal", "lognormal", "poisson")
    densities, counts = compare(
        {noise: weigh(problem(LINE, data, noise=noise), sampled=False) for noise in noises}
    )
    assert [row.fit for row in counts.rows] == ["poisson"]
    assert densities.criterion == "AICc" and [row.tied_with_best for row in densities.rows] == [True, True]
    row = densities.rows[0]
    # With k = 3 and n = 30, AICc adds 2k + 2k(k + 1) / (n - k - 1), and BIC adds k log n.
    assert (row.aicc, row.bic) == pytest.approx((2 * row.nll + 6 + 24 / 26, 2 * row.nll + 3 * np.log(30)))


def test_power_scaling_tells_the_prior_from_the_data():
    def sources(**entries):
        one = problem(LINE, line_data(), noise="normal", parameters=WIDE | entries)
        return check(one, sample(one, fit(one, 1), 1).draws, 1).priors["slope"]

    assert sources().source == "data"
    assert sources(slope={"prior": "normal(mean=1.5, sd=0.003)"}).source == "prior"
    assert sources(slope={"max": 1.3, "prior": "uniform(min=0, max=1.3)"}).pressed_against == 1.3


def test_predictive_checks_pass_a_right_model():
    one = problem("lotka_volterra", simulated("lotka_volterra", LOTKA, np.arange(41.0), 0.2))
    found = check(one, sample(one, fit(one, 1), 1).draws, 1)
    assert found.coverage_ok and found.coverage_90 == pytest.approx(0.9, abs=0.07)
    assert [x.feature for x in found.predictive] == ["period", "amplitude", "amplitude", "lag"]
    assert min(x.p_value for x in found.predictive) > 0.05


def test_period_and_lag_on_uneven_times():
    times = np.sort(np.random.default_rng(0).uniform(0, 60, 200))
    waves = [np.sin(2 * np.pi * (times - lag) / 7)[None] for lag in (0, 1.5)]
    period, lag = Periodogram([times, times]).main_cycle(waves)
    assert (period[0], lag[0]) == pytest.approx((7, 1.5), abs=0.1)


def test_crps_of_a_normal_in_closed_form():
    z = 0.7
    # The closed form for a standard normal forecast, as in Gneiting and Raftery (2007).
    expected = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    assert crps(np.random.default_rng(0).normal(size=(200_000, 1)), np.array([z]))[0] == pytest.approx(
        expected, rel=0.01
    )


def test_the_autoregression_continues_a_sine_exactly():
    times = np.arange(40.0)
    (series,) = observations(times[:30], x=np.exp(np.sin(times[:30]))).series
    np.testing.assert_allclose(
        autoregression(series, times[30:], 1, np.random.default_rng(0))[0], np.exp(np.sin(times[30:]))
    )


def test_a_forecast_cannot_see_the_years_held_out():
    data = hare_lynx()
    changed = tuple(
        replace(s, values=np.where(s.times > 1915, 50 * s.values[::-1], s.values)) for s in data.series
    )
    folds = [
        run_fold(problem("lotka_volterra", one), 1, (1915, 1918))
        for one in (data, replace(data, series=changed))
    ]
    first, second = ([(p.lower, p.median, p.upper) for p in fold.points] for fold in folds)
    assert len(first) == 6 and first == second


def test_a_baseline_that_wins_is_named():
    times = np.arange(40.0)
    data = observations(
        times, x=np.exp(3 + 0.5 * np.sin(times) + 0.01 * np.random.default_rng(0).normal(size=40))
    )
    found = validate(problem(LINE, data, noise="normal", starts=8), 1)
    assert found.winner == "AR(2) on logs" and found.scores[found.winner].relative_crps < 0.5
