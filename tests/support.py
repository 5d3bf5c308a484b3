"""What several test modules share."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fitting.models import load_model, parse_model
from fitting.problem.builder import ProblemBuilder
from fitting.problem.describe import describe
from fitting.problem.spec import FitSpec
from fitting.solve import solve_model
from fitting.tables import Observations, ReadOptions, Series, read_observations

ROOT = Path(__file__).parent.parent
TABLE = ROOT / "data" / "hare_lynx.csv"
REAL_FILES = ROOT.parent / "shared" / "data"
needs_real_files = pytest.mark.skipif(not REAL_FILES.is_dir(), reason="the published files are not here")

TABLE_2 = {"r": 0.6567, "K": 303000, "kappa": 3.2e-5, "chi": 0.11, "d": 9.24 + 1 / 7 - 8.5127, "c": 1.0164}
START = {"N0": 30000, "P0": 4000}
LOTKA = {"alpha": 0.55, "beta": 0.028, "gamma": 0.8, "delta": 0.024, "N0": 34, "P0": 6}
# Its solution is the straight line x0 + slope*t, so that regression gives every answer in closed form.
LINE = parse_model('[equations]\nx = "slope"\n[parameters]\nslope = {min = -inf}\nx0 = {min = -inf}', "line")
COMMAND = [sys.executable, "-c", "from fitting.terminal.process import command; command()"]


def hare_lynx(**options):
    return read_observations(TABLE, ReadOptions(**options))


def setting(model, data, **spec):
    return ProblemBuilder(load_model(model) if isinstance(model, str) else model, data, FitSpec(**spec))


def problem(model, data, **spec):
    return setting(model, data, **spec).problem


def described(model, data, **spec):
    one = setting(model, data, **spec)
    return describe(one, one.problem)


def paper_problem(model="limit", **parameters):
    entries = START | parameters
    return problem(model, hare_lynx(scale=1000), noise="normal", shared_sigma=True, parameters=entries)


def observations(times, **series):
    times = np.asarray(times, float)
    return Observations(tuple(Series(name, times, np.asarray(y, float)) for name, y in series.items()))


def simulated(model, values, times, sigma, seed=0):
    model, rng = load_model(model) if isinstance(model, str) else model, np.random.default_rng(seed)
    curves = solve_model(model, model.with_defaults(values), times).series
    return observations(
        times, **{k: y[0] * np.exp(sigma * rng.normal(size=len(times))) for k, y in curves.items()}
    )


def line_data(count=25, seed=3):
    times = np.arange(float(count))
    return observations(times, x=50 + 1.5 * times + 2 * np.random.default_rng(seed).normal(size=count))


def scipy_solve(rates, start, times, method="DOP853", rtol=1e-12):
    solved = solve_ivp(rates, (times[0], times[-1]), start, method, times, rtol=rtol, atol=1e-100)
    assert solved.success
    return solved.y


def results_in(folder):
    """results.json, refusing anything but strict JSON."""
    return json.loads((Path(folder) / "results.json").read_text("utf-8"), parse_constant=pytest.fail)


def numbers_in(folder):
    """The fits, less what may differ between runs."""
    fits = results_in(folder)["fits"]
    for fit in fits.values():
        (fit["posterior"] or {}).pop("seconds", None)
    return fits


def run_process(*args, **options):
    return subprocess.run([*COMMAND, *map(str, args)], capture_output=True, text=True, timeout=300, **options)
