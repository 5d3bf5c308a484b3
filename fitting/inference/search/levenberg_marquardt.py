"""Levenberg-Marquardt within bounds, on many starts in step, so that each iteration is one batch of solves.

With the gradient g and the Gauss-Newton curvature H, a step is -(H + lambda I)^-1 g, cut back to the box. A
coordinate that the gradient presses against a bound is held there. See Marquardt (1963), "An algorithm for
least-squares estimation of nonlinear parameters". Coordinates are of order 1, so the damping needs no
scaling.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.inference.search.arrowhead import Arrowhead
from fitting.inference.search.derivatives import Derivatives, differentiate
from fitting.inference.search.sparsity import BoundsAndSparsity, Terms
from fitting.problem import total

# Three dampings are tried side by side, as multiples of the last that worked: that costs less than a
# Jacobian.
_DAMPING_FACTORS = np.array([0.04, 0.5, 8.0])
_FACTOR_ON_FAILURE = 300  # so that the next three all lie above the three that failed
_FIRST_DAMPING = 1e-3  # of H's largest diagonal entry, as is usual
_MOST_FIRST_DAMPING = 30  # or a start with huge residuals would spend its iterations on lowering it
_LEAST_DAMPING = 1e-13  # of H's largest diagonal entry; less is lost in rounding
_SLIGHT_DAMPING = 0.1  # with less, a direction is held back only if the cost hardly depends on it
_LONGEST_STEP = 2.5  # in any coordinate, a factor of 12; a linear model is not to be trusted further
_LONGEST_NOISE_STEP = 1.0  # the cost is exponential in log(sigma), so Newton's step can overshoot far
_SHORT_STEP = 0.02  # if one this short cannot be solved, the point is at the edge of what can be
# A start has converged after three small gains in a row, or four failures. A failure says less, since it may
# only be that the damping was too low.
_STALL_OF_A_SMALL_GAIN = 1.0
_STALL_OF_A_FAILURE = 0.6
_STALL_LIMIT = 2.3
_PROBE_SHARE = 0.2  # of a step: where the second derivative along it is measured
_LARGEST_ACCELERATION = 0.5  # of the step's length; beyond it, the second-order model has failed too
_JACOBIAN_CELLS = 4_000_000  # held at once, which is 32 MB
_FEWEST_STARTS = 4  # in a batch, however large their Jacobians


@dataclass(frozen=True, eq=False)
class Descent:
    """Where each start ended."""

    u: Floats  # [start, free]
    cost: Floats  # infinite where the start could not be solved
    converged: Bools
    blocked: Bools  # it ended against points that cannot be solved, and so perhaps at no minimum
    predicted_gain: Floats  # g'(H + I)^-1 g / 2: large at a kink, or where the derivatives mislead

    @classmethod
    def concatenated(cls, parts: list["Descent"]) -> "Descent":
        return cls(*(np.concatenate([getattr(part, one.name) for part in parts]) for one in fields(cls)))


def descend(
    terms: Terms,
    starts: Floats,
    structure: BoundsAndSparsity,
    iterations: int,
    tolerance: float,
    geodesic: bool = False,
) -> Descent:
    """Minimise sum(z**2) / 2 + sum(remainder) from each of the starts [start, free].

    Args:
        tolerance: A step that lowers the cost by less is a small gain, and a few of those end the descent.
        geodesic: Take central differences and add geodesic acceleration. That follows a narrow, curved
            valley, at twice the price.
    """
    u = np.clip(starts, *structure.box)
    if not len(u):
        return Descent(u, np.empty(0), np.empty(0, bool), np.empty(0, bool), np.empty(0))
    term_count = terms(u[:1], np.zeros(1, int))[0].shape[1]
    size = max(_FEWEST_STARTS, _JACOBIAN_CELLS // (term_count * (len(structure.blocks.colours) + 1)))
    parts = []
    with np.errstate(all="ignore"):
        for first in range(0, len(u), size):
            rows = np.arange(first, min(first + size, len(u)))
            parts.append(_Batch(terms, structure, u[rows], rows, tolerance, geodesic).run(iterations))
    return Descent.concatenated(parts)


def descend_residuals(
    residuals: Callable[[Floats, Ints], Floats],
    starts: Floats,
    structure: BoundsAndSparsity,
    moving: Bools,
    iterations: int,
    tolerance: float,
) -> Floats:
    """Minimise a plain sum of squares in the `moving` coordinates, and return the points [start, free]."""

    def terms(points: Floats, rows: Ints) -> tuple[Floats, Floats]:
        whole = starts[rows]
        whole[:, moving] = points
        return residuals(whole, rows), np.zeros((len(rows), structure.blocks.count))

    u = starts.copy()
    u[:, moving] = descend(terms, starts[:, moving], structure.among(moving), iterations, tolerance).u
    return u


class _Batch:
    """Starts that advance together. In its methods, `live` indexes those that have not yet converged."""

    def __init__(
        self,
        terms: Terms,
        structure: BoundsAndSparsity,
        u: Floats,
        rows: Ints,
        tolerance: float,
        geodesic: bool,
    ) -> None:
        self.terms = terms
        self.structure = structure
        self.rows = rows
        self.tolerance = tolerance
        self.geodesic = geodesic
        self.u = u
        self.z, self.remainder = terms(u, rows)
        self.cost = total(self.z, self.remainder)
        self.damping = np.full(len(u), np.nan)
        self.stall = np.zeros(len(u))
        self.blocked = np.zeros(len(u), bool)
        self.gradient = np.zeros_like(u)
        self.curvature = Arrowhead.zeros(len(u), structure)

    def run(self, iterations: int) -> Descent:
        live = np.flatnonzero(np.isfinite(self.cost) & (self.u.shape[1] > 0))
        for _ in range(iterations):
            if not len(live):
                break
            self._iterate(live)
            live = live[self.stall[live] < _STALL_LIMIT]
        converged = np.isfinite(self.cost)
        converged[live] = False
        largest = self.curvature.diagonal(self.structure).max(axis=1, keepdims=True, initial=0)
        step = self.curvature.solve(self.structure, 1 + _LEAST_DAMPING * largest, self.gradient[:, None])[
            :, 0
        ]
        return Descent(self.u, self.cost, converged, self.blocked, 0.5 * (self.gradient * step).sum(axis=1))

    def _iterate(self, live: Ints) -> None:
        structure = self.structure
        u = self.u[live]
        derivatives = differentiate(
            self.terms, structure, u, self.rows[live], self.z[live], self.remainder[live], self.geodesic
        )
        gradient = derivatives.gradient
        curvature = derivatives.curvature
        held = ((u <= structure.box[0]) & (gradient > 0)) | ((u >= structure.box[1]) & (gradient < 0))
        if held.any():
            gradient[held] = 0
            curvature = curvature.among(structure, ~held)
        self.gradient[live] = gradient
        for whole, part in zip(self.curvature, curvature, strict=True):
            whole[live] = part

        largest = curvature.diagonal(structure).max(axis=1) + 1e-12
        first_damping = np.minimum(_FIRST_DAMPING * largest, _MOST_FIRST_DAMPING)
        damping = np.where(np.isnan(self.damping[live]), first_damping, self.damping[live])
        self.damping[live] = np.maximum(damping, _LEAST_DAMPING * largest)
        dampings = self.damping[live, None] * _DAMPING_FACTORS
        steps = _shortened(structure, -curvature.solve(structure, dampings, gradient[:, None]))
        if self.geodesic:
            steps += self._acceleration(live, steps, derivatives, curvature, dampings, held)
        self._take_best(live, steps, dampings, np.asarray(derivatives.usable.all(axis=1)))

    def _terms_at(self, live: Ints, trials: Floats) -> tuple[Floats, Floats]:
        """Evaluate the points [live, trial, free] as one flat batch."""
        return self.terms(trials.reshape(-1, trials.shape[2]), np.repeat(self.rows[live], trials.shape[1]))

    def _acceleration(
        self,
        live: Ints,
        steps: Floats,
        derivatives: Derivatives,
        curvature: Arrowhead,
        dampings: Floats,
        held: Bools,
    ) -> Floats:
        """Return the corrections [live, trial, free] that undo z's second derivative along each step v.

        That is -(H + lambda I)^-1 J' z_vv / 2, with z_vv / 2 = (z(u + h v) - z(u) - h J v) / h^2. See
        Transtrum and Sethna (2012), "Improvements to the Levenberg-Marquardt algorithm for nonlinear
        least-squares minimization". Here h is no small step: it measures the valley's curve on the scale of
        the step itself.
        """
        structure = self.structure
        u = self.u[live, None]
        along_curve = np.where(structure.noise_only, 0, steps)
        probes = np.clip(u + _PROBE_SHARE * along_curve, *structure.box)
        change = self._terms_at(live, probes)[0].reshape(*steps.shape[:2], -1) - self.z[live, None]
        jacobian = derivatives.jacobian(~(held | structure.noise_only))
        right = derivatives.transposed_product(jacobian, change - derivatives.product(jacobian, probes - u))
        right = np.nan_to_num(right, posinf=0, neginf=0) / _PROBE_SHARE**2
        corrections = -curvature.solve(structure, dampings, right)
        limits = _LARGEST_ACCELERATION * np.linalg.norm(along_curve, axis=2)
        return np.where((np.linalg.norm(corrections, axis=2) < limits)[..., None], corrections, 0)

    def _take_best(self, live: Ints, steps: Floats, dampings: Floats, differentiable: Bools) -> None:
        """Move each start by the best of its steps [live, trial, free], if that lowers its cost."""
        trials = np.clip(self.u[live, None] + steps, *self.structure.box)
        z, remainder = self._terms_at(live, trials)
        costs = total(z, remainder).reshape(dampings.shape)
        best = costs.argmin(axis=1)
        flat_best = np.arange(len(live)) * len(_DAMPING_FACTORS) + best
        gain = self.cost[live] - costs.ravel()[flat_best]
        better = gain > 0

        at_an_edge = (np.isinf(costs) & (np.abs(steps).max(axis=2) < _SHORT_STEP)).any(axis=1)
        self.blocked[live] = at_an_edge | ~differentiable | (self.blocked[live] & (gain <= self.tolerance))

        moved = live[better]
        chosen = flat_best[better]
        self.u[moved] = trials.reshape(-1, trials.shape[2])[chosen]
        self.z[moved] = z[chosen]
        self.remainder[moved] = remainder[chosen]
        self.cost[moved] = costs.ravel()[chosen]
        self.damping[live] = np.where(
            better, dampings.ravel()[flat_best], self.damping[live] * _FACTOR_ON_FAILURE
        )

        # A small gain proves nothing while it is the damping that keeps the steps short.
        held_back = better & (best == 0) & (self.damping[live] > _SLIGHT_DAMPING)
        stall = self.stall[live] + np.where(better, _STALL_OF_A_SMALL_GAIN, _STALL_OF_A_FAILURE)
        self.stall[live] = np.where((gain > self.tolerance) | held_back, 0, stall)


def _shortened(structure: BoundsAndSparsity, steps: Floats) -> Floats:
    """Limit steps [start, trial, free]: each block's first, so that a wild one holds no other back."""
    noise = structure.noise_only
    steps[..., noise] = np.clip(steps[..., noise], -_LONGEST_NOISE_STEP, _LONGEST_NOISE_STEP)
    shared, local = structure.split(steps)
    if local.size:
        steps = structure.joined(shared, _no_longer_than_allowed(local))
    return _no_longer_than_allowed(steps)


def _no_longer_than_allowed(steps: Floats) -> Floats:
    return steps / np.maximum(np.abs(steps).max(axis=-1, keepdims=True) / _LONGEST_STEP, 1)
