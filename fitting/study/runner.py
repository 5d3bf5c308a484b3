"""Run a study: its fits side by side, then what spans them, then the outputs."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from fitting.inference.checks.compare import compare
from fitting.paper.records import StudyResults
from fitting.paper.steps import Fitted, check_paper
from fitting.problem import HasLeaveOneOut
from fitting.problem.observed import joined
from fitting.problem.periodogram import main_period
from fitting.problem.set_up.options import without_effect
from fitting.problem.spec import FitSpec
from fitting.results.run import Data, ExperimentData, Fit, Overlay, SeriesData
from fitting.study import outputs, scenarios
from fitting.study.executor import Executor
from fitting.study.figure_cache import FigureCache
from fitting.study.folder import RunFolder, open_folder
from fitting.study.job import Job, Outcome, run_fit
from fitting.study.loading import Study
from fitting.study.posteriors import to_netcdf
from fitting.study.store import Store, key_of
from fitting.study.title import default_title
from fitting.study.versions import NUMERICAL, versions
from fitting.study.work import Progress, Work
from fitting.tables import Series, account_csv
from fitting.topics import TOPICS, all_steps, with_needs

_STEP_OF_OPTION = {"ess": "sample", "max_steps": "sample", "refits": "bootstrap"}
_LIBRARIES = ("lynxfit", *NUMERICAL, "matplotlib", "typst")


@dataclass(frozen=True, eq=False)
class Finished:
    study: Study
    results: StudyResults
    outcomes: dict[str, Outcome]


def run_study(
    study: Study, out: Path | None, executor: Executor, progress: Progress, alone: bool = True
) -> Finished:
    """With no `out`, nothing is stored or reported. If not `alone`, other studies share the executor."""
    spec = study.spec
    problems = {name: builder.problem for name, builder in study.fits.items()}
    place = str(study.path or "options")
    questions = scenarios.questions(problems, spec.fits, spec.scenarios, place, scenarios.STEP in spec.steps)
    named = [*spec.steps, scenarios.STEP] if spec.scenarios else spec.steps
    steps = [step for step in with_needs(named) if out or step != "report"]
    with open_folder(out) if out else nullcontext() as folder:
        if folder:
            _prepare(folder, study, steps)
        store = Store(folder)
        given = set[str]()
        figure_cache = FigureCache(executor)
        fresh = not (folder and folder.read_private("report"))
        leave_future_out = any(
            not isinstance(study.fits[name].problem.conditional, HasLeaveOneOut)
            and "compare" in (fit.steps or ["compare"])
            for name, fit in study.spec.fits.items()
        )

        def one_fit(name: str) -> Outcome:
            allowed = _allowed_steps(study.spec.fits[name].steps)
            only_fit = len(study.fits) == 1
            wanted = [step for step in steps if step in allowed and not (step == "compare" and only_fit)]
            work = Work(name, wanted, store, progress, allowed, given=given)
            builder = study.fits[name]
            job = Job(builder, builder.problem, study.spec.seed, work, executor.map, leave_future_out)
            job.question = questions.get(name)
            if not only_fit:  # the other fits keep the workers busy
                return run_fit(job)
            return run_fit(job, partial(executor.coordinate, threads=len(TOPICS)), partial(draw_ahead, name))

        def draw_ahead(name: str, outcome: Outcome) -> None:
            if folder and "report" in steps and fresh and executor.isolated:
                early = _gather(study, {name: outcome}, steps, given, Work("study", [], store, progress, []))
                figure_cache.draw(
                    early, {name: outcome.problem.space.named(outcome.sample.draws)} if outcome.sample else {}
                )

        outcomes = dict(zip(study.fits, executor.coordinate(one_fit, study.fits), strict=True))
        results = _gather(
            study, outcomes, steps, given, Work("study", steps, store, progress, list(all_steps()))
        )
        if folder:
            files = outputs.posterior_files(outcomes)
            posteriors = {
                files[n]: to_netcdf(o.problem, o.sample.draws, spec.seed)
                for n, o in outcomes.items()
                if o.sample
            }
            outputs.write_results(folder, results, posteriors)
            if "report" in steps:
                progress("report", 0.0, "")
                built = outputs.write_report(folder, figure_cache, reuse=True, last_work=alone)
                progress("report", None, "done" if built else "reused")
    return Finished(study, results, outcomes)


def _allowed_steps(named: Sequence[str] | None) -> list[str]:
    """The steps that a fit may take, given those that its own table names."""
    if named is None:
        return list(all_steps())
    allowed = ["fit", *named]
    if "forecast" in named:
        allowed.append("sample")
    return allowed


def _prepare(folder: RunFolder, study: Study, steps: list[str]) -> None:
    """Find out now, and not after the work, if someone else's file is in the way."""
    posteriors = outputs.posterior_files(study.fits).values() if "sample" in steps else ()
    folder.check_free([outputs.RESULTS, *posteriors])
    if "report" in steps:
        outputs.check_room_for_report(folder)
    files = study.files()
    if study.path and study.path.resolve() == (folder.path / "study.toml").resolve():
        del files["study.toml"]  # it is the input, perhaps edited by hand
    folder.publish(files | {"account.csv": account_csv(study.account).encode()})


def _gather(
    study: Study, outcomes: dict[str, Outcome], steps: list[str], given: set[str], work: Work
) -> StudyResults:
    spec = study.spec
    fits = {
        name: outcome.record.model_copy(
            update=spec.fits[name].model_dump(include={"title", "about"})
            | {"independent_twin": _independent_twin(study, name)}
            | _with_idle_effort(study, name, outcome.record, steps)
        )
        for name, outcome in outcomes.items()
    }
    evidence = {name: outcome.evidence for name, outcome in outcomes.items() if outcome.evidence}
    comparison = compare(evidence) if len(evidence) > 1 else []
    done = ({*steps, *given} - {"compare"}) | ({"compare"} if comparison else set())
    ran = [step for step in all_steps() if step in done]
    pointless = [scenarios.STEP, "compare"] if len(fits) == 1 else [scenarios.STEP]  # as further steps
    fitted = {n: Fitted(o.builder, o.problem, o.best, o.key) for n, o in outcomes.items() if o.best}
    paper = check_paper(
        spec,
        fitted,
        study.models,
        lambda name, inputs, *rest: work.record("fit", name, key_of(inputs), *rest),
    )
    of_trials = spec.data.trials is not None
    title = (
        f"Feeding trials of {study.data_name}" if of_trials else default_title(fits.values(), study.data_name)
    )
    if study.exploration:
        title = f"Which functional response fits {study.data_name}?"
    return StudyResults(
        title=spec.title or title,
        seed=spec.seed,
        command=command(spec.seed, ran),
        versions=versions(_LIBRARIES),
        steps=ran,
        other_steps=[step for step in all_steps(of_trials) if step not in (*done, *pointless)],
        data=_describe_data(study),
        fits=fits,
        overlays=[Overlay(title=one.title, fits=one.fits) for one in spec.overlays],
        comparison=comparison,
        explore=study.exploration,
        errors=work.errors,
        **paper,
    )


def command(seed: int, steps: Sequence[str]) -> str:
    """What repeats a run from inside its folder."""
    return f"lynxfit run study.toml --out . --seed {seed} --steps {','.join(steps)}"


def _with_idle_effort(study: Study, name: str, record: Fit, steps: list[str]) -> dict[str, Any]:
    """The fit's warnings, with one for each option of a step that did not run.

    A study file gets none, since it holds the options of all its steps, however few are run at a time.
    """
    spec = study.spec.fits[name]
    defaults = FitSpec.model_validate({"process_noise": spec.process_noise})
    idle = [
        without_effect(option, f" without the {step} step", "Add that step.").model_copy(
            update={"severity": "detail"}
        )
        for option, step in _STEP_OF_OPTION.items()
        if not study.path and step not in steps and getattr(spec, option) != getattr(defaults, option)
    ]
    return {
        "diagnostics": [*record.diagnostics, *idle],
        "warnings": [*record.warnings, *(one.text for one in idle)],
    }


def _independent_twin(study: Study, name: str) -> str | None:
    """The same fit with independent errors."""

    def configuration(other: str) -> object:
        fit = study.spec.fits[other]
        space = study.fits[other].problem.space
        free = [(p.name, p.low, p.high, p.prior) for p in space.free if p.role != "noise"]
        return fit.model, fit.noise, fit.shared_sigma, fit.process_noise, free

    def holds_the_same(other: str) -> bool:
        own, theirs = (study.fits[one].problem.space.quantities.fixed for one in (name, other))
        return {key: x for key, x in own.items() if key in {*theirs, *study.fits[other].quantities}} == theirs

    fits = study.spec.fits
    twins = (
        n for n in fits if not fits[n].ar1 and configuration(n) == configuration(name) and holds_the_same(n)
    )
    return next(twins, None) if fits[name].ar1 else None


def _describe_data(study: Study) -> Data:
    first = study.data[0]
    fullest = max(study.data, key=lambda one: sum(len(s.times) for s in one.series))
    names = dict.fromkeys(series.name for one in study.data for series in one.series)
    every = [
        joined([series for one in study.data for series in one.series if series.name == name])
        for name in names
    ]
    experiments = {
        one.name: ExperimentData(series=_stored(one.series), inputs=_stored(one.inputs), levels=one.levels)
        for one in study.data
    }
    # Experiments from one file repeat its warnings.
    diagnostics = {record.text: record for one in study.data for record in one.diagnostics}
    diagnostics |= {record.text: record for record in study.account.diagnostics}
    return Data(
        file=study.data_name,
        sha256=study.data_sha256,
        time_label=first.time_label or "time",
        time_unit=first.time_unit,
        origin=first.origin,
        series=_stored([one.rows(one.times.argsort(kind="stable")) for one in every]),
        period=math.nan if first.trials else main_period(fullest.series),
        trials=first.trials,
        notes=list(dict.fromkeys(note for one in study.data for note in one.notes)),
        warnings=list(diagnostics),
        diagnostics=list(diagnostics.values()),
        account=study.account.summary,
        inputs={} if study.data[1:] else _stored(first.inputs),
        experiments=experiments if study.data[1:] else {},
    )


def _stored(series: Sequence[Series]) -> dict[str, SeriesData]:
    return {
        one.name: SeriesData(
            label=one.label or one.name,
            unit=one.unit,
            times=one.times.tolist(),
            values=one.values.tolist(),
            censored=one.censored.tolist() if one.censored.any() else [],
            sd=[] if one.sd is None else one.sd.tolist(),
        )
        for one in series
    }
