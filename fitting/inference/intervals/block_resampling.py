"""The circular block bootstrap of a fit's residuals, which keeps their serial dependence.

See Politis and Romano (1992), "A circular block-resampling procedure for stationary data".
"""

import math
from collections.abc import Sequence

import numpy as np

from fitting.arrays import Floats
from fitting.problem import Track
from fitting.results.fits import Residuals

_HIGHEST_CORRELATION = 0.9  # the rule for the length diverges at 1
_SHORTEST_BLOCK = 2  # a block of 1 would keep no dependence
_FEWEST_BLOCKS = 3  # in a series; with fewer, a resample is little more than a rotation
_FEWEST_COUNTS = 6  # a shorter track has too few errors of its own to draw from
_TRACKS_OF_ONE_TABLE = 2  # prey and predator; only more tracks than this are worth pooling


def block_length(residuals: Sequence[Residuals]) -> int:
    """(6 n rho**2 / (1 - rho**2)**2)**(1/3), for n errors that are AR(1) with correlation rho.

    This is the rule of Carlstein (1986), "The use of subseries values for estimating the variance of a
    general statistic from a stationary sequence", with the factor for blocks that overlap.
    """
    lag_1 = [one.autocorrelation[0] for one in residuals if one.autocorrelation]
    n = max(len(one.times) for one in residuals)
    rho = float(np.clip(np.mean(lag_1 or [0]), 0, _HIGHEST_CORRELATION))
    best = round((6 * rho**2 / (1 - rho**2) ** 2 * n) ** (1 / 3))
    return int(np.clip(best, _SHORTEST_BLOCK, max(_SHORTEST_BLOCK, n // _FEWEST_BLOCKS)))


def resample_blocks(
    residuals: list[Floats], tracks: Sequence[Track], length: int, count: int, rng: np.random.Generator
) -> Floats:
    """[count, observation], from each track's residuals.

    An experiment's series take their blocks from the same places, so that their cross-correlation survives.
    """
    experiments = max(track.experiment for track in tracks) + 1
    blocks = math.ceil(max(map(len, residuals)) / length)
    origins = rng.random((experiments, count, blocks))  # as shares of a track's length
    parts = []
    for x, track in zip(residuals, tracks, strict=True):
        if len(x) < _FEWEST_COUNTS and len(tracks) > _TRACKS_OF_ONE_TABLE:
            parts.append(rng.choice(np.hstack(residuals), (count, len(x))))
            continue
        block, offset = np.divmod(np.arange(len(x)), length)
        index = (origins[track.experiment][:, block] * len(x)).astype(int) + offset
        parts.append((x - x.mean())[index % len(x)])
    return np.concatenate(parts, axis=1)
