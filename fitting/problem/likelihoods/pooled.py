"""The marginal likelihood of a model with random effects, by Laplace's approximation.

A pooled copy is its pool's median, moved by a latent standard normal score b times the pool's sd. With z the
conditional likelihood's residuals and J = dz/db, each block's marginal nll is about

    min over b of  nll(data | b) + b'b / 2 + log det(I + J'J) / 2.

This is the Gauss-Newton form of Lindstrom and Bates (1990), "Nonlinear mixed effects models for repeated
measures data". The scores stay among the coordinates, so one search finds both the parameters and the copies,
and nothing is singular where the sd is 0.
"""

import copy
from typing import Self

import numpy as np
from scipy import special
from scipy.stats import qmc

from fitting.arrays import Floats
from fitting.differences import CENTRAL_STEP
from fitting.problem.likelihoods.interface import (
    AccurateNll,
    HasAccurateNll,
    HasResiduals,
    Likelihood,
    nll_by_block,
    require,
    with_accuracy,
)
from fitting.problem.parameters.blocks import gathered, members
from fitting.problem.parameters.formula_table import FormulaTable
from fitting.problem.parameters.quantities import Values
from fitting.problem.parameters.space import Space
from fitting.problem.processes.interface import FINE, NORMAL, Accuracy, Prediction

# Gauss-Hermite nodes along each score, by the number of a block's scores: a grid stays under 1,000 points.
_NODES = {1: 31, 2: 15, 3: 9}
_SOBOL_POINTS = 1024  # for a block with more scores


class Pooled(Likelihood):
    """Its pointwise densities, simulations and predictions are those given the copies in `values`."""

    def __init__(self, conditional: Likelihood, space: Space, observations: int) -> None:
        self.conditional = conditional
        self._observations = observations
        self._score_names = [p.name for p in space.free if p.pool]
        owners = space.blocks.of[space.latent]
        self._scores_of_block = members(owners, space.blocks.count)
        quantities = space.quantities
        of_copies = {
            name: formula
            for name, formula in quantities.tied.items()
            if any(p.pool for p in quantities.roots(name))
        }
        self._copies = FormulaTable(of_copies, quantities.fixed)
        inner = require(conditional, HasResiduals, "Pooling").residual_blocks
        self._inner_of_block = members(inner, space.blocks.count)
        self.residual_blocks = np.concatenate(
            [inner[:observations], owners, inner[observations:], np.arange(space.blocks.count)]
        )
        self._residuals_of_block = members(self.residual_blocks, space.blocks.count)

    def with_accuracy(self, accuracy: Accuracy) -> Self:
        other = copy.copy(self)
        other.conditional = with_accuracy(self.conditional, accuracy)
        return other

    def log_density(self, values: Values, rtol: float = NORMAL) -> Floats:
        return -nll_by_block(*self.residuals(values, rtol), self._residuals_of_block)

    def pointwise(self, values: Values) -> Floats:
        return self.conditional.pointwise(values)

    def simulate(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        return self.conditional.simulate(values, count, rng)

    def predict(
        self, values: Values, times: Floats, rtol: float = NORMAL, rng: np.random.Generator | None = None
    ) -> Prediction:
        return self.conditional.predict(values, times, rtol, rng)

    @np.errstate(all="ignore")
    def residuals(
        self, values: Values, rtol: float = NORMAL, y: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The scores are residuals too, and so is the root of each block's log determinant."""
        z, remainder, scores, curvature = self._linearised(values, rtol, y)
        if curvature.shape[2] == 1:
            log_determinant = np.log(curvature[..., 0, 0])
        else:
            log_determinant = np.linalg.slogdet(curvature)[1]
        of_counts, others = np.hsplit(z, [self._observations])
        return np.hstack([of_counts, scores, others, np.sqrt(np.maximum(log_determinant, 0))]), remainder

    def accurate_nll(self, values: Values, rng: np.random.Generator) -> AccurateNll:
        """By adaptive Gauss-Hermite quadrature, centred on each block's best scores and scaled to them.

        See Pinheiro and Bates (1995), "Approximations to the log-likelihood function in the nonlinear
        mixed-effects model".
        """
        _, _, scores, curvature = self._linearised(values, FINE, None)
        points, log_weights = _normal_quadrature(self._scores_of_block.shape[1], rng)
        roots = np.linalg.cholesky(np.linalg.inv(curvature[0]))  # [block, score, score]
        nodes = gathered(scores, self._scores_of_block) + np.einsum("bij,nj->nbi", roots, points)
        used = self._scores_of_block >= 0
        node_scores = np.empty((len(nodes), scores.shape[1]))
        node_scores[:, self._scores_of_block[used]] = nodes[:, used]
        repeated = {name: np.repeat(x, len(nodes)) for name, x in values.items()}
        joint = self.conditional.log_density(self._with_scores(repeated, node_scores))
        joint = np.nan_to_num(joint - 0.5 * (nodes**2).sum(axis=2), nan=-np.inf)
        terms = joint + (log_weights + 0.5 * (points**2).sum(axis=1))[:, None]  # [node, block]
        integrals = special.logsumexp(terms, axis=0)
        error = 0.0
        if points.shape[1] not in _NODES:  # as for importance sampling
            error = float(np.sqrt((np.exp(2 * (terms - integrals)).sum(axis=0) - 1 / len(terms)).sum()))
        nll = -float((integrals + np.log(np.einsum("bii->bi", roots)).sum(axis=1)).sum())
        if not isinstance(self.conditional, HasAccurateNll):
            return AccurateNll(nll, error)
        # The error of the conditional likelihood's own approximation is taken at the best copies.
        inner = self.conditional.accurate_nll(values, rng)
        correction = inner.nll + self.conditional.log_density(values).sum()
        return inner._replace(nll=nll + correction, error=np.hypot(error, inner.error))

    def _with_scores(self, values: Values, scores: Floats) -> Values:
        """The values with other scores [batch, score], and the copies that those give."""
        values = values | dict(zip(self._score_names, scores.T, strict=True))
        return values | self._copies.evaluate(values)

    def _linearised(
        self, values: Values, rtol: float, y: Floats | None
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """z, the remainder, the scores [batch, score], and I + J'J as [batch, block, score, score].

        One solve moves the same score of every block. The step is larger than a forward difference would
        usually take, because the optimiser differences the result again.
        """
        conditional: HasResiduals = self.conditional  # type: ignore[assignment]
        z, remainder = conditional.residuals(values, rtol, y)
        scores = np.column_stack([values[name] for name in self._score_names])
        slopes = []
        for slot in self._scores_of_block.T:
            moved = scores + CENTRAL_STEP * np.isin(np.arange(scores.shape[1]), slot)
            change = conditional.residuals(self._with_scores(values, moved), rtol, y)[0] - z
            slopes.append(gathered(change / CENTRAL_STEP, self._inner_of_block))
        jacobian = np.stack(slopes, axis=2)
        return z, remainder, scores, np.eye(len(slopes)) + jacobian @ jacobian.swapaxes(2, 3)


def _normal_quadrature(size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Points [node, size] and log weights [node] that average over a standard normal."""
    if size not in _NODES:
        points = special.ndtri(qmc.Sobol(size, seed=rng).random(_SOBOL_POINTS))
        return points, np.full(_SOBOL_POINTS, -np.log(_SOBOL_POINTS))
    nodes, weights = special.roots_hermitenorm(_NODES[size])
    index = np.indices([len(nodes)] * size).reshape(size, -1).T
    return nodes[index], np.log(weights / weights.sum())[index].sum(axis=1)
