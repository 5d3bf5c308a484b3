import copy
from functools import partial

import emcee
import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

from fitting.inference.least_squares import fit
from fitting.inference.sampling.atlas import Atlas, Chart
from fitting.inference.sampling.bend import fit_bend
from fitting.inference.sampling.convergence import as_chains, diagnose
from fitting.inference.sampling.ensemble import Guide, in_charts
from fitting.inference.sampling.mixture import Mixture
from fitting.inference.sampling.moves import BatchSampler, DifferenceMove, IndependenceMove
from fitting.inference.sampling.posterior import sample
from fitting.inference.sampling.sampler import Sampler
from fitting.inference.sampling.survey import survey
from fitting.models import parse_model
from tests.support import LINE, line_data, observations, problem

pytestmark = pytest.mark.slow


def blob(*means, scale=1.0):
    means = np.array(means, float)
    return Mixture(
        np.full(len(means), 1 / len(means)),
        means,
        np.tile(scale * np.eye(means.shape[1]), (len(means), 1, 1)),
    )


def run(log_density, *peaks, ess=4000, max_steps=5000):
    guide = survey(log_density, [Guide.of(peak) for peak in peaks], 1)
    sampler = Sampler(log_density, guide, lambda u: dict(enumerate(u.T)), ess, max_steps, seed=1)
    state, diagnoses = sampler.run()
    return state.draws.reshape(-1, state.draws.shape[3]), sampler.shortfall(diagnoses), state.modes().ravel()


@pytest.mark.parametrize("scale", [1e-4, 0.05, 300])
@pytest.mark.parametrize("move", ["difference", "independence"])
def test_each_move_keeps_a_gaussian_at_any_scale(move, scale):
    off_centre = [blob([mean * scale, 0, 0], scale=1.3 * scale) for mean in (0.5, -1)]
    atlas = Atlas([Chart.plain(one) for one in off_centre], np.array([0.3, 0.7]))
    chosen = DifferenceMove(atlas.shared) if move == "difference" else IndependenceMove(atlas, 4)
    log_prob = partial(in_charts, lambda x: -0.5 * ((x / scale) ** 2).sum(axis=1), atlas)
    sampler, rng = BatchSampler(128, 4, log_prob, moves=chosen, vectorize=True), np.random.default_rng(1)
    u, kept = 0.3 * scale * rng.normal(size=(128, 3)), []
    for stage in range(60):  # between stages, a walker may change its chart
        state = emcee.State(atlas.places(u, rng), random_state=np.random.RandomState(stage).get_state())
        sampler.run_mcmc(state, 20, skip_initial_state_check=True)
        kept.append(atlas.points(sampler.get_chain(discard=20 * stage, flat=True))[0])
        u = kept[-1][-128:]
    draws = np.vstack(kept[10:]) / scale
    np.testing.assert_allclose(draws.mean(axis=0), 0, atol=0.04)
    np.testing.assert_allclose(draws.std(axis=0), 1, atol=0.025)


def test_a_bent_ridge_with_long_tails_is_sampled_to_its_ends():
    def log_density(u):  # the first coordinate is the log of a gamma variable, and the second follows it
        return 1.5 * u[:, 0] - np.exp(u[:, 0]) - 0.5 * ((u[:, 1] - np.exp(u[:, 0])) / 0.2) ** 2

    draws, shortfall, _ = run(log_density, blob([0.4, 1.5], scale=0.3), ess=20_000)
    shares = [0.01, 0.05, 0.5, 0.95, 0.99]
    assert shortfall is None
    np.testing.assert_allclose(
        stats.gamma(1.5).cdf(np.exp(np.quantile(draws[:, 0], shares))), shares, atol=0.008
    )


@pytest.mark.parametrize(
    ("weights", "widths"),
    [((0.8, 0.2), (1, 1)), ((0.2, 0.8), (0.01, 2)), ((0.6, 0.35, 0.05), (2, 0.003, 0.3))],
)
def test_separate_modes_get_their_true_weights_whatever_their_heights(weights, widths):
    centres = 25.0 * np.eye(6)[: len(weights)]

    def log_density(u):
        parts = zip(weights, widths, centres, strict=True)
        return np.logaddexp.reduce([np.log(w) + stats.norm.logpdf(u, c, s).sum(axis=1) for w, s, c in parts])

    # The first pictures are too narrow or too wide, as curvature often is.
    peaks = [blob(c, scale=s * f) for c, s, f in zip(centres, widths, (0.3, 2, 1), strict=False)]
    draws, shortfall, modes = run(log_density, *peaks)
    assert shortfall is None
    np.testing.assert_allclose((draws[:, : len(weights)] > 12).mean(axis=0), weights, atol=0.025)
    np.testing.assert_allclose(np.bincount(modes) / len(modes), sorted(weights)[::-1], atol=0.025)


def test_two_starts_in_one_basin_are_one_mode():
    draws, shortfall, modes = run(lambda u: -0.5 * (u**2).sum(axis=1), blob([-1, 0]), blob([1.5, 0]))
    assert shortfall is None and not modes.any() and draws.std(axis=0) == pytest.approx(1, abs=0.05)


def test_a_mode_that_the_walkers_have_lost_is_not_converged():
    guide = Guide(
        Atlas([Chart.plain(blob([x, 0])) for x in (0, 50)], np.array([0.7, 0.3])), [np.empty((0, 2))] * 2
    )
    sampler = Sampler(lambda u: -0.5 * (u**2).sum(axis=1), guide, lambda u: dict(enumerate(u.T)), 500, 200, 1)
    assert "a mode that the walkers have left" in sampler.shortfall(sampler.run()[1])


def test_a_bend_straightens_a_parabola_and_is_undone():
    x = np.random.default_rng(0).normal(size=(2000, 3))
    points = np.column_stack([x[:, 0], x[:, 0] + 0.3 * x[:, 0] ** 2 + 0.01 * x[:, 1], x[:, 2]])
    bend = fit_bend(points)
    np.testing.assert_allclose(bend.back(bend.forward(points)), points, atol=1e-9)
    assert bend.forward(points).std(axis=0).min() < 0.3 and fit_bend(x) is None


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
    design = np.column_stack([line_data().times, np.ones(25)])
    covariance = np.linalg.inv(design.T @ design / 4 + np.diag([100, 1 / 25]))
    means = covariance @ (design.T @ one.data.y / 4 + [100, 2])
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
