"""Differential evolution (ter Braak 2006, "A Markov chain Monte Carlo version of the genetic algorithm
Differential Evolution: easy Bayesian computing for real parameter spaces")."""

from typing import Any

import emcee
import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.inference.sampling.mixture_proposal import MixtureProposal
from fitting.inference.sampling.moves.metropolis import metropolis_update

_OPTIMAL_SCALE = 2.38  # over sqrt(2 d), it is ter Braak's gamma: the best for a normal target in d dimensions
# Each step's gamma is that times exp(this - e), for an exponential e. The short steps follow a curved ridge.
_LARGEST_LOG_FACTOR = 0.3


class DifferentialEvolutionMove(emcee.moves.Move):
    """Propose x' = x + gamma (x_a - x_b), where a and b are two other walkers. That is symmetric.

    It needs no fitted proposal, so it moves the walkers that the independence move leaves stuck. Each half of
    the ensemble moves in turn, with a and b from the other half, as in Foreman-Mackey, Hogg, Lang and Goodman
    (2013), "emcee: the MCMC hammer". Only the shared coordinates move, and the label stays.
    """

    def __init__(self, proposal: MixtureProposal) -> None:
        self.size = proposal.shared_size

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Bools]:
        random = model.random
        shared = slice(self.size)
        accepted = np.zeros(len(state.coords), bool)
        first, second = np.array_split(random.permutation(len(state.coords)), 2)
        for moving, others in ((first, second), (second, first)):
            a, b = _pairs_with_the_same_label(state.coords[:, -1], moving, others, random)
            factor = np.exp(_LARGEST_LOG_FACTOR - random.standard_exponential((len(moving), 1)))
            gamma = _OPTIMAL_SCALE / np.sqrt(2 * self.size) * factor
            coords = state.coords[moving]
            coords[:, shared] += gamma * (state.coords[a, shared] - state.coords[b, shared])
            proposed = emcee.State(coords, *model.compute_log_prob_fn(coords))
            accepted[moving] = metropolis_update(state, moving, proposed, 0.0, random)
        return state, accepted


def _pairs_with_the_same_label(
    labels: Floats, moving: Ints, others: Ints, random: np.random.RandomState
) -> tuple[Ints, Ints]:
    """For each moving walker, draw two of the others that have its label, and so its coordinates.

    If there are not two, both are the same walker, and the step is 0.
    """
    others = others[np.argsort(labels[others], kind="stable")]
    begin = np.minimum(labels[others].searchsorted(labels[moving]), len(others) - 1)
    count = np.maximum(labels[others].searchsorted(labels[moving], "right") - begin, 1)
    a = (random.random(len(moving)) * count).astype(int)
    b = (a + 1 + (random.random(len(moving)) * (count - 1)).astype(int)) % count
    return others[begin + a], others[begin + b]
