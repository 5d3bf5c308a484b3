"""A side of a profile is a limit, open, or could not be followed, and never passes for another."""

import numpy as np
import pytest
from scipy import optimize, stats

from fitting.inference.intervals.profiles import profile
from fitting.inference.least_squares import fit
from fitting.models import parse_model
from tests.support import LINE, hare_lynx, line_data, observations, problem


def profiles(model, data, **spec):
    one = problem(parse_model(model, "own") if isinstance(model, str) else model, data, **spec)
    return profile(one, fit(one, 1)).profiles


@pytest.mark.parametrize("sd", [3, 100])
def test_a_narrow_valley_is_followed_far_from_the_natural_sizes(sd):
    times = np.arange(50.0, 126, 5)
    # Meyer's function, near the values that NIST certifies for MGH10. SciPy gives the profile below.
    y = 0.0056 * np.exp(6181 / (times + 345)) + sd * np.random.default_rng(0).normal(size=len(times))
    model = '[equations]\nu = "-b2*u/(t + b3)**2"\n[initial]\nu = "b1*exp(b2/(50 + b3))"\n[observe]\ny = "u"'
    found = profiles(model, observations(times, y=y), noise="normal")["b1"]

    def nll(log_b1):
        def misfit(x):  # in the curve's first value and b3, where the valley is wide
            return np.exp(log_b1 + (x[0] - log_b1) * (50 + x[1]) / (times + x[1])) - y

        ends = optimize.least_squares(misfit, [np.log(y[0]), 345], x_scale="jac", xtol=1e-14, ftol=1e-14)
        return len(y) / 2 * np.log(ends.cost)

    best = optimize.minimize_scalar(nll, (-6, -5)).fun
    assert found.verdict == "determined"
    assert [nll(np.log(end)) - best for end in (found.lower, found.upper)] == pytest.approx(
        [stats.chi2.ppf(0.95, 1) / 2] * 2, abs=0.02
    )


@pytest.mark.parametrize("held", ["slope", "x0"])
def test_a_side_where_solves_fail_is_neither_open_nor_a_limit(held):
    # A steeper slope goes with a lower x0.
    slope = np.polyfit(line_data().times, line_data().series[0].values, 1)[0]
    model = f'[equations]\nx = "slope + 1e-12*sqrt({slope + 0.02} - slope)"'
    found = profiles(model, line_data(), noise="normal")[held]
    assert found.verdict == "not_followed" and not found.complete
    assert (found.lower_followed, found.upper_followed) == (held == "slope", held == "x0")
    assert (found.lower is None, found.upper is None) == (held == "x0", held == "slope")


def test_parameters_of_either_sign_are_followed_until_they_level_off():
    model = '[equations]\nx = "a + b"\n[parameters]\na = {min = -inf}\nb = {min = -inf}'
    found = profiles(model, line_data(), noise="normal")
    assert found["a"].verdict == found["b"].verdict == "not_determined"


def test_a_slow_rise_is_not_taken_for_level():
    model = '[equations]\nx = "1.5 + 0.002*log(a)"'
    found = profiles(model, line_data(), noise="normal")["a"]
    line = profiles(LINE, line_data(), noise="normal")["slope"]
    assert 1.5 + 0.002 * np.log([found.lower, found.upper]) == pytest.approx(
        [line.lower, line.upper], abs=1e-3
    )


def test_the_range_of_an_expr_is_a_true_bound():
    slope = np.polyfit(line_data().times, line_data().series[0].values, 1)[0]
    entries = {"twice": {"expr": "2*slope", "max": 2 * slope + 0.04}}
    found = profiles(LINE, line_data(), noise="normal", parameters=entries)
    assert [found[name].verdict for name in ("slope", "twice", "x0")] == [
        "lower_only",
        "lower_only",
        "determined",
    ]


def test_lynx_alone_limit_beta_where_scipy_does():
    one = problem("lotka_volterra", hare_lynx(columns={"prey": "none"}))
    found = profile(one, fit(one, 1)).profiles["beta"]
    # The ends of a profile that was computed with SciPy, and is not repeated here.
    assert [found.lower, found.upper] == pytest.approx([0.00972, 0.0753], rel=0.01)
