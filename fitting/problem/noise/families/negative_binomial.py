"""Negative binomial noise: whole counts with the curve as their mean, and variance mean + mean**2 / k.

k is the dispersion. As it grows, the counts become Poisson.
"""

from typing import Any

import numpy as np
from scipy import special as scipy_special
from scipy import stats

from fitting.arrays import Floats
from fitting.problem.noise.family import BELOW, TINY, NoiseFamily, NoiseParameter, Settings
from fitting.problem.noise.whole_counts import (
    deviance_parts,
    log_of_tail,
    poisson_draws,
    stirling_series,
    usable_mean,
)
from fitting.solve.functions import absolute, exp, log, log1p, maximum, special

# At 10, large counts scatter by about 30 %, as they do by default under lognormal noise.
_DISPERSION = NoiseParameter("dispersion", "dispersion{of_series}: variance = mean + mean²/dispersion", 10.0)
_STIRLING_FROM = 10  # from here, four terms of the series are good to 1e-12


class NegativeBinomial(NoiseFamily):
    name = "negative_binomial"
    parameters = (_DISPERSION,)
    variance_power = -1
    support = "whole"

    def deviance(self, y: Any, curve: Any, settings: Settings) -> Any:
        """2 (y log(y / curve) - (y + k) log((y + k) / (curve + k)))."""
        k = settings["dispersion"]
        gap, lesser, log_ratio_term = deviance_parts(y, curve)
        return 2 * absolute(log_ratio_term - (y + k) * log1p(gap / (lesser + k)))

    def variance(self, curve: Any, settings: Settings) -> Any:
        return curve + curve**2 / settings["dispersion"]

    def distribution(self, curve: Floats, settings: Settings) -> Any:
        k = settings["dispersion"]
        return stats.nbinom(k, k / (k + usable_mean(curve)))

    def log_tail(self, side: int, bound: Any, curve: Any, settings: Settings) -> Any:
        """The tails are regularised incomplete beta functions."""
        k, mean = settings["dispersion"], maximum(curve, TINY)
        if side == BELOW:
            tail = special("betainc", k, bound + 1, k / (k + mean))
        else:
            tail = special("betainc", bound, k, mean / (k + mean))
        log_ways = -special("betaln", bound + 1, k) - log(bound + k)
        return log_of_tail(tail, log_ways - k * log1p(mean / k) + bound * log(mean / (k + mean)))

    def score_and_curvature(self, y: Any, level: Any, settings: Settings) -> tuple[Any, Any]:
        k, mean = settings["dispersion"], exp(level)
        poisson_share = k / (k + mean)
        return (y - mean) * poisson_share, mean * poisson_share**2 * (1 + y / k)

    def saturated_nll(self, y: Floats, settings: Settings) -> Any:
        """By Stirling's series, which is quick, and accurate however large k is. It is 0 for a count of 0.

        See Loader (2000), "Fast and accurate computation of binomial probabilities".
        """
        k, count = settings["dispersion"], np.maximum(y, 1)
        nll = 0.5 * np.log((count + k) * (2 * np.pi * count / k)) - _stirling_error(count + k)
        nll = nll + (_stirling_error(count) + _stirling_error(k))
        return nll if y.all() else np.where(y > 0, nll, 0)

    def sample(self, rng: np.random.Generator, curve: Floats, settings: Settings) -> Floats:
        """As a Poisson count whose mean has a gamma distribution."""
        k = settings["dispersion"]
        return poisson_draws(rng, usable_mean(curve) * rng.gamma(np.broadcast_to(k, curve.shape)) / k)

    def controlled_share(self, curve: Floats, settings: Settings) -> Floats:
        mean = usable_mean(curve)
        return mean / (mean + settings["dispersion"])


def _stirling_error(x: Floats) -> Floats:
    """log(x!) - log(sqrt(2 pi x) (x / e)**x)."""
    x = np.asarray(x, float)
    error = np.array(stirling_series(x))
    small = x < _STIRLING_FROM
    if small.any():
        few = x[small]
        error[small] = (
            scipy_special.gammaln(few + 1) - (few + 0.5) * np.log(few) + few - np.log(2 * np.pi) / 2
        )
    return error
