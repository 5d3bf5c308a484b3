"""The profile step: what the data determine.

A quantity's profile is the least nll with that quantity held. Its 95 % interval is where the profile lies
within 1.92 of the best fit's, and a side that never rises so far is not determined. See Raue and others
(2009), "Structural and practical identifiability analysis of partially observed dynamical models by
exploiting the profile likelihood".
"""

import itertools
import math
from functools import partial
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.inference.intervals.combinations import product_axis, steady_products
from fitting.inference.intervals.noise_size import NoiseSize, noise_sizes
from fitting.inference.intervals.profile_branch import Branch, better_fit, follow, start_branches
from fitting.inference.intervals.profile_points import ProfilePoint
from fitting.inference.intervals.profile_scales import Axis, positions
from fitting.inference.least_squares import BestFit, adopt
from fitting.inference.tasks import Map
from fitting.levels import profile_threshold
from fitting.models.expression import symbol
from fitting.problem import SHARED, Problem, Space, scale_of
from fitting.results.base import Record
from fitting.results.uncertainty import Combination, Profile

_BRANCHES_PER_TASK = 12  # with up to three guesses each, they fill the solver's 32 lanes
_CLEARLY = 0.05  # a difference in nll that is well above a refit's error
_MOST_ADOPTIONS = 4  # of a better fit; each one starts all the profiles again
# A first step is half a standard error, which gives about four points on each side. It is kept short where
# that error is unknown or large, since the linearisation then says little.
_FIRST_STEP_IN_ERRORS, _DEFAULT_FIRST_STEP, _LONGEST_FIRST_STEP = 0.5, 0.1, 0.3
_SMALL_MOVE = 0.01  # of a coordinate, to see only which way a quantity goes
# By whether there is a lower limit, and an upper one.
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
    """The profile of every examined quantity, and of any determined product of undetermined ones."""
    space = problem.space
    axes = [_axis(space, name) for name in space.quantities.examined]
    for adoptions in itertools.count():
        sizes = {name: size for size in noise_sizes(problem, np.array(best.u)) for name in size.names}
        branches = _follow_all(problem, best, axes, sizes, map_tasks)
        best_nll = problem.nll(np.array([best.u]))[0]
        better = better_fit(problem, best_nll, _all_points(branches))
        if better is None or adoptions == _MOST_ADOPTIONS:
            break
        best = adopt(problem, best, better)
    profiles = _describe_all(branches, sizes)
    threshold = profile_threshold(problem.effort.level)
    acceptable = np.array([point.u for point in _all_points(branches) if point.delta <= threshold])
    undetermined = [
        name
        for name, found in profiles.items()
        if found.has_open_side and space.quantities.block_of[name] == SHARED
    ]
    combinations = _combinations(problem, best, undetermined, acceptable, map_tasks)
    return Profiles(best=best, profiles=profiles, combinations=combinations)


def _axis(space: Space, name: str) -> Axis:
    scale = scale_of(space, name)
    return Axis(name, symbol(name), scale.size, scale.logarithmic, scale.origin)


def _all_points(branches: list[Branch]) -> list[ProfilePoint]:
    return [point for branch in branches for point in branch.points]


def _follow_all(
    problem: Problem, best: BestFit, axes: list[Axis], sizes: dict[str, NoiseSize], map_tasks: Map
) -> list[Branch]:
    """Each axis's branch down and then its branch up. They are left unfinished if one finds a better fit."""
    threshold = profile_threshold(problem.effort.level)
    roots = {axis: _end_roots(problem.space, axis, sizes.get(axis.name), threshold) for axis in axes}

    def start(optima: Floats, deltas: Floats) -> list[Branch]:
        return [
            branch
            for axis in axes
            for branch in start_branches(problem, axis, _first_step(best, axis), optima, deltas, roots[axis])
        ]

    def run(branches: list[Branch], best_nll: float) -> list[Branch]:
        groups = [branches[i : i + _BRANCHES_PER_TASK] for i in range(0, len(branches), _BRANCHES_PER_TASK)]
        return [branch for group in map_tasks(partial(follow, problem, best_nll), groups) for branch in group]

    optima = np.array([best.u, *best.ends])
    nlls = problem.nll(optima)
    best_nll = nlls[0]
    branches = run(start(optima, nlls - best_nll), best_nll)
    points = _all_points(branches)
    if not points or better_fit(problem, best_nll, points) is not None:
        return branches
    lowest = min(points, key=lambda point: point.delta)
    if lowest.delta < -_CLEARLY:  # beyond the search's box: the rise counts from there
        best_nll = problem.nll(lowest.u[None])[0]
        branches = run(start(lowest.u[None], np.zeros(1)), best_nll)

    # One branch may have found acceptable fits beyond where another ended. That one goes on from there.
    points = [point for point in _all_points(branches) if point.delta < threshold - _CLEARLY]
    fresh = start(np.array([point.u for point in points]), np.array([point.delta for point in points]))
    overtaken = [i for i, branch in enumerate(branches) if branch.ended_before(fresh[i].inner)]
    for i in overtaken:
        fresh[i].points[1:1] = branches[i].points_inside()
    for i, branch in zip(overtaken, run([fresh[i] for i in overtaken], best_nll), strict=True):
        branches[i] = branch
    return branches


def _first_step(best: BestFit, axis: Axis) -> float:
    estimate = best.summary.parameters.get(axis.name)
    if estimate is None or not estimate.stderr or not estimate.value:
        return _DEFAULT_FIRST_STEP
    value_per_position = math.hypot(estimate.value - axis.origin, 0 if axis.logarithmic else axis.size)
    return min(_FIRST_STEP_IN_ERRORS * estimate.stderr / value_per_position, _LONGEST_FIRST_STEP)


def _end_roots(space: Space, axis: Axis, size: NoiseSize | None, threshold: float) -> Floats:
    """The signed roots of the rise in nll at the interval's ends, down the axis and up it."""
    if size is None:
        return np.array([-1, 1]) * math.sqrt(threshold)
    noisier = size.u + _SMALL_MOVE * size.power * np.eye(len(size.u))[size.index]
    here, there = positions(space, [axis], np.array([size.u, noisier]))[0]
    return -size.end_roots()[::-1] if there < here else size.end_roots()


def _describe_all(branches: list[Branch], sizes: dict[str, NoiseSize]) -> dict[str, Profile]:
    pairs = zip(branches[::2], branches[1::2], strict=True)
    return {down.axis.name: _describe(down, up, sizes.get(down.axis.name)) for down, up in pairs}


def _describe(down: Branch, up: Branch, size: NoiseSize | None) -> Profile:
    axis = down.axis
    sides = (down, up) if axis.size > 0 else (up, down)  # a negative quantity falls as its position rises
    lower, upper = (None if branch.limit is None else axis.value(branch.limit) for branch in sides)
    complete = down.followed and up.followed
    points = [point for point in down.points + up.points if math.isfinite(point.position)]
    deltas = np.array([point.delta for point in points])
    if size:
        deltas = size.corrected(np.array([point.u[size.index] for point in points]), deltas)
    delta_at = {axis.value(point.position): delta for point, delta in zip(points, deltas, strict=True)}
    values = sorted(delta_at)
    return Profile(
        lower=lower,
        upper=upper,
        verdict=_VERDICTS[lower is not None, upper is not None] if complete else "not_followed",
        values=values,
        delta_nll=[delta_at[value] for value in values],
        complete=complete,
        lower_followed=sides[0].followed,
        upper_followed=sides[1].followed,
    )


def _combinations(
    problem: Problem, best: BestFit, undetermined: list[str], acceptable: Floats, map_tasks: Map
) -> list[Combination]:
    """Products that hardly vary over the `acceptable` fits [fit, free] are candidates; profiles decide."""
    if len(undetermined) < 2:
        return []
    values = problem.space.named(acceptable)
    candidates = steady_products({name: values[name] for name in undetermined})
    at_best = problem.space.named(np.array([best.u]))
    axes = [product_axis(powers, at_best) for powers in candidates]
    profiles = _describe_all(_follow_all(problem, best, axes, {}, map_tasks), {})
    return [
        Combination(powers=powers, value=axis.size, profile=profiles[axis.name])
        for powers, axis in zip(candidates, axes, strict=True)
        if profiles[axis.name].verdict == "determined"
    ]
