"""Poisson noise: whole counts whose mean and variance are the curve."""

from typing import Any

import numpy as np
from scipy import special as scipy_special
from scipy import stats

from fitting.arrays import Floats
from fitting.problem.noise.family import BELOW, TINY, NoiseFamily, Settings
from fitting.problem.noise.whole_counts import deviance_parts, log_of_tail, poisson_draws, usable_mean
from fitting.solve.functions import absolute, exp, log, maximum, special


class Poisson(NoiseFamily):
    name = "poisson"
    variance_power = 0  # it has no parameter
    support = "whole"

    @property
    def description(self) -> str:
        return "Poisson noise"

    def deviance(self, y: Any, curve: Any, settings: Settings) -> Any:
        """2 (y log(y / curve) - (y - curve))."""
        gap, _, log_ratio_term = deviance_parts(y, curve)
        return 2 * absolute(log_ratio_term - gap)

    def variance(self, curve: Any, settings: Settings) -> Any:
        return curve

    def distribution(self, curve: Floats, settings: Settings) -> Any:
        return stats.poisson(usable_mean(curve))

    def log_tail(self, side: int, bound: Any, curve: Any, settings: Settings) -> Any:
        """The tails are regularised incomplete gamma functions."""
        mean = maximum(curve, TINY)
        tail = special("gammaincc", bound + 1, mean) if side == BELOW else special("gammainc", bound, mean)
        return log_of_tail(tail, bound * log(mean) - mean - special("gammaln", bound + 1))

    def score_and_curvature(self, y: Any, level: Any, settings: Settings) -> tuple[Any, Any]:
        return y - exp(level), exp(level)

    def saturated_nll(self, y: Floats, settings: Settings) -> Any:
        return scipy_special.gammaln(y + 1) - scipy_special.xlogy(y, y) + y

    def sample(self, rng: np.random.Generator, curve: Floats, settings: Settings) -> Floats:
        return poisson_draws(rng, usable_mean(curve))
