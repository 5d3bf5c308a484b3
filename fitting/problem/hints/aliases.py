"""Aliases: solutions that cycle faster than the Nyquist frequency of the observation times.

Evenly spaced counts are matched as well by a cycle that fits one more turn between each pair, and among the
many such aliases one often scores a little better by chance.
"""

import numpy as np

from fitting.arrays import Bools, Floats
from fitting.problem.data_layout import DataLayout
from fitting.problem.parameters.quantities import Values
from fitting.problem.periodogram import all_times
from fitting.problem.processes.interface import ROUGH, Process

_POINTS_PER_COUNT = 11  # a prime, so that the low-order aliases are not aliased again on this grid
_MOST_POINTS = 20_000
_DEAD_BAND = 0.02  # of the median; a curve that stays this near it is only rounding error about a level
_FEWEST_CROSSINGS = 3  # fewer make less than one and a half cycles, which any data allow


def aliased(process: Process, data: DataLayout, values: Values) -> Bools:
    """[batch]: does a series cross its median at least as often as it was counted?

    Each event, and each corner of an input, may truly add two crossings.
    """
    tracks = data.fullest()
    count = len(all_times(tracks))
    points = min(_POINTS_PER_COUNT * count, _MOST_POINTS)
    solved = process.solve(values, np.array([np.linspace(a, b, points) for a, b in data.spans]), ROUGH)
    crossings = [_median_crossings(solved.series[track.series][:, track.experiment]) for track in tracks]
    return np.max(crossings, axis=0) >= max(count, _FEWEST_CROSSINGS) + 2 * process.design.jumps


def _median_crossings(curves: Floats) -> list[int]:
    """Of each of the curves [batch, time]."""
    medians = np.median(curves, axis=1, keepdims=True)
    above = curves > medians + _DEAD_BAND * np.abs(medians)
    below = curves < medians - _DEAD_BAND * np.abs(medians)
    return [int(np.count_nonzero(np.diff(own[away]))) for own, away in zip(above, above | below, strict=True)]
