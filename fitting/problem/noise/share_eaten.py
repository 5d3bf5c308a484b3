"""What the families of a feeding trial share: a whole number of prey, out of those that were offered.

Their curve is the depletion z = -log(share left), and not the mean number eaten. A model may leave a share of
1e-30, which as a mean could not be told from none, and one survivor would then be impossible. The number
offered is among their settings, as "offered".
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.problem.noise.family import TINY, NoiseFamily, Settings
from fitting.problem.noise.vector_functions import one_less_exp
from fitting.solve.functions import clip

_MOST_DEPLETION = 1e12  # stands for infinity, which times a count of 0 would be NaN


class ShareEaten(NoiseFamily):
    """No filter takes these families, so `log_kernel` is their only formula. The rest are for arrays."""

    support = "whole"
    variance_power = 0  # no parameter multiplies the variance
    needs_offered = True

    @abstractmethod
    def log_kernel(self, y: Any, curve: Any, settings: Settings) -> Any:
        """A formula for the log probability that y prey are eaten, less `log_ways`."""

    def log_density(self, y: Floats, curve: Floats, settings: Settings) -> Floats:
        return log_ways(settings["offered"], y) + self.log_kernel(y, curve, settings)

    def mean(self, curve: Floats, settings: Settings) -> Floats:
        return settings["offered"] * share_eaten(curve)

    def residual(self, y: Floats, curve: Floats, settings: Settings) -> Floats:
        deviance = np.maximum(self.deviance(y, curve, settings), 0)
        return np.copysign(np.sqrt(deviance), y - self.mean(curve, settings))


def usable_depletion(depletion: Any) -> Any:
    return clip(depletion, TINY, _MOST_DEPLETION)


def share_eaten(depletion: Any) -> Any:
    return one_less_exp(usable_depletion(depletion))


def log_ways(offered: Any, y: Any) -> Floats:
    """The logarithm of the binomial coefficient."""
    return special.gammaln(offered + 1) - special.gammaln(y + 1) - special.gammaln(offered - y + 1)


def binomial_draws(rng: np.random.Generator, offered: Any, share: Floats) -> Floats:
    """NaN where the share is, as after a failed solve."""
    drawn = rng.binomial(np.round(offered).astype(np.int64), np.nan_to_num(share))
    return np.where(np.isnan(share), np.nan, drawn)
