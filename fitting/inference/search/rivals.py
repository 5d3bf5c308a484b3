"""Other optima that fit about as well as the best, with visibly different curves."""

import math

import numpy as np

from fitting.arrays import Floats
from fitting.inference.fitted_values import fitted_curves, fitted_values
from fitting.inference.search.best_fit import RIVAL_WITHIN
from fitting.problem import NORMAL, SMALL_NOISE, Problem
from fitting.results.fits import Rival

_MOST = 3


def signatures(problem: Problem, u: Floats, best: Floats) -> Floats:
    """Curves as vectors, scaled so that a squared distance is twice the nll that it would cost."""
    data, parts = problem.data, [np.empty((len(u), 0))]
    solved = problem.conditional.predict(problem.space.values(u), times := data.grid(400)).series
    fitted = fitted_values(problem, problem.space.values(best[None]), NORMAL)
    for name, tracks in data.by_series().items():
        y, curve = (np.hstack([one.stabilised(x[one.columns]) for one in tracks]) for x in (data.y, fitted))
        # Curves that differ by less than the eye can see are no rivals, however precise the data.
        variance = max(np.mean((y - curve) ** 2), (SMALL_NOISE * y.std()) ** 2, 1e-300)
        for one in tracks:
            weight = math.sqrt(len(one.times) / times.shape[1] / variance)
            parts.append(weight * one.stabilised(solved[name][:, one.experiment]))
    return np.concatenate(parts, axis=1)


def find_rivals(problem: Problem, best: Floats, nll: float, ends: Floats) -> list[Floats]:
    gaps = problem.nll(ends) - nll
    close = np.argsort(gaps, kind="stable")[: int((gaps < RIVAL_WITHIN).sum())]
    shapes = signatures(problem, np.vstack([best, ends[close]]), best)
    kept = [0]
    for row, end in enumerate(close, start=1):
        # Within one basin the squared distance is about twice the gap; a rival lies well beyond that.
        if (((shapes[kept] - shapes[row]) ** 2).sum(axis=1) > 3 + 3 * gaps[end]).all():
            kept.append(row)
    return [ends[close[row - 1]] for row in kept[1 : 1 + _MOST]]


def describe_rival(problem: Problem, u: Floats, shift: float) -> Rival:
    """`shift` takes the nll that is searched to that which is reported."""
    return Rival(
        nll=problem.nll(u[None])[0] + shift,
        parameters={name: value[0] for name, value in problem.space.named(u[None]).items()},
        curves=fitted_curves(problem, problem.space.values(u[None])),
    )
