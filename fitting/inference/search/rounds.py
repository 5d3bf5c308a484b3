"""The global search for the best fit: rounds of starts, whose best ends are shaken and refitted."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.errors import InputError, RunError
from fitting.inference.search.blockwise import mended
from fitting.inference.search.descent import Descent, descend
from fitting.inference.search.slopes import Ground
from fitting.inference.search.starts import fresh_starts, shaken
from fitting.inference.tasks import Map, generator
from fitting.problem import NORMAL, ROUGH, Problem, converted, pulled_in

SAME_OPTIMUM = 0.5  # in nll
RIVAL_WITHIN = 3.0
_GROUP = 32  # starts in one task
_GROUPS_A_ROUND = 2
_MOST_ROUNDS = 8
_MOST_EXTENDED = 4  # optima of a pilot


@dataclass(frozen=True, eq=False)
class Ends:
    """Where each start ended, best first."""

    u: Floats
    nll: Floats
    aliased: Floats  # the nll of other ends, set aside for cycling faster than the data can show
    every: Floats  # the nll of every start; after a pilot, as far above the best as it was there
    experiments: int  # that the starts were tried on


def search(problem: Problem, seed: int, map_tasks: Map = map) -> Ends:
    """Add rounds of starts until the best has stood for a while and been reached repeatedly."""
    if problem.pilot:
        with suppress(InputError, RunError):  # a few experiments may not be enough
            return _extended(
                problem.for_search(),
                pilot := problem.pilot(),
                search(pilot, seed, map_tasks),
                seed,
                map_tasks,
            )
    for patience in (1, 100):  # a tight budget of steps is quick, but must not pass for a hopeless model
        blurred = problem.for_search(patience)
        u, nll = _search(blurred, seed, map_tasks)
        if np.isfinite(nll).any():
            return _sorted(blurred, u, nll)
    raise RunError(
        f"{problem.name} could not be solved from any of {len(nll)} starts. Check its "
        "equations and fixed values with `lynxfit simulate`, or give its parameters a start."
    )


def _extended(problem: Problem, pilot: Problem, ends: Ends, seed: int, map_tasks: Map) -> Ends:
    """The leading optima of a few experiments, carried over to them all."""
    ahead = leaders(ends.nll, _MOST_EXTENDED, SAME_OPTIMUM)
    ahead = ahead[ends.nll[ahead] < ends.nll[0] + 10 + 0.1 * len(pilot.data.y)]
    starts = converted(ends.u[ahead], pilot.space, problem.space)
    found = list(map_tasks(partial(settle_blocks, problem, seed), enumerate(starts)))
    u, nll = np.vstack([one.u for one in found]), np.hstack([one.cost for one in found])
    if not np.isfinite(nll).any():
        raise RunError("The pilot's optima do not suit the other experiments.")
    order, shift = np.argsort(nll, kind="stable"), nll.min() - ends.nll[0]
    return Ends(u[order], nll[order], ends.aliased + shift, ends.every + shift, ends.experiments)


def settle_blocks(problem: Problem, seed: int, job: tuple[int, Floats]) -> Descent:
    """From a numbered start, search the blocks and refine the whole in turn, while that gains."""
    rng, u, before = generator(seed, "blocks", job[0]), job[1], np.inf
    for _ in range(4):
        u = mended(
            lambda x, _: problem.gauss_newton_terms(x, ROUGH), Ground.of(problem), problem.space, u, rng
        )
        end = refine(problem, u[None], tolerance=1e-4)
        if not end.cost[0] < before - 0.05:
            break
        u, before = end.u[0], end.cost[0]
    return end


def focus(problem: Problem, ends: Ends) -> tuple[Floats, Problem, Floats]:
    """The best point, the problem `around` it, and the leading optima in that problem, best first."""
    # Optima with the same nll may still differ, as mirror images do.
    u = ends.u[np.union1d(leaders(ends.nll, 12, 0.01), np.flatnonzero(ends.nll < ends.nll[0] + RIVAL_WITHIN))]
    if (u[0] <= problem.for_search().space.box[0])[[p.data_range > 0 for p in problem.space.free]].any():
        sharp = refine(problem.most_accurate(), u[:24])
        u = sharp.u[np.argsort(sharp.cost, kind="stable")]
    focused = problem.around(u[0])
    return u[0], focused, converted(u, problem.space, focused.space)


def _search(problem: Problem, seed: int, map_tasks: Map) -> tuple[Floats, Floats]:
    space, wanted = problem.space, problem.effort.starts
    if space.noise_only.all():
        only = refine(problem, np.zeros((1, len(space))))
        return only.u, _ranked(problem, only).cost
    size = problem.hints.starts_in_a_group
    u, nll, unbeaten = np.empty((0, len(space))), np.empty(0), 0
    for round_ in range(-(-wanted // (size * _GROUPS_A_ROUND)) if wanted else _MOST_ROUNDS):
        before = nll.min(initial=np.inf)
        left = wanted - len(u) if wanted else size * _GROUPS_A_ROUND
        sizes = [min(size, half) for half in ((left + 1) // 2, left // 2) if half]
        jobs = list(enumerate(sizes, round_ * _GROUPS_A_ROUND))
        for found in map_tasks(partial(_explore, problem, seed), jobs):
            u, nll = np.vstack([u, found.u]), np.append(nll, found.cost)
        if np.isfinite(nll).any():
            _shake_leaders(problem, u, nll, size, generator(seed, "shake", round_), map_tasks)
        if np.isfinite(nll).any() and space.blocks.local.size:
            end = _ranked(problem, settle_blocks(problem, seed, (round_, u[best := np.argmin(nll)])))
            if end.cost[0] < nll[best]:
                u[best], nll[best] = end.u[0], end.cost[0]
        unbeaten = unbeaten + 1 if nll.min() > before - 0.05 else 0  # never, while nothing is solved
        reached = np.mean(nll < nll.min() + SAME_OPTIMUM)
        if not wanted and unbeaten >= (1 if reached > 0.2 else 2 if reached > 0.05 else 4):
            break
    ahead = leaders(nll, 12, 0.01)
    if len(ahead):
        polished = _ranked(problem, refine(problem, u[ahead]))
        solved = np.isfinite(polished.cost)
        u[ahead[solved]], nll[ahead[solved]] = polished.u[solved], polished.cost[solved]
    return u, nll


def too_fast(problem: Problem, u: Floats) -> Bools:
    """Which points are aliases: curves that cycle faster than the data could show."""
    aliased = problem.hints.aliased
    if aliased is None:
        return np.zeros(len(u), bool)
    groups = np.split(u, range(_GROUP, len(u), _GROUP))
    return np.hstack([aliased(problem.space.values(x)) for x in groups])


def _handicap(problem: Problem) -> float:
    """By how much, in nll, an alias must beat every slower curve to be believed."""
    return 10 + 0.1 * len(problem.data.y)


def _ranked(problem: Problem, ends: Descent) -> Descent:
    """Costs with the handicap on aliases added, as they are compared until the search ends."""
    return replace(ends, cost=ends.cost + _handicap(problem) * too_fast(problem, ends.u))


def _sorted(problem: Problem, u: Floats, nll: Floats) -> Ends:
    aliased = too_fast(problem, u)
    aside = aliased & np.isfinite(nll) & ~aliased[np.argmin(nll)]
    nll = nll - _handicap(problem) * aliased
    order = np.flatnonzero(~aside)[np.argsort(nll[~aside], kind="stable")]
    return Ends(u[order], nll[order], nll[aside], nll[order], len(problem.data.spans))


def refine(problem: Problem, starts: Floats, y: Floats | None = None, tolerance: float = 1e-7) -> Descent:
    """Converge from each start, and again with whatever ran off pulled back in; keep the better."""
    space = problem.space

    def run(points: Floats, owners: Ints) -> Descent:
        def terms(u: Floats, rows: Ints) -> tuple[Floats, Floats]:
            return problem.gauss_newton_terms(u, NORMAL, None if y is None else y[owners[rows]])

        return descend(terms, points, Ground.of(problem), 200, tolerance)

    best = run(starts, np.arange(len(starts)))
    pulled = pulled_in(space, best.u)
    again = np.flatnonzero((pulled != best.u).any(axis=1))
    if len(again):
        second = run(pulled[again], again)
        won = second.cost < best.cost[again] + 1e-5  # on a tie it was not on a bound, but in a flat direction
        rows = again[won]
        best.u[rows], best.cost[rows], best.converged[rows] = (
            second.u[won],
            second.cost[won],
            second.converged[won],
        )
    return best


def leaders(nll: Floats, count: int, apart: float) -> Ints:
    """The best ends that differ from each other in nll."""
    chosen: list[int] = []
    for index in np.argsort(nll, kind="stable"):
        if (
            np.isfinite(nll[index])
            and len(chosen) < count
            and (not chosen or nll[index] > nll[chosen[-1]] + apart)
        ):
            chosen.append(index)
    return np.array(chosen, int)


def _explore(problem: Problem, seed: int, job: tuple[int, int]) -> Descent:
    return _settle(problem, fresh_starts(problem, seed, *job))


def _settle(problem: Problem, u: Floats) -> Descent:
    ends = descend(
        lambda points, _: problem.gauss_newton_terms(points, ROUGH), u, Ground.of(problem), 40, 5e-3
    )
    return _ranked(problem, ends)


def _shake_leaders(
    problem: Problem, u: Floats, nll: Floats, size: int, rng: np.random.Generator, map_tasks: Map
) -> None:
    """Refit disturbed copies of the leading ends. A start keeps the best that its copies find."""
    ahead = leaders(nll, 8, 0.2)
    parents = ahead[np.minimum(rng.geometric(0.3, size * _GROUPS_A_ROUND) - 1, len(ahead) - 1)]
    parents = np.array([rng.choice(np.flatnonzero(np.abs(nll - nll[one]) < 0.2)) for one in parents])
    copies = shaken(problem, u[parents], rng)
    found = list(map_tasks(partial(_settle, problem), np.split(copies, _GROUPS_A_ROUND)))
    ends, costs = np.vstack([one.u for one in found]), np.concatenate([one.cost for one in found])
    for parent, end, cost in zip(parents, ends, costs, strict=True):
        if cost < nll[parent]:
            u[parent], nll[parent] = end, cost
