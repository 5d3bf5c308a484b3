"""The continuous-discrete extended Kalman filter, on the logarithms of the states.

See Jazwinski (1970), "Stochastic Processes and Filtering Theory".

It gives each count's density given those before it, on the assumption that the logarithms stay normal. The
process supplies the prediction step and `conditioning.py` the update. Together they are one more system of
equations with jumps, which the solver runs from the first count to the last.
"""

from typing import NamedTuple

import numpy as np
import sympy

from fitting.arrays import Floats, Ints
from fitting.problem.design import batch_size
from fitting.problem.likelihoods.state_space.conditioning import (
    COUNT_COLUMNS,
    LEAST_COUNT,
    LEAST_CURVE,
    SeriesNoise,
    with_conditioning,
)
from fitting.problem.likelihoods.state_space.initial_states import InitialStates
from fitting.problem.likelihoods.state_space.schedule import Schedule
from fitting.problem.observation_model import ObservationModel
from fitting.problem.parameters.quantities import Values
from fitting.problem.processes.interface import ROUGH, RandomProcess
from fitting.problem.processes.moment_equations import covariance_pairs
from fitting.solve import Plan, to_sympy
from fitting.solve.forcing import jump_parameter_names
from fitting.solve.solver import Jumps, solver_of
from fitting.solve.split_step_kernel import states_of

# Each count wipes out most of the solver's error before it, so the tolerance can be this much looser than for
# one curve, up to the second number.
_TOLERANCE_FACTOR, _LOOSEST_TOLERANCE = 100, 10 * ROUGH
_STEPS_AT_A_COUNT = 4  # added to the solver's budget


class Filtered(NamedTuple):
    """Of each count, [batch, observation]. See `conditioning.py`."""

    mean: Floats
    variance: Floats
    score: Floats
    curvature: Floats

    @property
    def mode(self) -> Floats:
        return self.mean + self.variance * self.score


class GaussianFilter:
    def __init__(self, process: RandomProcess, observation: ObservationModel, initial: InitialStates) -> None:
        self._process, self._observation, self._initial = process, observation, initial
        model, observed = process.design.model, observation.observed
        self.noises = tuple(SeriesNoise.of(model, one) for one in observed)
        self.series = tuple(to_sympy(model.observe[one.series.name]) for one in observed)
        self._series_of = np.repeat(np.arange(len(observed)), [len(one.series.times) for one in observed])
        self._logarithmic = np.array([one.logarithmic for one in self.noises])[self._series_of]
        self._low = np.concatenate([one.limits.low for one in observed])
        self._high = np.concatenate([one.limits.high for one in observed])
        self._known_sd = np.concatenate(
            [
                np.zeros(len(one.series.times)) if one.known_sigma is None else one.known_sigma
                for one in observed
            ]
        )
        in_series = {name for one in observed for name in model.observe[one.series.name].names}
        self.inputs = [name for name in model.inputs if name in in_series]  # which each count brings along
        of_noise = dict.fromkeys(name for one in observed for name in one.names.values())
        self.parameters = [*model.parameters, *process.noise_parameters(model), *of_noise]
        self._symbols = (
            *map(sympy.Symbol, [*self.parameters, *jump_parameter_names(model), *self.inputs]),
            *COUNT_COLUMNS,
        )

    def count_columns(self, y: Floats) -> Floats:
        """[..., observation, column] of counts [..., observation], in the order of COUNT_COLUMNS."""
        below, above = y < self._low, y > self._high
        side = np.select([below, above], [-1.0, 1.0], 0.0)
        value = np.select([below, above], [self._low, self._high], y)
        columns = (self._series_of + 1.0, value, np.log(np.maximum(value, LEAST_CURVE)), side, self._known_sd)
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def run(self, schedule: Schedule, values: Values, rtol: float, y: Floats | None = None) -> Filtered:
        """Filter the data, or for each of the batch its own counts `y` [batch, observation]."""
        design, plan, (experiment, row) = self._process.design, schedule.plan, schedule.places
        counts = self.count_columns(np.atleast_2d(self._observation.layout.y if y is None else y))
        batch, experiments = max(batch_size(values), len(counts)), len(design.experiments)
        own = {name: design.across_experiments(values, name) for name in self.parameters}
        stops, codes, places = plan.stops_and_places(own, batch)
        if len(stops) < len(counts) * experiments:  # each data set needs codes of its own
            repeats = (len(counts), 1)
            stops, codes, places = np.tile(stops, repeats), np.tile(codes, repeats), np.tile(places, repeats)
        else:
            codes = codes.copy()
        sets = np.arange(len(stops) // experiments)[:, None]
        courses = sets * experiments + experiment
        first_code = len(plan.jump_parameters) + sets % len(counts) * len(row)
        codes[courses, places[courses, row]] = first_code + np.arange(len(row))

        options = self._process.solver_options(plan, rtol)
        loosest = _LOOSEST_TOLERANCE * self._process.accuracy.tolerance_factor
        system = with_conditioning(self._process.moments(self._symbols), self.series, self.noises)
        solution = solver_of(system).solve_rows(
            self._first_rows(plan, values, own, batch),
            stops,
            jumps=Jumps(codes, self._jump_parameters(plan, counts, experiment, row)),
            rtol=min(_TOLERANCE_FACTOR * options["rtol"], loosest),
            max_steps=options["max_steps"] + _STEPS_AT_A_COUNT * schedule.counts.shape[1],
        )
        lanes = np.arange(batch)[:, None] * experiments + experiment
        return Filtered(*solution.notes[:, lanes, places[lanes % len(places), row]])

    def _first_rows(self, plan: Plan, values: Values, own: Values, batch: int) -> Floats:
        """[batch and experiment, column]: the initial medians and covariances, and then the parameters."""
        table = plan.table(own, self.parameters, batch)
        lanes, states = batch * table.shape[1], len(plan.model.states)
        logs, slopes = self._initial.linearised(plan, values, np.zeros((self._initial.slots, lanes)))
        medians = states_of(logs)
        roots = slopes * medians
        covariances = [(roots[:, i] * roots[:, j]).sum(axis=0) for i, j in covariance_pairs(states)]
        no_count = np.zeros((lanes, len(self.inputs) + len(COUNT_COLUMNS)))
        columns = [*medians, *covariances, table.reshape(lanes, -1)[:, states:], no_count]
        return np.ascontiguousarray(np.column_stack(columns))

    def _jump_parameters(self, plan: Plan, counts: Floats, experiment: Ints, row: Ints) -> Floats:
        """The last parameters' values at each jump: the plan's events and corners, and then every count."""
        jumps, width = plan.jump_parameters.shape
        first_of_count = width + len(self.inputs)
        jump_parameters = np.full((jumps + counts[..., 0].size, first_of_count + len(COUNT_COLUMNS)), np.nan)
        jump_parameters[:jumps, :width] = plan.jump_parameters
        jump_parameters[:jumps, first_of_count:] = 0
        jump_parameters[jumps:, first_of_count:] = counts.reshape(-1, len(COUNT_COLUMNS))
        for column, name in enumerate(self.inputs, start=width):
            jump_parameters[jumps:, column] = np.tile(plan.known[name][experiment, row], len(counts))
        return jump_parameters

    def residuals(self, filtered: Filtered, values: Values, y: Floats | None = None) -> tuple[Floats, Floats]:
        """z and a remainder, both [batch, observation], with -log p(count | earlier) = z**2 / 2 + remainder.

        By Laplace's approximation that is the count's nll at the mode, plus variance * score**2 / 2 for the
        mode's distance from the mean, plus log(1 + variance * curvature) / 2. For normal errors, z is the
        standardised innovation.
        """
        observation, (_, variance, score, curvature) = self._observation, filtered
        z, remainder = observation.pointwise_residuals(
            observation.split(self.curve_at(filtered.mode)), values, y
        )
        z = np.copysign(np.sqrt(z * z + variance * score * score), score)
        remainder = remainder + 0.5 * np.log1p(variance * curvature)
        if any(one.censored for one in self.noises):
            side, log_tail = self.tails(filtered, values, y)
            return np.where(side, side * np.sqrt(-2 * log_tail), z), np.where(side, 0, remainder)
        return z, remainder

    def tails(self, filtered: Filtered, values: Values, y: Floats | None = None) -> tuple[Floats, Floats]:
        """The side on which each count is censored, or 0; and the predicted log probability of that side."""
        observation = self._observation
        _, value, log_value, side, _ = np.moveaxis(
            self.count_columns(observation.layout.y if y is None else y), -1, 0
        )
        inside = side * (filtered.mean - np.where(self._logarithmic, log_value, value))
        log_tail = np.empty_like(inside)
        for index, (noise, columns) in enumerate(zip(self.noises, observation.columns, strict=True)):
            settings = observation.settings(values, index)
            error_variance = noise.error_variance(np.maximum(value[..., columns], LEAST_COUNT), settings)
            standard = inside[:, columns] / np.sqrt(filtered.variance[:, columns] + error_variance)
            log_tail[:, columns] = noise.family.standard_log_cdf(standard, settings)
        return side, log_tail

    def curve_at(self, levels: Floats) -> Floats:
        """[batch, observation], from levels of that shape."""
        if self._logarithmic.all():
            return np.exp(levels)
        return np.where(self._logarithmic, np.exp(levels), levels)
