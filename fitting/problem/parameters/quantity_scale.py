"""The scale on which a quantity, free or derived, is of order 1."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fitting.arrays import Floats
from fitting.problem.parameters.space import Space
from fitting.problem.parameters.starting_points import scatter

# A derived quantity is judged on this many points, so widely spread that it changes sign if it ever can.
_POINTS, _SPREAD = 1000, 4.0


class QuantityScale(NamedTuple):
    size: float  # negative for a quantity that is always negative
    logarithmic: bool  # it never changes sign, and so is best seen on a log scale
    origin: float = 0.0  # what it is measured from: for a point in time, not 0


def scale_of(space: Space, name: str) -> QuantityScale:
    if name in space.names:
        free = space.free[space.names.index(name)]
        return QuantityScale(free.size, free.logarithmic, free.origin)
    seen = _values_anywhere(space)[name]
    seen = seen[np.isfinite(seen)]
    one_signed = bool((seen > 0).all() or (seen < 0).all())
    sizes = seen if one_signed else np.abs(seen[seen != 0])
    return QuantityScale(float(np.median(sizes)) if len(sizes) else 1.0, one_signed)


@lru_cache(maxsize=8)
def _values_anywhere(space: Space) -> dict[str, Floats]:
    return space.named(scatter(space, np.random.default_rng(0), _POINTS, _SPREAD))
