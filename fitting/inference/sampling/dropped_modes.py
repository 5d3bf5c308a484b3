"""The test for modes that the search found, but that were too many to be given proposals.

R-hat cannot see them, since every ensemble lacks them alike. Some are only further points on a ridge that the
walkers do cover, so a mode counts as missing only if the draws do not reach it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.inference.sampling.convergence import shortfall
from fitting.inference.sampling.laplace import LaplaceMode
from fitting.inference.sampling.sampler import LEAST_MODE_SHARE, AfterStage, Chains, Checkpoint, Sampler
from fitting.results.diagnostics import Diagnostic

MOST_MODES = 8  # each needs a pilot run, and takes a share of the walkers
# A mode is missing if the ellipsoid that holds all but this much of its normal has under this part of its
# share of the draws. The margin is wide, since Laplace's approximation can be far out on a ridge.
_OUTSIDE_ELLIPSOID = 0.01
_MISSING_RATIO = 0.1


@dataclass(frozen=True, eq=False)
class DroppedModesCheck:
    """It runs a sampler, and then tests its draws. More steps would not help, so it asks for none."""

    sampler: Sampler
    modes: list[LaplaceMode]  # all that were found, heaviest first
    names: list[str]  # of the coordinates

    def run(self, resume: Checkpoint | None = None, after_stage: AfterStage | None = None) -> Chains:
        chains = self.sampler.run(resume, after_stage)
        found = missing_modes(self.modes, self.names, np.concatenate(chains.draws))
        return replace(chains, shortfalls=[*chains.shortfalls, *found])


def missing_modes(modes: list[LaplaceMode], names: list[str], draws: Floats) -> list[Diagnostic]:
    """Return a shortfall if the draws [draw, free] lack dropped modes that hold a share worth reporting."""
    shares = special.softmax([mode.log_mass for mode in modes])
    missing = [
        number
        for number in range(MOST_MODES, len(modes))
        if _share_near(modes[number], draws) < _MISSING_RATIO * shares[number]
    ]
    share = float(shares[missing].sum())
    if share < LEAST_MODE_SHARE:
        return []
    heaviest = modes[0]
    gaps = np.abs([modes[number].u - heaviest.u for number in missing])
    separation = shares[missing] @ gaps / np.linalg.norm(heaviest.cholesky, axis=1)
    name = names[int(np.argmax(separation))]
    message = (
        f"the posterior has at least {len(modes)} modes, of which only {MOST_MODES} can be sampled "
        f"(the rest hold about {100 * share:.0f} %)"
    )
    remedy = (
        f"The modes differ most in {name}. Give it a min and a max, or a narrower prior, "
        f"so that at most {MOST_MODES} are left."
    )
    record = shortfall("too_many_modes", message, [name], modes=len(modes), missing_share=share)
    return [record.model_copy(update={"remedy": remedy})]


def _share_near(mode: LaplaceMode, draws: Floats) -> float:
    offsets = draws - mode.u
    squared_distances = ((offsets @ mode.curvature) * offsets).sum(axis=1)
    return float(np.mean(squared_distances < special.chdtri(len(mode.u), _OUTSIDE_ELLIPSOID)))
