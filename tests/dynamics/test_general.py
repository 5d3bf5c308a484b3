"""Users' models, awkward values and bad input."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from fitting.dynamics import analyse
from fitting.dynamics.conditions import holds_for, truth
from fitting.dynamics.vector_field import vector_field_of
from fitting.errors import InputError
from fitting.models import apply_settings, parse
from tests.dynamics.cases import LIU, TABLE_2, interior, model, run, scipy_orbit, state

pytestmark = pytest.mark.slow

# In polar form about (2, 2): r' = r (m - 1 + r^2 - r^4), at one radian in unit time.
_GROWTH = "(m - 1 + (x-2)^2 + (y-2)^2 - ((x-2)^2 + (y-2)^2)^2)"
RINGS = f"x = (x - 2)*{_GROWTH} - (y - 2); y = (y - 2)*{_GROWTH} + (x - 2)"
# Hastings and Powell (1991), "Chaos in a three-species food chain", with their parameters.
CHAIN = (
    "N = N*(1 - N) - 5*N*P/(1 + b*N);"
    "P = 5*N*P/(1 + b*N) - 0.1*P*Z/(1 + 2*P) - 0.4*P;"
    "Z = 0.1*P*Z/(1 + 2*P) - d*Z"
)


def noted(dynamics, words):
    return any(words in note for note in dynamics.notes)


@pytest.mark.parametrize(("prey", "predator", "time"), [(1e-6, 1e9, 1e4), (1e9, 1e-6, 1e-4)])
def test_units_do_not_matter(prey, predator, time):
    """Chang and Shim's model at alpha = 4 in other units, with the values of test_papers.py."""
    rates = {"r": 1 / time, "m": prey / predator / time, "e": predator / prey, "d": 0.5 / time}
    found = run("rosenzweig_macarthur", ("K", 0.5 * prey, 5 * prey), K=4 * prey, a=prey, **rates)
    assert np.array([state(p) for p in found.equilibria]) / [prey, predator] == approx(
        np.array([[0, 0], [4, 0], [1, 1.5]])
    )
    assert [cycle.period / time for cycle in found.cycles] == approx([18.4363], abs=5e-5)
    assert [point.value / prey for point in found.bifurcations] == approx([1, 3])
    assert not noted(found, "incomplete")


def test_lotka_volterra_has_neutral_orbits_and_no_cycle_or_hopf_point():
    """The model has a first integral, so every interior orbit is closed."""
    found = run("lotka_volterra", ("alpha", 0, 2), alpha=0.5, beta=0.02, gamma=0.8, delta=0.02)
    assert [(p.kind, p.stable) for p in interior(found)] == [("centre", False)]
    assert found.cycles == found.bifurcations == found.diagram.envelopes == []
    assert noted(found, "neutral") and not noted(found, "incomplete")


def test_a_hopf_point_itself_is_not_neutral():
    """Chang and Shim's Hopf point. Its cycles are stable, so the point itself attracts."""
    found = run("chang_shim", alpha=3, beta=1, gamma=-0.5)
    assert [(p.kind, p.stable) for p in interior(found)] == [("weak focus", True)]
    assert found.cycles == [] and not noted(found, "neutral")


def test_a_small_cycle_just_past_a_hopf_point():
    """At alpha = 3 the Jacobian's determinant is 1/6, so the frequency is 1 / sqrt(6)."""
    (cycle,) = run("chang_shim", alpha=3.001, beta=1, gamma=-0.5).cycles
    assert cycle.stable and cycle.period == approx(2 * np.pi * np.sqrt(6), rel=1e-3)


def test_nested_cycles_and_a_subcritical_hopf_point():
    """From the polar form: cycles have s = r**2 with s - s**2 = 1 - m, and the period 2 pi.

    Their multipliers are exp(2 pi dr'/dr), where dr'/dr = 2 s (1 - 2 s).
    """
    found = run(RINGS, ("m", 0.5, 1.4), m=0.9)
    squares = (1 + np.array([-1, 1]) * np.sqrt(0.6)) / 2
    assert [cycle.stable for cycle in found.cycles] == [False, True]
    assert [cycle.max["x"] - 2 for cycle in found.cycles] == approx(np.sqrt(squares))
    assert [cycle.period for cycle in found.cycles] == approx([2 * np.pi] * 2)
    multipliers = np.exp(4 * np.pi * squares * (1 - 2 * squares))
    assert [cycle.multipliers[0][0] for cycle in found.cycles] == approx(multipliers, rel=1e-4)
    assert [(p.kind, p.value, p.criticality) for p in found.bifurcations] == [
        ("hopf", approx(1), "subcritical")
    ]
    basins = found.portrait.basins
    radius = np.hypot(*np.meshgrid(np.array(basins.x) - 2, np.array(basins.y) - 2))
    clear = np.abs(radius - np.sqrt(squares[0])) > 0.002
    assert (np.array(basins.index) == (radius > np.sqrt(squares[0])))[clear].all()


def test_basins_agree_with_scipy():
    chosen, values = apply_settings(model("liu"), LIU | {"phi": "(N - 90)^2 + 300"})
    found = analyse(chosen, values)
    stable, basins = np.array([state(p) for p in found.equilibria if p.stable]), found.portrait.basins
    for i, j in np.random.default_rng(0).integers(len(basins.x), size=(25, 2)):
        end = scipy_orbit(chosen, values, [basins.x[i], basins.y[j]], 2000, rtol=1e-6).y[:, -1]
        assert stable[basins.index[j][i]] == approx(end, rel=1e-3)


def test_scipy_closes_a_stiff_cycle():
    """The start is split between P_S and P_H by Hsu, Liu and Magal's (7.3), with chi kappa = 3.52e-6."""
    chosen, values = apply_settings(model("epsilon"), TABLE_2 | {"K": 5e5})
    found = analyse(chosen, values)
    (cycle,), (line,) = found.cycles, found.portrait.cycles
    prey, predator = line.x[0], line.y[0]
    start = [prey, *np.array([1, 3.52e-6 * prey]) * predator / (1 + 3.52e-6 * prey)]
    path = scipy_orbit(chosen, values, start, cycle.period, rtol=1e-8).y
    assert [path[0, -1], path[1:, -1].sum()] == approx([prey, predator], rel=5e-3)
    assert [path[0].min(), path[0].max()] == approx([cycle.min["N"], cycle.max["N"]], rel=1e-3)


def test_very_fast_switching_gives_the_limit_models_equilibria():
    """Those are N = 0, K and d / (kappa (c - chi d))."""
    found = run("epsilon", **TABLE_2, epsilon=1e-8)
    assert [point.state["N"] for point in found.equilibria] == approx([0, 303000, 29535.05], rel=1e-5)


def test_a_food_chain_whose_top_predator_dies_out_cycles_on_the_boundary():
    """With Z = 0 the chain is the planar model, whose cycle is the reference."""
    (cycle,) = run(CHAIN, b=3, d=0.1).cycles
    (planar,) = run("N = N*(1 - N) - 5*N*P/(1 + 3*N); P = 5*N*P/(1 + 3*N) - .4*P").cycles
    assert (cycle.stable, cycle.max["Z"], cycle.period) == (True, 0, approx(planar.period))


def test_a_doubled_cycle_is_found_and_chaos_is_admitted():
    """Hastings and Powell's chain doubles its period as b rises, and is chaotic at b = 3."""
    doubled = run(CHAIN, b=2.3, d=0.01)
    (cycle,) = (cycle for cycle in doubled.cycles if cycle.stable)
    assert cycle.period == approx(2 * max(c.period for c in doubled.cycles if not c.stable), rel=0.02)
    chaotic = run(CHAIN, b=3, d=0.01)
    assert not any(cycle.stable for cycle in chaotic.cycles) and noted(chaotic, "may be incomplete")


def test_one_state():
    """The roots are 0, A and K. A harvest h has its fold at the greatest growth, 10 / 4.

    The last model is the pitchfork's normal form, about N = 3 and h = 1.
    """
    allee = run("N = N*(N/A - 1)*(1 - N/K)", A=1e7, K=1e9)
    assert [(p.state["N"], p.stable) for p in allee.equilibria] == [
        (0, True),
        (approx(1e7), False),
        (approx(1e9), True),
    ]
    for source, kind, value in (
        ("N = N*(1 - N/10) - h", "fold", 2.5),
        ("N = (h - 1)*(N - 3) - (N - 3)^3", "pitchfork", 1),
    ):
        assert [(p.kind, p.value) for p in run(source, ("h", 0, 5)).bifurcations] == [(kind, approx(value))]


def test_at_a_transcritical_point_no_false_interior_equilibrium_appears():
    """At alpha = N* = 1 the interior equilibrium meets the prey's own."""
    found = run("chang_shim", alpha=1, beta=1, gamma=-0.5)
    assert [point.kind for point in found.equilibria] == ["saddle", "degenerate"]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("S = I - S*I; I = S*I - I", "not isolated"),
        ("N = N*(1 - N) - N*P/(N + P); P = P*(N/(N + P) - 0.5)", "undefined where all states are zero"),
        ("N = N*(1 - N) - sqrt(N)*P; P = P*(sqrt(N) - 0.9)", "no derivative"),
        ("N = N - N*P/(1 + N); P = P*(N/(1 + N) - 2)", "without bound"),
        (";".join(f"{x} = {x}*(1 - {x})" for x in "ABCDEFG"), "only some sets"),
    ],
)
def test_limits_of_the_search_are_said(source, words):
    assert noted(run(source), words)


@pytest.mark.parametrize(
    ("source", "values", "scan", "words"),
    [
        ("N = N*sin(t)", {}, None, "depends on the time"),
        ("limit", {"r": 1}, None, "needs a value for K"),
        ("limit", TABLE_2 | {"K": 0}, None, "undefined at these values"),
        ("limit", TABLE_2 | {"K": np.nan}, None, "not a number"),
        ("limit", TABLE_2, ("k", 1, 2), "Did you mean 'K'"),
        ("limit", TABLE_2, ("K", 2, 1), "lower first"),
        ("limit", TABLE_2, ("K", 1, np.inf), "finite"),
        ("limit", TABLE_2, ("K", -1, 1), "must stay within"),
    ],
)
def test_bad_input(source, values, scan, words):
    with pytest.raises(InputError, match=words):
        analyse(model(source), values, scan=scan)


def test_equal_models_share_their_compiled_equations_but_keep_their_names():
    first = model("N = N*(1 - N/K)")
    second = replace(first, name="second")
    assert vector_field_of(first) is vector_field_of(second)
    assert analyse(second, {"K": 1}).model == "second"
    with pytest.raises(InputError, match=r"^second: the equation for N is undefined"):
        analyse(second, {"K": 0})


def test_an_undefined_condition_neither_holds_nor_fails():
    """By Kleene's truth tables, where 0/0 is unknown and 1/0 is infinite."""
    values = {"a": np.array([0.0, 1, 1]), "b": np.array([0.0, 0, 2])}
    assert truth(parse("not a/b < 1", condition=True), values).tolist() == [0.5, 1, 0]
    assert truth(parse("a/b < 1 or a < 1", condition=True), values).tolist() == [1, 0, 1]


def test_a_condition_may_hold_in_several_ranges():
    ranges = holds_for(parse("x < 0.5 or 2 < x < 7", condition=True), {"x": 1}, "x")
    assert [(r.lower, r.upper) for r in ranges] == [(None, approx(0.5)), (approx(2), approx(7))]


@pytest.mark.parametrize("name", ["limit", "epsilon"])
def test_a_huge_cycle_is_not_gone_round_twice(name):
    """Far past the Hopf point the prey's slow recovery from each crash makes the period grow like K."""
    (small,), (huge,) = (run(name, **TABLE_2 | {"K": K}).cycles for K in (3e6, 3e7))
    assert huge.period == approx(10 * small.period, rel=0.02)


def test_two_states_that_die_out_together_can_be_followed_for_long():
    found = run("handling", beta_N=1.002, delta=2, kappa=0.6, rho=2, gamma=1, beta_P=0.4, eta=3)
    assert [point.stable for point in found.equilibria] == [False, True] and not noted(found, "incomplete")
