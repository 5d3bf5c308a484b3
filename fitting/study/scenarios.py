"""A study's scenarios: which of them each fit takes, and the step that runs them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fitting.errors import InputError
from fitting.inference.draws import Draws
from fitting.inference.scenarios import Answer, Question, project, projector_of
from fitting.problem import HasHiddenPath, Problem, Projects, Scenario
from fitting.problem.projection.scenario import UnknownNameError, describe
from fitting.problem.projection.spec import ScenarioSpec
from fitting.problem.spec import FitSpec
from fitting.results.scenarios import BASELINE, ScenarioInfo
from fitting.results.uncertainty import Risk
from fitting.study.job import Job
from fitting.study.store import key_of

STEP = "scenarios"


def questions(
    problems: Mapping[str, Problem],
    fits: Mapping[str, FitSpec],
    scenarios: Mapping[str, ScenarioSpec],
    place: str,
    is_named: bool = False,
) -> dict[str, Question]:
    """What is asked of each fit, if anything. All that can be wrong before a fit is found here.

    A scenario that names what a fit's model lacks is left out of that fit, as long as it suits another.
    `is_named` says that the step itself was asked for.
    """
    for name, spec in scenarios.items():
        for fit in spec.fits or problems:
            if not isinstance(problems[fit].conditional, Projects):
                raise InputError(f"{place}: scenarios.{name}: fit '{fit}' has no populations to follow on.")
    problems = {fit: one for fit, one in problems.items() if isinstance(one.conditional, Projects)}
    horizons = {fit: fits[fit].horizon or one.data.duration for fit, one in problems.items()}
    taken: dict[str, dict[str, tuple[Scenario, ScenarioInfo]]] = {fit: {} for fit in problems}
    left_out: dict[str, dict[str, str]] = {fit: {} for fit in problems}
    for name, spec in scenarios.items():
        key = f"{place}: scenarios.{name}"
        errors = []
        for fit in spec.fits or problems:
            try:
                scenario = projector_of(problems[fit], "A scenario").read(spec, horizons[fit], key)
            except UnknownNameError as error:
                errors.append(error)
                left_out[fit][name] = str(error).removeprefix(f"{key}: ").split(". ")[0].rstrip(".")
                continue
            info = ScenarioInfo(
                table=spec.table(),
                description=describe(spec),
                uses=list(scenario.uses),
                missed=list(scenario.missed),
            )
            taken[fit][name] = (scenario, info)
        if errors and (spec.fits or len(errors) == len(problems)):
            raise errors[0]

    found = {}
    for fit, problem in problems.items():
        own = fits[fit]
        is_asked = bool(taken[fit] or own.threshold or own.horizon)
        if is_asked or is_named or left_out[fit] or isinstance(problem.conditional, HasHiddenPath):
            found[fit] = Question(taken[fit], left_out[fit], own.threshold, horizons[fit], is_asked)
    return found


def step(job: Job) -> None:
    """What the user has asked for is given whichever steps run.

    Process noise brings the baseline's risks by itself, as a part of the step `dynamics`.
    """
    question = job.question
    if question is None:
        return
    assert job.best
    problem = job.problem

    def compute() -> Answer:
        assert job.best
        named = problem.space.named(job.sample.draws) if job.sample else {}
        ess = job.sample.summary.min_ess if job.sample else 0.0
        draws = Draws.of(problem.space, np.array(job.best.u), named, ess)
        return project(problem, draws, question, job.seed, job.map_tasks)

    tables = {name: info.table for name, (_, info) in question.scenarios.items()}
    settings = (question.thresholds, question.horizon, question.asked, problem.effort.level)
    key = key_of(job.sample_key, tables, question.left_out, settings)
    # `Work` does the work only if the step that it is filed under is wanted, and `fit` always is.
    if question.asked or question.left_out:
        filed_under = "fit"
    elif STEP in job.work.wanted or not isinstance(problem.conditional, HasHiddenPath):
        filed_under = STEP
    else:
        filed_under = "dynamics"
    answer = job.work.record(filed_under, STEP, key, Answer, compute)
    if answer:
        job.found |= fields_of(answer)


def fields_of(answer: Answer) -> dict[str, Any]:
    """Of the fit's record. `risks` is the baseline in short."""
    risks = [
        Risk(
            series=one.series,
            experiment=one.experiment,
            threshold=one.threshold,
            given=one.threshold_given,
            horizon=answer.projection.horizon,
            probability=one.risk,
            lowest=one.lowest,
        )
        for one in answer.scenarios[BASELINE].values()
        if np.isfinite(one.risk) and not one.is_absent
    ]
    return {"scenarios": answer.scenarios, "projection": answer.projection, "risks": risks}
