"""Counts that scatter about one solution of the process in each experiment: trajectory matching."""

import copy
from abc import abstractmethod
from typing import Self

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.problem.data_layout import Track
from fitting.problem.likelihoods.interface import Likelihood, Misfit, nll_by_block
from fitting.problem.observation_model import Curves, ObservationModel
from fitting.problem.parameters.blocks import members
from fitting.problem.parameters.quantities import Values
from fitting.problem.processes.interface import NORMAL, Accuracy, Prediction, Process
from fitting.problem.projection.projector import Projector


class AboutCurves(Likelihood):
    """log p(data) = log p(data | curves), where the parameters alone set the curves."""

    def __init__(self, process: Process, observation: ObservationModel) -> None:
        self._process = process
        self._observation = observation
        self.residual_blocks = observation.blocks
        self._residuals_of_block = members(observation.blocks, observation.blocks.max() + 1)

    def with_accuracy(self, accuracy: Accuracy) -> Self:
        other = copy.copy(self)
        other._process = self._process.with_accuracy(accuracy)
        return other

    @abstractmethod
    def _curves(self, values: Values, rtol: float = NORMAL) -> Curves:
        """Each series' curve at its counts."""

    def log_density(self, values: Values, rtol: float = NORMAL) -> Floats:
        return -nll_by_block(*self.residuals(values, rtol), self._residuals_of_block)

    def pointwise(self, values: Values) -> Floats:
        z, remainder = self._observation.pointwise_residuals(self._curves(values), values)
        return -0.5 * z * z - remainder

    def simulate(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        return self._observation.simulate(self._curves(values), values, count, rng)

    def predict(
        self, values: Values, times: Floats, rtol: float = NORMAL, rng: np.random.Generator | None = None
    ) -> Prediction:
        return self._process.solve(values, times, rtol)

    def residuals(
        self, values: Values, rtol: float = NORMAL, y: Floats | None = None
    ) -> tuple[Floats, Floats]:
        return self._observation.residuals(self._curves(values, rtol), values, y)

    def misfit(self, values: Values, rtol: float = NORMAL) -> Misfit:
        observation, curves = self._observation, self._curves(values, rtol)
        shares, information = [], []
        for index, (one, curve) in enumerate(zip(observation.observed, curves, strict=True)):
            settings = observation.settings(values, index)
            shares.append(one.family.controlled_share(curve, settings))
            information.append(np.full(curve.shape, one.family.relative_information(settings)))
        return Misfit(
            fitted=np.hstack(curves)[0],
            scores=observation.normal_scores(curves, values)[0],
            controlled_share=np.hstack(shares)[0],
            relative_information=np.hstack(information)[0],
        )


class Deterministic(AboutCurves):
    """The curves are the process's solution at the counts' times.

    The two subclasses differ in whether the errors are independent.
    """

    def __init__(self, process: Process, observation: ObservationModel) -> None:
        super().__init__(process, observation)
        self._places = _places_of_counts(process.design.times, observation)

    def _curves(self, values: Values, rtol: float = NORMAL) -> Curves:
        solved = self._process.solve(values, self._process.design.times, rtol).series
        series = [solved[one.series.name] for one in self._observation.observed]
        return [x.reshape(len(x), -1)[:, places] for x, places in zip(series, self._places, strict=True)]

    def projector(self) -> Projector:
        return Projector(self._process)

    def flat_line_residuals(self, values: Values, levels: Floats) -> tuple[Floats, Floats]:
        return self._observation.flat_line_residuals(values, levels)

    def simulate_from_scores(self, values: Values, scores: Floats) -> Floats:
        return self._observation.from_normal_scores(self._curves(values), values, scores)

    def sample_counts(
        self, values: Values, track: Track, times: Floats, curve: Floats, rng: np.random.Generator
    ) -> Floats:
        return self._observation.sample_counts(values, track, times, curve, rng)


class WithIndependentErrors(Deterministic):
    def leave_one_out(self, values: Values) -> Floats:
        return self.pointwise(values)


class WithAutoregressiveErrors(Deterministic):
    @np.errstate(all="ignore")
    def sample_counts(
        self, values: Values, track: Track, times: Floats, curve: Floats, rng: np.random.Generator
    ) -> Floats:
        """Each error is rho e + sqrt(1 - rho**2) z, where e is the one before.

        The first follows that of the last count if it is not earlier, and is otherwise drawn afresh.
        """
        family = self._observation.of_track(track).family
        settings = self._observation.settings_at(values, track, times)
        errors = rng.standard_normal(curve.shape)
        error = errors[:, 0]
        before = times[0]
        if times[0] >= track.times[-1]:
            error = self._last_error(values, track)
            before = track.times[-1]
        for index, time in enumerate(times):
            rho = settings["ar1"][:, 0] ** ((time - before) / self._observation.usual_gap)
            error = errors[:, index] = rho * error + np.sqrt(1 - rho**2) * errors[:, index]
            before = time
        return family.from_normal_scores(errors, curve, settings)

    def _last_error(self, values: Values, track: Track) -> Floats:
        """[batch]: the quantile residual of a track's last count."""
        # The other experiments need not be solved, so they stop at their starts.
        last_times = self._process.design.spans[:, :1].copy()
        last_times[track.experiment] = track.times[-1]
        fitted = self._process.solve(values, last_times).series[track.series][:, track.experiment]
        settings = self._observation.settings_at(values, track, track.times[-1:])
        return self._observation.of_track(track).family.normal_scores(track.values[-1:], fitted, settings)[
            :, 0
        ]


def _places_of_counts(times: Floats, observation: ObservationModel) -> list[Ints | slice]:
    """For each series, where its counts lie among the flattened `times` [experiment, time]."""
    places = np.concatenate(
        [
            track.experiment * times.shape[1] + times[track.experiment].searchsorted(track.times)
            for track in observation.layout.tracks
        ]
    )
    everywhere = np.arange(times.size)  # as in a full table, for which a slice saves a copy
    return [
        slice(None) if np.array_equal(places[columns], everywhere) else places[columns]
        for columns in observation.columns
    ]
