"""Priors, written as in `lognormal(median=3e5, sigma=1.5)`."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from fitting.arrays import Floats
from fitting.errors import InputError, did_you_mean
from fitting.models import parse


@dataclass(frozen=True)
class _Family:
    arguments: tuple[str, ...]
    scipy: Callable[..., tuple[Any, ...]]  # -> the distribution, then its shapes, loc and scale
    log_density: Callable[..., Any]  # up to a constant, inside the support; far quicker than SciPy's


_FAMILIES = {
    "normal": _Family(
        ("mean", "sd"), lambda m, s: (stats.norm, m, s), lambda x, m, s: -0.5 * ((x - m) / s) ** 2
    ),
    "lognormal": _Family(
        ("median", "sigma"),
        lambda m, s: (stats.lognorm, s, 0, m),
        lambda x, m, s: -0.5 * (np.log(x / m) / s) ** 2 - np.log(x),
    ),
    "uniform": _Family(("min", "max"), lambda a, b: (stats.uniform, a, b - a), lambda x, a, b: 0 * x),
    "loguniform": _Family(("min", "max"), lambda a, b: (stats.loguniform, a, b), lambda x, a, b: -np.log(x)),
    "halfnormal": _Family(("sd",), lambda s: (stats.halfnorm, 0, s), lambda x, s: -0.5 * (x / s) ** 2),
    "exponential": _Family(("mean",), lambda m: (stats.expon, 0, m), lambda x, m: -x / m),
    "gamma": _Family(
        ("shape", "scale"), lambda k, s: (stats.gamma, k, 0, s), lambda x, k, s: (k - 1) * np.log(x) - x / s
    ),
    "beta": _Family(
        ("a", "b"),
        lambda a, b: (stats.beta, a, b),
        lambda x, a, b: special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x),
    ),
}


@dataclass(frozen=True)
class Prior:
    family: str
    arguments: tuple[float, ...]

    def __str__(self) -> str:
        first, last = self.arguments[0], self.arguments[-1]
        width = {"normal": last, "uniform": last - first}.get(self.family, 0.0)
        digits = 4
        if first and 0 < width < math.inf:  # enough to place a narrow prior, such as one on a date
            digits += max(int(math.log10(abs(first) / width)) - 1, 0)
        pairs = zip(_FAMILIES[self.family].arguments, self.arguments, strict=True)
        return f"{self.family}({', '.join(f'{name}={value:.{digits}g}' for name, value in pairs)})"

    def _scipy(self, method: str, *args: Any) -> Any:
        distribution, *shape = _FAMILIES[self.family].scipy(*self.arguments)
        with np.errstate(all="ignore"):
            return getattr(distribution, method)(*args, *shape)

    @property
    def support(self) -> tuple[float, float]:
        low, high = self._scipy("support")
        return float(low), float(high)

    def log_density(self, x: Floats) -> Floats:
        return _FAMILIES[self.family].log_density(x, *self.arguments)

    def _nearer_tail(self, low: float) -> tuple[str, str]:
        """SciPy's names for a tail and its inverse. In the upper half, the cdf would lose digits."""
        return ("sf", "isf") if self._scipy("cdf", low) > 0.5 else ("cdf", "ppf")

    def log_probability(self, x: Floats, low: float, high: float) -> Floats:
        """The whole log density of the prior truncated to [low, high]."""
        tail, _ = self._nearer_tail(low)
        mass = np.ptp(self._scipy(tail, np.array([low, high])))
        return np.where((x >= low) & (x <= high), self._scipy("logpdf", x) - np.log(mass), -np.inf)

    def quantile(self, share: Floats, low: float, high: float) -> Floats:
        """Of the prior truncated to [low, high]."""
        ends = np.array([low, high])
        forward, inverse = self._nearer_tail(low)
        first, last = self._scipy(forward, ends)
        return np.clip(self._scipy(inverse, first + share * (last - first)), low, high)


def parse_prior(text: str, place: str) -> Prior:
    call = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text, re.DOTALL)
    if not call:
        raise InputError(
            f'{place}: {text[:60]!r} is no prior. Write one as "lognormal(median=1, sigma=0.5)".'
        )
    family = call[1]
    parts = [part.rpartition("=") for part in call[2].split(",")]
    if family not in _FAMILIES:
        raise InputError(f"{place}: there is no prior '{family}'. {did_you_mean(family, _FAMILIES)}")
    names = _FAMILIES[family].arguments
    usage = f"Write {family}({', '.join(f'{name}=NUMBER' for name in names)})."
    given = {key.strip(): value for key, _, value in parts}
    if len(parts) != len(names) or set(given) != set(names):
        raise InputError(f"{place}: {family} takes {' and '.join(names)}, by name. {usage}")
    expressions = [parse(given[name], place) for name in names]
    if any(expression.names for expression in expressions):
        raise InputError(f"{place}: a prior's arguments are numbers, not names. {usage}")
    prior = Prior(family, tuple(float(expression.evaluate({})) for expression in expressions))
    if any(map(math.isnan, prior.support)):
        raise InputError(
            f"{place}: {prior} is no distribution. Scales and shapes must be above 0, and min below max."
        )
    return prior
