"""A header and its rows, and the words with which messages point into them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from fitting.errors import InputError, did_you_mean
from fitting.tables.addresses import LINE_STEP, NO_ADDRESS, address
from fitting.tables.files.grid import Row
from fitting.tables.recognition.cells import MISSING, is_count, is_text
from fitting.tables.recognition.names import same_name, split_unit
from fitting.tables.remarks import listed, quoted

SAMPLE_ROWS = 500  # enough to tell a column's kind, without testing every cell of a large file
_LEAST_NUMBER_SHARE = 0.25  # low, so that a column with many slips is still read, and they are reported
Group = tuple[str, ...]  # an experiment's values in the columns that split the rows


@dataclass(frozen=True, eq=False)
class DataTable:
    """Rows of equal width under one header. Columns are numbered from 0, and in messages from 1."""

    source: str
    header: list[str]  # one entry a column, empty where the column has no name
    rows: list[Row]  # each as long as the header
    separator: str
    row_word: str
    merged: frozenset[int] = frozenset()  # as in the grid
    is_plate: bool = False  # a plate reader's export
    file: int = 0  # its number in the addresses of its cells
    # For a column made of several replicates' columns: the label in the last column -> the name in the file.
    origins: dict[int, dict[str, str]] = field(default_factory=dict)
    groups: tuple[int, ...] = ()  # the columns that the user splits it by
    reserved: frozenset[int] = frozenset()  # those, and the others that are known to hold no counts

    @property
    def columns(self) -> range:
        return range(len(self.header))

    @property
    def is_turned(self) -> bool:
        """Whether its rows are the file's columns."""
        return self.row_word == "position"

    def addresses(self, rows: Iterable[Row], column: int) -> list[int]:
        """Where the rows' cells in that column stand in the file. Those that stand nowhere are left out."""
        start = address(self.file, 0, 0)
        if self.rows[0].moved_from is None:  # a stage moves the cells of all rows, or none
            return [start + column + row.line * LINE_STEP for row in rows]
        return [start + cell for cell in (row.address(column) for row in rows) if cell != NO_ADDRESS]

    def group_of(self, row: Row) -> Group:
        return tuple([row.cells[column] for column in self.groups])

    def cells(self, column: int) -> Sequence[str]:
        return self._by_column[column]

    @cached_property
    def _by_column(self) -> list[Sequence[str]]:
        return [[row.cells[column] for row in self.rows] for column in self.columns]

    @cached_property
    def samples(self) -> list[list[str]]:
        """For each column, filled cells from its whole length, in order: enough to tell its kind."""
        filled = ([c for c in cells if c.casefold() not in MISSING] for cells in self._by_column)
        return [cells[:: 1 + len(cells) // SAMPLE_ROWS] for cells in filled]

    def with_roles(self, groups: tuple[int, ...], reserved: frozenset[int]) -> "DataTable":
        """The same cells, so what has been worked out from them is kept."""
        table = replace(self, groups=groups, reserved=reserved)
        vars(table).update(_by_column=self._by_column, samples=self.samples)
        return table

    def holds_numbers(self, column: int) -> bool:
        """True even with some text among the numbers, so that a typing slip is reported, not skipped."""
        sample = self.samples[column]
        return sum(map(is_count, sample)) > _LEAST_NUMBER_SHARE * len(sample)

    def holds_text(self, column: int) -> bool:
        sample = self.samples[column]
        return 2 * sum(map(is_text, sample)) > len(sample)

    def name(self, column: int) -> str:
        return f"column {quoted(self.header[column]) if self.header[column] else column + 1}"

    def place(self, row: Row, column: int) -> str:
        """Where a cell is in the user's file, as a message gives it."""
        origin = self.origins.get(column, {}).get(row.cells[-1])
        name = f"column {quoted(origin)}" if origin else self.name(column)
        return f"{self.source}, {self.row_word} {row.line}, {name}"

    def rows_of(self, column: int) -> list[Row]:
        """The rows, but each line only once if the column is common to all replicates."""
        if not self.origins or column in self.origins:
            return self.rows
        return list({row.line: row for row in self.rows}.values())

    def ask(self, problem: str, fix: str) -> InputError:
        """The error for a question that only the user can answer."""
        found = (
            f"{column + 1} {quoted(name)}"
            if name
            else f"{column + 1} (starts {quoted(self.rows[0].cells[column])})"
            for column, name in enumerate(self.header)
            if name or self.samples[column]
        )
        return InputError(f"{self.source}: {problem}. Columns found: {listed(found, 20)}. {fix}")

    def lookup(self, wanted: str | int) -> list[int]:
        """The columns that a user's name or position could mean."""
        text = str(wanted).strip()
        position = [column for column in self.columns if text == str(column + 1)]
        if isinstance(wanted, int) or not text:
            return position
        return (
            [column for column, name in enumerate(self.header) if name == text]
            or [column for column, name in enumerate(self.header) if same_name(name, text)]
            or [column for column, name in enumerate(self.header) if same_name(split_unit(name)[0], text)]
            or position
        )

    def find(self, wanted: str | int, flag: str) -> int:
        """The one column that the user means. An error blames `flag`, the option that named it."""
        found = self.lookup(wanted)
        if len(found) > 1:
            raise self.ask(f"{flag}: several columns are named {quoted(wanted)}", "Give a position instead.")
        if not found:
            hint = did_you_mean(str(wanted), filter(None, self.header))
            fix = hint if hint.startswith("Did") else "Give one of these names, or a position from 1."
            raise self.ask(f"{flag}: there is no column {quoted(wanted)}", fix)
        return found[0]
