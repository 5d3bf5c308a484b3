"""Pareto smoothed importance sampling, as ArviZ computes it.

See Vehtari, Simpson, Gelman, Yao and Gabry (2024), "Pareto smoothed importance sampling". The largest weights
are replaced by the quantiles of a generalised Pareto distribution that is fitted to them. Its shape k says
how heavy their tail is: their variance is finite below 1/2.
"""

import math
import warnings

import numpy as np
from arviz_stats.base import array_stats

from fitting.arrays import Floats

HIGH_K = 0.7  # above it, no practical number of draws gives a usable estimate
_EQUAL_WITHIN = 1e-6  # log weights that are all this close have no tail to fit


def smoothed_weights(log_weights: Floats, efficiency: float = 1.0) -> tuple[Floats, float]:
    """Return the smoothed log weights [draw], and their k. `efficiency` is the draws' effective share."""
    if not np.ptp(log_weights) > _EQUAL_WITHIN:
        return log_weights, 0.0
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            smoothed, k = array_stats.psislw(-log_weights, r_eff=efficiency)
    except ValueError:
        return log_weights, math.inf
    return smoothed, float(k) if np.isfinite(k) else math.inf
