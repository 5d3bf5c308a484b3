from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from fitting.errors import InputError
from fitting.problem.censoring import Limits
from fitting.problem.noise import noise_families
from fitting.problem.noise.errors import AutoregressiveErrors, IndependentErrors
from tests.support import LINE, described, observations, problem

TIMES = np.array([0, 1, 2.5, 3, 5, 6, 7, 9.5])
CURVE = 5 + 2 * TIMES
Y = np.array([4, 9, 8, 14, 13, 21, 17, 30.0])
NOWHERE = np.empty((1, 0))


def fixed(noise, y=Y, ar1=False, **settings):
    entries = {"slope": 2, "x0": 5} | settings
    return problem(
        LINE, observations(TIMES, x=y), noise=noise, ar1=ar1, shared_sigma=True, parameters=entries
    )


@pytest.mark.parametrize(
    ("noise", "settings", "log_density"),
    [
        ("normal", {"sigma": 3}, stats.norm(CURVE, 3).logpdf(Y)),
        ("lognormal", {"sigma": 0.3}, stats.lognorm(0.3, scale=CURVE).logpdf(Y)),
        ("student_t", {"sigma": 0.3}, stats.t(4, np.log(CURVE), 0.3).logpdf(np.log(Y)) - np.log(Y)),
        ("poisson", {}, stats.poisson(CURVE).logpmf(Y)),
        ("negative_binomial", {"dispersion": 3.5}, stats.nbinom(3.5, 3.5 / (3.5 + CURVE)).logpmf(Y)),
        ("negative_binomial", {"dispersion": 1e10}, stats.poisson(CURVE).logpmf(Y)),
    ],
)
def test_densities_match_scipy_with_every_constant(noise, settings, log_density):
    one = fixed(noise, **settings)
    assert one.nll(NOWHERE)[0] == pytest.approx(-log_density.sum(), abs=1e-4)
    np.testing.assert_allclose(one.pointwise(NOWHERE)[0], log_density, atol=1e-4)


@pytest.mark.parametrize(("noise", "errors"), [("lognormal", stats.norm), ("student_t", stats.t(4))])
def test_a_zero_is_below_the_detection_limit_and_noted(noise, errors):
    one = fixed(noise, np.append(0, Y[1:]), sigma=0.3)
    assert one.pointwise(NOWHERE)[0, 0] == pytest.approx(errors.logcdf(np.log(8 / 5) / 0.3))
    assert (
        "below a detection limit of 8"
        in described(LINE, observations(TIMES, x=np.append(0, Y[1:])), noise=noise).notes[0]
    )


def test_a_zero_count_has_its_probability():
    y = np.append(0, Y[1:])
    assert fixed("poisson", y).pointwise(NOWHERE)[0, 0] == pytest.approx(-5)
    assert fixed("negative_binomial", y, dispersion=2).pointwise(NOWHERE)[0, 0] == pytest.approx(
        2 * np.log(2 / 7)
    )


def test_ar1_on_uneven_times_is_the_multivariate_normal():
    one = fixed("normal", ar1=True, sigma=3)
    u = one.space.coordinates(np.array([[0.6]]))
    covariance = 9 * 0.6 ** np.abs(TIMES[:, None] - TIMES)  # the median gap is 1
    joint = stats.multivariate_normal(CURVE, covariance).logpdf(Y)
    assert one.nll(u)[0] == pytest.approx(-joint)
    so_far = [
        stats.multivariate_normal(CURVE[:n], covariance[:n, :n]).logpdf(Y[:n]) for n in range(1, len(Y) + 1)
    ]
    assert one.pointwise(u)[0].cumsum() == pytest.approx(so_far)
    values = one.space.values(u)
    drawn = one.likelihood.simulate(values, 40_000, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(drawn.T), covariance, atol=0.25)


@pytest.mark.parametrize(
    ("noise", "settings"),
    [
        ("normal", {"sigma": 3}),
        ("lognormal", {"sigma": 0.3}),
        ("student_t", {"sigma": 0.3}),
        ("poisson", {}),
        ("negative_binomial", {"dispersion": 3.5}),
    ],
)
def test_drawing_from_the_residuals_gives_the_data_back(noise, settings):
    one = fixed(noise, **settings)
    values = one.space.values(NOWHERE)
    np.testing.assert_allclose(
        one.likelihood.simulate_from_scores(values, one.likelihood.misfit(values).scores[None])[0], Y
    )


def test_count_noise_refuses_fractions():
    with pytest.raises(InputError, match=r"whole counts, but 'x' is 4\.5 at time 0"):
        fixed("poisson", Y + 0.5)


SETTINGS = {"sigma": np.array([[0.6]]), "student_df": 4.0, "dispersion": 3.5, "ar1": 0.7}


def density(noise, y, low=-np.inf, high=np.inf, ar1=False):
    """Of rows of observations about a curve at 6, 9, ..."""
    count = y.shape[1]
    limits = Limits(*(np.full(count, x, float) for x in (low, high, 0)))
    errors = IndependentErrors(noise_families()[noise], limits)
    if ar1:
        errors = AutoregressiveErrors(noise_families()[noise], TIMES[1 : count + 1], 1.0, [0])
    curve = np.tile(6.0 + 3 * np.arange(count), (len(y), 1))
    with np.errstate(all="ignore"):
        z, offset = errors.residuals(y, curve, SETTINGS)
    return np.exp(-(z**2 / 2 + offset).sum(axis=1))


@pytest.mark.parametrize(("low", "high"), [(-np.inf, np.inf), (5, np.inf), (5, 7), (4.5, 6.5)])
@pytest.mark.parametrize("noise", ["normal", "lognormal", "student_t", "poisson", "negative_binomial"])
def test_every_noise_integrates_to_one_with_censoring(noise, low, high):
    tails = sum(density(noise, np.array([[y]]), low, high)[0] for y in (low - 1, high + 1) if np.isfinite(y))
    if noise in ("poisson", "negative_binomial"):
        inside = density(
            noise, np.arange(max(np.ceil(low), 0), min(high, 500) + 0.1)[:, None], low, high
        ).sum()
    else:
        logs = np.linspace(np.log(max(low, 1e-30)), np.log(min(high, 1e30)), 200_001)
        y = np.clip(np.exp(logs), low, high)
        inside = integrate.trapezoid(density(noise, y[:, None], low, high) * y, logs)
    assert tails + inside == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("noise", ["normal", "lognormal"])
def test_ar1_integrates_to_one(noise):
    axis = np.linspace(-3, 7, 400) if noise == "lognormal" else np.linspace(0, 15, 400)
    y = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    slope = np.exp(y).prod(axis=1) if noise == "lognormal" else 1
    values = density(noise, np.exp(y) if noise == "lognormal" else y, ar1=True) * slope
    assert values.sum() * (axis[1] - axis[0]) ** 2 == pytest.approx(1, abs=1e-5)


def test_ar1_with_censored_counts_is_refused():
    with pytest.raises(InputError, match=r"ar1: 'x' has zeros.*censored"):
        fixed("lognormal", np.append(0, Y[1:]), ar1=True)
    data = observations(TIMES, x=Y)
    marked = replace(data, series=(replace(data.series[0], censored=(Y > 25).astype(int)),))
    with pytest.raises(InputError, match=r"ar1: 'x' .*censored"):
        problem(LINE, marked, noise="normal", ar1=True)


def test_counts_below_a_given_detection_limit_are_censored_with_the_zeros():
    entries = {"slope": 2, "x0": 5, "sigma_x": 0.3}
    one = problem(LINE, observations(TIMES, x=np.append(0, Y[1:])), detection_limit=10, parameters=entries)
    np.testing.assert_allclose(one.pointwise(NOWHERE)[0, :3], stats.lognorm(0.3, scale=CURVE[:3]).logcdf(10))
