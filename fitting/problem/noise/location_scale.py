"""What families share whose errors, of size sigma, are added to the counts or to their logarithms."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.problem.noise.family import TINY, NoiseFamily, NoiseParameter, Settings
from fitting.solve.functions import log, maximum, special

# Field counts commonly err by about 30 %, and seldom by less than 5 % or by more than a factor of 10.
LOG_SIGMA = NoiseParameter("sigma", "size of the log errors{of_series}", 0.3, spread=1.0, is_error_sd=True)
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class LocationScale(NoiseFamily):
    """y = curve + sigma e, or if the support is positive, log y = log curve + sigma e."""

    variance_power = 2

    @abstractmethod
    def standard_nll_at_zero(self, settings: Settings) -> Any:
        """Minus the log density of e at 0."""

    def standardised(self, y: Any, curve: Any, settings: Settings) -> Any:
        """A formula for e."""
        if self.support == "real":
            return (y - curve) * (1 / settings["sigma"])
        return (log(maximum(y, TINY)) - log(maximum(curve, TINY))) * (1 / settings["sigma"])

    def from_standardised(self, errors: Floats, curve: Floats, settings: Settings) -> Floats:
        shift = settings["sigma"] * errors
        return curve + shift if self.support == "real" else curve * np.exp(shift)

    def variance(self, curve: Any, settings: Settings) -> Any:
        if self.support == "real":
            return settings["sigma"] ** 2
        return (settings["sigma"] * curve) ** 2

    def saturated_nll(self, y: Floats, settings: Settings) -> Any:
        nll = self.standard_nll_at_zero(settings) + np.log(settings["sigma"])
        return nll if self.support == "real" else nll + np.log(np.maximum(y, TINY))

    def sigma_from_sd(self, y: Floats, sd: Floats) -> Floats:
        """For counts whose sd is known. On the log scale, the sigma of a lognormal with this mean and sd."""
        return sd if self.support == "real" else np.sqrt(np.log1p((sd / y) ** 2))


class NormalErrors(LocationScale):
    """e is standard normal."""

    def standard_nll_at_zero(self, settings: Settings) -> Any:
        return _LOG_ROOT_TWO_PI

    def deviance(self, y: Any, curve: Any, settings: Settings) -> Any:
        return self.standardised(y, curve, settings) ** 2

    def log_tail(self, side: int, bound: Any, curve: Any, settings: Settings) -> Any:
        return special("log_ndtr", -side * self.standardised(bound, curve, settings))

    def residual(self, y: Floats, curve: Floats, settings: Settings) -> Floats:
        return self.standardised(y, curve, settings)

    def normal_scores(self, y: Floats, curve: Floats, settings: Settings) -> Floats:
        return self.standardised(y, curve, settings)

    def from_normal_scores(self, scores: Floats, curve: Floats, settings: Settings) -> Floats:
        return self.from_standardised(scores, curve, settings)
