"""One ensemble of walkers, advanced a stage at a time. Ensembles share nothing but their first guide."""

from collections.abc import Callable
from dataclasses import dataclass

import emcee
import numpy as np

from fitting.arrays import Floats
from fitting.errors import RunError
from fitting.inference.mixture import Mixture, fit_mixture
from fitting.inference.moves import BatchSampler, DifferenceMove, IndependenceMove
from fitting.inference.tasks import generator
from fitting.inference.warp import Warp, fit_warp

LogDensity = Callable[[Floats], Floats]  # [batch, free] -> [batch]; NaN where it cannot be computed
_MOST_FITTED = 5000  # points that a mixture is fitted to
_MOST_COMPONENTS = 5


@dataclass(frozen=True, eq=False)
class Proposal:
    """The coordinates that the walkers move in, and the posterior's likeness in them."""

    warp: Warp
    mixture: Mixture

    def arrays(self) -> list[Floats]:
        return [
            self.warp.centre,
            self.warp.power,
            self.mixture.weights,
            self.mixture.means,
            self.mixture.roots,
        ]

    @classmethod
    def of(cls, arrays: list[Floats]) -> "Proposal":
        return cls(Warp(*arrays[:2]), Mixture(*arrays[2:]))


@dataclass(frozen=True, eq=False)
class Stage:
    """A stage's orders. With the seed they fix its outcome, wherever and whenever it runs."""

    seed: tuple[int, int, int]  # the run's, the ensemble's number and the stage's
    walkers: int
    steps: int
    thin: int
    coords: Floats | None  # [walker, free]; None at first
    proposal: Proposal | None  # None to learn one from `lessons`
    lessons: Floats  # [point, free]
    hop_rate: float  # how often the independence move was accepted last time


@dataclass(frozen=True, eq=False)
class Progress:
    chain: Floats  # [stored step, walker, free]
    proposal: Proposal
    log_density: float  # mean over the walkers at the end
    hop_rate: float
    acceptance: float
    failures: float  # share of the evaluations that gave NaN


def advance(log_density: LogDensity, guide: Mixture, stage: Stage) -> Progress:
    rng, counts = generator(stage.seed[0], "ensemble", *stage.seed[1:]), np.zeros(2)

    proposal = stage.proposal or _learn(stage.lessons, guide, rng)
    warp = proposal.warp

    def log_prob(y: Floats) -> Floats:
        u, log_slope = warp.back(y)
        inside, values = np.isfinite(log_slope), np.full(len(y), -np.inf)
        values[inside] = log_density(u[inside]) + log_slope[inside]
        failed = np.isnan(values)
        counts[:] += failed.sum(), len(y)
        return np.where(failed, -np.inf, values)

    if stage.coords is None:
        coords = _first_walkers(log_prob, proposal.mixture, stage.walkers, rng)
    else:
        coords = warp.forward(stage.coords)
    hop_share = float(np.clip(0.3 + 1.25 * stage.hop_rate, 0.3, 0.95))
    hop = IndependenceMove(proposal.mixture, steps_ahead=int(np.clip(stage.steps // 4, 1, 8)))
    moves = [(hop, hop_share), (DifferenceMove(), 1 - hop_share)]
    sampler = BatchSampler(*coords.shape, log_prob, moves=moves, vectorize=True)
    state = emcee.State(coords, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
    state = sampler.run_mcmc(
        state, stage.steps // stage.thin, thin_by=stage.thin, skip_initial_state_check=True
    )
    chain, log_slopes = warp.back(sampler.get_chain())
    return Progress(
        chain,
        proposal,
        float(np.mean(state.log_prob - log_slopes[-1])),
        hop.accepted / hop.proposed if hop.proposed else stage.hop_rate,
        float(sampler.acceptance_fraction.mean()),
        float(counts[0] / counts[1]),
    )


def _first_walkers(log_prob: LogDensity, guide: Mixture, walkers: int, rng: np.random.Generator) -> Floats:
    """Draws from the guide, chosen by importance weight without replacement."""
    for width in (1.2, 0.3, 0.03, 1e-4):
        source = guide.widened(width)
        points = source.draw(rng, 6 * walkers)
        keys = log_prob(points) - source.log_density(points) + rng.gumbel(size=len(points))
        if np.isfinite(keys).sum() >= walkers:
            return points[np.argsort(-keys)[:walkers]]
    raise RunError("The sampler found no place to start: the model cannot be solved where the priors allow.")


def _learn(points: Floats, guide: Mixture, rng: np.random.Generator) -> Proposal:
    if not len(points):
        return Proposal(warp := Warp.none(guide.means[0]), warp.carry(guide))
    points = points[rng.permutation(len(points))[:_MOST_FITTED]]
    warp = fit_warp(points)
    components = min(_MOST_COMPONENTS, 1 + len(points) // (30 * points.shape[1]))
    fitted = fit_mixture(warp.forward(points), components, rng)
    # The wide copy reaches into the tails, and the guide keeps every mode within reach.
    return Proposal(warp, fitted.joined(fitted.widened(1.6), 0.12).joined(warp.carry(guide), 0.03))
