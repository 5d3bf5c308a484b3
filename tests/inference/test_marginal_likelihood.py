"""Initial values integrated out of a fit without process noise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from fitting.inference.checks.marginal_likelihood import marginal_fit, marginal_nll
from fitting.models import parse_model
from fitting.problem.experiment import Experiment
from fitting.study.process_noise import with_process_noise
from tests.support import LOTKA, observations, setting, simulated

GROWTH = parse_model('[equations]\nN = "r*N"', "growth")
TIMES = np.arange(4.0)
PRIOR = {"prior": "lognormal(median=20, sigma=0.7)"}


def flasks(count):
    rng = np.random.default_rng(0)
    logs = np.log(20) + rng.normal(0, 0.7, (count, 1)) + 0.3 * TIMES + rng.normal(0, 0.2, (count, len(TIMES)))
    data = [observations(TIMES, N=np.exp(one)) for one in logs]
    return logs, [Experiment(replace(one, name=f"flask {index}")) for index, one in enumerate(data)]


def parts(builder, **values):
    """The problem, a point with these values, and what a filter would integrate."""
    space = builder.problem.space
    theta = [values.get(p.name, values.get(p.stem, p.size * (p.role != "latent"))) for p in space.free]
    integrated = with_process_noise(builder).problem.space.quantities.integrated
    return builder.problem, space.coordinates(np.array([theta], float))[0], integrated


def closed_form(logs, rate, sigma):
    """Each flask's log counts are jointly normal. The last term is the Jacobian of the logarithm."""
    normal = stats.multivariate_normal(np.log(20) + rate * TIMES, 0.7**2 + sigma**2 * np.eye(len(TIMES)))
    return -np.sum(normal.logpdf(logs)) + logs.sum()


@pytest.mark.parametrize("count", [1, 3, 20])  # the last has a block for each flask
def test_exponential_growth_has_its_closed_form(count):
    logs, experiments = flasks(count)
    given = parts(setting(GROWTH, experiments, parameters={"N0": PRIOR}), r=0.25, sigma_N=0.3)
    assert marginal_nll(*given).nll == pytest.approx(closed_form(logs, 0.25, 0.3), abs=2e-3)
    least = optimize.minimize(lambda x: closed_form(logs, *np.exp(x)), np.log([0.3, 0.2])).fun
    assert marginal_fit(*given).nll == pytest.approx(least, abs=0.01)


def test_a_uniform_prior_keeps_its_constant():
    (logs,), experiments = flasks(1)
    entries = {"N0": {"prior": "uniform(min=1, max=500)"}}
    given = parts(setting(GROWTH, experiments, parameters=entries), r=0.3, sigma_N=0.2)

    def density(start):  # for SciPy's quadrature
        return stats.lognorm(0.2, scale=start * np.exp(0.3 * TIMES)).pdf(np.exp(logs)).prod() / 499

    integral = integrate.quad(density, 1, 500, points=[np.exp(logs[0])], epsabs=0)[0]
    assert marginal_nll(*given).nll == pytest.approx(-np.log(integral), abs=0.02)


def test_pooled_rates_are_integrated_out_together_with_the_initial_values():
    logs, experiments = flasks(5)
    model = parse_model('[equations]\nN = "r*N"\n[parameters]\nr.min = -inf', "growth")
    builder = setting(model, experiments, parameters={"N0": PRIOR, "r": {"spread": "normal"}})
    (spread,) = (p.name for p in builder.problem.space.free if p.role == "spread")
    given = parts(builder, r=0.25, sigma_N=0.3, **{spread: 0.1})
    # The closed form of a linear mixed model with a random intercept and slope.
    covariance = 0.7**2 + 0.1**2 * np.outer(TIMES, TIMES) + 0.3**2 * np.eye(len(TIMES))
    expected = -stats.multivariate_normal(np.log(20) + 0.25 * TIMES, covariance).logpdf(logs).sum()
    assert marginal_nll(*given).nll == pytest.approx(expected + logs.sum(), abs=5e-3)


@pytest.mark.slow
def test_it_matches_the_particle_filter_without_process_noise():
    builder = setting("lotka_volterra", simulated("lotka_volterra", LOTKA, np.arange(21.0), 0.2))
    values = LOTKA | {"sigma_prey": 0.2, "sigma_predator": 0.2}
    noisy = with_process_noise(builder).problem
    at_zero = noisy.space.quantities.checked(
        np.array([[values.get(name, 0.0) for name in noisy.space.names]])
    )
    estimate = noisy.likelihood.accurate_nll(at_zero, np.random.default_rng(0))
    assert estimate.error < 0.05
    assert marginal_nll(*parts(builder, **values)).nll == pytest.approx(estimate.nll, abs=0.1)
