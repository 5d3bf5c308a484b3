"""The papers' numerical examples, and their misprints. docs/gallery.md gives each paper's title.

The parameters are the papers' own. A value that is said to be from SciPy was computed apart from this
package, with SciPy at a relative tolerance of 1e-10 or better.
"""

import numpy as np
import pytest
from pytest import approx

from fitting.dynamics import analyse
from fitting.dynamics.conditions import holds_for
from fitting.models import apply_settings, parse
from fitting.solve import solve_model
from tests.dynamics.cases import LIU, TABLE_2, interior, model, run, state

pytestmark = pytest.mark.slow

MEADOW = {"r": 0.227, "K": 4000, "alpha": 0.72, "d": 0.95, "beta": 5.25, "p": 2000}
MEADOW["phi"] = "4*265*1297^3*(N + 1)/(3*1297^4 + (N + 1)^4)"


def points(dynamics):
    return [(point.kind, point.value) for point in dynamics.bifurcations]


def test_table_2_is_a_barely_damped_focus_just_short_of_a_hopf_point():
    """Hsu, Liu and Magal, (7.1). The eigenvalues and P* are from SciPy.

    In closed form N* = d / (kappa (c - chi d)). The predators invade at K = N*, and the Hopf point is at K
    = 2 N* + 1 / (chi kappa).
    """
    found = run("limit", ("K", 1e4, 1e6), **TABLE_2)
    (point,) = interior(found)
    assert state(point) == approx([29535.05, 20447.05], abs=0.005)
    assert point.eigenvalues[0] == approx((-0.0040985, 0.683481), abs=5e-7)
    assert 2 * np.pi / point.eigenvalues[0][1] == approx(9.193, abs=5e-4)
    assert (point.kind, point.stable, found.cycles) == ("stable focus", True, [])
    assert points(found) == [("transcritical", approx(29535.05)), ("hopf", approx(343161.0, abs=0.05))]
    assert found.bifurcations[1].criticality == "supercritical"


def test_table_2_in_the_epsilon_model():
    """Hsu, Liu and Magal, (7.2) with epsilon = 1e-4. The values are from SciPy."""
    found = run("epsilon", ("K", 1e4, 1e6), **TABLE_2)
    (point,) = interior(found)
    assert state(point) == approx([29268.49, 18539.55, 1927.43], abs=0.005)
    expected = [(-0.0039925, 0.680979), (-0.0039925, -0.680979), (-11031.3, 0)]
    assert np.array(point.eigenvalues) == approx(np.array(expected), rel=1e-5)
    assert [kind for kind, _ in points(found)] == ["transcritical", "hopf"]
    assert [condition.holds for condition in found.conditions] == [True] * 3


def test_assumption_2_2_needs_a_small_epsilon():
    """The bound is from SciPy: where Hsu, Liu and Magal's inequality turns, with gamma = 1 / epsilon."""
    condition = model("epsilon").conditions["Assumption 2.2"].expression
    (span,) = holds_for(condition, model("epsilon").with_defaults(TABLE_2), "epsilon")
    assert (span.lower, span.upper) == (None, approx(0.011080, abs=5e-7))


def test_lemma_5_1_is_not_sufficient_and_theorem_5_3_gives_a_cycle():
    """A counterexample to Hsu, Liu and Magal's lemma, which is the first assertion. Values from SciPy."""
    r, delta, kappa, rho, gamma, beta, mu, eta = 6.4, 0.7, 0.2, 3.4, 3, 1.5, 0.3, 2.7
    assert (beta - mu) * (kappa * rho * r + delta * (eta + gamma)) < delta * (
        2 * gamma * eta - beta * (beta - mu)
    )
    found = run(
        "handling",
        beta_N=r + 1,
        delta=delta,
        kappa=kappa,
        rho=rho,
        gamma=gamma,
        beta_P=beta,
        mu_P=mu,
        eta=eta,
    )
    assert [condition.holds for condition in found.conditions] == [True] * 3
    (point,) = interior(found)
    assert state(point) == approx([1.10294, 28.1397, 35.1746], rel=5e-6)
    assert point.eigenvalues[0] == approx((0.056199, 0.885456), abs=5e-7)
    assert point.stable is False
    assert [cycle.stable for cycle in found.cycles] == [True]


@pytest.mark.parametrize("powers", [{"l": 1, "m": 1}, {"l": 2, "m": 2}, {"l": 1, "m": 1.5}])
def test_handling_converges_to_its_limit_at_first_order(powers):
    """Hsu, Liu and Magal, (6.11) and (6.12). By Tikhonov's theorem the gap is of the order of epsilon."""
    shared, times = {"kappa": 1, "N0": 1, "P0": 0.5, "mu_N": 1, "mu_P": 0.2} | powers, np.linspace(0, 20, 201)
    limit = solve_model(model("limit_power"), shared | {"r": 1, "K": 3, "chi": 1, "d": 0.5, "c": 1}, times)
    epsilon = np.array([1e-3, 1e-4, 1e-5])
    rates = {"beta_N": 2, "delta": 1 / 3, "rho": 1 / epsilon, "gamma": 1 / epsilon, "beta_P": 0.7, "eta": 1}
    full = solve_model(model("handling_power"), shared | rates, times)
    for series in ("prey", "predator"):
        gaps = np.abs(full.series[series] - limit.series[series]).max(axis=1)
        assert gaps[:-1] / gaps[1:] == approx([10, 10], rel=0.02)


def test_chang_and_shim():
    """The Hopf value (1 - gamma) / (1 + gamma) = 3 is the paper's, and the cycle is from SciPy.

    In closed form N* = -gamma / (1 + gamma) and P* = (1 - N* / alpha) (1 + N*).
    """
    below = run("chang_shim", ("alpha", 1.5, 4.5), alpha=2, beta=1, gamma=-0.5)
    assert [(state(p), p.stable) for p in interior(below)] == [(approx([1, 1]), True)]
    assert points(below) == [("hopf", approx(3))]
    above = run("chang_shim", alpha=4, beta=1, gamma=-0.5)
    assert [(state(p), p.stable) for p in interior(above)] == [(approx([1, 1.5]), False)]
    (cycle,) = above.cycles
    assert cycle.period == approx(18.4363, abs=5e-5)
    assert (cycle.min["N"], cycle.max["N"]) == approx((0.14014, 3.15655), abs=5e-6)
    # Inequality (6) as printed says the trace is negative here.
    assert 4 * -0.5 + 4 - 0.5 > 1 and interior(above)[0].eigenvalues[0][0] > 0


@pytest.mark.parametrize(("phi", "expected"), [(200, [116.1502, 56.9523]), ("2*N + 1", [112.2993, 62.5767])])
def test_liu_with_one_equilibrium(phi, expected):
    """Liu, Li and Zhang, (2.1). The equilibria are from SciPy."""
    found = interior(run("liu", **LIU, phi=phi))
    assert [(state(p), p.stable) for p in found] == [(approx(expected, abs=5e-5), True)]


@pytest.mark.parametrize(
    ("phi", "prey", "first"),
    [
        ("(N - 90)^2 + 427.4", [59.1262, 83.6593, 84.3232], "stable focus"),
        ("180*sin(N/12.5) + 200", [93.4394, 119.1958, 142.0944], "stable node"),
    ],
)
def test_liu_with_three_equilibria(phi, prey, first):
    """Liu, Li and Zhang, (2.1). The equilibria and their kinds are from SciPy."""
    found = interior(run("liu", **LIU, phi=phi))
    assert [point.state["N"] for point in found] == approx(prey, abs=5e-5)
    assert [point.kind for point in found] == [first, "saddle", "stable node"]


def test_liu_saddle_node():
    """The saddle-node that Liu, Li and Zhang describe. Its value is from SciPy."""
    chosen = model("liu").with_expression("phi", parse("(N - 90)^2 + q"), "(N - 90)^2 + q")
    assert points(analyse(chosen, LIU, scan=("q", 400, 450))) == [("fold", approx(427.4824, abs=5e-5))]


def test_liu_cycle():
    """The values are from SciPy. The last is Liu, Li and Zhang's h(x*), which they print as -361.77."""
    r, K, mu, d, beta, p = 0.9, 100, 0.02, 0.5, 5.5, 12
    found = run("liu", r=r, K=K, alpha=0.75, mu=mu, d=d, beta=beta, p=p, phi=200)
    (point,), (cycle,) = interior(found), found.cycles
    assert (state(point), point.stable) == (approx([1.31112, 15.40895], abs=5e-6), False)
    assert (cycle.period, cycle.min["N"]) == (approx(24.362, abs=5e-4), approx(2.6e-5, abs=5e-7))
    x = point.state["N"]
    assert 2 * r * x**2 + (r * p + K * (beta + mu - r - d)) * x - p * d * K == approx(-42.57, abs=0.005)


def test_liu_meadow():
    """Liu, Li and Zhang's meadow and pika. The vegetation vanishes at mu = r; the rest is from SciPy.

    They print 0.2145 for the loss of the pikas.
    """
    found = run("liu", ("mu", 0, 0.25), **MEADOW, mu=0.1)
    assert [(state(p), p.stable) for p in interior(found)] == [(approx([1778.51, 136.811], rel=4e-6), True)]
    assert points(found) == [("transcritical", approx(0.20192, abs=5e-6)), ("transcritical", approx(0.227))]


def dalziel(g, prey):
    return {"r": 1, "a": 1, "h": 1, "g": g, "m": prey**2 / (prey**2 + prey + g)}


def test_dalziel_is_unstable_between_the_turns_of_its_nullcline():
    """Dalziel, Thomann, Medlock and De Leenheer. The turning points of the nullcline are from SciPy."""
    found = run("dalziel", ("m", 0.05, 0.85), K=7, **dalziel(1 / 7, 1))
    assert [(p.kind, p.criticality) for p in found.bifurcations] == [("hopf", "supercritical")] * 2
    assert [p.state["N"] for p in found.bifurcations] == approx([0.44213, 2.94224], abs=5e-6)
    (envelope,) = found.diagram.envelopes
    assert [envelope.values[0], envelope.values[-1]] == [p.value for p in found.bifurcations]


def test_dalziel_figure_3_belongs_to_another_g():
    """Dalziel and others print N_min = 0.5326 in Figure 3, for g = 1/7."""
    found = run("dalziel", ("m", 0.1, 0.5), K=7, **dalziel(1 / 5, 1))
    assert [p.state["N"] for p in found.bifurcations] == approx([0.5326], abs=5e-5)


@pytest.mark.parametrize(
    ("g", "prey", "K", "stable"),
    [
        (1 / 7, 3.5, 7, True),
        (1 / 7, 3.5, 12, False),
        (1 / 15, 0.15, 3, True),
        (1 / 15, 0.15, 5, True),
        (1 / 15, 0.15, 1e6, True),
        (0.75, 1, 5, True),
        (1 / 15, 1, 5, False),
    ],
)
def test_dalziel_enrichment(g, prey, K, stable):
    """Dalziel and others: an equilibrium is stable where the prey nullcline falls. The period is from
    SciPy.
    """
    found = run("dalziel", K=K, **dalziel(g, prey))
    assert [(p.state["N"], p.stable) for p in interior(found)] == [(approx(prey), stable)]
    assert [cycle.stable for cycle in found.cycles] == ([] if stable else [True])
    if K == 12:
        assert found.cycles[0].period == approx(29.7886, abs=5e-5)


def test_holling_tanner():
    """Daher Okiye and Aziz-Alaoui, (2). The interior equilibrium and the cycle are from SciPy.

    Those on the boundary are (0, 0), (0, e2) and (1, 0) in closed form.
    """
    values = {"r1": 1, "b1": 1, "a1": 1.1, "k1": 0.08, "r2": 0.2, "a2": 0.2, "k2": 0.01}
    found = analyse(*apply_settings(model("holling_tanner"), values))
    expected = [[0, 0], [0, 0.01], [1, 0], [0.187669, 0.197669]]
    assert np.array([state(p) for p in found.equilibria]) == approx(np.array(expected), abs=5e-7)
    assert not any(point.stable for point in found.equilibria)
    (cycle,) = found.cycles
    assert cycle.period == approx(23.1308, abs=5e-5)
    assert (cycle.min["N"], cycle.max["N"]) == approx((0.027693, 0.745979), abs=5e-7)
    assert [condition.holds for condition in found.conditions] == [True, False, False]


def test_the_misprints_in_table_2_and_in_7_4():
    """Hsu, Liu and Magal: delta is r / K, and (7.4) has eta chi for chi kappa. The gaps are from SciPy."""
    values = model("epsilon").with_defaults(
        TABLE_2 | {"N0": 3e4, "P0": 4e3, "epsilon": np.array([1e-4, 5e-3])}
    )
    assert model("epsilon").derived["delta"].expression.evaluate(values) == approx(2.1673e-6, abs=5e-11)
    searching, times = 4e3 / (1 + 1.0164 * 3e4), np.linspace(0, 20, 2001)
    as_printed = model("epsilon").with_own_start("P_S").with_own_start("P_H")
    wrong = solve_model(as_printed, values | {"P_S0": searching, "P_H0": 4e3 - searching}, times)
    right = solve_model(model("epsilon"), values, times)
    assert np.abs(wrong.series["prey"] - right.series["prey"]).max(axis=1) == approx([42, 3198], abs=0.5)
