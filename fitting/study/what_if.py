"""Scenarios added to a finished run. Only their step and the report are done, from the stored draws."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from fitting.errors import InputError, did_you_mean
from fitting.inference.scenarios import Answer, Question, project
from fitting.paper.records import StudyResults
from fitting.results.run import Fit
from fitting.results.scenarios import BASELINE
from fitting.schema import validate
from fitting.study import outputs
from fitting.study.confinement import read_inside
from fitting.study.executor import Executor
from fitting.study.figure_cache import FigureCache
from fitting.study.fit_result import FitResult
from fitting.study.folder import RunFolder, open_folder
from fitting.study.loading import read_study
from fitting.study.runner import command
from fitting.study.scenarios import STEP, fields_of, questions
from fitting.study.spec import StudySpec
from fitting.study.work import Progress
from fitting.topics import all_steps

_STUDY = "study.toml"


@dataclass(frozen=True)
class Amendment:
    """What is to change in a study."""

    scenarios: Mapping[str, Mapping[str, Any] | None]  # each one's table, or None to remove it
    horizon: float | None = None  # for every fit
    threshold: Mapping[str, float] | None = None  # for every fit that has the series

    def applied(self, content: dict[str, Any], results: StudyResults, place: str) -> dict[str, Any]:
        """The study's tables with these changes."""
        if not isinstance(self.scenarios, Mapping) or not isinstance(self.threshold or {}, Mapping):
            raise InputError(f"{place}: give scenarios and thresholds as dicts, by their names.")
        scenarios = dict(content.get("scenarios", {}))
        for name, table in self.scenarios.items():
            if table is not None:
                scenarios[name] = table
            elif scenarios.pop(name, None) is None:
                raise InputError(
                    f"{place}: there is no scenario '{name}' to remove. {did_you_mean(name, scenarios)}"
                )
        series = {name: fit.model.observe for name, fit in results.fits.items()}
        every = dict.fromkeys(one for own in series.values() for one in own)
        for name in self.threshold or {}:
            if name not in every:
                raise InputError(
                    f"{place}: threshold: there is no series '{name}'. {did_you_mean(name, every)}"
                )
        fits = {}
        for name, fit in content["fits"].items():
            fits[name] = dict(fit)
            own = {key: x for key, x in (self.threshold or {}).items() if key in series.get(name, ())}
            if own:
                fits[name]["threshold"] = fit.get("threshold", {}) | own
            if self.horizon is not None:
                fits[name]["horizon"] = self.horizon
        others = {key: table for key, table in content.items() if key != "scenarios"}
        return others | {"fits": fits} | ({"scenarios": scenarios} if scenarios else {})


def answered(
    results: StudyResults,
    fits: Mapping[str, FitResult],
    spec: StudySpec,
    place: str,
    executor: Executor,
    progress: Progress,
) -> StudyResults:
    """The results with the step `scenarios` done afresh, as the study `spec` has it."""
    fitted = {name: fit.problem_and_draws() for name, fit in fits.items() if results.fits[name].least_squares}
    if not fitted:
        raise InputError(f"{place}: no fit has succeeded, so there is nothing to go on from. Run it again.")
    problems = {name: problem for name, (problem, _) in fitted.items()}
    asked = questions(problems, spec.fits, spec.scenarios, place, STEP in spec.steps)
    had_baseline = {name for name, fit in results.fits.items() if fit.risks or fit.projection}

    def one_fit(name: str) -> Fit:
        record = results.fits[name]
        fields: dict[str, Any] = {"scenarios": {}, "projection": None, "risks": []}
        question = asked.get(name)
        if question and _is_answered(question, record):
            return record
        if question and (question.asked or question.left_out or name in had_baseline):
            progress(f"{name}: {STEP}", 0.0, "")
            earlier = None
            if record.projection:
                earlier = Answer(projection=record.projection, scenarios=record.scenarios)
            fields = fields_of(project(*fitted[name], question, results.seed, executor.map, earlier))
            progress(f"{name}: {STEP}", None, "done")
        errors = {step: text for step, text in record.errors.items() if step not in (STEP, "risks")}
        return record.model_copy(update=fields | {"errors": errors})

    records = dict(zip(results.fits, executor.coordinate(one_fit, results.fits), strict=True))
    done = set(results.steps) - {STEP}
    if spec.scenarios or STEP in spec.steps:
        done.add(STEP)
    steps = [step for step in all_steps() if step in done]
    changed = results.model_copy(
        update={"fits": records, "steps": steps, "command": command(results.seed, steps)}
    )
    # Through JSON, as a step's result goes, so that it cannot differ from one that is read back.
    return StudyResults.model_validate_json(changed.model_dump_json())


def _is_answered(question: Question, record: Fit) -> bool:
    """Does the fit's record have just these scenarios, thresholds and horizon already?"""
    stored = record.projection
    if stored is None:
        return False
    given = {one.series: one.threshold for one in record.scenarios[BASELINE].values() if one.threshold_given}
    tables = [(name, info.table) for name, (_, info) in question.scenarios.items()]
    return (
        (stored.horizon, stored.asked, stored.left_out)
        == (question.horizon, question.asked, question.left_out)
        and given == question.thresholds
        and tables == [(name, info.table) for name, info in stored.scenarios.items()]
    )


def amend_folder(
    path: Path,
    results: StudyResults,
    fits: Mapping[str, FitResult],
    amendment: Amendment,
    executor: Executor,
    progress: Progress,
) -> StudyResults:
    """Nothing in the folder changes until every scenario has run."""
    place = str(path)
    with open_folder(path) as folder:
        if outputs.read_results(path).model_dump_json() != results.model_dump_json():
            raise InputError(f"{place}: the folder has changed since this run was read. Load it again.")
        _check_writable(folder, "report" in results.steps)
        content = amendment.applied(read_study(path / _STUDY).content, results, place)
        spec = validate(StudySpec, content, place)
        if spec.scenarios:
            content["scenarios"] = {name: one.table() for name, one in spec.scenarios.items()}
        for name, fit in content["fits"].items():  # as plain numbers, whatever the caller gave
            fit |= spec.fits[name].model_dump(include={"threshold", "horizon"} & set(fit))
        results = answered(results, fits, spec, place, executor, progress)
        files = outputs.posterior_files(name for name in results.fits)
        posteriors = {file: read_inside(path, file) for file in files.values()}
        folder.publish({_STUDY: tomli_w.dumps(content).encode()})
        outputs.write_results(folder, results, {file: x for file, x in posteriors.items() if x is not None})
        if "report" in results.steps:
            progress("report", 0.0, "")
            outputs.write_report(folder, FigureCache(executor), reuse=True, last_work=True)
            progress("report", None, "done")
    return results


def _check_writable(folder: RunFolder, with_report: bool) -> None:
    if not folder.owns(_STUDY):
        again = shlex.join(["lynxfit", "run", str(folder.path / _STUDY), "--out", str(folder.path)])
        raise InputError(
            f"{folder.path / _STUDY}: lynxfit did not write this file, or it was changed since, so it is "
            f"left as it is. Write the scenario in it and run `{again}`; or, in Python, give store=False."
        )
    folder.check_free([outputs.RESULTS])
    if with_report:
        outputs.check_room_for_report(folder)
