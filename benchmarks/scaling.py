"""The command's time and memory with ten times the rows, draws, files or experiments."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks import series
from benchmarks.flasks import write as write_flasks
from benchmarks.harness import ROOT, Options, Usage, lynxfit
from benchmarks.markdown import Target, at_most, number, table
from benchmarks.posteriors import Posteriordb
from benchmarks.studies import fits_in, run_study

FACTOR = 10


@dataclass(frozen=True)
class Job:
    used: Usage
    folder: Path
    right: bool

    @property
    def results(self) -> float:
        """MB written."""
        return sum(path.stat().st_size for path in self.folder.rglob("*") if path.is_file()) / 1e6


def _process_noise(options: Options, rows: int) -> Job:
    """The whole default run, on a series that lasts ten times as long."""
    folder, rng = options.new_folder(), np.random.default_rng(1)
    table = series.with_process_noise(
        np.array([1.6, 0.028, 0.66, 0.0075, 0.1, 0.1, 0.13, 0.11]), np.arange(rows) / 2, rng
    )
    path = series.write(table, folder / "series.csv")
    used = lynxfit(
        "fit", path, "--model", "lotka_volterra", "--process-noise", "--out", folder / "run", memory=True
    )
    return Job(used, folder / "run", fits_in(folder / "run")["lotka_volterra"]["posterior"]["converged"])


def _fit_files(options: Options, rows: int, files: int) -> Job:
    folder = options.new_folder()
    tables = {f"site{seed}": series.simulated(rows, seed) for seed in range(files)}
    paths = [series.write(values, folder / f"{name}.csv") for name, values in tables.items()]
    out = folder / "run"
    used = lynxfit("fit", *paths, "--steps", "fit", "--out", out, memory=True)
    right = all(
        fits_in(out / name if files > 1 else out)["limit"]["least_squares"]["nll"] <= series.true_nll(values)
        for name, values in tables.items()
    )
    return Job(used, out, right)


def _sample(options: Options, ess: int) -> Job:
    study = Posteriordb().study_in(options.new_folder(), ess=ess, max_steps=100_000)
    folder, used = run_study(options, study, "sample", memory=True)
    return Job(used, folder, fits_in(folder)[Posteriordb.fit]["posterior"]["converged"])


def _joint(options: Options, flasks: int) -> Job:
    study = tomllib.loads((ROOT / "pipelines" / "flasks.toml").read_text("utf-8"))
    study["data"]["file"] = str(write_flasks(options.new_folder() / "flasks.csv", flasks))
    del study["fits"]["shared"]
    folder, used = run_study(options, study, "sample", memory=True)
    return Job(used, folder, fits_in(folder)["by_treatment"]["posterior"]["converged"])


def run(options: Options) -> list[Target]:
    few_rows, few_draws, few_files = (50, 1000, 1) if options.quick else (1000, 20_000, 3)
    cases: dict[str, tuple[int, Callable[[int], Job]]] = {
        "rows": (few_rows, lambda count: _fit_files(options, count, 1)),
        "effective draws": (few_draws, lambda count: _sample(options, count)),
        "files": (few_files, lambda count: _fit_files(options, 71, count)),
        "rows with process noise": (
            12 if options.quick else 70,
            lambda count: _process_noise(options, count),
        ),
        "experiments": (4 if options.quick else 10, lambda count: _joint(options, count)),
    }
    rows, targets = [], []
    for what, (count, job) in cases.items():
        small, large = job(count), job(FACTOR * count)
        for size, one in ((count, small), (FACTOR * count, large)):
            figures = (one.used.seconds, one.used.pss, one.used.rss, one.results)
            rows.append([f"{size:,} {what}", *map(number, figures)])
        right, growth = small.right and large.right, large.results / small.results
        targets += [
            at_most(
                f"Time with ten times the {what}", large.used.seconds / small.used.seconds, 12, "×", right
            ),
            at_most(
                f"Memory with ten times the {what}, against the results",
                large.used.pss / small.used.pss,
                growth,
                "×",
                right,
            ),
        ]
    table(["Size", "Seconds", "Peak PSS, MB", "Peak summed RSS, MB", "Results, MB"], rows)
    return targets
