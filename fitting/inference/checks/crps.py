"""The score by which forecasts are judged."""

import numpy as np

from fitting.arrays import Floats


def crps(draws: Floats, observed: Floats) -> Floats:
    """[time]: the continuous ranked probability score of `draws` [draw, time]. Lower is better.

    CRPS = E|X - y| - E|X - X'| / 2, for independent draws X and X' and the observation y. See Gneiting and
    Raftery (2007), "Strictly proper scoring rules, prediction, and estimation". The second term is the mean
    over all distinct pairs, which is a weighted sum of the sorted draws.
    """
    count = len(draws)
    half_mean_difference = (2 * np.arange(count) - count + 1) @ np.sort(draws, axis=0) / (count * (count - 1))
    return np.abs(draws - observed).mean(axis=0) - half_mean_difference
