"""Hints to the search. They change how quickly the best fit is found, and never what the likelihood is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.problem.parameters.quantities import Values
from fitting.problem.parameters.space import Space
from fitting.problem.parameters.starting_points import scatter


class SurrogateObjective(NamedTuple):
    """A simple sum of squares that is minimised in place of the nll, to lead a start towards it."""

    residuals: Callable[[Values], Floats]  # -> [batch, residual]
    blocks: Ints  # of each residual
    iterations: int  # to spend on it


class Starts(NamedTuple):
    """If there are surrogates, the candidates are a multiple of the starts wanted, and the first picks."""

    candidates: Floats  # [candidate, free]
    surrogates: Sequence[SurrogateObjective] = ()  # to be minimised in turn


def scattered_starts(space: Space, count: int, group: int, rng: np.random.Generator) -> Starts:
    """Standard normal coordinates, which put each parameter within a few times its natural size."""
    return Starts(scatter(space, rng, count, 1.0))


@dataclass(frozen=True)
class SearchHints:
    # (space, how many, the group's number, rng) -> Starts. Different groups may use different methods.
    starts: Callable[[Space, int, int, np.random.Generator], Starts] = scattered_starts
    starts_in_a_group: int = 32  # as many as the solver has lanes
    # values -> [batch]: does the solution cycle faster than the data could show? None if none can.
    aliased: Callable[[Values], Bools] | None = None
    non_smooth: bool = False  # the nll has corners, at which slopes promise gains that are not there
