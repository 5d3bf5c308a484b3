"""Proposals for a posterior's shelves: long, low tails that have no peak and yet hold much of the mass.

A proposal that is refitted to the walkers' draws cannot learn a tail that they seldom visit, and they seldom
visit what is seldom proposed. Every ensemble then lacks it alike, so R-hat passes. Importance weights give a
region its share at once, so shelves are measured before the walkers start. In each round:

1. Draws come from the mixture q of the proposals so far, and from Laplace's approximation at each
   conditional mode.
2. With p the normalised posterior, max(p - c q, 0) is the mass that q all but misses. The conditional mode
   that covers the most of it joins the mixture as a shelf, if that is enough to matter. Compare Raftery and
   Bao (2010), "Estimating and projecting trends in HIV/AIDS generalized epidemics using incremental mixture
   importance sampling".
3. Each proposal is refitted to its part of the weighted draws, as in Cappé, Douc, Guillin, Marin and Robert
   (2008), "Adaptive importance sampling in general mixture classes".

The walkers still set the shares that are reported. A shelf is reported as part of the nearest mode.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.inference.sampling.adaptation import InitialProposal
from fitting.inference.sampling.adaptive_importance import resample, tempered_weights
from fitting.inference.sampling.mixture_proposal import MixtureProposal
from fitting.inference.sampling.mode_proposal import ModeProposal
from fitting.inference.sampling.sampler import LogDensity
from fitting.inference.tasks import generator

_FIRST_DRAWS = 600  # for each conditional mode; few, since a posterior with no shelf needs no other round
_LATER_DRAWS = 3000  # for each proposal in the mixture
_CANDIDATES_SHARE = 0.4  # of the draws, made at the conditional modes; the rest normalise the posterior
_MISSED_RATIO = 10  # c; where p/q is higher, a walker waits longer than a first window of warm-up to move
# Shares of the posterior. Missing less than the first would hardly move a 95 % interval. Once the rounds are
# paid for, a further shelf costs little, and is often the far end of one that is known.
_LEAST_FIRST_SHELF = 0.01
_LEAST_FURTHER_SHELF = 0.002
_MOST_SHELVES = 3  # each adds to the cost of every step
_ROUNDS = _MOST_SHELVES + 3  # so that even the last shelf is refitted a few times, and follows its ridge
_TRAINING_DRAWS = 2000  # for each proposal; about as many as it has in a round
# Weights are raised to this power, so that a fit is wider than what it is fitted to. The power is lower still
# if fewer draws than this for each coordinate would be effective, since the fit would collapse onto them.
_TRAINING_POWER = 0.75
_EFFECTIVE_DRAWS_PER_COORDINATE = 30


@dataclass(frozen=True, eq=False)
class _Round:
    """The draws at which the posterior is above 0."""

    u: Floats  # [draw, free]
    log_weights: Floats  # [draw]; the weights sum to 1
    missed_shares: Floats  # [candidate]: of the posterior, which it covers and the known proposal misses

    @classmethod
    def draw(
        cls,
        log_density: LogDensity,
        known: MixtureProposal,
        candidates: list[ModeProposal],
        count: int,
        rng: np.random.Generator,
    ) -> "_Round":
        of_candidates = np.full(len(candidates), _CANDIDATES_SHARE / len(candidates))
        weights = np.append((1 - _CANDIDATES_SHARE) * known.weights, of_candidates)
        source = MixtureProposal([*known.modes, *candidates], weights)
        u, log_jacobian = source.to_points(source.draw(rng, count))
        u = u[np.isfinite(log_jacobian)]
        log_ratios = log_density(u, rng).reshape(len(u), -1).sum(axis=1) - source.point_log_density(u)
        u = u[np.isfinite(log_ratios)]
        if not len(u):
            return cls(u, np.empty(0), np.zeros(len(candidates)))
        log_weights = special.log_softmax(log_ratios[np.isfinite(log_ratios)])
        of_known, of_each = np.split(np.exp(source.log_responsibilities(u)), [len(known.modes)])
        # Over the source's density, p is `count` times the weight, and q follows from its responsibility.
        covered = _MISSED_RATIO * of_known.sum(axis=0) / (1 - _CANDIDATES_SHARE) / count
        return cls(u, log_weights, of_each @ np.maximum(np.exp(log_weights) - covered, 0))

    def refitted(self, modes: list[ModeProposal], shelves: int, rng: np.random.Generator) -> InitialProposal:
        """Fit each proposal to a resample by the flattened weights, times its responsibilities."""
        log_parts = self.log_weights + MixtureProposal.equally_weighted(modes).log_responsibilities(self.u)
        least_size = _EFFECTIVE_DRAWS_PER_COORDINATE * self.u.shape[1]
        draws = [
            self.u[resample(tempered_weights(_TRAINING_POWER * logs, least_size), _TRAINING_DRAWS, rng)]
            for logs in log_parts
        ]
        fitted = [mode.fitted_to(own, rng) for mode, own in zip(modes, draws, strict=True)]
        weights = np.maximum(np.exp(log_parts).sum(axis=1), np.finfo(float).tiny)
        return InitialProposal(MixtureProposal(fitted, weights), draws, shelves)


def with_shelves(
    log_density: LogDensity, initial: InitialProposal, candidates: list[ModeProposal], seed: int
) -> InitialProposal:
    """Add a proposal for each shelf. `candidates` are Laplace's approximations at the conditional modes."""
    if not candidates:
        return initial
    rng = generator(seed, "shelves")
    latest = _Round.draw(log_density, initial.proposal, candidates, _FIRST_DRAWS * len(candidates), rng)
    if latest.missed_shares.max() < _LEAST_FIRST_SHELF:
        return initial
    for number in range(_ROUNDS):
        modes = list(initial.proposal.modes)
        shelves = initial.shelves
        if number > 0:
            known = MixtureProposal.equally_weighted(modes)
            latest = _Round.draw(log_density, known, candidates, _LATER_DRAWS * len(modes), rng)
        if number < _MOST_SHELVES and latest.missed_shares.max() > _LEAST_FURTHER_SHELF:
            modes.append(candidates[int(latest.missed_shares.argmax())])
            shelves += 1
        initial = latest.refitted(modes, shelves, rng)
    return initial
