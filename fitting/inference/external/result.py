"""A best fit as lmfit's result.

lmfit computes its statistics from the residuals, and its standard errors, correlations and `uvars` from a
covariance. That covariance is lynxfit's: most of lmfit's methods give none, and the rest invert J'J, which is
not the information under heavy tails or process noise, and has no inverse on a ridge.
"""

import warnings
from collections.abc import Mapping

import lmfit
import numpy as np
from lmfit.minimizer import MinimizerResult

from fitting.arrays import Floats
from fitting.inference.external.minimizer import NO_WORSE, Minimizer
from fitting.inference.external.parameters import lmfit_formula, lmfit_name
from fitting.inference.intervals.linearised import linearise
from fitting.inference.intervals.noise_size import noise_sizes
from fitting.inference.search.active_bounds import BoundedOptimum, find_active_bounds
from fitting.problem import Problem
from fitting.results.fits import Estimate, LeastSquares

_CONVERGED = 0.01  # standard errors; lmfit need not move a best fit by less
_INSIDE = 3.0  # a factor of 20 from its natural size, a parameter usually still changes the fit


def lmfit_fit(problem: Problem, u: Floats, record: LeastSquares) -> tuple[Minimizer, MinimizerResult]:
    """The Minimizer, and the result of the fit's method when started at the best fit `u` [free]."""
    optimum = find_active_bounds(problem, u)
    minimizer = Minimizer(problem, optimum.u)
    _add_held_and_derived(minimizer, record.parameters)
    result = _finished(minimizer, record)
    if result.var_names:
        loadings = _loadings(problem, optimum, record.parameters)
        varied = np.array([loadings[p.name] for p in problem.space.free if p.acts and not p.pool])
        result.covar = varied @ varied.T
        minimizer.result = result
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # of a derived value that is infinite
            minimizer.scale_covar = False
            minimizer._calculate_uncertainties_correlations()
            minimizer.scale_covar = True
            _complete_errors(minimizer, result, record.parameters, loadings)
    return minimizer, result


def _add_held_and_derived(minimizer: Minimizer, estimates: Mapping[str, Estimate]) -> None:
    """A derived quantity is an `expr`, unless it follows a pooled copy or is one of very many copies."""
    quantities = minimizer.problem.space.quantities
    formulas = {**quantities.tied, **quantities.reported}
    names = minimizer.map.names
    derived = {}
    for name, estimate in estimates.items():
        plain = names.setdefault(name, lmfit_name(name))
        follows_a_copy = any(p.pool for p in quantities.roots(name))
        if name in formulas and name in quantities.examined and not follows_a_copy:
            derived[plain] = lmfit_formula(formulas[name], names)
        elif plain not in minimizer.params:
            minimizer.params.add(plain, np.inf if estimate.value is None else estimate.value, vary=False)
    with np.errstate(all="ignore"):
        for plain, formula in derived.items():
            minimizer.params.add(plain, expr=formula)


def _finished(minimizer: Minimizer, record: LeastSquares) -> MinimizerResult:
    if record.method != "least_squares":
        result = minimizer.finish(record.method)
        if minimizer.nll(result.params) <= minimizer.nll(minimizer.params) + NO_WORSE:
            return result
    # One standard error from the optimum, half the sum of squares has a slope of mean square / stderr.
    errors = [record.parameters[p.name].stderr for p in minimizer.problem.space.free if not p.pool]
    mean_square = np.mean(minimizer.residuals(minimizer.params) ** 2)
    least_slope = _CONVERGED * mean_square / min(filter(None, errors), default=1.0)
    return minimizer.finish("least_squares", gtol=least_slope)


def _loadings(
    problem: Problem, optimum: BoundedOptimum, estimates: Mapping[str, Estimate]
) -> dict[str, Floats]:
    """For each quantity that varies, a row such that the covariance of two is the product of their rows.

    A row has the length of the stored standard error, if there is one. `conf_interval` needs one for a
    parameter on a bound too. That gets the one that it would have just inside its range, or at
    infinity a huge one. It gets no correlation, since the other parameters' errors are those with it held.
    """
    space = problem.space
    noise_size_is_fitted = bool(noise_sizes(problem, optimum.u))
    on_bounds = [name for name, side in zip(space.names, optimum.side, strict=True) if side]
    rows = {}
    for name, row in linearise(problem, optimum, noise_size_is_fitted).loadings.items():
        stderr = estimates[name].stderr if name in estimates else None
        if stderr and row.any():
            row = row * (stderr / np.linalg.norm(row))
        rows[name] = np.append(row, np.zeros(len(on_bounds)))
    if on_bounds:
        on_real_bound = np.isfinite(np.where(optimum.side < 0, *space.bounds))
        nearer = np.clip(np.clip(optimum.u, -_INSIDE, _INSIDE), *space.box)
        u = np.where((optimum.side != 0) & space.logarithmic & ~on_real_bound, nearer, optimum.u)
        inside = linearise(problem, BoundedOptimum(u, np.zeros(len(u))), noise_size_is_fitted).loadings
        for place, name in enumerate(on_bounds):
            if name in rows and not (name in estimates and estimates[name].stderr):
                index = space.names.index(name)
                runs_to_infinity = optimum.side[index] > 0 and not on_real_bound[index]
                row = rows[name] if runs_to_infinity else inside[name]
                rows[name] = np.linalg.norm(row) * np.eye(len(rows[name]))[len(space) + place]
    return rows


def _complete_errors(
    minimizer: Minimizer,
    result: MinimizerResult,
    estimates: Mapping[str, Estimate],
    loadings: Mapping[str, Floats],
) -> None:
    """Give their errors, or none, to the derived quantities whose errors lmfit cannot propagate.

    Those have no `expr`, or follow a parameter that has no standard error of its own.
    """
    quantities = minimizer.problem.space.quantities
    names = minimizer.map.names
    loadings = {name: row for name, row in loadings.items() if name in estimates}
    beyond_lmfit = [
        name
        for name in loadings
        if names[name] not in result.var_names
        and not (
            result.params[names[name]].expr
            and all(estimates[one].stderr for one in (name, *(p.name for p in quantities.roots(name))))
        )
    ]
    if not beyond_lmfit:
        return
    uvars = getattr(result, "uvars", None) or {}
    for name in beyond_lmfit:
        result.params[names[name]].stderr = estimates[name].stderr
        uvars.pop(names[name], None)
    known = [name for name in loadings if result.params[names[name]].stderr]
    rows = np.array([loadings[name] for name in known])
    together = lmfit.Parameters()
    for name in known:
        together.add(names[name], result.params[names[name]].value)
    result.uvars = uvars | together.create_uvars(rows @ rows.T)
