"""Users' own models: hidden states, constants of any size, points in time, and what must not matter."""

import re
from dataclasses import replace

import numpy as np
import pytest

from fitting.inference.least_squares import fit
from fitting.models import catalogue_names, load_model, parse_model
from fitting.models.dimensions import dimensions
from fitting.models.parser import NAME
from fitting.models.time_parameters import find_time_parameters
from fitting.problem import scale_of
from tests.inference.own_models import MAKERS, Case, chemostat, seir, vaccination
from tests.support import described, hare_lynx, observations, problem, simulated

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("make", MAKERS)
def test_the_default_fit_is_at_least_as_good_as_the_truth(make, seed):
    case = make(np.random.default_rng(seed))
    data = case.data(seed, 0.01 if "log" in str(case.observe) else 0.1)
    truth = fit(problem(case.model(), data, parameters=case.truth), 1).summary.nll
    assert fit(problem(case.model(), data), 1).summary.nll <= truth


def priors(one):
    """Name -> the prior's centre and spread, and the coordinate's size."""
    return {p.name: (*p.prior.arguments, p.size) for p in one.space.free}


def shuffled(case, rng):
    """With new names, and its tables and sums in another order."""
    old = [*case.equations, *(name for name in case.truth if name[:-1] not in case.equations)]
    names = dict(zip(old, (f"q{i}_" for i in rng.permutation(len(old))), strict=True))
    names |= {f"{state}0": f"{names[state]}0" for state in case.equations}

    def table(rows):
        pairs = [
            (names.get(k, k), NAME.sub(lambda m: names.get(m[0], m[0]), str(v))) for k, v in rows.items()
        ]
        return dict(pairs[i] for i in rng.permutation(len(pairs)))

    return Case(table(case.equations), table(case.observe), table(case.initial), {}, case.times), names


@pytest.mark.parametrize("make", MAKERS)
def test_order_and_names_do_not_change_the_priors(make):
    rng = np.random.default_rng(5)
    case = make(rng)
    data, (other, names) = case.data(0), shuffled(case, rng)
    found = priors(problem(other.model(), replace(data, series=data.series[::-1])))
    for name, expected in priors(problem(case.model(), data)).items():
        assert found[names.get(name, name)] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", sorted(set(catalogue_names()) - {"chang_shim"}))  # that one is scaled
def test_catalogue_priors_follow_the_units_and_ignore_order_and_origin(name):
    model, data, factors = load_model(name), hare_lynx(), np.array([365, 1e9, 1e-7])
    convert = {key: np.prod(factors**powers) for key, powers in dimensions(model).items()}
    held = {key: p.default * convert[key] for key, p in model.parameters.items() if p.fixed}
    prey, predator = (series.values for series in data.series)
    other = observations((data.times - 1910) * 365, predator=predator * 1e-7, prey=prey * 1e9)
    backwards = replace(
        model,
        **{
            key: dict(reversed(getattr(model, key).items())) for key in ("equations", "initial", "parameters")
        },
    )
    found = {p.name: p.size for p in problem(backwards, other, parameters=held).space.free}
    for p in problem(model, data).space.free:
        assert found[p.name] == pytest.approx(p.size * convert.get(p.name, 1), rel=1e-3)


@pytest.mark.parametrize("make", [seir, chemostat, vaccination])
def test_order_and_names_do_not_change_the_fit(make):
    rng = np.random.default_rng(3)
    case = make(rng)
    data = case.data(0)
    first, second = (fit(problem(one.model(), data), 1).summary for one in (case, shuffled(case, rng)[0]))
    assert first.nll == pytest.approx(second.nll, abs=2e-3)


def epidemic(people, infection="beta*S*I"):
    return parse_model(
        f'[equations]\nS = "-{infection}"\nI = "{infection} - gamma*I"\n[observe]\nill = "I"\n'
        f'[initial]\nS = "{people}"\n[derived]\nR0 = "beta*{people}/gamma"\ngrowth = "beta*{people} - gamma"',
        "sir",
    )


@pytest.mark.parametrize("people", [1e4, 6e7, 1.3e9])
def test_a_hidden_state_sets_the_scale_and_the_units_of_an_early_epidemic(people):
    days = np.arange(8.0)
    ill = 3 * np.exp(0.35 * days + 0.05 * np.random.default_rng(0).normal(size=8))
    one = problem(epidemic(people), observations(days, ill=ill), parameters={"gamma": 0.2})
    beta = fit(one, 1).summary.parameters["beta"]
    # Early on, the log of the cases is a line with the slope beta * people - gamma.
    assert beta.value * people == pytest.approx(np.polyfit(days, np.log(ill), 1)[0] + 0.2, rel=2e-3)
    assert beta.status == "ok" and 0.2 < scale_of(one.space, "beta").size / beta.value < 5
    record = described(epidemic(people), observations(days, ill=ill), parameters={"gamma": 0.2})
    units = {name: info.unit for name, info in record.parameters.items()}
    assert [units[name] for name in ("beta", "R0", "growth")] == ["1/(ill·time)", "", "1/time"]


def test_a_number_that_stands_for_the_population_carries_its_unit():
    one = described(
        replace(epidemic(5e4, "beta*S*I/5e4"), derived={}), observations(range(8), ill=2.0 ** np.arange(8))
    )
    assert one.parameters["beta"].unit == "1/time"


def test_a_parameter_is_not_taken_for_the_initial_value_that_a_number_gives():
    model = parse_model('[equations]\nI = "beta*I*(1 - I/500)"\n[initial]\nI = "1"', "own")
    (beta, _) = problem(model, observations(range(8), I=3.0 * 2 ** np.arange(8))).space.free
    assert not beta.first_value and beta.size < 1


def test_fast_forcing_is_solved_within_the_budget():
    model = parse_model('[equations]\nN = "r*N*(1 + 0.9*sin(2*pi*t) - N/K)"', "daily")
    data = simulated(model, {"r": 0.02, "K": 500, "N0": 20}, np.arange(0, 400.0, 20), 0.02)
    assert fit(problem(model, data, starts=16), 1).summary.parameters["r"].value == pytest.approx(
        0.02, rel=0.1
    )


@pytest.mark.parametrize(
    ("rate", "points", "phases"),
    [
        ("h*step(t - a)*step(a + length - t)", "a", ""),
        ("h/(1 + exp(-k*(t - a)))", "a", ""),
        ("h*exp(-(t - a)^2/w^2) + min(t, b)", "a b", ""),
        ("h*step(t/365 - a)", "a", ""),
        ("cos(2*pi*(t - a)/365) + sin(w*t + b)", "a b", "a b"),
        ("h/(t + a) + b - 0.01*t + c*t", "", ""),
        ("step(N - a)*sin(w*t)", "", ""),
    ],
)
def test_points_in_time_are_found_from_the_structure(rate, points, phases):
    model = parse_model(f'[equations]\nN = "{rate}"', "own")
    found = find_time_parameters(model.expressions, model.states)
    assert sorted(found) == re.findall(r"\w", points)
    assert sorted(name for name in found if found[name].frequencies) == re.findall(r"\w", phases)


@pytest.mark.parametrize("origin", [-40.0, 1990.0, 2_459_000.0])
def test_an_onset_is_found_wherever_time_starts(origin):
    model = parse_model('[equations]\nN = "r*N*(1 - N/K) - h*step(t - t_on)*N"', "harvest")
    truth = {"r": 0.4, "K": 1000, "h": 0.3, "t_on": origin + 12.3, "N0": 150}
    one = problem(model, simulated(model, truth, origin + np.arange(26.0), 0.03))
    assert fit(one, 1).summary.parameters["t_on"].value == pytest.approx(origin + 12.3, abs=0.5)
    # The middle of the 25 time units of the data, and half their span.
    assert priors(one)["t_on"][:2] == pytest.approx((origin + 12.5, 12.5))
