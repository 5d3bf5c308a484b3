"""Initial values and inputs that may not hold when the user thinks that they do."""

from collections.abc import Iterator

import numpy as np

from fitting.errors import InputError
from fitting.problem.builder import ProblemBuilder
from fitting.problem.experiment import Experiment
from fitting.problem.initial_values import common_initial_values
from fitting.problem.notes import experiment_names, in_experiments
from fitting.problem.set_up.events import OWN_CLOCKS
from fitting.results.diagnostics import Diagnostic


def _one_time_or_each(start: float) -> str:
    return (
        f"If all began at {start:.10g}, give --start {start:.10g}. If each began at its own first row, "
        f"{OWN_CLOCKS}, or give each [experiments] table its start."
    )


def _moved(builder: ProblemBuilder) -> list[Experiment]:
    """The experiments that start early, because they share an initial value with another."""
    if builder.one_population(builder.experiments):
        return []
    pairs = zip(builder.experiments, builder.own_starts, strict=True)
    return [one for one, own in pairs if one.start < own - one.tolerance]


def refuse_unclear_start(builder: ProblemBuilder) -> None:
    """An experiment that would run for longer before its first row than after it is probably a later run."""
    for one in _moved(builder):
        if 0 < np.ptp(one.row_times) <= one.first_row - one.start:
            raise InputError(
                f"{builder.place}: a shared or pooled initial value holds at one time, here {one.start:.7g}, "
                f"but experiment {experiment_names([one.name])} begins long after, at {one.first_row:.7g}. "
                f"{_one_time_or_each(one.start)}"
            )


def moved_starts(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    moved = _moved(builder)
    if moved:
        start = min(one.start for one in moved)
        yield Diagnostic(
            code="start_moved",
            severity="set_up",
            message=f"A shared or pooled initial value holds at one time, {start:.7g}, which is before the "
            f"first row{in_experiments(moved)}.",
            remedy=_one_time_or_each(start),
            numbers={"start": start},
        )


def held_at_different_times(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    groups = common_initial_values(builder.model, builder.experiments, builder.copies)
    for (state, value), indices in groups.items():
        experiments = [builder.experiments[index] for index in indices]
        start = min(one.start for one in experiments)
        later = [one for one in experiments if one.data.start is None and one.start > start + one.tolerance]
        if later and not value.names:
            yield Diagnostic(
                code="starts_differ",
                severity="set_up",
                message=f"{state} is {value.number:.7g} at each experiment's own start, which is later than "
                f"{start:.7g}{in_experiments(later)}.",
                remedy=_one_time_or_each(start),
                numbers={"start": start},
                names=[state],
            )
            return


def long_before_the_counts(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    """Empty rows may be there only for an input, or to fill a calendar."""
    first_count = min(one.data.times[0] for one in builder.experiments)
    last_count = max(one.data.times[-1] for one in builder.experiments)
    start = min((one.first_row for one in builder.experiments if one.data.start is None), default=np.inf)
    if first_count - start > last_count - first_count:
        yield Diagnostic(
            code="early_start",
            severity="set_up",
            message=f"The initial values hold at the first row, {start:.7g}, long before the first count, at "
            f"{first_count:.7g}.",
            remedy="Give --start, to confirm that time or to choose a later one.",
            numbers={"start": start, "first_count": first_count},
        )


def short_inputs(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    for name, declared in builder.model.inputs.items():
        short = []
        for experiment in builder.experiments:
            given = experiment.input(name)
            if not given or len(given[0]) < 2:
                continue
            times = given[0]
            starts_late = times[0] - experiment.start > experiment.tolerance
            ends_early = experiment.times[-1] - times[-1] > experiment.tolerance
            # An input that moves in steps is meant to hold its last value.
            if starts_late or (ends_early and declared.between != "step"):
                short.append((experiment, times))
        if not short:
            continue
        experiment, times = short[0]
        place = experiment_names([experiment.name]) if experiment.name else "the data"
        if len(short) > 1:
            place += f" and {len(short) - 1} more"
        yield Diagnostic(
            code="input_too_short",
            severity="set_up",
            message=f"In {place}, the input {name} is known from {times[0]:.7g} to {times[-1]:.7g}, but "
            f"needed from {experiment.start:.7g} to {experiment.times[-1]:.7g}. Beyond its values it was "
            "held at the nearest one.",
            remedy="Add values to avoid that.",
            numbers={"known_from": times[0], "known_until": times[-1]},
            names=[name],
        )
