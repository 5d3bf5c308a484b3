"""What every sampler offers. `choice.py` chooses one for a problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.inference.sampling.convergence import Convergence
from fitting.results.diagnostics import Diagnostic
from fitting.results.fits import Correction, ParticleFilterUse

LEAST_MODE_SHARE = 0.01  # a lighter mode has too few draws to describe, and is neither reported nor tested

# log_density(points [batch, free], rng) gives [batch], or each block's part of that as [batch, block]. It is
# NaN where it cannot be computed. It may be the log of an unbiased estimate, whose randomness must come from
# `rng` and be independent from point to point and from block to block.
LogDensity = Callable[[Floats, np.random.Generator], Floats]
# Named arrays, as `numpy.savez` takes. "steps" is the number of steps taken so far.
Checkpoint = dict[str, Any]
# It is given a checkpoint, and the share of the work that is done.
AfterStage = Callable[[Checkpoint, float], None]


@dataclass(frozen=True, eq=False)
class Chains:
    """Draws from a posterior, and how far they can be trusted."""

    draws: Floats  # [chain, draw, free], in coordinates; the chains are independent
    modes: Ints  # [chain, draw]: the mode that each draw is in, from 0 for the heaviest
    convergence: dict[str, Convergence]  # of each quantity that was tested
    shortfalls: list[Diagnostic]  # each test of convergence that the draws fail
    walkers: int  # in each chain
    steps: int  # of each walker, warm-up included
    acceptance: float  # the share of proposals that were accepted, or of importance draws that are effective
    failed_solves: float  # the share at which the density could not be computed
    correction: Correction | None = None  # if draws from an approximation were reweighted
    particle_filter: ParticleFilterUse | None = None  # if the likelihood was estimated

    @property
    def converged(self) -> bool:
        return not self.shortfalls


class Sampler(Protocol):
    def run(self, resume: Checkpoint | None = None, after_stage: AfterStage | None = None) -> Chains:
        """Sample until the draws have converged or the budget of steps is spent.

        Args:
            resume: A checkpoint of an equal sampler. The draws are those that it would have gone on to give.
            after_stage: Called after each stage of the work.
        """
        ...
