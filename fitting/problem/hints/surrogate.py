"""A plain least-squares misfit to the beginning of the data, which is far smoother than the true nll."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.problem.data_layout import DataLayout, Track
from fitting.problem.hints.records import SurrogateObjective
from fitting.problem.parameters.quantities import Values
from fitting.problem.periodogram import least, padded, typical
from fitting.problem.processes.interface import ROUGH, Process

_MOST_POINTS = 300  # a track is thinned to this until the true likelihood takes over
# The shift inside the logarithm, as a share of a typical count. It keeps zeros finite, and stops small counts
# from dominating. Under log-scale noise small counts do matter, so it is less.
_SHIFT, _SHIFT_FOR_LOG_NOISE = 0.05, 1e-3
_ERRORS_IN_THE_SPREAD = 3  # errors are taken to be a third of the series' own sd
_LEAST_SPREAD = 0.01  # for a series that is constant


class _TrackMisfit(NamedTuple):
    series: str
    place: tuple[slice, int, Ints]  # of its counts, in a solution [batch, experiment, time]
    shift: float
    lowest: float  # a curve is not followed below this, where its logarithm would be undefined
    weight: float
    logs: Floats


class WindowMisfit:
    """z = weight (log(y + shift) - log(curve + shift)), for the counts within `horizon` of their start."""

    def __init__(self, process: Process, data: DataLayout, blocks: Ints, horizon: float) -> None:
        self._process = process
        starts = data.spans[:, 0]
        rows = [_rows_until(track, starts[track.experiment] + horizon * (1 + 1e-9)) for track in data.tracks]
        seen = [[np.array([start])] for start in starts]
        for track, own in zip(data.tracks, rows, strict=True):
            seen[track.experiment].append(track.times[own])
        self._times = padded([np.unique(np.concatenate(own)) for own in seen])
        pairs = list(zip(data.tracks, rows, strict=True))
        self._blocks = np.concatenate([blocks[track.columns][own] for track, own in pairs])
        self._tracks = [self._misfit_of(data, track, own) for track, own in pairs]

    def _misfit_of(self, data: DataLayout, track: Track, rows: slice) -> _TrackMisfit:
        every = np.concatenate([one.values for one in data.tracks if one.series == track.series])
        whole, most_negative = replace(track, values=every), min(every.min(), 0)
        shift = _SHIFT * (typical(whole) or 1) - 2 * most_negative
        if track.logarithmic:
            shift = min(_SHIFT_FOR_LOG_NOISE * typical(whole) if every.all() else shift, least(whole))
        return _TrackMisfit(
            series=track.series,
            place=(
                slice(None),
                track.experiment,
                self._times[track.experiment].searchsorted(track.times[rows]),
            ),
            shift=shift,
            lowest=1.5 * most_negative,
            weight=_ERRORS_IN_THE_SPREAD / (np.log(every + shift).std() + _LEAST_SPREAD),
            logs=np.log(track.values[rows] + shift),
        )

    def objective(self, iterations: int) -> SurrogateObjective:
        return SurrogateObjective(self._residuals, self._blocks, iterations)

    @np.errstate(all="ignore")
    def _residuals(self, values: Values) -> Floats:
        solved = self._process.solve(values, self._times, ROUGH).series
        parts = []
        for one in self._tracks:
            curve = np.maximum(solved[one.series][one.place], one.lowest)
            parts.append(one.weight * (one.logs - np.log(curve + one.shift)))
        return np.concatenate(parts, axis=1)


def _rows_until(track: Track, time: float) -> slice:
    end = track.times.searchsorted(time, "right")
    return slice(0, end, max(1, end // _MOST_POINTS))
