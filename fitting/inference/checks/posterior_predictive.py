"""Posterior predictive checks: do data simulated from the posterior look like the observed?

See Gelman, Meng and Stern (1996), "Posterior predictive assessment of model fitness via realized
discrepancies".
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from fitting.arrays import Floats
from fitting.errors import RunError
from fitting.inference.sampling.predictive import some_draws
from fitting.levels import normal_half_width
from fitting.problem import (
    DataLayout,
    HasHiddenPath,
    HasMisfit,
    Periodogram,
    Problem,
    main_period,
    require,
    softened,
)
from fitting.results.base import CentralInterval
from fitting.results.uncertainty import PredictiveCheck

# The replicates are held to about 16 MB, but are always enough to show a two-sided p-value of 0.01.
_REPLICATE_CELLS, _FEWEST_REPLICATES, _MOST_REPLICATES = 2e6, 200, 1000
_CANDIDATE_DRAWS = 100  # the best of this many stands in for the best fit
_MOST_LEVERAGE = 0.9  # keeps 1 - leverage positive when there are as many parameters as counts
_COVERAGE_TAIL = 0.005  # on each side, so that a right model fails at most once in a hundred


class CoverageCheck(NamedTuple):
    of_50: float  # the share of the counts inside their central 50 % predictive intervals
    of_90: float
    at_level: float  # the run's
    plausible: bool  # the last, for a right model


def replicate(problem: Problem, draws: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Some of the draws [draw, free], and data [replicate, observation] from each that could be solved."""
    count = np.clip(_REPLICATE_CELLS / len(problem.data.y), _FEWEST_REPLICATES, _MOST_REPLICATES)
    u = some_draws(draws, int(count))
    replicates = problem.likelihood.simulate(problem.space.values(u), len(u), rng)
    solved = np.isfinite(replicates).all(axis=1)
    if not solved.any():
        raise RunError(f"{problem.name} could not be simulated at any of its posterior's draws.")
    return u, replicates[solved]


def check_coverage(
    problem: Problem, u: Floats, replicates: Floats, rng: np.random.Generator
) -> CoverageCheck:
    """By each count's probability integral transform, P(Y < y) + v P(Y = y) for a uniform v.

    The random v breaks ties among whole counts and zeros, so that a right model covers as stated. See Czado,
    Gneiting and Held (2009), "Predictive model assessment for count data".
    """
    y = problem.data.y
    transformed = (replicates < y).mean(axis=0) + rng.random(len(y)) * (replicates == y).mean(axis=0)
    if isinstance(problem.conditional, HasHiddenPath):
        # Replicates take paths of their own, so each count is set against its one-step prediction.
        likelihood = require(problem.conditional, HasMisfit, "A check of coverage")
        best = u[problem.nll(u[:_CANDIDATE_DRAWS]).argmin()]
        transformed = special.ndtr(likelihood.misfit(problem.space.values(best[None])).scores)
    level = problem.effort.level
    inside_50, inside_90, inside = (
        np.count_nonzero(np.abs(transformed - 0.5) <= share / 2) for share in (0.5, 0.9, level)
    )
    plausible = _coverage_is_plausible(int(inside), len(y), len(problem.space), level)
    return CoverageCheck(inside_50 / len(y), inside_90 / len(y), inside / len(y), plausible)


def _coverage_is_plausible(inside: int, count: int, parameters: int, level: float) -> bool:
    """A binomial test of the number of counts inside their intervals of that level.

    The curve was fitted to these very counts, so a larger share may lie inside. In a linear model with mean
    leverage h, a residual has 1 - h times an error's variance, and a prediction 1 + h times.
    """
    leverage = min(parameters / count, _MOST_LEVERAGE)
    highest_rate = 2 * special.ndtr(normal_half_width(level) * np.sqrt((1 + leverage) / (1 - leverage))) - 1
    as_few = stats.binom.cdf(inside, count, level)
    as_many = stats.binom.sf(inside - 1, count, highest_rate)
    return bool(min(as_few, as_many) > _COVERAGE_TAIL)


def check_features(data: DataLayout, replicates: Floats, level: float) -> list[PredictiveCheck]:
    """Period and lag are those of the fullest experiment. An amplitude is a series' mean sd over them all."""
    if not data.over_time:
        return []
    y = np.vstack([data.y, replicates])
    amplitudes = [
        _check_feature(
            "amplitude", name, np.mean([y[:, one.columns].std(axis=1) for one in tracks], axis=0), level
        )
        for name, tracks in data.by_series().items()
    ]
    tracks = data.fullest()
    if not np.isfinite(main_period(tracks)):
        return amplitudes
    periodogram = Periodogram([track.times for track in tracks])
    period, lag = periodogram.main_cycle([softened(y[:, track.columns]) for track in tracks])
    checks = [_check_feature("period", tracks[0].series, period, level), *amplitudes]
    if len(tracks) > 1:
        checks.append(_check_feature("lag", tracks[1].series, lag, level))
    return checks


def _check_feature(feature: Any, series: str, values: Floats, level: float) -> PredictiveCheck:
    """`values` has the feature of the data, and then of each of the n replicates.

    The two-sided p-value is 2 (r + 1) / (n + 1), where r replicates lie on the side that has fewer.
    """
    observed, simulated = values[0], values[1:]
    lower, median, upper = np.quantile(simulated, [0.05, 0.5, 0.95])
    beyond = min((simulated <= observed).sum(), (simulated >= observed).sum())
    return PredictiveCheck(
        feature=feature,
        series=series,
        observed=observed,
        lower=lower,
        median=median,
        upper=upper,
        p_value=min(1.0, 2 * (beyond + 1) / (len(simulated) + 1)),
        at_level=CentralInterval.of(simulated, level),
    )
