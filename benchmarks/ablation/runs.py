"""One measured run of the search or the sampler, with a heuristic turned off or with them all."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.ablation.cases import Case
from benchmarks.ablation.heuristics import Heuristic
from fitting.inference.least_squares import BestFit
from fitting.inference.sampling.choice import choose_sampler
from fitting.inference.search.aliases import is_aliased
from fitting.inference.search.best_fit import search
from fitting.problem import Problem
from fitting.problem.processes.ode import Ode

ESS = 2000


@dataclass
class Cost:
    solves: int = 0  # of one experiment at one point, whether for the likelihood or for a surrogate
    seconds: float = 0.0  # of CPU


@dataclass(frozen=True)
class SearchRun:
    cost: Cost
    nll: float
    aliased: bool


@dataclass(frozen=True)
class SamplerRun:
    cost: Cost
    ess: float  # the least among the parameters and the modes' shares
    converged: bool
    share_error: float  # the largest among the modes; NaN if their shares are not known


@contextmanager
def measured(off: Heuristic | None) -> Iterator[Cost]:
    cost = Cost()
    solve = Ode.solve

    def counted(self: Ode, values: Any, times: Any, *rest: Any) -> Any:
        prediction = solve(self, values, times, *rest)
        cost.solves += len(prediction.solved) * len(times)
        return prediction

    with ExitStack() as stack:
        for owner, name, replacement in [(Ode, "solve", counted), *(off.replacements if off else [])]:
            stack.enter_context(patch.object(owner, name, replacement))
        began = time.process_time()
        yield cost
        cost.seconds = time.process_time() - began


def run_search(problem: Problem, off: Heuristic | None, seed: int) -> SearchRun:
    with measured(off) as cost:
        optima = search(problem, seed)
    return SearchRun(cost, float(optima.nll[0]), bool(is_aliased(problem, optima.u[:1])[0]))


def run_sampler(case: Case, problem: Problem, best: BestFit, off: Heuristic | None, seed: int) -> SamplerRun:
    problem = problem.around(np.array(best.anchor))
    fits = np.array([best.u, *best.rivals, *best.ends[1:]])
    with measured(off) as cost:
        chains = choose_sampler(problem, fits, seed, ESS, case.max_steps).run()
    ess = min(one.ess for one in chains.convergence.values())
    share_error = np.nan
    if case.split:
        draws = problem.space.named(chains.draws)[case.split.name]
        counts, _ = np.histogram(draws, case.split.edges)
        share_error = np.abs(counts / draws.size - case.split.shares).max()
    return SamplerRun(cost, max(ess, 1), chains.converged, float(share_error))
