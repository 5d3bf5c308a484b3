"""The time until the best-known fit is reached, with no starting guess."""

import hashlib
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import series as data
from benchmarks.equations import MODELS
from benchmarks.harness import NoResult, Options, isolated
from benchmarks.markdown import Target, at_least, number, paragraph, table
from fitting import read_data
from fitting.inference.least_squares import fit
from fitting.models import load_model
from fitting.problem import Problem, scatter
from fitting.problem.builder import ProblemBuilder
from fitting.problem.spec import FitSpec
from fitting.study.executor import open_executor

WITHIN = 0.5  # in nll
_VEILLEUX = "61630cc4db540f00"  # of its sorted values
_BEST_KNOWN = {"lotka_volterra": 694.934, "limit": 693.729}  # the best of 600 or more starts by SciPy
_PEER_STARTS = 2000  # of each spread; more than the time allows


@dataclass(frozen=True)
class Course:
    """What a peer is given. Its coordinates are lynxfit's: log(value / size)."""

    model: str
    series: Any
    sizes: Any
    box: Any
    goal: float


@dataclass(frozen=True)
class Attempt:
    history: list[tuple[float, float]]  # (seconds, the lowest nll) as each round of tasks ended
    seconds: float
    values: Any

    def first_below(self, goal: float) -> float:
        return next((seconds for seconds, nll in self.history if nll < goal), self.seconds)


def _problem(model: str, path: Path) -> Problem:
    return ProblemBuilder(
        load_model(model), read_data(path, model=model), FitSpec.model_validate({"model": model})
    ).problem


def attempts(model: str, path: Path, seeds: range) -> list[Attempt]:
    """lynxfit's fit step, on the executor that the command uses."""
    problem = _problem(model, path)

    def attempt(seed: int) -> Attempt:
        def watched(function: Any, jobs: Any) -> list[Any]:
            found = executor.map(function, jobs)
            costs = [np.min(one.cost) for one in found if hasattr(one, "cost")]
            history.append((time.perf_counter() - began, min(costs, default=np.inf)))
            return found

        history: list[tuple[float, float]] = []
        began = time.perf_counter()
        best = fit(problem, seed, watched).summary.parameters
        values = np.array([best[name].value for name in MODELS[model].names], float)
        return Attempt(history, time.perf_counter() - began, values)

    with open_executor(may_fork=True) as executor:
        return [attempt(seed) for seed in seeds]


def _peer(model: str, path: Path, series: Any, goal: float, seeds: range, cap: float) -> Any:
    space = _problem(model, path).space
    columns = [space.names.index(name) for name in MODELS[model].names]
    # The spreads from which lynxfit draws its own starts.
    spreads = [np.where(np.isin(space.names, ["N0", "P0"]), 0.4, spread) for spread in (1.0, 1.6, 2.2)]
    starts = [
        rng.permutation(np.vstack([scatter(space, rng, _PEER_STARTS, one) for one in spreads]))[:, columns]
        for rng in map(np.random.default_rng, seeds)
    ]
    sizes = np.array([space.free[column].size for column in columns])
    course = Course(model, series, sizes, space.box[:, columns], goal)
    return isolated("peers.pypesto:race", course, starts, cap, needs=["pypesto"])


def _race(model: str, path: Path, series: Any, known: float | None, seeds: range, cap: float) -> Target:
    ours = isolated("search:attempts", model, path, seeds)
    nlls = [data.nll(series, data.log_residuals(MODELS[model], one.values, series, 1e-10)) for one in ours]
    goal = (known or np.nanmin(nlls)) + WITHIN
    firsts = [one.first_below(goal) for one in ours]
    rows = [
        [seed, f"{nll:.3f}", number(first) if nll < goal else "not reached", number(one.seconds)]
        for seed, nll, first, one in zip(seeds, nlls, firsts, ours, strict=True)
    ]
    ratio = None
    capped = False
    try:
        theirs = _peer(model, path, series, goal, seeds, cap)
        cells = [
            [number(took) if took else f"over {cap:g}", begun, f"{nll:.3f}"] for took, begun, nll in theirs
        ]
        ratio = sum(seconds or cap for seconds, *_ in theirs) / sum(firsts)
        capped = not all(seconds for seconds, *_ in theirs)
    except NoResult as reason:
        cells = [[str(reason)]] * len(rows)
    header = [
        "lynxfit's nll",
        "lynxfit reached it, s",
        "Its whole fit step, s",
        "pyPESTO reached it, s",
        "Its starts",
        "Its nll",
    ]
    table(
        [f"`{model}`, nll under {goal:.3f}: seed", *header], [a + b for a, b in zip(rows, cells, strict=True)]
    )
    what = f"`{model}` best fit against pyPESTO"
    if capped:
        what += " (a lower bound)"
    if not known:
        what += ", not on Veilleux's series"
    return at_least(what, ratio, 20, all(nll < goal for nll in nlls))


def run(options: Options) -> list[Target]:
    path = options.series or data.write(data.simulated(71, 1), options.new_folder() / "simulated.csv")
    series = data.read(path)
    is_veilleux = hashlib.sha256(series.round(6).tobytes()).hexdigest().startswith(_VEILLEUX)
    if is_veilleux:
        paragraph("Veilleux's Paramecium and Didinium series, from the CauseMap.jl repository.")
    else:
        source = f"`{path.name}`" if options.series else "A simulated series, since `--series` was not given"
        paragraph(f"{source}. No best fit is on record for it, so the goal is set by lynxfit's best.")
    seeds, cap = (range(1, 2), 5) if options.quick else (range(1, 6), 15)
    return [
        _race(model, path, series, best if is_veilleux else None, seeds, cap)
        for model, best in _BEST_KNOWN.items()
    ]
