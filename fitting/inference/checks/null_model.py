"""How much better a fit is than the null model, in which every population stays on a flat line."""

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.inference.search.levenberg_marquardt import descend
from fitting.inference.search.sparsity import BoundsAndSparsity
from fitting.problem import (
    SHARED,
    Blocks,
    DataLayout,
    HasFlatLine,
    HasHiddenPath,
    Problem,
    Track,
    all_times,
)

_FEWEST_COUNTS = 4  # of a track with a line of its own; on fewer, such lines would fit almost anything
_LOG_LEVEL_RANGE = 30  # a line may move by a factor of e**30 from the mean, which is no limit in practice
_ITERATIONS, _TOLERANCE = 200, 1e-7  # those of the model's own fit, so that the two nlls compare fairly
_LEAST_EXPLAINED = 0.2  # of the variance; with less, a curve says little even if its gain is significant


def _tracks_by_line(data: DataLayout) -> dict[str, list[list[Track]]]:
    """For each series, the tracks under each of its lines: one each, or all under one if they are short."""
    lines = {}
    for name, tracks in data.by_series().items():
        if np.median([len(track.times) for track in tracks]) >= _FEWEST_COUNTS:
            lines[name] = [[track] for track in tracks]
        else:
            lines[name] = [tracks]
    return lines


def _stabilised(tracks: list[Track], counts: Floats) -> Floats:
    """The tracks' part of `counts` [observation], after their variance-stabilising transform."""
    return np.hstack([track.stabilised(counts[track.columns]) for track in tracks])


def explained_variance(data: DataLayout, fitted: Floats) -> dict[str, float]:
    """R² = 1 - sum((y - fitted)**2) / sum((y - line)**2) for each series, on its variance-stabilised scale.

    `fitted` is [observation]. R² is NaN for a series that is itself flat.
    """
    shares = {}
    for name, lines in _tracks_by_line(data).items():
        observed = [_stabilised(tracks, data.y) for tracks in lines]
        errors = np.hstack(observed) - np.hstack([_stabilised(tracks, fitted) for tracks in lines])
        variance = np.mean(np.hstack([y - y.mean() for y in observed]) ** 2)
        shares[name] = float(1 - np.mean(errors**2) / variance) if variance else np.nan
    return shares


def explained_by_last_count(problem: Problem) -> dict[str, float]:
    """The R² of the naive forecast, each count by the one before it: the baseline for a filter's predictions.

    It is empty for a fit without process noise. A first count stands for itself, as it nearly does in a
    filter whose prior is centred on it.
    """
    if not isinstance(problem.conditional, HasHiddenPath):
        return {}
    earlier = [np.append(track.values[0], track.values[:-1]) for track in problem.data.tracks]
    return explained_variance(problem.data, np.concatenate(earlier))


def flat_line_nll(problem: Problem, u: Floats) -> float:
    """The least nll of flat lines, with the noise refitted. Other parameters stay as in the fit `u` [free].

    The lines start at their tracks' means. One factor for each series moves all of its lines together. It is
    NaN if the likelihood has no flat line.
    """
    likelihood = problem.conditional
    if not isinstance(likelihood, HasFlatLine):
        return np.nan
    space, data = problem.space, problem.data
    noise = space.of_noise
    means = _line_means(data)
    names = list(data.by_series())
    series_of_track = [names.index(track.series) for track in data.tracks]
    factors = len(names)

    def terms(points: Floats, _rows: Ints) -> tuple[Floats, Floats]:
        """A point has the logarithm of each series' factor, and then the noise's coordinates."""
        full = np.tile(u, (len(points), 1))
        full[:, noise] = points[:, factors:]
        return likelihood.flat_line_residuals(space.values(full), np.exp(points[:, series_of_track]) * means)

    size = factors + noise.sum()
    structure = BoundsAndSparsity(
        np.hstack([np.outer([-_LOG_LEVEL_RANGE, _LOG_LEVEL_RANGE], np.ones(factors)), space.box[:, noise]]),
        np.arange(size) >= factors,
        Blocks(np.append(np.full(factors, SHARED), space.blocks.of[noise]), space.blocks.count),
        problem.term_blocks[: len(data.y)],
    )
    return float(descend(terms, np.zeros((1, size)), structure, _ITERATIONS, _TOLERANCE).cost[0])


def _line_means(data: DataLayout) -> Floats:
    """[track]: the mean of the counts under its line, which is geometric if their errors are proportional."""
    means: dict[Track, float] = {}
    for lines in _tracks_by_line(data).values():
        for tracks in lines:
            y = np.hstack([track.values for track in tracks])
            mean = np.exp(tracks[0].stabilised(y).mean()) if tracks[0].logarithmic else y.mean()
            means |= dict.fromkeys(tracks, mean)
    return np.array([means[track] for track in data.tracks])


def hardly_better_than_flat(problem: Problem, gain: float, explained: dict[str, float]) -> bool:
    """Could chance give the model's `gain` in nll over flat lines, or does it explain little?

    Twice the gain must pass the sum of three penalties. The first is BIC's, k log n, for k more shared
    parameters than there are lines. The second is 2 log(m / 2), which is about what the best of the m / 2
    frequencies at m times gains on white noise. The third is 1 for each parameter of a single block.

    Under process noise only the gain counts: a steady population that is shaken at random can be well fitted,
    although little of its variance can be predicted.
    """
    data, space = problem.data, problem.space
    lines = sum(map(len, _tracks_by_line(data).values()))
    shared_parameters = np.count_nonzero(~space.of_noise & (space.blocks.of == SHARED))
    extra_parameters = max(shared_parameters - lines, 1)
    tracks = data.fullest()
    times = np.union1d(all_times(tracks), data.spans[tracks[0].experiment, :1])
    penalty = extra_parameters * np.log(len(data.y)) + 2 * np.log(len(times) / 2) + space.blocks.local.size
    if 2 * gain < penalty:
        return True
    if isinstance(problem.conditional, HasHiddenPath):
        return False
    # Whole counts that average less than 1 are nearly all chance, which no curve can explain.
    sparse = {
        name
        for name, own in data.by_series().items()
        if own[0].whole and np.hstack([track.values for track in own]).mean() < 1
    }
    shares = [share for name, share in explained.items() if name not in sparse]
    return bool(shares and np.mean(np.nan_to_num(shares)) < _LEAST_EXPLAINED)
