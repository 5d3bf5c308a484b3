"""One stage of one ensemble: some steps of emcee's sampler, with a proposal that does not change."""

from dataclasses import dataclass

import emcee
import numpy as np

from fitting.arrays import Floats
from fitting.errors import RunError
from fitting.inference.sampling.adaptation import InitialProposal, adapt
from fitting.inference.sampling.mixture_proposal import MixtureProposal
from fitting.inference.sampling.moves.blocks import BlockMove
from fitting.inference.sampling.moves.differential_evolution import DifferentialEvolutionMove
from fitting.inference.sampling.moves.independence import IndependenceMove
from fitting.inference.sampling.sampler import LogDensity
from fitting.inference.tasks import generator

ASSUMED_INDEPENDENCE_RATE = 0.3  # until one is measured; it gives each move a fair share of the steps
# The independence move's share of the steps grows with its acceptance rate, since one acceptance is worth
# many short steps. It is always made often enough to measure that rate, and never crowds the other move out.
_LEAST_INDEPENDENCE_SHARE = 0.3
_MOST_INDEPENDENCE_SHARE = 0.95
_SHARE_PER_RATE = 1.25
# Proposals that are evaluated ahead may be left over when the stage ends, so they cover only a part of it.
_MOST_STEPS_AHEAD = 8
_LEAST_BATCHES_AHEAD = 4
_CANDIDATES_PER_WALKER = 6  # enough for resampling to choose among, at the price of six steps
# First walkers come from a slightly widened proposal, or from ever narrower ones if too few can be solved.
_STARTING_WIDTHS = (1.2, 0.3, 0.03, 1e-4)


@dataclass(frozen=True, eq=False)
class Walkers:
    """An ensemble's present state.

    The density at a walker's point is evaluated once, and kept for as long as the walker stays there. With a
    noisy estimate of the density, that is what makes the chain exact: see Andrieu and Roberts (2009), "The
    pseudo-marginal approach for efficient Monte Carlo computations".
    """

    points: Floats  # [walker, free]
    log_densities: Floats | None = None  # [walker, block]; None if they are yet to be evaluated


@dataclass(frozen=True, eq=False)
class Stage:
    """What to run. It fixes the outcome, wherever and whenever it is run."""

    seed: tuple[int, int, int]  # the run's seed, the ensemble's number and the stage's number
    steps: int
    walkers: Walkers | int  # a number, to draw that many from the proposal
    proposal: MixtureProposal | Floats  # or training draws [draw, free], to fit one to
    independence_rate: float  # the independence move's acceptance rate in the stage before
    stored: slice  # the steps whose draws are wanted


@dataclass(frozen=True, eq=False)
class StageResult:
    draws: Floats  # [stored step, walker, free]
    walkers: Walkers
    proposal: MixtureProposal
    independence_rate: float
    acceptance: float  # of all the moves of the shared coordinates
    failed_solves: float  # the share of the evaluations that gave NaN


class Target:
    """The augmented target as emcee wants it: -inf where the density fails. It counts those failures."""

    def __init__(self, log_density: LogDensity, proposal: MixtureProposal, rng: np.random.Generator) -> None:
        self.log_density = log_density
        self.proposal = proposal
        self.rng = rng
        self.evaluations = 0
        self.failures = 0

    def __call__(self, states: Floats) -> tuple[Floats, Floats]:
        """Return the log target [state], and the parts [state, block] of the log density."""
        log_target, parts = self.proposal.log_target(self.log_density, states, self.rng)
        failed = np.isnan(log_target)
        self.evaluations += len(states)
        self.failures += int(failed.sum())
        return np.where(failed, -np.inf, log_target), np.where(np.isnan(parts), -np.inf, parts)

    def state_of(self, walkers: Walkers) -> emcee.State:
        """Express the walkers in this proposal's coordinates. Their densities stay as they are."""
        states = self.proposal.to_states(walkers.points, self.rng)
        if walkers.log_densities is None:
            return emcee.State(states, *self(states))
        _, log_factor = self.proposal.log_factor(states)
        log_target = walkers.log_densities.sum(axis=1) + log_factor
        return emcee.State(states, log_target, walkers.log_densities)


class BatchSampler(emcee.EnsembleSampler):
    """emcee's sampler, without its Python loop over the results for each walker."""

    def compute_log_prob(self, coords: Floats) -> tuple[Floats, Floats]:
        return self.log_prob_fn.f(coords)


def run_stage(log_density: LogDensity, initial: InitialProposal, stage: Stage) -> StageResult:
    rng = generator(stage.seed[0], "ensemble", *stage.seed[1:])
    if isinstance(stage.proposal, MixtureProposal):
        proposal = stage.proposal
    else:
        proposal = adapt(initial, stage.proposal, rng)
    target = Target(log_density, proposal, rng)
    if isinstance(stage.walkers, Walkers):
        state = target.state_of(stage.walkers)
    else:
        state = _first_state(target, stage.walkers, rng)

    steps_ahead = int(np.clip(stage.steps // _LEAST_BATCHES_AHEAD, 1, _MOST_STEPS_AHEAD))
    independence = IndependenceMove(proposal, steps_ahead)
    share = independence_share(stage.independence_rate)
    moves = [(independence, share), (DifferentialEvolutionMove(proposal), 1 - share)]
    if proposal.has_blocks:
        moves = [(BlockMove(proposal, after=move), weight) for move, weight in moves]
    sampler = BatchSampler(*state.coords.shape, target, moves=moves, vectorize=True)
    state.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    state = sampler.run_mcmc(state, stage.steps, skip_initial_state_check=True)

    states = np.vstack([sampler.get_chain()[stage.stored], state.coords[None]])
    points, _ = proposal.to_points(states.reshape(-1, proposal.size + 1))
    points = points.reshape(len(states), -1, proposal.size)
    rate = independence.accepted / independence.proposed if independence.proposed else stage.independence_rate
    return StageResult(
        draws=points[:-1],
        walkers=Walkers(points[-1], state.blobs),
        proposal=proposal,
        independence_rate=rate,
        acceptance=float(sampler.acceptance_fraction.mean()),
        failed_solves=target.failures / target.evaluations,
    )


def independence_share(acceptance_rate: float) -> float:
    return min(_LEAST_INDEPENDENCE_SHARE + _SHARE_PER_RATE * acceptance_rate, _MOST_INDEPENDENCE_SHARE)


def _first_state(target: Target, walkers: int, rng: np.random.Generator) -> emcee.State:
    """Draw the walkers by sampling-importance-resampling, without replacement.

    Adding Gumbel noise to the log weights and taking the largest draws such a sample.
    """
    for width in _STARTING_WIDTHS:
        source = target.proposal.widened(width)
        states = source.draw(rng, _CANDIDATES_PER_WALKER * walkers)
        log_source = source.log_density(states)
        states[:, source.score_columns] *= min(width, 1)
        log_target, parts = target(states)
        keys = log_target - log_source + rng.gumbel(size=len(states))
        if np.isfinite(keys).sum() >= walkers:
            chosen = np.argsort(-keys)[:walkers]
            return emcee.State(states[chosen], log_target[chosen], parts[chosen])
    raise RunError("The sampler found no place to start: the model cannot be solved where the priors allow.")
