"""Randomised maximum likelihood: rough draws from a posterior, as the best fits to perturbed data and priors.

Each draw minimises |z(u) + e|^2, where z holds the standardised residuals of the data and of the priors, and
e is standard normal. For a linear model with normal errors that is an exact draw. Otherwise it is not, so
these draws only train a proposal. They reach the far ends of a curved ridge at once, which walkers would take
long to find. See Oliver, He and Reynolds (1996), "Conditioning permeability fields to pressure data".
"""

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.inference.sampling.posterior_objective import PosteriorObjective
from fitting.inference.search.levenberg_marquardt import descend, descend_residuals
from fitting.problem import NORMAL, ROUGH, total

_PRIOR_INFLATION = (
    1.4  # of the priors' perturbations, since a proposal had better be too wide than too narrow
)
# A draw need only be right to a fraction of an sd.
_ITERATIONS = 15
_TOLERANCE = 0.05
# A true draw's cost is above the mode's by about 1/2 for each coordinate. One far beyond that has gone
# astray.
_MOST_EXCESS_PER_COORDINATE = 2
_MOST_EXCESS = 10


def randomised_fits(
    objective: PosteriorObjective, mode: Floats, starts: Floats, rng: np.random.Generator
) -> Floats:
    """Return at most as many draws [draw, free] about the mode [free] as there are `starts` [start, free].

    Each begins at the mode, but takes the size of its noise from a start and keeps it, since the
    perturbations would only inflate that. Draws that end on a bound or far from the mode are dropped.
    """
    noise_only = objective.problem.space.noise_only
    structure = objective.structure
    size = len(mode)
    z, remainder = objective.terms(NORMAL, mode[None])
    perturbations = rng.standard_normal((len(starts), z.shape[1]))
    perturbations[:, -size:] *= _PRIOR_INFLATION

    def terms(u: Floats, rows: Ints) -> tuple[Floats, Floats]:
        z, remainder = objective.terms(ROUGH, u)
        return z + perturbations[rows], remainder

    u = np.clip(np.where(noise_only, starts, mode), *structure.box)
    if noise_only.any():
        u = descend_residuals(
            lambda x, rows: terms(x, rows)[0], u, structure, ~noise_only, _ITERATIONS, _TOLERANCE
        )
    else:  # the remainder is then part of the curve's misfit
        u = descend(terms, u, structure, _ITERATIONS, _TOLERANCE).u
    excess = total(*objective.terms(NORMAL, u)) - total(z, remainder)
    inside = ((u > structure.box[0]) & (u < structure.box[1])).all(axis=1)
    return u[inside & (excess < _MOST_EXCESS_PER_COORDINATE * size + _MOST_EXCESS)]
