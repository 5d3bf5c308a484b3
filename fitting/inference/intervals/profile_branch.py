"""Follow one side of a profile likelihood away from the best fit, until the fit is significantly worse.

This is predictor-corrector continuation: the next point is extrapolated from the last two, and then refitted.
See Bates and Watts (1988), "Nonlinear Regression Analysis and Its Applications", chapter 6. The square root
of the rise in nll is nearly linear in the position, so the steps are sized on that scale. Once a point lies
outside the interval, the end is found by regula falsi on the same scale.

A branch ends at a limit, or is open: it reached a true bound or levelled off. Any other end proves nothing.
"""

import math
from dataclasses import dataclass

import numpy as np

from fitting.arrays import Floats
from fitting.inference.intervals.profile_points import ProfilePoint, RefitRequest, distance_to_bound, refit
from fitting.inference.intervals.profile_scales import ArcsinhTransform, Axis, positions
from fitting.problem import Problem, Space, pulled_in

_BETTER = 0.01  # a fall in nll that counts as a better optimum, and not as a refit's error

# Stepping outwards. Positions are of order 1, and like logarithms when they are large.
_WANTED_RISE = 0.35  # in the root of the nll, which reaches the threshold in four steps
_LEAST_GROWTH, _MOST_GROWTH = 0.5, 3.0  # of a step over the last, so that one odd point cannot mislead it
_LONGEST_STEP = 5.0  # a factor of about 150
_MOST_STEPS = 80  # ample for the 46 longest steps that lead to 1e100
_SAME_POSITION = 1e-12  # points this close give no direction
_FULL_STEP = 0.999  # a point that advances by a smaller share of its step may have met a bound
_AT_BOUND, _AT_BOUND_SHARE = 1e-7, 1e-3  # the distance left is rounding, or this share of the way come

# A stall is a refit that fails or makes no headway. The step is then cut, and tried again.
_LEAST_ADVANCE, _LEAST_RISE = 0.05, 0.05  # headway is this share of the step, or this rise in the root
_STEP_CUT = 5
_MOST_STALLS = 8  # by then the step is 400,000 times shorter
# Repeated stalls on short steps of a non-smooth model mean a jump, which needs a far stiffer penalty.
_STALLS_AT_A_JUMP, _JUMP_STEP, _JUMP_STIFFENING = 3, 5e-4, 100

# Closing in on the end. A gap is a share of the distance from the best fit.
_LEAST_SHARE, _MOST_SHARE = 0.05, 0.95  # of the bracket, so that every point narrows it
_STEEP = 4  # an outer point this many thresholds high would make interpolation creep, so it is bisected
_END_RISE, _END_GAP = 0.01, 0.002  # either puts the end within about 0.3 % of its distance
_ROUGH_RISE, _ROUGH_GAP = 0.4, 0.02  # where refits fail, a bracket this narrow will do
_SUSPECT_RUN = 3  # so many points in a row inside the interval suggest that the outer point is wrong
_MOST_RETRIES = 3  # of an outer point

# Levelling off.
_FAR = math.log(1e6)  # a level stretch nearer to the natural size may be a plateau before the rise
_LEVEL_STRETCH = math.log(1e3)  # long enough to show a rise that is only logarithmic
_STRETCHES_AHEAD = 100  # which would pass the range of a float
_REFIT_NOISE = 0.002  # in nll: a few times the refits' tolerance


@dataclass(eq=False)
class Branch:
    """One side of one quantity's profile. `next_request` and `accept` are called in turn until `done`."""

    axis: Axis
    direction: int  # -1 or 1
    inner: ProfilePoint  # the farthest point known to be inside the interval
    step: float
    points: list[ProfilePoint]  # the best fit first
    threshold: float  # the rise in nll at the interval's end
    non_smooth: bool
    outer: ProfilePoint | None = None  # the nearest point known to be outside
    limit: float | None = None  # the interval's end, as a position
    done: bool = False
    followed: bool = False  # to its end
    stalls: int = 0
    inside_in_a_row: int = 0
    retries: int = 0

    @property
    def _at_a_jump(self) -> bool:
        return self.non_smooth and self.stalls >= _STALLS_AT_A_JUMP and self.step < _JUMP_STEP

    def next_request(self, space: Space, transform: ArcsinhTransform) -> RefitRequest:
        if self.outer is None:
            move = self.direction * (_JUMP_STEP if self._at_a_jump else self.step)
        else:
            steep = self.inside_in_a_row > 0 and self.outer.delta > _STEEP * self.threshold
            least_share = 0.5 if steep else _LEAST_SHARE
            share = min(max(self._crossing(self.outer), least_share), _MOST_SHARE)
            move = share * (self.outer.position - self.inner.position)
        guesses = [
            self._predict(transform, move),
            transform.forward(pulled_in(space, self.inner.u)),
            transform.forward(self.inner.u),
        ]
        step = abs(move) / _JUMP_STIFFENING if self._at_a_jump else abs(move)
        return RefitRequest(self.axis, self.inner.position + move, step, np.unique(guesses, axis=0))

    def _predict(self, transform: ArcsinhTransform, move: float) -> Floats:
        """[free]: along the secant through the last two points inside the interval."""
        behind = [point for point in self.points if self._distance_behind(point) > _SAME_POSITION]
        other = behind[-1] if behind else self.outer
        here = transform.forward(self.inner.u)
        if other is None or other.position == self.inner.position:
            return here
        change = (transform.forward(other.u) - here) * move / (other.position - self.inner.position)
        return here + change / max(np.abs(change).max() / (2 * _LONGEST_STEP), 1)

    def _distance_behind(self, point: ProfilePoint) -> float:
        """How far a point lies behind the inner one. It is negative for one ahead."""
        return self.direction * (self.inner.position - point.position)

    def _crossing(self, outer: ProfilePoint) -> float:
        """The share of the way from the inner point to the outer at which the threshold is crossed."""
        near, far = math.sqrt(max(self.inner.delta, 0)), math.sqrt(outer.delta)
        return (math.sqrt(self.threshold) - near) / (far - near)

    def accept(self, point: ProfilePoint, space: Space, transform: ArcsinhTransform) -> None:
        """Take in the point that the last request gave, and decide how to go on."""
        advance = -self._distance_behind(point)
        rise = math.sqrt(max(point.delta, 0)) - math.sqrt(max(self.inner.delta, 0))
        outside = point.delta > self.threshold
        if not math.isfinite(point.delta + advance) or advance <= 0 or (outside and not point.converged):
            self._stall()
            return
        self.points.append(point)
        if outside:
            self.outer = point
            self.inside_in_a_row = 0
        else:
            self.inner = point
            self.inside_in_a_row += 1

        if self.outer is not None:
            on_threshold = abs(point.delta - self.threshold) < _END_RISE
            if on_threshold or self._gap(self.outer) < _END_GAP or self._at_a_jump:
                self.finish(followed=True)
            elif self.inside_in_a_row >= _SUSPECT_RUN:
                self._retry(self.outer)
        elif self._levelled_off() or (advance < _FULL_STEP * self.step and self.at_bound(space, transform)):
            self.finish(followed=True)
        elif advance < _LEAST_ADVANCE * self.step and rise < _LEAST_RISE:
            self._stall()
        else:
            growth = _WANTED_RISE / rise if rise > 0 else math.inf
            self.step = min(advance * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH), _LONGEST_STEP)

    def _gap(self, outer: ProfilePoint) -> float:
        """Between the inner and outer points, as a share of the way from the best fit."""
        return (outer.position - self.inner.position) / (outer.position - self.points[0].position)

    def _narrow_enough(self, outer: ProfilePoint) -> bool:
        return outer.delta - self.inner.delta < _ROUGH_RISE or self._gap(outer) < _ROUGH_GAP

    def _stall(self) -> None:
        self.stalls += 1
        self.step /= _STEP_CUT
        if self.outer is None:
            if self.stalls >= _MOST_STALLS:
                self.finish(followed=False)
        elif self._narrow_enough(self.outer):
            self.finish(followed=True)
        else:
            self._retry(self.outer)
            self.step /= _STEP_CUT

    def _retry(self, outer: ProfilePoint) -> None:
        """The outer point misleads, so it may be a poor local optimum. Try its place again from here."""
        self.retries += 1
        self.step = -self._distance_behind(outer)
        if self.retries > _MOST_RETRIES:
            self.finish(followed=self._narrow_enough(outer))
        else:
            self.points = self.points_inside()
            self.outer = None

    def points_inside(self) -> list[ProfilePoint]:
        return [point for point in self.points if point.delta <= self.threshold]

    def at_bound(self, space: Space, transform: ArcsinhTransform) -> bool:
        """Do the parameters' ranges keep the quantity from going past the inner point?"""
        if self.direction * self.inner.position == math.inf:
            return True
        come = self._distance_behind(self.points[0])
        if not math.isfinite(come):
            return False
        left = distance_to_bound(space, transform.bounds, self.axis, self.direction, self.inner)
        return left < _AT_BOUND + _AT_BOUND_SHARE * come

    def _levelled_off(self) -> bool:
        """At the slope of the last stretch, very many more would not reach the threshold."""
        distances = [self._distance_behind(point) for point in self.points]
        long_enough = [distance for distance in distances if distance >= _LEVEL_STRETCH]
        if not long_enough or self.direction * self.inner.position < _FAR:
            return False
        deltas = [point.delta for point in self.points if self._distance_behind(point) <= min(long_enough)]
        allowed = max((self.threshold - max(deltas)) / _STRETCHES_AHEAD, _REFIT_NOISE)
        return max(deltas) - min(deltas) < allowed

    def ended_before(self, point: ProfilePoint) -> bool:
        """Does the point lie beyond its limit, or beyond where it was given up?"""
        if self.limit is None:
            return not self.followed and self._distance_behind(point) < 0
        return self.direction * (point.position - self.limit) > 0

    def finish(self, followed: bool) -> None:
        self.done = True
        self.followed = followed
        if self.outer is not None and followed:
            width = self.outer.position - self.inner.position
            self.limit = self.inner.position + self._crossing(self.outer) * width


def start_branches(
    problem: Problem, axis: Axis, step: float, optima: Floats, deltas: Floats, roots: Floats
) -> list[Branch]:
    """The branches to the lower and upper ends, where the signed root of the rise in nll is `roots`.

    `optima` [optimum, free] begins with the best fit, and `deltas` are their rises. The interval spans all
    that lie inside it, so a branch starts at the farthest of those.
    """
    at = positions(problem.space, [axis], optima)[0]
    branches = []
    for side, root in zip((-1, 1), roots, strict=True):
        # With very few degrees of freedom, both ends of a sigma's interval lie above its best value.
        direction = side if side * root > 0 else -side
        farthest = 0
        if direction == side:
            farthest = max([0, *np.flatnonzero(deltas < root**2)], key=lambda i: side * at[i])
        points = [ProfilePoint(optima[i], at[i], deltas[i]) for i in (0, farthest)]
        branches.append(Branch(axis, direction, points[1], step, points, root**2, problem.hints.non_smooth))
    return branches


def follow(problem: Problem, best_nll: float, branches: list[Branch]) -> list[Branch]:
    """Take the branches to their ends, with one batch of refits a step, unless one finds a better optimum."""
    space = problem.space
    transform = ArcsinhTransform(problem)
    for branch in branches:
        if branch.at_bound(space, transform):
            branch.finish(followed=True)
        elif not math.isfinite(branch.inner.position):
            branch.finish(followed=False)
    for _ in range(_MOST_STEPS):
        live = [branch for branch in branches if not branch.done]
        if not live:
            break
        points = refit(problem, [branch.next_request(space, transform) for branch in live], best_nll)
        for branch, point in zip(live, points, strict=True):
            branch.accept(point, space, transform)
        if better_fit(problem, best_nll, [branch.inner for branch in live]) is not None:
            break
    return branches


def better_fit(problem: Problem, best_nll: float, points: list[ProfilePoint]) -> Floats | None:
    """The lowest point that beats the best fit, within the box that a best fit keeps to."""
    lower = [np.clip(point.u, *problem.space.box) for point in points if point.delta < -_BETTER]
    if not lower:
        return None
    nll = problem.nll(np.array(lower))
    return lower[np.argmin(nll)] if nll.min() < best_nll - _BETTER else None
