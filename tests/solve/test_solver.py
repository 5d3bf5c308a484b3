"""The solver against closed forms, and against SciPy's solvers at tighter tolerances."""

import gc
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
import sympy

from fitting.models import load_model, parse_model
from fitting.solve import Formulas, Status, load_kernels, solve_model, solver_for
from tests.support import ROOT, START, TABLE_2, scipy_solve

YEARS = np.arange(21.0)
LIMIT, EPSILON = load_model("limit"), load_model("epsilon")


def scattered(count, seed):
    rng = np.random.default_rng(seed)
    return {name: value * np.exp(0.15 * rng.normal(size=count)) for name, value in (TABLE_2 | START).items()}


def limit_by_scipy(r, K, kappa, chi, d, c, N0, P0):
    def rates(_, y):
        eaten = kappa * y[0] * y[1] / (1 + chi * kappa * y[0])
        return r * y[0] * (1 - y[0] / K) - eaten, c * eaten - d * y[1]

    return scipy_solve(rates, [N0, P0], YEARS)


def epsilon_by_scipy(epsilon, r, K, kappa, chi, d, c, N0, P0):
    eta = c / chi
    birth = eta + 1 / 7 - d

    def rates(_, y):  # in N, P_S and the total P, which keeps the fast flow out of the slow equation
        N, S, P = y
        return (
            r * N * (1 - N / K) - kappa * N * S,
            -(1 / 7 + eta) * S + (P - S - chi * kappa * N * S) / epsilon,
            (birth - 1 / 7) * P - eta * S,
        )

    return scipy_solve(rates, [N0, P0 / (1 + chi * kappa * N0), P0], YEARS, "LSODA", 1e-11)[[0, 2]]


def test_the_published_values_give_the_reference_points():
    """The points were computed apart from this project, with SciPy, from Table 2 of Hsu, Liu and Magal."""
    series = solve_model(LIMIT, TABLE_2 | START, YEARS).series
    assert series["prey"][0, [5, 20]] == pytest.approx([15113.70, 25095.11], abs=0.006)
    assert series["predator"][0, [5, 20]] == pytest.approx([48444.07, 5061.10], abs=0.006)


@pytest.mark.parametrize("method", ["explicit", "stiff"])
def test_limit_agrees_with_scipy(method):
    values = scattered(12, seed=1)
    series = solve_model(LIMIT, values, YEARS, method=method).series
    for i in range(12):
        expected = limit_by_scipy(**{name: column[i] for name, column in values.items()})
        np.testing.assert_allclose([series["prey"][i], series["predator"][i]], expected, rtol=1e-6)


@pytest.mark.parametrize("epsilon", [5e-3, 1e-3, 1e-4, 1e-6, 1e-8])
def test_epsilon_agrees_with_scipy(epsilon):
    values = scattered(4, seed=2)
    solved = solve_model(EPSILON, EPSILON.with_defaults(values | {"epsilon": epsilon}), YEARS)
    for i in range(4):
        expected = epsilon_by_scipy(epsilon, **{name: column[i] for name, column in values.items()})
        np.testing.assert_allclose(
            [solved.series["prey"][i], solved.series["predator"][i]], expected, rtol=1e-6
        )


def test_handling_is_the_epsilon_model_in_other_symbols():
    """`paper` is Table 2 of Hsu, Liu and Magal, and 1 / gamma is epsilon."""
    paper = {"beta_N": 1.6567, "delta": 0.6567 / 303000, "kappa": 3.2e-5, "beta_P": 8.5127, "eta": 9.24}
    for name in ("handling", "handling_power"):
        model = load_model(name)
        series = solve_model(
            model, model.with_defaults(paper | START | {"rho": 1100, "gamma": 1e4}), YEARS
        ).series
        np.testing.assert_allclose(
            series["prey"][0], epsilon_by_scipy(1e-4, **TABLE_2, **START)[0], rtol=1e-6
        )


@pytest.mark.parametrize("method", ["explicit", "stiff"])
def test_deep_dips_stay_positive_and_accurate(method):
    times, values = (
        np.linspace(0, 120, 241),
        {"alpha": 1, "beta": 1, "gamma": 1, "delta": 1, "N0": 30, "P0": 1},
    )
    logs = scipy_solve(lambda _, x: (1 - np.exp(x[1]), np.exp(x[0]) - 1), np.log([30, 1.0001]), times)
    prey = solve_model(load_model("lotka_volterra"), values | {"P0": 1.0001}, times, method=method).series[
        "prey"
    ][0]
    assert 0 < prey.min() < 1e-10 * prey.max()
    np.testing.assert_allclose(prey, np.exp(logs[0]), rtol=1e-5)


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_time_and_every_function_in_closed_form(method):
    rates = {
        "a": "-k*(a - sin(t)) + cos(t)",
        "b": "tanh(t) + exp(-t) + sqrt(t + 1) + log(t + 1) + tan(t/4) + (t + 1)^(-1.5)",
        "c": "abs(t - 1) + min(t, 1) + max(t, 1) + step(t - 1)",
    }
    model = parse_model("[equations]\n" + "".join(f'{k} = "{v}"\n' for k, v in rates.items()), "functions")
    states = solve_model(
        model, {"k": 1e6, "a0": 0, "b0": 0, "c0": 0}, np.array([0, 3.0]), method=method
    ).states
    b = np.log(np.cosh(3)) + 1 - np.exp(-3) + 14 / 3 + 4 * np.log(4) - 3 - 4 * np.log(np.cos(0.75)) + 1
    assert [states[name][0, 1] for name in rates] == pytest.approx([np.sin(3), b, 2.5 + 7.5 + 2], rel=1e-6)


def test_a_short_pulse_is_not_passed_over():
    model = parse_model('[equations]\nx = "-100*x*step(t - when)*step(when + 0.01 - t)"', "cull")
    x = solve_model(model, {"x0": 1, "when": np.array([5.41, 12.77, 99])}, YEARS, rtol=1e-7).states["x"]
    np.testing.assert_allclose(x, np.where(YEARS > [[5.41], [12.77], [99]], np.exp(-1), 1), rtol=1e-4)


def test_bad_lanes_fail_alone_and_results_do_not_depend_on_the_batch():
    values = scattered(70, seed=3)
    alone = solve_model(LIMIT, {name: column[40] for name, column in values.items()}, YEARS)
    values["r"][:3] = np.nan, np.inf, 1e300
    values["K"][3] = -1e3  # blows up in finite time
    solved = solve_model(LIMIT, values, YEARS)
    assert list(solved.status[:2]) == [Status.BAD_INPUT] * 2
    assert (solved.status[2:4] != Status.OK).all() and (solved.status[4:] == Status.OK).all()
    assert np.isnan(solved.series["prey"][:4, -1]).all()
    np.testing.assert_array_equal(solved.series["prey"][40], alone.series["prey"][0])


def test_the_step_budget_holds():
    assert (
        solve_model(LIMIT, TABLE_2 | START, np.array([0, 1e4]), max_steps=100).status[0]
        == Status.TOO_MANY_STEPS
    )


def test_repeated_times_and_a_row_of_times_for_each_solve():
    model = parse_model('[equations]\nx = "-k*x"', "decay")
    times = np.array([[5, 5, 6, 6, 7.5], [0, 1, 2, 3, 4]])
    x = solver_for(model).solve(np.full((2, 1), 3.0), np.array([[1.0], [2.0]]), times).states[0]
    np.testing.assert_allclose(x, 3 * np.exp(-np.array([[1], [2]]) * (times - times[:, :1])), rtol=1e-8)


def cache_hits(package, cache, **variables):
    """How often a new process finds a small kernel in the cache."""
    (package / "small.py").write_text(
        "from fitting.solve.cache import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
    )
    script = "from small import twice; assert twice(2.5) == 5; print(sum(twice.stats.cache_hits.values()))"
    paths = os.pathsep.join([str(package), str(ROOT)])
    environment = os.environ | {"LYNXFIT_CACHE": str(cache), "PYTHONPATH": paths} | variables
    return int(subprocess.check_output([sys.executable, "-c", script], env=environment))


def test_the_solver_is_loaded_from_the_cache():
    load_kernels()
    script = "import fitting.solve as s; s.load_kernels();"
    script += "print(sum(s.driver.integrate.stats.cache_hits.values()))"
    assert int(subprocess.check_output([sys.executable, "-c", script], cwd=ROOT)) == 1


def test_the_cache_is_not_needed(tmp_path):
    (tmp_path / "file").touch()
    assert cache_hits(tmp_path, tmp_path / "file" / "cannot be made") == 0


def test_damaged_machine_code_is_made_again(tmp_path):
    cache = tmp_path / "cache"
    assert cache_hits(tmp_path, cache) == 0
    (file,) = cache.rglob("*.nbc")
    content = bytearray(file.read_bytes())
    content[512:1024] = bytes(512)
    file.write_bytes(content)
    assert [cache_hits(tmp_path, cache), cache_hits(tmp_path, cache)] == [0, 1]


def test_each_cpu_and_numba_version_has_its_own_folder(tmp_path):
    cache = tmp_path / "cache"
    assert [cache_hits(tmp_path, cache), cache_hits(tmp_path, cache, NUMBA_CPU_NAME="generic")] == [0, 0]
    folders = [path.name for path in cache.iterdir()]
    assert len(folders) == 2 and all(numba.__version__ in name for name in folders)


def test_code_that_two_threads_compile_at_once_stays_valid_for_both():
    x, barrier = sympy.Symbol("x"), threading.Barrier(4)

    def compiled(_):
        barrier.wait()
        return Formulas([x], [sympy.Add(*(x**n for n in range(1, 9)))])

    with ThreadPoolExecutor(4) as pool:
        each = list(pool.map(compiled, range(4)))
    gc.collect()
    assert [one(np.ones((1, 1))).item() for one in each] == [8] * 4
