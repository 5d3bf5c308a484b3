"""The order in which a filter meets the counts, and any other times at which the states are wanted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.problem.data_layout import Track
from fitting.problem.design import Design
from fitting.problem.periodogram import padded
from fitting.solve import Plan

NO_COUNT = -1


class Schedule(NamedTuple):
    """A row for each count. At one time they follow each other, and then comes any row without one."""

    plan: Plan  # its times are the rows'
    counts: Ints  # [experiment, row]: NO_COUNT, or the place among all the observations
    places: tuple[Ints, Ints]  # each observation's experiment and row
    wanted: Ints  # [experiment, time]: the rows of the other times

    @classmethod
    def of(cls, design: Design, tracks: Sequence[Track], wanted: Floats | None = None) -> "Schedule":
        """`wanted` are the other times, [experiment, time]."""
        if wanted is None:
            wanted = np.empty((len(design.experiments), 0))
        times, counts, rows_of_wanted = [], [], []
        by_experiment: list[list[Track]] = [[] for _ in wanted]
        for track in tracks:
            by_experiment[track.experiment].append(track)
        for own, more in zip(by_experiment, wanted, strict=True):
            every = np.concatenate([*(track.times for track in own), more])
            order = np.argsort(every, kind="stable")
            times.append(every[order])
            counts.append(
                np.concatenate([*(np.r_[track.columns] for track in own), np.full(len(more), NO_COUNT)])[
                    order
                ]
            )
            rows_of_wanted.append(np.argsort(order)[len(every) - len(more) :])
        table = np.full((len(counts), max(map(len, counts))), NO_COUNT)
        for row, own_counts in zip(table, counts, strict=True):
            row[: len(own_counts)] = own_counts
        experiment, row = np.nonzero(table != NO_COUNT)
        order = np.argsort(table[experiment, row])
        return cls(
            design.plan(padded(times)), table, (experiment[order], row[order]), np.array(rows_of_wanted)
        )
