"""One experiment's way forward, as segments of time in each of which the model and its values stay the same.

A scenario is two segments: the fitted model up to its start, and the changed one from there. Arrays of times
are [course, time], as in `solve/plan.py`, where a course is one row of stops. All the paths share one row,
unless events happen at times that differ between them; then each path has its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fitting.arrays import Bools, Floats
from fitting.models import Model
from fitting.solve import NO_JUMP, Course, Plan

States = dict[str, Floats]  # by name
# The instant after an event is this share of the segment later: far too soon for the states to have moved.
_INSTANT = 1e-10
_ROUNDING = 1e-6  # of a step: a gap that is so little longer than a whole number of steps gets no more


class Paths(NamedTuple):
    """Each series as [path, time]. A path that could not be solved is NaN from where it failed."""

    series: dict[str, Floats]
    lowest: dict[str, Floats]  # if asked for: the least value from the first time to each, in continuous time


def start_name(state: str) -> str:
    """The value from which a segment's model takes a state at its start. No model can use the name."""
    return f"{state} at the start"


def of_paths(values: dict[str, Floats], rows: Any) -> dict[str, Floats]:
    """Some rows of arrays [path]. An array of length 1 serves every path."""
    return {name: x[rows] if len(x) > 1 else x for name, x in values.items()}


@dataclass(frozen=True, eq=False)
class Segment:
    """An event at its start happens in it, and one at its end in the next."""

    model: Model  # its initial values are named by `start_name`
    course: Course  # when it starts, and its inputs
    end: float
    values: dict[str, Floats]  # [path] or [1], by plain names

    @property
    def start(self) -> float:
        return self.course.start

    def between(self, start: float, end: float) -> "Segment":
        return replace(self, course=replace(self.course, start=start), end=end)

    def of_paths(self, rows: Any) -> "Segment":
        return replace(self, values=of_paths(self.values, rows))

    def plan(self, times: Floats) -> Plan:
        return Plan(self.model, [self.course] * len(times), times)

    def arranged(self, courses: int, first: States) -> dict[str, Floats]:
        """Its values and the `first` states, as a plan of so many courses takes them: [batch, course]."""
        given = self.values | {start_name(state): x for state, x in first.items()}
        return {name: x[:, None] if courses == 1 else x[None] for name, x in given.items()}

    def with_breaks(self, times: Floats) -> tuple[Floats, Bools]:
        """Sorted times [time] in the segment, with each break between them and the instant after each break.

        A break is an event, a corner of an input, or the switch of a step(). The second result says where a
        time and both of its neighbours lie on one smooth piece. Both are [course, time].
        """
        plan = self.plan(times[None])
        paths = max(map(len, self.values.values()), default=1)
        stops, codes, places = plan.stops_and_places(self.arranged(1, {}), paths)
        # The plan's stops [course, stop] are the times, at `places`, and whatever else the solver halts for.
        # Their codes say where the states or the inputs jump; a switch has none.
        is_break = np.ones(stops.shape, bool)
        np.put_along_axis(is_break, places, False, 1)
        is_break &= (stops >= times[0]) & (stops < times[-1]) & ((codes != NO_JUMP) | (stops > times[0]))
        # [course, break]. A course with fewer than the others is padded with the last time.
        breaks = np.sort(np.where(is_break, stops, times[-1]))[:, : is_break.sum(axis=1).max()]
        instant = max(_INSTANT * (self.end - self.start), 4 * np.spacing(np.abs(times).max()))
        if (breaks == breaks[0]).all():
            breaks = breaks[:1]
        every = np.hstack([np.tile(times, (len(breaks), 1)), breaks, np.minimum(breaks + instant, times[-1])])
        every = np.unique(every)[None] if len(every) == 1 else np.sort(every)
        apart = np.diff(every) > 2 * instant
        return every, np.pad(apart[:, 1:] & apart[:, :-1], ((0, 0), (1, 1)))[:, : every.shape[1]]

    def series(self, times: Floats, states: States, earlier: Sequence[States] = ()) -> dict[str, Floats]:
        """Of the states [path, time]. `earlier` are the states where each change()'s windows open."""
        observe = self.model.observe
        if all(body.name in states for body in observe.values()):
            return {name: states[body.name] for name, body in observe.items()}

        def by_course(table: States) -> States:
            return {name: x.reshape(-1, *times.shape) for name, x in table.items()}

        values = self.arranged(len(times), {})
        found = self.plan(times).observed(values, by_course(states), list(map(by_course, earlier)))
        return {name: x.reshape(-1, times.shape[1]) for name, x in found.items()}


def share_out(segments: Sequence[Segment], times: Floats) -> list[Floats]:
    """Sorted times [time], by segment. One at a boundary goes to the earlier, before anything changes."""
    return np.split(times, times.searchsorted([one.end for one in segments[:-1]], "right"))


def at_times(found: Floats, every: Floats, times: Floats) -> Floats:
    """The columns of `found` [path, time], which is at `every` [course, time], where `times` first come."""
    if len(every) == 1:
        places = every[0].searchsorted(times)
        if len(places) and (np.diff(places) == 1).all():  # a slice saves a copy
            return found[:, places[0] : places[-1] + 1]
        return found.take(places, axis=1)
    return np.take_along_axis(found, np.array([own.searchsorted(times) for own in every]), 1)


def joined(paths: Sequence[Paths], grids: Sequence[Floats], wanted: Sequence[Floats]) -> Paths:
    """The paths of successive segments, each at its own grid of times, as one at the wanted times."""

    def gathered(pieces: Sequence[Floats]) -> Floats:
        found = [at_times(*one) for one in zip(pieces, grids, wanted, strict=True)]
        return found[0] if len(found) == 1 else np.hstack(found)

    lowest = {}
    for name in paths[0].lowest:
        pieces = [paths[0].lowest[name]]
        for later in paths[1:]:
            pieces.append(np.minimum(later.lowest[name], pieces[-1][:, -1:]))
        lowest[name] = gathered(pieces)
    return Paths({name: gathered([one.series[name] for one in paths]) for name in paths[0].series}, lowest)


def grid_in(segment: Segment, times: Floats, since: float) -> Floats:
    """Those of the times that lie in the segment, with its two ends, but for any before `since`."""
    start = max(segment.start, since)
    return np.unique(np.concatenate([[start, segment.end], times[(times > start) & (times < segment.end)]]))


def subdivided(times: Floats, parts: int) -> Floats:
    """With each gap cut into equal parts. The given times stay exactly as they are."""
    inner = times[:-1, None] + np.diff(times)[:, None] * (np.arange(parts) / parts)
    return np.append(inner.ravel(), times[-1])


def in_steps(times: Floats, longest: float) -> Floats:
    """Distinct sorted times, with each gap cut into the fewest equal steps that are no longer than that."""
    gaps = np.diff(times)
    counts = np.maximum(np.ceil(gaps / longest - _ROUNDING), 1).astype(int)
    steps = [
        start + gap * np.arange(count) / count for start, gap, count in zip(times, gaps, counts, strict=False)
    ]
    return np.concatenate([*steps, times[-1:]])
