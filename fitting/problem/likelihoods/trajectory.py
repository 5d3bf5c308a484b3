"""Counts that scatter about one solution of the equations in each experiment."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fitting.arrays import Bools, Floats
from fitting.models import Model
from fitting.problem.experiment import Experiment
from fitting.problem.likelihoods import hints
from fitting.problem.likelihoods.interface import (
    NORMAL,
    ROUGH,
    Approach,
    Likelihood,
    Misfit,
    Prediction,
    Track,
)
from fitting.problem.likelihoods.measurement import Means, Measurement, Names, across
from fitting.problem.parameters.space import Space, Values
from fitting.problem.periodogram import padded
from fitting.solve import Plan, Status


class Trajectory(Likelihood):
    def __init__(
        self,
        model: Model,
        experiments: Sequence[Experiment],
        names: Names,
        measurement: Measurement,
        space: Space,
        period: float,
    ) -> None:
        self.model, self.names, self._measurement, self.period = model, names, measurement, period
        self.y, self.tracks, self.blocks = measurement.y, measurement.tracks, measurement.blocks
        self.remembers = measurement.ar1
        self.experiments, self.spans = (
            [one.name for one in experiments],
            np.array([one.times[[0, -1]] for one in experiments]),
        )
        self._courses = [one.course(model) for one in experiments]
        ends = [
            [one.times[-1] for one in course.inputs.values() if len(one.times) > 1]
            for course in self._courses
        ]
        self.known_until = np.array([min(own, default=np.inf) for own in ends])
        self._plan = Plan(model, self._courses, times := padded([one.times for one in experiments]))
        self.jumps = self._plan.jumps(self.by_experiment(space.values(np.zeros((1, len(space)))))[0])
        self.kinked = (
            any(one.kinked for one in (*model.expressions, *space.tied.values())) or self._plan.moving
        )
        places = np.concatenate(
            [t.experiment * times.shape[1] + times[t.experiment].searchsorted(t.times) for t in self.tracks]
        )
        self._places = [
            slice(None) if np.array_equal(places[columns], np.arange(times.size)) else places[columns]
            for columns in measurement.columns
        ]
        self._steps = self._usual_steps(
            self.by_experiment(space.values(space.scatter(np.random.default_rng(0), 32, 0.7)))
        )

    def by_experiment(self, values: Values) -> tuple[Values, int]:
        """With the size of the batch."""
        own = {name: across(values, self.names[name]) for name in self.model.parameters}
        return own, max([1, *(getattr(value, "size", 1) for value in values.values())])

    def _usual_steps(self, values: tuple[Values, int]) -> float:
        """What a solve needs at the rough tolerance. A budget above it keeps wild guesses cheap."""
        steps = 10 + 5 * self.duration / self.period
        for _ in range(6):
            if (
                np.mean(
                    self._plan.solve(*values, rtol=ROUGH, max_steps=int(10 * steps)).status
                    == Status.TOO_MANY_STEPS
                )
                <= 0.5
            ):
                break
            steps *= 4
        return steps

    def options(self, plan: Plan, rtol: float) -> dict[str, Any]:
        """For the solver."""
        rtol = max(rtol * self.tightness, 1e-12)
        budget = (20 if rtol >= ROUGH else 200 if rtol >= NORMAL else 5000) * self._steps * self.patience
        budget *= max((plan.times[:, -1] - self.spans[:, 0]).max() / self.duration, 0.3)
        return {"rtol": rtol, "max_steps": int(budget) + 4 * self.jumps}

    def planned(self, times: Floats) -> Plan:
        return Plan(self.model, self._courses, times)

    def along(self, plan: Plan, values: Values, rtol: float) -> Prediction:
        states, series, status = plan.solve(*self.by_experiment(values), **self.options(plan, rtol))
        return Prediction(series, states, (status == Status.OK).all(axis=1))

    def predict(self, values: Values, times: Floats, rtol: float = NORMAL, rng: Any = None) -> Prediction:
        return self.along(self.planned(times), values, rtol)

    def grid(self, most: int = 1500, spans: Floats | None = None) -> Floats:
        """A change has no full window until the first count."""
        if spans is None and any(body.changes for body in self.model.observe.values()):
            firsts = [
                min(t.times[0] for t in self.tracks if t.experiment == e) for e in range(len(self.spans))
            ]
            spans = np.column_stack([firsts, self.spans[:, 1]])
        return super().grid(most, spans)

    def _curves(self, values: Values, rtol: float = NORMAL) -> Means:
        """NaN where a solve failed."""
        solved = self.along(self._plan, values, rtol).series
        series = (solved[one.series.name] for one in self._measurement.observed)
        return [x.reshape(len(x), -1)[:, places] for x, places in zip(series, self._places, strict=True)]

    def terms(self, values: Values, rtol: float = NORMAL, y: Floats | None = None) -> tuple[Floats, Floats]:
        return self._measurement.terms(self._curves(values, rtol), values, y)

    def level_terms(self, values: Values, levels: Floats) -> tuple[Floats, Floats]:
        return self._measurement.terms(self._measurement.flat(levels), values)

    def pointwise(self, values: Values) -> Floats:
        return self._measurement.pointwise(self._curves(values), values)

    def misfit(self, values: Values, rtol: float = NORMAL) -> Misfit:
        return self._measurement.misfit(self._curves(values, rtol), values)

    def simulate(
        self, values: Values, count: int, rng: np.random.Generator, scores: Floats | None = None
    ) -> Floats:
        return self._measurement.simulate(self._curves(values), values, count, rng, scores)

    def scatter(
        self, values: Values, track: Track, times: Floats, curve: Floats, rng: np.random.Generator
    ) -> Floats:
        def last_fitted() -> Floats:
            own = {
                name: np.reshape(values[self.names[name][track.experiment]], (-1, 1))
                for name in self.model.parameters
            }
            plan = Plan(self.model, [self._courses[track.experiment]], track.times[None, -1:])
            return plan.solve(own, len(curve), **self.options(self._plan, NORMAL)).series[track.series][:, 0]

        return self._measurement.scatter(values, track, times, curve, rng, last_fitted)

    def approach(self, space: Space, count: int, group: int, rng: np.random.Generator) -> Approach:
        way = hints.tuned if group % 2 and len(self.fullest()[0].times) > 2 else hints.grown
        return way(self, space, count, group // 2, rng)

    def too_fast(self, values: Values) -> Bools:
        return hints.too_fast(self, values)
