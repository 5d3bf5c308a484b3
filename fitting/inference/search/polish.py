"""The last digits of a best fit, by lmfit, in the parameters' own names and units."""

import keyword
import re

import lmfit
import numpy as np
from lmfit.minimizer import MinimizerResult

from fitting.arrays import Floats
from fitting.inference.search.edges import Edges, best_values, find_edges
from fitting.inference.search.refinement import refine
from fitting.problem import FINE, Problem, gathered, members
from fitting.results.fits import Estimate

_DIFFERENCE = 1e-5


def polish(problem: Problem, u: Floats) -> Edges:
    """The optimum near u. lmfit's result replaces it only if it is no worse."""
    edges = find_edges(problem, u)
    result, varied = _minimise(problem, edges)
    if not len(varied):
        return edges
    theta = problem.space.natural(edges.u[None])
    theta[0, varied] = [result.params[name].value for name in result.var_names]
    moved = np.clip(problem.space.coordinates(theta), *problem.space.box)
    moved = (
        refine(problem, moved).u
        if problem.nll(moved, FINE) < problem.nll(edges.u[None], FINE) - 1e-5
        else moved
    )
    before, after = problem.nll(np.vstack([edges.u, moved]), FINE)
    return find_edges(problem, moved[0]) if after <= before else edges


def lmfit_result(problem: Problem, u: Floats, estimates: dict[str, Estimate]) -> MinimizerResult:
    """lmfit's own result at an optimum, with the derived parameters, and no error bar where none is due."""
    result, _ = _minimise(problem, find_edges(problem, u))
    getattr(result, "call_kws", {}).pop("jac", None)  # a local function, which cannot be pickled
    for name, estimate in estimates.items():
        if lmfit_name(name) not in result.params:
            result.params.add(
                lmfit_name(name), np.inf if estimate.value is None else estimate.value, vary=False
            )
        result.params[lmfit_name(name)].stderr = estimate.stderr
    return result


def lmfit_name(name: str) -> str:
    """lmfit takes only ASCII names that Python does not reserve: `lambda_`, `N0_control`."""
    plain = re.sub(r"[\[ ]", "_", name.removesuffix("]"), count=1 + name.partition("[")[0].count(" "))
    plain = re.sub(r"[^A-Za-z0-9_]", lambda letter: f"u{ord(letter[0]):x}", plain)
    reserved = keyword.iskeyword(plain) or not lmfit.parameter.valid_symbol_name(plain)
    return f"{plain}_" if reserved else plain


def _minimise(problem: Problem, edges: Edges) -> tuple[MinimizerResult, np.ndarray]:
    """Vary the curve's parameters that are off their limits. The noise's stay at their best values."""
    space, best = problem.space, best_values(problem, edges.u)
    theta = np.array([best[name][0] for name in space.names])
    varied = np.flatnonzero(~space.noise_only & (edges.side == 0))
    sizes = np.where(space.logarithmic, np.abs(theta), [p.size for p in space.free])[varied]
    parameters = lmfit.Parameters()
    for i, p in enumerate(space.free):
        # lmfit takes bounds within 1e-13 of each other for equal, and then cannot copy the parameter.
        high = max(p.high, p.low + 1e-12)
        parameters.add(lmfit_name(p.name), theta[i], vary=i in varied, min=p.low, max=high)

    best_remainder = problem.terms_at(best, FINE)[1]
    term_blocks = problem.term_blocks
    terms_of_block = members(term_blocks, space.blocks.count)

    def residuals_at(points: Floats) -> Floats:
        """Each block's terms, scaled so that their squares sum to twice its nll, less a constant.

        The factor is 1 at the best fit, and everywhere if only the terms depend on the varied parameters.
        """
        full = np.tile(theta, (len(points), 1))
        full[:, varied] = points
        z, remainder = problem.terms_at(space.quantities.checked(full), FINE)
        squares = (gathered(z, terms_of_block) ** 2).sum(axis=2)
        factors = 1 + 2 * (remainder - best_remainder) / np.maximum(squares, 1e-300)
        return z * np.sqrt(np.maximum(factors, 0))[:, term_blocks]

    def point(given: lmfit.Parameters | Floats) -> Floats:
        if isinstance(given, lmfit.Parameters):
            return np.array([given[lmfit_name(space.names[i])].value for i in varied])
        return given

    def residuals(given: lmfit.Parameters) -> Floats:
        return np.nan_to_num(residuals_at(point(given)[None])[0], nan=1e10, posinf=1e10, neginf=-1e10)

    def jacobian(given: lmfit.Parameters | Floats, **_: object) -> Floats:
        blocks = space.blocks.among(np.isin(np.arange(len(space)), varied))
        steps = blocks.colours * (_DIFFERENCE * sizes)
        above, below = np.split(residuals_at(point(given) + np.vstack([steps, -steps])), 2)
        changes = blocks.spread_out(above - below, term_blocks)
        return np.nan_to_num(changes / (2 * (_DIFFERENCE * sizes)), posinf=0, neginf=0)

    minimizer = lmfit.Minimizer(residuals, parameters)
    if not len(varied):
        return minimizer.prepare_fit(), varied
    with np.errstate(all="ignore"):
        # dogbox, because the default method moves very small values away from a bound of 0.
        options = {"method": "dogbox", "x_scale": sizes, "ftol": 1e-12, "xtol": None, "gtol": 1e-12}
        return minimizer.least_squares(jac=jacobian, max_nfev=30, **options), varied
