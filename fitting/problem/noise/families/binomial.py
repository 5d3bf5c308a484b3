"""Binomial noise: each of the n prey offered is eaten with the same probability p, independently."""

from typing import Any

import numpy as np
from scipy import special, stats

from fitting.arrays import Floats
from fitting.problem.noise.family import Settings
from fitting.problem.noise.share_eaten import (
    ShareEaten,
    binomial_draws,
    log_ways,
    share_eaten,
    usable_depletion,
)
from fitting.solve.functions import log


class Binomial(ShareEaten):
    name = "binomial"

    def log_kernel(self, y: Any, curve: Any, settings: Settings) -> Any:
        """y log(p) + (n - y) log(1 - p)."""
        return y * log(share_eaten(curve)) - (settings["offered"] - y) * usable_depletion(curve)

    def deviance(self, y: Any, curve: Any, settings: Settings) -> Any:
        """2 (y log(y / (n p)) + (n - y) log((n - y) / (n (1 - p))))."""
        n = settings["offered"]
        return 2 * (_saturated_log_kernel(y, n) - self.log_kernel(y, curve, settings))

    def saturated_nll(self, y: Floats, settings: Settings) -> Any:
        n = settings["offered"]
        return -log_ways(n, y) - _saturated_log_kernel(y, n)

    def variance(self, curve: Any, settings: Settings) -> Any:
        return self.mean(curve, settings) * np.exp(-curve)

    def distribution(self, curve: Floats, settings: Settings) -> Any:
        return stats.binom(settings["offered"], share_eaten(curve))

    def sample(self, rng: np.random.Generator, curve: Floats, settings: Settings) -> Floats:
        return binomial_draws(rng, settings["offered"], share_eaten(curve))


def _saturated_log_kernel(y: Floats, n: Floats) -> Floats:
    return special.xlogy(y, y / n) + special.xlogy(n - y, (n - y) / n)
