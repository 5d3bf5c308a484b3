"""Rolling-origin evaluation: forecasts of the later data, each from a fresh fit to all that came before.

See Tashman (2000), "Out-of-sample tests of forecasting accuracy: an analysis and review". The model and the
naive baselines are scored by their CRPS, and by how often their intervals cover the counts.
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.errors import InputError, RunError
from fitting.inference.checks.baselines import BASELINES
from fitting.inference.checks.crps import crps
from fitting.inference.checks.past_data import aligned_times, all_aligned_times, require_until
from fitting.inference.sampling.choice import choose_sampler
from fitting.inference.sampling.predictive import curves_at, some_draws
from fitting.inference.search.best_fit import centre_on_best, search
from fitting.inference.tasks import Map, generator
from fitting.levels import tails
from fitting.problem import DataLayout, Problem, SamplesCounts, Track, padded, require
from fitting.results.base import CentralInterval
from fitting.results.uncertainty import Coverage, ForecastScore, HeldOut, Validation

MODEL = "model"  # its name among the baselines
_PURPOSE = "A test of forecasts"
_FOLDS = 5  # each costs a search and a posterior
_DRAWS = 2000  # leaves 50 beyond each end of a 95 % interval
# A fold needs only three quantiles and a score, so it gets less effort than a posterior that is reported.
_FOLD_ESS, _FOLD_STEPS = 1000, 1500
_FEWEST_PAST_TIMES = 6  # of a series; with fewer, AR(2) has no residual from which to size its errors
_COUNTS_PER_PARAMETER = 2  # the first fit has at least this many, so that it does not merely interpolate
_LEAST_SOLVED = 0.5  # of the draws; with fewer, those that are left no longer stand for the posterior
_TINY = 1e-300  # keeps the logarithm of a perfect score finite


class PointScore(NamedTuple):
    crps: float
    covered: bool  # by the central 90 % of the forecast
    covered_at_level: bool  # the run's


@dataclass(frozen=True, eq=False)
class Fold:
    """The forecasts from one origin."""

    converged: bool
    points: list[HeldOut]
    scores: list[dict[str, PointScore]]  # for each point, by method


class _HeldOutTrack(NamedTuple):
    past: Track  # up to the origin
    whole: Track
    places: Ints  # in the whole track, of the counts to be forecast

    @property
    def times(self) -> Floats:
        return self.whole.times[self.places]


def validate(problem: Problem, seed: int, map_tasks: Map = map) -> Validation | None:
    """The later half of the times is cut into stretches, one for each fold. None if the data are too few."""
    stretches = _stretches(problem)
    if not stretches:
        return None
    origins = [origin for origin, _ in stretches]
    folds = dict(zip(origins, map_tasks(partial(run_fold, problem, seed), stretches), strict=True))
    made = [fold for fold in folds.values() if fold]
    points = [point for fold in made for point in fold.points]
    if not points:
        raise RunError("No forecast could be validated: every fit to the early data failed.")
    scores = _mean_scores(points, [score for fold in made for score in fold.scores], problem.effort.level)
    return Validation(
        origins=origins,
        failed_origins=[origin for origin, fold in folds.items() if fold is None],
        unconverged_origins=[origin for origin, fold in folds.items() if fold and not fold.converged],
        scores=scores,
        winner=min(scores, key=lambda method: scores[method].relative_crps),
        points=points,
    )


def _stretches(problem: Problem) -> list[tuple[float, float]]:
    """Each fold's origin, and the last time that it forecasts."""
    observed = np.sort(all_aligned_times(problem.data))
    times = np.union1d(observed, problem.data.spans[:, 0].min())
    enough_counts = min(_COUNTS_PER_PARAMETER * len(problem.space), len(observed) - 1)
    first = max(len(times) // 2, int(times.searchsorted(observed[enough_counts])), _FEWEST_PAST_TIMES - 1)
    if first >= len(times) - 1:
        return []
    cuts = np.unique(np.linspace(first, len(times) - 1, _FOLDS + 1).round().astype(int))
    return list(pairwise(times[cuts].tolist()))


def _mean_scores(
    points: list[HeldOut], scores: list[dict[str, PointScore]], level: float
) -> dict[str, ForecastScore]:
    """By method. The relative CRPS is the geometric mean, over the series, of its CRPS over the model's."""
    series = np.array([point.series for point in points])

    def crps_by_series(method: str) -> dict[str, float]:
        values = np.array([score[method].crps for score in scores])
        return {name: float(values[series == name].mean()) for name in dict.fromkeys(series.tolist())}

    of_model = crps_by_series(MODEL)
    means = {}
    for method in (MODEL, *BASELINES):
        own = crps_by_series(method)
        # The model scores 0 on a series that is extinct and forecast to be, which says nothing.
        ratios = [(own[name] + _TINY) / of_model[name] for name in own if of_model[name] > 0]
        means[method] = ForecastScore(
            crps=own,
            relative_crps=float(np.exp(np.mean(np.log(ratios or [1.0])))),
            coverage=float(np.mean([score[method].covered for score in scores])),
            coverage_at_level=Coverage(
                level=level, share=float(np.mean([score[method].covered_at_level for score in scores]))
            ),
        )
    return means


def run_fold(problem: Problem, seed: int, stretch: tuple[float, float]) -> Fold | None:
    """Fit afresh to the data up to the stretch's start, and forecast the stretch. None if that fit fails."""
    until = require_until(problem, _PURPOSE)
    require(problem.conditional, SamplesCounts, _PURPOSE)
    origin, end = stretch
    times_seen = np.count_nonzero(np.unique(all_aligned_times(problem.data)) <= origin)
    seed = int(generator(seed, "fold", int(times_seen)).integers(2**62))
    try:
        past = until(origin)
        _, past, optima = centre_on_best(past, search(past, seed))
        sampler = choose_sampler(
            past, optima, seed, _FOLD_ESS, min(past.effort.max_steps, _FOLD_STEPS), exact=False
        )
        chains = sampler.run()
    except (InputError, RunError):
        return None
    u = some_draws(chains.draws, _DRAWS)
    rng = generator(seed, "draws")

    held_out = _held_out_tracks(problem.data, past.data, end)
    times = _times_to_solve(past.data, held_out)
    curves, solved = curves_at(past, u, padded(times), rng)
    if len(solved) < _LEAST_SOLVED * len(u):
        return None
    values = past.space.values(solved)
    likelihood = require(past.conditional, SamplesCounts, _PURPOSE)
    points: list[HeldOut] = []
    scores: list[dict[str, PointScore]] = []
    for held in held_out:
        track = held.past
        curve = curves[track.series][:, track.experiment, times[track.experiment].searchsorted(held.times)]
        forecasts = {MODEL: likelihood.sample_counts(values, track, held.times, curve, rng)}
        for method, baseline in BASELINES.items():
            forecasts[method] = baseline(track, held.times, _DRAWS, rng)
        own_points, own_scores = _score(problem, origin, held, forecasts)
        points += own_points
        scores += own_scores
    return Fold(chains.converged, points, scores)


def _held_out_tracks(whole: DataLayout, past: DataLayout, end: float) -> list[_HeldOutTrack]:
    """The tracks that have a long enough past, and counts between it and `end`."""
    whole_tracks = {track.name: track for track in whole.tracks}
    held_out = []
    for track in past.tracks:
        whole_track = whole_tracks[track.name]
        places = np.flatnonzero(aligned_times(whole, whole_track) <= end)[len(track.times) :]
        if len(places) and len(np.unique(track.times)) >= _FEWEST_PAST_TIMES:
            held_out.append(_HeldOutTrack(track, whole_track, places))
    return held_out


def _times_to_solve(past: DataLayout, held_out: list[_HeldOutTrack]) -> list[Floats]:
    """For each experiment, the end of its past and the times of its held-out counts."""
    times = []
    for experiment, span in enumerate(past.spans):
        later = [held.times for held in held_out if held.past.experiment == experiment]
        times.append(np.unique(np.concatenate([span[1:], *later])))
    return times


def _score(
    problem: Problem, origin: float, held: _HeldOutTrack, forecasts: dict[str, Floats]
) -> tuple[list[HeldOut], list[dict[str, PointScore]]]:
    """The model's forecast of each held-out count, and every method's score. A forecast is [draw, time]."""
    observed = held.whole.values[held.places]
    level = problem.effort.level
    quantiles = {}
    scores: list[dict[str, PointScore]] = [{} for _ in observed]
    for method, draws in forecasts.items():
        censored = held.whole.limits.recorded(draws, held.places)  # as the data were
        quantiles[method] = np.quantile(censored, [0.05, 0.5, 0.95, *tails(level)], axis=0)
        q05, _, q95, lower, upper = quantiles[method]
        for i, score in enumerate(crps(censored, observed)):
            scores[i][method] = PointScore(
                score, bool(q05[i] <= observed[i] <= q95[i]), bool(lower[i] <= observed[i] <= upper[i])
            )
    points = [
        HeldOut(
            origin=origin,
            series=held.whole.series,
            experiment=problem.data.experiments[held.whole.experiment],
            time=time,
            observed=value,
            lower=q05,
            median=median,
            upper=q95,
            at_level=CentralInterval(level=level, lower=lower, upper=upper),
        )
        for time, value, q05, median, q95, lower, upper in zip(
            held.times, observed, *quantiles[MODEL], strict=True
        )
    ]
    return points, scores
