"""Intervals of sigmas and dispersions, against the exact law of a regression's residuals."""

import numpy as np
import pytest
from scipy import stats

from fitting.inference.intervals.bootstrap import bootstrap
from fitting.inference.intervals.noise_size import noise_sizes
from fitting.inference.intervals.profiles import profile
from fitting.inference.least_squares import fit
from fitting.models import parse_model
from tests.support import LINE, line_data, observations, problem


def every_interval(one):
    best = fit(one, 1)
    found = {"linearised": best.summary.parameters, "profile": profile(one, best).profiles}
    return found | {kind: run.intervals for kind, run in bootstrap(one, best, 1).items()}


def exact(series, degree):
    # A regression's sum of squares over sigma**2 is chi-squared, with n - p degrees of freedom.
    squares = np.polyfit(series.times, series.values, degree, full=True)[1][0]
    return np.sqrt(squares / stats.chi2(len(series.times) - degree - 1).ppf([0.975, 0.025]))


def ends(interval):
    return [interval.lower, interval.upper]


@pytest.mark.parametrize("count", [6, 25])
def test_on_a_line_every_interval_is_the_chi_squared_one(count):
    data = line_data(count)
    entries = {"precision": {"expr": "1/sigma_x**2"}}
    found = every_interval(problem(LINE, data, noise="normal", parameters=entries, refits=1000))
    right = exact(data.series[0], 1)
    for method, tolerance in (("linearised", 1e-4), ("profile", 1e-3), ("parametric", 0.08)):
        assert ends(found[method]["sigma_x"]) == pytest.approx(right, rel=tolerance)
        assert ends(found[method]["precision"]) == pytest.approx(right[::-1] ** -2, rel=2 * tolerance)
    low, high = ends(found["block"]["sigma_x"])
    assert low < 1.001 * right[0] and high > 0.999 * right[1]
    curve = found["profile"]["sigma_x"]
    assert np.interp(right, curve.values, curve.delta_nll) == pytest.approx(
        [stats.chi2.ppf(0.95, 1) / 2] * 2, abs=0.02
    )


def test_the_interval_can_lie_wholly_above_the_best_sigma():
    terms = "abcdfg"
    slope = " + ".join(f"{name}*(t/4 - 1)**{power}" for power, name in enumerate(terms))
    ranges = "\n".join(f"{name} = {{min = -inf}}" for name in terms)
    model = parse_model(f'[equations]\nx = "{slope}"\n[parameters]\n{ranges}', "polynomial")
    data = line_data(9)
    one = problem(model, data, noise="normal", starts=8)
    best, right = fit(one, 1), exact(data.series[0], 6)
    assert right[0] > best.summary.parameters["sigma_x"].value
    assert ends(profile(one, best).profiles["sigma_x"]) == pytest.approx(right, rel=0.005)


def test_each_series_loses_the_freedom_that_its_own_curve_takes():
    model = parse_model('[equations]\nx = "slope"\ny = "0"', "two")
    rng, times = np.random.default_rng(0), np.arange(10.0)
    data = observations(times, x=50 + 2 * times + rng.normal(size=10), y=30 + 3 * rng.normal(size=10))
    apart = fit(problem(model, data, noise="normal"), 1).summary.parameters
    assert ends(apart["sigma_x"]) == pytest.approx(exact(data.series[0], 1), rel=1e-4)
    assert ends(apart["sigma_y"]) == pytest.approx(exact(data.series[1], 0), rel=1e-4)
    tied = {"sigma_x": {"expr": "sigma"}, "sigma_y": {"expr": "sigma"}, "sigma": {"start": 1}}
    for spec in ({"shared_sigma": True}, {"parameters": tied}):
        best = fit(problem(model, data, noise="normal", **spec), 1).summary
        # 20 counts, less the three parameters of the curves.
        right = np.sqrt(best.sse / stats.chi2(17).ppf([0.975, 0.025]))
        assert ends(best.parameters["sigma"]) == pytest.approx(right, rel=1e-4)


def test_correlated_errors_cost_more_freedom():
    rng, errors = np.random.default_rng(1), [0.0]
    for _ in range(199):
        errors.append(0.5 * errors[-1] + rng.normal())
    one = problem(LINE, observations(range(200), x=50 + np.arange(200) + errors), noise="normal", ar1=True)
    best = fit(one, 1)
    rho, (size,) = best.summary.parameters["ar1_x"].value, noise_sizes(one, np.array(best.u))
    # To first order, for two smooth regressors.
    lost = 2 * (1 + rho) ** 2 / np.sqrt(1 - rho**4)
    assert size.count - size.freedom == pytest.approx(lost, rel=0.1)


def test_poisson_counts_set_only_a_lower_limit_on_the_dispersion():
    times = np.arange(20.0)
    data = observations(times, x=np.round(100 + 5 * times + 7 * np.random.default_rng(0).normal(size=20)))
    one = problem(LINE, data, noise="negative_binomial")
    best = fit(one, 1)
    found = profile(one, best).profiles["dispersion_x"]
    assert found.verdict == "lower_only"
    for run in bootstrap(one, best, 1).values():
        assert run.intervals["dispersion_x"].upper is None
        assert 0 < run.intervals["dispersion_x"].lower < found.lower
