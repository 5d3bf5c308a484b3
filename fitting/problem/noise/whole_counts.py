"""What the families of whole counts share."""

from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.problem.noise.family import TINY
from fitting.solve.functions import absolute, if_positive, log, log1p, maximum, minimum

_LEAST_MEAN, _LARGEST_MEAN = 1e-12, 1e15  # between them, SciPy's quantile functions are finite
_LARGEST_POISSON_MEAN = 1e18  # NumPy draws 64-bit integers
_NEARLY_ZERO = 1e-30  # stands for a count of 0 in a denominator


def usable_mean(curve: Floats) -> Floats:
    return np.clip(curve, _LEAST_MEAN, _LARGEST_MEAN)


def poisson_draws(rng: np.random.Generator, mean: Floats) -> Floats:
    """NaN where the mean is, as after a failed solve."""
    drawn = rng.poisson(np.minimum(np.nan_to_num(mean), _LARGEST_POISSON_MEAN))
    return np.where(np.isnan(mean), np.nan, drawn)


def deviance_parts(y: Any, mean: Any) -> tuple[Any, Any, Any]:
    """Formulas for |y - mean|, for the lesser of the two, and for y |log(y / mean)|.

    The logarithm is taken of the larger over the smaller, by log1p, so that it loses no digits.
    """
    gap = absolute(y - mean)
    lesser = minimum(mean, maximum(y, _NEARLY_ZERO))
    return gap, lesser, y * log1p(minimum(gap / lesser, 1 / TINY))


def log_of_tail(tail: Any, log_nearest: Any) -> Any:
    """A formula for log(tail). Where the tail underflows, its nearest count holds nearly all of it."""
    return if_positive(tail - TINY, log(maximum(tail, TINY)), log_nearest)


def stirling_series(x: Any) -> Any:
    """A formula for log(x!) - log(sqrt(2 pi x) (x / e)**x), to four terms."""
    inverse = 1 / x
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
