"""Credible bands of the curves, and posterior predictive bands of the counts, from posterior draws."""

import numpy as np

from fitting.arrays import Floats
from fitting.levels import FIXED_LEVEL, tails
from fitting.problem import HasHiddenPath, Problem, SamplesCounts
from fitting.results.base import Band, Bands, CentralBand, of_experiments

_FEWER_DRAWS = 400  # for the small panels of several experiments, and for random paths, which are costly


def some_draws(draws: Floats, count: int) -> Floats:
    """Up to `count` of the draws [chain, draw, free], evenly spread, as [draw, free]."""
    flat = draws.reshape(-1, draws.shape[-1])
    return flat[np.linspace(0, len(flat) - 1, min(count, len(flat))).astype(int)]


def curves_at(
    problem: Problem, u: Floats, times: Floats, rng: np.random.Generator
) -> tuple[dict[str, Floats], Floats]:
    """Every series [draw, experiment, time], and the draws that could be solved, which alone are kept."""
    series, _, good = problem.likelihood.predict(problem.space.values(u), times, rng=rng)
    return {name: curve[good] for name, curve in series.items()}, u[good]


def bands(problem: Problem, u: Floats, times: Floats, rng: np.random.Generator) -> Bands:
    """Return the pointwise bands of draws [draw, free], at times [experiment, time]."""
    random_path = isinstance(problem.conditional, HasHiddenPath)
    if len(times) > 1 or random_path:
        u = some_draws(u, _FEWER_DRAWS)
    series, states, solved = problem.likelihood.predict(problem.space.values(u), times, rng=rng)
    curves = {name: x[solved] for name, x in series.items()}
    good = u[solved]
    hidden = states if random_path else {}
    likelihood = problem.conditional
    data = problem.data
    values = problem.space.values(good)
    level = problem.effort.level
    each = []
    for index, own in enumerate(times):
        tracks = [one for one in data.tracks if one.experiment == index and len(good)]
        predicted = {}
        if isinstance(likelihood, SamplesCounts):
            for one in tracks:
                predicted[one.series] = likelihood.sample_counts(
                    values, one, own, curves[one.series][:, index], rng
                )
        each.append(
            Bands(
                times=own.tolist(),
                credible={name: band(curve[:, index], level) for name, curve in curves.items() if len(good)},
                predictive={name: band(y, level) for name, y in predicted.items()},
                states={name: band(x[solved, index], level) for name, x in hidden.items() if len(good)},
                failed_draws=len(u) - len(good),
            )
        )
    return of_experiments(data.experiments, each)


def band(draws: Floats, level: float) -> Band:
    """Return the median and central intervals of draws [draw, time], as order statistics."""
    ordered = np.sort(draws.T, axis=1)

    def quantile(share: float) -> list[float]:
        return list(ordered[:, round(share * (len(draws) - 1))].tolist())

    lower, upper = map(quantile, tails(level))
    q05, q95 = map(quantile, tails(FIXED_LEVEL))
    return Band(
        lower=q05,
        median=quantile(0.5),
        upper=q95,
        at_level=CentralBand(level=level, lower=lower, upper=upper),
    )
