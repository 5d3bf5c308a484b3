"""As `fitting.solve.functions`, for formulas that must compile to vector instructions alone.

Compiled code calls the C library for expm1 and log1p, one lane at a time. These do without them.
"""

import math
from typing import Any

import numpy as np
import sympy

from fitting.solve.functions import exp, if_positive, log
from fitting.solve.nodes import Kept

_SERIES_BELOW = 0.05  # here 1 - exp(-x) has lost one digit, and the series' next term is 4e-14 of it
_SERIES_TERMS = 7


def kept(x: Any) -> Any:
    """x, which SymPy will not rearrange. It would undo steps that are there to save digits."""
    return Kept(x) if isinstance(x, sympy.Basic) else x


def small_one_less_exp(x: Any) -> Any:
    """1 - exp(-x) by its Taylor series, for |x| up to 0.05."""
    total: Any = 1 / math.factorial(_SERIES_TERMS)
    for power in range(_SERIES_TERMS - 1, 0, -1):
        total = kept(1 / math.factorial(power) - x * total)
    return x * total


def one_less_exp(x: Any) -> Any:
    """1 - exp(-x), for x >= 0."""
    if not isinstance(x, sympy.Basic):
        return -np.expm1(-x)
    return if_positive(x - _SERIES_BELOW, 1 - kept(exp(-x)), small_one_less_exp(x))


def log_one_plus(x: Any) -> Any:
    """log(1 + x). The second term makes up for the rounding of 1 + x."""
    if not isinstance(x, sympy.Basic):
        return np.log1p(x)
    rounded = kept(1 + x)
    return kept(log(rounded) + kept(x - kept(rounded - 1)) / rounded)
