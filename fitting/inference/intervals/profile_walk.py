"""Walk quantities away from the best fit, all in step, until the fit is significantly worse.

A walk ends at a limit, or is open: it reached a true bound or levelled off. Any other end proves nothing.
"""

import math
from dataclasses import dataclass

import numpy as np

from fitting.arrays import Floats
from fitting.inference.intervals.profile_points import Axis, Point, Probe, Squeeze, positions, refit, room
from fitting.problem import Problem, Space, pulled_in

THRESHOLD = 1.920729  # half the 95 % point of chi-squared with one degree of freedom
_BETTER = 0.01  # a fall in nll that counts as a better optimum
_MOST_STEPS = 80
_LONGEST_STEP = 5.0
_MOST_STALLS = 8
_MOST_DOUBTS = 3
_LEAP = 5e-4
_NEAR = 0.4  # two points this close in nll are good enough to interpolate between
_FAR = math.log(1e6)  # a level stretch nearer to the natural size may be a plateau before the rise
_LEVEL_STRETCH = math.log(1e3)


@dataclass(eq=False)
class Walk:
    axis: Axis
    direction: int
    inner: Point  # the farthest point known to be inside the interval
    step: float
    points: list[Point]  # the best fit first
    threshold: float
    kinked: bool
    outer: Point | None = None
    limit: float | None = None  # the interval's end, as a position
    done: bool = False
    followed: bool = False  # to its end
    stalls: int = 0
    short_falls: int = 0  # points in a row that fell inside the interval
    doubts: int = 0

    @property
    def _at_a_jump(self) -> bool:
        """Stalls may be at a jump in the likelihood, which only a far stiffer pull carries a point over."""
        return self.kinked and self.stalls > 2 and self.step < _LEAP

    def request(self, space: Space, squeeze: Squeeze) -> Probe:
        if self.outer is None:
            move = self.direction * (_LEAP if self._at_a_jump else self.step)
        else:
            # Below a cliff, interpolation would creep.
            least = 0.5 if self.short_falls and self.outer.delta > 4 * self.threshold else 0.05
            share = min(max(self._crossing(self.outer), least), 0.95)
            move = share * (self.outer.position - self.inner.position)
        guesses = [
            self._predict(squeeze, move),
            squeeze.of(pulled_in(space, self.inner.u)),
            squeeze.of(self.inner.u),
        ]
        slack = abs(move) / (100 if self._at_a_jump else 1)
        return Probe(self.axis, self.inner.position + move, slack, np.unique(guesses, axis=0))

    def _predict(self, squeeze: Squeeze, move: float) -> Floats:
        """Along the line through the last two points inside the interval."""
        behind = [p for p in self.points if self._lead(p) > 1e-12]
        other, here = behind[-1] if behind else self.outer, squeeze.of(self.inner.u)
        if other is None or other.position == self.inner.position:
            return here
        change = (squeeze.of(other.u) - here) * move / (other.position - self.inner.position)
        return here + change / max(np.abs(change).max() / (2 * _LONGEST_STEP), 1)

    def _lead(self, point: Point) -> float:
        """How far the inner point is ahead of another."""
        return self.direction * (self.inner.position - point.position)

    def _crossing(self, outer: Point) -> float:
        """The root of the rise in nll is nearly linear."""
        near, far = math.sqrt(max(self.inner.delta, 0)), math.sqrt(outer.delta)
        return (math.sqrt(self.threshold) - near) / (far - near)

    def take(self, point: Point, space: Space, squeeze: Squeeze) -> None:
        advance, outside = -self._lead(point), point.delta > self.threshold
        rise = math.sqrt(max(point.delta, 0)) - math.sqrt(max(self.inner.delta, 0))
        if not math.isfinite(point.delta + advance) or advance <= 0 or (outside and not point.settled):
            self._stall()
            return
        self.points.append(point)
        crawling = self.outer is None and not outside and advance < 0.05 * self.step and rise < 0.05
        if outside:
            self.outer, self.short_falls = point, 0
        else:
            self.inner, self.short_falls = point, self.short_falls + 1
        if self.outer is None:
            if self._levelled_off() or (advance < 0.999 * self.step and self.at_bound(space, squeeze)):
                self.finish(True)
            elif crawling:
                self._stall()
            else:
                self.step = min(advance * min(max(0.35 / max(rise, 1e-9), 0.5), 3.0), _LONGEST_STEP)
        elif abs(point.delta - self.threshold) < 0.01 or self._gap(self.outer) < 0.002 or self._at_a_jump:
            self.finish(True)
        elif self.short_falls >= 3:
            self._doubt(self.outer)

    def _gap(self, outer: Point) -> float:
        """Between the inner and outer points, as a share of the way from the best fit."""
        return (outer.position - self.inner.position) / (outer.position - self.points[0].position)

    def _brackets(self, outer: Point) -> bool:
        return outer.delta - self.inner.delta < _NEAR or self._gap(outer) < 0.02

    def _stall(self) -> None:
        self.stalls, self.step = self.stalls + 1, self.step / 5
        if self.outer is None:
            if self.stalls >= _MOST_STALLS:
                self.finish(False)
        elif self._brackets(self.outer):
            self.finish(True)
        else:
            self._doubt(self.outer)
            self.step /= 5

    def _doubt(self, outer: Point) -> None:
        """The outer point misleads, so it may be a poor local optimum. Try its place again from here."""
        self.doubts, self.step = self.doubts + 1, -self._lead(outer)
        if self.doubts > _MOST_DOUBTS:
            self.finish(self._brackets(outer))
        else:
            self.points, self.outer = [p for p in self.points if p.delta <= self.threshold], None

    def at_bound(self, space: Space, squeeze: Squeeze) -> bool:
        walked = self._lead(self.points[0])
        if self.direction * self.inner.position == math.inf:
            return True
        return (
            math.isfinite(walked)
            and room(space, squeeze, self.axis, self.direction, self.inner) < 1e-7 + 1e-3 * walked
        )

    def _levelled_off(self) -> bool:
        """At the slope of the last stretch, a hundred more would not reach the threshold."""
        behind = [lead for lead in map(self._lead, self.points) if lead >= _LEVEL_STRETCH]
        if not behind or self.direction * self.inner.position < _FAR:
            return False
        deltas = [p.delta for p in self.points if self._lead(p) <= min(behind)]
        return max(deltas) - min(deltas) < max((self.threshold - max(deltas)) / 100, 0.002)

    def ended_before(self, point: Point) -> bool:
        if self.limit is None:
            return not self.followed and self._lead(point) < 0
        return self.direction * (point.position - self.limit) > 0

    def finish(self, followed: bool) -> None:
        self.done, self.followed = True, followed
        if self.outer is not None and followed:
            self.limit = self.inner.position + self._crossing(self.outer) * (
                self.outer.position - self.inner.position
            )


def start_walks(
    problem: Problem, axis: Axis, step: float, optima: Floats, deltas: Floats, roots: Floats
) -> list[Walk]:
    """To the lower and upper ends, where the signed root of the rise in nll is `roots`.

    `optima` begins with the best fit, and the interval spans all that lie inside it.
    """
    at = positions(problem.space, [axis], optima)[0]
    walks = []
    for side, root in zip((-1, 1), roots, strict=True):
        # With very few degrees of freedom, both ends of a sigma's interval lie above its best value.
        direction = side if side * root > 0 else -side
        inside = np.flatnonzero((deltas < root**2) & (direction == side))
        origin = max([0, *inside], key=lambda i: direction * at[i])
        points = [Point(optima[i], at[i], deltas[i]) for i in (0, origin)]
        walks.append(Walk(axis, direction, points[1], step, points, root**2, problem.hints.non_smooth))
    return walks


def walk_out(problem: Problem, best_nll: float, walks: list[Walk]) -> list[Walk]:
    """Take the walks to their ends, unless one finds a better optimum."""
    space, squeeze = problem.space, Squeeze(problem)
    for walk in walks:
        if walk.at_bound(space, squeeze):
            walk.finish(True)
        elif not math.isfinite(walk.inner.position):
            walk.finish(False)
    for _ in range(_MOST_STEPS):
        live = [walk for walk in walks if not walk.done]
        if not live:
            break
        points = refit(problem, [walk.request(space, squeeze) for walk in live], best_nll)
        for walk, point in zip(live, points, strict=True):
            walk.take(point, space, squeeze)
        if better_fit(problem, best_nll, [walk.inner for walk in live]) is not None:
            break
    return walks


def better_fit(problem: Problem, best_nll: float, points: list[Point]) -> Floats | None:
    """The lowest point that beats the best fit, within the box that a best fit keeps to."""
    lower = [np.clip(point.u, *problem.space.box) for point in points if point.delta < -_BETTER]
    if not lower:
        return None
    nll = problem.nll(np.array(lower))
    return lower[np.argmin(nll)] if nll.min() < best_nll - _BETTER else None
