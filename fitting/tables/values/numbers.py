"""Columns of cells -> numbers, under the one decimal mark that the file uses."""

import math
import re
import shlex
from collections.abc import Iterable, Sequence

from fitting.errors import InputError
from fitting.tables.files.grid import Row
from fitting.tables.layout.table import DataTable
from fitting.tables.options import ReadOptions
from fitting.tables.recognition.cells import MISSING, NumericCell, any_number, parse_number, split_bound
from fitting.tables.recognition.names import is_familiar, same_name
from fitting.tables.remarks import Remarks, quoted

_MARK_NAMES = {".": "point", ",": "comma"}
_SURE_MARK = re.compile(r"^-?(?:0[.,]\d+|\d+[.,](?:\d\d?|\d{4,20}))$", re.MULTILINE)
_SEVERAL_MARKS = re.compile(r"[.,]\d+[., ']")
_SOMETHING_COUNTED = re.compile(
    r"[\d<>≤≥+]|\b(trace|tr|few|many|lots|present|absent|zero|nil|extinct|confluent|lawn|neg|negative)\b",
    re.IGNORECASE,
)


class NumberReader:
    """Reads the cells of the columns in use. `table` is the whole file, since any row may hold evidence."""

    def __init__(self, table: DataTable, used: Sequence[int], options: ReadOptions, remarks: Remarks) -> None:
        self.table = table
        self.missing = MISSING | {text.strip().casefold() for text in options.missing}
        self.missing_codes = {any_number(text.strip()) for text in options.missing}
        self.decimal = options.decimal or _decimal_mark(table, used, remarks)
        if self.decimal == ",":
            remarks.notes.append("Numbers were read with a decimal comma.")

    def is_missing(self, cell: str) -> bool:
        return cell.casefold() in self.missing

    def parse(self, text: str) -> float | None:
        number = parse_number(text, self.decimal)
        return number if number is not None and math.isfinite(number) else None

    def number(self, row: Row, column: int, part: str | None = None) -> float:
        """The number that the cell is, or that this part of it is."""
        cell = part or row.cells[column]
        number = self.parse(cell)
        if number is not None:
            return number
        number = parse_number(cell, self.decimal)
        if number is not None or cell.casefold().lstrip("+-") in ("inf", "infinity", "∞"):
            problem = "is infinite. Correct it, or leave the cell empty"
        elif any_number(cell) is not None:
            problem = (
                f"is not a number with a decimal {_MARK_NAMES[self.decimal]}, as the others are read. "
                "Write all with one mark; --decimal ([data] decimal) says which"
            )
        elif _SOMETHING_COUNTED.search(cell):  # calling it missing would bias the fit
            problem = "is not a number. Write one number (0 for none), or a limit such as <100 or >300"
        elif is_familiar(cell) or any(same_name(cell, name) for name in self.table.header):
            problem = "is a name, not a number. If a new table starts here, give it a full header"
        else:
            problem = (
                "is not a number. Write 0 if none were found, or a limit such as <100 if there were too "
                f"few or too many to count. Only if no count was made, give "
                f"--missing {shlex.quote(cell[:60])} ([data] missing)"
            )
        raise InputError(f"{self.table.place(row, column)}: {quoted(row.cells[column])} {problem}.")


def _marked_cells(table: DataTable, columns: Iterable[int]) -> dict[str, list[tuple[Row, int]]]:
    """Cells that prove a decimal point (".") or comma (","), and those that could be either ("?")."""
    found: dict[str, list[tuple[Row, int]]] = {".": [], ",": [], "?": []}
    for column in columns:
        for row in table.rows:
            cell = row.cells[column]
            if cell.isdecimal() or isinstance(cell, NumericCell):
                continue
            cell = split_bound(cell)[1]
            point, comma = parse_number(cell, "."), parse_number(cell, ",")
            if point == comma:
                continue
            if comma is None:
                found["."].append((row, column))
            elif point is None:
                found[","].append((row, column))
            else:
                found["?"].append((row, column))
    return found


def _only_mark(table: DataTable, columns: Sequence[int]) -> str | None:
    """A quick test for the usual file: it has just one mark, and once where no thousands could be meant."""
    text = "\n".join([cell for column in columns for cell in table.cells(column) if type(cell) is str])
    marks = [mark for mark in ".," if mark in text]
    if len(marks) > 1 or not text.isascii() or _SEVERAL_MARKS.search(text):
        return None
    if not marks:
        return "."
    return marks[0] if _SURE_MARK.search(text) else None


def _decimal_mark(table: DataTable, used: Sequence[int], remarks: Remarks) -> str:
    """The mark that the columns in use prove, or else the other columns, or else the separator suggests."""
    only = _only_mark(table, used)
    if only:
        return only
    found = _marked_cells(table, used)
    if found["."] or found[","] or not found["?"]:
        return "," if len(found[","]) > len(found["."]) else "."
    row, column = found["?"][0]
    cell = split_bound(row.cells[column])[1]
    has_commas = any("," in row.cells[column] for row, column in found["?"])
    if table.separator == "," and not has_commas and not _looks_grouped(table, column):
        return "."
    others = _marked_cells(table, (c for c in table.columns if c not in used and table.holds_numbers(c)))
    if bool(others["."]) != bool(others[","]):
        return "." if others["."] else ","
    if table.separator == "," or (
        table.separator in (" ", "\t") and not has_commas and not _looks_grouped(table, column)
    ):
        remarks.warn(
            "decimal_mark_guessed",
            f"{quoted(cell)} ({table.row_word} {row.line}) was read as {parse_number(cell, '.'):g}.",
            "If the file has decimal commas and points between thousands, give --decimal ,",
            numbers={"line": row.line, "column": column + 1},
        )
        return "."
    raise InputError(
        f"{table.place(row, column)}: {quoted(cell)} could be {parse_number(cell, '.'):g} or "
        f"{parse_number(cell, ','):g}, and no other cell settles it. "
        "Name the decimal mark: --decimal . or --decimal , ([data] decimal)."
    )


def _looks_grouped(table: DataTable, column: int) -> bool:
    """Whether the column has 871 beside 1.475, as whole counts with points between thousands would."""
    return any(cell.isdecimal() and len(cell) == 3 for cell in table.cells(column))
