"""The errors of a whole series: independent and perhaps censored, or correlated in time.

Counts `y` are [observation] or [batch, observation], and curves are [batch, observation].
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from fitting.arrays import Bools, Floats
from fitting.problem.censoring import Limits
from fitting.problem.noise.family import ABOVE, BELOW, NoiseFamily, NoiseParameter, Settings

# At 1 the errors would be a random walk, which has no stationary variance.
AR1 = NoiseParameter("ar1", "correlation of successive errors{of_series}", 1.0, max=0.99, uniform=True)


@dataclass(frozen=True, eq=False)
class IndependentErrors:
    """A censored count contributes the probability of its whole tail, as in Tobin's (1958) regression."""

    family: NoiseFamily
    limits: Limits

    def residuals(self, y: Floats, curve: Floats, settings: Settings) -> tuple[Floats, Any]:
        """z, and a remainder that broadcasts against it, such that -log p = z**2 / 2 + remainder."""
        z, remainder = self.family.residual_and_remainder(y, curve, settings)
        for side, censored, columns, log_tail in self._tails(y, curve, settings):
            z[:, columns] = np.where(censored[..., columns], side * np.sqrt(-2 * log_tail), z[:, columns])
            remainder = np.where(censored, 0.0, remainder)
        return z, remainder

    def normal_scores(self, y: Floats, curve: Floats, settings: Settings) -> Floats:
        """Quantile residuals. A censored count gets the median of what it could have been."""
        scores = self.family.normal_scores(y, curve, settings)
        for side, censored, columns, log_tail in self._tails(y, curve, settings):
            median = median_score_of_tail(side, log_tail)
            scores[:, columns] = np.where(censored[..., columns], median, scores[:, columns])
        return scores

    def from_normal_scores(self, scores: Floats, curve: Floats, settings: Settings) -> Floats:
        return self.family.from_normal_scores(scores, curve, settings)

    def _tails(
        self, y: Floats, curve: Floats, settings: Settings
    ) -> Iterator[tuple[int, Bools, Any, Floats]]:
        """For each side: the counts past its limits, the columns that hold any, and their log tails."""
        if not self.limits.any:
            return
        for side, limit in ((BELOW, self.limits.low), (ABOVE, self.limits.high)):
            censored = y < limit if side == BELOW else y > limit
            columns = np.atleast_2d(censored).any(axis=0)
            if columns.any():
                own = {
                    name: x[:, columns] if np.shape(x)[1:] == columns.shape else x
                    for name, x in settings.items()
                }
                bound = self.family.inclusive_bound(side, limit[columns])
                log_tail = self.family.log_tail(side, bound, curve[:, columns], own)
                yield side, censored, columns, np.minimum(log_tail, 0)


def median_score_of_tail(side: Any, log_tail: Floats) -> Floats:
    """The median of a standard normal that is known to lie in a tail of this probability."""
    return -side * special.ndtri_exp(log_tail - math.log(2))


class AutoregressiveErrors:
    """Normal errors e with an AR(1) correlation that fades with the time between counts.

    Given the one before, e[i] is normal with mean rho e[i - 1] and variance 1 - rho**2, where
    rho = ar1 ** (gap / usual gap). See Jones and Boadi-Boateng (1991), "Unequally spaced longitudinal data
    with AR(1) serial correlation". `firsts` are the places at which each experiment's counts begin.
    """

    def __init__(self, family: NoiseFamily, times: Floats, usual_gap: float, firsts: Sequence[int]) -> None:
        self.family = family
        self._gaps = np.diff(times, prepend=-np.inf) / usual_gap
        self._gaps[list(firsts)] = np.inf

    def _innovations(self, y: Floats, curve: Floats, settings: Settings) -> tuple[Floats, Floats]:
        """Each error less its prediction from the one before, standardised; and the sd that it had."""
        errors = self.family.normal_scores(y, curve, settings)
        rho = settings["ar1"] ** self._gaps
        sd = np.sqrt(1 - rho * rho)
        return (errors - rho * np.roll(errors, 1, axis=-1)) / sd, sd

    def residuals(self, y: Floats, curve: Floats, settings: Settings) -> tuple[Floats, Any]:
        """As for independent errors, of each count given the one before."""
        innovations, sd = self._innovations(y, curve, settings)
        return innovations, np.log(sd) + self.family.saturated_nll(y, settings)

    def normal_scores(self, y: Floats, curve: Floats, settings: Settings) -> Floats:
        return self._innovations(y, curve, settings)[0]

    def from_normal_scores(self, scores: Floats, curve: Floats, settings: Settings) -> Floats:
        rho = settings["ar1"] ** self._gaps
        errors = scores * np.sqrt(1 - rho * rho)
        for i in range(1, errors.shape[1]):
            errors[:, i] += rho[..., i] * errors[:, i - 1]
        return self.family.from_normal_scores(errors, curve, settings)
