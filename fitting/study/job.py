"""One fit on its way through the steps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from fitting.inference.checks.compare import Evidence
from fitting.inference.least_squares import BestFit
from fitting.inference.sampling.posterior import Sample
from fitting.inference.scenarios import Question
from fitting.inference.tasks import Map
from fitting.problem import Problem
from fitting.problem.builder import ProblemBuilder
from fitting.problem.describe import describe
from fitting.results.run import Fit
from fitting.study.work import T, Work
from fitting.topics import find, topics


@dataclass(frozen=True, eq=False)
class Outcome:
    builder: ProblemBuilder
    problem: Problem  # around the best fit, if there is one
    record: Fit
    best: BestFit | None
    sample: Sample | None
    evidence: Evidence | None
    key: str


@dataclass(eq=False)
class Job:
    """What a step reads, and adds to."""

    builder: ProblemBuilder
    problem: Problem
    seed: int
    work: Work
    map_tasks: Map
    leave_future_out: bool  # it is ranked by that, since it or another fit is serially dependent
    question: Question | None = None  # what the step `scenarios` is to answer
    found: dict[str, Any] = field(default_factory=dict)  # fields of the fit's record
    notes: list[str] = field(default_factory=list)
    best: BestFit | None = None
    sample: Sample | None = None
    evidence: Evidence | None = None
    key: str = ""  # of the best fit and all that went into it
    sample_key: str = ""  # likewise, of the posterior if there is one

    def elsewhere(self, function: Callable[..., T], *args: Any) -> Callable[[], T]:
        """A call that will be made by a worker."""
        return lambda: next(iter(self.map_tasks(_call, [partial(function, *args)])))


def _call(function: Callable[[], T]) -> T:
    return function()


def run_fit(
    job: Job, side_by_side: Map = map, meanwhile: Callable[[Outcome], None] = lambda _: None
) -> Outcome:
    """First the steps that others start from.

    `meanwhile` is given their outcome, and runs beside the rest.
    """
    steps = [topic for topic in topics(of_trials=bool(job.builder.spec.response)) if topic.run]
    for topic in sorted((topic for topic in steps if topic.order), key=lambda topic: topic.order):
        if job.best or topic.needs == ():
            find(topic.run)(job)
    if job.best:
        rest = [partial(find(topic.run), job) for topic in steps if not topic.order]
        list(side_by_side(_call, [*rest, partial(meanwhile, _outcome(job))]))
    return _outcome(job)


def _outcome(job: Job) -> Outcome:
    record = describe(job.builder, job.problem)
    found = dict(job.found)
    if job.best:
        diagnostics = record.diagnostics + job.best.warnings
        found |= {
            "least_squares": job.best.summary,
            "diagnostics": diagnostics,
            "warnings": [one.text for one in diagnostics],
            "notes": record.notes + job.best.notes + job.notes,
        }
    record = record.model_copy(update=found | {"errors": dict(sorted(job.work.errors.items()))})
    return Outcome(job.builder, job.problem, record, job.best, job.sample, job.evidence, job.key)
