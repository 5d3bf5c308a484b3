"""The bootstrap step: refit data simulated from the best fit."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from fitting.arrays import Floats
from fitting.inference.intervals.noise_size import NoiseSize, noise_sizes
from fitting.inference.least_squares import BestFit
from fitting.inference.search.refinement import refine
from fitting.inference.tasks import Map, generator
from fitting.problem import HasMisfit, Problem, SimulatesFromScores, Track, require, scale_of
from fitting.results.base import Interval
from fitting.results.uncertainty import Bootstrap

_REFITS_A_TASK = 100
_SHORT = 6  # counts in a track
_RUN_OFF = 1e4  # an end this many times beyond a quantity's natural size stands for 0 or infinity


def bootstrap(problem: Problem, best: BestFit, seed: int, map_tasks: Map = map) -> dict[str, Bootstrap]:
    results, sizes = {}, noise_sizes(problem, np.array(best.u))
    # The residuals of a random path are not errors that could be laid on another.
    kinds = {"parametric": None} | (
        {"block": block_length(best)} if isinstance(problem.conditional, SimulatesFromScores) else {}
    )
    for kind, block in kinds.items():
        u = refits(problem, best, sizes, block, seed, map_tasks)
        good = u[np.isfinite(u).all(axis=1)]
        results[kind] = Bootstrap(
            refits=len(u),
            failed=len(u) - len(good),
            block_length=block,
            intervals=_intervals(problem, best, sizes, good) if len(good) >= 20 else {},
        )
    return results


def block_length(best: BestFit) -> int:
    """Carlstein's rule for AR(1) errors, kept between 2 and a third of the series."""
    lags = [one.autocorrelation[0] for one in best.summary.residuals.values() if one.autocorrelation]
    n = max(len(one.times) for one in best.summary.residuals.values())
    rho = float(np.clip(np.mean(lags or [0]), 0, 0.9))
    return int(np.clip(round((6 * rho**2 / (1 - rho**2) ** 2 * n) ** (1 / 3)), 2, max(2, n // 3)))


def refits(
    problem: Problem,
    best: BestFit,
    sizes: list[NoiseSize],
    block: int | None,
    seed: int,
    map_tasks: Map = map,
) -> Floats:
    """[refit, free] coordinates; NaN for a refit that failed."""
    total = problem.effort.refits
    jobs = [(first, min(_REFITS_A_TASK, total - first)) for first in range(0, total, _REFITS_A_TASK)]
    return np.vstack(list(map_tasks(partial(_refit, problem, np.array([best.u]), sizes, block, seed), jobs)))


def _refit(
    problem: Problem, u: Floats, sizes: list[NoiseSize], block: int | None, seed: int, job: tuple[int, int]
) -> Floats:
    rng, count = generator(seed, "bootstrap", block or 0, job[0]), job[1]
    scores, latent, starts = None, problem.space.latent, np.repeat(u, count, axis=0)
    if block is not None:
        # Residuals are smaller than the errors were. Where the noise has a size, that makes up for it.
        sized = {series for size in sizes for series in size.served}
        shrinkage = math.sqrt(1 - min((~problem.space.noise_only).sum() / len(problem.data.y), 0.9))
        seen = (
            require(problem.conditional, HasMisfit, "The block bootstrap")
            .misfit(problem.space.values(u))
            .scores
        )
        residuals = [
            seen[track.columns] / (1 if i in sized else shrinkage)
            for i, track in enumerate(problem.data.tracks)
        ]
        scores = _resample_blocks(residuals, problem.data.tracks, block, count, rng)
    truth = _simulated_point(u[0], sizes)[None]
    if latent.any():  # each data set has copies of its own
        starts[:, latent] = rng.standard_normal((count, latent.sum()))
        truth = np.where(latent, starts, truth)
    values = problem.space.unchecked(truth)
    if scores is None:
        y = problem.conditional.simulate(values, count, rng)
    else:
        resampler = require(problem.conditional, SimulatesFromScores, "The block bootstrap")
        y = resampler.simulate_from_scores(values, scores)
    ends = refine(problem, starts, y, tolerance=1e-4)
    return np.where((ends.converged & np.isfinite(ends.cost))[:, None], ends.u, np.nan)


def _simulated_point(u: Floats, sizes: list[NoiseSize]) -> Floats:
    """The best fit, with unbiased noise, even if its size then passes a bound that the refits keep to."""
    u = (sizes[0].unbiased if sizes else u).copy()
    for size in sizes:
        u[size.index] = size.coordinate(np.array(size.unbiased_gain))
    return u


def _resample_blocks(
    residuals: list[Floats], tracks: Sequence[Track], block: int, count: int, rng: np.random.Generator
) -> Floats:
    """Circular blocks, taken from the same part of each series so that their cross-correlation survives."""
    longest = max(map(len, residuals))
    origins = rng.random((max(t.experiment for t in tracks) + 1, count, math.ceil(longest / block)))
    parts = []
    for x, track in zip(residuals, tracks, strict=True):
        if len(x) < _SHORT and len(residuals) > 2:  # it has too few errors of its own to draw from
            parts.append(rng.choice(np.hstack(residuals), (count, len(x))))
            continue
        place = np.arange(len(x))
        index = (origins[track.experiment][:, place // block] * len(x)).astype(int) + place % block
        parts.append((x - x.mean())[index % len(x)])
    return np.concatenate(parts, axis=1)


def _intervals(problem: Problem, best: BestFit, sizes: list[NoiseSize], u: Floats) -> dict[str, Interval]:
    space, intervals = problem.space, {}
    values = space.named(u)
    for name in (
        name for name in space.quantities.varying if not any(p.pool for p in space.quantities.roots(name))
    ):
        if best.summary.parameters[name].status == "flat":  # refits just stay where they were started
            intervals[name] = Interval(lower=None, upper=None)
            continue
        low, high = np.nanquantile(values[name], [0.025, 0.975], method="median_unbiased").tolist()
        size, origin = abs(scale_of(space, name).size), scale_of(space, name).origin
        near_zero = size / _RUN_OFF if scale_of(space, name).logarithmic else 0
        intervals[name] = Interval(
            lower=None if low < origin - size * _RUN_OFF or 0 <= low < near_zero else low,
            upper=None if high > origin + size * _RUN_OFF or -near_zero < high <= 0 else high,
        )
    for one in sizes:
        for name, (lower, upper) in one.intervals(space, _pivotal_ends(one, u)).items():
            intervals[name] = Interval(lower=lower, upper=upper)
    return intervals


def _pivotal_ends(size: NoiseSize, u: Floats) -> Floats:
    """The truth is to the best fit as the simulated size is to the refits'."""
    gains = size.unbiased_gain - size.gain(u[:, size.index])
    low, high = np.quantile(gains, [0.025, 0.975], method="median_unbiased")
    # A few residuals lack the errors' tails, and a bound cuts off the refits', so theory is the narrowest.
    least = size.ends()
    return np.array([min(low, least[0]), max(high, least[1])])
