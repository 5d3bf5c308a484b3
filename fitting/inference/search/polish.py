"""The last digits of a best fit, by lmfit's `least_squares`, in the parameters' own units.

The method is SciPy's `dogbox`, from Voglis and Lagaris (2004), "A rectangular trust region dogleg approach
for unconstrained and bound constrained nonlinear optimization". SciPy's default method would move very small
values away from a bound of 0.
"""

import lmfit
import numpy as np
from lmfit.minimizer import MinimizerResult

from fitting.arrays import Floats, Ints
from fitting.differences import CENTRAL_STEP
from fitting.inference.search.active_bounds import BoundedOptimum, best_values, find_active_bounds
from fitting.inference.search.refinement import refine
from fitting.problem import FINE, Problem, gathered, members

_REAL_GAIN = 1e-5  # in nll; after a larger one, the noise's parameters must be refitted too
_TOLERANCE = 1e-12  # on the relative change in cost, and on the gradient: about the residuals' rounding error
_MOST_EVALUATIONS = 30  # it starts at an optimum, and so needs few
_FAILED_RESIDUAL = 1e10  # stands for one that cannot be computed, so that the step is refused
_NARROWEST_RANGE = 1e-12  # lmfit takes bounds within 1e-13 for equal, and then cannot copy the parameter
_TINY = 1e-300  # avoids 0 / 0 for a block that is fitted exactly


def polish(problem: Problem, u: Floats) -> BoundedOptimum:
    """The optimum near `u` [free]. lmfit's result replaces it only if it is no worse."""
    optimum = find_active_bounds(problem, u)
    result, varied = _minimise(problem, optimum)
    if not len(varied):
        return optimum
    theta = problem.space.natural(optimum.u[None])
    theta[0, varied] = [result.params[name].value for name in result.var_names]
    moved = np.clip(problem.space.coordinates(theta), *problem.space.box)
    if problem.nll(moved, FINE) < problem.nll(optimum.u[None], FINE) - _REAL_GAIN:
        moved = refine(problem, moved).u
    before, after = problem.nll(np.vstack([optimum.u, moved]), FINE)
    return find_active_bounds(problem, moved[0]) if after <= before else optimum


def _minimise(problem: Problem, optimum: BoundedOptimum) -> tuple[MinimizerResult, Ints]:
    """Vary the curve's parameters that are off their limits. The noise's stay at their best values.

    Returns lmfit's result, and the indices of the parameters that it varied.
    """
    space = problem.space
    best = best_values(problem, optimum.u)
    theta = np.array([best[name][0] for name in space.names])
    varied = np.flatnonzero(~space.noise_only & (optimum.side == 0))
    sizes = np.where(space.logarithmic, np.abs(theta), [p.size for p in space.free])[varied]
    parameters = lmfit.Parameters()
    for i, p in enumerate(space.free):
        high = max(p.high, p.low + _NARROWEST_RANGE)
        parameters.add(f"x{i}", theta[i], vary=i in varied, min=p.low, max=high)

    best_remainder = problem.terms_at(best, FINE)[1]
    term_blocks = problem.term_blocks
    terms_of_block = members(term_blocks, space.blocks.count)

    def residuals_at(points: Floats) -> Floats:
        """[point, term]: each block's terms, scaled so that their squares sum to 2 nll + a constant.

        The factor is 1 at the best fit, and everywhere if only the terms depend on the varied parameters.
        """
        full = np.tile(theta, (len(points), 1))
        full[:, varied] = points
        z, remainder = problem.terms_at(space.quantities.checked(full), FINE)
        squares = (gathered(z, terms_of_block) ** 2).sum(axis=2)
        factors = 1 + 2 * (remainder - best_remainder) / np.maximum(squares, _TINY)
        return z * np.sqrt(np.maximum(factors, 0))[:, term_blocks]

    def point(given: lmfit.Parameters | Floats) -> Floats:
        if isinstance(given, lmfit.Parameters):
            return np.array([given[f"x{i}"].value for i in varied])
        return given

    def residuals(given: lmfit.Parameters) -> Floats:
        z = residuals_at(point(given)[None])[0]
        return np.nan_to_num(z, nan=_FAILED_RESIDUAL, posinf=_FAILED_RESIDUAL, neginf=-_FAILED_RESIDUAL)

    def jacobian(given: lmfit.Parameters | Floats, **_: object) -> Floats:
        """[term, varied], by central differences, with one pair of solves for each colour of `Blocks`."""
        blocks = space.blocks.among(np.isin(np.arange(len(space)), varied))
        steps = blocks.colours * (CENTRAL_STEP * sizes)
        above, below = np.split(residuals_at(point(given) + np.vstack([steps, -steps])), 2)
        changes = blocks.spread_out(above - below, term_blocks)
        return np.nan_to_num(changes / (2 * (CENTRAL_STEP * sizes)), posinf=0, neginf=0)

    minimizer = lmfit.Minimizer(residuals, parameters)
    if not len(varied):
        return minimizer.prepare_fit(), varied
    with np.errstate(all="ignore"):
        options = {"method": "dogbox", "x_scale": sizes, "ftol": _TOLERANCE, "xtol": None, "gtol": _TOLERANCE}
        return minimizer.least_squares(jac=jacobian, max_nfev=_MOST_EVALUATIONS, **options), varied
