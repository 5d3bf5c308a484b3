"""Going on from a fit's draws: the one way in which `predict`, `paths` and scenarios get their paths.

Without process noise, a draw fixes the whole solution, which is followed from the experiment's start. With
it, each draw first gets a path through the counts, and goes on from that path's last state.

Feeding trials have no time, so they are predicted by `Likelihood.predict` instead. So is the most likely path
of a fit with process noise and no posterior.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.errors import RunError
from fitting.problem.design import batch_size
from fitting.problem.parameters.quantities import Values
from fitting.problem.parameters.starting_points import scatter
from fitting.problem.periodogram import padded
from fitting.problem.processes.interface import Prediction, Process, RandomProcess
from fitting.problem.processes.segments import Paths, Segment, States, in_steps, share_out
from fitting.problem.projection.checks import check_values
from fitting.problem.projection.scenario import Scenario, ScenarioReader
from fitting.problem.projection.segments import changed_segment, fitted_segment, start_of, with_fixed_times
from fitting.problem.projection.spec import ScenarioSpec

# Before a fit, events are tried on this many values, drawn with this sd about their natural sizes.
_TRIAL_VALUES, _TRIAL_SPREAD = 200, 2.0
_MOST_REDRAWS = 100  # of a new experiment's pooled values that fall outside their range
_FINENESS_OF_A_REPLAY = 4  # as for the paths through the counts


@dataclass(frozen=True, eq=False)
class Origin:
    """Where each of some draws goes on from, in one experiment."""

    experiment: int  # its index or, for a new one, that of the experiment which it repeats
    values: Values  # each [draw]
    times: Floats  # at which the states are known. A path goes on from the last
    states: States  # [draw, time]

    def __len__(self) -> int:
        return len(next(iter(self.states.values())))

    def of_draws(self, rows: Ints) -> "Origin":
        values = {name: x[rows] if np.size(x) > 1 else x for name, x in self.values.items()}
        return replace(self, values=values, states={name: x[rows] for name, x in self.states.items()})


class Projector:
    """For a likelihood whose draws fix the states, as they do without process noise."""

    def __init__(self, process: Process) -> None:
        self._process = process
        self._design = process.design
        self.series = tuple(process.design.model.observe)

    def read(self, spec: ScenarioSpec, horizon: float, place: str) -> Scenario:
        """Raises an InputError, which begins with `place`, for all that can be known wrong before a fit."""
        design = self._design
        scenario = ScenarioReader(design, self._process.noise_parameters(design.model)).read(
            spec, horizon, place
        )
        u = scatter(design.space, np.random.default_rng(0), _TRIAL_VALUES, _TRIAL_SPREAD)
        self.check(scenario, design.space.unchecked(u), horizon, every_draw=True)
        return scenario

    def check(self, scenario: Scenario, values: Values, horizon: float, every_draw: bool = False) -> None:
        """Refuse a scenario that gives a state or a parameter a value that it cannot have, at these draws."""
        if scenario.events or scenario.changes:
            check_values(
                scenario, self._design, values, horizon if math.isfinite(horizon) else 0.0, every_draw
            )

    def inputs_held(self, horizon: float) -> list[str]:
        """The inputs that change in the data, but end before the horizon does."""
        ending = [
            name
            for course, (_, last) in zip(self._design.courses, self._design.spans, strict=True)
            for name, one in course.inputs.items()
            if np.ptp(one.values) > 0 and one.times[-1] < last + horizon
        ]
        return list(dict.fromkeys(ending))

    def origins(
        self, values: Values, times: Floats, from_the_past: bool, rng: np.random.Generator
    ) -> list[Origin]:
        """For each experiment, ready for paths at `times` [time] or past the data.

        `from_the_past` makes them ready for a scenario that starts before the last count, too.
        """
        design = self._design
        initial = design.initial_states(values)
        return [
            Origin(index, values, span[:1], {name: x[:, index, None] for name, x in initial.items()})
            for index, span in enumerate(design.spans)
        ]

    def alone(self, origin: Origin, more: Collection[str]) -> Origin:
        """With only the values that its own paths need, and `more`. A study's may be too many to copy."""
        needed = {*more, *(copies[origin.experiment] for copies in self._design.copies.values())}
        return replace(origin, values={name: x for name, x in origin.values.items() if name in needed})

    def new_experiment(self, origins: Sequence[Origin], rng: np.random.Generator) -> Origin:
        """Of a pooled fit: the experiment with the most series and times, with new pooled values."""
        design, space = self._design, self._design.space
        pooled = {p.pool.median for p in space.free if p.pool}
        ranks = [
            (pooled.isdisjoint(one.held), len(one.data.series), len(one.times)) for one in design.experiments
        ]
        repeated = origins[ranks.index(max(ranks))]
        values = self._with_new_scores(repeated.values, len(repeated), rng)
        old, new = (design.initial_states(one) for one in (repeated.values, values))
        states = {}
        for name, x in repeated.states.items():
            was, becomes = old[name][:, repeated.experiment], new[name][:, repeated.experiment]
            # Under process noise the counts may have moved a start, and the new one keeps that.
            states[name] = np.where(was == becomes, x[:, 0], becomes)[:, None]
        return Origin(repeated.experiment, values, repeated.times[:1], states)

    def _with_new_scores(self, values: Values, count: int, rng: np.random.Generator) -> Values:
        """With every pooled copy drawn from its distribution, cut to the range that the fit allows."""
        space = self._design.space
        quantities = space.quantities
        formulas = {
            name: formula
            for name, formula in {**quantities.tied, **quantities.reported}.items()
            if any(p.pool for p in quantities.roots(name))
        }
        values = dict(values)
        for score in (p.name for p in space.free if p.pool):
            values[score] = rng.standard_normal(count)
        for _ in range(_MOST_REDRAWS):
            values |= {name: formula.evaluate(values) for name, formula in formulas.items()}
            is_settled = True
            for name in formulas:
                low, high = quantities.range_of(name)
                outside = (values[name] < low) | (values[name] > high)
                if outside.any():
                    is_settled = False
                    for score in (p.name for p in quantities.roots(name) if p.pool):
                        values[score] = np.where(outside, rng.standard_normal(count), values[score])
            if is_settled:
                return values
        raise RunError(
            "A new experiment's pooled values keep falling outside their range. Widen min and max."
        )

    def paths(
        self,
        origin: Origin,
        scenario: Scenario,
        times: Floats,
        rng: np.random.Generator,
        lowest: bool = False,
    ) -> Iterator[Paths]:
        """One path from each of the origin's draws, a batch at a time. See `Process.project`."""
        first = {name: x[:, -1] for name, x in origin.states.items()}
        segments = self._segments(origin, scenario, origin.times[-1], times[-1])
        return self._process.project(segments, first, times, rng, lowest)

    def _segments(self, origin: Origin, scenario: Scenario, start: float, end: float) -> list[Segment]:
        design = self._design
        fitted = fitted_segment(design, origin.values, origin.experiment, start, end)
        begins = start_of(scenario, design, origin.experiment)
        if not (scenario.changes or scenario.events) or begins >= end:
            return [with_fixed_times(fitted)]
        changed = changed_segment(scenario, fitted, design, origin.experiment)
        segments = [changed.between(max(begins, start), end)]
        if begins >= start:
            segments.insert(0, fitted.between(start, begins))
        return list(map(with_fixed_times, segments))


class ProjectorGivenCounts(Projector):
    """For a likelihood with a hidden path. `predict` is its own, which draws that path given the counts."""

    _process: RandomProcess

    def __init__(self, process: RandomProcess, predict: Callable[..., Prediction]) -> None:
        super().__init__(process)
        self._predict = predict

    def origins(
        self, values: Values, times: Floats, from_the_past: bool, rng: np.random.Generator
    ) -> list[Origin]:
        design = self._design
        known = []
        for counted, (first, last) in zip(design.times, design.spans, strict=True):
            own = np.union1d([first, last], times[(times > first) & (times < last)])
            if from_the_past:
                own = in_steps(np.union1d(own, counted), self._process.step_length(_FINENESS_OF_A_REPLAY))
            known.append(own)
        states = self._predict(values, padded(known), rng=rng).states
        shape = (batch_size(values), *padded(known).shape)
        return [
            Origin(
                index,
                values,
                own,
                {k: np.broadcast_to(x, shape)[:, index, : len(own)] for k, x in states.items()},
            )
            for index, own in enumerate(known)
        ]

    def paths(
        self,
        origin: Origin,
        scenario: Scenario,
        times: Floats,
        rng: np.random.Generator,
        lowest: bool = False,
    ) -> Iterator[Paths]:
        """A scenario that starts before the last count has, up to it, the noise that the counts imply."""
        if start_of(scenario, self._design, origin.experiment) < origin.times[-1]:
            origin = self._replayed(origin, scenario)
        if lowest:
            yield from super().paths(origin, scenario, times, rng, lowest)
            return
        past, future = np.split(times, [times.searchsorted(origin.times[-1], "right")])
        known = self._known_series(origin, scenario, past)
        if not len(future):
            yield Paths(known, {})
            return
        first = 0
        for batch in super().paths(origin, scenario, future, rng):
            rows = slice(first, first + len(next(iter(batch.series.values()))))
            first = rows.stop
            yield Paths({name: np.hstack([known[name][rows], x]) for name, x in batch.series.items()}, {})

    def _replayed(self, origin: Origin, scenario: Scenario) -> Origin:
        start, last = origin.times[[0, -1]]
        changed = self._segments(origin, scenario, start, last)
        (fitted,) = self._segments(origin, Scenario(), start, last)
        since = origin.times.searchsorted(changed[-1].start, "right") - 1
        later = {name: x[:, since:] for name, x in origin.states.items()}
        later = self._process.replay(fitted, changed, origin.times[since:], later)
        states = {name: np.hstack([x[:, :since], later[name]]) for name, x in origin.states.items()}
        return replace(origin, states=states)

    def _known_series(self, origin: Origin, scenario: Scenario, times: Floats) -> dict[str, Floats]:
        """[draw, time], at times among the origin's own."""
        segments = self._segments(origin, scenario, origin.times[0], origin.times[-1])
        found = {name: [np.empty((len(origin), 0))] for name in self._design.model.observe}
        for segment, own in zip(segments, share_out(segments, times), strict=True):
            if len(own):
                states = {name: x[:, origin.times.searchsorted(own)] for name, x in origin.states.items()}
                for name, x in segment.series(own[None], states).items():
                    found[name].append(x)
        return {name: np.hstack(parts) for name, parts in found.items()}
