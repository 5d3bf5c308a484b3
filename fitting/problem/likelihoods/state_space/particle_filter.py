"""The guided particle filter for a batch of values: what the kernels are given, and what they give back.

`smoother.py` builds the guide and `particles.py` runs the particles. A lane is one experiment under one set
of values, and the lanes of a set lie side by side.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.models import TIME
from fitting.problem.design import batch_size
from fitting.problem.likelihoods.state_space.conditioning import COUNT_COLUMNS, SIDE, VALUE
from fitting.problem.likelihoods.state_space.counts import Counts, compile_counts, symbols
from fitting.problem.likelihoods.state_space.gaussian_filter import GaussianFilter
from fitting.problem.likelihoods.state_space.initial_states import InitialStates
from fitting.problem.likelihoods.state_space.particles import run_particles
from fitting.problem.likelihoods.state_space.schedule import NO_COUNT, Schedule
from fitting.problem.likelihoods.state_space.smoother import Guide, smooth
from fitting.problem.observation_model import ObservationModel
from fitting.problem.parameters.quantities import Values
from fitting.problem.processes.interface import RandomProcess
from fitting.solve.lanes import WIDTH, from_groups, in_groups
from fitting.solve.split_step_kernel import random_paths, states_of
from fitting.solve.splitting import SplitSteps

_EARLY_COUNTS = 3  # for each state: enough to place them all, and a small part of a long series
_CELLS = 3_000_000  # numbers that a part of a batch may hold, unless one group of lanes needs more


class Smoothing(NamedTuple):
    sweeps: int
    tolerance: float  # of the reference path's logarithms


# A guide need only be about as close as the particles spread; on the published series, sweeps after the
# second no longer lower the variance. The most likely path must have converged.
FOR_A_GUIDE, TO_CONVERGENCE = Smoothing(3, 0.3), Smoothing(30, 1e-3)
# Where in its prior the smoother looks for a hidden state's start: the middle, and well to each side of it.
_HIDDEN_START_SCORES = (0.0, 1.0, -1.0)


class Estimate(NamedTuple):
    log_likelihood: Floats  # [batch, experiment]
    hardest_time: Floats  # [batch, experiment]: when the weights were least even


class Part(NamedTuple):
    """Some of a batch, ready for particles."""

    values: Values
    batch: int
    schedule: Schedule
    steps: SplitSteps
    rows: Ints  # [course, time]: of the schedule's times
    counts: Counts
    first: Floats  # [state, lane]: the initial logarithms, at scores of 0
    first_slopes: Floats  # [slot, state, lane]
    guide: Guide


class ParticleFilter:
    def __init__(
        self,
        process: RandomProcess,
        observation: ObservationModel,
        initial: InitialStates,
        gaussian: GaussianFilter,
    ) -> None:
        """The Gaussian filter lends its description of the counts."""
        self._process, self._observation, self._initial, self._gaussian = (
            process,
            observation,
            initial,
            gaussian,
        )
        self._design = process.design
        columns = gaussian.count_columns(observation.layout.y)
        value, side = columns[:, COUNT_COLUMNS.index(VALUE)], columns[:, COUNT_COLUMNS.index(SIDE)]
        bounds = [
            one.family.inclusive_bound(side[own], value[own])
            for one, own in zip(observation.observed, observation.columns, strict=True)
        ]
        self._columns = np.column_stack([columns, np.concatenate(bounds)])
        self._censored = side != 0
        has_hidden_states = len(observation.observed) < len(self._design.model.states)
        self._start_scores = np.array(_HIDDEN_START_SCORES if has_hidden_states else (0.0,))

    def parts(
        self, values: Values, schedule: Schedule, fineness: int, smoothing: Smoothing, cells_a_row: int = 0
    ) -> Iterator[Part]:
        """The batch in parts that fit the memory, each with its guide. The caller needs `cells_a_row`."""
        n, experiments, batch = (
            len(self._design.model.states),
            len(self._design.experiments),
            batch_size(values),
        )
        grid = self._process.step_grid(schedule.plan.times, fineness)
        cells_a_group = WIDTH * grid.plan.stops.shape[1] * (n * (n + 2) + cells_a_row)
        size = max(max(_CELLS // cells_a_group, 1) * WIDTH // experiments, 1)
        for start in range(0, batch, size):
            own = {name: x[start : start + size] if np.size(x) > 1 else x for name, x in values.items()}
            count = min(size, batch - start)
            steps, rows = self._process.steps(grid, own, count)
            counts = self._counts(own, count, schedule, steps, rows)
            first, slopes = self._initial.linearised(
                schedule.plan, own, np.zeros((self._initial.slots, steps.lanes))
            )
            early = (self._early_rows(counts), self._start_scores)
            guide = smooth(steps, counts, in_groups(first), in_groups(slopes), *early, *smoothing)
            yield Part(own, count, schedule, steps, rows, counts, first, slopes, guide)

    def _early_rows(self, counts: Counts) -> int:
        """How many rows hold the first few counts of every experiment."""
        so_far = np.cumsum(counts.of_row != NO_COUNT, axis=1)
        wanted = np.minimum(_EARLY_COUNTS * len(self._design.model.states), so_far[:, -1:])
        return int((so_far < wanted).sum(axis=1).max()) + 1

    def _counts(
        self, values: Values, batch: int, schedule: Schedule, steps: SplitSteps, rows: Ints
    ) -> Counts:
        design, gaussian = self._design, self._gaussian
        of_row = np.full(steps.times.shape, NO_COUNT)
        np.put_along_axis(of_row, rows, np.tile(schedule.counts, (len(rows) // len(schedule.counts), 1)), 1)
        known = [schedule.plan.known[name][schedule.places] for name in (TIME, *gaussian.inputs)]
        parameters = np.empty((len(gaussian.parameters), batch, len(design.experiments)))
        for row, name in zip(parameters, gaussian.parameters, strict=True):
            row[:] = design.across_experiments(values, name)
        functions = compile_counts(
            symbols(design.model.states),
            symbols(gaussian.parameters),
            symbols(gaussian.inputs),
            gaussian.series,
            gaussian.noises,
        )
        columns = np.ascontiguousarray(np.column_stack([self._columns, *known]))
        return Counts(of_row, columns, in_groups(parameters.reshape(len(parameters), -1)), functions)

    def _constants(self, part: Part) -> Floats:
        """[batch, experiment]: the part of the log density that does not depend on the states."""
        observation, constants = self._observation, np.zeros((part.batch, len(self._design.experiments)))
        for index, (one, columns) in enumerate(zip(observation.observed, observation.columns, strict=True)):
            nll = one.family.saturated_nll(one.series.values, observation.settings(part.values, index))
            nll = np.where(
                self._censored[columns], 0, np.broadcast_to(nll, (part.batch, len(one.series.values)))
            )
            constants[:, list(one.parts)] -= np.add.reduceat(nll, one.firsts, axis=1)
        return constants

    def laplace(self, part: Part) -> Floats:
        """[batch, experiment]: the log likelihood by Laplace's approximation about the reference path."""
        found = from_groups(part.guide.log_likelihood, part.steps.lanes)
        return found.reshape(part.batch, -1) + self._constants(part)

    def _first_states(self, part: Part, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Initial states [particle, state, lane] from the guide, and their log weights [particle, lane].

        With the guide's (h, J) at the start and the slopes S of the logarithms in the scores, the scores are
        drawn from the normal with precision I + S J S' and mean precision**-1 S (h - J d), where d is the
        deviation at scores of 0.
        """
        lanes, guide = part.steps.lanes, part.guide
        h, J, reference = (from_groups(x[:, 0], lanes) for x in (guide.h, guide.J, guide.reference))
        slopes = np.nan_to_num(part.first_slopes)
        pull = np.einsum("sil,il->ls", slopes, h - np.einsum("ijl,jl->il", J, part.first - reference))
        curvature = np.nan_to_num(np.einsum("sil,ijl,tjl->lst", slopes, J, slopes))
        strengths, directions = np.linalg.eigh(curvature)
        precisions = 1 + np.maximum(strengths, 0)  # [lane, slot], along the directions
        normals = rng.standard_normal((count, lanes, len(slopes)))
        along = np.einsum("lst,ls->lt", directions, np.nan_to_num(pull)) / precisions + normals / np.sqrt(
            precisions
        )
        scores = np.einsum("lst,nlt->snl", directions, along)
        log_weights = 0.5 * (normals**2 - along**2 - np.log(precisions)).sum(axis=2)
        logs = self._initial.logs(part.schedule.plan, part.values, scores)
        return states_of(logs).swapaxes(0, 1), log_weights + self._initial.log_prior_ratio(scores)

    def estimate(self, part: Part, particles: int, rng: np.random.Generator) -> Estimate:
        states, log_weights = self._first_states(part, particles, rng)
        steps = part.steps
        found = run_particles(
            steps, part.counts, part.guide, in_groups(states), in_groups(log_weights), False, rng
        )
        log_likelihood = from_groups(found.log_likelihood, steps.lanes).reshape(part.batch, -1)
        rows = from_groups(found.hardest_row, steps.lanes).astype(int)
        times = steps.times[np.arange(steps.lanes) % len(steps.times), rows]
        return Estimate(log_likelihood + self._constants(part), times.reshape(part.batch, -1))

    def most_likely_paths(self, part: Part) -> Floats:
        """The states at the schedule's times, as [state, batch, experiment, time]."""
        paths = states_of(self._at_times(part, part.guide.reference))
        return np.where(np.isfinite(self.laplace(part))[..., None], paths, np.nan)

    def smoothed_paths(self, part: Part, particles: int, rng: np.random.Generator) -> Floats:
        """Likewise, on one path drawn given the counts, by tracing a particle's ancestors."""
        states, log_weights = self._first_states(part, particles, rng)
        found = run_particles(
            part.steps, part.counts, part.guide, in_groups(states), in_groups(log_weights), True, rng
        )
        return self._at_times(part, found.paths)

    def fresh_paths(self, part: Part, rng: np.random.Generator) -> Floats:
        """Likewise, on one path that takes no more from the counts than its initial states."""
        first = self._first_states(part, 1, rng)[0][0]
        return self._at_times(part, random_paths(part.steps, in_groups(first), rng))

    def _at_times(self, part: Part, paths: Floats) -> Floats:
        """From [group, row, state, lane]."""
        lanes = np.arange(part.steps.lanes)[:, None]
        found = paths[lanes // WIDTH, part.rows[lanes[:, 0] % len(part.rows)], :, lanes % WIDTH]
        return np.moveaxis(found, 2, 0).reshape(found.shape[2], part.batch, -1, found.shape[1])
