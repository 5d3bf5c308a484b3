"""Events that do not happen where, or when, they were probably meant to."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fitting.errors import InputError, did_you_mean
from fitting.models import Event
from fitting.models.zeros import simplified
from fitting.problem.builder import ProblemBuilder
from fitting.problem.experiment import Experiment
from fitting.problem.notes import experiment_names, in_experiments
from fitting.results.diagnostics import Diagnostic

OWN_CLOCKS = "give --own-clocks ([data] own_clocks = true)"


class _Timing(NamedTuple):
    """An event in one experiment, as far as its times are not fitted."""

    experiment: Experiment
    times: list[float]  # those that it lists, or of a repeating one, its first and its last
    sets_a_known_state: bool  # no fitted initial value can stand for what it did before the start


def refuse_unknown_experiments(builder: ProblemBuilder) -> None:
    known = [one.name for one in builder.given]
    for number, event in enumerate(builder.model.events, 1):
        for name in (*event.only, *event.exempt):
            if name in known:
                continue
            fix = "Fit the experiments together with --joint, or remove only and except from the event."
            if len(known) > 1:
                fix = did_you_mean(name, known)
            raise InputError(f"{builder.place}: event {number}: there is no experiment '{name}'. {fix}")


def _timings(builder: ProblemBuilder, event: Event) -> Iterator[_Timing]:
    fixed = builder.problem.space.quantities.fixed
    for index, experiment in enumerate(builder.experiments):
        if not event.happens_in(experiment.name):
            continue
        forms = builder.copies.forms[index]
        found = [
            simplified(time.substitute(forms), fixed) for time in (event.times if event.every else event.at)
        ]
        times = [time.number for time in found if not time.names]
        if event.every and not event.at:
            times.insert(0, experiment.start + event.every)
        starts = [
            simplified(builder.model.initial[state].substitute(forms), fixed) for state, _ in event.changes
        ]
        if times and (len(times) == 2 or not event.every):
            yield _Timing(experiment, times, any(not start.names for start in starts))


def _starts_differ(builder: ProblemBuilder) -> bool:
    return len({one.start for one in builder.experiments}) > 1


def _times_before(event: Event, timing: _Timing) -> list[float]:
    """Those before the start that matter. A repeating event's first time may only set its phase."""
    experiment = timing.experiment
    times = timing.times
    if event.every:
        is_over = times[1] < experiment.start
        times = times[:1] if timing.sets_a_known_state or is_over else []
    return [time for time in times if time < experiment.start - experiment.tolerance]


def events_before_the_start(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    for number, event in enumerate(builder.model.events, 1):
        missed = {one.experiment: _times_before(event, one) for one in _timings(builder, event)}
        missed = {experiment: times for experiment, times in missed.items() if times}
        if not missed:
            continue
        time = min(min(times) for times in missed.values())
        remedy = ""
        if _starts_differ(builder):
            remedy += f"If its time is since each experiment's own start, {OWN_CLOCKS}. "
        if all(time <= one.start for one in builder.experiments):
            remedy += f"If the system was already running then, give --start {time:.10g}. "
        yield Diagnostic(
            code="event_without_effect",
            severity="set_up",
            message=f"Event {number} is set for {time:.7g}, which is before the start"
            f"{in_experiments(missed)}, so it does not happen then.",
            remedy=f"{remedy}Otherwise give its times on the data's own axis.",
            numbers={"event": number, "time": time},
        )


def events_without_effect(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    """Those that come too late. One may be meant for a forecast, or for the longer experiments alone."""
    for number, event in enumerate(builder.model.events, 1):
        timings = list(_timings(builder, event))
        ends = {one.experiment: one.experiment.times[-1] for one in timings}
        horizon = max((end + np.ptp(one.times) for one, end in ends.items()), default=math.inf)
        listed = [time for one in timings for time in (one.times[:1] if event.every else one.times)]
        late = [one for one in timings if min(one.times) > ends[one.experiment]]
        if max(listed, default=-math.inf) > horizon:
            time = min(time for time in listed if time > horizon)
            cause = "long after the data"
            remedy = "Give its times on the data's own axis."
        elif 0 < len(late) < len(timings) and _starts_differ(builder):
            time = min(late[0].times)
            cause = f"after the end of {experiment_names(one.experiment.name for one in late)}"
            remedy = (
                f"If its time is since each experiment's own start, {OWN_CLOCKS}. If it is right, add "
                f'except = ["{late[0].experiment.name}"] to the event.'
            )
        else:
            continue
        yield Diagnostic(
            code="event_without_effect",
            severity="set_up",
            message=f"Event {number} is set for {time:.7g}, which is {cause}, so it has no effect there.",
            remedy=remedy,
            numbers={"event": number, "time": time},
        )


def repeats_out_of_step(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    """With no `from`, an event repeats from each experiment's start, which a missing row moves."""
    for number, event in enumerate(builder.model.events, 1):
        experiments = [one for one in builder.experiments if event.happens_in(one.name)]
        if not event.every or event.at or not experiments:
            continue
        first = min(experiments, key=lambda one: one.start)
        shifted = [
            one
            for one in experiments
            if one.data.start is None
            and abs(math.remainder(one.start - first.start, event.every)) > one.tolerance
        ]
        if shifted:
            yield Diagnostic(
                code="repeats_out_of_step",
                severity="set_up",
                message=f"Event {number} repeats from each experiment's own start, so it comes at other "
                f"times{in_experiments(shifted)} than in {experiment_names([first.name])}.",
                remedy=f"If it came to all at once, add from = {first.start + event.every:.10g} to it. "
                f"If not, {OWN_CLOCKS}.",
                numbers={"event": number},
            )


def repeats_moved_by_the_window(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    """An event with no `from` repeats from the start, which --since moves unless --start holds it."""
    for number, event in enumerate(builder.model.events, 1):
        if not event.every or event.at:
            continue
        for one in builder.experiments:
            cut_from = one.data.cut_from
            if cut_from is None or one.data.start is not None or not event.happens_in(one.name):
                continue
            if abs(math.remainder(one.start - cut_from, event.every)) > one.tolerance:
                yield Diagnostic(
                    code="repeats_moved_by_window",
                    severity="set_up",
                    message=f"Event {number} repeats from the start, which the time window has moved from "
                    f"{cut_from:.7g} to {one.start:.7g}{in_experiments([one])}. So its times have moved too.",
                    remedy=f"To keep them, give it from = {cut_from + event.every:.10g}.",
                    numbers={"event": number},
                )
                break
