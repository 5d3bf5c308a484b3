"""Scenarios of an ODE, against closed forms and SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import fitting
from tests.scenarios.cases import CULL, HELD, LOGISTIC, QUOTA, YEARS, counts, fit, logistic, outcomes
from tests.support import scipy_solve

pytestmark = pytest.mark.filterwarnings("ignore::fitting.FitWarning")
LAST = logistic(10)


@pytest.fixture(scope="module")
def held():
    return fit(counts(), LOGISTIC, parameters=HELD)


def outcome(run, table, **options):
    return outcomes(run.add_scenarios({"it": table}, workers=1, **options), "it")["N"]


def test_a_yearly_cull_settles_at_its_closed_form_and_is_lowest_just_after_one(held):
    before = 100 * (0.9 * np.exp(0.5) - 1) / (0.9 * (np.exp(0.5) - 1))  # the fixed point of the yearly map
    found = outcome(held, CULL, horizon=100, threshold={"N": 0.91 * before})
    assert (found.final.q50, found.difference.q50) == pytest.approx((before, before - 100), rel=1e-6)
    assert found.lowest[49] == pytest.approx(0.9 * before, rel=1e-6)
    assert (found.risk, found.risk_se) == (1, 0)


@pytest.mark.parametrize("start", [None, 13.37, 4.5, 0])
def test_a_new_value_holds_from_its_time_even_within_the_data(held, start):
    table = {"set": {"K": "0.7*K"}} | ({} if start is None else {"from": start})
    since = 10 if start is None else start
    expected = logistic(15 - since, logistic(since), capacity=70)
    assert outcome(held, table, horizon=5).final.q50 == pytest.approx(expected, rel=1e-6)


def test_a_new_value_may_change_with_time_and_the_states(held):
    table = {"set": {"K": "K*exp(-0.1*(t - 10))", "r": "r*N/K"}}
    expected = scipy_solve(
        lambda t, n: 0.005 * n**2 * (1 - n / (100 * np.exp(1 - 0.1 * t))), [LAST], [10, 20]
    )
    assert outcome(held, table).final.q50 == pytest.approx(expected[0, -1], rel=1e-5)


def test_a_minimum_between_the_output_times_is_found(held):
    """Every output time is a whole number of periods, where the capacity is as it was."""
    table = {"set": {"r": "40*r", "K": "K*(1 - 0.5*sin(2*pi*t))"}}
    times = np.linspace(10, 13, 30001)
    true = scipy_solve(
        lambda t, n: 20 * n * (1 - n / (100 - 50 * np.sin(2 * np.pi * t))), [LAST], times, rtol=1e-9
    )
    assert outcome(held, table, horizon=200).lowest[49] == pytest.approx(true.min(), rel=1e-3)


def test_a_short_pulse_and_an_event_that_is_undone_are_not_missed(held):
    pulse = {"set": {"r": "-100*step(t - 12.311)*step(12.321 - t)", "K": 1e12}}
    assert outcome(held, pulse).lowest[49] == pytest.approx(LAST / np.e, rel=1e-4)
    events = [{"at": 12.311, "set": {"N": "N/4"}}, {"at": 12.312, "set": {"N": "4*N"}}]
    assert outcome(held, {"events": events}).lowest[49] == pytest.approx(logistic(12.311) / 4, rel=1e-6)


def test_a_scan_finds_the_largest_quota_that_a_yearly_map_allows(held):
    def lowest(quota):
        size = logistic(1, LAST)
        for _ in range(8):
            size = logistic(1, max(size - quota, 1e-9))
        return size - quota

    run = held.add_scenarios({"quota": QUOTA}, threshold={"N": 40}, workers=1)
    limit = run.results.fits["model"].projection.scenarios["quota"].limit
    true = optimize.brentq(lambda quota: lowest(quota) - 40, 0, 20)
    assert limit.kind == "largest" and 0.995 * true <= limit.value <= true
    found = outcomes(run, "quota")["N"]
    assert found.scan.risk == [float(value > true) for value in found.scan.values]
    at_limit = run.fits["model"].predict([20], scenario="quota")
    assert at_limit.q50[0] == pytest.approx(found.final.q50, rel=1e-6)


@pytest.mark.parametrize(
    ("ends", "kind", "value"), [([20, 200], "smallest", 50), ([60, 90], "all", 90), ([10, 20], "none", 10)]
)
def test_a_parameter_can_be_scanned_itself(held, ends, kind, value):
    run = held.add_scenarios({"K": {"scan": {"K": ends}}}, horizon=100, threshold={"N": 50}, workers=1)
    limit = run.results.fits["model"].projection.scenarios["K"].limit
    assert (limit.kind, limit.value) == (kind, pytest.approx(value, rel=0.005))


def test_a_tied_parameter_follows_the_one_that_is_set():
    entries = HELD | {"K": {"expr": "200*area"}, "area": 0.5}
    found = outcome(fit(counts(), LOGISTIC, parameters=entries), {"set": {"area": "area/2"}})
    assert found.final.q50 == pytest.approx(logistic(10, LAST, capacity=50), rel=1e-6)


def test_the_models_own_events_and_inputs_go_on_and_an_input_can_be_set():
    model = {
        "equations": {"N": "(r - effort)*N"},
        "inputs": {"effort": {"between": "step"}},
        "events": [{"every": 4, "set": {"N": "N/2"}}],
    }
    table = pd.DataFrame({"year": YEARS, "N": 10 + YEARS, "effort": np.where(YEARS < 5, 0, 0.1)})
    run = fit(table, model, parameters={"r": 0.3, "N0": 10, "sigma_N": 1})
    run = run.add_scenarios({"more": {"set": {"effort": "2*effort"}, "from": 12}}, horizon=7, workers=1)
    base = 10 * np.exp(0.3 * 17 - 0.1 * 12) / 2**4  # halved at 4, 8, 12 and 16
    assert outcomes(run)["N"].final.q50 == pytest.approx(base, rel=1e-6)
    assert outcomes(run, "more")["N"].final.q50 == pytest.approx(base * np.exp(-0.5), rel=1e-6)
    assert "inputs_assumed" in [one.code for one in run.diagnostics]


def test_the_window_of_a_change_spans_the_start_of_a_scenario():
    model = {"equations": {"N": "r*N", "C": "h*N"}, "observe": {"catch": "change(C)"}}
    table = pd.DataFrame({"year": YEARS[1:], "catch": np.exp(0.1 * YEARS[1:])})
    run = fit(table, model, parameters={"r": 0.1, "h": 1, "N0": 1, "sigma_catch": 1})
    found = run.fits["model"].predict([10.5], scenario={"set": {"h": 3}}).q50[0]
    assert found == pytest.approx(10 * (np.e - np.exp(0.95)) + 30 * (np.exp(1.05) - np.e), rel=1e-6)
    run = run.add_scenarios({"stop": {"set": {"h": 0}}}, workers=1)
    assert outcomes(run, "stop")["catch"].risk == 1 and outcomes(run)["catch"].risk == 0


def test_paths_that_blow_up_are_counted_and_warned_of(held):
    run = held.add_scenarios(
        {"wild": {"set": {"r": "-r*N"}, "events": [{"at": 10, "set": {"N": "2*K"}}]}}, workers=1
    )
    found = outcomes(run, "wild")["N"]
    assert found.failed_paths == found.paths and np.isnan(found.risk)
    assert "failed_paths" in [one.code for one in run.diagnostics]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"set": {"k": 1}}, "set.k: .*Did you mean 'K'"),
        ({"set": {"K": "0.7*Q"}}, "set.K: unknown name 'Q'"),
        ({"set": {"K": "K - 11*(t - 10)"}}, r"set.K: K can become negative.*max\(\.\.\., 0.1\)"),
        ({"scan": {"K": [0, 5]}}, "scan.K: K can become 0"),
        ({"set": {"K[a]": 5}}, r"set.K\[a\]: a scenario cannot set one copy"),
        ({"set": {"N": 5}}, "set.N: it is a state"),
        ({"set": {"N0": 5}}, "set.N0: it only sets a state at the start"),
        ({"set": {"sigma_N": 1}}, "set.sigma_N: the populations do not depend on it"),
        ({"set": {"K": 1}, "from": -1}, "from: -1 is before the data"),
        ({"set": {"K": 1}, "from": 20}, "from: 20 is not before the horizon"),
        ({"events": [{"every": 1, "set": {"M": 1}}]}, "event 1: set.M: .*no such state"),
        ({"events": [{"every": 1, "set": {"N": "N - 5"}}]}, r"event 1: set.N: .*negative.*max\(N - 5, 0\)"),
        (
            {"events": [{"every": 1, "set": {"N": "N - q"}}], "scan": {"q": [0, 1]}},
            "event 1: set.N: .*negative",
        ),
        ({"events": [{"at": 3, "set": {"N": 1}}]}, "event 1: .*with from = 3, or --from 3"),
        ({"events": [{"at": 30, "set": {"N": 1}}]}, "event 1: .*not before the horizon"),
        ({"events": [{"every": 1e-4, "set": {"N": 1}}]}, "event 1: .*past the limit"),
        ({"events": [{"at": 12, "set": {"N": 1}, "only": "a"}]}, "event 1: there is no experiment 'a'"),
        (CULL | {"scan": {"q": [0, 1]}}, "scan.q: nothing uses it"),
        ({"scan": {"K": [2, 1]}}, "scan: give K a range"),
        ({"sets": {"K": 1}}, "sets: unknown key"),
        ({}, "it changes nothing"),
    ],
)
def test_a_wrong_scenario_is_refused_by_its_name_and_key(held, table, words):
    with pytest.raises(fitting.InputError, match=rf"scenarios\.it[:.] ?{words}"):
        held.add_scenarios({"it": table}, workers=1)
