"""The global search for the best fit, with no starting guesses.

A cycle of the wrong period scores worse than a flat line, so starts are first fitted to one
period of the data, and the horizon is doubled from there. The best ends are then shaken, in
period and in size, and refitted.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.errors import RunError
from fitting.inference.descent import Descent, descend
from fitting.inference.problem import NORMAL, ROUGH, Problem, total
from fitting.inference.scales import typical
from fitting.inference.tasks import Map, generator

SAME_OPTIMUM = 0.5  # in nll
_GROUP = 32  # starts in one task
_GROUPS_A_ROUND = 2
_MOST_ROUNDS = 8
_ROUGH_POINTS = 300  # a series is thinned to this while the horizon grows


@dataclass(frozen=True, eq=False)
class Ends:
    """Where each start ended, best first."""

    u: Floats
    nll: Floats


def search(problem: Problem, seed: int, map_tasks: Map = map) -> Ends:
    """Add rounds of starts until the best has stood for a while and been reached repeatedly."""
    space, wanted = problem.space, problem.spec.starts
    if space.noise_only.all():
        only = refine(problem, np.zeros((1, len(space))))
        return _sorted(problem, only.u, only.cost)
    u, nll, unbeaten = np.empty((0, len(space))), np.empty(0), 0
    for round_ in range(-(-wanted // (_GROUP * _GROUPS_A_ROUND)) if wanted else _MOST_ROUNDS):
        before = nll.min(initial=np.inf)
        left = wanted - len(u) if wanted else _GROUP * _GROUPS_A_ROUND
        sizes = [size for group in range(_GROUPS_A_ROUND) if (size := min(_GROUP, left - group * _GROUP)) > 0]
        jobs = [(round_ * _GROUPS_A_ROUND + group, size) for group, size in enumerate(sizes)]
        for found in map_tasks(partial(_explore, problem, seed), jobs):
            u, nll = np.vstack([u, found.u]), np.append(nll, found.cost)
        if np.isfinite(nll).any():
            _shake_leaders(problem, u, nll, generator(seed, "shake", round_), map_tasks)
        unbeaten = unbeaten + 1 if nll.min() > before - 0.05 else 0
        reached = np.mean(nll < nll.min() + SAME_OPTIMUM)
        if not wanted and unbeaten >= (1 if reached > 0.2 else 2 if reached > 0.05 else 4):
            break
    ahead = leaders(nll, 12, 0.01)
    if len(ahead):
        polished = refine(problem, u[ahead])
        solved = np.isfinite(polished.cost)
        u[ahead[solved]], nll[ahead[solved]] = polished.u[solved], polished.cost[solved]
    return _sorted(problem, u, nll)


def _sorted(problem: Problem, u: Floats, nll: Floats) -> Ends:
    if not np.isfinite(nll).any():
        raise RunError(
            f"{problem.model.name} could not be solved from any of {len(nll)} starts. Check its equations and "
            "fixed values with `lynxfit simulate`, or give its parameters a start."
        )
    order = np.argsort(nll, kind="stable")
    return Ends(u[order], nll[order])


def refine(problem: Problem, starts: Floats, y: Floats | None = None, tolerance: float = 1e-7) -> Descent:
    """Converge from each start, and again with whatever ran off pulled back in; keep the better."""
    space = problem.space

    def run(points: Floats, owners: Ints) -> Descent:
        def terms(u: Floats, rows: Ints) -> tuple[Floats, Floats]:
            return problem.terms(u, NORMAL, None if y is None else y[owners[rows]])

        return descend(terms, points, space.box, space.noise_only, 200, tolerance)

    best = run(starts, np.arange(len(starts)))
    pulled = space.pulled_in(best.u)
    again = np.flatnonzero((pulled != best.u).any(axis=1))
    if len(again):
        second = run(pulled[again], again)
        won = second.cost < best.cost[again]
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
    group, size = job
    space, rng = problem.space, generator(seed, "starts", group)
    span = problem.times[-1] - problem.times[0]
    horizon = max(problem.period * (1.0, 1.5, 0.7, 2.5)[group % 4], _time_to_see(problem, len(space) + 2))
    initial = np.array(
        [
            problem.quantities[p.name].spread < 1.5 if p.name in problem.quantities else False
            for p in space.free
        ]
    )
    drawn = space.scatter(rng, 8 * size, np.where(initial, 0.4, (1.0, 1.6, 2.2)[group % 3]))
    drawn[:, space.noise_only] = np.clip(0.0, *space.box)[space.noise_only]
    # The better half of the starts is screened for; the rest stay as drawn, for variety.
    cost = total(*_Window(problem, horizon).terms(drawn, np.arange(0)))
    order = np.argsort(cost, kind="stable")
    rest = rng.permutation(order[size // 2 :])
    u = drawn[
        np.concatenate([order[: size // 2], rest[np.argsort(np.isinf(cost[rest]), kind="stable")]])[:size]
    ]
    guessed = np.array([np.nan if p.start is None else p.coordinate(p.start) for p in space.free])
    guess = np.clip(np.where(np.isnan(guessed), 0, guessed), *space.box)
    if group == 0:
        u[0] = guess
    iterations, shape = 20, ~space.noise_only
    while True:
        window = _Window(problem, horizon)
        u[:, shape] = descend(
            window.shape_terms, u[:, shape], space.box[:, shape], space.noise_only[shape], iterations, 1e-2
        ).u
        if horizon >= span:
            break
        horizon, iterations = 2 * horizon, 6
    if group == 0 and size > 1 and not np.isnan(guessed).all():
        u[-1] = guess  # the user's start is also tried just as given
    return _settle(problem, u)


def _settle(problem: Problem, u: Floats) -> Descent:
    space = problem.space
    return descend(lambda points, _: problem.terms(points, ROUGH), u, space.box, space.noise_only, 40, 5e-3)


def _shake_leaders(
    problem: Problem, u: Floats, nll: Floats, rng: np.random.Generator, map_tasks: Map
) -> None:
    """Refit disturbed copies of the leading ends. A start keeps the best that its copies find."""
    space = problem.space
    ahead = leaders(nll, 8, 0.2)
    parents = ahead[np.minimum(rng.geometric(0.3, _GROUP * _GROUPS_A_ROUND) - 1, len(ahead) - 1)]
    shape = (len(parents), len(space))
    base = np.where(rng.random((len(parents), 1)) < 0.5, space.pulled_in(u[parents]), u[parents])
    one_cycle = min(problem.period / (problem.times[-1] - problem.times[0]), 0.3)
    stretch = rng.normal(0, one_cycle, (len(parents), 1)) * [p.time_power * p.logarithmic for p in space.free]
    jolt = rng.normal(size=shape) * rng.choice([0.1, 0.4, 1.2], (len(parents), 1)) * (rng.random(shape) < 0.5)
    copies = base + (stretch + jolt) * ~space.noise_only
    found = list(map_tasks(partial(_settle, problem), np.split(copies, _GROUPS_A_ROUND)))
    ends, costs = np.vstack([one.u for one in found]), np.concatenate([one.cost for one in found])
    for parent, end, cost in zip(parents, ends, costs, strict=True):
        # Only the leader may move on to the leader's optimum, so that it counts as reached once.
        if cost < nll[parent] and (cost < nll.min() - SAME_OPTIMUM or nll[parent] < nll.min() + SAME_OPTIMUM):
            u[parent], nll[parent] = end, cost


def _time_to_see(problem: Problem, observations: int) -> float:
    times = np.sort(np.concatenate([series.times for series in problem.data.series]))
    return float(max(times[min(observations, len(times) - 1)], problem.times[2]) - times[0])


class _Window:
    """A plain misfit, on a softened log scale, to the data within a horizon."""

    def __init__(self, problem: Problem, horizon: float) -> None:
        self.problem = problem
        kept = []
        for series in problem.data.series:
            count = series.times.searchsorted(problem.times[0] + horizon * (1 + 1e-9), "right")
            kept.append(slice(0, count, max(1, count // _ROUGH_POINTS)))
        pairs = list(zip(problem.data.series, kept, strict=True))
        self.times = np.unique(np.concatenate([problem.times[:1], *(s.times[rows] for s, rows in pairs)]))
        self.parts = []
        for series, rows in pairs:
            soft = typical(series) * (1e-3 if problem.noise.logarithmic and series.values.all() else 0.05)
            weight = 3 / (np.log(series.values + soft).std() + 0.01)
            index = self.times.searchsorted(series.times[rows])
            self.parts.append((series.name, index, soft, weight, np.log(series.values[rows] + soft)))

    def terms(self, u: Floats, _rows: Ints) -> tuple[Floats, Floats]:
        solved = self.problem.solve(self.problem.space.values(u), self.times, ROUGH).series
        with np.errstate(all="ignore"):
            z = [
                weight * (y - np.log(solved[name][:, index] + soft))
                for name, index, soft, weight, y in self.parts
            ]
        return np.concatenate(z, axis=1), np.zeros(len(u))

    def shape_terms(self, shape: Floats, rows: Ints) -> tuple[Floats, Floats]:
        u = np.zeros((len(shape), len(self.problem.space)))
        u[:, ~self.problem.space.noise_only] = shape
        return self.terms(u, rows)
