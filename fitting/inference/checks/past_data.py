"""Cutting the data at a time, as every test of prediction must."""

from collections.abc import Callable

import numpy as np

from fitting.arrays import Floats
from fitting.errors import RunError
from fitting.problem import DataLayout, Problem, Track


def aligned_times(data: DataLayout, track: Track) -> Floats:
    """The track's times, had its experiment started with the first. `Problem.until` cuts at such a time."""
    return track.times - (data.spans[track.experiment, 0] - data.spans[:, 0].min())


def all_aligned_times(data: DataLayout) -> Floats:
    """[observation]: the `aligned_times` of every track."""
    return np.concatenate([aligned_times(data, track) for track in data.tracks])


def require_until(problem: Problem, purpose: str) -> Callable[[float], Problem]:
    """`Problem.until`, which a problem that was put together by hand may lack."""
    if problem.until is None:
        raise RunError(
            f"{purpose} refits the earlier data alone, but {problem.name} cannot be cut at a time. "
            "Give its Problem an `until`."
        )
    return problem.until
