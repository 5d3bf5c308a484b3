"""Quasi-extinction risk: the share of paths that fall below a threshold, and its Monte Carlo error.

See Ginzburg, Slobodkin, Johnson and Bindman (1982), "Quasiextinction probabilities as a measure of impact on
population growth".
"""

import math
from typing import NamedTuple

import numpy as np

from fitting.arrays import Bools, Ints
from fitting.problem import DataLayout
from fitting.results.scenarios import WANTED_RISK_ERROR

_THRESHOLD_BELOW_LEAST = 10  # by default the threshold is this many times below any count that was seen
_MOST_NEGATIVE = 0.25  # share of a series' counts; with more, it is not taken to be a population
# A batch holds this many of the posterior's effective draws, so that neighbouring batches are all but
# independent. Their number stays in this range, which gives the error to within 16 % at worst.
_EFFECTIVE_DRAWS_IN_A_BATCH, _BATCH_RANGE = 10, (20, 400)


class RiskEstimate(NamedTuple):
    risk: float
    error: float  # the Monte Carlo standard error
    paths: int

    @property
    def paths_needed(self) -> float:
        """For the wanted error. Infinite if the posterior has too few effective draws for any number.

        With n paths the variance is p (1 - p) / n, plus an excess from the draws that the paths share.
        """
        binomial = self.risk * (1 - self.risk)
        room = WANTED_RISK_ERROR**2 - max(self.error**2 - binomial / self.paths, 0)
        return binomial / room if room > 0 else math.inf


def default_threshold(data: DataLayout, series: str) -> float:
    """NaN for a series that has no counts, or whose counts take both signs, as a temperature's may."""
    counts = np.concatenate([[], *(track.values for track in data.by_series().get(series, []))])
    # A few counts of a small population may be negative too, under normal noise.
    if not (counts > 0).any() or np.mean(counts < 0) > _MOST_NEGATIVE:
        return math.nan
    return float(counts[counts > 0].min()) / _THRESHOLD_BELOW_LEAST


def batch_count(ess: float) -> int:
    return int(np.clip(ess / _EFFECTIVE_DRAWS_IN_A_BATCH, *_BATCH_RANGE))


def estimate_risk(below: Bools, batches: Ints) -> RiskEstimate:
    """The share p of the paths [path] that are `below`, with its error by the method of batch means.

    Paths that share a draw of the posterior are alike, and so are those of neighbouring draws in a chain. So
    the error comes from the scatter between `batches` [path] of neighbouring draws. With k of the n paths
    below in each of the B batches, its square is B / (B - 1) sum((k - p n)**2) / sum(n)**2. If each path is a
    batch, that is the binomial p (1 - p) / (B - 1).
    """
    risk = float(below.mean())
    sizes = np.bincount(batches)
    count = np.count_nonzero(sizes)
    if count == 1:
        return RiskEstimate(risk, 0.0, len(below))
    scatter = np.sum((np.bincount(batches, below) - risk * sizes) ** 2) * count / (count - 1)
    # By chance the batches may scatter less than independent paths would, but the true error is no less.
    binomial = math.sqrt(risk * (1 - risk) / len(below))
    return RiskEstimate(risk, max(math.sqrt(scatter) / len(below), binomial), len(below))
