"""Coordinates to start a search from. Priors play no part in them."""

from typing import Any

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.problem.parameters.space import Space

_TIME_RANGE = 2.0  # a point in time lies within this of 0: its size is a quarter of the data's span or period
_REDRAWN_SPREAD = 0.7  # a factor of 2: initial values are known about that well from the first counts
_USEFUL_REACH = 3.0  # a factor of 20 from its natural size, a parameter usually still moves the curve
_TIME_REACH = 1.9  # just inside the data's span


def scatter(space: Space, rng: np.random.Generator, count: int, spread: Any) -> Floats:
    """[count, free]: normal about the natural sizes with sd `spread`, truncated to the box.

    Points in time are uniform over the data's span, or round a period.
    """
    first, last = special.ndtr(space.box / spread)
    u = special.ndtri(first + rng.random((count, len(space))) * (last - first)) * spread
    times = np.array([p.role == "time" for p in space.free], bool)
    if times.any():
        u = np.where(times, rng.uniform(-_TIME_RANGE, _TIME_RANGE, u.shape), u)
    return np.clip(u, *space.box)


def with_new_initial_values(space: Space, u: Floats, rng: np.random.Generator) -> Floats:
    """The points, with their initial values, pooled copies and points in time drawn afresh."""
    redrawn = [p.role in ("initial", "time", "latent") for p in space.free]
    return np.where(redrawn, scatter(space, rng, len(u), _REDRAWN_SPREAD), u)


def given_start(space: Space) -> Floats:
    """[free]: the user's starts, and natural sizes for the rest."""
    return np.clip([0.0 if p.start is None else p.coordinate(p.start) for p in space.free], *space.box)


def pulled_in(space: Space, u: Floats) -> Floats:
    """Move what has run far off back to where it matters: out there no gradient can recall it."""
    reach = np.where(space.logarithmic & ~space.noise_only, _USEFUL_REACH, np.inf)
    reach[[p.time_parameter is not None and not p.wraps for p in space.free]] = _TIME_REACH
    return np.clip(np.clip(u, -reach, reach), *space.box)


def unit_exponents(space: Space) -> Floats:
    """[free, time and each series]: how far each coordinate moves with the logarithm of each unit."""
    none = (0.0,) * max(1, *(len(p.dimension) for p in space.free))
    return np.array([p.dimension if p.logarithmic and p.dimension else none for p in space.free])
