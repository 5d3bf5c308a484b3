"""Points on profiles: the best fits with a quantity held, many at once.

A quantity is drawn towards each target by a penalty. Wherever it comes to rest, that point is
exactly on its profile, so free and derived quantities need no separate treatment.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.inference.search.levenberg_marquardt import Descent, descend
from fitting.inference.search.sparsity import BoundsAndSparsity
from fitting.models.expression import Expression
from fitting.problem import Problem, Space, pulled_in

_REACH = math.log(1e100)  # far past the search's box, since natural sizes can be badly wrong
_SLACK = 0.005  # a refit whose slopes still promise this gain in nll goes on with care
_ASTRAY = 0.1  # and one that ends with this is lost in the solver's errors, unless the model has kinks
_NUDGES = np.outer([-1, 1], [1e-6, 1e-4, 1e-2, 1, 10, 100]).ravel()


@dataclass(frozen=True)
class Axis:
    """A quantity, and a scale on which it is of order 1."""

    name: str
    expression: Expression  # of the problem's named quantities
    size: float
    logarithmic: bool
    origin: float = 0.0

    def position(self, value: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return (
                np.log(value / self.size)
                if self.logarithmic
                else np.arcsinh((value - self.origin) / self.size)
            )

    def value(self, position: float) -> float:
        return self.origin + self.size * (math.exp(position) if self.logarithmic else math.sinh(position))


@dataclass(frozen=True, eq=False)
class Point:
    u: Floats
    position: float
    delta: float  # nll above the best fit's
    settled: bool = True  # if not, its refit was cut short, and the profile may lie lower


@dataclass(frozen=True, eq=False)
class Probe:
    axis: Axis
    target: float
    distance: float  # from the last point, or less for a stiffer pull
    guesses: Floats  # [guess, free], squeezed


class Squeeze:
    """Coordinates in which every unbounded parameter can cross many powers of ten in a few steps."""

    def __init__(self, problem: Problem) -> None:
        space = problem.space
        # A dispersion has no unit to be wrong about: at the search's box the counts are Poisson to rounding.
        self.bounds = np.where(
            space.noise_only & any(t.whole for t in problem.data.tracks), space.box, space.bounds
        )
        self._squeezed = ~space.logarithmic & ~np.isfinite(self.bounds).all(axis=0)
        self.box = np.where(np.isfinite(self.bounds), self.of(self.bounds), [[-_REACH], [_REACH]])

    def of(self, u: Floats) -> Floats:
        return np.where(self._squeezed, np.arcsinh(u), u) if self._squeezed.any() else u

    def back(self, w: Floats) -> Floats:
        return np.where(self._squeezed, np.sinh(w * self._squeezed), w) if self._squeezed.any() else w


def positions(space: Space, axes: list[Axis], u: Floats) -> Floats:
    """[axis, point]"""
    values = space.values(u)
    needed = {name for axis in axes for name in axis.expression.names}
    values |= {
        name: formula.evaluate(values)
        for name, formula in space.quantities.reported.items()
        if name in needed
    }
    return np.array([axis.position(axis.expression.evaluate(values)) for axis in axes])


def refit(problem: Problem, requests: list[Probe], best_nll: float) -> list[Point]:
    space, squeeze = problem.space, Squeeze(problem)
    axes = list(dict.fromkeys(one.axis for one in requests))
    columns = np.array([axes.index(one.axis) for one in requests])
    targets = np.array([one.target for one in requests])
    weights = 8 / np.maximum([one.distance for one in requests], 1e-9)

    # Each block has a term for the penalty, and the quantity's own block uses it.
    own = [
        max(0, *(space.quantities.block_of.get(name, 0) for name in axis.expression.names)) for axis in axes
    ]
    weights = weights[:, None] * np.eye(space.blocks.count)[own][columns]
    structure = replace(BoundsAndSparsity.of(problem), box=squeeze.box).with_terms(
        np.arange(space.blocks.count)
    )

    def settle(starts: Floats, owner: Ints, iterations: int, tolerance: float, careful: bool) -> Descent:
        def terms(w: Floats, rows: Ints) -> tuple[Floats, Floats]:
            u = squeeze.back(w)
            z, offset = problem.gauss_newton_terms(u)
            at = positions(space, axes, u)[columns[owner[rows]], np.arange(len(u))]
            return np.hstack([z, weights[owner[rows]] * (at - targets[owner[rows]])[:, None]]), offset

        return descend(terms, starts, structure, iterations, tolerance, careful)

    owners = np.repeat(np.arange(len(requests)), [len(one.guesses) for one in requests])
    ends = settle(np.vstack([one.guesses for one in requests]), owners, 12, 5e-4, False)
    chosen = [min(np.flatnonzero(owners == i), key=ends.cost.__getitem__) for i in range(len(requests))]
    w, slack = ends.u[chosen], ends.predicted_gain[chosen]
    converged, blocked = ends.converged[chosen], ends.blocked[chosen]
    # A refit that stops early ends too high, which would make the interval too narrow.
    unsure = np.flatnonzero(~converged | (slack > _SLACK))
    if len(unsure):
        again = settle(w[unsure], unsure, 200, 1e-4, True)
        w[unsure], converged[unsure] = again.u, again.converged
        blocked[unsure], slack[unsure] = again.blocked, again.predicted_gain
    u = squeeze.back(w)
    stopped = blocked if problem.hints.non_smooth else blocked | (slack > _ASTRAY)
    if stopped.any():
        stopped &= ~_at_a_limit(space, u)
    settled = converged & ~stopped & (np.abs(w) != _REACH).all(axis=1)
    at, deltas = positions(space, axes, u)[columns, np.arange(len(u))], problem.nll(u) - best_nll
    return [Point(*row) for row in zip(u, at, deltas, settled, strict=True)]


def _nudged(bounds: Floats, u: Floats, nudges: Floats) -> Floats:
    """[point * free * nudge, free]: one coordinate moved at a time, within its true bounds."""
    moves = (np.eye(u.shape[1])[:, None] * nudges[:, None]).reshape(-1, u.shape[1])
    return np.clip(u[:, None] + moves, *bounds).reshape(-1, u.shape[1])


def _at_a_limit(space: Space, u: Floats) -> Bools:
    """Is it the range of an `expr`, a true bound, that makes nearby points impossible?"""
    nearby = space.values(_nudged(space.bounds, u, np.array([-0.02, 0.02])))
    return np.isnan([nearby[name] for name in space.names]).max(axis=0).reshape(len(u), -1).max(axis=1)


def room(space: Space, squeeze: Squeeze, axis: Axis, direction: int, point: Point) -> float:
    """How much farther the parameters' ranges let the quantity go, whatever the data say."""
    others = np.vstack([_nudged(squeeze.bounds, point.u[None], _NUDGES), pulled_in(space, point.u)])
    with np.errstate(all="ignore"):
        advances = direction * (positions(space, [axis], others)[0] - point.position)
    return float(np.nan_to_num(advances).max())
