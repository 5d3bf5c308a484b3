"""Where the observations lie: plain records, which know no model and no likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fitting.arrays import Floats
from fitting.problem.censoring import Limits

# A drawn curve looks smooth with this many points to a period, and a whole one with this many in all.
_POINTS_IN_A_PERIOD, _FEWEST_POINTS = 40, 201
# The small panels of a joint fit share a budget of points, but none has fewer than the second number.
_POINTS_FOR_ALL_PANELS, _FEWEST_POINTS_IN_A_PANEL = 1200, 61


@dataclass(frozen=True, eq=False)
class Track:
    """One series of one experiment, in time order."""

    name: str  # such as prey, or prey[control]
    series: str
    experiment: int
    columns: slice  # among all the observations
    times: Floats
    values: Floats
    limits: Limits
    logarithmic: bool = False  # its errors are in proportion to the counts
    whole: bool = False  # its likelihood is a probability of whole counts, not a density
    size: str = ""  # the quantity that sets the size of its errors
    power: int = 0  # of that, in their variance

    def stabilised(self, counts: Floats) -> Floats:
        """After the variance-stabilising transform of its noise: the logarithm, the root, or none."""
        if self.logarithmic:
            return np.log(np.maximum(counts, self.limits.detection / 2 or 1e-300))
        if self.whole:
            return np.sqrt(np.maximum(counts, 0))
        return counts


@dataclass(frozen=True, eq=False)
class DataLayout:
    y: Floats  # the observations, track after track
    tracks: Sequence[Track]
    experiments: Sequence[str]  # their names; a single one has none
    spans: Floats  # [experiment, 2]: from its start to its last observation
    drawn_spans: Floats  # likewise, where its series are defined: a change() has no window at the start
    known_until: Floats  # [experiment]: when its inputs end; infinite if it has none
    period: float  # the time in which the data change much
    over_time: bool = (
        True  # if not, as in feeding trials, a track's `times` are only what it is drawn against
    )

    @classmethod
    def of_one_series(cls, name: str, times: Floats, values: Floats) -> "DataLayout":
        """For a likelihood that is put together by hand."""
        open_end = np.full(len(values), np.inf)
        track = Track(
            name, name, 0, slice(0, len(values)), times, values, Limits(-open_end, open_end, values)
        )
        spans = times[None, [0, -1]]
        return cls(values, [track], [""], spans, spans, np.array([np.inf]), float(np.ptp(times)))

    @property
    def duration(self) -> float:
        """Of the longest experiment."""
        return float(np.ptp(self.spans, axis=1).max())

    def by_series(self) -> dict[str, list[Track]]:
        names = dict.fromkeys(track.series for track in self.tracks)
        return {name: [track for track in self.tracks if track.series == name] for name in names}

    def fullest(self) -> list[Track]:
        """The tracks of the experiment with the most observations."""
        sizes = np.bincount([one.experiment for one in self.tracks], [len(one.times) for one in self.tracks])
        return [one for one in self.tracks if one.experiment == sizes.argmax()]

    def grid(self, most: int = 1500, spans: Floats | None = None) -> Floats:
        """Even times [experiment, time], at most `most` each, close enough to draw a curve through."""
        first, last = (self.drawn_spans if spans is None else spans).T
        if len(first) > 1:
            most = max(min(most, _POINTS_FOR_ALL_PANELS // len(first)), _FEWEST_POINTS_IN_A_PANEL)
        wanted = _POINTS_IN_A_PERIOD * (last - first).max() / self.period
        count = int(np.clip(wanted, min(_FEWEST_POINTS, most), most))
        return np.array([np.linspace(*span, count) for span in zip(first, last, strict=True)])
