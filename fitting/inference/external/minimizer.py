"""lmfit's Minimizer for a best fit, and the settings that each of its methods needs."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import lmfit
import numpy as np
from lmfit.minimizer import MinimizerResult
from scipy import special

from fitting.arrays import Bools, Floats
from fitting.differences import CENTRAL_STEP
from fitting.errors import FitWarning, InputError
from fitting.inference.external.parameters import ParameterMap
from fitting.inference.external.residuals import FAILED_RESIDUAL, best_given_the_rest, scaled_residuals
from fitting.inference.search.active_bounds import BoundedOptimum, best_values, find_active_bounds
from fitting.inference.tasks import generator
from fitting.problem import FINE, Problem

NO_WORSE = 1e-4  # in nll: a move of about 0.01 standard errors costs this much
_GLOBAL_REACH = 1.0  # a global method looks this far along each coordinate: a factor of e either way
_POPULATION = 8  # of differential evolution, for each parameter
_GLOBAL_ITERATIONS = {"basinhopping": 10, "dual_annealing": 100}  # a tenth of SciPy's, after our own search
_NARROWEST_RANGE = 1e-12  # lmfit takes bounds within 1e-13 for equal
_LEAST_FOR_LEASTSQ = 1e-13  # it starts any value below 1e-15 from 0
_LEAST_FOR_INTERVALS = 1e-10  # conf_interval finds an interval's ends only to within 2e-12
_TOO_SMALL = "{} is too small for lmfit to find its interval well. Use the profile step, or other units."
_MOST_EVALUATIONS = 1_000_000  # each method has a limit of its own; lmfit's would return the last point tried


class Minimizer(lmfit.Minimizer):
    """Its function is `scaled_residuals`, and it varies what counts as a degree of freedom of the fit.

    So pooled copies are not among its variables: each evaluation integrates them out.
    """

    params: lmfit.Parameters

    def __init__(self, problem: Problem, u: Floats) -> None:
        """`u` [free] is the best fit, where its parameters start."""
        space = problem.space
        self.problem = problem
        self.map = ParameterMap(space)
        values = best_values(problem, u)
        self.best = np.array([values[name][0] for name in space.names])
        if problem.noise_floor:  # below it lies the Gaussian filter's false optimum
            floors = np.minimum(space.natural(space.box[:1])[0], self.best)
            self.map.lows = np.where(space.of_noise & space.logarithmic, floors, self.map.lows)
        parameters = self.map.parameters(self.best, np.flatnonzero(~space.latent).tolist())
        for p in space.free:
            if not (p.acts or p.pool):
                parameters[self.map.names[p.name]].vary = False
        super().__init__(self.residuals, parameters, reduce_fcn=_on_the_scale_of_an_nll)

    def values(self, parameters: Mapping[str, Any]) -> Floats:
        """[free], with the pooled copies' scores at their best."""
        theta = self.map.vector(parameters, scores=self.best)
        return best_given_the_rest(self.problem, theta, self.problem.space.latent)

    def residuals(self, parameters: Mapping[str, Any]) -> Floats:
        if not self.map.within_bounds(self.map.vector(parameters, scores=self.best)):
            return np.full(len(self.problem.data.y), FAILED_RESIDUAL)
        return scaled_residuals(self.problem, self.values(parameters))

    def nll(self, parameters: Mapping[str, Any]) -> float:
        values = self.problem.space.quantities.checked(self.values(parameters)[None])
        return -float(self.problem.likelihood.log_density(values, FINE).sum())

    def likelihood_ratio(self, best: MinimizerResult, other: MinimizerResult) -> float:
        """A `prob_func` for `lmfit.conf_interval`: the test that lynxfit's profiles use, not an F-test."""
        rise = np.nan_to_num(self.nll(other.params) - self.nll(best.params), nan=np.inf)
        return float(special.chdtr(best.nvarys - other.nvarys, 2 * max(rise, 0)))

    def leastsq(
        self, params: lmfit.Parameters | None = None, max_nfev: int | None = None, **kws: Any
    ) -> MinimizerResult:
        """lmfit's, from where lynxfit's own descent ends.

        `conf_interval` refits by this method. Alone, it cannot take a value off a bound or back from
        infinity, and would make the intervals too narrow.
        """
        given = self.params if params is None else params
        start = given.copy()
        names = [self.map.names[name] for name in self.problem.space.names]
        varied = np.array([name in start and start[name].vary for name in names], bool)
        tiny = (self.best != 0) & (self.map.sizes(self.best) < _LEAST_FOR_INTERVALS)
        for index in np.flatnonzero(tiny & self.problem.space.counted & ~varied):
            warnings.warn(_TOO_SMALL.format(names[index]), FitWarning, stacklevel=2)
        theta = self.map.vector(start, scores=self.best)
        theta = best_given_the_rest(self.problem, theta, varied | self.problem.space.latent)
        for index in np.flatnonzero(varied):
            start[names[index]].value = float(theta[index])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of the covariance, where a value is on a bound
                if (self.map.sizes(self.best)[varied] < _LEAST_FOR_LEASTSQ).any():
                    return self.least_squares(start, max_nfev, **self._least_squares_settings(theta, varied))
                return super().leastsq(start, max_nfev, **kws)
        finally:
            self.params = given

    def emcee(self, *_args: Any, **_settings: Any) -> MinimizerResult:
        raise InputError(
            "lmfit's emcee would take these scaled residuals for standardised ones. Use the sample step, or "
            "give emcee fitting.objective(...).log_posterior."
        )

    def finish(self, method: str, **settings: Any) -> MinimizerResult:
        """Run one of lmfit's methods from the best fit."""
        given = self.params
        start = given.copy()
        varied = self.problem.space.counted
        if not varied.any():
            result = self.prepare_fit()
            result.method = method
            result.residual = self.residuals(start)
            result.nfev = 1
            result._calculate_statistics()
            return result
        if method == "least_squares":
            settings |= self._least_squares_settings(self.best, varied)
        elif method in ("differential_evolution", *_GLOBAL_ITERATIONS):
            settings |= self._global_settings(method, start)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            if method == "least_squares":
                result = self.least_squares(start, **settings)
            else:
                result = self.minimize(method, start, **settings)
        self.params = given
        for name in result.var_names:  # a global method was given narrower bounds
            result.params[name].set(min=given[name].min, max=given[name].max)
        return result

    def _least_squares_settings(self, theta: Floats, varied: Bools) -> dict[str, Any]:
        """SciPy's default method would move a value off its bound. Its steps are shares of the values."""
        sizes = self.map.sizes(theta)[varied]
        steps = CENTRAL_STEP * sizes / np.where(theta[varied], np.abs(theta[varied]), 1)
        return {"method": "dogbox", "jac": "3-point", "x_scale": sizes, "diff_step": steps}

    def _global_settings(self, method: str, start: lmfit.Parameters) -> dict[str, Any]:
        """Give the parameters of `start` the finite bounds that a global method needs, about the best fit."""
        space = self.problem.space
        u = np.clip(space.coordinates(self.best[None]), *space.box)
        lows, highs = np.sort(space.natural(u + np.array([[-_GLOBAL_REACH], [_GLOBAL_REACH]])), axis=0)
        lows = np.clip(np.minimum(lows, self.best), self.map.lows, self.map.highs)
        highs = np.clip(np.maximum(highs, self.best), self.map.lows, self.map.highs)
        variables = []
        for index in np.flatnonzero(space.counted):
            parameter = start[self.map.names[space.names[index]]]
            parameter.set(min=lows[index], max=max(highs[index], lows[index] + _NARROWEST_RANGE))
            variables.append(parameter.setup_bounds())
        rng = generator(0, "lmfit")  # the same every time, so that `fit.lmfit` is too
        settings: dict[str, Any] = {"seed": int(rng.integers(2**31)), "max_nfev": _MOST_EVALUATIONS}
        if method == "basinhopping":
            return settings | {"niter": _GLOBAL_ITERATIONS[method]}
        if method == "dual_annealing":
            return settings | {"maxiter": _GLOBAL_ITERATIONS[method], "x0": self.best[space.counted]}
        # lmfit's variables for bounded parameters run from -pi/2 to pi/2.
        others = rng.uniform(-math.pi / 2, math.pi / 2, (_POPULATION * len(variables), len(variables)))
        return settings | {"init": np.vstack([variables, others]), "tol": 0, "atol": 1}


def _on_the_scale_of_an_nll(residuals: Floats) -> float:
    """The nll less a constant, for the scalar methods, whose tolerances suit changes of order 1."""
    return 0.5 * len(residuals) * math.log(residuals @ residuals)


def finish(problem: Problem, u: Floats, method: str) -> BoundedOptimum | None:
    """Where an lmfit method ends when started at the optimum `u` [free]; None if that is a worse fit."""
    space = problem.space
    start = find_active_bounds(problem, u)
    minimizer = Minimizer(problem, start.u)
    theta = minimizer.values(minimizer.finish(method).params)
    moved = np.clip(space.coordinates(theta[None]), *space.box)
    before, after = problem.nll(np.vstack([start.u, moved]), FINE)
    return find_active_bounds(problem, moved[0]) if after <= before + NO_WORSE else None
