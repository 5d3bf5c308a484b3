"""The profile step: what the data determine."""

import itertools
import math
from functools import partial
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.inference.intervals.noise_size import NoiseSize, noise_sizes
from fitting.inference.intervals.profile_points import Axis, positions
from fitting.inference.intervals.profile_walk import THRESHOLD, Walk, better_fit, start_walks, walk_out
from fitting.inference.least_squares import BestFit, adopt
from fitting.inference.tasks import Map
from fitting.models.expression import Expression, symbol
from fitting.problem import SHARED, Problem, scale_of
from fitting.results.base import Record
from fitting.results.uncertainty import Combination, Profile

_WALKS_A_TASK = 12
_CLEARLY = 0.05  # in nll
_MOST_ADOPTIONS = 4
_VERDICTS: dict[tuple[bool, bool], Any] = {
    (True, True): "determined",
    (True, False): "lower_only",
    (False, True): "upper_only",
    (False, False): "not_determined",
}


class Profiles(Record):
    best: BestFit  # a better one than was given, if a profile found one
    profiles: dict[str, Profile]
    combinations: list[Combination]


def profile(problem: Problem, best: BestFit, map_tasks: Map = map) -> Profiles:
    space = problem.space
    axes = [
        Axis(
            name,
            symbol(name),
            scale_of(space, name).size,
            scale_of(space, name).logarithmic,
            scale_of(space, name).origin,
        )
        for name in space.quantities.examined
    ]
    for adoptions in itertools.count():
        sizes = {name: size for size in noise_sizes(problem, np.array(best.u)) for name in size.names}
        walks = _walk(problem, best, axes, sizes, map_tasks)
        best_nll = problem.nll(np.array([best.u]))[0]
        better = better_fit(problem, best_nll, [point for walk in walks for point in walk.points])
        if better is None or adoptions == _MOST_ADOPTIONS:
            break
        best = adopt(problem, best, better)
    profiles = {
        axis.name: _profile(walks[2 * i], walks[2 * i + 1], sizes.get(axis.name))
        for i, axis in enumerate(axes)
    }
    inside = np.array([point.u for walk in walks for point in walk.points if point.delta <= THRESHOLD])
    loose = [
        axis
        for axis in axes
        if profiles[axis.name].has_open_side and space.quantities.block_of[axis.name] == SHARED
    ]
    return Profiles(
        best=best, profiles=profiles, combinations=_combinations(problem, best, loose, inside, map_tasks)
    )


def _walk(
    problem: Problem, best: BestFit, axes: list[Axis], sizes: dict[str, NoiseSize], map_tasks: Map
) -> list[Walk]:
    def first_step(axis: Axis) -> float:
        estimate = best.summary.parameters.get(axis.name)
        if estimate is None or not estimate.stderr or not estimate.value:
            return 0.1
        return min(
            0.5
            * estimate.stderr
            / math.hypot(estimate.value - axis.origin, 0 if axis.logarithmic else axis.size),
            0.3,
        )

    def run(walks: list[Walk]) -> list[Walk]:
        groups = [walks[first : first + _WALKS_A_TASK] for first in range(0, len(walks), _WALKS_A_TASK)]
        return [walk for group in map_tasks(partial(walk_out, problem, nll[0]), groups) for walk in group]

    def start(optima: Floats, deltas: Floats) -> list[Walk]:
        return [
            walk
            for axis in axes
            for walk in start_walks(problem, axis, first_step(axis), optima, deltas, roots[axis])
        ]

    roots = {axis: _end_roots(problem, axis, sizes.get(axis.name)) for axis in axes}
    optima = np.array([best.u, *best.ends])
    nll = problem.nll(optima)
    walks = run(start(optima, nll - nll[0]))
    points = [point for walk in walks for point in walk.points]
    if not points or better_fit(problem, nll[0], points) is not None:
        return walks
    lowest = min(points, key=lambda point: point.delta)
    if lowest.delta < -_CLEARLY:  # beyond the search's box: the rise counts from there
        nll = problem.nll(lowest.u[None])
        walks = run(start(lowest.u[None], np.zeros(1)))
        points = [point for walk in walks for point in walk.points]
    # One walk may have found acceptable fits beyond where another ended. That one goes on from there.
    points = [point for point in points if point.delta < THRESHOLD - _CLEARLY]
    fresh = start(np.array([point.u for point in points]), np.array([point.delta for point in points]))
    overtaken = [i for i, walk in enumerate(walks) if walk.ended_before(fresh[i].inner)]
    for i in overtaken:
        fresh[i].points[1:1] = [point for point in walks[i].points if point.delta <= walks[i].threshold]
    for i, walk in zip(overtaken, run([fresh[i] for i in overtaken]), strict=True):
        walks[i] = walk
    return walks


def _end_roots(problem: Problem, axis: Axis, size: NoiseSize | None) -> Floats:
    """The signed roots of the rise in nll at the interval's ends, down the axis and up it."""
    if size is None:
        return np.array([-1, 1]) * math.sqrt(THRESHOLD)
    noisier = size.u + 0.01 * size.power * np.eye(len(size.u))[size.index]
    here, there = positions(problem.space, [axis], np.array([size.u, noisier]))[0]
    return -size.end_roots()[::-1] if there < here else size.end_roots()


def _profile(down: Walk, up: Walk, size: NoiseSize | None = None) -> Profile:
    axis = down.axis
    sides = (down, up) if axis.size > 0 else (up, down)
    lower, upper = (None if walk.limit is None else axis.value(walk.limit) for walk in sides)
    complete = down.followed and up.followed
    found = [point for point in down.points + up.points if math.isfinite(point.position)]
    deltas = np.array([point.delta for point in found])
    if size:
        deltas = size.corrected(np.array([point.u[size.index] for point in found]), deltas)
    points = sorted({axis.value(p.position): delta for p, delta in zip(found, deltas, strict=True)}.items())
    return Profile(
        lower=lower,
        upper=upper,
        verdict=_VERDICTS[lower is not None, upper is not None] if complete else "not_followed",
        values=[value for value, _ in points],
        delta_nll=[delta for _, delta in points],
        complete=complete,
        lower_followed=sides[0].followed,
        upper_followed=sides[1].followed,
    )


def _combinations(
    problem: Problem, best: BestFit, loose: list[Axis], inside: Floats, map_tasks: Map
) -> list[Combination]:
    """Products and ratios that hardly vary over acceptable fits are candidates; their profiles decide."""
    if len(loose) < 2:
        return []
    values = problem.space.named(inside)
    with np.errstate(all="ignore"):
        logs = {axis.name: np.log(np.abs(values[axis.name])) for axis in loose}
    logs = {name: x for name, x in logs.items() if np.isfinite(x).all() and np.ptp(x) > 4}
    family = {name: {name} for name in logs}  # names that candidates already link
    candidates = []
    for count in (2, 3):
        for names in itertools.combinations(logs, count):
            families = [family[name] for name in names]
            if any(a is b for a, b in itertools.combinations(families, 2)) or (
                count == 3 and min(map(len, families)) > 1
            ):
                continue
            options = [
                dict(zip(names, (1, *signs), strict=True))
                for signs in itertools.product((1, -1), repeat=count - 1)
            ]
            spreads = [
                np.ptp(sum(power * logs[name] for name, power in powers.items())) for powers in options
            ]
            if min(spreads) < 0.35 * min(np.ptp(logs[name]) for name in names):
                candidates.append(options[np.argmin(spreads)])
                merged = set().union(*families)
                family |= dict.fromkeys(merged, merged)
    at_best = problem.space.named(np.array([best.u]))
    axes = [_product_axis(powers, at_best) for powers in candidates]
    walks = _walk(problem, best, axes, {}, map_tasks)
    profiles = [_profile(walks[2 * i], walks[2 * i + 1]) for i in range(len(axes))]
    return [
        Combination(powers=powers, value=axis.size, profile=found)
        for powers, axis, found in zip(candidates, axes, profiles, strict=True)
        if found.verdict == "determined"
    ]


def _product_axis(powers: dict[str, int], at_best: dict[str, Floats]) -> Axis:
    first, *others = powers
    expression = symbol(first)
    for name in others:
        expression = Expression("*" if powers[name] > 0 else "/", (expression, symbol(name)))
    return Axis(" ".join(powers), expression, float(expression.evaluate(at_best)[0]), True)
