import numpy as np
import pytest
from scipy import stats

from fitting.errors import RunError
from fitting.inference.least_squares import fit
from fitting.models import catalogue_names, parse_model
from fitting.tables import read_observations
from tests.support import (
    LINE,
    LOTKA,
    REAL_FILES,
    TABLE_2,
    hare_lynx,
    line_data,
    needs_real_files,
    observations,
    paper_problem,
    problem,
    simulated,
)

pytestmark = pytest.mark.slow


def test_estimates_and_errors_are_those_of_regression():
    data = line_data()
    expected = stats.linregress(data.times, data.series[0].values)
    entries = {"doubled": {"expr": "2*slope"}}
    best = fit(problem(LINE, data, noise="normal", parameters=entries), 1).summary
    slope, start, doubled = (best.parameters[name] for name in ("slope", "x0", "doubled"))
    assert [slope.value, start.value] == pytest.approx([expected.slope, expected.intercept], rel=1e-6)
    assert [slope.stderr, start.stderr] == pytest.approx(
        [expected.stderr, expected.intercept_stderr], rel=1e-4
    )
    assert doubled.stderr == pytest.approx(2 * expected.stderr, rel=1e-4)
    # In a regression on t, the correlation of slope and intercept is -mean(t) / sqrt(mean(t**2)).
    assert best.correlations["slope"]["x0"] == pytest.approx(
        -data.times.mean() / np.sqrt(np.mean(data.times**2))
    )


@pytest.mark.parametrize(
    ("model", "entries", "sse", "birth"),
    [
        # Both fits were computed with SciPy, apart from lynxfit.
        ("limit", {"chi": {"expr": "c/(beta_P - mu_P + d)"}, "beta_P": 8.5127}, 924.787, 8.5127),
        ("epsilon", {"epsilon": 5e-3, "K": 303000, "chi": 0.11}, 956.004, 8.0307),
    ],
)
def test_reference_fits(model, entries, sse, birth):
    best = fit(paper_problem(model, **entries), 1).summary
    assert best.sse / 1e6 == pytest.approx(sse, rel=1e-5)
    assert best.parameters["beta_P"].value == pytest.approx(birth, rel=1e-4)


def test_student_t_errors_follow_the_fisher_information():
    level = parse_model('[equations]\nx = "0"', "level")
    data = observations(range(2000), x=np.exp(0.3 * np.random.default_rng(0).standard_t(4, 2000)))
    found = fit(problem(level, data, noise="student_t", parameters={"sigma_x": 0.3}, starts=4), 1).summary
    # Student's t with v = 4 has the information (v + 1) / (v + 3) / sigma**2 about its centre.
    assert found.parameters["x0"].stderr == pytest.approx(0.3 * np.sqrt(7 / 5 / 2000), rel=0.03)


def test_a_users_bound_is_reported_without_an_error_bar():
    best = fit(problem(LINE, line_data(), noise="normal", parameters={"slope": {"max": 1}}), 1).summary
    slope = best.parameters["slope"]
    assert (slope.value, slope.status, slope.stderr) == (pytest.approx(1), "upper_bound", None)


def test_flat_directions_get_no_error_bar():
    best = fit(problem("lotka_volterra", hare_lynx(columns={"predator": "none"})), 1).summary
    assert {name for name, e in best.parameters.items() if e.stderr is None} == {"beta", "P0"}
    assert best.parameters["beta"].status == "flat"


@pytest.mark.parametrize("model", ["lotka_volterra", "limit_power"])
def test_units_and_origin_change_the_answer_only_by_conversion(model):
    data = hare_lynx()
    prey, predator = (series.values for series in data.series)
    other = observations((data.times - 1900) * 365 - 77, prey=prey * 1e9, predator=predator * 1e-7)
    plain, converted = (fit(problem(model, one), 1).summary for one in (data, other))
    # Each of the 21 densities of a series is divided by the factor on its unit.
    assert converted.nll - 21 * np.log(1e9 * 1e-7) == pytest.approx(plain.nll, abs=1e-3)
    rate = "alpha" if model == "lotka_volterra" else "r"
    assert converted.parameters[rate].value * 365 == pytest.approx(plain.parameters[rate].value, rel=1e-2)


# The values from which each model's data are simulated, and which its fit must recover.
HANDLING = {
    "beta_N": 1.8,
    "delta": 0.004,
    "kappa": 0.04,
    "rho": 0.8,
    "gamma": 6,
    "beta_P": 1.5,
    "eta": 3.5,
    "N0": 30,
    "P0": 4,
}
TRUTHS = {
    "limit": TABLE_2 | {"N0": 3e4, "P0": 4e3},
    "epsilon": TABLE_2 | {"N0": 3e4, "P0": 4e3},
    "limit_power": {
        "r": 0.7,
        "K": 200,
        "kappa": 0.02,
        "chi": 0.3,
        "d": 0.8,
        "c": 0.8,
        "l": 1.1,
        "m": 1.2,
        "N0": 30,
        "P0": 4,
    },
    "handling": HANDLING,
    "handling_power": HANDLING | {"l": 0.9, "m": 1.1},
    "rosenzweig_macarthur": {"r": 1, "K": 100, "m": 2, "a": 25, "e": 0.5, "d": 0.5, "N0": 40, "P0": 9},
    "lotka_volterra": LOTKA,
    "lotka_volterra_logistic": {
        "a1": 1,
        "b1": 0.002,
        "c1": 0.05,
        "a2": -0.7,
        "b2": 0.02,
        "c2": 0.004,
        "N0": 80,
        "P0": 5,
    },
    "chang_shim": {"alpha": 4, "beta": 1, "gamma": -0.5, "N0": 2, "P0": 0.5},
    "liu": {
        "r": 1,
        "K": 150,
        "alpha": 1.5,
        "p": 40,
        "mu": 0.1,
        "d": 0.5,
        "beta": 1.5,
        "phi": 200,
        "N0": 60,
        "P0": 10,
    },
    "falcone": {"r": 0.6, "alpha": 0.03, "d": 0.8, "beta": 0.025, "f": 0.004, "N0": 34, "P0": 4},
    "dalziel": {"r": 1, "K": 12, "a": 1, "h": 1, "g": 0.7, "e": 1.5, "m": 0.8, "N0": 4, "P0": 1},
    "holling_tanner": {
        "r1": 1,
        "b1": 1,
        "a1": 1.1,
        "k1": 0.08,
        "r2": 0.2,
        "a2": 0.2,
        "k2": 0.01,
        "N0": 0.5,
        "P0": 0.1,
    },
}


@pytest.mark.parametrize("model", catalogue_names())
def test_each_model_recovers_its_own_parameters(model):
    truth = TRUTHS[model]
    one = problem(model, simulated(model, truth, np.linspace(0, 30, 61), sigma=0.005))
    best = fit(one, 1).summary
    unidentified = {"r", "K", "mu"} if model == "liu" else set()  # only r - mu and r/K are
    assert {name for name in truth if best.parameters[name].stderr is None} == unidentified
    for name in set(truth) - unidentified:
        assert best.parameters[name].value == pytest.approx(truth[name], abs=4 * best.parameters[name].stderr)
    assert best.parameters["sigma_prey"].value < 0.006


@pytest.mark.parametrize("noise", ["normal", "student_t", "poisson", "negative_binomial"])
def test_each_noise_recovers_the_rates_from_counts(noise):
    exact, rng = simulated("lotka_volterra", LOTKA, np.arange(41.0), 0), np.random.default_rng(1)
    counts = observations(exact.times, **{one.name: rng.poisson(one.values) for one in exact.series})
    found = fit(problem("lotka_volterra", counts, noise=noise), 1).summary.parameters
    for name in ("alpha", "gamma"):
        assert found[name].value == pytest.approx(LOTKA[name], rel=0.2)


def test_a_users_model_with_three_states_and_time():
    text = """[equations]
grass = "lambda*grass*(1 + s*sin(2*pi*t/5))*(1 - grass/K) - a*grass*E"
E = "b*grass*E - gamma*E - c*E*I"
I = "beta*E*I - m*I"
"""
    truth = {
        "lambda": 1.2,
        "s": 0.4,
        "K": 900,
        "a": 0.02,
        "b": 0.003,
        "gamma": 0.3,
        "c": 0.08,
        "beta": 0.01,
        "m": 0.3,
    }
    model = parse_model(text, "chain")
    data = simulated(model, truth | {"grass0": 300, "E0": 10, "I0": 4}, np.linspace(2, 32, 61), 0.01)
    found = fit(problem(model, data), 1).summary.parameters
    assert {name: found[name].value for name in truth} == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_noise_alone_is_called_hardly_better_than_flat(seed):
    rng = np.random.default_rng(seed)
    data = observations(range(40), prey=rng.lognormal(3, 0.3, 40), predator=rng.lognormal(1, 0.3, 40))
    best = fit(problem("lotka_volterra", data, starts=32), 1).summary
    flat = -sum(
        stats.lognorm(np.log(s.values).std(), scale=stats.gmean(s.values)).logpdf(s.values).sum()
        for s in data.series
    )
    assert best.hardly_better_than_flat and best.flat_nll == pytest.approx(flat, abs=1e-4)
    assert not fit(problem("lotka_volterra", hare_lynx()), 1).summary.hardly_better_than_flat


def test_a_cycle_between_the_observations_is_set_aside():
    # At whole times, cos(w t) is the same for w = 1 and w = 2 pi - 1; the shifted times favour the second.
    model, times = parse_model('[equations]\nx = "-w*sin(w*t)"', "wave"), np.arange(14.0)
    times[1::2] += 0.01
    counts = 3 + np.cos((2 * np.pi - 1) * times) + 0.05 * np.random.default_rng(0).normal(size=14)
    entries = {"w": {"max": 6, "start": 5.3}}
    best = fit(problem(model, observations(times, x=counts), noise="normal", parameters=entries), 1)
    assert best.summary.parameters["w"].value == pytest.approx(1, abs=0.02)
    assert best.aliased and not best.warnings and not best.summary.search.rivals


def test_a_model_that_cannot_be_solved_says_so():
    model = parse_model('[equations]\nx = "log(-k*x)"', "hopeless")
    with pytest.raises(RunError, match="could not be solved from any"):
        fit(problem(model, line_data(), starts=8), 1)


@needs_real_files
@pytest.mark.parametrize(
    ("file", "nlls"),
    [
        # The best of 600 or more starts each, computed with SciPy apart from lynxfit.
        ("hl_ude_noheader.dat", (122.926, 122.351)),
        ("hl_1845_crlf.csv", (780.213, 775.583)),
        ("veilleux_causemap.txt", (694.934, 693.729)),
        ("huffaker_1958.csv", (482.460, 478.862)),
    ],
)
def test_best_known_fits_to_real_series(file, nlls):
    data = read_observations(REAL_FILES / file)
    for model, nll in zip(("lotka_volterra", "limit"), nlls, strict=True):
        assert fit(problem(model, data), 1).summary.nll < nll + 0.01


@needs_real_files
def test_six_forms_of_the_table_give_one_fit():
    scales = {
        "hl_stan_comments.csv": 1,
        "hl_rethinking_semicolon.csv": 1,
        "hl_ude_noheader.dat": 1,
        "hl_blais.xlsx": 1,
    }
    for file, scale in (scales | {"hl_dsem.csv": 1000, "hl_scipy_populations.txt": 1000}).items():
        best = fit(problem("lotka_volterra", read_observations(REAL_FILES / file), starts=32), 1).summary
        # The nll is the first of the best known fits above, and the table has 42 counts.
        assert best.nll - 42 * np.log(scale) == pytest.approx(122.926, abs=1e-3)
