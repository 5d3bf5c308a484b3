"""The hidden paths of a batch of values, on a fine schedule: smoothed, drawn, or weighed."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.problem.likelihoods.state_space.conditioning import LEAST_CURVE as LEAST
from fitting.problem.likelihoods.state_space.gaussian_filter import GaussianFilter
from fitting.problem.likelihoods.state_space.guide import Sites, Steering, guide_along
from fitting.problem.likelihoods.state_space.initial_states import InitialStates
from fitting.problem.likelihoods.state_space.particles import Swarm, kicked, run_particles
from fitting.problem.likelihoods.state_space.schedule import NO_COUNT, Schedule
from fitting.problem.noise.errors import IndependentErrors
from fitting.problem.observation_model import ObservationModel
from fitting.problem.parameters.quantities import Values
from fitting.problem.processes.interface import NORMAL, RandomProcess
from fitting.solve.legs import logs_of, states_of

_MOST_SWEEPS = 5
_SETTLED = 0.3  # a move of the reference path's logarithms that no longer matters


class Paths:
    def __init__(
        self,
        curves: RandomProcess,
        measurement: ObservationModel,
        starts: InitialStates,
        gaussian: GaussianFilter,
        schedule: Schedule,
        values: Values,
        batch: int,
    ) -> None:
        self._measurement, self._starts, self._gaussian = measurement, starts, gaussian
        self.schedule, self._values, self._batch, model = schedule, values, batch, curves.design.model
        self._own = curves.design.parameters(values, model.noise_sources)
        self.legs = curves.steps(schedule.plan, values)
        self._bodies = [model.observe[one.series.name] for one in measurement.observed]
        self._series = np.where(
            schedule.counts == NO_COUNT, -1, gaussian._series_of[schedule.counts]
        ).T  # [row, experiment]
        gaussian = copy.copy(gaussian)
        self.filtered = gaussian.run(schedule, values, NORMAL)
        medians = gaussian.medians
        found = self.filtered
        self._sites = Sites(*map(self._by_row, (found.mode, found.score, found.curvature)))
        self._scores = np.zeros((starts.slots, self.legs.lanes))
        self._first = self._guide(np.moveaxis(logs_of(medians()), 2, 0).copy())
        # The first guide is the Gaussian filter over again, but for cutting time into legs. So this is the
        # error of those cuts in the likelihood, as far as the model is linear. It is [batch].
        uncut = -0.5 * (found.variance * found.score**2 + np.log1p(found.variance * found.curvature)).sum(
            axis=1
        )
        self.cutting_error = self._first.log_likelihood.reshape(batch, -1).sum(axis=1) - uncut

    def _by_row(self, x: Floats) -> Floats:
        counts = self.schedule.counts
        return np.moveaxis(np.where(counts == NO_COUNT, 0, x[:, counts]), 2, 0).reshape(counts.shape[1], -1)

    def _curve(self, series: int, logs: Floats, rows: Any) -> Floats:
        """From logarithms [state, copy, row, lane] to [copy, row, batch, experiment]."""
        plan, body, shape = self.schedule.plan, self._bodies[series], (*logs.shape[1:3], self._batch, -1)
        known = self._own | {name: x.T[rows, None] for name, x in plan.known.items()}
        known |= {
            n: states_of(x).reshape(shape)
            for n, x in zip(plan.model.states, logs, strict=True)
            if n in body.names
        }
        return np.broadcast_to(body.evaluate(known), logs[0].reshape(shape).shape)

    def _levels(self, logs: Floats) -> Floats:
        levels = np.zeros(logs.shape[1:]).reshape(*logs.shape[1:3], self._batch, -1)
        for index, reading in enumerate(self._gaussian.noises):
            rows = np.flatnonzero((self._series == index).any(axis=1))
            curve = self._curve(index, logs[:, :, rows], rows)
            curve = np.log(curve + LEAST) if reading.logarithmic else curve
            levels[:, rows] = np.where(self._series[rows, None] == index, curve, levels[:, rows])
        return levels.reshape(logs.shape[1:])

    def _guide(self, path: Floats) -> Steering:
        start, slopes = self._starts.linearised(self.schedule.plan, self._values, self._scores)
        start = start - np.einsum("sil,sl->il", slopes, self._scores)
        return guide_along(path, self.legs, self._sites, self._levels, start, slopes)

    @cached_property
    def guide(self) -> Steering:
        """About the most likely path."""
        guide = self._first
        for _ in range(_MOST_SWEEPS):
            self._scores, path = guide.best()
            if (
                guide is not self._first
                and np.mean(np.abs(path - guide.path).max(axis=(0, 1)) > _SETTLED) < 0.15
            ):
                break
            guide = self._guide(path)
        return guide

    def smoothed(self) -> Floats:
        """[state, lane, row]"""
        path = self.guide.best()[1]
        arrivals = np.vstack(
            [path[:1], path[:-1]]
        )  # a row that follows a count has been kicked for the future
        return np.moveaxis(np.where(self.legs.past[:, None] > 0, path, arrivals), 0, 2)

    def first_states(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Logarithms [state, copy, lane] drawn as the counts suggest, and their log weights."""
        _, scores, weights = kicked(
            self.guide.start_kicks, np.repeat(self.guide.start[:, None], count, axis=1), rng
        )
        return self._starts.logs(
            self.schedule.plan, self._values, scores
        ), weights + self._starts.log_prior_ratio(scores)

    def swarm(self, particles: int, rng: np.random.Generator, traced: bool = False) -> Swarm:
        tiled = {name: np.tile(x, particles) if np.size(x) > 1 else x for name, x in self._values.items()}
        settings = [self._measurement.settings(tiled, index) for index in range(len(self._bodies))]

        def density(row: int, logs: Floats) -> Floats | float:
            if (self._series[row] < 0).all():
                return 0.0
            found = np.zeros((particles * self._batch, len(self.schedule.counts)))
            for index in set(self._series[row].tolist()) - {-1}:
                own = np.flatnonzero(self._series[row] == index)
                curve = self._curve(index, logs[:, :, None], [row]).reshape(found.shape)[:, own]
                one, places = self._measurement.observed[index], self.schedule.counts[own, row]
                y, rows = self._measurement.layout.y[places], places - self._measurement.columns[index].start
                given = {name: x[:, rows] if x.shape[1] > 1 else x for name, x in settings[index].items()}
                z, rest = IndependentErrors(one.family, one.limits[rows]).residuals(y, curve, given)
                impossible = (curve <= 0) & (y > 0) & (one.family.support != "real")
                found[:, own] = np.where(impossible, -np.inf, -0.5 * z * z - rest)
            return found.reshape(particles, -1)

        return run_particles(self.guide, self.legs, *self.first_states(particles, rng), density, rng, traced)

    def counted(self, paths: Floats) -> list[Floats]:
        """Each series' curve at its counts, [copy and batch, observation], along paths [state, copy, lane,
        row].
        """
        experiment, row = self.schedule.places
        logs, curves = paths.swapaxes(2, 3), []
        for index, columns in enumerate(self._measurement.columns):
            curve = self._curve(index, logs, slice(None))[:, row[columns], :, experiment[columns]]
            curves.append(curve.reshape(len(curve), -1).T)
        return curves

    def at(self, paths: Floats, times: Sequence[Floats] | Floats) -> Floats:
        """The states [state, batch, experiment, time] along paths [state, lane, row]."""
        paths, found = paths.reshape(len(paths), self._batch, len(times), -1), []
        for index, (own, wanted) in enumerate(zip(self.schedule.plan.times, times, strict=True)):
            known, rows = np.unique(own, return_index=True)
            place = np.interp(wanted, known, np.arange(len(known)))
            before = np.minimum(place.astype(int), len(known) - 2)
            first, second = (
                paths[:, :, index, rows[before]],
                paths[:, :, index, rows[np.minimum(before + 1, len(rows) - 1)]],
            )
            found.append(first + (second - first) * (place - before))
        return states_of(np.stack(found, axis=2))
