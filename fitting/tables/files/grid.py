"""Rows of cells as a file holds them, before any has a meaning."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fitting.tables.addresses import NO_ADDRESS, address


class Row(NamedTuple):
    line: int  # from 1, as an editor or a spreadsheet shows it
    cells: list[str]
    # Where each cell stands in the file, if a stage has moved them. The addresses are those of file 0.
    moved_from: Sequence[int] | None = None

    def address(self, column: int) -> int:
        if self.moved_from is None:
            return address(0, self.line, column)
        return self.moved_from[column] if column < len(self.moved_from) else NO_ADDRESS

    def rearranged(self, columns: Sequence[int | None], *labels: str) -> "Row":
        """A row of these columns, with an empty cell for None, and then the labels."""
        cells = ["" if column is None else self.cells[column] for column in columns]
        moved_from = [NO_ADDRESS if column is None else self.address(column) for column in columns]
        return Row(self.line, [*cells, *labels], moved_from)


@dataclass
class Grid:
    """A file's rows, which may differ in length and include titles and footnotes."""

    source: str  # how messages name the file
    rows: list[Row]  # none is blank
    comments: list[Row] = field(default_factory=list)  # one of them may be the header
    separator: str = ""  # empty for a workbook; a space for any run of white space
    row_word: str = "line"
    commented_out: list[Row] = field(default_factory=list)  # every comment, split as a row would be
    first_column: int = 1  # a sheet's number for the column of the rows' first cells
    # Of a workbook, by line and column: the formulas that have no stored value.
    empty_formulas: dict[tuple[int, int], str] = field(default_factory=dict)
    hidden_lines: list[int] = field(default_factory=list)
    merged: set[int] = field(default_factory=set)  # the addresses of cells that are merged with one above


def filled_cells(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell]
