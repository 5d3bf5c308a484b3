"""Counts over time, in the one form that the rest of the package sees."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.results.diagnostics import Diagnostic
from fitting.results.trials import TrialDesign
from fitting.tables.account import Account, Reason
from fitting.tables.addresses import NO_ADDRESS


@dataclass(frozen=True, eq=False)
class Series:
    """One observed quantity. Times are sorted and may repeat; missing values are left out."""

    name: str  # its role, as a model's [observe] table names it
    times: Floats
    values: Floats
    label: str = ""  # the user's own word for it, such as the column's header
    unit: str = ""
    # -1 where the count is only known to be below its value, 1 where above, else 0.
    # Below a value of 0 stands for "below the detection limit", which the file does not give.
    censored: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    sd: Floats | None = None  # of each count, if the file gives it
    listed: tuple[float, ...] = ()  # the sorted times of its rows, the empty ones too
    openings: tuple[float, ...] = ()  # those of them that are no row's, but open the window of a change
    header_unit: str = ""  # as the file gives it, whatever the options `scale` and `unit` make of it
    # Where each count stands in its file, for the account.
    addresses: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def __post_init__(self) -> None:
        if not len(self.censored):
            object.__setattr__(self, "censored", np.zeros(len(self.values), np.int64))
        if not len(self.addresses):
            object.__setattr__(self, "addresses", np.full(len(self.values), NO_ADDRESS, np.int64))

    def rows(self, kept: np.ndarray) -> "Series":
        """The counts that a mask or an array of indices picks."""
        sd = None if self.sd is None else self.sd[kept]
        return replace(
            self,
            times=self.times[kept],
            values=self.values[kept],
            censored=self.censored[kept],
            sd=sd,
            addresses=self.addresses[kept],
        )

    def retimed(self, convert: Callable[[float], float]) -> "Series":
        times = np.array(list(map(convert, self.times)))
        listed = tuple(map(convert, self.listed))
        return replace(self, times=times, listed=listed, openings=tuple(map(convert, self.openings)))


@dataclass(frozen=True, eq=False)
class Observations:
    """One experiment: every series that has at least one value, and how they were read."""

    series: tuple[Series, ...]
    time_label: str = "time"
    time_unit: str = ""  # singular, such as "year"; empty when unknown
    notes: tuple[str, ...] = ()  # how the file was read, in whole sentences
    diagnostics: tuple[Diagnostic, ...] = ()  # guesses and oddities that the user should check
    start: float | None = None  # when the initial values hold, if the user said
    empty_times: tuple[float, ...] = ()  # sorted; of the rows that have a time but no count
    name: str = ""  # empty if it is the only one
    inputs: tuple[Series, ...] = ()  # each with one value at each of its times
    levels: dict[str, str] = field(default_factory=dict)  # its value in each column that was asked for
    held: dict[str, float] = field(default_factory=dict)  # values that the study sets for it
    origin: datetime | None = None  # the date of time 0, if times are days since one
    cut_from: float | None = None  # the time of its first row, if the time window begins after it
    account: Account | None = None  # of the files that it and its fellow experiments were read from
    left_out: tuple[tuple[Ints, Reason], ...] = ()  # the addresses that each call of `set_aside` took
    # Of a group of feeding trials. The numbers offered are then the `times`, and each trial has its inputs.
    trials: TrialDesign | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """The diagnostics as sentences."""
        return tuple(diagnostic.text for diagnostic in self.diagnostics)

    @property
    def times(self) -> Floats:
        """Every time at which something was observed, once each."""
        return np.unique(np.concatenate([series.times for series in self.series]))

    def set_aside(
        self, name: str, reason: str, which: np.ndarray | None = None, *, could_be_data: bool = False
    ) -> "Observations":
        """Without the counts of a series that the mask `which` picks, or without the whole series.

        The account gives `reason` for them, a phrase that can follow "12 counts". The user is warned if they
        `could_be_data`. Their rows keep their times, as empty rows do.
        """
        (series,) = (one for one in self.series if one.name == name)
        dropped = np.ones(len(series.times), bool) if which is None else which
        rest = (one.rows(~dropped) if one is series else one for one in self.series)
        kept = tuple(one for one in rest if len(one.times))
        counted = {time for one in kept for time in one.times.tolist()}
        return replace(
            self,
            series=kept,
            empty_times=tuple(sorted({*self.empty_times, *series.times.tolist()} - counted)),
            left_out=(*self.left_out, (series.addresses[dropped], Reason(reason, could_be_data))),
        )

    def until(self, time: float) -> "Observations":
        """The observations made up to and including `time`."""
        early = (series.rows(series.times <= time) for series in self.series)
        return replace(self, series=tuple(series for series in early if len(series.times)))

    def retimed(self, convert: Callable[[float], float]) -> "Observations":
        """The same observations on another time axis. `convert` must keep the order of times."""
        return replace(
            self,
            series=tuple(one.retimed(convert) for one in self.series),
            inputs=tuple(one.retimed(convert) for one in self.inputs),
            start=None if self.start is None else convert(self.start),
            cut_from=None if self.cut_from is None else convert(self.cut_from),
            empty_times=tuple(map(convert, self.empty_times)),
        )
