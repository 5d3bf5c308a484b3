"""The residuals of a best fit, and a test of their serial dependence."""

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.problem import Misfit, Problem
from fitting.results.fits import Residuals

_LEVEL = 0.05
_MOST_LAGS = 20  # as many as a small plot can show
_COUNTS_PER_LAG = 3  # a lag beyond a third of the series rests on too few pairs
_FEWEST_COUNTS = 6  # with fewer, the lag-1 autocorrelation is far from normal
_TINY = 1e-300  # makes the autocorrelation of a constant 0


def autocorrelation(x: Floats, lags: int) -> Floats:
    """[lag], from 1: r[k] = sum(c[t] c[t+k]) / sum(c[t]**2), where c is x less its mean."""
    centred = x - x.mean()
    products = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)])
    return products / (centred @ centred + _TINY)


def describe_residuals(problem: Problem, misfit: Misfit) -> tuple[dict[str, Residuals], bool]:
    """Each track's residuals, and whether together they are positively autocorrelated.

    For n independent normal errors, the lag-1 autocorrelation has mean -1/n and variance
    (n - 2)**2 / (n**2 (n - 1)); see Moran (1948), "Some theorems on time series II". This gives each track a
    z score. The m tracks' scores are combined by Stouffer's method, as sum(z) / sqrt(m).
    """
    described = {}
    z_scores = []
    for track in problem.data.tracks:
        scores = misfit.scores[track.columns]
        # The residuals of a noiseless track are the solver's errors, and those of trials have no order.
        is_tested = problem.data.over_time and track.name not in problem.noiseless_tracks
        n = len(scores) if is_tested else 0
        correlations = autocorrelation(scores, min(_MOST_LAGS, n // _COUNTS_PER_LAG))
        z = np.nan
        if n >= _FEWEST_COUNTS:
            z = (correlations[0] * n + 1) * np.sqrt(n - 1) / (n - 2)
            z_scores.append(z)
        described[track.name] = Residuals(
            times=track.times.tolist(),
            fitted=misfit.fitted[track.columns].tolist(),
            standardised=scores.tolist(),
            autocorrelation=correlations.tolist(),
            p_value=special.ndtr(-z),
        )
    if not z_scores:
        return described, False
    combined = np.sum(z_scores) / np.sqrt(len(z_scores))
    return described, bool(special.ndtr(-combined) < _LEVEL)
