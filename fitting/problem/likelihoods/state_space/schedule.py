"""The order in which a filter meets the counts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.problem.data_layout import Track
from fitting.problem.periodogram import padded
from fitting.solve import Plan

NO_COUNT = -1


class Schedule(NamedTuple):
    """A row for each count. At one time they follow each other, and then comes any row without one."""

    plan: Plan  # its times are the rows'
    counts: Ints  # [experiment, row]: among all the observations

    @property
    def places(self) -> tuple[Ints, Ints]:
        """Each observation's experiment and row."""
        experiment, row = np.nonzero(self.counts != NO_COUNT)
        order = np.argsort(self.counts[experiment, row])
        return experiment[order], row[order]


def rows_for(tracks: Sequence[Track], more: Sequence[Floats]) -> tuple[Floats, Ints]:
    """The times and counts of a schedule, with `more` times in each experiment."""
    times = [[one] for one in more]
    counts = [[np.full(len(one), NO_COUNT)] for one in more]
    for track in tracks:
        times[track.experiment].insert(-1, track.times)
        counts[track.experiment].insert(-1, np.r_[track.columns])
    orders = [np.argsort(np.concatenate(own), kind="stable") for own in times]
    table = np.full((len(more), max(map(len, orders))), NO_COUNT)
    for row, own, order in zip(table, counts, orders, strict=True):
        row[: len(order)] = np.concatenate(own)[order]
    return padded([np.sort(np.concatenate(own)) for own in times]), table
