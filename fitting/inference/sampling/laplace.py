"""Laplace's approximation: a normal density at each mode, with the curvature H there as its precision.

Up to a constant, a mode's log mass is then -cost - log|H| / 2. See Tierney and Kadane (1986), "Accurate
approximations for posterior moments and marginal densities". Here H is the Gauss-Newton curvature.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.inference.sampling.posterior_objective import PosteriorObjective
from fitting.inference.search.derivatives import differentiate
from fitting.inference.search.multistart import best_distinct
from fitting.problem import NORMAL

# Gaps in log mass below the heaviest mode. They are wide, since the approximation can be far out on a ridge.
NEGLIGIBLE_GAP = 12.0  # a mode beyond this is dropped
HEAVY_GAP = 6.0  # one within this could hold a share worth reporting
_COST_GAP = 2 * NEGLIGIBLE_GAP  # a low mode may make up for this much in cost by its width
# The ends that are refined: the best with distinct costs, and the very best whatever their costs, since
# mirror images have the same. The latter are one batch of the solver.
_MOST_DISTINCT = 16
_DISTINCT_COST = 0.05
_MOST_ALIKE = 32
_REFINING_ITERATIONS = 60  # twice the usual, since ends that stop short on one ridge would pass for two modes
_SAME_MODE = 2.0  # in sds; two equal normals that are closer have a single peak
# H is kept positive definite by adding this share of the priors' precision, and this share of its own
# diagonal.
_PRIOR_RIDGE = 0.1
_ROUNDING_RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class LaplaceMode:
    u: Floats  # [free]
    cost: float  # minus the log posterior
    log_mass: float
    curvature: Floats  # [free, free]

    @cached_property
    def cholesky(self) -> Floats:
        """The lower factor of the covariance, H^-1."""
        covariance: Any = np.linalg.inv(self.curvature)
        return np.linalg.cholesky((covariance + covariance.T) / 2)

    def covers(self, u: Floats) -> bool:
        return bool((u - self.u) @ self.curvature @ (u - self.u) <= _SAME_MODE**2)


def distinct_modes(
    objective: PosteriorObjective, u: Floats, cost: Floats, known: Sequence[LaplaceMode] = ()
) -> list[LaplaceMode]:
    """Return the modes that could hold any weight, heaviest first: the `known` and any near ends u."""
    u = np.vstack([*(mode.u for mode in known), u])
    cost = np.append([mode.cost for mode in known], cost)
    close = np.flatnonzero(cost <= cost.min() + _COST_GAP)
    distinct = close[best_distinct(cost[close], _MOST_DISTINCT, _DISTINCT_COST)]
    alike = list(np.argsort(cost))
    if known:  # their copies would crowd out their mirror images
        gaps = np.abs(cost[:, None] - cost[: len(known)]).min(axis=1)
        alike = [i for i in alike if gaps[i] < _DISTINCT_COST and not any(one.covers(u[i]) for one in known)]
    starts = u[sorted({*range(len(known)), *distinct, *alike[:_MOST_ALIKE]})]
    ends = objective.descend(starts, NORMAL, _REFINING_ITERATIONS)
    order = np.argsort(ends.cost, kind="stable")[: np.isfinite(ends.cost).sum()]
    if not len(order):
        return []
    found = laplace_at(objective, ends.u[order], ends.cost[order])
    heaviest = max(one.log_mass for one in found)
    modes: list[LaplaceMode] = []
    for one in found:
        if one.log_mass > heaviest - NEGLIGIBLE_GAP and not any(mode.covers(one.u) for mode in modes):
            modes.append(one)
    return sorted(modes, key=lambda mode: -mode.log_mass)


def laplace_at(objective: PosteriorObjective, u: Floats, cost: Floats) -> list[LaplaceMode]:
    """Return the approximation at each of the points [point, free], whose costs are known."""
    if not len(u):
        return []
    curvatures = _curvatures(objective, u)
    log_masses = -cost - 0.5 * np.linalg.slogdet(curvatures)[1]
    return list(map(LaplaceMode, u, cost, log_masses, curvatures))


def heavy_modes(modes: list[LaplaceMode]) -> list[LaplaceMode]:
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - HEAVY_GAP]


def _curvatures(objective: PosteriorObjective, u: Floats) -> Floats:
    """Return H, [point, free, free]."""
    terms = partial(objective.terms, NORMAL)
    derivatives = differentiate(terms, objective.structure, u, np.arange(len(u)), *terms(u))
    curvatures = derivatives.curvature.dense(objective.structure)
    ridge = _PRIOR_RIDGE / objective.width**2 + _ROUNDING_RIDGE * np.einsum("kii->ki", curvatures)
    return curvatures + np.eye(u.shape[1]) * ridge[:, None]
