"""The likelihood under process noise. Its terms are the Gaussian filter's, and particles make them exact."""

import copy
import math
from collections.abc import Iterator
from typing import Self

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.errors import RunError
from fitting.problem.data_layout import Track
from fitting.problem.design import batch_size
from fitting.problem.likelihoods.interface import AccurateNll, Likelihood, Misfit
from fitting.problem.likelihoods.state_space.gaussian_filter import GaussianFilter
from fitting.problem.likelihoods.state_space.initial_states import InitialStates
from fitting.problem.likelihoods.state_space.paths import Paths
from fitting.problem.likelihoods.state_space.schedule import Schedule, rows_for
from fitting.problem.noise.errors import median_score_of_tail
from fitting.problem.observation_model import ObservationModel
from fitting.problem.parameters.blocks import gathered, members
from fitting.problem.parameters.quantities import Values
from fitting.problem.processes.interface import NORMAL, Accuracy, Prediction, RandomProcess
from fitting.solve.legs import subdivided

_LEAST_SIGMA = 1e-5  # of the data's range: it keeps a filter well conditioned where a sigma is 0
_LEGS_A_PERIOD, _LATER_ROWS = 16, 200
_CUTTING_ERROR = 0.04  # over the root of the number of counts; about the error of the variances
_MOST_HALVINGS = 3
_CELLS = 800_000  # rows x lanes x states squared, held at once
_REPLICATES, _PRECISION = 16, 0.05  # of the exact nll


class StateSpace(Likelihood):
    def __init__(self, process: RandomProcess, observation: ObservationModel) -> None:
        self._process, self._observation = process, observation
        self._design, self._data = process.design, observation.layout
        self.residual_blocks = np.tile(observation.blocks, 2)
        self._counts_of_block = members(observation.blocks, observation.blocks.max() + 1)
        self._initial = InitialStates(process.design)
        self._gaussian = GaussianFilter(process, observation, self._initial)
        self._schedule = self._scheduled([np.empty(0)] * len(self._data.spans))
        self._least_sigmas = {
            name: _LEAST_SIGMA * (1 if one.family.support == "positive" else one.series.values.std() or 1)
            for one in observation.observed
            if "sigma" in one.names
            for name in self._design.copies[one.names["sigma"]]
        }
        # The Gaussian filter takes the initial values' priors as lognormal. It allows for the true ones by
        # their ratio at the centre, which goes with each experiment's first count.
        ratios = self._initial.log_prior_ratio(np.zeros((self._initial.slots, len(self._data.spans))))
        self._log_prior_ratios = np.bincount(self._schedule.counts[:, 0], ratios, len(self._data.y))

    def with_accuracy(self, accuracy: Accuracy) -> Self:
        other = copy.copy(self)
        other._process = self._process.with_accuracy(accuracy)
        other._gaussian = GaussianFilter(other._process, self._observation, self._initial)
        return other

    def _scheduled(self, more: list[Floats]) -> Schedule:
        times, counts = rows_for(self._data.tracks, more)
        return Schedule(self._design.plan(times), counts)

    def _with_least_sigmas(self, values: Values) -> Values:
        return values | {name: np.hypot(values[name], least) for name, least in self._least_sigmas.items()}

    def _sum_by_block(self, x: Floats) -> Floats:
        """[batch, block] of [batch, observation]."""
        if len(self._counts_of_block) == 1:
            return x.sum(axis=1, keepdims=True)
        return gathered(x, self._counts_of_block).sum(axis=2)

    def _innovations(self, values: Values, rtol: float, y: Floats | None = None) -> tuple[Floats, Floats]:
        values = self._with_least_sigmas(values)
        z, remainder = self._gaussian.residuals(
            self._gaussian.run(self._schedule, values, rtol, y), values, y
        )
        return z, remainder - self._log_prior_ratios

    @np.errstate(all="ignore")
    def log_density(self, values: Values, rtol: float = NORMAL) -> Floats:
        z, remainder = self._innovations(values, rtol)
        return self._sum_by_block(-0.5 * z * z - remainder)

    @np.errstate(all="ignore")
    def pointwise(self, values: Values) -> Floats:
        z, remainder = self._innovations(values, NORMAL)
        return -0.5 * z * z - remainder

    @np.errstate(all="ignore")
    def residuals(
        self, values: Values, rtol: float = NORMAL, y: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The standardised innovations, and then the logarithms of their standard deviations s.

        The information in a normal count about its mean m and its s is (dm / s)**2 + 2 (d log s)**2. The
        slopes of the innovations hold the first part and half of the second, and those of log s the rest.
        See Harvey (1989), "Forecasting, Structural Time Series Models and the Kalman Filter", section 3.4.
        """
        z, log_sds = self._innovations(values, rtol, y)
        return np.hstack([z, log_sds]), self._sum_by_block(log_sds - 0.5 * log_sds * log_sds)

    @np.errstate(all="ignore")
    def misfit(self, values: Values, rtol: float = NORMAL) -> Misfit:
        """Of each count to its prediction from those before it."""
        values = self._with_least_sigmas(values)
        filtered = self._gaussian.run(self._schedule, values, rtol)
        side, log_tail = self._gaussian.tails(filtered, values)
        scores = np.where(
            side, median_score_of_tail(side, log_tail), self._gaussian.residuals(filtered, values)[0]
        )
        ones = np.ones(len(self._data.y))
        return Misfit(self._gaussian.curve_at(filtered.mean)[0], scores[0], ones, ones)

    def flat_line_residuals(self, values: Values, levels: Floats) -> tuple[Floats, Floats]:
        return self._observation.flat_line_residuals(values, levels)

    def sample_counts(
        self, values: Values, track: Track, times: Floats, curve: Floats, rng: np.random.Generator
    ) -> Floats:
        return self._observation.sample_counts(values, track, times, curve, rng)

    def smoothed_states(self, values: Values, times: Floats) -> dict[str, Floats]:
        return self.predict(values, times).states

    def _paths(
        self, values: Values, finer: int = 0, until: Floats | None = None, adapt: bool = True
    ) -> Iterator[Paths]:
        """For each part of the batch. Legs are halved `finer` times, and again while that matters."""
        values, batch = self._with_least_sigmas(values), batch_size(values)
        taus = [
            np.median(self._design.across_experiments(values, name))
            for name in self._design.model.noise_sources
        ]
        longest = min(self._data.period / _LEGS_A_PERIOD, 0.2 / max(np.nanmax([*taus, 1e-100]) ** 2, 1e-200))
        longest = max(longest, self._data.duration / (2000 + 2 * len(self._data.y))) / 2**finer
        known = [
            np.append(own, span[0])
            for own, span in zip(self._schedule.plan.times, self._data.spans, strict=True)
        ]
        later = [np.empty(0)] * len(known)
        if until is not None:  # closely, or a path's lowest points would fall between its rows
            later = [
                np.linspace(own.max(), end, _LATER_ROWS * (end > own.max()))
                for own, end in zip(known, until, strict=True)
            ]
        known = [np.append(*pair) for pair in zip(known, later, strict=True)]
        first, halvings = 0, _MOST_HALVINGS * adapt
        while first < batch:
            schedule = self._scheduled([subdivided(np.unique(own), longest) for own in known])
            size = min(
                max(_CELLS // (schedule.counts.size * len(self._design.model.states) ** 2), 4), batch - first
            )
            part = {name: x[first : first + size] if np.size(x) > 1 else x for name, x in values.items()}
            paths = Paths(
                self._process, self._observation, self._initial, self._gaussian, schedule, part, size
            )
            errors = np.nan_to_num(np.abs(paths.cutting_error))
            if halvings and not first and np.median(errors) > _CUTTING_ERROR * math.sqrt(len(self._data.y)):
                longest, halvings = min(longest, np.diff(schedule.plan.times).max()) / 2, halvings - 1
                continue
            first += size
            yield paths

    @np.errstate(all="ignore")
    def unbiased_estimate(self, values: Values, particles: int, rng: np.random.Generator) -> Floats:
        exact = [self._estimate(paths, particles, rng)[0] for paths in self._paths(values)]
        return np.concatenate(exact)[:, None]

    def _estimate(self, paths: Paths, particles: int, rng: np.random.Generator) -> tuple[Floats, str]:
        """The log likelihood [batch], and where its particles had most trouble."""
        swarm, times = paths.swarm(particles, rng), paths.schedule.plan.times
        each = swarm.log_likelihood.reshape(-1, len(times))
        lane = int(np.argmin(np.nan_to_num(each - np.median(each, axis=0), nan=-np.inf)))
        name = self._data.experiments[lane % len(times)]
        place = (
            f"time {times[lane % len(times), swarm.worst_row[lane]]:.7g}"
            + f" of experiment '{name}'" * bool(name)
        )
        return each.sum(axis=1) - paths.cutting_error, place

    @np.errstate(all="ignore")
    def accurate_nll(self, values: Values, rng: np.random.Generator) -> AccurateNll:
        """From several swarms, which grow until they agree."""
        copies = {name: np.full(_REPLICATES, np.ravel(x)[0]) for name, x in values.items()}
        parts = list(self._paths(copies, finer=1))
        for particles in (64, 512):
            found = [self._estimate(paths, particles, rng) for paths in parts]
            logs = np.nan_to_num(np.concatenate([one for one, _ in found]), nan=-np.inf)
            # The mean of a few very uneven weights looks surer than it is.
            error = np.std(logs, ddof=1) / math.sqrt(min(_REPLICATES, 1 / (special.softmax(logs) ** 2).sum()))
            if error < _PRECISION:
                break
        if not np.isfinite(error):
            raise RunError(
                f"No particle fits the counts at {found[0][1]}. Check those counts, or let the sigmas and "
                "taus be larger."
            )
        return AccurateNll(math.log(_REPLICATES) - float(special.logsumexp(logs)), float(error), found[0][1])

    @np.errstate(all="ignore")
    def predict(
        self, values: Values, times: Floats, rtol: float = NORMAL, rng: np.random.Generator | None = None
    ) -> Prediction:
        parts = []
        within = (
            times[:, 0] < self._data.spans[:, 1]
        ).any()  # otherwise the data's rows are only passed through
        for paths in self._paths(values, finer=int(within), until=times[:, -1], adapt=False):
            drawn = paths.swarm(8, rng, traced=True).path if rng else None
            parts.append(paths.at(paths.smoothed() if drawn is None else drawn, times))
        states = dict(zip(self._design.model.states, np.concatenate(parts, axis=1), strict=True))
        series = self._design.series(values, times, states)
        return Prediction(series, states, np.asarray(np.isfinite(list(states.values())).all(axis=(0, 2, 3))))

    @np.errstate(all="ignore")
    def simulate(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        """Fresh paths, from initial states such as the data suggest."""
        batch, parts = batch_size(values), []
        for paths in self._paths(values, finer=1, adapt=False):
            parts.append(paths.counted(paths.legs.wander(paths.first_states(count // batch, rng)[0], rng)))
        curves = [np.concatenate(own) for own in zip(*parts, strict=True)]
        return self._observation.simulate(curves, values, count, rng)
