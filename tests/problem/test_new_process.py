"""A process that the package does not have, a map, is fitted, sampled and profiled by its methods."""

import numpy as np
import pytest
from scipy import optimize, stats

from fitting.inference.intervals.profiles import profile
from fitting.inference.least_squares import fit
from fitting.inference.sampling.posterior import sample
from fitting.models import parse_model
from fitting.problem.builder import ProblemBuilder
from fitting.problem.processes.interface import Prediction, Process
from fitting.problem.spec import FitSpec
from tests.support import observations


class Map(Process):
    """Reads the model's equations as next year's states."""

    def solve(self, values, times, rtol=0):
        design = self.design
        parameters, history = design.parameters(values), [design.initial_states(values)]
        steps = np.round(times - design.spans[:, :1]).astype(int)  # [experiment, time]
        for _ in range(steps.max()):
            known = parameters | history[-1]
            history.append({name: update.evaluate(known) for name, update in design.model.equations.items()})
        states = {}
        for name in design.model.states:
            every_step = np.stack([one[name] for one in history], axis=2)  # [batch, experiment, step]
            states[name] = np.take_along_axis(every_step, steps[None], axis=2)
        solved = np.isfinite(list(states.values())).all(axis=(0, 2, 3))
        return Prediction(design.series(values, times, states), states, solved)


YEARS, SIGMA = np.arange(15.0), 0.1


def beverton_holt(r, K):
    """The closed form of the map N' = r N / (1 + (r - 1) N / K), from 5."""
    return K * 5 / (5 + (K - 5) * r**-YEARS)


COUNTS = beverton_holt(1.8, 100) * np.exp(SIGMA * np.random.default_rng(2).standard_normal(len(YEARS)))


def nll(r, K):
    """By SciPy, for arrays that broadcast."""
    curve = beverton_holt(np.expand_dims(r, -1), np.expand_dims(K, -1))
    return -stats.lognorm(SIGMA, scale=curve).logpdf(COUNTS).sum(axis=-1)


@pytest.fixture(scope="module")
def fitted():
    model = parse_model('[equations]\nN = "r*N/(1 + (r - 1)*N/K)"\n[parameters]\nr.min = 1\nK.min = 0', "map")
    priors = {"r": {"prior": "uniform(min=1, max=4)"}, "K": {"prior": "uniform(min=10, max=300)"}}
    spec = FitSpec(parameters={"N0": 5, "sigma_N": SIGMA} | priors)
    problem = ProblemBuilder(model, observations(YEARS, N=COUNTS), spec, process=Map).problem
    return problem, fit(problem, 1)


def test_its_fit_and_profile_are_those_of_scipy_on_the_closed_form(fitted):
    best = optimize.minimize(lambda x: nll(*x), [1.8, 100], method="Nelder-Mead", tol=1e-9)
    found = profile(*fitted)
    assert found.best.summary.nll == pytest.approx(best.fun, abs=1e-6)
    assert [found.best.summary.parameters[name].value for name in "rK"] == pytest.approx(best.x, rel=1e-5)

    def rise(r):
        return (
            optimize.minimize_scalar(lambda K: nll(r, K), (80, 120)).fun
            - best.fun
            - stats.chi2.ppf(0.95, 1) / 2
        )

    ends = [optimize.brentq(rise, best.x[0], far) for far in (1.5, 2.2)]
    assert [found.profiles["r"].lower, found.profiles["r"].upper] == pytest.approx(ends, rel=1e-3)


def test_its_posterior_is_that_of_a_grid(fitted):
    r, K = np.meshgrid(np.linspace(1.5, 2.2, 200), np.linspace(70, 140, 200))
    weights = np.exp(-nll(r, K))
    found = sample(*fitted, 1).summary
    assert found.converged
    for name, grid in {"r": r, "K": K}.items():
        marginal, mean = found.parameters[name], np.average(grid, weights=weights)
        assert marginal.mean == pytest.approx(mean, abs=4 * marginal.mcse)
        assert marginal.sd == pytest.approx(np.average((grid - mean) ** 2, weights=weights) ** 0.5, rel=0.05)
