"""Does process noise end in an answer on the published series? `python -m benchmarks.published_process_noise`

Each is fitted once and sampled with several seeds, whose means must agree within their Monte Carlo errors.
"""

import argparse
import itertools
import math
import time
from pathlib import Path

from fitting.inference.least_squares import centred_problem, fit
from fitting.inference.sampling.convergence import error_of_mean
from fitting.inference.sampling.posterior import Sample, sample
from fitting.models import load_model
from fitting.problem.builder import ProblemBuilder
from fitting.problem.spec import FitSpec
from fitting.tables import read_observations

FILES = (
    "veilleux_causemap.txt",
    "hl_1845_crlf.csv",
    "hl_1845_gaps.csv",
    "huffaker_1958.csv",
    "lynx_only_rownames.csv",
    "blasius_C1.csv",
    "gause_1934_f32.csv",
)
MODELS = ("limit", "lotka_volterra")


def largest_gap(samples: list[Sample]) -> float:
    """Between two seeds' means of any coordinate, in standard errors of that difference."""
    gaps = [math.nan] if len(samples) < 2 else []
    for first, second in itertools.combinations(samples, 2):
        for a, b in zip(first.draws.transpose(2, 0, 1), second.draws.transpose(2, 0, 1), strict=True):
            gaps.append(abs(a.mean() - b.mean()) / math.hypot(error_of_mean(a), error_of_mean(b)))
    return max(gaps)


def row(path: Path, model: str, seeds: list[int]) -> str:
    spec = FitSpec.model_validate({"process_noise": True})
    problem = ProblemBuilder(load_model(model), read_observations(path), spec).problem
    began = time.process_time()
    best = fit(problem, seeds[0])
    fitted = time.process_time()
    samples = [sample(centred_problem(problem, best), best, seed) for seed in seeds]
    summaries = [one.summary for one in samples]
    uses = [one.particle_filter for one in summaries if one.particle_filter]
    cells = (
        f"`{path.name}`",
        f"`{model}`",
        f"{sum(one.converged for one in summaries)} of {len(seeds)}",
        f"{largest_gap(samples):.1f}",
        f"{max(one.particles for one in uses)}",
        f"{max(one.time_step for one in uses):.2g}",
        f"{max(one.time_step_error_sd for one in uses):.2f}",
        f"{fitted - began:.0f} + {(time.process_time() - fitted) / len(seeds):.0f}",
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="that holds the published files")
    parser.add_argument("--files", nargs="+", default=FILES)
    parser.add_argument("--models", nargs="+", default=MODELS)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    options = parser.parse_args()
    print("| File | Model | Converged | Largest gap | Particles | Time step | Its error | CPU s |")
    print("|---" * 8 + "|")
    for name, model in itertools.product(options.files, options.models):
        print(row(options.folder / name, model, options.seeds), flush=True)


if __name__ == "__main__":
    main()
