"""Adaptive multiple importance sampling, with an unbiased estimate in place of the likelihood.

See Cornuet, Marin, Mira and Robert (2012), "Adaptive multiple importance sampling". Each round draws from a
proposal q that is fitted to the weighted draws of all the rounds before. Every draw is then weighted as if it
came from the mixture of all the proposals so far,

    w(u) = p(u) / mean over rounds of q(u),

so the first, wide proposal goes on bounding the weights in the tails. That p is only estimated adds variance
but no bias (Tran, Scharth, Pitt and Kohn 2013, "Importance sampling squared for Bayesian inference in latent
variable models"). Unlike a Markov chain, the weights give a newly found region its share at once.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, special

from fitting.arrays import Floats, Ints
from fitting.inference.sampling.adaptation import InitialProposal, adapt
from fitting.inference.sampling.estimated_density import EstimatedDensity
from fitting.inference.sampling.mixture_proposal import MixtureProposal, with_prefix
from fitting.inference.sampling.mode_proposal import MOST_TRAINING_DRAWS
from fitting.inference.sampling.pareto_smoothing import smoothed_weights
from fitting.inference.sampling.sampler import Checkpoint
from fitting.inference.tasks import Map, generator

# A proposal is fitted to the weights raised to this power, which leaves it wider than the posterior and gives
# the tails more than their share. The power is lower still if fewer draws than this would be effective, since
# the fit would collapse onto them.
_TRAINING_POWER, _TRAINING_SIZE = 0.75, 600
_LOG_WEIGHT_RANGE = 300  # below the largest; a smaller weight is 0 for all purposes, but stays finite


@dataclass(eq=False)
class ImportanceSample:
    """The draws of the rounds so far."""

    u: Floats  # [draw, free]
    log_target: Floats  # [draw]: the estimate of log p
    log_proposals: Floats  # [draw]: log of the sum of q over the rounds
    proposals: list[MixtureProposal] = field(default_factory=list)  # of each round
    effective_shares: list[float] = field(default_factory=list)  # of all the draws, after each round

    @classmethod
    def empty(cls, size: int) -> "ImportanceSample":
        return cls(np.empty((0, size)), np.empty(0), np.empty(0))

    def add_round(
        self, proposal: MixtureProposal, count: int, density: EstimatedDensity, seed: int, map_tasks: Map
    ) -> None:
        purpose = f"importance round {len(self.proposals)}"
        u, log_jacobian = proposal.to_points(proposal.draw(generator(seed, purpose), count))
        u = u[np.isfinite(log_jacobian)]  # a draw that stands for no point has a weight of 0
        self.proposals.append(proposal)
        of_old = np.logaddexp(self.log_proposals, proposal.point_log_density(self.u))
        of_new = np.logaddexp.reduce([one.point_log_density(u) for one in self.proposals], axis=0)
        self.u = np.vstack([self.u, u])
        self.log_target = np.append(self.log_target, density.at_draws(u, seed, purpose, map_tasks))
        self.log_proposals = np.append(of_old, of_new)
        self.effective_shares.append(effective_size(self.log_weights) / len(self.u))

    @property
    def log_weights(self) -> Floats:
        """[draw], with the largest at 0. If the density is 0 at every draw, they are all equal."""
        with np.errstate(invalid="ignore"):
            logs = self.log_target - self.log_proposals
        logs = np.where(np.isfinite(logs), logs, -np.inf)
        if not np.isfinite(logs).any():
            return np.zeros(len(logs))
        return np.maximum(logs - logs.max(), -_LOG_WEIGHT_RANGE)

    def smoothed(self) -> tuple[Floats, float]:
        """Return the Pareto smoothed log weights, and their k."""
        return smoothed_weights(self.log_weights)

    def training_draws(self, rng: np.random.Generator) -> Floats:
        """Return draws [draw, free] to fit a proposal to. Copies of one draw lie side by side."""
        order = rng.permutation(len(self.u))
        logs = tempered_weights(_TRAINING_POWER * self.log_weights[order], _TRAINING_SIZE)
        return self.u[order[resample(logs, MOST_TRAINING_DRAWS, rng)]]

    def next_proposal(self, initial: InitialProposal, seed: int) -> MixtureProposal:
        rng = generator(seed, "importance proposal", len(self.proposals))
        return adapt(initial, self.training_draws(rng), rng)

    def to_checkpoint(self) -> Checkpoint:
        arrays = {"u": self.u, "log_target": self.log_target, "log_proposals": self.log_proposals}
        arrays["effective_shares"] = np.array(self.effective_shares)
        for number, proposal in enumerate(self.proposals):
            arrays |= {f"{number}.{name}": array for name, array in proposal.to_arrays().items()}
        return arrays

    @classmethod
    def from_checkpoint(cls, arrays: Checkpoint) -> "ImportanceSample":
        shares = arrays["effective_shares"].tolist()
        proposals = [
            MixtureProposal.from_arrays(with_prefix(arrays, f"{number}.")) for number in range(len(shares))
        ]
        return cls(arrays["u"], arrays["log_target"], arrays["log_proposals"], proposals, shares)


def effective_size(log_weights: Floats) -> float:
    """Kish's: (sum w)**2 / sum(w**2)."""
    return float(1 / (special.softmax(log_weights) ** 2).sum())


def tempered_weights(log_weights: Floats, size: float) -> Floats:
    """Return the weights to the largest power, up to 1, that leaves them this effective size."""
    size = min(size, len(log_weights) / 2)
    if effective_size(log_weights) >= size:
        return log_weights
    logs = np.maximum(log_weights - log_weights.max(), -_LOG_WEIGHT_RANGE)
    return logs * optimize.brentq(lambda power: effective_size(power * logs) - size, 0, 1, xtol=1e-4)


def resample(log_weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Return the indices of a systematic resample, in order."""
    marks = (np.arange(count) + rng.random()) / count
    return np.minimum(np.cumsum(special.softmax(log_weights)).searchsorted(marks), len(log_weights) - 1)
