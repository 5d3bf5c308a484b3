"""Each heuristic, and the small function that is replaced to turn it off. The product has no switches."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fitting.errors import RunError
from fitting.inference.sampling import (
    adaptation,
    choice,
    ensemble,
    first_proposals,
    mode_proposal,
    modes,
    stage,
)
from fitting.inference.sampling.adaptation import InitialProposal
from fitting.inference.sampling.box_cox import BoxCox
from fitting.inference.sampling.mixture_proposal import MixtureProposal
from fitting.inference.search import aliases, best_fit, block_search, refinement, starts
from fitting.problem.hints.starts import CycleStarts


@dataclass(frozen=True)
class Heuristic:
    name: str
    group: str  # of the cases that it is tried on
    replacements: list[tuple[Any, str, Any]]  # a module or class, a name in it, and what takes its place


def _no_pilot(*_: Any) -> None:
    raise RunError("The search falls back on all the experiments.")


def _unweighed(_log_density: Any, candidates: list[InitialProposal], *_: Any) -> InitialProposal:
    """Trust Laplace's approximation as to which mode is the heaviest, and give each other one 2 %."""
    weights = np.full(len(candidates), 0.02)
    weights[0] = 1 - weights[1:].sum()
    proposal = MixtureProposal([one.proposal.modes[0] for one in candidates], weights)
    return InitialProposal(proposal, [one.draws[0] for one in candidates])


SEARCH = [
    Heuristic(
        "Growing-window starts", "search", [(CycleStarts, "growing_windows", CycleStarts.period_matched)]
    ),
    Heuristic(
        "Period-matched starts", "search", [(CycleStarts, "period_matched", CycleStarts.growing_windows)]
    ),
    Heuristic("Basin hopping", "search", [(best_fit.BestFitStrategy, "hop_basins", lambda self, rng: None)]),
    Heuristic(
        "Pulling in run-off parameters",
        "search",
        [(module, "pulled_in", lambda space, u: u) for module in (refinement, starts)],
    ),
    Heuristic("Alias penalty", "search", [(aliases, "decisive_gap", lambda problem: 0.0)]),
    Heuristic(
        "Search of each block", "block search", [(block_search, "with_best_blocks", lambda _, u, rng: u)]
    ),
    Heuristic("Pilot subset", "block search", [(best_fit, "search_by_pilot", _no_pilot)]),
]

SAMPLER = [
    Heuristic(
        "Box-Cox transform",
        "sampler",
        [(mode_proposal, "fit_box_cox", lambda u: BoxCox.identity(u.mean(axis=0)))],
    ),
    Heuristic("Transport map", "sampler", [(mode_proposal, "fit_triangular_map", lambda y: None)]),
    Heuristic("Several components", "sampler", [(mode_proposal, "choose_components", lambda y, rng: 1)]),
    Heuristic(
        "Defensive components",
        "sampler",
        [(mode_proposal, "with_defensive_components", lambda mixture, mapped: mixture)],
    ),
    Heuristic(
        "Randomised maximum likelihood",
        "sampler",
        [
            (
                first_proposals,
                "improved_proposal",
                lambda _, seed, job: first_proposals.laplace_proposal(job[1]),
            )
        ],
    ),
    Heuristic(
        "Shelves",
        "shelves",
        [(first_proposals.FirstProposals, "at_conditional_modes", lambda self, seed: [])],
    ),
    Heuristic("Pooled training draws", "sampler", [(ensemble, "pools_training_draws", lambda state: False)]),
    Heuristic(
        "Initial draws in each refit", "sampler", [(adaptation, "with_initial_draws", lambda own, *_: own)]
    ),
    Heuristic("Differential evolution", "sampler", [(stage, "independence_share", lambda rate: 1.0)]),
    # The share that the sampler starts with.
    Heuristic("Adaptive move shares", "sampler", [(stage, "independence_share", lambda rate: 0.675)]),
    Heuristic("Rounds of the mode search", "modes", [(modes, "_MOST_ROUNDS", 0)]),
    Heuristic("Pilot runs and mode weights", "modes", [(choice, "weigh_modes", _unweighed)]),
    Heuristic(
        "Block jumps", "block modes", [(first_proposals, "second_optima", lambda _, mode, rng: mode.u)]
    ),
]
