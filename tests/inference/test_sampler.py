"""The ensemble sampler. Reference values are the closed forms of each test's own density, unless it says."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import spatial, stats

from fitting.inference.least_squares import fit
from fitting.inference.sampling.adaptation import InitialProposal
from fitting.inference.sampling.convergence import Convergence, as_chains, diagnose, find_shortfalls, verdict
from fitting.inference.sampling.ensemble import EnsembleSampler, Start
from fitting.inference.sampling.mixture_proposal import MixtureProposal
from fitting.inference.sampling.mode_proposal import ModeProposal
from fitting.inference.sampling.mode_weights import weigh_modes
from fitting.inference.sampling.posterior import sample
from fitting.inference.sampling.student_mixture import StudentMixture
from fitting.inference.sampling.transport_map import fit_triangular_map
from fitting.models import parse_model
from tests.support import LINE, line_data, observations, problem

pytestmark = pytest.mark.slow


def around(mean, sd=1.0):
    return ModeProposal.untransformed(StudentMixture.single(np.array(mean, float), sd * np.eye(len(mean))))


def coordinates(u):
    return {f"u{i}": column for i, column in enumerate(u.T)}


def standard_normal(u, _rng):
    return -0.5 * (u**2).sum(axis=1)


def run(log_density, *modes, ess=4000, max_steps=5000):
    initial = weigh_modes(log_density, [InitialProposal.of_one_mode(mode) for mode in modes], 1)
    chains = EnsembleSampler(log_density, initial, coordinates, ess, max_steps, seed=1, walkers=128).run()
    return np.concatenate(chains.draws), chains.shortfalls, chains.modes.ravel()


def normal_sampler(log_density=standard_normal, **settings):
    initial = InitialProposal.of_one_mode(around([0, 0]))
    usual = {"ess": 2000, "max_steps": 400, "seed": 1, "walkers": 16}
    return EnsembleSampler(log_density, initial, coordinates, **usual | settings)


def test_a_bent_ridge_with_long_tails_is_sampled_to_its_ends():
    def log_density(
        u, _rng
    ):  # the first coordinate is the log of a gamma variable, and the second follows it
        return 1.5 * u[:, 0] - np.exp(u[:, 0]) - 0.5 * ((u[:, 1] - np.exp(u[:, 0])) / 0.2) ** 2

    draws, shortfalls, _ = run(log_density, around([0.4, 1.5], 0.3), ess=20_000)
    shares = [0.01, 0.05, 0.5, 0.95, 0.99]
    assert not shortfalls
    np.testing.assert_allclose(
        stats.gamma(1.5).cdf(np.exp(np.quantile(draws[:, 0], shares))), shares, atol=0.008
    )


@pytest.mark.parametrize(
    ("weights", "widths"),
    [((0.8, 0.2), (1, 1)), ((0.2, 0.8), (0.01, 2)), ((0.6, 0.35, 0.05), (2, 0.003, 0.3))],
)
def test_separate_modes_get_their_true_weights_whatever_their_heights(weights, widths):
    centres = 25.0 * np.eye(6)[: len(weights)]

    def log_density(u, _rng):
        parts = zip(weights, widths, centres, strict=True)
        return np.logaddexp.reduce([np.log(w) + stats.norm.logpdf(u, c, s).sum(axis=1) for w, s, c in parts])

    # The first proposals are too narrow or too wide, as curvature often is.
    peaks = [around(c, s * f) for c, s, f in zip(centres, widths, (0.3, 2, 1), strict=False)]
    draws, shortfalls, modes = run(log_density, *peaks)
    assert not shortfalls
    np.testing.assert_allclose((draws[:, : len(weights)] > 12).mean(axis=0), weights, atol=0.025)
    np.testing.assert_allclose(np.bincount(modes) / len(modes), sorted(weights)[::-1], atol=0.025)


def test_two_starts_in_one_basin_are_one_mode():
    draws, shortfalls, modes = run(standard_normal, around([-1, 0]), around([1.5, 0]))
    assert not shortfalls and not modes.any() and draws.std(axis=0) == pytest.approx(1, abs=0.05)


def test_a_mode_that_the_walkers_have_lost_is_not_converged():
    proposal = MixtureProposal([around([0, 0]), around([50, 0])], np.array([0.7, 0.3]))
    initial = InitialProposal(proposal, [np.empty((0, 2))] * 2)
    chains = EnsembleSampler(standard_normal, initial, coordinates, 500, 200, seed=1, walkers=64).run()
    assert "a mode that the walkers have left" in verdict(chains.shortfalls, chains.steps)


def test_a_transport_map_straightens_a_parabola_and_is_undone():
    x = np.random.default_rng(0).normal(size=(2000, 3))
    points = np.column_stack([x[:, 0], x[:, 0] + 0.3 * x[:, 0] ** 2 + 0.01 * x[:, 1], x[:, 2]])
    transport = fit_triangular_map(points)
    np.testing.assert_allclose(transport.inverse(transport.forward(points)), points, atol=1e-9)
    assert transport.forward(points).std(axis=0).min() < 0.3 and fit_triangular_map(x) is None


def test_a_walker_keeps_its_noisy_density_across_stages_refits_and_checkpoints():
    evaluated = []

    def noisy(u, rng):
        values = standard_normal(u, rng) + rng.normal(size=len(u))
        evaluated.append(np.column_stack([u, values]))
        return values

    sampler = normal_sampler(noisy, ess=300, longest_stage=5)
    checkpoints = []
    whole = sampler.run(after_stage=lambda arrays, _: checkpoints.append(copy.deepcopy(arrays)))
    table = np.vstack(evaluated)
    nearest = spatial.KDTree(table[:, :2])
    assert not nearest.query_pairs(1e-9)  # no point is evaluated twice
    assert checkpoints[-1]["refits"] > 2
    for checkpoint in checkpoints:
        distances, rows = nearest.query(checkpoint["walkers.points"].reshape(-1, 2))
        assert distances.max() < 1e-9
        np.testing.assert_array_equal(checkpoint["walkers.log_densities"].ravel(), table[rows, 2])
    for checkpoint in checkpoints[::3]:
        np.testing.assert_array_equal(sampler.run(checkpoint).draws, whole.draws)


def test_no_stage_is_longer_than_the_longest_and_each_reports_progress():
    reports = []
    sampler = normal_sampler(ess=500, longest_stage=3)
    chains = sampler.run(after_stage=lambda arrays, done: reports.append((int(arrays["steps"]), done)))
    steps, shares = np.transpose(reports)
    assert np.diff(steps, prepend=0).max() == 3
    assert (steps[-1], shares[-1]) == (chains.steps, 1)


@pytest.mark.parametrize("longest_stage", [3, 7, 256])
def test_thinned_draws_are_evenly_spaced_whatever_the_stages(longest_stage):
    checkpoints = []
    sampler = normal_sampler(lambda u, rng: 3 * rng.normal(size=len(u)) - (u**2).sum(axis=1), ess=100)
    replace(sampler, longest_stage=longest_stage).run(
        after_stage=lambda arrays, _: checkpoints.append(arrays)
    )
    thinned = [one for one in checkpoints if one["thin"] > 1]
    assert thinned
    for one in thinned:
        stored, past_the_last = divmod(one["window_steps"], one["thin"])
        assert one["draws"].shape[1] == stored
        assert past_the_last or np.array_equal(one["draws"][:, -1], one["walkers.points"])


def test_the_sampler_starts_from_given_walkers_and_training_draws():
    batches = []

    def far_from_the_initial_proposal(u, rng):
        batches.append(u)
        return standard_normal((u - 40) / 0.1, rng)

    draws = 40 + 0.1 * np.random.default_rng(0).normal(size=(4, 500, 2))
    start = Start(points=draws[:, :16], training_draws=draws)
    acceptances = []
    sampler = normal_sampler(far_from_the_initial_proposal, start=start)
    chains = sampler.run(after_stage=lambda arrays, _: acceptances.append(arrays["independence_rates"].min()))
    np.testing.assert_allclose(batches[0], start.points[0])
    assert acceptances[0] > 0.5 and chains.converged
    assert chains.draws.std(axis=(0, 1)) == pytest.approx(0.1, rel=0.05)  # the density's own sd
    with pytest.raises(ValueError, match="starting points have the shape"):
        replace(sampler, walkers=32)


def test_each_failed_test_is_a_record_and_the_verdict_is_made_from_them():
    found = find_shortfalls({"r": Convergence(900, 1.2), "K": Convergence(40, 1.0, drift=0.3)}, 400)
    assert [(one.code, one.names, one.numbers) for one in found] == [
        ("high_rhat", ["r"], {"rhat": 1.2, "needed_rhat": 1.01}),
        ("low_ess", ["K"], {"ess": 40, "needed_ess": 400}),
        ("drift", ["K"], {"drift_in_sds": 0.3}),
    ]
    assert verdict(found, 30) == (
        "not converged: after 30 steps, R-hat of r is 1.200 (needed: below 1.01) and "
        "the effective size of K is 40 (needed: 400)"
    )
    assert verdict(found[2:], 30) == "not converged: after 30 steps, K still drifts"
    assert verdict(find_shortfalls({"r": Convergence(900, 1.0)}, 400), 30) == "converged"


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
    # The normal linear model with a known sigma and normal priors has a normal posterior.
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
    (low,) = [one for one in posterior.shortfalls if one.code == "low_ess"]
    assert low.numbers == {"ess": posterior.min_ess, "needed_ess": 50_000}
    assert low.message in posterior.verdict


def test_the_seed_fixes_the_draws_and_every_checkpoint_resumes_to_them():
    one, checkpoints = line_problem(ess=20_000), []
    best = fit(one, 1)
    whole = sample(one, best, 7, after_stage=lambda arrays, _: checkpoints.append(copy.deepcopy(arrays)))
    assert len(checkpoints) > 3
    for checkpoint in checkpoints:
        np.testing.assert_array_equal(sample(one, best, 7, resume=checkpoint).draws, whole.draws)
    assert sample(one, best, 8).draws[0, 0, 0] != whole.draws[0, 0, 0]


def test_rival_optima_are_reported_and_shared_by_the_posterior():
    # Counts at t = 0 and t = 2 pi alone cannot tell cos(t/4) from cos(3t/4), so each has half the posterior.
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
