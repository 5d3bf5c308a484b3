"""The scales on which a profile is followed: one for the held quantity, and one for those refitted."""

import math
from dataclasses import dataclass

import numpy as np

from fitting.arrays import Floats
from fitting.models.expression import Expression
from fitting.problem import Problem, Space

FARTHEST = math.log(1e100)  # far past the search's box, since natural sizes can be badly wrong


@dataclass(frozen=True)
class Axis:
    """A quantity, and a scale on which it is of order 1.

    Its position is log(value / size) if it cannot change sign, and else arcsinh((value - origin) / size).
    """

    name: str
    expression: Expression  # of the problem's named quantities
    size: float
    logarithmic: bool
    origin: float = 0.0

    def position(self, value: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if self.logarithmic:
                return np.log(value / self.size)
            return np.arcsinh((value - self.origin) / self.size)

    def value(self, position: float) -> float:
        return self.origin + self.size * (math.exp(position) if self.logarithmic else math.sinh(position))


def positions(space: Space, axes: list[Axis], u: Floats) -> Floats:
    """[axis, point]: where each of the points `u` [point, free] lies on each axis."""
    values = space.values(u)
    needed = {name for axis in axes for name in axis.expression.names}
    reported = space.quantities.reported
    values |= {name: formula.evaluate(values) for name, formula in reported.items() if name in needed}
    return np.array([axis.position(axis.expression.evaluate(values)) for axis in axes])


class ArcsinhTransform:
    """w = arcsinh(u) for each coordinate that is neither a logarithm nor bounded on both sides; else w = u.

    In w, every unbounded parameter can cross many powers of ten in a few steps.
    """

    def __init__(self, problem: Problem) -> None:
        space = problem.space
        # A dispersion has no unit to be wrong about: at the search's box the counts are Poisson to rounding.
        whole_counts = any(track.whole for track in problem.data.tracks)
        self.bounds = np.where(space.noise_only & whole_counts, space.box, space.bounds)  # [2, free], of u
        self._transformed = ~space.logarithmic & ~np.isfinite(self.bounds).all(axis=0)
        self.box = np.where(np.isfinite(self.bounds), self.forward(self.bounds), [[-FARTHEST], [FARTHEST]])

    def forward(self, u: Floats) -> Floats:
        if not self._transformed.any():
            return u
        return np.where(self._transformed, np.arcsinh(u), u)

    def inverse(self, w: Floats) -> Floats:
        if not self._transformed.any():
            return w
        return np.sinh(w, out=w.copy(), where=self._transformed)
