"""A free parameter's coordinate, range and prior: its natural scale, overruled by the study."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.errors import InputError
from fitting.models import Parameter
from fitting.models.time_parameters import TimeParameter
from fitting.problem.parameters.blocks import SHARED
from fitting.problem.parameters.priors import Prior, parse_prior
from fitting.problem.spec import ParameterSpec

WIDE = 2.0  # the sigma of a default lognormal prior: a factor of 50 either way
NARROW = 1.0  # likewise, for an initial value that was counted: a factor of 7
FAR_OFF = 1e3  # a user's start or bound this far from a natural size knows better
_FULL_TURN = 0.99  # of a period: bounds this wide are meant as all of it, as with 0 to 365 for 365.25
Role = Literal["rate", "initial", "noise", "time", "spread", "latent"]


@dataclass(frozen=True)
class Scale:
    """Where a free parameter may be expected, before the user has had a say."""

    size: float = 1.0
    spread: float = WIDE
    powers: dict[str, float] = field(default_factory=dict)  # d log(size) / d exponent parameter
    prior: Prior | None = None  # for one that is not best handled on a log scale
    first_value: bool = False  # its size is a series' first observation
    time_parameter: TimeParameter | None = None  # of a point in time
    origin: float = 0.0  # a point in time lies within twice its size of this
    data_range: float = 0.0  # of the size of the errors: the value at which they would match the data's range


@dataclass(frozen=True)
class Pool:
    """The distribution that a parameter's copies are drawn from, by the names of its own parameters."""

    median: str
    sd: str
    logarithmic: bool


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
    role: Role = "rate"
    stem: str = ""  # its name, less the owner
    owner: str = ""  # the experiment or level whose own it is; empty if it belongs to the whole study
    block: int = SHARED
    pool: Pool | None = None  # of a latent one, which is a copy's standard score in it
    dimension: tuple[float, ...] = ()
    powers: dict[str, float] = field(default_factory=dict)  # its size follows these exponent parameters
    first_value: bool = False  # its size is a series' first observation
    time_parameter: TimeParameter | None = None  # of a point in time
    origin: float = 0.0  # the value at which a coordinate that is not logarithmic is 0
    wraps: bool = False  # it is a phase, and free to go all the way round
    data_range: float = 0.0  # as in Scale
    acts: bool = True  # it can have an effect on the counts, and so is a degree of freedom
    noise_only: bool = False  # it sets how the counts scatter, and has no effect on what is predicted

    @property
    def prior_sign(self) -> float:
        return math.copysign(1, self.size) if self.default_prior else 1.0

    def coordinate(self, value: Any) -> Any:
        if not self.logarithmic:
            return (value - self.origin) / self.size
        with np.errstate(divide="ignore"):
            return np.log(np.abs(value / self.size))

    def prior_range(self) -> tuple[float, float]:
        """Of value * prior_sign."""
        low, high = sorted((self.low * self.prior_sign, self.high * self.prior_sign))
        return max(low, self.prior.support[0]), min(high, self.prior.support[1])

    def normal_approximation(self) -> tuple[float, float]:
        """A mean and sd for its logarithm: the prior's own, or if that is vague, about the first count."""
        first, last = self.prior_range()
        low, middle, high = np.log(self.prior.quantile(special.ndtr(np.array([-1.0, 0, 1])), first, last))
        if self.prior.family != "lognormal" and first < self.size < last and high - low > 1:
            return math.log(self.size), NARROW if self.first_value else WIDE
        return middle, (high - low) / 2

    def one_turn(self, value: float, period: float) -> "Free":
        """A phase confined to the period about a value, so that no interval is cut where it wraps."""
        assert self.time_parameter
        first = self.origin - period / 2
        centre = first + (value - first) % period
        low, high = centre - period / 2, centre + period / 2
        return replace(
            self, low=low, high=high, origin=centre, size=period / 4, prior=Prior("uniform", (low, high))
        )


def coordinate_ranges(free: Sequence[Free], ranges: Sequence[tuple[float, float]]) -> Floats:
    """[2, free]: the lower and upper coordinates of a range of values for each parameter."""
    ends = [p.coordinate(np.array(pair)) for p, pair in zip(free, ranges, strict=True)]
    return np.sort(np.reshape(ends, (len(free), 2))).T


def known_size(size: float, declared: Parameter, spec: ParameterSpec) -> float | None:
    """The size that a user's start or bounds imply, if it is far from the natural one."""
    near, far = sorted((abs(declared.min), abs(declared.max)))
    least = near if declared.min * declared.max > 0 else 0
    implied = abs(spec.start or 0) or min(max(size, least), far)
    return None if 1 / FAR_OFF < implied / size < FAR_OFF else implied


def make_free(name: str, declared: Parameter, scale: Scale, spec: ParameterSpec, key: str) -> Free:
    """`key` is what an error begins with. A phase's size is a quarter of its period."""
    low, high = declared.min, declared.max
    size = scale.size
    logarithmic = (low >= 0 or high <= 0) and scale.prior is None and scale.time_parameter is None
    origin = scale.origin
    wraps = False
    if scale.time_parameter:
        turn = 4 * size if scale.time_parameter.fixed_period else math.inf
        wraps = (
            bool(scale.time_parameter.frequencies) and spec.prior is None and high - low >= _FULL_TURN * turn
        )
        if wraps:
            if math.isfinite(low + turn):
                origin += low
            low, high = -math.inf, math.inf
        else:
            size = min(size, (high - low) / 4)
            origin = min(max(origin, low + 2 * size), high - 2 * size)
        default = Prior("normal", (origin, 2 * size))
    elif logarithmic:
        near, far = sorted((abs(low), abs(high)))
        size = math.copysign(min(max(size, near), far), 1 if high > 0 else -1)
        default = Prior("lognormal", (abs(size), scale.spread))
    else:
        size = min(size, high - low)
        default = scale.prior or Prior("normal", (0.0, scale.spread * size))
    untouched = all(given is None for given in (spec.prior, spec.min, spec.max, spec.start))
    unbounded = logarithmic and (low, high) == (0, math.inf)
    free = Free(
        name=name,
        low=low,
        high=high,
        size=size,
        logarithmic=logarithmic,
        prior=default if spec.prior is None else parse_prior(spec.prior, f"{key}.prior"),
        default_prior=spec.prior is None,
        start=spec.start,
        powers=scale.powers if untouched and unbounded else {},
        first_value=scale.first_value,
        time_parameter=scale.time_parameter,
        origin=origin,
        wraps=wraps,
        data_range=scale.data_range,
    )
    first, last = free.prior_range()
    if not (first < last and first < free.prior.quantile(np.array(0.5), first, last) < last):
        raise InputError(
            f"{key}.prior: {free.prior} has no weight between {low:g} and {high:g}. "
            "Change it, or set min and max."
        )
    return free
