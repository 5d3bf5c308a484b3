"""The Metropolis-Hastings decision, for many walkers at once."""

import emcee
import numpy as np

from fitting.arrays import Bools, Floats, Ints


def accepts(log_ratio: Floats, random: np.random.RandomState) -> Bools:
    """Accept each with probability min(1, exp(log_ratio)), and never where that is NaN."""
    return log_ratio > -random.standard_exponential(log_ratio.shape)


def metropolis_update(
    state: emcee.State,
    walkers: Ints,
    proposed: emcee.State,
    log_proposal_ratio: Floats | float,
    random: np.random.RandomState,
) -> Bools:
    """Move some walkers to their proposed states, in place, and return which of them did move.

    Args:
        state: Of the whole ensemble. Its blobs are the parts of the log density, [walker, block].
        walkers: The rows that `proposed` has a state for.
        log_proposal_ratio: log q(present | proposed) - log q(proposed | present).
    """
    with np.errstate(invalid="ignore"):
        accepted = accepts(proposed.log_prob - state.log_prob[walkers] + log_proposal_ratio, random)
    moved = walkers[accepted]
    state.coords[moved] = proposed.coords[accepted]
    state.log_prob[moved] = proposed.log_prob[accepted]
    state.blobs[moved] = proposed.blobs[accepted]
    return accepted
