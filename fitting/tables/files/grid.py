"""Rows of cells as a file holds them, before any has a meaning."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Row(NamedTuple):
    line: int  # from 1, as an editor or a spreadsheet shows it
    cells: list[str]


@dataclass
class Grid:
    """A file's rows, which may differ in length and include titles and footnotes."""

    source: str  # how messages name the file
    rows: list[Row]  # none is blank
    comments: list[Row] = field(default_factory=list)  # one of them may be the header
    separator: str = ""  # empty for a workbook; a space for any run of white space
    row_word: str = "line"


def filled_cells(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell]
