"""Feeding trials pooled across individuals: the effective size a second, and ten times the trials."""

import warnings
from pathlib import Path

import fitting
from benchmarks.feeding_trials import PooledTrials, write_pooled
from benchmarks.harness import Options, Stopwatch, isolated
from benchmarks.markdown import Target, at_most, number, paragraph, table
from benchmarks.samplers import race

PUBLISHED = "trials_schroeder.csv"  # of Schröder and others, as it comes with BayesFR
FACTOR = 10
_INDIVIDUALS = 49


def cpu_seconds(small: Path, large: Path) -> list[tuple[float, bool]]:
    """Of reading, fitting and sampling each file with the defaults; and whether the posterior converged."""
    warnings.simplefilter("ignore", fitting.FitWarning)
    pooled = {"per": "ID", "spread": "lognormal"}
    options = {"duration": 1, "predators": 1, "parameters": {"a": pooled, "h": pooled}, "workers": 1}
    fitting.trials(small, "holling2", noise="binomial", steps="fit", **options)  # loads the libraries
    measured = []
    for path in (small, large):
        with Stopwatch() as spent:
            run = fitting.trials(path, "holling2", noise="binomial", steps="sample", **options)
        posterior = run.results.fits["holling2"].posterior
        measured.append((spent.cpu_seconds, bool(posterior and posterior.converged)))
    return measured


def _scaling(options: Options) -> list[Target]:
    folder = options.new_folder()
    individuals = 5 if options.quick else _INDIVIDUALS
    small = write_pooled(folder / "small.csv", individuals)
    larger = {
        "trials of each individual": write_pooled(folder / "repeats.csv", individuals, FACTOR),
        "individuals": write_pooled(folder / "individuals.csv", FACTOR * individuals),
    }
    rows, targets = [], []
    for what, large in larger.items():
        (before, first_converged), (after, converged) = isolated("trials:cpu_seconds", small, large, cores=1)
        rows.append([what, number(before), number(after), f"{number(after / before)}×"])
        right = first_converged and converged
        targets.append(at_most(f"Time with {FACTOR} times the {what}", after / before, 12, "×", right))
    table([f"{FACTOR} times the", "CPU seconds before", "After", "Ratio"], rows)
    return targets


def run(options: Options) -> list[Target]:
    path = options.published / PUBLISHED if options.published else None
    if path and path.is_file():
        paragraph("The trials of Schröder and others.")
    else:
        paragraph(f"Simulated trials. For the published ones, put {PUBLISHED} in the folder of --published.")
        path = write_pooled(options.new_folder() / "trials.csv")
    posterior = PooledTrials(path)
    _ = posterior.laplace  # found once, for all the peers
    return race(options, posterior) + _scaling(options)
