"""A first picture of the posterior: its modes near the fits, each with its curvature."""

from typing import Any

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.errors import RunError
from fitting.inference.descent import descend, linearise
from fitting.inference.mixture import Mixture
from fitting.inference.problem import NORMAL, Problem

_NEGLIGIBLE = 15.0  # a mode this far below the best in log mass is left out
_MOST_MODES = 6


def find_modes(problem: Problem, fits: Floats, rng: np.random.Generator) -> Mixture:
    """Priors count here as normal in the coordinates; the sampler then uses the true ones."""
    space = problem.space
    low, centre, high = space.prior_quantiles(np.outer([0.16, 0.5, 0.84], np.ones(len(space))))
    width = (high - low) / 2
    box = np.where(
        np.isfinite(space.prior_bounds), space.prior_bounds, [centre - 100 * width, centre + 100 * width]
    )

    def terms(u: Floats, _rows: Ints) -> tuple[Floats, Floats]:
        z, offset = problem.terms(u, NORMAL)
        return np.hstack([z, (u - centre) / width]), offset

    # A fit may lie where the priors allow nothing, and strong priors may favour a mode far from any fit.
    plausible = np.clip(fits, centre - 2 * width, centre + 2 * width)
    starts = np.vstack(
        [fits[:3], plausible, centre, space.prior_quantiles(rng.uniform(0.1, 0.9, (6, len(space))))]
    )
    ends = descend(terms, starts, box, space.noise_only, 60, 1e-2)
    order = np.argsort(ends.cost, kind="stable")[: int((ends.cost < ends.cost.min() + 2 * _NEGLIGIBLE).sum())]
    if not len(order):
        raise RunError(
            f"{problem.model.name} cannot be solved where the priors put their weight. Check them."
        )
    u = ends.u[order]
    curvature = linearise(terms, u, order, *terms(u, order), box, space.noise_only)[1]
    curvature += np.eye(len(space)) * (0.1 / width**2 + 1e-12 * np.einsum("kii->ki", curvature))[:, None]
    log_mass = -ends.cost[order] - 0.5 * np.linalg.slogdet(curvature)[1]
    kept: list[int] = []
    for i in np.flatnonzero(log_mass > log_mass.max() - _NEGLIGIBLE):
        if len(kept) < _MOST_MODES and all((u[i] - u[j]) @ curvature[j] @ (u[i] - u[j]) > 4 for j in kept):
            kept.append(int(i))
    weights = np.exp(log_mass[kept] - log_mass[kept].max()) + 0.05  # curvature is a rough guide to mass
    covariance: Any = np.linalg.inv(curvature[kept])
    return Mixture(
        weights / weights.sum(), u[kept], np.linalg.cholesky((covariance + covariance.swapaxes(1, 2)) / 2)
    )
