"""Metropolis-within-Gibbs for the blocks' own parameters."""

from typing import Any

import emcee
import numpy as np

from fitting.arrays import Bools
from fitting.inference.sampling.mixture_proposal import MixtureProposal
from fitting.inference.sampling.moves.metropolis import accepts


class BlockMove(emcee.moves.Move):
    """Propose new scores for all of a walker's blocks at once, and accept each block's on its own.

    Given the shared coordinates, log p = sum_b l_b(u_b). So one evaluation gives every block's ratio,

        exp(l_b(u_b') - l_b(u_b)) q(u_b | u_b') / q(u_b' | u_b),

    and the acceptance rate does not fall as blocks are added. The Jacobian and the responsibility depend on
    the shared coordinates alone, and cancel. `block_proposal.py` has q.

    Args:
        after: A move of the shared coordinates, to make first in each step. Its acceptances are the ones that
            are reported.
    """

    def __init__(self, proposal: MixtureProposal, after: emcee.moves.Move) -> None:
        self.proposal = proposal
        self.after = after

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Bools]:
        state, moved = self.after.propose(model, state)
        scores = self.proposal.score_columns
        coords = state.coords.copy()
        log_proposal_ratio = np.empty_like(state.blobs)
        for mode, rows in self.proposal.by_label(coords):
            assert mode.blocks
            proposed, log_proposal_ratio[rows] = mode.blocks.propose(coords[rows, scores], model.random)
            coords[rows, scores] = proposed
            block_of_score, _ = np.nonzero(mode.blocks.used)  # the same in every mode
        _, parts = model.compute_log_prob_fn(coords)
        impossible = np.isneginf(state.log_prob)  # a given start may have a density, or an estimate, of 0
        with np.errstate(invalid="ignore"):
            gains = parts - state.blobs
            accepted = accepts(gains + log_proposal_ratio, model.random)
            state.log_prob += np.where(accepted, gains, 0).sum(axis=1)
        np.copyto(state.coords[:, scores], coords[:, scores], where=accepted[:, block_of_score])
        np.copyto(state.blobs, parts, where=accepted)
        if impossible.any():
            _, log_factor = self.proposal.log_factor(state.coords[impossible])
            state.log_prob[impossible] = state.blobs[impossible].sum(axis=1) + log_factor
        return state, moved
