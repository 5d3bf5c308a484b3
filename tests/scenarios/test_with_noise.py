"""Scenarios and risks under process noise."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from fitting.inference.checks.risk import batch_count, estimate_risk
from tests.scenarios.cases import GROWTH, YEARS, first_passage, fit, outcomes, random_walk

pytestmark = pytest.mark.filterwarnings("ignore::fitting.FitWarning")


@pytest.fixture(scope="module")
def walk():
    return random_walk(horizon=20, threshold={"N": 40})


def assert_near(outcome, expected):
    assert outcome.risk_se <= 0.005
    assert outcome.risk == pytest.approx(expected, abs=3 * outcome.risk_se)


@pytest.mark.slow
@pytest.mark.parametrize(("gap", "horizon", "threshold"), [(0.05, 20, 40), (10, 2, 90), (50, 400, 1)])
def test_first_passage_meets_its_closed_form_whatever_the_step(gap, horizon, threshold):
    found = outcomes(random_walk(gap, horizon=horizon, threshold={"N": threshold}))["N"]
    assert_near(found, first_passage(100, threshold, horizon))


def test_so_do_its_curves_against_time_and_the_threshold(walk):
    found = outcomes(walk)["N"]
    elapsed = np.array(found.over_time.times[1:]) - 10
    assert found.over_time.risk[1:] == pytest.approx(first_passage(100, 40, elapsed), abs=0.015)
    assert first_passage(100, np.array(found.lowest), 20) == pytest.approx(np.arange(1, 100) / 100, abs=0.015)
    (short,) = walk.results.fits["model"].risks
    assert (short.probability, short.lowest, short.horizon) == (found.risk, found.lowest, 20)


def test_a_series_that_is_a_power_of_a_state_has_its_own_bridge():
    """N = X**2 is a walk with twice the tau, and a rate of 2 r + tau**2."""
    model = {"equations": {"X": "r*X"}, "observe": {"N": "X^2"}, "parameters": GROWTH["parameters"]}
    table = pd.DataFrame({"year": 10 * YEARS, "N": 100 * np.exp(0.2 * np.sin(10 - YEARS))})
    entries = {"r": 0, "tau_X": 0.3, "sigma_N": 0}
    run = fit(table, model, process_noise=True, parameters=entries, horizon=200, threshold={"N": 30})
    assert_near(outcomes(run)["N"], first_passage(100, 30, 200, 0.09, 0.6))


def test_a_cull_at_once_and_a_new_tau_give_their_closed_forms(walk):
    tables = {"cull": {"events": [{"at": 10, "set": {"N": "N/2"}}]}, "calm": {"set": {"tau_N": "tau_N/2"}}}
    run = walk.add_scenarios(tables, workers=1)
    assert_near(outcomes(run, "cull")["N"], first_passage(50, 40, 20))
    assert_near(outcomes(run, "calm")["N"], first_passage(100, 40, 20, tau=0.15))


@pytest.mark.slow
def test_strong_density_dependence_gets_steps_that_are_short_enough():
    """The logarithm is an Ornstein-Uhlenbeck process. The reference is its backward equation, on a grid."""
    model = {"equations": {"N": "r*N*log(K/N)"}}
    run = random_walk(10, model, parameters={"r": 0.95, "K": 100}, horizon=50, threshold={"N": 55})
    x, width = np.linspace(np.log(0.55), 1.5, 400, retstep=True)
    diffusion, drift = 0.045 / width**2, (-0.95 * x - 0.045) / (2 * width)
    generator = np.diag(np.full(400, -2 * diffusion))
    generator += np.diag(diffusion + drift[:-1], 1) + np.diag(diffusion - drift[1:], -1)
    generator[-1, -1] = -generator[-1, -2]  # the top reflects, and the threshold absorbs
    survival = linalg.expm(50 * generator[1:, 1:]).sum(axis=1)
    assert_near(outcomes(run)["N"], 1 - np.interp(0, x[1:], survival))


@pytest.mark.parametrize(
    ("table", "ratios"),
    [
        ({"events": [{"at": 11.234, "set": {"N": "N/2"}}]}, [1, 1, 0.5, 0.5]),
        ({"set": {"r": "r + 0.1"}, "from": 12.5}, np.exp([0, 0, 0.08, 0.75])),
        ({"set": {"r": "r + 0.1"}, "from": 4.1}, np.exp([0.09, 0.59, 0.92, 1.59])),
        ({"events": [{"every": 2, "set": {"N": "N/2"}}], "from": 2}, 0.5 ** np.array([1, 3, 5, 8])),
    ],
)
def test_scenarios_have_the_baselines_noise(walk, table, ratios):
    """In a linear model, the ratio of the paths then holds no chance at all."""
    times = [5, 10, 13.3, 20]
    base, changed = (walk.fits["model"].paths(times, 40, scenario=one) for one in (None, table))
    assert base.value[base.time == 20].std() > 10
    assert (changed.value / base.value).to_numpy() == pytest.approx(np.tile(ratios, 40), rel=1e-4)


def test_the_error_of_a_risk_allows_for_paths_that_share_a_draw():
    """Each of 500 draws decides all 20 of its paths, so the error is that of 500 trials."""
    below = np.repeat(np.random.default_rng(0).random(500) < 0.3, 20)
    found = estimate_risk(below, np.arange(10_000) * batch_count(500) // 10_000)
    assert found.error == pytest.approx(np.sqrt(0.3 * 0.7 / 500), rel=0.25)
    assert found.paths_needed == np.inf
