"""Adaptation: the proposal is refitted to the walkers' past draws, between stretches of sampling.

See Andrieu and Thoms (2008), "A tutorial on adaptive MCMC". Here no draws are kept until it has stopped.
"""

from dataclasses import dataclass

import numpy as np

from fitting.arrays import Floats
from fitting.inference.sampling.mixture_proposal import MixtureProposal
from fitting.inference.sampling.mode_proposal import ModeProposal

_INITIAL_WEIGHTS_SHARE = 0.2  # of each new weight, since the walkers' share of a mode is slow to settle
_LEAST_WEIGHT = 0.02  # however light a mode seems, it is proposed often enough to show otherwise
_LEAST_SHELF_WEIGHT = 0.15  # more than most shelves hold, so that walkers enter and leave one often
_LEAST_DRAWS_PER_COORDINATE = 40  # a light mode with fewer keeps its initial proposal
# The initial draws reach the far ends of a ridge, which the walkers may have left. So a mode's training draws
# are made up to this many with them, and one is added for every so many of the walkers' own.
_WANTED_DRAWS = 1000
_OWN_DRAWS_PER_INITIAL = 8


@dataclass(frozen=True, eq=False)
class InitialProposal:
    """What is known before the ensembles start."""

    proposal: MixtureProposal  # weighted by each mode's estimated share of the posterior
    draws: list[Floats]  # [draw, free] for each mode: those that its proposal was fitted to, if any
    shelves: int = 0  # so many of the last modes are not peaks but shelves, as `shelves.py` finds them

    @property
    def peaks(self) -> int:
        return len(self.proposal.modes) - self.shelves

    @classmethod
    def of_one_mode(cls, mode: ModeProposal, draws: Floats | None = None) -> "InitialProposal":
        return cls(
            MixtureProposal([mode], np.ones(1)), [np.empty((0, mode.size)) if draws is None else draws]
        )


def adapt(initial: InitialProposal, training_draws: Floats, rng: np.random.Generator) -> MixtureProposal:
    """Refit each mode's proposal, and its weight, to the training draws [draw, free] that lie in it.

    Every refit starts from the initial proposal, so that no mode is ever forgotten. A shelf keeps its
    proposal, since one that is fitted to the walkers lacks whatever part of the shelf they lack.
    """
    modes = list(initial.proposal.modes)
    peaks = initial.peaks
    weights = initial.proposal.weights
    if len(training_draws):
        labels = initial.proposal.log_responsibilities(training_draws).argmax(axis=0)
        shares = np.bincount(labels, minlength=len(modes)) / len(training_draws)
        weights = (1 - _INITIAL_WEIGHTS_SHARE) * shares + _INITIAL_WEIGHTS_SHARE * weights
        enough = min(len(training_draws) // 2, _LEAST_DRAWS_PER_COORDINATE * initial.proposal.shared_size)
        for label, initial_draws in enumerate(initial.draws[:peaks]):
            own = training_draws[labels == label]
            if len(own) >= enough:
                modes[label] = modes[label].fitted_to(with_initial_draws(own, initial_draws, rng), rng)
    weights = np.maximum(weights, _LEAST_WEIGHT)
    weights[peaks:] = np.maximum(weights[peaks:], _LEAST_SHELF_WEIGHT)
    return MixtureProposal(modes, weights / weights.sum())


def with_initial_draws(own: Floats, initial_draws: Floats, rng: np.random.Generator) -> Floats:
    count = max(len(own) // _OWN_DRAWS_PER_INITIAL, _WANTED_DRAWS - len(own))
    return np.vstack([rng.permutation(initial_draws)[:count], own])
