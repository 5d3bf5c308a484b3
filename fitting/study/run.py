"""A finished run, as the Python interface returns it."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fitting.arrays import Floats
from fitting.errors import FitWarning
from fitting.paper.records import StudyResults
from fitting.paths import user_path
from fitting.problem import Problem
from fitting.report.diagnostics.rules import diagnose, in_plain_text
from fitting.report.findings import findings
from fitting.schema import validate
from fitting.study.confinement import unshared
from fitting.study.executor import open_executor
from fitting.study.exploration import load_explored
from fitting.study.fit_result import FitResult
from fitting.study.implicit_study import with_run_options
from fitting.study.job import Outcome
from fitting.study.loading import StudyDefinition, read_study
from fitting.study.notebook import notebook_progress
from fitting.study.outputs import posterior_files, read_results
from fitting.study.posteriors import read_draws, to_netcdf
from fitting.study.reopening import refitted
from fitting.study.runner import run_study
from fitting.study.spec import StudySpec
from fitting.study.what_if import Amendment, amend_folder, answered

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run:
    """What a study found. In a notebook it shows the report's first page."""

    def __init__(
        self,
        results: StudyResults,
        fits: dict[str, FitResult],
        folder: Path | None,
        study: dict[str, Any] | None = None,
    ) -> None:
        """With no folder, it keeps the `study`'s tables itself."""
        self._study = study
        self.results = results
        self.fits = fits
        self.folder = folder
        self.diagnostics = [in_plain_text(results, record) for record in diagnose(results)]
        found = findings(results)
        self.findings = [one.text for one in found if not one.warning]
        self.warnings = [one.text for one in found if one.warning]

    def plot(self, kind: str = "fit", fit: str | None = None) -> "Figure":
        """Any figure of the report, such as "fit", "corner", "residuals", "profiles" or "forecast".

        It is of the main fit, unless `fit` names another. An unknown `kind` gives a list of those there are.
        """
        from fitting.report.excerpts import figure

        draws = {name: one._draws() for name, one in self.fits.items() if self.results.fits[name].posterior}
        return figure(self.results, draws, kind, fit)

    def add_scenarios(
        self,
        scenarios: Mapping[str, Mapping[str, Any] | None] | None = None,
        *,
        horizon: float | None = None,
        threshold: Mapping[str, float] | None = None,
        store: bool = True,
        workers: int | None = None,
    ) -> "Run":
        """This run with more scenarios, from the draws that it has. Its folder, if any, gets them too.

        Args:
            scenarios: Each one's table, as in a study file. It replaces any of that name; None removes it.
            horizon: For every fit.
            threshold: By series, for every fit.
            store: If False, the folder is left as it is, and the new run has none.
        """
        amendment = Amendment(scenarios or {}, horizon, threshold)
        folder = self.folder if store else None
        study = self._study
        if self.folder and not store:
            study = read_study(self.folder / "study.toml").content
        with open_executor(None, workers) as executor, notebook_progress() as progress:
            if folder:
                results = amend_folder(folder, self.results, self.fits, amendment, executor, progress)
            else:
                assert study
                place = "add_scenarios"
                study = amendment.applied(study, self.results, place)
                spec = validate(StudySpec, study, place)
                results = answered(self.results, self.fits, spec, place, executor, progress)
        fits = {name: fit.with_record(results.fits[name]) for name, fit in self.fits.items()}
        run = Run(results, fits, folder, study)
        for text in run.warnings:
            if text not in self.warnings:
                warnings.warn(text, FitWarning, stacklevel=2)
        return run

    def __repr__(self) -> str:
        return "\n".join(
            [
                self.results.title,
                *(f"- {x}" for x in self.findings),
                *(f"Warning: {x}" for x in self.warnings),
            ]
        )

    def _repr_html_(self) -> str:
        from fitting.report.excerpts import first_page

        return first_page(self.results)


def start(
    definition: StudyDefinition,
    out: str | Path | None,
    seed: int | None,
    steps: str | Sequence[str] | None,
    scheduler: str | None,
    workers: int | None,
) -> Run:
    definition = with_run_options(definition, seed, steps)
    folder = None if out is None else user_path(out)
    with open_executor(scheduler, workers) as executor, notebook_progress() as progress:
        study = load_explored(definition, folder, executor, progress)
        finished = run_study(study, folder, executor, progress)
    results = finished.results
    fits = {name: _fresh(results, name, one) for name, one in finished.outcomes.items()}
    run = Run(results, fits, folder, None if folder else study.spec.model_dump(exclude_unset=True))
    for text in run.warnings:
        warnings.warn(text, FitWarning, stacklevel=3)
    return run


def _fresh(results: StudyResults, name: str, outcome: Outcome) -> FitResult:
    problem = outcome.problem
    draws = outcome.sample.draws if outcome.sample else np.empty(0)
    fitted = partial(_pair, problem, np.array(outcome.best.u if outcome.best else []))
    return FitResult(
        results.fits[name],
        results.seed,
        fitted,
        partial(problem.space.named, draws),
        partial(to_netcdf, problem, draws, results.seed),
    )


def _pair(problem: Problem, u: Floats) -> tuple[Problem, Floats]:
    return problem, u


def reopen(folder: Path) -> Run:
    """Nothing but results.json is read until it is needed."""
    results = read_results(folder)
    folder = folder.absolute()
    fits = {}
    for name, file in posterior_files(results.fits).items():
        record = results.fits[name]
        fits[name] = FitResult(
            record,
            results.seed,
            partial(refitted, folder, name, record, results.data),
            partial(_stored_draws, folder, file),
            partial(_stored_file, folder, file),
        )
    return Run(results, fits, folder)


def _stored_draws(folder: Path, file: str) -> dict[str, Floats]:
    return read_draws(unshared(folder, file))


def _stored_file(folder: Path, file: str) -> bytes:
    _stored_draws(folder, file)  # which refuses one that refers to other files
    return (folder / file).read_bytes()
