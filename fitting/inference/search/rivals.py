"""Other optima that fit about as well as the best, with visibly different curves."""

import math

import numpy as np

from fitting.arrays import Floats
from fitting.inference.fitted_values import fitted_curves, fitted_values
from fitting.inference.search.best_fit import RIVAL_WITHIN
from fitting.problem import NORMAL, SMALL_NOISE, Problem
from fitting.results.fits import Rival

_MOST_RIVALS = 3  # as many as a figure can show beside the best fit
_MOST_TIMES = 400  # at which curves are compared: ten periods, at the spacing of a drawn curve
# Within one basin, a squared distance is about twice the gap in nll. A rival's is more than this many times
# (1 + gap), which leaves room for a basin that is not a parabola.
_SEPARATION = 3
_TINY = 1e-300  # avoids a division by 0 for a constant series that is fitted exactly


def signatures(problem: Problem, u: Floats, best: Floats) -> Floats:
    """[point, value]: the curves of the points `u` [point, free], end to end, on a fine grid.

    Each track is variance-stabilised, and weighted by sqrt(counts / (grid times * variance)), where the
    variance is that of the residuals at `best` [free]. So the squared distance between two rows is about
    twice the nll that one curve would lose if the other were true.
    """
    data = problem.data
    times = data.grid(_MOST_TIMES)
    solved = problem.conditional.predict(problem.space.values(u), times).series
    parts = [np.empty((len(u), 0))]
    fitted = fitted_values(problem, problem.space.values(best[None]), NORMAL)
    for name, tracks in data.by_series().items():
        y, curve = (np.hstack([one.stabilised(x[one.columns]) for one in tracks]) for x in (data.y, fitted))
        # Curves that differ by less than the eye can see are no rivals, however precise the data.
        variance = max(np.mean((y - curve) ** 2), (SMALL_NOISE * y.std()) ** 2, _TINY)
        for one in tracks:
            weight = math.sqrt(len(one.times) / times.shape[1] / variance)
            parts.append(weight * one.stabilised(solved[name][:, one.experiment]))
    return np.concatenate(parts, axis=1)


def find_rivals(problem: Problem, best: Floats, nll: float, ends: Floats) -> list[Floats]:
    """Those of the optima `ends` [end, free] whose curves differ from the best's and from each other's."""
    gaps = problem.nll(ends) - nll
    close = np.argsort(gaps, kind="stable")[: int((gaps < RIVAL_WITHIN).sum())]
    shapes = signatures(problem, np.vstack([best, ends[close]]), best)
    kept = [0]
    for row, end in enumerate(close, start=1):
        squared_distances = ((shapes[kept] - shapes[row]) ** 2).sum(axis=1)
        if (squared_distances > _SEPARATION * (1 + gaps[end])).all():
            kept.append(row)
    return [ends[close[row - 1]] for row in kept[1 : 1 + _MOST_RIVALS]]


def describe_rival(problem: Problem, u: Floats, shift: float) -> Rival:
    """`shift` takes the nll that is searched to that which is reported."""
    return Rival(
        nll=problem.nll(u[None])[0] + shift,
        parameters={name: value[0] for name, value in problem.space.named(u[None]).items()},
        curves=fitted_curves(problem, problem.space.values(u[None])),
    )
