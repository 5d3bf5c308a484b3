"""Multistart: rounds of local descents, until several rounds in a row find nothing new.

The search for the best fit (`best_fit.py`) and that for a posterior's modes (`sampling/modes.py`) both run on
this loop. Each gives it an objective to descend, and a strategy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.inference.search.levenberg_marquardt import Descent
from fitting.inference.search.starts import fresh_starts
from fitting.inference.tasks import Map
from fitting.problem import Problem


class FreshStarts(NamedTuple):
    """Starts that the task itself makes, since making them costs as much as descending from them."""

    group: int  # it chooses their kind and their random numbers
    size: int


Starts = FreshStarts | Floats  # one task's; given points are [start, free]


class Strategy(Protocol):
    """It chooses the starts, and keeps what is found."""

    def starts(self, round_: int) -> Sequence[Starts]: ...

    def update(self, round_: int, ends: Descent) -> bool:
        """Take in the ends of a round's starts, and say whether the round found anything new."""
        ...

    def patience(self) -> float:
        """Return how many rounds in a row must find nothing new for the search to end."""
        ...


@dataclass(frozen=True, eq=False)
class Multistart:
    problem: Problem
    descend: Callable[[Floats], Descent]  # from starts [start, free]; it must be picklable
    seed: int
    map_tasks: Map

    def run(self, strategy: Strategy, most_rounds: int) -> None:
        rounds_without_news = 0
        for round_ in range(most_rounds):
            if strategy.update(round_, self.descend_from(strategy.starts(round_))):
                rounds_without_news = 0
            else:
                rounds_without_news += 1
            if rounds_without_news >= strategy.patience():
                return

    def descend_from(self, tasks: Sequence[Starts]) -> Descent:
        """Return the ends of all the tasks' starts, in order."""
        task = partial(_descend_task, self.problem, self.descend, self.seed)
        return Descent.concatenated(list(self.map_tasks(task, tasks)))


def best_distinct(cost: Floats, count: int, apart: float) -> Ints:
    """Return the indices of up to `count` lowest costs, each more than `apart` above the one before."""
    chosen: list[int] = []
    for index in np.argsort(cost, kind="stable"):
        if len(chosen) == count:
            break
        if np.isfinite(cost[index]) and (not chosen or cost[index] > cost[chosen[-1]] + apart):
            chosen.append(index)
    return np.array(chosen, int)


def _descend_task(
    problem: Problem, descend: Callable[[Floats], Descent], seed: int, starts: Starts
) -> Descent:
    if isinstance(starts, FreshStarts):
        return descend(fresh_starts(problem, seed, starts.group, starts.size))
    return descend(starts)
