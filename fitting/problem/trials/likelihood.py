"""The numbers eaten in feeding trials, each scattered on its own about what the response predicts."""

from typing import NamedTuple

import numpy as np

from fitting.arrays import Floats
from fitting.problem.data_layout import Track
from fitting.problem.likelihoods.deterministic import AboutCurves
from fitting.problem.likelihoods.interface import Misfit
from fitting.problem.noise import Settings
from fitting.problem.noise.family import scores_of_shares
from fitting.problem.observation_model import Curves, ObservationModel
from fitting.problem.parameters.quantities import Values
from fitting.problem.processes.interface import NORMAL
from fitting.problem.trials.compiled_density import CompiledDensity
from fitting.problem.trials.depletion import Conditions, Depletion

_RESIDUAL_SEED = 0  # fixed, so that equal fits have equal residuals


class Moments(NamedTuple):
    """Of the number eaten. Both are [batch, trial]."""

    mean: Floats
    variance: Floats


class FeedingTrials(AboutCurves):
    _process: Depletion

    def __init__(self, process: Depletion, observation: ObservationModel) -> None:
        super().__init__(process, observation)
        (self._eaten,) = observation.observed
        self._compiled = CompiledDensity.of(process, self._eaten, observation.blocks)

    def _curves(self, values: Values, rtol: float = NORMAL) -> Curves:
        return [self._process.curves_of_trials(values, rtol)]

    def log_density(self, values: Values, rtol: float = NORMAL) -> Floats:
        if self._compiled:
            return self._compiled.log_density(values)
        return self._observation.sum_by_block(
            self._pointwise(values, rtol), len(self._eaten.series.values), 0
        )

    def pointwise(self, values: Values) -> Floats:
        return self._pointwise(values, NORMAL)

    def leave_one_out(self, values: Values) -> Floats:
        return self.pointwise(values)

    @np.errstate(all="ignore")
    def _pointwise(self, values: Values, rtol: float) -> Floats:
        (curves,) = self._curves(values, rtol)
        settings = self._observation.settings(values, 0)
        return self._eaten.family.log_density(self._eaten.series.values, curves, settings)

    def misfit(self, values: Values, rtol: float = NORMAL) -> Misfit:
        """Each score lies at a random place on its count's step of the distribution function.

        Those are the residuals of Dunn and Smyth (1996), "Randomized quantile residuals". At the middle of
        the step, all the trials in which every prey was eaten would have much the same one.
        """
        of_curves = super().misfit(values, rtol)
        y = self._eaten.series.values
        with np.errstate(all="ignore"):
            distribution = self._eaten.family.distribution(
                of_curves.fitted[None], self._observation.settings(values, 0)
            )
            places = np.random.default_rng(_RESIDUAL_SEED).random(len(y))
            shares = distribution.cdf(y) - places * distribution.pmf(y)
        fitted = self._process.mean_eaten(of_curves.fitted, self._process.trials)
        return of_curves._replace(fitted=fitted, scores=scores_of_shares(shares[0]))

    @np.errstate(all="ignore")
    def sample_counts(
        self, values: Values, track: Track, times: Floats, curve: Floats, rng: np.random.Generator
    ) -> Floats:
        """`times` are the numbers offered, and `curve` is the mean number eaten."""
        if not self._process.replaced:
            curve = -np.log1p(-np.minimum(np.where(times > 0, curve / times, 0), 1))
        return self._eaten.family.sample(rng, curve, self._settings(values, track.experiment, times))

    @np.errstate(all="ignore")
    def moments(self, values: Values) -> Moments:
        """Of the trials that were made."""
        (curves,) = self._curves(values)
        variance = self._eaten.family.variance(curves, self._observation.settings(values, 0))
        return Moments(self._process.mean_eaten(curves, self._process.trials), variance)

    @np.errstate(all="ignore")
    def sample_trials(self, values: Values, trials: Conditions, rng: np.random.Generator) -> Floats:
        """[batch, trial]: the numbers eaten in new trials, which are all of one group."""
        settings = self._settings(values, int(trials.group[0]), trials.offered)
        return self._eaten.family.sample(rng, self._process.curves(values, trials), settings)

    def _settings(self, values: Values, group: int, offered: Floats) -> Settings:
        track = self._observation.layout.tracks[group]
        return self._observation.settings_at(values, track, offered)
