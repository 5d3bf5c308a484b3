"""Walk quantities away from the best fit, all in step, until the fit is significantly worse.

A quantity is drawn towards each target by a penalty. Wherever it comes to rest, that point is
exactly on its profile, so free and derived quantities need no separate treatment.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.inference.descent import Descent, descend
from fitting.inference.problem import Problem
from fitting.models import Expression

THRESHOLD = 1.920729  # half the 95 % point of chi-squared with one degree of freedom
BETTER = 0.01  # a fall in nll that counts as a better optimum
_ROOT = math.sqrt(THRESHOLD)
_MOST_STEPS = 50
_MOST_DOUBTS = 3
_NEAR = 0.2  # a point this close to the threshold, in nll, is good enough to interpolate from
_FAR = math.log(1e6)  # a quantity this far from its natural size is taken to be unbounded


@dataclass(frozen=True)
class Axis:
    """A quantity, and a scale on which it is of order 1."""

    name: str
    expression: Expression  # of the problem's named quantities
    size: float
    logarithmic: bool

    def position(self, value: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.log(value / self.size) if self.logarithmic else np.arcsinh(value / self.size)

    def value(self, position: float) -> float:
        return self.size * (math.exp(position) if self.logarithmic else math.sinh(position))


@dataclass(frozen=True, eq=False)
class Point:
    u: Floats
    position: float
    delta: float  # nll above the best fit's


@dataclass(eq=False)
class Walk:
    axis: Axis
    direction: int
    inner: Point  # the farthest point known to be inside the interval
    step: float
    outer: Point | None = None
    points: list[Point] = field(default_factory=list)
    limit: float | None = None  # the interval's end, as a position
    done: bool = False
    complete: bool = False
    stalls: int = 0
    short_falls: int = 0  # points in a row that fell inside the interval
    doubts: int = 0

    def target(self) -> float:
        if self.outer is None:
            return self.inner.position + self.direction * self.step
        share = min(max(self._crossing(self.outer), 0.05), 0.95)
        return self.inner.position + share * (self.outer.position - self.inner.position)

    def _crossing(self, outer: Point) -> float:
        """The root of the rise in nll is nearly linear."""
        near, far = math.sqrt(max(self.inner.delta, 0)), math.sqrt(outer.delta)
        return (_ROOT - near) / (far - near)

    def take(self, point: Point, box: Floats) -> None:
        advance = self.direction * (point.position - self.inner.position)
        rise = math.sqrt(max(point.delta, 0)) - math.sqrt(max(self.inner.delta, 0))
        if (
            not math.isfinite(point.delta + advance)
            or advance <= 0
            or (self.outer is None and advance < 0.05 * self.step and rise < 0.05)
        ):
            self.stalls, self.step = self.stalls + 1, self.step / 5
            if self.outer is not None:
                self.finish(min(THRESHOLD - self.inner.delta, self.outer.delta - THRESHOLD) < _NEAR)
            elif self.stalls > 4:  # at the end of its range, or else stopped by solves that fail
                self.finish(math.isfinite(point.delta) and bool((np.abs(point.u - box) < 1e-6).any()))
            return
        self.points.append(point)
        if point.delta > THRESHOLD:
            self.outer, self.short_falls = point, 0
        else:
            self.inner, self.short_falls = point, self.short_falls + 1
            self.step = min(advance * min(max(0.35 / max(rise, 1e-9), 0.5), 3.0), 2.5)
        if self.outer is None:
            if self.direction * point.position > _FAR:
                self.finish(True)
        elif abs(point.delta - THRESHOLD) < 0.01:
            self.finish(True)
        elif self.short_falls >= 3:
            # The outer point misleads, so it may be a poor local optimum. Try its place again from here.
            self.doubts, self.step = self.doubts + 1, abs(self.outer.position - self.inner.position)
            if self.doubts > _MOST_DOUBTS:
                self.finish(self.inner.delta > THRESHOLD - _NEAR)
            else:
                self.points, self.outer = [p for p in self.points if p.delta <= THRESHOLD], None

    def finish(self, complete: bool) -> None:
        self.done, self.complete = True, complete
        if self.outer is not None and complete:
            self.limit = self.inner.position + self._crossing(self.outer) * (
                self.outer.position - self.inner.position
            )


def positions(problem: Problem, axes: list[Axis], u: Floats) -> Floats:
    """[axis, point]"""
    values = problem.space.everything(u)
    return np.array([axis.position(axis.expression.evaluate(values)) for axis in axes])


def walk_out(problem: Problem, optima: Floats, job: list[tuple[Axis, float]]) -> list[Walk]:
    """Two walks, down and up, for each axis and its first step. `optima` begins with the best fit."""
    axes, nll = [axis for axis, _ in job], problem.nll(optima)
    inside = np.flatnonzero(nll - nll[0] < THRESHOLD)
    walks = []
    for (axis, step), at in zip(job, positions(problem, axes, optima), strict=True):
        for direction in (-1, 1):
            # The interval spans every optimum that lies inside it.
            origin = inside[np.argmax(direction * at[inside])]
            points = [Point(optima[i], at[i], nll[i] - nll[0]) for i in (0, origin)]
            walks.append(Walk(axis, direction, points[1], step, points=points))
            if not direction * at[origin] < _FAR:
                walks[-1].finish(bool(direction * at[origin] >= _FAR))
    for _ in range(_MOST_STEPS):
        live = [walk for walk in walks if not walk.done]
        if not live or any(point.delta < -BETTER for walk in walks for point in walk.points):
            break
        for walk, point in zip(live, _next_points(problem, live, nll[0]), strict=True):
            walk.take(point, problem.space.box)
    for walk in walks:
        if not walk.done:
            walk.finish(False)
    return walks


def _next_points(problem: Problem, walks: list[Walk], best_nll: float) -> list[Point]:
    space, axes = problem.space, list(dict.fromkeys(walk.axis for walk in walks))
    targets = np.array([walk.target() for walk in walks])
    weights = 8 / np.maximum(np.abs(targets - [walk.inner.position for walk in walks]), 1e-9)
    columns = np.array([axes.index(walk.axis) for walk in walks])
    starts, owners = [], []
    for index, walk in enumerate(walks):
        guesses = np.unique(
            [_predict(walk, targets[index]), walk.inner.u, space.pulled_in(walk.inner.u)], axis=0
        )
        starts += list(guesses)
        owners += [index] * len(guesses)

    def settle(points: Floats, owner: Ints, iterations: int) -> Descent:
        def terms(u: Floats, rows: Ints) -> tuple[Floats, Floats]:
            z, offset = problem.terms(u)
            at = positions(problem, axes, u)[columns[owner[rows]], np.arange(len(u))]
            return np.column_stack([z, weights[owner[rows]] * (at - targets[owner[rows]])]), offset

        return descend(terms, points, space.box, space.noise_only, iterations, 5e-4)

    ends = settle(np.array(starts), np.array(owners), 25)
    chosen = [min(np.flatnonzero(np.equal(owners, i)), key=ends.cost.__getitem__) for i in range(len(walks))]
    u = ends.u[chosen]
    # A refit that stops early ends too high, which would make the interval too narrow.
    unsure = np.flatnonzero(~ends.converged[chosen] & (ends.cost[chosen] - best_nll > THRESHOLD - _NEAR))
    if len(unsure):
        u[unsure] = settle(u[unsure], unsure, 150).u
    at, deltas = positions(problem, axes, u)[columns, np.arange(len(u))], problem.nll(u) - best_nll
    return [Point(*row) for row in zip(u, at, deltas, strict=True)]


def _predict(walk: Walk, target: float) -> Floats:
    """Along the line through the last two points inside the interval."""
    behind = [p for p in walk.points if walk.direction * (walk.inner.position - p.position) > 1e-12]
    other = behind[-1] if behind else walk.outer
    if other is None or other.position == walk.inner.position:
        return walk.inner.u
    move = (other.u - walk.inner.u) * (target - walk.inner.position) / (other.position - walk.inner.position)
    return walk.inner.u + move / max(np.abs(move).max() / 3, 1)
