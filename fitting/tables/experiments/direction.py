"""Which way round the counts cycle. Predators peak after their prey; the reverse suggests a swap."""

import numpy as np

from fitting.arrays import Floats
from fitting.tables.observations import Series

_FEWEST_STEPS = 7  # fewer say little about their own scatter
_LEAST_SCORE = 3.0  # standard errors, so that noise seldom raises the warning
_LEAST_SHARE = 0.4  # of all turning that must be net turning one way; a slight drift is no cycle
_LONGEST_STEP = 3  # in median steps; across a longer gap the path may have gone either way round


def cycles_backwards(prey: Series, predator: Series) -> bool:
    """Whether the path in the (prey, predator) plane clearly turns clockwise.

    With x and y the centred ranks of prey and predator, step i turns by x[i] y[i+1] - x[i+1] y[i]. That is
    twice the signed area that it sweeps about the centre (the shoelace formula), and negative if clockwise.
    The sum of the turns is compared with its standard error, as if the steps were independent.
    """
    sparse, dense = sorted((np.unique(prey.times), np.unique(predator.times)), key=len)
    if len(sparse) <= _FEWEST_STEPS:
        return False
    # Use only times at which both are known: interpolating across a gap would invent a path.
    after = np.clip(np.searchsorted(dense, sparse), 1, len(dense) - 1)
    distance = np.minimum(abs(dense[after] - sparse), abs(dense[after - 1] - sparse))
    times = sparse[distance <= np.median(np.diff(dense))]
    if len(times) <= _FEWEST_STEPS:
        return False
    x, y = _centred_ranks(prey, times), _centred_ranks(predator, times)
    steps = np.diff(times)
    turns = (x[:-1] * y[1:] - x[1:] * y[:-1])[steps <= _LONGEST_STEP * np.median(steps)]
    clockwise = -turns.sum()
    return bool(
        len(turns) >= _FEWEST_STEPS
        and clockwise > _LEAST_SCORE * turns.std(ddof=1) * np.sqrt(len(turns))
        and clockwise > _LEAST_SHARE * abs(turns).sum()
    )


def _centred_ranks(series: Series, times: Floats) -> Floats:
    """Ranks rather than counts, so that zeros, outliers and units do not matter."""
    ordered = np.sort(series.values)
    ranks = np.searchsorted(ordered, series.values, "left") + np.searchsorted(ordered, series.values, "right")
    own_times, index = np.unique(series.times, return_inverse=True)
    path = np.interp(times, own_times, np.bincount(index, ranks) / np.bincount(index))
    return path - path.mean()
