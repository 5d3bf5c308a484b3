"""Scenarios: their time against that of the fit's own posterior, and a scan's memory against its length."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.harness import ROOT, Options, isolated
from benchmarks.markdown import Target, at_most, number, paragraph, table
from fitting.inference.draws import Draws
from fitting.inference.least_squares import centred_problem, fit
from fitting.inference.sampling.posterior import sample
from fitting.inference.scenarios import PATHS, Answer, project
from fitting.models import load_model
from fitting.problem.builder import ProblemBuilder
from fitting.problem.projection.spec import ScenarioSpec
from fitting.problem.spec import FitSpec
from fitting.study.scenarios import questions
from fitting.tables import ReadOptions, read_observations

FIVE = {
    "hare cull": {"events": [{"every": 1, "set": {"N": "0.9*N"}}]},
    "lynx cull": {"events": [{"every": 1, "set": {"P": "0.8*P"}}]},
    "quota": {"events": [{"every": 1, "set": {"N": "max(N - 1, 0)"}}]},
    "drought": {"set": {"K": "0.7*K"}, "from": 1930},
    "trend": {"set": {"r": "r*(1 - 0.005*(t - 1920))"}},
}
SCAN_LENGTHS = (4, 40)
MOST_GROWTH = 1.05  # of the memory; the stored curves themselves do grow, by a few kB a point


def _fitted(process_noise: bool) -> tuple[Callable[[dict[str, Any]], Answer], float]:
    """What runs scenarios on the hare and lynx's posterior, and that posterior's CPU seconds."""
    spec = FitSpec.model_validate(
        {"process_noise": process_noise, "horizon": 50, "threshold": {"predator": 2}}
    )
    data = read_observations(ROOT / "data" / "hare_lynx.csv", ReadOptions())
    problem = ProblemBuilder(load_model("limit"), data, spec).problem
    best = fit(problem, 1)
    problem = centred_problem(problem, best)
    sample(problem, best, 2)  # so that nothing is compiled or imported while it is timed
    began = time.process_time()
    drawn = sample(problem, best, 1)
    seconds = time.process_time() - began
    draws = Draws.of(problem.space, np.array(best.u), problem.space.named(drawn.draws), drawn.summary.min_ess)

    def run(tables: dict[str, Any]) -> Answer:
        scenarios = {name: ScenarioSpec.model_validate(one) for name, one in tables.items()}
        return project(problem, draws, questions({"": problem}, {"": spec}, scenarios, "")[""], 1)

    run({})
    return run, seconds


def timed(process_noise: bool) -> tuple[float, float, int]:
    """The CPU seconds of the posterior and of the scenarios, and how many paths those took."""
    run, posterior_seconds = _fitted(process_noise)
    began = time.process_time()
    answer = run(FIVE)
    seconds = time.process_time() - began
    paths = sum(max(one.paths for one in outcomes.values()) for outcomes in answer.scenarios.values())
    return posterior_seconds, seconds, paths


def scan_memory(lengths: tuple[int, ...]) -> list[float]:
    """The peak of what each scan allocates, in MB."""
    run, _ = _fitted(False)
    peaks = []
    for length in lengths:
        scan = {"quota": np.linspace(0, 3, length).tolist()}
        tracemalloc.start()
        run({"quota": {"events": [{"every": 1, "set": {"N": "max(N - quota, 0)"}}], "scan": scan}})
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    return peaks


def run(options: Options) -> list[Target]:
    paragraph(
        "Five scenarios and the baseline, over 50 years, from `limit` fitted to the hare and lynx; CPU "
        "seconds on one core. The step takes more paths where a risk's error needs them."
    )
    rows, targets = [], []
    for label, process_noise in (("without", False), ("with", True)):
        posterior, scenarios, paths = isolated("scenarios:timed", process_noise, cores=1)
        for_five = scenarios * len(FIVE) * PATHS / paths
        rows.append([label, number(posterior), number(scenarios), f"{paths:,}", number(for_five)])
        what = f"Five scenarios of 10,000 paths over the posterior, {label} process noise"
        targets.append(at_most(what, for_five / posterior, 1, "×"))
    table(["Process noise", "Posterior", "The whole step", "Its paths", "For 5 × 10,000 paths"], rows)

    lengths = (3, 6) if options.quick else SCAN_LENGTHS
    peaks = isolated("scenarios:scan_memory", lengths, cores=1)
    table(["Points in a scan", "Peak memory, MB"], zip(lengths, map(number, peaks), strict=True))
    what = f"Memory of a scan of {lengths[1]} points over one of {lengths[0]}"
    return [*targets, at_most(what, peaks[1] / peaks[0], MOST_GROWTH, "×")]
