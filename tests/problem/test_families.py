"""Every family of noise, present or added later, agrees with its own SciPy distribution."""

import numpy as np
import pytest
import sympy

from fitting.problem.noise import noise_families
from fitting.problem.noise.family import ABOVE, BELOW
from fitting.solve import Formulas

Y = np.array([1, 2, 4, 7, 12, 30.0])
CURVE = np.array([2.5, 1.5, 4, 9, 8, 21.0])
SYMBOLS = sympy.symbols("y curve")


@pytest.fixture(params=noise_families())
def family(request):
    return noise_families()[request.param]


def settings_of(family):
    return {one.name: one.size for one in family.parameters}


def log_density(family, curve):
    distribution = family.distribution(curve, settings_of(family))
    return distribution.logpmf(Y) if family.support == "whole" else distribution.logpdf(Y)


def compiled(*formulas):
    return Formulas(SYMBOLS, formulas)(np.column_stack([Y, CURVE])).T


def test_its_deviance_is_that_of_its_distribution_on_arrays_and_compiled(family):
    settings = settings_of(family)
    expected = -2 * (log_density(family, CURVE) + family.saturated_nll(Y, settings))
    np.testing.assert_allclose(family.residual(Y, CURVE, settings) ** 2, expected, atol=1e-9)
    np.testing.assert_allclose(compiled(family.deviance(*SYMBOLS, settings))[0], expected, atol=1e-9)


def test_its_score_is_the_slope_of_that(family):
    score, curvature = compiled(
        *family.score_and_curvature(SYMBOLS[0], sympy.log(SYMBOLS[1]), settings_of(family))
    )
    slope = (log_density(family, CURVE * np.exp(1e-6)) - log_density(family, CURVE * np.exp(-1e-6))) / 2e-6
    np.testing.assert_allclose(score, slope, rtol=1e-5, atol=1e-6)
    assert (curvature > 0).all()


def test_its_variance_is_about_that_of_its_draws(family):
    """Only about: on the log scale it is right to first order, and heavy tails make it a scale."""
    settings = settings_of(family)
    drawn = family.sample(np.random.default_rng(0), np.full((1, 4000), 400.0), settings)
    normal_sd = np.ptp(np.quantile(drawn, [0.25, 0.75])) / 1.349
    assert normal_sd == pytest.approx(np.sqrt(family.variance(400.0, settings)), rel=0.2)


def test_its_variance_goes_as_the_stated_power_of_its_first_parameter(family):
    settings = settings_of(family)
    for first in family.parameters[:1]:
        doubled = settings | {first.name: 2 * first.size}
        before, after = (
            family.variance(CURVE, one) * family.controlled_share(CURVE, one) for one in (settings, doubled)
        )
        np.testing.assert_allclose(after / before, 2.0**family.variance_power)


def test_its_tails_are_its_distributions_if_it_has_them(family):
    if not family.has_tails:
        pytest.skip("it takes no censored counts")
    settings = settings_of(family)
    distribution = family.distribution(CURVE, settings)
    just_below = Y - 1 if family.support == "whole" else Y
    for side, expected in ((BELOW, distribution.cdf(Y)), (ABOVE, 1 - distribution.cdf(just_below))):
        np.testing.assert_allclose(np.exp(family.log_tail(side, Y, CURVE, settings)), expected, atol=1e-12)
        np.testing.assert_allclose(
            np.exp(compiled(family.log_tail(side, *SYMBOLS, settings))[0]), expected, atol=1e-12
        )
