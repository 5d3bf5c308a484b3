import copy

import emcee
import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

from fitting.inference.convergence import as_chains, diagnose
from fitting.inference.least_squares import fit
from fitting.inference.mixture import Mixture
from fitting.inference.moves import BatchSampler, DifferenceMove, IndependenceMove
from fitting.inference.posterior import sample
from fitting.inference.sampler import Sampler
from fitting.models import parse_model
from tests.support import LINE, line_data, observations, problem


def blob(*means, scale=1.0):
    means = np.array(means, float)
    return Mixture(
        np.full(len(means), 1 / len(means)),
        means,
        np.tile(scale * np.eye(means.shape[1]), (len(means), 1, 1)),
    )


def run(log_density, guide, ess=4000, max_steps=5000):
    sampler = Sampler(log_density, guide, lambda u: dict(enumerate(u.T)), ess, max_steps, seed=1)
    state, diagnoses = sampler.run()
    return state.draws.reshape(-1, state.draws.shape[3]), sampler.shortfall(diagnoses)


@pytest.mark.parametrize("scale", [1e-4, 0.05, 300])
@pytest.mark.parametrize("move", ["difference", "independence"])
def test_each_move_keeps_a_gaussian_at_any_scale(move, scale):
    off_centre = blob([0.5 * scale, 0, 0], [-scale, scale, 0], scale=1.3 * scale)
    chosen = DifferenceMove() if move == "difference" else IndependenceMove(off_centre, 4)
    sampler = BatchSampler(
        128, 3, lambda x: -0.5 * ((x / scale) ** 2).sum(axis=1), moves=chosen, vectorize=True
    )
    random = np.random.RandomState(1)
    sampler.run_mcmc(emcee.State(0.3 * scale * random.randn(128, 3), random_state=random.get_state()), 1200)
    draws = sampler.get_chain(discard=200, flat=True) / scale
    np.testing.assert_allclose(draws.mean(axis=0), 0, atol=0.04)
    np.testing.assert_allclose(draws.std(axis=0), 1, atol=0.025)


def test_a_bent_ridge_with_long_tails_is_sampled_to_its_ends():
    def log_density(u):  # the first coordinate is the log of a gamma variable, and the second follows it
        return 1.5 * u[:, 0] - np.exp(u[:, 0]) - 0.5 * ((u[:, 1] - np.exp(u[:, 0])) / 0.2) ** 2

    draws, shortfall = run(log_density, blob([0.4, 1.5], scale=0.3), ess=20_000)
    shares = [0.01, 0.05, 0.5, 0.95, 0.99]
    assert shortfall is None
    np.testing.assert_allclose(
        stats.gamma(1.5).cdf(np.exp(np.quantile(draws[:, 0], shares))), shares, atol=0.008
    )


def test_separate_modes_get_their_true_weights():
    def log_density(u):
        return np.logaddexp(
            np.log(0.8) - 0.5 * ((u - 20) ** 2).sum(axis=1), np.log(0.2) - 0.5 * (u**2).sum(axis=1)
        )

    draws, shortfall = run(log_density, blob([0, 0], [20, 20]))
    assert shortfall is None and np.mean(draws[:, 0] > 10) == pytest.approx(0.8, abs=0.025)


def test_stuck_walkers_and_drift_do_not_pass_for_convergence():
    rng = np.random.default_rng(0)
    stuck = rng.normal(size=(4, 1, 128)) + 0.01 * rng.normal(size=(4, 40, 128))
    assert diagnose(stuck).ess < 2 * 4 * 128
    assert diagnose(rng.normal(size=(4, 40, 128)) + np.linspace(0, 1, 40)[:, None]).rhat > 1.01


def test_the_diagnostics_are_arviz_own():
    draws = np.exp(np.random.default_rng(0).normal(size=(4, 30, 16)).cumsum(axis=1).round(1))
    chains, found = as_chains(draws), diagnose(draws)
    expected = min(
        array_stats.ess(chains, method="bulk"), array_stats.ess(chains, method="tail", prob=(0.05, 0.95))
    )
    assert (found.ess, found.rhat) == pytest.approx(
        (float(expected), float(array_stats.rhat(draws.reshape(4, -1), method="rank")))
    )


def line_problem(**spec):
    priors = {
        "slope": {"prior": "normal(mean=1, sd=0.1)"},
        "x0": {"prior": "normal(mean=50, sd=5)"},
        "sigma_x": 2,
    }
    return problem(LINE, line_data(), noise="normal", parameters=priors, **spec)


def test_the_posterior_of_a_line_is_the_conjugate_one():
    one = line_problem(ess=8000)
    design = np.column_stack([one.times, np.ones(len(one.times))])
    covariance = np.linalg.inv(design.T @ design / 4 + np.diag([100, 1 / 25]))
    means = covariance @ (design.T @ one.y / 4 + [100, 2])
    posterior = sample(one, fit(one, 1), 1).summary
    assert posterior.converged and posterior.min_ess >= 8000
    for name, mean, variance in zip(("slope", "x0"), means, np.diag(covariance), strict=True):
        marginal = posterior.parameters[name]
        assert marginal.mean == pytest.approx(mean, abs=4 * marginal.mcse)
        assert marginal.sd == pytest.approx(np.sqrt(variance), rel=0.03)
    band = posterior.bands.predictive["x"]
    assert band.upper[0] - band.lower[0] == pytest.approx(2 * 1.645 * np.sqrt(4 + covariance[1, 1]), rel=0.1)


def test_a_quantity_that_is_undefined_in_some_draws_has_no_summary():
    one = problem(LINE, line_data(), noise="normal", parameters={"root": {"expr": "sqrt(slope - 1.45)"}})
    root = sample(one, fit(one, 1), 1).summary.parameters["root"]
    assert np.isnan([root.mean, root.sd, root.q50]).all()


def test_a_spent_budget_is_called_not_converged():
    one = line_problem(ess=50_000, max_steps=30)
    posterior = sample(one, fit(one, 1), 1).summary
    assert not posterior.converged and posterior.verdict.startswith("not converged")


def test_the_seed_fixes_the_draws_and_every_checkpoint_resumes_to_them():
    one, checkpoints = line_problem(ess=20_000), []
    best = fit(one, 1)
    whole = sample(one, best, 7, after_stage=lambda arrays, _: checkpoints.append(copy.deepcopy(arrays)))
    assert len(checkpoints) > 3
    for checkpoint in checkpoints:
        np.testing.assert_array_equal(sample(one, best, 7, resume=checkpoint).draws, whole.draws)
    assert sample(one, best, 8).draws[0, 0, 0] != whole.draws[0, 0, 0]


def test_rival_optima_are_reported_and_shared_by_the_posterior():
    # Counts at t = 0 and t = 2 pi alone cannot tell cos(t/4) from cos(3t/4).
    model = parse_model('[equations]\nx = "-w*sin(w*t)"', "wave")
    times = np.repeat([0, 2 * np.pi], 20) + np.linspace(0, 1e-3, 40)
    data = observations(
        times, x=np.where(times < 1, 4.0, 3.0) + 0.1 * np.random.default_rng(0).normal(size=40)
    )
    entries = {"w": {"min": 0.1, "max": 0.9, "prior": "uniform(min=0.1, max=0.9)"}, "x0": 4}
    one = problem(model, data, noise="normal", parameters=entries)
    best = fit(one, 1)
    found = [
        best.summary.parameters["w"].value,
        *(rival.parameters["w"] for rival in best.summary.search.rivals),
    ]
    assert sorted(found) == pytest.approx([0.25, 0.75], abs=0.02)
    assert sample(one, best, 1).summary.optimum_shares == pytest.approx([0.5, 0.5], abs=0.06)
