"""Levenberg-Marquardt on many starts in step, so that every iteration is one large batch of solves."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.inference.problem import total

# (points [batch, free], the start that each belongs to) -> z and offset, as Problem.terms
Terms = Callable[[Floats, Ints], tuple[Floats, Floats]]

_DIFFERENCE = 1e-6
_DAMPINGS = np.array([0.04, 0.5, 8.0])  # tried side by side, as multiples of the last that worked
_LONGEST_STEP = 2.5
_JACOBIAN_CELLS = 4_000_000


@dataclass(frozen=True, eq=False)
class Descent:
    u: Floats  # [start, free]
    cost: Floats  # infinite where the start could not be solved
    converged: Bools


def descend(
    terms: Terms, starts: Floats, box: Floats, noise_only: Bools, iterations: int, tolerance: float
) -> Descent:
    """Minimise sum(z**2) / 2 + offset inside `box`, until steps gain less than `tolerance`."""
    u = np.clip(starts, *box)
    cost, converged = np.empty(len(u)), np.empty(len(u), bool)
    observations = terms(u[:1], np.zeros(1, int))[0].shape[1]
    size = max(4, _JACOBIAN_CELLS // (observations * (u.shape[1] + 1)))
    for first in range(0, len(u), size):
        rows = np.arange(first, min(first + size, len(u)))
        with np.errstate(all="ignore"):
            u[rows], cost[rows], converged[rows] = _descend(
                terms, u[rows], rows, box, noise_only, iterations, tolerance
            )
    return Descent(u, cost, converged)


def _descend(
    terms: Terms, u: Floats, rows: Ints, box: Floats, noise_only: Bools, iterations: int, tolerance: float
) -> tuple[Floats, Floats, Bools]:
    z, offset = terms(u, rows)
    cost, size = total(z, offset), u.shape[1]
    damping, idle = np.full(len(u), np.nan), np.zeros(len(u))
    live = np.flatnonzero(np.isfinite(cost) & (size > 0))
    for _ in range(iterations):
        if not len(live):
            break
        gradient, curvature = linearise(terms, u[live], rows[live], z[live], offset[live], box, noise_only)
        pinned = ((u[live] <= box[0]) & (gradient > 0)) | ((u[live] >= box[1]) & (gradient < 0))
        gradient[pinned] = 0
        curvature *= ~(pinned[:, :, None] | pinned[:, None, :])
        steepest = np.einsum("ijj->ij", curvature).max(axis=1) + 1e-12
        first_damping = np.minimum(1e-3 * steepest, 30)
        damping[live] = np.maximum(
            np.where(np.isnan(damping[live]), first_damping, damping[live]), 1e-13 * steepest
        )
        tried = damping[live, None] * _DAMPINGS
        matrices = curvature[:, None] + tried[:, :, None, None] * np.eye(size)
        steps = -np.linalg.solve(matrices, gradient[:, None, :, None])[..., 0]
        steps[..., noise_only] = np.clip(steps[..., noise_only], -1, 1)
        steps /= np.maximum(np.abs(steps).max(axis=2, keepdims=True) / _LONGEST_STEP, 1)
        points = np.clip(u[live, None] + steps, *box).reshape(-1, size)
        new_z, new_offset = terms(points, np.repeat(rows[live], len(_DAMPINGS)))
        new_cost = total(new_z, new_offset)
        pick = new_cost.reshape(len(live), -1).argmin(axis=1) + np.arange(len(live)) * len(_DAMPINGS)
        gain = cost[live] - new_cost[pick]
        better = gain > 0
        moved, to = live[better], pick[better]
        u[moved], z[moved], offset[moved], cost[moved] = points[to], new_z[to], new_offset[to], new_cost[to]
        damping[live] = np.where(better, tried.ravel()[pick], damping[live] * 300)
        # A small gain proves nothing while it is the damping that keeps the steps short.
        held_back = better & (pick % len(_DAMPINGS) == 0) & (damping[live] > 0.1)
        idle[live] = np.where((gain > tolerance) | held_back, 0, idle[live] + np.where(better, 1, 0.6))
        live = live[idle[live] < 2.3]
    converged = np.isfinite(cost)
    converged[live] = False
    return u, cost, converged


def linearise(
    terms: Terms, u: Floats, rows: Ints, z: Floats, offset: Floats, box: Floats, noise_only: Bools
) -> tuple[Floats, Floats]:
    """The gradient [start, free] and the Gauss-Newton curvature [start, free, free]."""
    count, size = u.shape
    h = np.where(u + _DIFFERENCE > box[1], -_DIFFERENCE, _DIFFERENCE)
    moved_z, moved_offset = terms(
        (u[:, None] + h[:, :, None] * np.eye(size)).reshape(-1, size), np.repeat(rows, size)
    )
    jacobian = moved_z.reshape(count, size, -1)
    jacobian -= z[:, None]
    gradient = ((jacobian @ z[:, :, None])[..., 0] + moved_offset.reshape(count, size) - offset[:, None]) / h
    curvature = jacobian @ jacobian.transpose(0, 2, 1) / (h[:, :, None] * h[:, None, :])
    # The noise's size is nearly orthogonal to the curve, and Gauss-Newton sees half of its curvature.
    curvature *= np.where(noise_only[:, None] == noise_only, 1 + noise_only, 0)
    usable = np.isfinite(gradient) & np.isfinite(np.einsum("ijj->ij", curvature))
    return np.where(usable, gradient, 0), np.where(usable[:, :, None] & usable[:, None, :], curvature, 0)
