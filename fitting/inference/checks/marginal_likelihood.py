"""The likelihood of a fit without process noise, with its initial values integrated out as a filter's are.

Only then can the two be set against each other. Write each initial value as exp(mean + sd * s), with the mean
and sd of its prior's `normal_approximation`. With z the residuals and J = dz/ds, Laplace's method gives

    -log integral of L(s) p(s) ds = nll(s) - log p(s) - (k / 2) log(2 pi) + log det(I + J'J) / 2

at the joint mode of the k scores s. See Tierney and Kadane (1986), "Accurate approximations for posterior
moments and marginal densities"; the curvature is that of Gauss and Newton. It is exact for normal residuals
that are linear in s, under a lognormal prior. Where the mode lies on a bound, it overstates the integral.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.differences import CENTRAL_STEP
from fitting.inference.search.levenberg_marquardt import descend
from fitting.inference.search.sparsity import BoundsAndSparsity
from fitting.problem import NORMAL, Free, HasResiduals, Problem, Space, gathered, members, require, total

# The descents start near their ends, and an nll that decides a test is needed to about a hundredth.
_ITERATIONS, _TOLERANCE = 40, 1e-3


class MarginalFit(NamedTuple):
    nll: float
    u: Floats  # [free]: the other parameters, and the initial values at their mode


def marginal_nll(problem: Problem, u: Floats, integrated: Sequence[Free]) -> MarginalFit:
    """Integrate out those initial values, with the other parameters held as in `u` [free].

    `integrated` are what the same problem with process noise has in `space.quantities.integrated`.
    """
    if not integrated:
        return MarginalFit(float(problem.nll(u[None])[0]), u)
    laplace = _Laplace(problem, integrated)
    mode = laplace.minimised(u, laplace.initial | problem.space.latent, with_determinant=False)
    return MarginalFit(float(total(*laplace.terms(mode[None], with_determinant=True))[0]), mode)


def marginal_fit(problem: Problem, u: Floats, integrated: Sequence[Free]) -> MarginalFit:
    """The least `marginal_nll` near the best fit `u` [free].

    The other parameters are fitted again, since the errors come out larger once initial values cannot absorb
    them. With many short experiments that is far from negligible.
    """
    if integrated:
        u = _Laplace(problem, integrated).minimised(u, np.ones(len(u), bool), with_determinant=True)
    return marginal_nll(problem, u, integrated)


class _Laplace:
    def __init__(self, problem: Problem, integrated: Sequence[Free]) -> None:
        space = problem.space
        self._problem = problem
        self._integrated = integrated
        self._columns = np.array([space.names.index(p.name) for p in integrated])
        self.initial = np.isin(np.arange(len(space)), self._columns)
        self._means, self._sds = np.array([p.normal_approximation() for p in integrated]).T
        self._conditional: HasResiduals = require(problem.conditional, HasResiduals, "A marginal likelihood")
        self._residuals_of_block = members(self._conditional.residual_blocks, space.blocks.count)

        sds = np.ones(len(space))
        sds[self._columns] = self._sds
        of_copies = _colours(space, space.latent)
        self._copy_colours = len(of_copies)
        self._steps = CENTRAL_STEP * sds * np.vstack([of_copies, _colours(space, self.initial)])
        box = np.where(self.initial, np.clip(space.prior.bounds, *space.box), space.box)
        structure = replace(BoundsAndSparsity.of(problem), box=box)
        self._structure = structure.with_terms(space.blocks.of[self._columns])

    def minimised(self, u: Floats, moving: Bools, with_determinant: bool) -> Floats:
        def terms(points: Floats, _rows: Ints) -> tuple[Floats, Floats]:
            whole = np.tile(u, (len(points), 1))
            whole[:, moving] = points
            return self.terms(whole, with_determinant)

        end = u.copy()
        descent = descend(terms, u[None, moving], self._structure.among(moving), _ITERATIONS, _TOLERANCE)
        end[moving] = descent.u[0]
        return end

    @np.errstate(all="ignore")
    def terms(self, u: Floats, with_determinant: bool) -> tuple[Floats, Floats]:
        """As `Problem.gauss_newton_terms`, with the scores as further terms."""
        space = self._problem.space
        z, remainder = self._problem.gauss_newton_terms(u)
        values = space.natural(u)[:, self._columns]
        scores = (np.log(values) - self._means) / self._sds
        remainder = remainder.copy()
        for index, p in enumerate(self._integrated):
            if p.prior.family == "lognormal" and (p.low, p.high) == (0, math.inf):
                continue  # its score is standard normal
            x = np.clip(values[:, index], *p.prior_range())
            log_prior = p.prior.log_probability(x, *p.prior_range()) + np.log(x * self._sds[index])
            block = max(space.blocks.of[self._columns[index]], 0)
            remainder[:, block] -= log_prior + (scores[:, index] ** 2 + math.log(2 * math.pi)) / 2
        if with_determinant:
            remainder += self._log_determinants(u) / 2
        return np.hstack([z, scores]), remainder

    def _log_determinants(self, u: Floats) -> Floats:
        """[batch, block]: of I + J'J. An initial value moves one experiment, so the blocks do not mix.

        Pooled copies are integrated out together with the initial values. The problem's own nll already
        holds the determinant of their part of the matrix, which is therefore taken off.
        """
        residuals = partial(self._problem.in_batches, lambda x: self._conditional.residuals(x, NORMAL)[0])
        z = residuals(u)
        slopes = [(residuals(u + step) - z) / CENTRAL_STEP for step in self._steps]
        jacobian = np.stack([gathered(one, self._residuals_of_block) for one in slopes], axis=2)
        curvature = np.eye(len(slopes)) + jacobian @ jacobian.swapaxes(2, 3)  # [batch, block, score, score]
        of_copies = curvature[..., : self._copy_colours, : self._copy_colours]
        return np.linalg.slogdet(curvature)[1] - np.linalg.slogdet(of_copies)[1]


def _colours(space: Space, chosen: Bools) -> Bools:
    """[colour, free]: the groups of the chosen coordinates that can take a step together."""
    colours = space.blocks.colours & chosen
    return colours[colours.any(axis=1)]
