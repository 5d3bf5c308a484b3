"""The coordinates that optimisers and samplers move in, and the one place that maps them to names.

A coordinate u is log(value / size) for a parameter of one sign and value / size for any other, so
it is of order 1 whatever the data's units.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.inference.priors import Prior
from fitting.models import Expression

REACH = math.log(1e9)  # a coordinate this far from its natural size stands for 0 or infinity
Values = dict[str, Any]  # name -> number or array [batch]


@dataclass(frozen=True)
class Free:
    name: str
    low: float
    high: float
    size: float  # negative for a negative parameter
    logarithmic: bool
    prior: Prior  # of value * sign
    default_prior: bool
    start: float | None = None
    noise_only: bool = False
    dimension: tuple[float, ...] = ()
    powers: dict[str, float] = field(default_factory=dict)  # its size follows these exponent parameters

    @property
    def prior_sign(self) -> float:
        return math.copysign(1, self.size) if self.default_prior else 1.0

    def coordinate(self, value: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(np.abs(value / self.size)) if self.logarithmic else value / self.size

    def prior_range(self) -> tuple[float, float]:
        """Of value * prior_sign."""
        low, high = sorted((self.low * self.prior_sign, self.high * self.prior_sign))
        return max(low, self.prior.support[0]), min(high, self.prior.support[1])


class Space:
    def __init__(
        self,
        free: list[Free],
        fixed: dict[str, float],
        tied: dict[str, Expression],  # needed by the model or the noise
        reported: dict[str, Expression],
        limits: dict[str, tuple[float, float]],  # of tied and reported quantities
    ) -> None:
        self.free, self.fixed, self.tied, self.reported, self.limits = free, fixed, tied, reported, limits
        self.names = [p.name for p in free]
        self.logarithmic = np.array([p.logarithmic for p in free], bool)
        self.noise_only = np.array([p.noise_only for p in free], bool)
        self._sizes = np.array([p.size for p in free])
        self._coupled = [(i, p.powers) for i, p in enumerate(free) if p.powers]
        self._required = tied | {name: reported[name] for name in limits if name in reported}

        def ends(pairs: list[Any]) -> Floats:
            return np.sort(
                [p.coordinate(np.array(pair)) for p, pair in zip(free, pairs, strict=True)]
                or np.empty((0, 2))
            ).T

        self.bounds = ends([(p.low, p.high) for p in free])  # [2, free]; infinite where open
        self.prior_bounds = ends([p.prior_range() for p in free])
        reach = np.where(self.logarithmic, REACH, 1e6)
        self.box = np.where(np.isfinite(self.bounds), self.bounds, [-reach, reach])  # what optimisers search

        # A lognormal prior is a normal one on the coordinate, and those are summed all at once.
        normal = [p.logarithmic and p.prior.family == "lognormal" for p in free]
        pairs = list(zip(free, normal, strict=True))
        self._prior_mean = np.array([p.coordinate(p.prior.arguments[0]) if n else 0.0 for p, n in pairs])
        self._prior_weight = np.array([1 / p.prior.arguments[1] if n else 0.0 for p, n in pairs])
        self._other_priors = [(i, p) for i, (p, n) in enumerate(pairs) if not n]

    def __len__(self) -> int:
        return len(self.free)

    def natural(self, u: Floats) -> Floats:
        """[batch, free] coordinates to values."""
        with np.errstate(all="ignore"):
            theta = np.where(self.logarithmic, np.exp(u), u) * self._sizes
            return theta * np.exp(self._size_shift(theta)) if self._coupled else theta

    def coordinates(self, theta: Floats) -> Floats:
        plain = theta / np.exp(self._size_shift(theta)) / self._sizes
        with np.errstate(all="ignore"):
            return np.where(self.logarithmic, np.log(plain), plain)

    def _size_shift(self, theta: Floats) -> Floats:
        """A coefficient of N**m has a natural size that depends on m."""
        known: Values = self.fixed | dict(zip(self.names, theta.T, strict=True))
        shift = np.zeros_like(theta)
        for index, powers in self._coupled:
            shift[:, index] = sum(slope * (known[name] - 1) for name, slope in powers.items())
        return shift

    def values(self, u: Floats) -> Values:
        """What the model and the noise need."""
        return self.values_of(self.natural(u))

    def values_of(self, theta: Floats) -> Values:
        """Rows in which an `expr` leaves its range become NaN, and so fail to solve."""
        values: Values = self.fixed | dict(zip(self.names, theta.T, strict=True))
        values |= {name: expression.evaluate(values) for name, expression in self._required.items()}
        allowed: Any = True
        for name, (low, high) in self.limits.items():
            allowed = allowed & (values[name] >= low) & (values[name] <= high)
        if not np.all(allowed):
            return {name: np.where(allowed, value, np.nan) for name, value in values.items()}
        return values

    def complete(self, values: Mapping[str, Any], batch: int) -> dict[str, Floats]:
        """Every named quantity, each as an array [batch]."""
        everything = {**values} | {name: formula.evaluate(values) for name, formula in self.reported.items()}
        return {name: np.broadcast_to(np.asarray(v, float), (batch,)) for name, v in everything.items()}

    def everything(self, u: Floats) -> dict[str, Floats]:
        return self.complete(self.values(u), len(u))

    @property
    def varying(self) -> list[str]:
        """The free parameters, and the quantities that follow from them."""
        derived = self.tied | self.reported
        return self.names + [name for name, e in derived.items() if any(n in self.names for n in e.names)]

    def range_of(self, name: str) -> tuple[float, float]:
        if name in self.names:
            free = self.free[self.names.index(name)]
            return free.low, free.high
        return self.limits.get(name, (-math.inf, math.inf))

    def one_signed(self, name: str) -> bool:
        """Is the quantity best seen on a log scale? A derived one is if it never changes sign."""
        if name in self.names:
            return self.free[self.names.index(name)].logarithmic
        seen = self._anywhere[name][np.isfinite(self._anywhere[name])]
        return bool((seen > 0).all() or (seen < 0).all())

    def natural_size(self, name: str) -> float:
        """Negative for a quantity that is always negative."""
        if name in self.names:
            return self.free[self.names.index(name)].size
        seen = self._anywhere[name][np.isfinite(self._anywhere[name]) & (self._anywhere[name] != 0)]
        return float(np.median(seen if self.one_signed(name) else np.abs(seen))) if len(seen) else 1.0

    @cached_property
    def _anywhere(self) -> dict[str, Floats]:
        return self.everything(self.scatter(np.random.default_rng(0), 1000, 4.0))

    def log_prior(self, u: Floats) -> Floats:
        """The density of the coordinates, up to a constant."""
        standard = (u - self._prior_mean) * self._prior_weight
        total = -0.5 * np.einsum("ij,ij->i", standard, standard)
        with np.errstate(all="ignore"):
            for i, p in self._other_priors:
                value = (np.exp(u[:, i]) if p.logarithmic else u[:, i]) * (p.size * p.prior_sign)
                total += p.prior.log_density(value) + (u[:, i] if p.logarithmic else 0)
        inside = ((u >= self.prior_bounds[0]) & (u <= self.prior_bounds[1])).all(axis=1)
        return np.where(inside & np.isfinite(total), total, -np.inf)

    def prior_quantiles(self, shares: Floats) -> Floats:
        """[batch, free] shares in (0, 1) to coordinates."""
        columns = [
            p.coordinate(p.prior.quantile(shares[:, i], *p.prior_range())) for i, p in enumerate(self.free)
        ]
        return np.column_stack(columns)

    def scatter(self, rng: np.random.Generator, count: int, spread: Any) -> Floats:
        """Coordinates about the natural sizes, inside the box. Priors play no part."""
        first, last = special.ndtr(self.box / spread)
        shares = first + rng.random((count, len(self))) * (last - first)
        return np.clip(special.ndtri(shares) * spread, *self.box)

    def pulled_in(self, u: Floats) -> Floats:
        """Move what has run far off back to where it matters: out there no gradient can recall it."""
        return np.clip(np.where(self.logarithmic & ~self.noise_only, np.clip(u, -3, 3), u), *self.box)
