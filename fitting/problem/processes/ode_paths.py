"""Solutions of an ODE through several segments, and their least values in continuous time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.problem.processes.segments import (
    Paths,
    Segment,
    States,
    grid_in,
    joined,
    share_out,
    subdivided,
)
from fitting.solve.lanes import WIDTH
from fitting.solve.projection.minima import smooth_minima

_BATCH_SIZE = 500_000  # paths x times that are solved at once, which bounds the memory
# A few paths are solved on a fine grid, to find how coarse a grid gives the same least values. The fine one
# has at least so many points in a period of the data, and so many between two of the times that are asked
# for. That is a prime, so that no coarser grid can fall in step with it.
_FINE_POINTS_IN_A_PERIOD, _FINE_POINTS_IN_A_GAP, _MOST_FINE_POINTS = 100, 17, 200_000
_MINIMUM_TOLERANCE = 1e-3  # relative; well below the spread of any posterior
_NEGLIGIBLE = 1e-9  # of a path's greatest value: errors below it do not count


def few_paths(count: int) -> Any:
    """The rows of one group of lanes, from all through the paths, for trying out a grid."""
    return np.linspace(0, count - 1, min(count, WIDTH)).astype(int)


@dataclass(frozen=True, eq=False)
class Solutions:
    """From the `first` states [path], at the start of the first segment."""

    segments: Sequence[Segment]
    first: States
    options: Callable[[float], dict[str, Any]]  # the solver's, for a solve of this length

    @property
    def count(self) -> int:
        return len(next(iter(self.first.values())))

    def of_paths(self, rows: Any) -> "Solutions":
        segments = [one.of_paths(rows) for one in self.segments]
        return replace(self, segments=segments, first={name: x[rows] for name, x in self.first.items()})

    def states(self, times: Floats) -> States:
        """[path, time], at sorted times [course, time]."""
        found = {name: np.empty((self.count, times.shape[1])) for name in self.first}
        now = self.first
        done = np.zeros(times.shape, bool)
        for segment in self.segments:
            inside = ~done & (times <= segment.end)
            columns = np.flatnonzero(inside.any(axis=0))
            own = slice(columns[0], columns[-1] + 1) if len(columns) else slice(0)
            stops = np.clip(times[:, own], segment.start, segment.end)
            stops = np.pad(stops, ((0, 0), (0, 1)), constant_values=segment.end)
            solved = _solved(segment, now, stops, self.options(segment.end - segment.start))
            for name, x in solved.items():
                np.copyto(found[name][:, own], x[:, :-1], where=inside[:, own])
            now = {name: x[:, -1] for name, x in solved.items()}
            done |= inside
            if done.all():
                break
        return found

    def paths(self, times: Floats, parts: int = 0) -> Paths:
        """At sorted times [time]. With each gap cut into `parts`, they have their least values too."""
        segments = [one for one in self.segments if one.end >= times[0]]
        grids, smooth = [], []
        for segment in segments:
            own = grid_in(segment, subdivided(times, max(parts, 1)), times[0])
            grid, inner = segment.with_breaks(own) if parts else (own[None], own[None])
            grids.append(grid)
            smooth.append(inner)
        courses = max(map(len, grids))
        every = np.hstack([np.broadcast_to(grid, (courses, grid.shape[1])) for grid in grids])
        states, earlier = self.states(every), self._at_window_openings(every)
        found = []
        ends = np.cumsum([0, *(grid.shape[1] for grid in grids)])
        for index, segment in enumerate(segments):
            columns = (slice(None), slice(ends[index], ends[index + 1]))
            # A window may open before the segment does.
            whole = segment.between(self.segments[0].start, segment.end)
            own_earlier = [of_columns(one, columns) for one in earlier]
            series = whole.series(every[columns], of_columns(states, columns), own_earlier)
            lowest = {}
            if parts:
                for name, x in series.items():
                    lowest[name] = smooth_minima(grids[index], smooth[index], np.array(x, order="C"))
            found.append(Paths(series, lowest))
        return joined(found, grids, share_out(segments, times))

    def _at_window_openings(self, times: Floats) -> list[States]:
        """For each series with a change(), the states [path, time] where the windows of these times open."""
        first = self.segments[0]
        found = []
        for name, body in first.model.observe.items():
            if body.changes:
                opens = np.array([first.course.window_opens(name, own) for own in times])
                # Windows of different lengths may open out of order, and the solver needs sorted times.
                order = np.argsort(opens, kind="stable")
                states = self.states(np.take_along_axis(opens, order, 1))
                found.append({key: np.take_along_axis(x, np.argsort(order), 1) for key, x in states.items()})
        return found

    def in_batches(self, times: Floats, lowest: bool, period: float) -> Iterator[Paths]:
        parts = self.of_paths(few_paths(self.count)).parts_needed(times, period) if lowest else 0
        size = max(_BATCH_SIZE // (len(times) * max(parts, 1)), WIDTH)
        for first in range(0, self.count, size):
            yield self.of_paths(slice(first, first + size)).paths(times, parts)

    def parts_needed(self, times: Floats, period: float) -> int:
        """Into how many parts each gap must be cut, for the least values to be those on a fine grid."""
        gaps = len(times) - 1
        cycles = math.ceil(_FINE_POINTS_IN_A_PERIOD * np.ptp(times) / period / gaps / _FINE_POINTS_IN_A_GAP)
        finest = min(_FINE_POINTS_IN_A_GAP * cycles, _MOST_FINE_POINTS // gaps)
        fine = self.paths(times, finest)
        parts = 1
        while parts < finest and not _same_minima(self.paths(times, parts), fine):
            parts *= 2
        return min(parts, finest)


def of_columns(states: States, columns: Any) -> States:
    return {name: x[columns] for name, x in states.items()}


def _solved(segment: Segment, first: States, times: Floats, options: dict[str, Any]) -> States:
    paths = len(next(iter(first.values())))
    values = segment.arranged(len(times), first)
    states = segment.plan(times).solve(values, paths // len(times), **options).states
    return {name: x.reshape(paths, -1) for name, x in states.items()}


@np.errstate(all="ignore")
def _same_minima(coarse: Paths, fine: Paths) -> bool:
    for name, lowest in fine.lowest.items():
        height = np.abs(fine.series[name]).max(axis=1, keepdims=True)
        allowed = _MINIMUM_TOLERANCE * np.abs(lowest) + _NEGLIGIBLE * height
        if (np.abs(coarse.lowest[name] - lowest) > allowed).any():
            return False
    return True
