"""Spaces that are centred on a best fit, and carrying points from one space to another."""

import math

import numpy as np

from fitting.arrays import Floats
from fitting.problem.parameters.space import NO_NOISE, Space


def centred_on(space: Space, u: Floats) -> Space:
    """The space once the best fit `u` [free] is known.

    Each phase goes once round its best value, and the size of errors that vanish is held.
    """
    quantities = space.quantities
    values = space.values(u[None])
    free = []
    fixed = dict(quantities.fixed)
    for p, coordinate, floor in zip(space.free, u, space.lower_ends(2 * NO_NOISE), strict=True):
        period = p.time_parameter.period(values).item() if p.wraps and p.time_parameter else math.inf
        if p.data_range and coordinate <= floor and p.low < NO_NOISE * p.data_range < p.high:
            fixed[p.name] = NO_NOISE * p.data_range
        elif 0 < period < math.inf:
            free.append(p.one_turn(values[p.name].item(), period))
        else:
            free.append(p)
    if free == space.free:
        return space
    return Space(free, fixed, quantities.tied, quantities.reported, quantities.limits, quantities.integrated)


def converted(u: Floats, source: Space, target: Space) -> Floats:
    """The points of `target` that have the same values as `u` [batch, free] has in `source`.

    A copy that only the target has starts at the median of the other copies, or else at its natural size.
    """
    if source is target:
        return u
    values = source.unchecked(u)
    natural = target.unchecked(np.zeros((1, len(target))))
    for p in target.free:
        if p.name not in values:
            others = [values[q.name] for q in source.free if q.stem == p.stem and q.role in ("rate", "noise")]
            values[p.name] = np.median(others, axis=0) if others else natural[p.name]
    for p in target.free:
        if p.wraps and p.time_parameter and math.isfinite(p.low):
            period = p.time_parameter.period(values)
            values[p.name] = p.origin + (values[p.name] - p.origin + period / 2) % period - period / 2
    theta = np.empty((len(u), len(target)))
    for index, name in enumerate(target.names):
        theta[:, index] = values[name]
    return np.clip(np.nan_to_num(target.coordinates(theta)), *target.box)
