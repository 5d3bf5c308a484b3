"""Counts of a change() whose windows are in doubt."""

from collections.abc import Iterator

import numpy as np

from fitting.arrays import Bools, Floats
from fitting.errors import InputError
from fitting.models.resets import check_no_reset
from fitting.problem.builder import ProblemBuilder
from fitting.problem.experiment import Experiment
from fitting.problem.notes import in_experiments
from fitting.results.diagnostics import Diagnostic
from fitting.solve import usual_gap


def refuse_resets(builder: ProblemBuilder) -> None:
    check_no_reset(builder.model, [one.series.name for one in builder.observed], builder.place)


def _after_blanks(builder: ProblemBuilder) -> Iterator[tuple[str, Experiment, Floats, Bools]]:
    """For each change() whose windows the user has not given: its counts' times, and which follow a blank."""
    for experiment in builder.experiments:
        for name, rows in experiment.rows(builder.model).items():
            if name not in builder.spec.change_over:
                series = experiment.series(name)
                counted = np.isin(rows, series.times)
                blank = ~counted & ~np.isin(rows, series.openings)
                # The first row may only mark the start, so it is left to `first_counts_blank`.
                after_a_blank = np.append([False, False], blank[1:-1])[: len(rows)]
                yield name, experiment, rows[counted], after_a_blank[counted]


def _choices(name: str, times: Floats) -> str:
    length = f"{usual_gap(times):.10g}" if len(times) > 1 else "LENGTH"
    return (
        f"Give --change-over {name}={length} if each count covers that long, {name}=count if it covers the "
        f"time since the count before, or {name}=row if the blanks are missing counts."
    )


def refuse_unclear_windows(builder: ProblemBuilder) -> None:
    """Weekly totals in a daily table look the same as daily counts of which most are missing."""
    for name, experiment, times, after_a_blank in _after_blanks(builder):
        if after_a_blank.mean() > 0.5:
            raise InputError(
                f"{builder.place}: most counts of {name}{in_experiments([experiment])} follow blank rows, so "
                f"it is not clear over what time each is a change. {_choices(name, times)}"
            )


def counts_after_blanks(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    doubtful = {name: times for name, _, times, after in _after_blanks(builder) if after.sum() > 1}
    for name, times in doubtful.items():
        yield Diagnostic(
            code="change_after_blanks",
            severity="set_up",
            message=f"Several counts of {name} follow blank rows. Each was taken as the change since the row "
            "before, and not since the count before.",
            remedy=_choices(name, times),
            names=[name],
        )


def first_counts_blank(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    """A first row with no count may be one whose count is missing, or be there to mark the start."""
    latest_starts = {}
    for one, own_start in zip(builder.experiments, builder.own_starts, strict=True):
        course = one.course(builder.model)
        opens = [course.window_opens(name, one.series(name).times[:1])[0] for name in course.rows]
        latest = min([one.first_row, *opens])
        if opens and one.data.start is None and own_start < latest - one.tolerance:
            latest_starts[one] = latest
    if latest_starts:
        one, latest = next(iter(latest_starts.items()))
        yield Diagnostic(
            code="first_change_blank",
            severity="set_up",
            message=f"The first row{in_experiments(latest_starts)} has no count of a change(). It was taken "
            f"as a missing count, so the initial values hold where its window opens, at {one.start:.7g}.",
            remedy=f"If that row only marks the start, give --start {latest:.10g}.",
            numbers={"start": one.start},
        )
