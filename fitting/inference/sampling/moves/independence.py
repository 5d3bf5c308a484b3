"""The independence sampler (Tierney 1994, "Markov chains for exploring posterior distributions")."""

from typing import Any

import emcee
import numpy as np

from fitting.arrays import Bools, Floats
from fitting.inference.sampling.mixture_proposal import MixtureProposal
from fitting.inference.sampling.moves.metropolis import metropolis_update


class IndependenceMove(emcee.moves.Move):
    """Propose x' from a fixed density q, and accept it with probability min(1, p(x') q(x) / (p(x) q(x'))).

    A walker can so cross the posterior, or change its mode, in one step. With blocks, only the label and the
    shared coordinates are proposed, and a walker keeps its scores.

    Args:
        steps_ahead: Without blocks, proposals do not depend on the walkers. So those of this many steps are
            evaluated in one batch, which is quicker.
    """

    def __init__(self, proposal: MixtureProposal, steps_ahead: int = 1) -> None:
        self.proposal = proposal
        self.steps_ahead = 1 if proposal.has_blocks else steps_ahead
        self.proposed = 0
        self.accepted = 0
        self._waiting: list[tuple[emcee.State, Floats]] = []  # proposals, each with its log q
        # The walkers as this move left them, and their log q, which holds until another move is made.
        self._last_coords = np.empty(0)
        self._last_log_q = np.empty(0)

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Bools]:
        if not self._waiting:
            self._waiting = self._draw_ahead(model, state)
        proposed, proposed_log_q = self._waiting.pop()
        log_q = self._last_log_q
        if not np.array_equal(self._last_coords, state.coords):
            log_q = self.proposal.shared_log_density(state.coords)
        walkers = np.arange(len(state.coords))
        accepted = metropolis_update(state, walkers, proposed, log_q - proposed_log_q, model.random)
        self._last_coords = state.coords.copy()
        self._last_log_q = np.where(accepted, proposed_log_q, log_q)
        self.proposed += len(walkers)
        self.accepted += int(accepted.sum())
        return state, accepted

    def _draw_ahead(self, model: Any, state: emcee.State) -> list[tuple[emcee.State, Floats]]:
        walkers = len(state.coords)
        coords = self.proposal.draw(model.random, walkers * self.steps_ahead)
        if self.proposal.has_blocks:
            coords[:, self.proposal.score_columns] = state.coords[:, self.proposal.score_columns]
        log_prob, parts = model.compute_log_prob_fn(coords)
        log_q = self.proposal.shared_log_density(coords)
        steps = [slice(first, first + walkers) for first in range(0, len(coords), walkers)]
        return [(emcee.State(coords[rows], log_prob[rows], parts[rows]), log_q[rows]) for rows in steps]
