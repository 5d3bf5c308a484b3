"""Beta-binomial noise: the probability of being eaten varies from trial to trial, about its mean p.

It has a beta distribution with the shapes k p and k (1 - p), where k is the dispersion. Of n prey offered,
the number eaten then has the variance n p (1 - p) (n + k) / (1 + k). As k grows, it becomes binomial.
"""

from typing import Any

import numpy as np
from scipy import special, stats

from fitting.arrays import Floats
from fitting.problem.noise.family import TINY, NoiseParameter, Settings
from fitting.problem.noise.share_eaten import (
    ShareEaten,
    binomial_draws,
    share_eaten,
    usable_depletion,
)
from fitting.problem.noise.vector_functions import kept, log_one_plus
from fitting.problem.noise.whole_counts import stirling_series
from fitting.solve.functions import exp, log, maximum, minimum

# At 10, a share of one half varies between trials with an sd of 0.15.
_DISPERSION = NoiseParameter("dispersion", "dispersion: the smaller, the more trials differ", 10.0)
_RAISED_BY = 6  # from 6 on, the series is good to 1e-10


class BetaBinomial(ShareEaten):
    name = "beta_binomial"
    parameters = (_DISPERSION,)

    @property
    def description(self) -> str:
        return "beta-binomial noise"

    def log_kernel(self, y: Any, curve: Any, settings: Settings) -> Any:
        """log(B(y + k p, n - y + k (1 - p)) / B(k p, k (1 - p))), as a ratio of rising factorials."""
        n, k = settings["offered"], settings["dispersion"]
        z, share, log_k = usable_depletion(curve), share_eaten(curve), log(k)
        of_eaten = _log_rising_factorial(kept(k * share), log_k + log(share), y)
        of_left = _log_rising_factorial(kept(k * exp(-z)), log_k - z, kept(n - y))
        return of_eaten + of_left - _log_rising_factorial(k, log_k, n)

    def deviance(self, y: Any, curve: Any, settings: Settings) -> Any:
        """The deviance to leading order in Stirling's series, since the exact one has no closed form.

        It is 2 n D(y / n, r) + 2 m D(p, r), where D is the Kullback-Leibler divergence between two shares and
        r = (y + m p) / (n + m). With m = k + 1, it rises about p = y / n as the variance says that it should.
        """
        n, m = settings["offered"], settings["dispersion"] + 1
        eaten, left = share_eaten(curve), np.exp(-usable_depletion(curve))
        gap = (y - n * eaten) / (n + m)  # r - p
        r, rest = (y + m * eaten) / (n + m), np.maximum((n - y + m * left) / (n + m), TINY)
        of_counts = special.xlogy(y, y / (n * r)) + special.xlogy(n - y, (n - y) / (n * rest))
        of_shares = _times_log_ratio(eaten, -gap / r) + _times_log_ratio(left, gap / rest)
        return 2 * (of_counts + m * of_shares)

    def residual_and_remainder(self, y: Floats, curve: Floats, settings: Settings) -> tuple[Floats, Any]:
        """The remainder holds what the approximate deviance leaves out, so the two give the exact density."""
        z = self.residual(y, curve, settings)
        return z, -self.log_density(y, curve, settings) - z * z / 2

    def variance(self, curve: Any, settings: Settings) -> Any:
        n, k = settings["offered"], settings["dispersion"]
        return self.mean(curve, settings) * np.exp(-curve) * (n + k) / (1 + k)

    def distribution(self, curve: Floats, settings: Settings) -> Any:
        return stats.betabinom(settings["offered"], *_shapes(curve, settings))

    def sample(self, rng: np.random.Generator, curve: Floats, settings: Settings) -> Floats:
        first, second = _shapes(curve, settings)
        failed = np.isnan(first)
        shares = rng.beta(np.where(failed, 1, first), np.where(failed, 1, second))
        return binomial_draws(rng, settings["offered"], np.where(failed, np.nan, shares))


def _shapes(depletion: Floats, settings: Settings) -> tuple[Floats, Floats]:
    k = settings["dispersion"]
    return np.maximum(k * share_eaten(depletion), TINY), np.maximum(k * np.exp(-depletion), TINY)


def _times_log_ratio(share: Floats, change: Floats) -> Floats:
    """share * log(1 + change). Where the ratio rounds to 0, the share is too small to count."""
    return share * np.log1p(np.maximum(change, np.finfo(float).eps - 1))


def _log_rising_factorial(x: Any, log_x: Any, count: Any) -> Any:
    """A formula for log(x (x + 1) ... (x + count - 1)), which is 0 for a count of 0.

    The first factor is taken from its logarithm, so x may underflow. The other m are (x + m)! / x!, whose
    logarithm is a difference of two Stirling series, arranged so that nothing cancels however large x is.
    Both factorials are first raised by a few factors, to where the series is accurate.
    """
    m = maximum(count - 1, 0)
    top = kept(x + m)
    above, below = 1, 1
    for step in range(1, _RAISED_BY + 1):
        above, below = above * (top + step), below * (x + step)
    a, b = kept(x + _RAISED_BY), kept(top + _RAISED_BY)
    raised = (a + 0.5) * log_one_plus(m / a) + m * (log(b) - 1) + stirling_series(b) - stirling_series(a)
    return kept(minimum(count, 1) * log_x + raised - log(kept(above) / kept(below)))
