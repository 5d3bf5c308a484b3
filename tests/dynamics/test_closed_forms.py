"""The numerics against the papers' theorems, over random parameters.

Each expected value is a closed form, written out in its test. Bounds on how many cases fall each way only
check that the sample holds both. docs/gallery.md gives each paper's title.
"""

import numpy as np
import pytest
from pytest import approx

from fitting.dynamics.attractors import CYCLE, EQUILIBRIUM, find_attractors
from fitting.dynamics.conditions import truth
from fitting.dynamics.cycles import MODERATE
from fitting.dynamics.enrichment import hopf_factors
from fitting.dynamics.invariant_sets import EquilibriaAndSections, find_invariant_sets
from fitting.dynamics.sections import sections_through
from fitting.dynamics.vector_field import vector_field_of
from fitting.solve import solve_model
from tests.dynamics.cases import equilibria_of, model, run

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::RuntimeWarning")]


def sample(seed, count, **ranges):
    random = np.random.default_rng(seed)
    return {name: np.exp(random.uniform(*np.log(ends), count)) for name, ends in ranges.items()}


def table(name, values):
    return np.column_stack(np.broadcast_arrays(*(values[key] for key in model(name).rate_parameters)))


def holds(name, condition, values):
    return truth(model(name).conditions[condition].expression, values) == 1


def handling(count):
    """Random values that meet Assumptions 2.1 and 2.2, in units that differ by a trillion."""
    v = sample(
        1, 4 * count, r=(0.2, 5), K=(0.1, 30), kappa=(0.1, 3), rho=(0.3, 5), gamma=(1, 100), unit=(1e-5, 1e7)
    )
    v |= sample(2, 4 * count, mu_P=(0.05, 1), gain=(0.2, 3), loss=(0.2, 3))
    v |= {
        "mu_N": np.ones(4 * count),
        "beta_N": 1 + v["r"],
        "K": v["K"] * v["unit"],
        "kappa": v["kappa"] / v["unit"],
    }
    v |= {"delta": v["r"] / v["K"], "beta_P": v["mu_P"] + v["gain"], "eta": v["gain"] + v["loss"]}
    assert holds("handling", "Assumption 2.1", v).all()
    dies_alone = v["gain"] - v["gamma"] < -v["beta_P"] * v["gamma"] / (v["mu_P"] + v["eta"])
    assert (holds("handling", "Assumption 2.2", v) == dies_alone).all()
    return {name: column[dies_alone][:count] for name, column in v.items()}


def test_hsu_lemma_4_1():
    """The equilibria of Hsu, Liu and Magal's Lemma 4.1, which exist under their condition (4.1)."""
    v = handling(200)
    prey = (v["gamma"] * v["loss"] - v["gain"] * (v["mu_P"] + v["eta"])) / (v["gain"] * v["kappa"] * v["rho"])
    searching = (v["r"] - v["delta"] * prey) / v["kappa"]
    exists, found = holds("handling", "Condition (4.1)", v), equilibria_of("handling", v)
    assert 40 < exists.sum() < 160
    assert (np.bincount(found.parameter_set) == 2 + exists).all()
    expected = np.column_stack([prey, searching, searching * v["loss"] / v["gain"]])
    assert found.x[found.interior] == approx(expected[exists], rel=1e-8, abs=0)
    assert found.x[(found.x > 0).sum(axis=1) == 1, 0] == approx(v["K"], rel=1e-9, abs=0)


def test_hsu_extinction_persistence_and_cycles():
    """Hsu, Liu and Magal, Theorems 4.4, 4.5 and 5.3."""
    v = handling(200)
    field, p, found = vector_field_of(model("handling")), table("handling", v), equilibria_of("handling", v)
    marks = EquilibriaAndSections(field, p, found, sections_through(field, p, found))
    reached = find_attractors(marks, np.arange(200), v["unit"][:, None] * [0.5, 1, 0.2])
    mu, beta, gamma, capture = v["mu_P"], v["beta_P"], v["gamma"], v["rho"] * v["kappa"] * v["K"]
    doomed = (mu + v["eta"] + capture) * (mu + gamma - beta) > gamma * (beta + capture)
    end = found[reached.centre]
    assert (reached.kind[doomed] == EQUILIBRIUM).all()
    assert end.x[doomed] == approx(v["K"][doomed, None] * [1, 0, 0], rel=1e-9, abs=0)
    assert end.interior[~doomed].all()
    assert (reached.kind == np.where(end.unstable, CYCLE, EQUILIBRIUM)).all()
    assert end.unstable.sum() > 5


def test_hsu_proposition_3_1():
    """Orbits stay in the invariant set of Hsu, Liu and Magal's proposition."""
    v = handling(100)
    out, back = v["mu_P"] + v["eta"], v["gamma"] - v["gain"]
    decay = (out + back - np.sqrt((out - back) ** 2 + 4 * v["beta_P"] * v["gamma"])) / 2
    weight = (out - decay) / v["beta_P"]  # of P_H, with 1 for P_S
    bound = v["rho"] * (weight - 1) * v["beta_N"] * v["K"] / np.minimum(v["mu_N"], decay)
    start = {"N0": 0.9 * v["K"], "P0": (bound - v["rho"] * (weight - 1) * 0.9 * v["K"]) / weight}
    x = solve_model(model("handling"), v | start, np.linspace(0, 20, 201), atol=1e-100).states
    level = v["rho"] * (weight - 1) * x["N"].T + x["P_S"].T + weight * x["P_H"].T
    assert (level <= bound).all()


def test_chang_and_shims_hopf_value():
    """Their Theorem 4.1. The predators invade where alpha is N* = -gamma / (1 + gamma)."""
    v = sample(3, 200, beta=(0.1, 10), gamma=(0.05, 0.9), factor=(1.05, 30))
    v["gamma"] *= -1
    v["alpha"] = v["factor"] * -v["gamma"] / (1 + v["gamma"])
    expected, found = (1 - v["gamma"]) / (1 + v["gamma"]), equilibria_of("chang_shim", v)
    found = found[found.interior]
    assert (found.unstable == holds("chang_shim", "Theorem 4.1", v)).all()
    factors = hopf_factors(vector_field_of(model("chang_shim")), table("chang_shim", v), found.x, 0, 1)
    assert v["alpha"] * factors == approx(expected, rel=1e-6)
    scan = run("chang_shim", ("alpha", 0.01, 30), beta=v["beta"][0], gamma=v["gamma"][0])
    assert [p.value for p in scan.bifurcations] == approx([v["alpha"][0] / v["factor"][0], expected[0]])


def test_dalziels_dichotomy():
    """Dalziel and others: there is a stable cycle where the prey nullcline rises, and else stability."""
    v = sample(4, 150, r=(0.5, 2), K=(2, 15), a=(0.5, 2), h=(0.5, 2), g=(0.03, 1), share=(0.02, 1.3))
    prey, ah = v["share"] * v["K"], v["a"] * v["h"]
    v |= {"e": 1, "m": v["a"] * prey**2 / (ah * prey**2 + prey + v["g"])}
    # The slope of the prey's nullcline, but for a positive factor.
    rising = (1 - prey / v["K"]) * (ah - v["g"] / prey**2) > (ah * prey + 1 + v["g"] / prey) / v["K"]
    surveyed = find_invariant_sets(
        vector_field_of(model("dalziel")), table("dalziel", v), equilibria_of("dalziel", v), MODERATE
    )
    cycles, found = np.bincount(surveyed.cycle_parameter_set, minlength=150), surveyed.equilibria
    assert surveyed.cycles.stable.all()
    exists = v["share"] < 1
    assert (holds("dalziel", "Coexistence", v) == exists).all()
    assert found.x[found.interior, 0] == approx(prey[exists])
    assert (found.stable[found.interior] == ~rising[exists]).all()
    assert (cycles == (rising & exists)).all() and 20 < cycles.sum() < 130


def test_holling_tanner_lemma_2_and_theorems():
    """Daher Okiye and Aziz-Alaoui: Lemma 2, and Theorems 3, 4 and 7, in their scaled form (2)."""
    s = sample(5, 200, a=(0.5, 3), b=(0.03, 1.2), e1=(0.02, 0.5), share=(0.02, 0.98))
    a, b, e1, e2 = s["a"], s["b"], s["e1"], s["share"] * s["e1"] / s["a"]
    v = sample(6, 200, r1=(0.1, 10), b1=(1e-4, 1e2), a2=(0.1, 10))
    size = v["r1"] / v["b1"]
    v |= {"r2": b * v["r1"], "a1": a * v["a2"] / b, "k1": e1 * size, "k2": e2 * size}
    assert holds("holling_tanner", "Permanence (4)", v).all()
    assert not holds("holling_tanner", "Permanence (4)", v | {"k2": 1.01 * v["k2"] / s["share"]}).any()
    assert (holds("holling_tanner", "No cycle", v) == (b + e1 >= 1)).all()
    prey = (1 - a - e1 + np.sqrt((a + e1 - 1) ** 2 - 4 * (a * e2 - e1))) / 2
    unstable = 2 * prey**2 + (b + e1 - 1) * prey + b * e1 < 0
    found = find_invariant_sets(
        vector_field_of(model("holling_tanner")),
        table("holling_tanner", v),
        equilibria_of("holling_tanner", v),
        MODERATE,
    )
    points = found.equilibria
    assert not points.stable[~points.interior].any()
    assert points.x[points.interior, 0] == approx(prey * size)
    assert (points.stable[points.interior] == ~unstable).all()
    cycles = np.bincount(found.cycle_parameter_set[found.cycles.stable], minlength=200)
    assert cycles[unstable].all() and not cycles[b + e1 >= 1].any() and unstable.sum() > 20


@pytest.mark.parametrize(
    ("name", "condition"),
    [
        ("limit", "Condition (4.1)"),
        ("epsilon", "Condition (4.1)"),
        ("limit_power", "Coexistence"),
        ("rosenzweig_macarthur", "Coexistence"),
        ("chang_shim", "Coexistence"),
        ("liu", "Coexistence"),
        ("lotka_volterra_logistic", "Coexistence"),
    ],
)
def test_the_catalogues_conditions_foretell_an_interior_equilibrium(name, condition):
    """The reference is each model file's own inequality, which is evaluated without any search."""
    v = sample(7, 200, **dict.fromkeys(model(name).parameters, (0.3, 3)))
    v |= {key: -v[key] for key in ("gamma", "a2") if key in v}
    v |= {key: v[key] / 1000 for key in ("epsilon",) if key in v}
    v |= {"l": np.ones(200)}
    found = equilibria_of(name, v)
    exists = np.isin(np.arange(200), found.parameter_set[found.interior])
    assert (exists == holds(name, condition, v)).all() and 0 < exists.sum() < 200
    if "Limit cycle" in model(name).conditions:
        assert (found.unstable[found.interior] == holds(name, "Limit cycle", v)[exists]).all()
