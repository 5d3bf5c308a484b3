"""Minus the log posterior, written as a least-squares problem so that Levenberg-Marquardt can find its modes.

Each prior is likened to a normal with its median and its central 68 %, which adds a term (u - centre) / width
to the likelihood's. The remainder makes up the difference from the true prior. So the cost and its gradient
are exact, and only the curvature rests on the likeness.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fitting.arrays import Floats
from fitting.inference.search.aliases import is_aliased
from fitting.inference.search.levenberg_marquardt import Descent, descend
from fitting.inference.search.sparsity import BoundsAndSparsity
from fitting.problem import ROUGH, Problem

_PROBABILITIES = (0.16, 0.5, 0.84)  # of a normal, at its mean and one sd either side
_MARGIN = 1e-5  # in widths, inside a prior's bounds, on which its density may be 0
_REACH = 100  # in widths, from a prior's centre; it keeps the box finite
# A mode only seeds a proposal, so it is needed to a small part of an sd and no better.
_ITERATIONS = 30
_TOLERANCE = 1e-2


@dataclass(frozen=True, eq=False)
class PosteriorObjective:
    problem: Problem
    centre: Floats  # [free], of the priors
    width: Floats  # [free]
    structure: BoundsAndSparsity
    excludes_aliases: bool  # as the search for the best fit did, unless that fit is itself one

    @classmethod
    def of(cls, problem: Problem, best_fit: Floats) -> "PosteriorObjective":
        space = problem.space
        low, centre, high = space.prior.quantiles(np.outer(_PROBABILITIES, np.ones(len(space))))
        width = np.abs(high - low) / 2
        inside = space.prior.bounds + np.outer([_MARGIN, -_MARGIN], width)
        box = np.clip(inside, centre - _REACH * width, centre + _REACH * width)
        structure = replace(BoundsAndSparsity.of(problem), box=box).with_terms(space.blocks.of)
        return cls(problem, centre, width, structure, not is_aliased(problem, best_fit[None])[0])

    def terms(self, rtol: float, u: Floats, _rows: object = None) -> tuple[Floats, Floats]:
        """Return the likelihood's terms and then one for each prior, and the remainder [batch, block]."""
        space = self.problem.space
        z, remainder = self.problem.gauss_newton_terms(u, rtol)
        # The likelihood's own terms hold the distribution of pooled copies.
        prior_terms = np.where(space.latent, 0, (u - self.centre) / self.width)
        shared, local = self.structure.split(prior_terms**2)
        squares = local.sum(axis=2)
        squares[:, 0] += shared.sum(axis=1)
        remainder = remainder - space.prior.log_density(u, latent=False) - 0.5 * squares
        return np.hstack([z, prior_terms]), remainder

    def descend(self, starts: Floats, rtol: float = ROUGH, iterations: int = _ITERATIONS) -> Descent:
        """Descend from starts [start, free]. An end that is an excluded alias has an infinite cost."""
        ends = descend(partial(self.terms, rtol), starts, self.structure, iterations, _TOLERANCE)
        if not self.excludes_aliases:
            return ends
        return replace(ends, cost=np.where(is_aliased(self.problem, ends.u), np.inf, ends.cost))
