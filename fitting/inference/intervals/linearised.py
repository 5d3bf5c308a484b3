"""Standard errors and Wald intervals from the curvature at the best fit, and the cases that have none.

Write the information about the coordinates as R'R, and let R = U S V' be its singular value decomposition. By
the delta method, a quantity with gradient g has the standard error |V'g / S|. See Bates and Watts (1988),
"Nonlinear Regression Analysis and Its Applications". A small singular value marks a flat direction, and a
quantity that moves along one has no standard error.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fitting.arrays import Bools, Floats
from fitting.inference.intervals.curvature import jacobian, noise_hessian, quantity_gradients
from fitting.inference.intervals.noise_size import noise_sizes
from fitting.inference.search.active_bounds import BoundedOptimum, values_at
from fitting.levels import normal_half_width
from fitting.problem import HasMisfit, Problem, Space, scale_of
from fitting.results.fits import Estimate

_FLAT = 0.02  # a smaller singular value means a standard error above 50, in coordinates of order 1
_RESOLVED = 1e-6  # of the largest singular value; differences cannot tell a smaller one from 0
_FOLLOWS_BOUND = 0.02  # a quantity with this share of its gradient on active bounds is set by them
_ROUNDING = 3e-4  # a smaller share of a gradient along a flat direction is only the error of differencing
_LARGEST_EXPONENT = 200  # keeps the ends of a very wide interval finite


class Linearisation(NamedTuple):
    gradients: dict[str, Floats]  # g [free], of each quantity that varies
    loadings: dict[str, Floats]  # V'g / S [direction]; the covariance of two quantities is their product
    flat: Bools  # [direction]


def linearise(problem: Problem, optimum: BoundedOptimum, noise_size_is_fitted: bool) -> Linearisation:
    space, u = problem.space, optimum.u
    # A coordinate on a real bound is held there. One that runs off stays in, to show what runs with it.
    held = (optimum.side != 0) & np.isfinite(np.where(optimum.side < 0, *space.bounds))
    root = _information_root(problem, u, noise_size_is_fitted) * ~held
    _, singular_values, directions = np.linalg.svd(root, full_matrices=False)
    flat = singular_values < max(_FLAT, _RESOLVED * singular_values.max())
    singular_values = np.where(flat, np.clip(singular_values, _ROUNDING, _FLAT), singular_values)

    gradients = quantity_gradients(space, u)
    loadings = {}
    for name, gradient in gradients.items():
        with np.errstate(invalid="ignore"):
            along = directions @ gradient
        only_rounding = flat & (np.abs(along) < _ROUNDING * np.linalg.norm(gradient))
        loadings[name] = np.where(only_rounding, 0, along) / singular_values
    return Linearisation(gradients, loadings, flat)


def estimates(
    problem: Problem, optimum: BoundedOptimum
) -> tuple[dict[str, Estimate], dict[str, dict[str, float]]]:
    """Every quantity's estimate, and the correlations among those with a standard error."""
    space, u = problem.space, optimum.u
    values = values_at(problem, u)
    found = {name: Estimate(value=_finite(value), status="fixed") for name, value in values.items()}
    if not len(space):
        return found, {}
    sizes = noise_sizes(problem, u)
    pivotal = {name: ends for size in sizes for name, ends in size.intervals(space, size.ends()).items()}
    linear = linearise(problem, optimum, noise_size_is_fitted=bool(sizes))
    loadings = {}
    for name, loading in linear.loadings.items():
        value = values[name]
        status = _status(space, optimum.side, name, value, linear.gradients[name], loading[linear.flat])
        if status != "ok":
            found[name] = Estimate(value=_finite(value), status=status)
            continue
        loadings[name] = loading
        stderr = float(np.linalg.norm(loading))
        lower, upper = pivotal.get(name) or _wald_interval(problem, name, value, stderr)
        found[name] = Estimate(value=value, stderr=stderr, status="ok", lower=lower, upper=upper)
    examined = {name: loadings[name] for name in space.quantities.examined if name in loadings}
    return found, _correlations(examined)


def _information_root(problem: Problem, u: Floats, noise_size_is_fitted: bool) -> Floats:
    """R [row, free] such that R'R is the information about the coordinates.

    For the curve's parameters it is the Jacobian, weighted to give Fisher's information. For the noise's own
    it is a root of their Hessian. The two groups are taken to be orthogonal.
    """
    space, data = problem.space, problem.data
    count = len(data.y)
    noise = np.flatnonzero(space.noise_only)
    curve_rows = jacobian(problem, u)
    if isinstance(problem.conditional, HasMisfit):
        weights = problem.conditional.misfit(space.values(u[None])).relative_information
        curve_rows[:count] *= np.sqrt(weights)[:, None]
    if noise_size_is_fitted and not all(track.whole for track in data.tracks):
        # The best variance is too small by the factor (n - p) / n, for p parameters of the curve.
        curve_rows *= math.sqrt(1 - (space.counted & ~space.noise_only).sum() / count)
    noise_rows = np.zeros((len(noise), len(u)))
    if len(noise):
        eigenvalues, eigenvectors = np.linalg.eigh(noise_hessian(problem, u))
        noise_rows[:, noise] = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))).T
    spread_rows = [_spread_row(curve_rows, i) for i, free in enumerate(space.free) if free.role == "spread"]
    return np.vstack([curve_rows, noise_rows, *spread_rows])


def _spread_row(root: Floats, index: int) -> Floats:
    """[free]: a row that doubles what is known of the sd of pooled copies, with the others unknown.

    As with any sd, the Jacobian shows only half of the information about it.
    """
    others = np.delete(root, index, axis=1)
    own_part = root[:, index] - others @ np.linalg.lstsq(others, root[:, index], rcond=None)[0]
    return np.linalg.norm(own_part) * np.eye(root.shape[1])[index]


def _status(space: Space, side: Floats, name: str, value: float, gradient: Floats, on_flat: Floats) -> Any:
    """`Estimate.status`. `on_flat` is the quantity's loading on each flat direction."""
    if name in space.names:
        index = space.names.index(name)
        if side[index]:  # a parameter of negative size falls as its coordinate rises
            return "lower_bound" if side[index] * space.free[index].size < 0 else "upper_bound"
    length = np.linalg.norm(gradient)
    if not np.isfinite(length + value) or np.linalg.norm(gradient[side != 0]) > _FOLLOWS_BOUND * length:
        return "follows_bound"
    if np.linalg.norm(on_flat) > length:
        return "flat"
    return "ok"


def _wald_interval(problem: Problem, name: str, value: float, stderr: float) -> tuple[float, float]:
    """value ± z stderr, taken on the log scale for a quantity that cannot change sign."""
    space = problem.space
    sides = np.array([-stderr, stderr]) * normal_half_width(problem.effort.level)
    ends = value + sides
    if value != 0 and scale_of(space, name).logarithmic:
        ends = value * np.exp(np.clip(sides / value, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
    lower, upper = np.clip(ends, *space.quantities.range_of(name))
    return float(lower), float(upper)


def _correlations(loadings: dict[str, Floats]) -> dict[str, dict[str, float]]:
    """The cosines between the loadings."""
    unit = {name: loading / (np.linalg.norm(loading) or math.nan) for name, loading in loadings.items()}
    return {a: {b: float(unit[a] @ unit[b]) for b in unit} for a in unit}


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
