"""Points on profiles: the best fits with a quantity held, many at once.

A quantity g is drawn towards its target by a quadratic penalty: a refit minimises
nll(u) + (weight * (g(u) - target))**2 / 2. See Nocedal and Wright, "Numerical Optimization", section 17.1.
Wherever g comes to rest, no point with the same g has a lower nll. So that point is exactly on the profile,
and free and derived quantities need no separate treatment.
"""

from dataclasses import dataclass, replace

import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.inference.intervals.profile_scales import FARTHEST, ArcsinhTransform, Axis, positions
from fitting.inference.search.levenberg_marquardt import Descent, descend
from fitting.inference.search.sparsity import BoundsAndSparsity
from fitting.problem import Problem, Space, pulled_in

# The weight is this over the step. Where a step raises the nll by 1, g then falls short by about 1/64 of it.
_PENALTY = 8
_SHORTEST_STEP = 1e-9  # keeps the weight finite
# Iterations, and the tolerance in nll. A good guess needs only the quick descent.
_QUICK, _CAREFUL = (12, 5e-4), (200, 1e-4)
_UNFINISHED_GAIN = 0.005  # a refit whose derivatives still predict this gain in nll goes on with care
_UNRELIABLE_GAIN = 0.1  # one that ends with this is lost in the solver's errors, if the model is smooth
_NEARBY = np.array([-0.02, 0.02])  # the step within which a descent takes failed solves for a barrier
# Moves of every size, since a quantity may respond only to a small one, or only to a large one.
_TRIAL_MOVES = np.outer([-1, 1], [1e-6, 1e-4, 1e-2, 1, 10, 100]).ravel()


@dataclass(frozen=True, eq=False)
class ProfilePoint:
    u: Floats  # [free]
    position: float  # on the axis
    delta: float  # nll above the best fit's
    converged: bool = True  # if not, its refit was cut short, and the profile may lie lower


@dataclass(frozen=True, eq=False)
class RefitRequest:
    axis: Axis
    target: float  # a position
    step: float  # from the last point, or less for a stiffer penalty
    guesses: Floats  # [guess, free], after the ArcsinhTransform


def refit(problem: Problem, requests: list[RefitRequest], best_nll: float) -> list[ProfilePoint]:
    """For each request, the best point that a descent from any of its guesses reaches."""
    space = problem.space
    transform = ArcsinhTransform(problem)
    axes = list(dict.fromkeys(request.axis for request in requests))
    axis_of = np.array([axes.index(request.axis) for request in requests])
    targets = np.array([request.target for request in requests])
    # Each block has a term for the penalty, and the quantity's own block uses it.
    weights = np.zeros((len(requests), space.blocks.count))
    for i, request in enumerate(requests):
        block = max(0, *(space.quantities.block_of.get(name, 0) for name in request.axis.expression.names))
        weights[i, block] = _PENALTY / max(request.step, _SHORTEST_STEP)
    structure = replace(BoundsAndSparsity.of(problem), box=transform.box).with_terms(
        np.arange(space.blocks.count)
    )

    def own_positions(u: Floats, owners: Ints) -> Floats:
        return positions(space, axes, u)[axis_of[owners], np.arange(len(u))]

    def minimise(starts: Floats, request_of_start: Ints, careful: bool) -> Descent:
        def terms(w: Floats, rows: Ints) -> tuple[Floats, Floats]:
            u = transform.inverse(w)
            owners = request_of_start[rows]
            z, remainder = problem.gauss_newton_terms(u)
            penalties = weights[owners] * (own_positions(u, owners) - targets[owners])[:, None]
            return np.hstack([z, penalties]), remainder

        iterations, tolerance = _CAREFUL if careful else _QUICK
        return descend(terms, starts, structure, iterations, tolerance, careful)

    every = np.arange(len(requests))
    request_of_guess = np.repeat(every, [len(request.guesses) for request in requests])
    ends = minimise(np.vstack([request.guesses for request in requests]), request_of_guess, careful=False)
    chosen = [min(np.flatnonzero(request_of_guess == i), key=ends.cost.__getitem__) for i in every]
    w = ends.u[chosen]
    converged = ends.converged[chosen]
    blocked = ends.blocked[chosen]
    predicted_gain = ends.predicted_gain[chosen]
    # A refit that stops early ends too high, which would make the interval too narrow.
    unfinished = np.flatnonzero(~converged | (predicted_gain > _UNFINISHED_GAIN))
    if len(unfinished):
        again = minimise(w[unfinished], unfinished, careful=True)
        w[unfinished] = again.u
        converged[unfinished] = again.converged
        blocked[unfinished] = again.blocked
        predicted_gain[unfinished] = again.predicted_gain

    u = transform.inverse(w)
    if not problem.hints.non_smooth:
        blocked |= predicted_gain > _UNRELIABLE_GAIN
    if blocked.any():
        blocked &= ~_at_range_of_expr(space, u)
    converged &= ~blocked & (np.abs(w) != FARTHEST).all(axis=1)
    rows = zip(u, own_positions(u, every), problem.nll(u) - best_nll, converged, strict=True)
    return [ProfilePoint(*row) for row in rows]


def _moved_singly(bounds: Floats, u: Floats, moves: Floats) -> Floats:
    """[point * free * move, free]: the points `u` with one coordinate moved at a time, within the bounds."""
    steps = (np.eye(u.shape[1])[:, None] * moves[:, None]).reshape(-1, u.shape[1])
    return np.clip(u[:, None] + steps, *bounds).reshape(-1, u.shape[1])


def _at_range_of_expr(space: Space, u: Floats) -> Bools:
    """[point]: is it the range of an `expr`, a true bound, that makes nearby points impossible?"""
    nearby = space.values(_moved_singly(space.bounds, u, _NEARBY))
    impossible = np.isnan([nearby[name] for name in space.names]).any(axis=0)
    return np.asarray(impossible.reshape(len(u), -1).any(axis=1))


def distance_to_bound(space: Space, bounds: Floats, axis: Axis, direction: int, point: ProfilePoint) -> float:
    """How much farther the coordinates' `bounds` let the quantity go, whatever the data say.

    It is the best of some trial moves, and so may be too small.
    """
    others = np.vstack([_moved_singly(bounds, point.u[None], _TRIAL_MOVES), pulled_in(space, point.u)])
    with np.errstate(all="ignore"):
        advances = direction * (positions(space, [axis], others)[0] - point.position)
    return float(np.nan_to_num(advances).max())
