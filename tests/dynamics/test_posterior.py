"""The study step: a best fit and its posterior draws."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import fitting
from fitting.dynamics import analyse, fit_dynamics
from fitting.models import apply_settings
from fitting.report.dynamics.statements import draw_outcomes
from fitting.report.text import plain
from tests.dynamics.cases import LIU, TABLE_2, model, scipy_orbit
from tests.report import synthetic

pytestmark = pytest.mark.slow

START = {"N0": 3e4, "P0": 4e3}
SIZES = {"N": 3e4, "P": 2e4, "P_S": 2e4, "P_H": 2e3}


def scatter(best, count, **widths):
    random = np.random.default_rng(0)
    return {
        name: value * np.exp(widths.get(name, 0) * random.normal(size=count)) for name, value in best.items()
    }


def test_shares_and_intervals_match_the_limit_models_closed_forms():
    """N* and the Hopf point are in closed form. The best fit's values are those of test_papers.py."""
    best = TABLE_2 | START
    v = scatter(best, 4000, K=1.2, chi=0.3, d=0.1, r=0.1)
    found = fit_dynamics(model("limit"), best, v, SIZES, 1)
    prey = v["d"] / (v["kappa"] * (v["c"] - v["chi"] * v["d"]))
    hopf = 2 * prey + 1 / (v["chi"] * v["kappa"])
    alive, unstable, draws = prey < v["K"], v["K"] > hopf, found.posterior
    assert draws.unstable == unstable.mean()
    assert draws.shares["predator_extinction"] == approx(1 - alive.mean(), abs=0.001)
    assert draws.shares["cycles"] == approx(unstable.mean(), abs=0.003)
    assert draws.shares["damped"] == approx((alive & ~unstable).mean(), abs=0.001)
    assert sum(draws.shares.values()) == approx(1)
    for spread, exact in ((draws.equilibrium["N"], prey), (found.enrichment.hopf_spread, hopf)):
        assert [spread.q05, spread.q50, spread.q95] == approx(np.quantile(exact[alive], [0.05, 0.5, 0.95]))
    assert found.enrichment.ratio_spread.q50 == approx(np.median((v["K"] / hopf)[alive]))
    assert [condition.share for condition in found.conditions] == [1, alive.mean()]
    assert (found.outcome, found.period, found.enrichment.hopf) == (
        "damped",
        approx(9.193, abs=5e-4),
        approx(343161),
    )
    assert found.half_life == approx(np.log(2) / 0.0040985, rel=1e-5)


@pytest.mark.parametrize(("name", "K"), [("limit", 3.6e5), ("limit", 3e6), ("epsilon", 5e5)])
def test_draws_reach_the_cycle_that_the_full_search_finds(name, K):
    best = model(name).with_defaults(TABLE_2 | START | {"K": K})
    found = fit_dynamics(model(name), best, scatter(best, 3), SIZES, 1)
    assert (found.outcome, found.posterior.shares["cycles"]) == ("cycles", 1)
    assert found.posterior.cycle_period.q50 == approx(found.best.cycles[found.cycle].period, rel=0.01)


def test_the_stiff_model_and_its_epsilon():
    """Draws cycle just where they are unstable. The bound on epsilon is that of test_papers.py."""
    best = model("epsilon").with_defaults(TABLE_2 | START)
    found = fit_dynamics(model("epsilon"), best, scatter(best, 400, K=0.3), SIZES, 1)
    assert found.posterior.shares["cycles"] == approx(found.posterior.unstable, abs=0.005)
    assert found.posterior.shares["damped"] == approx(1 - found.posterior.unstable)
    assert [c.epsilon[0].upper for c in found.conditions] == [None, approx(0.011080, abs=5e-7), None]


@pytest.mark.parametrize(
    ("changes", "outcome"),
    [
        ({"chi": 0}, "damped"),
        ({"chi": 0, "K": 3e14}, "neutral"),
        ({"chi": 0, "K": np.inf}, "neutral"),
        ({"K": 3e14}, "undecided"),
        ({"c": 0}, "predator_extinction"),
        ({"kappa": 0}, "predator_extinction"),
    ],
)
def test_a_best_fit_on_a_bound(changes, outcome):
    """With chi = 0 the model is Lotka and Volterra's: damped by logistic prey, and neutral without.

    With c = 0 or kappa = 0 the predators have no food. "undecided" is no reference value: it records that
    the search admits to not reaching so vast a cycle.
    """
    found = fit_dynamics(model("limit"), TABLE_2 | START | changes, None, SIZES, 1)
    assert (found.outcome, found.best.cycles, found.posterior) == (outcome, [], None)
    if changes.get("chi") == 0 and found.enrichment:
        assert np.isnan(found.enrichment.hopf)


def test_lotka_volterra_is_neutral_in_every_draw():
    """The eigenvalues are +-i sqrt(alpha gamma)."""
    best = {"alpha": 0.55, "beta": 2.7e-5, "gamma": 0.8, "delta": 2.4e-5} | START
    v = scatter(best, 500, alpha=0.2, gamma=0.2, N0=0.5)
    found = fit_dynamics(model("lotka_volterra"), best, v, SIZES, 1)
    assert (found.posterior.shares["neutral"], found.posterior.unstable, found.enrichment) == (1, 0, None)
    assert found.posterior.period.q50 == approx(np.median(2 * np.pi / np.sqrt(v["alpha"] * v["gamma"])))


def test_a_crowding_rate_stands_for_the_capacity():
    """The capacity is r1 / b1. The Hopf point is compared with the scan's, which is found another way."""
    best = {"r1": 2, "b1": 0.5, "a1": 2.2, "k1": 0.32, "r2": 0.4, "a2": 0.4, "k2": 0.04, "N0": 1, "P0": 1}
    found = fit_dynamics(model("holling_tanner"), best, None, {"N": 1, "P": 1}, 1).enrichment
    (point,) = analyse(model("holling_tanner"), best, scan=("b1", 0.5, 2)).bifurcations
    assert (found.parameter, found.capacity, found.hopf) == ("b1", approx(4), approx(2 / point.value))


def test_with_two_attractors_each_draws_start_decides():
    """The reference is SciPy's solution from each start."""
    allee = model("N = N*(N - 0.2)*(1 - N) - N*P; P = P*(N - d)")
    best = {"d": 0.7, "N0": 0.4, "P0": 0.1}
    v = scatter(best, 40, N0=0.5, P0=0.5, d=0.05)
    ends = [
        scipy_orbit(allee, {"d": d}, start, 300, rtol=1e-6).y[1, -1]
        for d, *start in zip(*v.values(), strict=True)
    ]
    shares = fit_dynamics(allee, best, v, {"N": 1, "P": 0.1}, 1).posterior.shares
    assert 0.1 < shares["predator_extinction"] == np.mean(np.array(ends) < 1e-6) < 0.9
    assert shares["damped"] == approx(1 - shares["predator_extinction"])


def test_the_equilibrium_reported_is_the_one_reached():
    """The equilibrium is the third of Liu, Li and Zhang's model in test_papers.py."""
    chosen, values = apply_settings(model("liu"), LIU | {"phi": "180*sin(N/12.5) + 200"})
    best = values | {"N0": 90, "P0": 40}  # nearest to the saddle, and in the basin of the farthest
    found = fit_dynamics(chosen, best, scatter(best, 5), {"N": 100, "P": 50}, 1)
    assert found.best.equilibria[found.equilibrium].state["N"] == approx(142.0944)
    assert found.posterior.equilibrium["N"].q50 == approx(142.0944)


@pytest.mark.filterwarnings("ignore::fitting.FitWarning")
def test_the_hare_lynx_posterior_is_unstable_in_22_percent_of_draws(tmp_path):
    """The share is from two samplers run apart from this package, each to an effective size above 50,000."""
    priors = {"r": (0.7, 1), "K": (3e5, 1.5), "kappa": (3e-5, 1), "chi": (0.1, 1.5), "d": (0.8, 1)}
    priors |= {"c": (1, 1), "sigma": (5000, 1)}
    parameters = START | {
        name: {"prior": f"lognormal(median={m}, sigma={s})"} for name, (m, s) in priors.items()
    }
    options = {"scale": 1000, "noise": "normal", "shared_sigma": True, "ess": 4000, "parameters": parameters}
    data = Path(__file__).parents[2] / "data" / "hare_lynx.csv"
    fitting.fit(data, out=tmp_path / "run", seed=1, steps=["sample", "dynamics"], **options)
    draws = fitting.load_results(tmp_path / "run").fits["limit"].dynamics.posterior
    assert draws.unstable == approx(0.22, abs=0.02)
    assert draws.shares["cycles"] == approx(draws.unstable, abs=0.005)


@pytest.mark.parametrize(
    ("equations", "outcome", "lost"),
    [
        ("S = -b*S*I/1e6; I = b*S*I/1e6 - g*I", "other", ["I"]),
        ("S = -b*S*I/1e6; E = b*S*I/1e6 - E/3; I = E/3 - g*I; R = g*I", "other", ["E", "I"]),
        ("S = g*I - b*S*I/1e6; I = b*S*I/1e6 - g*I", "damped", []),
    ],
)
def test_an_epidemic_comes_to_rest_on_a_line_of_equilibria(equations, outcome, lost):
    """With b / g above 1, an SIR or SEIR epidemic burns out, and an SIS one becomes endemic."""
    best = {"b": 0.45, "g": 0.2, "S0": 1e6, "E0": 0.0, "I0": 50.0, "R0": 0.0}
    sizes = {"S": 1e6, "E": 1e4, "I": 1e4, "R": 1e5}
    found = fit_dynamics(model(equations), best, scatter(best, 20, b=0.1), sizes, 1)
    assert (found.outcome, found.lost, found.posterior.shares[outcome]) == (outcome, lost, 1)


def test_the_loser_of_a_competition_is_named_with_the_share_of_draws_in_which_it_loses():
    """The larger capacity wins, and K is above L in three draws of four."""
    rivals = model("A = A*(1 - (A + B)/K); B = B*(1 - (A + B)/L)")
    best = {"K": 120.0, "L": 100.0, "A0": 5.0, "B0": 5.0}
    draws = scatter(best, 4) | {"K": np.array([120.0, 150, 130, 70])}
    found = fit_dynamics(rivals, best, draws, {"A": 50, "B": 50}, 1)
    assert (found.lost, found.posterior.same_loss, found.posterior.shares["other"]) == (["B"], 0.75, 1)
    words = plain(draw_outcomes(synthetic.results().data, found, found.posterior))
    assert words.startswith("Posterior draws give the loss of B in 75")
