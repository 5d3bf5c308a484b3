"""The forecast step: bands past the data, and a test of such forecasts on data held out."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError, RunError
from fitting.inference.checks.baselines import BASELINES, crps
from fitting.inference.sampling.convergence import as_chains
from fitting.inference.sampling.posterior import make_sampler
from fitting.inference.sampling.predictive import bands, curves_at, some_draws
from fitting.inference.search.rounds import focus, search
from fitting.inference.tasks import Map, generator
from fitting.problem import DataLayout, Problem, SamplesCounts, Track, padded, require
from fitting.results.uncertainty import Forecast, ForecastScore, HeldOut, Validation

_FOLDS = 5
_DRAWS = 2000
_LEAST_PAST = 6  # distinct times of a series, for the baselines
MODEL = "model"
_HELD = "The data give no future values of the inputs, so each is assumed to stay at its last value."


@dataclass(frozen=True, eq=False)
class Fold:
    converged: bool
    points: list[HeldOut]
    scores: list[dict[str, tuple[float, bool]]]  # for each point and method: CRPS, and whether it was covered


def forecast(problem: Problem, draws: Floats, seed: int, map_tasks: Map = map) -> Forecast:
    data = problem.data
    last, span = data.spans[:, 1], data.duration
    end = last + min(max(data.period, span / 10), span / 2)
    foreseen = np.isfinite(data.known_until) & (data.known_until > last)
    times = data.grid(
        200, np.column_stack([last, np.where(foreseen, np.minimum(data.known_until, last + span), end)])
    )
    return Forecast(
        bands=bands(problem, some_draws(draws, _DRAWS), times, generator(seed, "forecast")),
        validation=validate(problem, seed, map_tasks),
        assumed=_HELD * bool((data.known_until <= last).any()),
    )


def clock(data: DataLayout, track: Track) -> Floats:
    """Its times, had its experiment started with the first."""
    return track.times - (data.spans[track.experiment, 0] - data.spans[:, 0].min())


def validate(problem: Problem, seed: int, map_tasks: Map = map) -> Validation | None:
    """The later half of the times is cut into stretches, each forecast from all that came before it."""
    data = problem.data
    every = np.sort(np.concatenate([clock(data, track) for track in data.tracks]))
    times = np.union1d(every, data.spans[:, 0].min())
    enough = times.searchsorted(every[min(2 * len(problem.space), len(every) - 1)])
    first = max(len(times) // 2, int(enough), _LEAST_PAST - 1)
    if first >= len(times) - 1:
        return None
    cuts = times[np.unique(np.linspace(first, len(times) - 1, _FOLDS + 1).round().astype(int))].tolist()
    origins = cuts[:-1]
    folds = dict(
        zip(
            origins,
            map_tasks(partial(run_fold, problem, seed), zip(origins, cuts[1:], strict=True)),
            strict=True,
        )
    )
    made = [fold for fold in folds.values() if fold]
    points, rows = [p for fold in made for p in fold.points], [s for fold in made for s in fold.scores]
    if not points:
        raise RunError("No forecast could be validated: every fit to the early data failed.")
    series = np.array([point.series for point in points])

    def by_series(method: str) -> dict[str, float]:
        values = np.array([row[method][0] for row in rows])
        return {name: float(values[series == name].mean()) for name in dict.fromkeys(series.tolist())}

    def relative(method: str) -> float:
        own = by_series(MODEL)  # 0 for a series that is extinct and forecast to be, which says nothing
        ratios = [(score + 1e-300) / own[name] for name, score in by_series(method).items() if own[name] > 0]
        return float(np.exp(np.mean(np.log(ratios or [1.0]))))

    scores = {
        method: ForecastScore(
            crps=by_series(method),
            relative_crps=relative(method),
            coverage=np.mean([row[method][1] for row in rows]),
        )
        for method in (MODEL, *BASELINES)
    }
    return Validation(
        origins=origins,
        failed_origins=[origin for origin, fold in folds.items() if fold is None],
        unconverged_origins=[origin for origin, fold in folds.items() if fold and not fold.converged],
        scores=scores,
        winner=min(scores, key=lambda method: scores[method].relative_crps),
        points=points,
    )


def run_fold(problem: Problem, seed: int, stretch: tuple[float, float]) -> Fold | None:
    """Fit afresh to the data up to the stretch's start, and forecast the stretch. None if that fails."""
    assert problem.until
    (origin, end), data = stretch, problem.data
    seen = np.unique(np.concatenate([clock(data, track) for track in data.tracks])) <= origin
    seed = int(generator(seed, "fold", int(seen.sum())).integers(2**62))
    try:
        past = problem.until(origin)
        _, past, optima = focus(past, search(past, seed))
        sampler = make_sampler(past, optima, seed, 1000, min(past.effort.max_steps, 1500))
        state, diagnoses = sampler.run()
    except (InputError, RunError):
        return None
    u, rng = some_draws(as_chains(state.draws), _DRAWS), generator(seed, "draws")
    points, scores = [], []
    whole = {track.name: track for track in data.tracks}
    later = {
        one: np.flatnonzero(clock(data, whole[one.name]) <= end)[len(one.times) :]
        for one in past.data.tracks
        if len(np.unique(one.times)) >= _LEAST_PAST
    }
    later = {one: held for one, held in later.items() if len(held)}
    wanted = [
        np.unique(
            np.concatenate(
                [span[1:], *(whole[t.name].times[x] for t, x in later.items() if t.experiment == e)]
            )
        )
        for e, span in enumerate(past.data.spans)
    ]
    curves, good = curves_at(past, u, padded(wanted), rng)
    if len(good) < len(u) / 2:
        return None
    values = past.space.values(good)
    for one, held in later.items():
        name, full = one.series, whole[one.name]
        times, observed = full.times[held], full.values[held]
        curve = curves[name][:, one.experiment, wanted[one.experiment].searchsorted(times)]
        forecasts = {
            MODEL: require(past.conditional, SamplesCounts, "A forecast").sample_counts(
                values, one, times, curve, rng
            )
        }
        forecasts |= {method: baseline(one, times, _DRAWS, rng) for method, baseline in BASELINES.items()}
        # Forecasts are censored as the data were.
        forecasts = {method: full.limits.recorded(y, held) for method, y in forecasts.items()}
        limits = {method: np.quantile(y, [0.05, 0.5, 0.95], axis=0) for method, y in forecasts.items()}
        misses = {method: crps(y, observed) for method, y in forecasts.items()}
        for i, (time, value) in enumerate(zip(times, observed, strict=True)):
            lower, median, upper = limits[MODEL][:, i]
            points.append(
                HeldOut(
                    origin=origin,
                    series=name,
                    experiment=data.experiments[full.experiment],
                    time=time,
                    observed=value,
                    lower=lower,
                    median=median,
                    upper=upper,
                )
            )
            scores.append(
                {m: (misses[m][i], bool(limits[m][0, i] <= value <= limits[m][2, i])) for m in forecasts}
            )
    return Fold(sampler.shortfall(diagnoses) is None, points, scores)
