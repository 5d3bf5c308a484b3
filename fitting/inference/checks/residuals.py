"""What a best fit leaves unexplained."""

import numpy as np
from scipy import special

from fitting.arrays import Floats, Ints
from fitting.inference.search.descent import descend
from fitting.inference.search.slopes import Ground
from fitting.problem import (
    SHARED,
    Blocks,
    DataLayout,
    HasMisfit,
    Misfit,
    Problem,
    Track,
    all_times,
    require,
)
from fitting.results.fits import Residuals


def autocorrelation(x: Floats, lags: int) -> Floats:
    centred = x - x.mean()
    return np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]) / (
        centred @ centred + 1e-300
    )


def describe_residuals(problem: Problem, misfit: Misfit) -> tuple[dict[str, Residuals], bool]:
    """Each track's residuals, and whether together they are autocorrelated at the 5 % level."""
    described, evidence, exact = {}, [], problem.noiseless_tracks
    for track in problem.data.tracks:
        scores = misfit.scores[track.columns]
        n = len(scores) * (track.name not in exact)
        correlations = autocorrelation(scores, min(20, n // 3))
        # Under independence the lag-1 value has mean -1/n and variance (n - 2)**2 / (n**2 (n - 1)).
        z = (correlations[0] * n + 1) * np.sqrt(n - 1) / (n - 2) if n >= 6 else np.nan
        evidence += [z] if n >= 6 else []
        described[track.name] = Residuals(
            times=track.times.tolist(),
            fitted=misfit.fitted[track.columns].tolist(),
            standardised=scores.tolist(),
            autocorrelation=correlations.tolist(),
            p_value=special.ndtr(-z),
        )
    return described, bool(evidence and special.ndtr(-np.sum(evidence) / np.sqrt(len(evidence))) < 0.05)


def _flat_lines(data: DataLayout) -> dict[str, list[list[Track]]]:
    """For each series, the tracks under each line: one each, unless they are too short to need a model."""
    return {
        name: [[one] for one in tracks] if np.median([len(one.times) for one in tracks]) >= 4 else [tracks]
        for name, tracks in data.by_series().items()
    }


def explained(problem: Problem, fitted_counts: Floats) -> dict[str, float]:
    """The share of each series' variance about its flat lines."""
    shares = {}
    for name, lines in _flat_lines(problem.data).items():
        y, fitted = (
            [np.hstack([one.stabilised(x[one.columns]) for one in line]) for line in lines]
            for x in (problem.data.y, fitted_counts)
        )
        variance = np.mean(np.hstack([one - one.mean() for one in y]) ** 2)
        shares[name] = (
            float(1 - np.mean((np.hstack(y) - np.hstack(fitted)) ** 2) / variance) if variance else np.nan
        )
    return shares


def flat_line_nll(problem: Problem, u: Floats) -> float:
    """The best nll of flat lines, with the noise refitted. A series' lines move together."""
    space, data, lines = problem.space, problem.data, _flat_lines(problem.data)
    count, noise, levels = len(lines), space.of_noise, dict[Track, float]()
    for line in (line for own in lines.values() for line in own):
        y = np.hstack([one.values for one in line])
        levels |= dict.fromkeys(
            line, np.exp(line[0].stabilised(y).mean()) if line[0].logarithmic else y.mean()
        )
    likelihood = require(problem.conditional, HasMisfit, "A flat line")
    series = [list(lines).index(track.series) for track in data.tracks]

    def terms(points: Floats, _rows: Ints) -> tuple[Floats, Floats]:
        full = np.tile(u, (len(points), 1))
        full[:, noise] = points[:, count:]
        return likelihood.flat_line_residuals(
            space.values(full), np.exp(points[:, series]) * np.array([levels[t] for t in data.tracks])
        )

    ground = Ground(
        np.hstack([np.outer([-30, 30], np.ones(count)), space.box[:, noise]]),
        np.arange(count + noise.sum()) >= count,
        Blocks(np.append(np.full(count, SHARED), space.blocks.of[noise]), space.blocks.count),
        problem.term_blocks[: len(data.y)],
    )
    return float(descend(terms, np.zeros((1, len(ground.noise_only))), ground, 200, 1e-7).cost[0])


def hardly_better_than_flat(problem: Problem, gain: float, shares: dict[str, float]) -> bool:
    """`gain` is in nll. The penalty is BIC's, and as much again as trying every period can gain on noise."""
    data, space = problem.data, problem.space
    lines = sum(map(len, _flat_lines(data).values()))
    extra_parameters = max(int((~space.of_noise & (space.blocks.of == SHARED)).sum()) - lines, 1)
    times = np.union1d(all_times(tracks := data.fullest()), data.spans[tracks[0].experiment, :1])
    chance = extra_parameters * np.log(len(data.y)) + 2 * np.log(len(times) / 2) + space.blocks.local.size
    return bool(2 * gain < chance or np.mean(np.nan_to_num(list(shares.values()))) < 0.2)
