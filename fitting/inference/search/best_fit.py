"""The global search for the best fit: multistart Levenberg-Marquardt, with monotonic basin hopping.

Each round descends from fresh starts, and then from perturbed copies of the best optima so far, which replace
their parents if they end lower. For the latter, see Leary (2000), "Global optimization on funneling
landscapes". With many experiments, the rounds run on a pilot subset of them.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.errors import InputError, RunError
from fitting.inference.search.aliases import alias_penalties, decisive_gap, penalised
from fitting.inference.search.block_search import search_blocks
from fitting.inference.search.levenberg_marquardt import Descent, descend
from fitting.inference.search.multistart import FreshStarts, Multistart, best_distinct
from fitting.inference.search.refinement import refine
from fitting.inference.search.sparsity import BoundsAndSparsity
from fitting.inference.search.starts import perturbed
from fitting.inference.tasks import Map, generator
from fitting.problem import ROUGH, Problem, converted

# Gaps in nll.
SAME_OPTIMUM = 0.5  # what a shift of one standard error costs
RIVAL_WITHIN = 3.0  # a likelihood ratio of 20
_LEAST_IMPROVEMENT = 0.05  # rough descents to one optimum can differ by less
_DISTINCT_PARENTS = 0.2  # well above that, so that each parent is an optimum of its own
_DISTINCT_LEADERS = 0.01  # small, since refining one optimum twice does no harm

_GROUPS_PER_ROUND = 2  # one for each kind of fresh start
_MOST_ROUNDS = 8  # it bounds the time spent on a likelihood with optima everywhere
# A rough descent need only rank the optima, since the leading ones are refined afterwards.
_ROUGH_ITERATIONS = 40
_ROUGH_TOLERANCE = 5e-3
# The share of the starts that reached the best optimum, and the rounds without a better one that then end the
# search. The smaller its basin, the likelier it is that a better optimum has been missed.
_PATIENCE = ((0.2, 1), (0.05, 2))
_MOST_PATIENCE = 4
# Parents are drawn by rank from a geometric distribution, so that the best gets most copies but not all.
_MOST_PARENTS = 8
_BEST_PARENTS_SHARE = 0.3
_MOST_LEADERS = 12  # more than can be reported as rivals, since refining may change their order
_MOST_PILOT_OPTIMA = 4  # each costs a search of every block
_MOST_SHARPENED = 24  # ends that are refined again at the tightest tolerance, which is slow
# A tight budget of the solver's steps is quick, but must not pass for a hopeless model.
_BUDGET_FACTORS = (1, 100)


@dataclass(frozen=True, eq=False)
class Optima:
    """Where the starts ended, best first."""

    u: Floats  # [end, free]
    nll: Floats  # [end]
    aliased: Floats  # the nll of other ends, set aside for cycling faster than the data can show
    every: Floats  # the nll of every start; after a pilot, as far above the best as it was there
    experiments: int  # that the starts were tried on


def search(problem: Problem, seed: int, map_tasks: Map = map) -> Optima:
    """Add rounds of starts until the best optimum has stood for a while and been reached repeatedly."""
    if problem.pilot:
        with suppress(InputError, RunError):  # a few experiments may not be enough
            return search_by_pilot(problem.for_search(), problem.pilot(), seed, map_tasks)
    for budget_factor in _BUDGET_FACTORS:
        searched = problem.for_search(budget_factor)
        u, cost = _search_all(searched, seed, map_tasks)
        if np.isfinite(cost).any():
            return _without_aliases(searched, u, cost)
    raise RunError(
        f"{problem.name} could not be solved from any of {len(cost)} starts. Check its "
        "equations and fixed values with `lynxfit simulate`, or give its parameters a start."
    )


def search_by_pilot(problem: Problem, pilot: Problem, seed: int, map_tasks: Map) -> Optima:
    """Search a few experiments, and carry their leading optima over to them all."""
    few = search(pilot, seed, map_tasks)
    carried = best_distinct(few.nll, _MOST_PILOT_OPTIMA, SAME_OPTIMUM)
    carried = carried[few.nll[carried] < few.nll[0] + decisive_gap(pilot)]
    starts = converted(few.u[carried], pilot.space, problem.space)
    ends = Descent.concatenated(list(map_tasks(partial(search_blocks, problem, seed), enumerate(starts))))
    if not np.isfinite(ends.cost).any():
        raise RunError("The pilot's optima do not suit the other experiments.")
    order = np.argsort(ends.cost, kind="stable")
    shift = ends.cost.min() - few.nll[0]
    return Optima(ends.u[order], ends.cost[order], few.aliased + shift, few.every + shift, few.experiments)


def _leaders(nll: Floats) -> Ints:
    """Return the indices of the best ends that are worth refining and keeping."""
    return best_distinct(nll, _MOST_LEADERS, _DISTINCT_LEADERS)


def centre_on_best(problem: Problem, optima: Optima) -> tuple[Floats, Problem, Floats]:
    """Return the best point, the problem `around` it, and the leading optima in that problem, best first."""
    # Optima with the same nll may still differ, as mirror images do.
    close = np.flatnonzero(optima.nll < optima.nll[0] + RIVAL_WITHIN)
    u = optima.u[np.union1d(_leaders(optima.nll), close)]
    # The search keeps the errors' sizes above a floor. Data that press against it need a more accurate
    # solver.
    is_error_size = np.array([p.data_range > 0 for p in problem.space.free], bool)
    if (is_error_size & (u[0] <= problem.for_search().space.box[0])).any():
        sharpened = refine(problem.most_accurate(), u[:_MOST_SHARPENED])
        u = sharpened.u[np.argsort(sharpened.cost, kind="stable")]
    centred = problem.around(u[0])
    return u[0], centred, converted(u, problem.space, centred.space)


class BestFitStrategy:
    """It keeps one end for each fresh start. Its costs include the penalty on aliases."""

    def __init__(self, multistart: Multistart) -> None:
        self.multistart = multistart
        self.problem = multistart.problem
        self.round_size = _GROUPS_PER_ROUND * self.problem.hints.starts_in_a_group
        self.wanted = self.problem.effort.starts  # if the user has set their number
        self.u = np.empty((0, len(self.problem.space)))
        self.cost = np.empty(0)

    @property
    def most_rounds(self) -> int:
        return math.ceil(self.wanted / self.round_size) if self.wanted else _MOST_ROUNDS

    def starts(self, round_: int) -> list[FreshStarts]:
        count = min(self.wanted - len(self.u), self.round_size) if self.wanted else self.round_size
        sizes = [len(part) for part in np.array_split(np.arange(count), _GROUPS_PER_ROUND) if len(part)]
        return [FreshStarts(group, size) for group, size in enumerate(sizes, round_ * _GROUPS_PER_ROUND)]

    def update(self, round_: int, ends: Descent) -> bool:
        before = self.cost.min(initial=np.inf)
        self.u = np.vstack([self.u, ends.u])
        self.cost = np.append(self.cost, ends.cost)
        if not np.isfinite(self.cost).any():
            return True  # the search goes on for as long as nothing is solved
        self.hop_basins(generator(self.multistart.seed, "shake", round_))
        if self.problem.space.blocks.local.size:
            best = np.argmin(self.cost)
            end = search_blocks(self.problem, self.multistart.seed, (round_, self.u[best]))
            self._keep_if_lower(np.array([best]), penalised(self.problem, end))
        return self.cost.min() <= before - _LEAST_IMPROVEMENT

    def patience(self) -> float:
        if self.wanted:
            return math.inf
        reached = np.mean(self.cost < self.cost.min() + SAME_OPTIMUM)
        for least_share, rounds in _PATIENCE:
            if reached > least_share:
                return rounds
        return _MOST_PATIENCE

    def hop_basins(self, rng: np.random.Generator) -> None:
        """Descend from perturbed copies of the best ends."""
        ranked = best_distinct(self.cost, _MOST_PARENTS, _DISTINCT_PARENTS)
        ranks = np.minimum(rng.geometric(_BEST_PARENTS_SHARE, self.round_size) - 1, len(ranked) - 1)
        # Any end with about that cost may be the parent, since they may lie far apart on one ridge.
        alike = [np.flatnonzero(np.abs(self.cost - self.cost[one]) < _DISTINCT_PARENTS) for one in ranked]
        parents = np.array([rng.choice(alike[rank]) for rank in ranks])
        copies = perturbed(self.problem, self.u[parents], rng)
        self._keep_if_lower(parents, self.multistart.descend_from(np.split(copies, _GROUPS_PER_ROUND)))

    def _keep_if_lower(self, parents: Ints, ends: Descent) -> None:
        for parent, u, cost in zip(parents, ends.u, ends.cost, strict=True):
            if cost < self.cost[parent]:
                self.u[parent] = u
                self.cost[parent] = cost


def _search_all(problem: Problem, seed: int, map_tasks: Map) -> tuple[Floats, Floats]:
    """Return each start's end [start, free] and its penalised cost, with the leaders refined."""
    if problem.space.noise_only.all():  # the curve is fixed, and there is one optimum
        only = penalised(problem, refine(problem, np.zeros((1, len(problem.space)))))
        return only.u, only.cost
    multistart = Multistart(problem, partial(_descend_roughly, problem), seed, map_tasks)
    found = BestFitStrategy(multistart)
    multistart.run(found, found.most_rounds)
    leading = _leaders(found.cost)
    if len(leading):
        refined = penalised(problem, refine(problem, found.u[leading]))
        solved = np.isfinite(refined.cost)
        found.u[leading[solved]] = refined.u[solved]
        found.cost[leading[solved]] = refined.cost[solved]
    return found.u, found.cost


def _descend_roughly(problem: Problem, starts: Floats) -> Descent:
    def terms(u: Floats, _rows: Ints) -> tuple[Floats, Floats]:
        return problem.gauss_newton_terms(u, ROUGH)

    ends = descend(terms, starts, BoundsAndSparsity.of(problem), _ROUGH_ITERATIONS, _ROUGH_TOLERANCE)
    return penalised(problem, ends)


def _without_aliases(problem: Problem, u: Floats, cost: Floats) -> Optima:
    """Take the penalties off the costs, and set the aliases aside unless the winner is one."""
    penalties = alias_penalties(problem, u)
    aliased = penalties > 0
    aside = aliased & np.isfinite(cost) & ~aliased[np.argmin(cost)]
    nll = cost - penalties
    order = np.flatnonzero(~aside)[np.argsort(nll[~aside], kind="stable")]
    return Optima(u[order], nll[order], nll[aside], nll[order], len(problem.data.spans))
