"""Does a fit need process noise? And with it, how low may the populations fall?"""

from collections.abc import Mapping

import numpy as np
from scipy import special, stats

from fitting.arrays import Bools, Floats
from fitting.inference.sampling.predictive import curves_at, some_draws
from fitting.inference.search.descent import descend
from fitting.inference.search.slopes import Ground
from fitting.inference.tasks import generator
from fitting.problem import ROUGH, Accuracy, HasLeaveOneOut, Problem, converted, least, pulled_in
from fitting.results.uncertainty import ProcessNoiseCheck, Risk

LEVEL = 0.01
_TAUS = (-2.0, -0.7, 0.3)  # coordinates to start from, beside none at all
_MOST_TRACKS = 24


def need(plain: Problem, u: Floats, noisy: Problem, taus: Bools) -> ProcessNoiseCheck:
    """A likelihood ratio between the Gaussian filter's fits near the plain one, with and without its taus."""
    # On very precise data, the solver's own errors could pass for process noise.
    space, noisy = (
        noisy.space,
        noisy.with_accuracy(Accuracy(plain.accuracy.tolerance_factor**2)),
    )
    near = converted(u[None], plain.space, space)
    starts = np.where(taus, np.array(_TAUS)[:, None], pulled_in(space, near))
    starts = np.vstack(
        [np.where(taus, space.box[0], near), starts, np.where(space.of_noise, -0.5, starts[-1:])]
    )
    costs = descend(lambda x, _: noisy.gauss_newton_terms(x, ROUGH), starts, Ground.of(noisy), 25, 0.02).cost
    gain = max(float(plain.nll(u[None])[0] - costs.min()), 0.0)
    # Each tau is on its bound of 0 half the time, so the ratio is a mixture of chi-squareds.
    ratio, freed = (
        2 * (costs[0] - costs.min()) if np.isfinite(costs[0]) else 2 * gain,
        np.arange(1, taus.sum() + 1),
    )
    p_value = (
        float(stats.binom.pmf(freed, taus.sum(), 0.5) @ special.chdtrc(freed, ratio)) if ratio > 0 else 1.0
    )
    # Correlated errors are no special case of process noise, so it must also beat them outright.
    return ProcessNoiseCheck(
        gain=gain,
        p_value=p_value,
        needed=p_value < LEVEL and (gain > 2 or isinstance(plain.conditional, HasLeaveOneOut)),
    )


def risks(
    problem: Problem, u: Floats, thresholds: Mapping[str, float], horizon: float | None, seed: int
) -> list[Risk]:
    """Over paths that go on from the end of the data, one for each of the draws `u`."""
    data = problem.data
    horizon, last = horizon or data.duration, data.spans[:, 1]
    times = data.grid(1000, np.column_stack([last, last + horizon]))
    curves = curves_at(
        problem, some_draws(u, 1000 if len(last) == 1 else 300), times, generator(seed, "risk")
    )[0]
    found = []
    for name, tracks in data.by_series().items():
        threshold = thresholds.get(name) or min(map(least, tracks)) / 10
        for track in tracks[: _MOST_TRACKS // len(curves)] if len(curves[name]) else ():
            lowest = curves[name][:, track.experiment].min(axis=1)
            found.append(
                Risk(
                    series=name,
                    experiment=data.experiments[track.experiment],
                    threshold=threshold,
                    given=name in thresholds,
                    horizon=horizon,
                    probability=np.mean(lowest < threshold),
                    lowest=np.percentile(lowest, range(1, 100)).tolist(),
                )
            )
    return found
