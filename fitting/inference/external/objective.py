"""One model and its data as plain functions of the parameters, for lmfit, emcee or any other tool."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import lmfit
import numpy as np
from numpy.typing import ArrayLike

from fitting.arrays import Floats
from fitting.errors import InputError
from fitting.inference.external.parameters import ParameterMap
from fitting.inference.external.residuals import FAILED_RESIDUAL, best_given_the_rest, scaled_residuals
from fitting.inference.sampling.choice import log_posterior
from fitting.inference.search.best_fit import RIVAL_WITHIN, search
from fitting.problem import FINE, HasUnbiasedEstimate, Problem, given_start, pulled_in

_OFF_A_BOUND = 0.01  # in coordinates: 1 % of a value


class Objective:
    """What `fitting.objective` returns. All values are in the parameters' natural units.

    Attributes:
        names: The free parameters, the noise's included, as lmfit can spell them: `r[1]` is `r_1`.
    """

    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem = problem
        self._seed = seed
        self._map = ParameterMap(problem.space)
        self.names = [self._map.names[name] for name in problem.space.names]

    def __repr__(self) -> str:
        return f"Objective of {self._problem.name}, in {', '.join(self.names)}. {self.likelihood}"

    @property
    def likelihood(self) -> str:
        """In words, which likelihood the functions use."""
        sentences = []
        if isinstance(self._problem.conditional, HasUnbiasedEstimate):
            sentences.append(
                "The likelihood is the Gaussian filter's approximation, with the initial values integrated "
                "out. A fit's reported nll and its posterior use the particle filter, and so differ a little."
            )
        if self._problem.space.latent.any():
            sentences.append(
                "`nll` and `residuals` integrate the pooled copies out by Laplace's approximation. "
                "`log_posterior` needs none: it is the joint density with the copies' standard scores."
            )
        return " ".join(sentences) or "The likelihood is exact, but for the solver's tolerance."

    def parameters(self, search: bool = True) -> lmfit.Parameters:
        """New `lmfit.Parameters` of the `names`, with their bounds and starting values.

        A parameter starts at its `start`, if it was given one. From a poor start a local method seldom finds
        the best fit of a cycle, so the others come from lynxfit's multistart search, which runs on the first
        call. With `search=False` they are only the sizes that the data's units suggest.
        """
        space = self._problem.space
        given = np.array([np.nan if p.start is None else p.start for p in space.free])
        u = self._searched_start if search and np.isnan(given).any() else given_start(space)
        theta = np.where(np.isnan(given), space.natural(u[None])[0], given)
        return self._map.parameters(theta, range(len(space)))

    @cached_property
    def _searched_start(self) -> Floats:
        """The best point, moved off any bound if that costs little: lmfit's default method sticks there."""
        space = self._problem.space
        optima = search(self._problem, self._seed)
        margin = _OFF_A_BOUND * np.minimum(np.ptp(space.box, axis=0), 1)
        inside = np.clip(optima.u[:1], space.box[0] + margin, space.box[1] - margin)
        for u in (pulled_in(space, inside), inside):
            if self._problem.nll(u)[0] < optima.nll[0] + RIVAL_WITHIN:
                return u[0]
        return optima.u[0]

    @cached_property
    def _is_sum_of_squares(self) -> bool:
        """Is the nll half the standardised residuals' sum of squares, and a constant?

        It is if the noise has no free parameter, as with Poisson counts. Any two points show that.
        """
        space = self._problem.space
        u = np.clip(np.outer([-_OFF_A_BOUND, _OFF_A_BOUND], np.ones(len(space))), *space.box)
        z, remainder = self._problem.gauss_newton_terms(u)
        one_for_each_count = z.shape[1] == len(self._problem.data.y)
        return one_for_each_count and not space.of_noise.any() and np.array_equal(*remainder)

    def residuals(self, parameters: Mapping[str, Any]) -> Floats:
        """For `lmfit.minimize`: their sum of squares rises and falls with the nll.

        There is one for each count, and then one for each pooled copy's score. They are huge, and not NaN,
        outside the bounds and where the model cannot be solved.
        """
        problem = self._problem
        theta = self._map.vector(parameters)
        if not self._map.within_bounds(theta):
            return np.full(len(problem.data.y) + problem.space.latent.sum(), FAILED_RESIDUAL)
        if self._is_sum_of_squares:
            with np.errstate(all="ignore"):
                z = problem.terms_at(problem.space.quantities.checked(theta[None]), FINE)[0][0]
            return z if np.isfinite(z).all() else np.full(len(z), FAILED_RESIDUAL)
        return scaled_residuals(problem, theta, with_scores=True)

    def nll(self, values: Mapping[str, Any]) -> float:
        """The negative log likelihood, with every constant; infinite where `residuals` are huge.

        `values` may hold derived quantities too, as a fit's estimates do. It need not hold pooled copies or
        their scores, since those are integrated out.
        """
        problem, space = self._problem, self._problem.space
        if not hasattr(values, "keys"):
            raise InputError(
                "nll: give a mapping from names to values, such as dict(zip(objective.names, row))."
            )
        theta = self._map.vector(values, scores=np.zeros(len(space)))
        if not self._map.within_bounds(theta):
            return np.inf
        theta = best_given_the_rest(problem, theta, space.latent)
        with np.errstate(all="ignore"):
            nll = -float(problem.likelihood.log_density(space.quantities.checked(theta[None]), FINE).sum())
        return nll if nll > -np.inf else np.inf

    @np.errstate(all="ignore")
    def log_posterior(self, theta: ArrayLike | Mapping[str, Any]) -> Any:
        """[batch] of `theta` [batch, names], up to a constant; or a number, of one row.

        A mapping from names to values is one row. It is -inf outside the bounds and the priors' ranges, and
        where the model cannot be solved.
        """
        space = self._problem.space
        rows = self._map.vector(theta) if isinstance(theta, Mapping) else np.asarray(theta, float)
        if rows.ndim not in (1, 2) or rows.shape[-1] != len(space):
            raise InputError(
                f"log_posterior: theta has the shape {rows.shape}. Give rows of {len(space)} values, in the "
                "order of `names`."
            )
        batch = np.atleast_2d(rows)
        # A sampler's density is of the coordinates. Along a logarithmic one, |d value / du| is |value|.
        log_jacobian = np.log(np.abs(batch[:, space.logarithmic])).sum(axis=1)
        density = log_posterior(self._problem, space.coordinates(batch)).sum(axis=1) - log_jacobian
        density = np.where(np.isfinite(density), density, -np.inf)
        return density if rows.ndim == 2 else float(density[0])
