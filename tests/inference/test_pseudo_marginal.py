"""The sampler for an estimated likelihood, on ones whose true posterior comes from a grid."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from fitting.inference.sampling.choice import choose_sampler
from fitting.problem import DataLayout, Free, Likelihood, Prior, Problem, Space

PRIOR_SD = 3.0


class Estimated(Likelihood):
    """Normal in x and y about 2 and 0. With a `shelf`, there is also a level stretch of low x, at y = 3.

    The approximation has the shelf a hundred times too low. The estimate has lognormal noise, and its time
    steps add `step_slope` x / fineness**2.
    """

    def __init__(self, shelf=0.0, step_slope=0.0):
        self.shelf, self.step_slope = shelf, step_slope

    def true(self, x, y, shelf):
        peak = -0.5 * (((x - 2) / 0.3) ** 2 + (y / 0.3) ** 2)
        with np.errstate(divide="ignore"):
            level = (
                np.log(shelf) - 0.5 * ((y - np.clip(2 - x, 0, 3)) / 0.3) ** 2 - np.logaddexp(0, 5 * (x - 2))
            )
        return np.logaddexp(peak, level)

    def log_density(self, values, rtol=0):
        return self.true(values["x"], values["y"], self.shelf / 100)[:, None]

    residual_blocks = np.zeros(2, int)

    def residuals(self, values, rtol=0, y=None):
        x = values["x"]
        z = np.column_stack([np.tanh(x - 2), values["y"] - np.clip(1 - x, 0, 3)]) / 0.3
        return z, -self.log_density(values) - 0.5 * (z * z).sum(axis=1, keepdims=True)

    def unbiased_estimate(self, values, resolution, rng):
        variance = 4 / resolution.particles
        noise = rng.normal(-variance / 2, np.sqrt(variance), len(values["x"]))
        error = self.time_step_error(values, resolution.fineness)
        return (self.true(values["x"], values["y"], self.shelf) + error + noise)[:, None]

    def time_step(self, fineness):
        return 1 / fineness

    def time_step_error(self, values, fineness):
        return self.step_slope * values["x"] / fineness**2

    pointwise = simulate = predict = None  # the sampler needs none of them


def sampler(likelihood, map_tasks=map, max_steps=5000):
    free = [Free(name, -np.inf, np.inf, 1.0, False, Prior("normal", (0.0, PRIOR_SD)), False) for name in "xy"]
    data = DataLayout.of_one_series("z", np.arange(2.0), np.zeros(2))
    problem = Problem("estimated", Space(free), likelihood, data)
    return choose_sampler(problem, np.array([[2.0, 0.0]]), 1, 2000, max_steps, map_tasks)


def on_a_grid(likelihood):
    """The share of the true posterior with x below 0, and the mean and sd of x."""
    x, y = np.meshgrid(np.linspace(-15, 6, 1500), np.linspace(-3, 6, 400))
    weights = (
        np.exp(likelihood.true(x, y, likelihood.shelf))
        * stats.norm.pdf(x, 0, PRIOR_SD)
        * stats.norm.pdf(y, 0, PRIOR_SD)
    )
    mean = np.average(x, weights=weights)
    return np.average(x < 0, weights=weights), mean, np.average((x - mean) ** 2, weights=weights) ** 0.5


@pytest.mark.parametrize("likelihood", [Estimated(), Estimated(shelf=0.1), Estimated(step_slope=10)])
def test_it_draws_from_the_true_posterior_and_not_the_approximate(likelihood):
    chains = sampler(likelihood).run()
    share, mean, sd = on_a_grid(likelihood)
    x, ess = chains.draws[..., 0], chains.convergence["x"].ess
    assert chains.converged
    assert x.mean() == pytest.approx(
        mean, abs=sd * (4 / np.sqrt(ess) + chains.particle_filter.time_step_error_sd)
    )
    assert np.mean(x < 0) == pytest.approx(share, abs=4 * np.sqrt(share / ess) + 1e-3)


def test_even_weights_finish_the_work_and_the_resolution_follows_the_measured_errors():
    chains = sampler(Estimated(step_slope=10)).run()
    use = chains.particle_filter
    assert chains.correction.pareto_k < 0.5
    assert (
        use.log_likelihood_sd == pytest.approx(np.sqrt(4 / use.particles), rel=0.15) and use.particles >= 10
    )
    assert use.time_step_error_sd == pytest.approx(10 * 0.3 * use.time_step**2, rel=0.3)  # 0.3 is the sd of x
    assert use.time_step < 0.2


def test_time_steps_that_cannot_be_made_short_enough_are_not_passed_off():
    chains = sampler(Estimated(step_slope=1500)).run()
    assert "time_step" in [one.code for one in chains.shortfalls]


def test_from_any_checkpoint_and_on_threads_it_gives_the_same_draws(monkeypatch):
    monkeypatch.setattr(
        "fitting.inference.sampling.pseudo_marginal._EVEN_SHARE", 1.0
    )  # so that chains follow
    likelihood, checkpoints = Estimated(shelf=0.1), []
    whole = sampler(likelihood).run(None, lambda checkpoint, _: checkpoints.append(checkpoint))
    assert whole.correction is None and np.mean(whole.draws[..., 0] < 0) == pytest.approx(
        on_a_grid(likelihood)[0], abs=0.04
    )
    first_of_chains = next(one for one in checkpoints if "attempt.numbers" in one)
    for checkpoint in (checkpoints[0], checkpoints[1], first_of_chains, checkpoints[-1]):
        stored = {name: np.asarray(x) for name, x in checkpoint.items()}
        np.testing.assert_array_equal(sampler(likelihood).run(stored).draws, whole.draws)
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(sampler(likelihood, pool.map).run().draws, whole.draws)
