"""The account of a study's files: every count in them, and what became of it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.results.account import AccountSummary, SetAside
from fitting.results.diagnostics import Diagnostic
from fitting.tables.addresses import column_of, file_of, line_of
from fitting.tables.remarks import listed

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("file", "line", "column", "cell", "status", "experiment", "series", "time", "reason")
_MOST_RANGES = 5  # of lines in one message


class Reason(NamedTuple):
    """Why counts were set aside."""

    text: str  # a phrase that can follow "12 counts", such as "outside the time window"
    could_be_data: bool = False  # if so, the user is warned
    remedy: str = ""  # in whole sentences


class Entry(NamedTuple):
    """One count. It is used unless it has a reason."""

    address: int
    file: str
    line: int  # from 1
    column: int  # from 1
    cell: str  # as the file writes it
    experiment: str = ""
    series: str = ""
    time: float | None = None
    reason: Reason | None = None


class Uses(NamedTuple):
    """The counts of one series in one experiment. They are kept as arrays, since there may be many."""

    experiment: str
    series: str
    addresses: Ints
    times: Floats


class FileNumbers(NamedTuple):
    name: str
    first_column: int  # the file's own number for column 0 of its addresses
    cells: dict[int, str]  # as the file writes them, by address

    def entry(self, cell: int) -> Entry:
        return Entry(cell, self.name, line_of(cell), self.first_column + column_of(cell), self.cells[cell])


@dataclass(frozen=True, eq=False, repr=False)
class Account:
    """What became of each count.

    A count is any number, or limit such as <100, that is not a time, a label, an input or an sd.
    """

    files: Mapping[int, FileNumbers]  # by their numbers in the addresses
    uses: Sequence[Uses]
    set_aside: list[Entry]

    @cached_property
    def used(self) -> list[Entry]:
        """A count that serves twice has two entries."""
        return [
            self.files[file_of(cell)].entry(cell)._replace(experiment=experiment, series=series, time=time)
            for experiment, series, addresses, times in self.uses
            for cell, time in zip(addresses.tolist(), times.tolist(), strict=True)
        ]

    @property
    def entries(self) -> list[Entry]:
        """Used and set aside alike, in the order of the files."""
        return sorted([*self.used, *self.set_aside], key=lambda entry: entry.address)

    @cached_property
    def _distinct_used(self) -> int:
        return len(np.unique(np.concatenate([np.zeros(0, np.int64), *(one.addresses for one in self.uses)])))

    @cached_property
    def _by_reason(self) -> dict[tuple[str, Reason], list[Entry]]:
        groups: dict[tuple[str, Reason], list[Entry]] = {}
        for entry in self.set_aside:
            assert entry.reason
            groups.setdefault((entry.file, entry.reason), []).append(entry)
        return groups

    @cached_property
    def summary(self) -> AccountSummary:
        groups = [
            SetAside(
                file=file,
                reason=reason.text,
                counts=len(entries),
                lines=line_ranges(entry.line for entry in entries),
                could_be_data=reason.could_be_data,
            )
            for (file, reason), entries in self._by_reason.items()
        ]
        return AccountSummary(used=self._distinct_used, set_aside=groups)

    @cached_property
    def diagnostics(self) -> list[Diagnostic]:
        """A warning for each reason that may have cost data, and one for counts that are used twice."""
        found = []
        for (file, reason), entries in self._by_reason.items():
            if reason.could_be_data:
                subject = "1 number was" if len(entries) == 1 else f"{len(entries)} numbers were"
                lines = line_ranges(entry.line for entry in entries)
                found.append(
                    Diagnostic(
                        code="counts_set_aside",
                        severity="set_up",
                        message=f"{subject} set aside ({file}, {lines}): {reason.text}.",
                        remedy=reason.remedy,
                        numbers={"counts": len(entries), "line": entries[0].line},
                    )
                )
        if self._distinct_used < sum(len(one.addresses) for one in self.uses):
            used = self.used
            uses = Counter(entry.address for entry in used)
            repeated = [entry for entry in used if uses[entry.address] > 1]
            users = dict.fromkeys(f"{entry.experiment} {entry.series}".strip() for entry in repeated)
            lines = line_ranges(entry.line for entry in repeated if entry.file == repeated[0].file)
            found.append(
                Diagnostic(
                    code="counts_used_twice",
                    severity="set_up",
                    message=f"The same counts ({repeated[0].file}, {lines}) are used more than once, by "
                    f"{listed(users, 6)}. That makes the estimates look surer than they are.",
                    remedy="Give each experiment its own rows or columns.",
                    numbers={"counts": len({entry.address for entry in repeated})},
                )
            )
        return found

    def rows(self) -> list[tuple[object, ...]]:
        """A row for each entry, under `COLUMNS`."""
        return [
            (
                entry.file,
                entry.line,
                entry.column,
                entry.cell,
                "set aside" if entry.reason else "used",
                entry.experiment,
                entry.series,
                entry.time,
                entry.reason.text if entry.reason else "",
            )
            for entry in self.entries
        ]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.rows(), columns=list(COLUMNS))

    def __repr__(self) -> str:
        return self.summary.sentence


def line_ranges(lines: Iterable[int]) -> str:
    """Such as 'lines 2-5, 9'."""
    ordered = sorted(set(lines))
    runs: list[list[int]] = []
    for line in ordered:
        if runs and runs[-1][1] == line - 1:
            runs[-1][1] = line
        else:
            runs.append([line, line])
    shown = listed((first if first == last else f"{first}-{last}" for first, last in runs), _MOST_RANGES)
    return f"line {shown}" if len(ordered) == 1 else f"lines {shown}"
