"""The likelihood of a state-space model: counts that scatter about a random path.

`log_density` is the Gaussian filter's approximation, which is smooth and quick, and so drives the search. The
particle filter estimates the true likelihood, but for the error of its time steps.
"""

import copy
import math
from typing import Self

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.problem.data_layout import Track
from fitting.problem.likelihoods.interface import AccurateNll, Likelihood, Misfit, Resolution
from fitting.problem.likelihoods.state_space.gaussian_filter import GaussianFilter
from fitting.problem.likelihoods.state_space.initial_states import InitialStates
from fitting.problem.likelihoods.state_space.particle_filter import (
    FOR_A_GUIDE,
    TO_CONVERGENCE,
    ParticleFilter,
)
from fitting.problem.likelihoods.state_space.schedule import Schedule
from fitting.problem.noise.errors import median_score_of_tail
from fitting.problem.observation_model import ObservationModel
from fitting.problem.parameters.blocks import gathered, members
from fitting.problem.parameters.quantities import Values
from fitting.problem.processes.interface import NORMAL, Accuracy, Prediction, RandomProcess
from fitting.problem.projection.projector import Projector, ProjectorGivenCounts
from fitting.solve.lanes import WIDTH

_LEAST_SIGMA = 1e-5  # of the data's range: it keeps a filter well conditioned where a sigma is 0
_PRECISION = 0.05  # the standard error that is sought for a reported nll: far below any that decides a test
_STEP_PRECISION = 0.03  # likewise, for the error of the time steps
_HOPELESS_ERROR = 30  # the next number of particles would not bring it near 1
_FINEST = 32  # the fineness beyond which the steps are halved only once more
_FEWEST_RUNS = 16  # enough for a standard error that is good to a fifth
_PARTICLES_FOR_AN_NLL = (64, 512, 4096)  # are tried in turn
# Bands and forecasts are read to a few per cent, which these meet where the filter's weights are even enough
# for a posterior.
_FINENESS_OF_PATHS, _PARTICLES_FOR_A_PATH = 4, 16


class StateSpace(Likelihood):
    def __init__(self, process: RandomProcess, observation: ObservationModel) -> None:
        self._process, self._observation = process, observation
        self._design, self._data = process.design, observation.layout
        self.residual_blocks = np.tile(observation.blocks, 2)
        self._counts_of_block = members(observation.blocks, observation.blocks.max() + 1)
        self._initial = InitialStates(process.design)
        self._gaussian = GaussianFilter(process, observation, self._initial)
        self._particles = ParticleFilter(process, observation, self._initial, self._gaussian)
        self._schedule = Schedule.of(self._design, self._data.tracks)
        self._experiments_of_block = members(
            observation.blocks[self._schedule.counts[:, 0]], len(self._counts_of_block)
        )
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
        other._particles = ParticleFilter(other._process, self._observation, self._initial, other._gaussian)
        return other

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

    def time_step(self, fineness: int) -> float:
        return self._process.step_length(fineness)

    @np.errstate(all="ignore")
    def unbiased_estimate(self, values: Values, resolution: Resolution, rng: np.random.Generator) -> Floats:
        particles = self._particles
        parts = particles.parts(
            self._with_least_sigmas(values), self._schedule, resolution.fineness, FOR_A_GUIDE
        )
        found = [particles.estimate(part, resolution.particles, rng).log_likelihood for part in parts]
        return self._blocks_of_experiments(np.concatenate(found))

    def _blocks_of_experiments(self, x: Floats) -> Floats:
        """[batch, block] of [batch, experiment]."""
        return gathered(x, self._experiments_of_block).sum(axis=2)

    @np.errstate(all="ignore")
    def time_step_error(self, values: Values, fineness: int) -> Floats:
        """By Richardson's extrapolation of Laplace's approximation, which has no Monte Carlo error.

        If the error goes as the square of the step, it is 4/3 of the change on halving that.
        """
        coarse, fine = (self._laplace(values, one) for one in (fineness, 2 * fineness))
        return 4 / 3 * (coarse - fine)

    def _laplace(self, values: Values, fineness: int) -> Floats:
        parts = self._particles.parts(
            self._with_least_sigmas(values), self._schedule, fineness, TO_CONVERGENCE
        )
        return np.concatenate([self._particles.laplace(part).sum(axis=1) for part in parts])

    @np.errstate(all="ignore")
    def accurate_nll(self, values: Values, rng: np.random.Generator) -> AccurateNll:
        """The mean of independent runs of the particle filter, with more particles until they agree.

        The steps are halved until that changes little, and the finer are used. If no particle fits the
        counts, the nll and its error are infinite.
        """
        fineness = 2
        while (
            fineness < _FINEST
            and _STEP_PRECISION < abs(self.time_step_error(values, fineness)[0]) < _HOPELESS_ERROR
        ):
            fineness *= 2
        runs = max(WIDTH // len(self._data.spans), _FEWEST_RUNS)
        copies = {name: np.full(runs, np.ravel(x)[0]) for name, x in self._with_least_sigmas(values).items()}
        parts = list(self._particles.parts(copies, self._schedule, 2 * fineness, TO_CONVERGENCE))
        for particles in _PARTICLES_FOR_AN_NLL:
            estimates = [self._particles.estimate(part, particles, rng) for part in parts]
            logs = np.nan_to_num(
                np.concatenate([one.log_likelihood for one in estimates]), nan=-np.inf, neginf=-np.inf
            )
            errors = _error_of_log_mean(logs)
            error = float(np.sqrt((errors**2).sum()))
            if not _PRECISION < error < _HOPELESS_ERROR:
                break
        hardest = self._place(np.concatenate([one.hardest_time for one in estimates]), int(errors.argmax()))
        return AccurateNll(-float((special.logsumexp(logs, axis=0) - math.log(runs)).sum()), error, hardest)

    def _place(self, hardest_times: Floats, experiment: int) -> str:
        """In words: the time at which most runs [run, experiment] of one experiment had most trouble."""
        times, runs = np.unique(hardest_times[:, experiment], return_counts=True)
        name = self._data.experiments[experiment]
        place = f"time {times[runs.argmax()]:.7g}"
        return f"{place} of experiment '{name}'" if name else place

    def projector(self) -> Projector:
        return ProjectorGivenCounts(self._process, self.predict)

    def smoothed_states(self, values: Values, times: Floats) -> dict[str, Floats]:
        return self.predict(values, times).states

    @np.errstate(all="ignore")
    def predict(
        self, values: Values, times: Floats, rtol: float = NORMAL, rng: np.random.Generator | None = None
    ) -> Prediction:
        particles, names = self._particles, self._design.model.states
        schedule, given = Schedule.of(self._design, self._data.tracks, times), self._with_least_sigmas(values)
        if rng is None:
            parts = particles.parts(given, schedule, _FINENESS_OF_PATHS, TO_CONVERGENCE)
            paths = [particles.most_likely_paths(part) for part in parts]
        else:
            history = _PARTICLES_FOR_A_PATH * (len(names) + 1)
            parts = particles.parts(given, schedule, _FINENESS_OF_PATHS, FOR_A_GUIDE, history)
            paths = [particles.smoothed_paths(part, _PARTICLES_FOR_A_PATH, rng) for part in parts]
        found = np.take_along_axis(np.concatenate(paths, axis=1), schedule.wanted[None, None], 3)
        states = dict(zip(names, found, strict=True))
        solved = np.asarray(np.isfinite(found).all(axis=(0, 2, 3)))
        return Prediction(self._design.series(values, times, states), states, solved)

    @np.errstate(all="ignore")
    def simulate(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        """Fresh paths, from initial states such as the data suggest."""
        each = {name: np.broadcast_to(x, count) for name, x in self._with_least_sigmas(values).items()}
        parts = self._particles.parts(each, self._schedule, _FINENESS_OF_PATHS, FOR_A_GUIDE)
        paths = np.concatenate([self._particles.fresh_paths(part, rng) for part in parts], axis=1)
        states = dict(zip(self._design.model.states, paths, strict=True))
        series = self._design.series(values, self._schedule.plan.times, states)
        experiment, row = self._schedule.places
        curves = [
            series[one.series.name][:, experiment[columns], row[columns]]
            for one, columns in zip(self._observation.observed, self._observation.columns, strict=True)
        ]
        return self._observation.simulate(curves, values, count, rng)


def _error_of_log_mean(logs: Floats) -> Floats:
    """[experiment]: the standard error of log(mean(exp(logs))) over the runs [run, experiment].

    The mean of a few very uneven terms looks surer than it is, so the error is taken as the sd of the
    logarithms over the root of their effective number. It is infinite where fewer than two runs kept any
    particles.
    """
    found = np.isfinite(logs)
    spread = np.ma.masked_array(logs, ~found).std(axis=0, ddof=1).filled(np.inf)
    effective = 1 / (special.softmax(logs, axis=0) ** 2).sum(axis=0)
    errors = np.hypot(spread, np.sqrt(1 - found.mean(axis=0))) / np.sqrt(effective)
    return np.where(found.sum(axis=0) > 1, errors, np.inf)
