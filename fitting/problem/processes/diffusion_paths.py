"""Random paths of a diffusion through several segments, and their least values in continuous time.

The paths are Strang's splitting (see `solve/splitting.py`) on a grid, with a step of its own up to each
break. Every scenario's grid is cut from the same cells, on which the random numbers are drawn.

    nodes    |---------------|---------------|   the cells' ends: the same in every scenario
    steps    |-------|-------|-------|-------|   each cell, halved as often as this scenario needs
    halves   |---|---|---|---|---|---|---|---|   a noise increment each, before and after a step's flow
    grid     |-------|--||---|-------|-------|   the steps, with an event and the instant after it

The integrator's rows are the increments and stops that lead through the grid.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.differences import FORWARD_STEP
from fitting.errors import InputError
from fitting.problem.processes.ode_paths import Solutions, few_paths
from fitting.problem.processes.segments import (
    Paths,
    Segment,
    States,
    grid_in,
    in_steps,
    joined,
    share_out,
    subdivided,
)
from fitting.solve import SAME_TIME
from fitting.solve.lanes import WIDTH, in_groups
from fitting.solve.projection.brownian import brownian_increments, driven_paths, normals_by_row
from fitting.solve.projection.minima import bridge_minima
from fitting.solve.splitting import MOST_STEPS, StepGrid

_BATCH_SIZE = 150_000  # paths x steps that are taken at once, which bounds the memory
# A bridge takes the drift to be constant over a step, so the steps are halved until two limits are met.
_MOST_HALVINGS = 5  # each doubles the time
_MOST_CHORD_ERROR = 0.01  # of a series' logarithm, in the middle of a step: about 1 % in its minimum
# A step times the rate at which a disturbance dies away. At this, the risk of an Ornstein-Uhlenbeck process
# is within 0.004 of the one that its backward equation gives; at 0.24 it is 0.02 too high.
_MOST_RELAXATION = 0.1
_RELAXATION_TIMES = 4  # at which that rate is measured
_JUDGED_QUANTILE = 0.9  # of the paths and steps, which must meet the limits; the rest may be transients


class RandomPaths:
    """Random paths about some `solutions`, at sorted `times` [time].

    Those times are among the nodes of the cells, which are no longer than `longest`. If `lowest`, the paths
    have their least values too.
    """

    def __init__(self, solutions: Solutions, times: Floats, longest: float, lowest: bool) -> None:
        self._solutions = solutions
        self._times = times
        self._lowest = lowest
        start, end = solutions.segments[0].start, times[-1]
        if (end - start) / longest > MOST_STEPS:
            raise InputError(
                f"With process noise, reaching time {end:.7g} would take more than {MOST_STEPS:,} steps. "
                f"Ask for times up to {start + MOST_STEPS * longest:.4g}."
            )
        self._nodes = in_steps(np.union1d([start], times), longest)

    def in_batches(self, rng: np.random.Generator, rtol: float) -> Iterator[Paths]:
        solutions = self._solutions
        halvings = self._halvings_needed()
        steps = subdivided(self._nodes, 2**halvings)
        model = solutions.segments[0].model
        # Each purpose has a stream of its own, from which every path takes as many numbers in any scenario.
        of_motions, of_minima, between = rng.spawn(3)
        # A step takes two increments, so the motions are halved once more.
        motions = of_motions.spawn(halvings + 2)
        minima = dict(zip(model.observe, of_minima.spawn(len(model.observe)), strict=True))
        halves = np.repeat(np.diff(steps) / 2, 2)
        size = max(_BATCH_SIZE // len(steps) // WIDTH, 1) * WIDTH
        shared = None
        if not any(map(_has_moving_breaks, solutions.segments)):
            shared = self._grids(solutions, steps)
        for first in range(0, solutions.count, size):
            batch = solutions.of_paths(slice(first, first + size))
            grids = shared or self._grids(batch, steps)
            increments = brownian_increments(
                np.diff(self._nodes), batch.count, len(model.noise_sources), motions
            )
            found = self._states(
                batch,
                grids,
                partial(normals_by_row, lengths=halves, increments=increments, between=between),
                rtol,
            )
            exponentials = {}
            if self._lowest:
                shape = (batch.count, len(steps) - 1)
                exponentials = {name: stream.standard_exponential(shape) for name, stream in minima.items()}
            times = [own for own, _ in grids]
            yield self._paths(batch.segments, times, found, steps, exponentials, between)

    def _grids(self, batch: Solutions, steps: Floats) -> list[tuple[Floats, StepGrid]]:
        """For each segment, its times [course, time] and the integrator's rows that lead through them."""
        grids = [one.with_breaks(grid_in(one, steps, one.start))[0] for one in batch.segments]
        courses = max(map(len, grids))
        found = []
        for segment, grid in zip(batch.segments, grids, strict=True):
            times = np.array(np.broadcast_to(grid, (courses, grid.shape[1])))
            found.append((times, StepGrid(segment.model, [segment.course] * courses, times, np.inf)))
        return found

    def _states(
        self,
        batch: Solutions,
        grids: Sequence[tuple[Floats, StepGrid]],
        normals_of: Callable[[Floats], Floats],
        rtol: float,
    ) -> list[States]:
        """For each segment, [path, time]. `normals_of` takes the increments' durations [course, row]."""
        all_steps = []
        for segment, (times, grid) in zip(batch.segments, grids, strict=True):
            values = segment.arranged(len(times), batch.first)
            all_steps.append(grid.steps(values, batch.count // len(times), rtol))
        durations = [steps.durations for steps, _ in all_steps]
        courses = max(map(len, durations))
        normals = normals_of(np.hstack([np.broadcast_to(x, (courses, x.shape[1])) for x in durations]))

        now = np.array(list(batch.first.values()))
        first_row = 0
        found = []
        for steps, rows in all_steps:
            states = driven_paths(steps, np.ascontiguousarray(rows), in_groups(now), normals, first_row)
            found.append(dict(zip(batch.first, states, strict=True)))
            now = states[:, :, -1]
            first_row += steps.durations.shape[1]
        return found

    def _paths(
        self,
        segments: Sequence[Segment],
        grids: Sequence[Floats],
        states: Sequence[States],
        steps: Floats,
        exponentials: dict[str, Floats],
        between: np.random.Generator,
    ) -> Paths:
        since = self._times[0]
        kept, kept_grids, pieces = [], [], []
        for segment, grid, own in zip(segments, grids, states, strict=True):
            if segment.end < since:
                continue
            series = segment.series(grid, own)
            lowest = {}
            if self._lowest:
                variances = _variance_rates(segment, grid, own, series)
                columns = _steps_ending_at(grid, steps)
                for name, x in series.items():
                    # What comes before the first time is no part of the least value.
                    counted = np.where(grid < since, np.inf, x) if segment.start < since else x
                    arrays = (np.array(counted, order="C"), variances[name], columns, exponentials[name])
                    lowest[name] = bridge_minima(grid, *arrays, between)
            kept.append(segment)
            kept_grids.append(grid)
            pieces.append(Paths(series, lowest))
        return joined(pieces, kept_grids, share_out(kept, self._times))

    @np.errstate(all="ignore")
    def _halvings_needed(self) -> int:
        """How often each cell must be halved. It is judged on a few paths, without their noise."""
        few = self._solutions.of_paths(few_paths(self._solutions.count))
        cell = np.diff(self._nodes).max()
        rate = _relaxation_rate(few, cell / 2**_MOST_HALVINGS)
        for halvings in range(_MOST_HALVINGS):
            steps = subdivided(self._nodes, 2**halvings)
            is_short = (
                rate * cell / 2**halvings <= _MOST_RELAXATION
                and _chord_error(few, steps) <= _MOST_CHORD_ERROR
            )
            if is_short or 2 * len(steps) > MOST_STEPS:
                return halvings
        return _MOST_HALVINGS


def _steps_ending_at(times: Floats, steps: Floats) -> Ints:
    """[course, time]: the step that ends at each time, where that time first comes; elsewhere -1."""
    places = steps.searchsorted(times)
    is_first = np.diff(times, prepend=-np.inf) > 0
    return np.where((steps[places] == times) & is_first, places - 1, -1)


def _chord_error(solutions: Solutions, steps: Floats) -> float:
    """How far the series' logarithms mostly are from their chords, in the middles of steps with no break."""
    halves = subdivided(steps, 2)
    logs = np.log(list(solutions.paths(halves).series.values()))
    errors = np.abs(logs[..., :-2:2] + logs[..., 2::2] - 2 * logs[..., 1::2]) / 2
    smooth = np.ones(len(steps) - 1, bool)
    for segment in solutions.segments:
        grid, inner = segment.with_breaks(grid_in(segment, halves, segment.start))
        smooth[np.clip(steps.searchsorted(grid[0, ~inner[0]], "right") - 1, 0, len(smooth) - 1)] = False
    return _upper_quantile(errors[..., smooth])


def _has_moving_breaks(segment: Segment) -> bool:
    return len(segment.with_breaks(np.array([segment.start, segment.end]))[0]) > 1


def _upper_quantile(sizes: Floats) -> float:
    """Of sizes [series, ...]: the largest of each series' upper quantile. What is undefined counts as 0."""
    if not sizes.size:
        return 0.0
    finite = np.where(np.isfinite(sizes), sizes, 0.0)
    return float(np.quantile(finite.reshape(len(finite), -1), _JUDGED_QUANTILE, axis=1).max())


def _relaxation_rate(solutions: Solutions, step: float) -> float:
    """How fast what one source of noise does to a series' logarithm grows or dies away, over a short `step`.

    It is the fastest of the rates at a few times of the last segment. What the disturbance passes on to other
    series is left out, since it shows in their curvature.
    """
    last = solutions.segments[-1]
    times = np.linspace(last.start, last.end, _RELAXATION_TIMES)
    states = solutions.states(times[None])
    without_events = replace(last, model=replace(last.model, events=()))

    def logs(time: float, first: States) -> Floats:
        """[series, path, 2]: at that time, and a step later."""
        one_step = Solutions([without_events.between(time, time + step)], first, solutions.options)
        return np.log(list(one_step.paths(np.array([time, time + step])).series.values()))

    rates = []
    for index, time in enumerate(times):
        first = {name: x[:, index] for name, x in states.items()}
        plain = logs(time, first)
        for disturbed in last.model.noise_sources.values():
            raised = first | {name: first[name] * (1 + FORWARD_STEP) for name in disturbed}
            at_once, later = np.moveaxis(logs(time, raised) - plain, 2, 0) / FORWARD_STEP
            rates.append(_upper_quantile(np.where(at_once == 0, 0, np.abs(later - at_once))) / step)
    return max(rates)


@np.errstate(all="ignore")
def _variance_rates(
    segment: Segment, times: Floats, states: States, series: dict[str, Floats]
) -> dict[str, Floats]:
    """[path, time]: the rate at which the noise adds variance to each series y, by Itô's formula.

    That is the sum over the sources of (tau dy/de)**2, where e raises the logarithms of the source's states.
    """
    rates = {name: np.zeros(x.shape) for name, x in series.items()}
    observe = segment.model.observe
    for tau, disturbed in segment.model.noise_sources.items():
        moved = None
        for name, body in observe.items():
            if body.name in disturbed:
                slope = series[name]
            elif set(body.names).isdisjoint(disturbed):
                continue
            else:
                raised = states | {state: states[state] * (1 + FORWARD_STEP) for state in disturbed}
                moved = moved or segment.series(times, raised)
                slope = (moved[name] - series[name]) / FORWARD_STEP
            rates[name] += (segment.values[tau][:, None] * slope) ** 2
    return rates


@np.errstate(all="ignore")
def replayed(fitted: Solutions, changed: Sequence[Segment], times: Floats, states: States) -> States:
    """[path, time]: where the `changed` segments would have led, with the noise of the paths `states`.

    Over each gap between the times [time], the noise multiplied a state by its ratio to where the `fitted`
    equations alone would have led. The changed paths are multiplied by the same. That is a counterfactual in
    the sense of Pearl (2009), "Causality", section 7.1: infer the noise, change the equations, and run them
    with that noise. It is exact if the equations are linear, and otherwise of first order in the gaps.
    """

    def flowed(segments: Sequence[Segment], paths: States, index: int) -> States:
        start, end = times[index : index + 2]
        first = {name: x[:, index] for name, x in paths.items()}
        if end - start <= SAME_TIME * (segments[0].course.span or 0):  # or an event would happen twice
            return first
        own = [one for one in segments if one.start < end and one.end > start]
        own = [one.between(max(one.start, start), min(one.end, end)) for one in own]
        return {
            name: x[:, 0]
            for name, x in Solutions(own, first, fitted.options).states(np.array([[end]])).items()
        }

    found = {name: x.copy() for name, x in states.items()}
    for index in range(len(times) - 1):
        as_fitted, as_changed = flowed(fitted.segments, states, index), flowed(changed, found, index)
        for name, x in states.items():
            noise = np.where(as_fitted[name] == 0, 1, x[:, index + 1] / as_fitted[name])
            found[name][:, index + 1] = noise * as_changed[name]
    return found
