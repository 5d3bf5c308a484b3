"""The bootstrap step: refit data simulated from the best fit.

The parametric bootstrap draws new errors from the fitted noise. The block bootstrap resamples the fit's own
residuals. An interval is the central part of the refits, which is the percentile method of Efron and
Tibshirani (1993), "An Introduction to the Bootstrap". A fitted sigma is biased, so its interval comes from a
pivot.
"""

import math
from functools import partial

import numpy as np

from fitting.arrays import Floats
from fitting.inference.intervals.block_resampling import block_length, resample_blocks
from fitting.inference.intervals.noise_size import NoiseSize, noise_sizes
from fitting.inference.least_squares import BestFit
from fitting.inference.search.refinement import refine
from fitting.inference.tasks import Map, generator
from fitting.levels import tails
from fitting.problem import HasMisfit, Problem, SimulatesFromScores, Space, require, scale_of
from fitting.results.base import Interval
from fitting.results.uncertainty import Bootstrap

_REFITS_PER_TASK = 100  # a batch large enough for the solver, in tasks small enough to share out
_FEWEST_REFITS = 20  # with fewer, even their whole range covers less than about 90 %
_TOLERANCE = 1e-4  # in nll, which leaves a refit about 0.01 standard errors from its optimum
_MOST_LEVERAGE = 0.9  # keeps 1 - leverage positive when there are as many parameters as counts
_RUN_OFF = 1e4  # an end this many times beyond a quantity's natural size stands for 0 or infinity


def bootstrap(problem: Problem, best: BestFit, seed: int, map_tasks: Map = map) -> dict[str, Bootstrap]:
    """The "parametric" bootstrap, and the "block" one if the likelihood's errors can be resampled."""
    sizes = noise_sizes(problem, np.array(best.u))
    lengths: dict[str, int | None] = {"parametric": None}
    if isinstance(problem.conditional, SimulatesFromScores):
        require(problem.conditional, HasMisfit, "The block bootstrap")
        lengths["block"] = block_length(list(best.summary.residuals.values()))
    results = {}
    for kind, length in lengths.items():
        u = _refits(problem, best, sizes, length, seed, map_tasks)
        good = u[np.isfinite(u).all(axis=1)]
        results[kind] = Bootstrap(
            refits=len(u),
            failed=len(u) - len(good),
            block_length=length,
            intervals=_intervals(problem, best, sizes, good) if len(good) >= _FEWEST_REFITS else {},
        )
    return results


def _refits(
    problem: Problem, best: BestFit, sizes: list[NoiseSize], length: int | None, seed: int, map_tasks: Map
) -> Floats:
    """[refit, free] coordinates; NaN for a refit that failed. With no block `length`, they are parametric."""
    total = problem.effort.refits
    jobs = [(first, min(_REFITS_PER_TASK, total - first)) for first in range(0, total, _REFITS_PER_TASK)]
    task = partial(_refit_batch, problem, np.array(best.u), sizes, length, seed)
    return np.vstack(list(map_tasks(task, jobs)))


def _refit_batch(
    problem: Problem, u: Floats, sizes: list[NoiseSize], length: int | None, seed: int, job: tuple[int, int]
) -> Floats:
    """`job` is the number of its first refit, and how many it makes. Each starts at the best fit `u`."""
    first, count = job
    rng = generator(seed, "bootstrap", length or 0, first)
    scores = None
    if length is not None:
        scores = resample_blocks(
            _rescaled_residuals(problem, u, sizes), problem.data.tracks, length, count, rng
        )
    starts = np.tile(u, (count, 1))
    truth = _with_unbiased_noise(u, sizes)[None]
    latent = problem.space.latent
    if latent.any():  # each data set has copies of its own
        starts[:, latent] = rng.standard_normal((count, latent.sum()))
        truth = np.where(latent, starts, truth)
    values = problem.space.unchecked(truth)
    if scores is None:
        y = problem.conditional.simulate(values, count, rng)
    else:
        likelihood = require(problem.conditional, SimulatesFromScores, "The block bootstrap")
        y = likelihood.simulate_from_scores(values, scores)
    ends = refine(problem, starts, y, tolerance=_TOLERANCE)
    return np.where((ends.converged & np.isfinite(ends.cost))[:, None], ends.u, np.nan)


def _rescaled_residuals(problem: Problem, u: Floats, sizes: list[NoiseSize]) -> list[Floats]:
    """Each track's. They are smaller than the errors were, by sqrt(1 - p / n) for p curve parameters.

    A track whose noise has a fitted size is left alone, since the unbiased size makes up for that.
    """
    likelihood = require(problem.conditional, HasMisfit, "The block bootstrap")
    scores = likelihood.misfit(problem.space.values(u[None])).scores
    leverage = min((~problem.space.noise_only).sum() / len(problem.data.y), _MOST_LEVERAGE)
    sized = {track for size in sizes for track in size.tracks}
    return [
        scores[track.columns] if i in sized else scores[track.columns] / math.sqrt(1 - leverage)
        for i, track in enumerate(problem.data.tracks)
    ]


def _with_unbiased_noise(u: Floats, sizes: list[NoiseSize]) -> Floats:
    """The point that data are simulated from. A size may pass a bound that the refits keep to."""
    u = (sizes[0].unbiased if sizes else u).copy()
    for size in sizes:
        u[size.index] = size.coordinate(np.array(size.unbiased_log_ratio))
    return u


def _intervals(problem: Problem, best: BestFit, sizes: list[NoiseSize], u: Floats) -> dict[str, Interval]:
    """From the refits `u` [refit, free]. Pooled copies have none, since each data set drew its own."""
    space = problem.space
    values = space.named(u)
    intervals = {}
    for name in space.quantities.varying:
        if any(free.pool for free in space.quantities.roots(name)):
            continue
        if best.summary.parameters[name].status == "flat":  # refits just stay where they were started
            intervals[name] = Interval(lower=None, upper=None)
        else:
            intervals[name] = _percentile_interval(space, name, values[name], problem.effort.level)
    for size in sizes:
        for name, (lower, upper) in size.intervals(space, _pivotal_ends(size, u)).items():
            intervals[name] = Interval(lower=lower, upper=upper)
    return intervals


def _percentile_interval(space: Space, name: str, values: Floats, level: float) -> Interval:
    """An end that has run off to 0 or infinity is no limit."""
    low, high = np.nanquantile(values, tails(level), method="median_unbiased").tolist()
    scale = scale_of(space, name)
    far = abs(scale.size) * _RUN_OFF
    near_zero = abs(scale.size) / _RUN_OFF if scale.logarithmic else 0
    return Interval(
        lower=None if low < scale.origin - far or 0 <= low < near_zero else low,
        upper=None if high > scale.origin + far or -near_zero < high <= 0 else high,
    )


def _pivotal_ends(size: NoiseSize, u: Floats) -> Floats:
    """The basic bootstrap interval of the log ratio: truth is to fit as the simulated size is to a refit."""
    log_ratios = size.unbiased_log_ratio - size.log_ratio(u[:, size.index])
    low, high = np.quantile(log_ratios, tails(size.level), method="median_unbiased")
    # A few residuals lack the errors' tails, and a bound cuts off the refits', so theory is the narrowest.
    theory_low, theory_high = size.ends()
    return np.array([min(low, theory_low), max(high, theory_high)])
