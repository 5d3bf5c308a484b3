"""One sheet of an xlsx, xls or ods workbook -> a grid."""

import datetime
import io
from typing import TYPE_CHECKING

from fitting.errors import InputError, did_you_mean
from fitting.tables import limits
from fitting.tables.account import line_ranges
from fitting.tables.addresses import address
from fitting.tables.files.grid import Grid, Row
from fitting.tables.files.sheet_xml import column_letters, sheet_details
from fitting.tables.files.workbook_guard import check_workbook
from fitting.tables.recognition.cells import NumericCell, is_value, tidy
from fitting.tables.recognition.names import is_time_name, same_name
from fitting.tables.remarks import Remarks, listed, quoted

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

_ZIP = b"PK\x03\x04"  # how xlsx and ods files start
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"  # how xls files start
# Sheets are told apart by their top rows, so that large ones are not searched whole.
_VALUE_SEARCH_ROWS = 200
_HEADER_SEARCH_ROWS = 50


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _COMPOUND_FILE))


def workbook_grid(content: bytes, source: str, sheet: str | int | None, remarks: Remarks) -> Grid:
    from python_calamine import CalamineWorkbook

    try:
        check_workbook(content, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is None:
            name, grid = _only_sheet_with_data(book, content, source)
        else:
            name = _named_sheet(book.sheet_names, sheet, source)
            grid = _sheet_grid(book, content, name, source)
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # damage shows as many kinds of error, the library's panics among them
        raise InputError(
            f"{source}: this is not a readable workbook ({str(error)[:80]}). "
            "Save it again as xlsx or CSV, with no password."
        ) from None
    if len(book.sheet_names) > 1:
        remarks.notes.append(f"Sheet {quoted(name)} was read, of {listed(map(quoted, book.sheet_names))}.")
    _tell_of_unseen_cells(grid, remarks)
    return grid


def _tell_of_unseen_cells(grid: Grid, remarks: Remarks) -> None:
    if grid.hidden_lines:
        lines = line_ranges(grid.hidden_lines).replace("line", "row")
        remarks.notes.append(f"The sheet hides {lines}. Hidden rows are read like any other.")
    if grid.empty_formulas:
        cells = [
            f"{column_letters(grid.first_column - 1 + column)}{line}" for line, column in grid.empty_formulas
        ]
        remarks.warn(
            "formulas_without_values",
            f"The formulas in {listed(cells, 6)} have no stored values, so those cells were read as empty.",
            "Open the workbook in a spreadsheet and save it, which stores them.",
            numbers={"cells": len(cells)},
        )


def _named_sheet(names: list[str], sheet: str | int, source: str) -> str:
    wanted = str(sheet)
    for name in names:
        if isinstance(sheet, str) and same_name(name, wanted):
            return name
    for position, name in enumerate(names, 1):
        if wanted in (str(position), name):
            return name
    raise InputError(f"{source}: --sheet: there is no sheet {quoted(sheet)}. {did_you_mean(wanted, names)}")


def _only_sheet_with_data(book: "CalamineWorkbook", content: bytes, source: str) -> tuple[str, Grid]:
    """The visible sheet that looks most like a table of counts. A tie is a question for the user."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    grids = {
        sheet.name: _sheet_grid(book, content, sheet.name, source)
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    }
    for test in (_has_cells, _has_values, _has_time_header):
        grids = {name: grid for name, grid in grids.items() if test(grid)} or grids
    if not any(map(_has_cells, grids.values())):
        raise InputError(f"{source}: the workbook's visible sheets are empty.")
    if len(grids) > 1:
        raise InputError(
            f"{source}: several sheets hold data: {listed(map(quoted, grids))}. "
            "Choose one with --sheet NAME ([data] sheet)."
        )
    return next(iter(grids.items()))


def _has_cells(grid: Grid) -> bool:
    return bool(grid.rows)


def _has_values(grid: Grid) -> bool:
    rows = grid.rows[:_VALUE_SEARCH_ROWS]
    return sum(sum(map(is_value, row.cells)) > 1 for row in rows) > 1 or len(grid.empty_formulas) > 1


def _has_time_header(grid: Grid) -> bool:
    return any(is_time_name(cell) for row in grid.rows[:_HEADER_SEARCH_ROWS] for cell in row.cells)


def _sheet_grid(book: "CalamineWorkbook", content: bytes, name: str, source: str) -> Grid:
    sheet = book.get_sheet_by_name(name)
    grid = Grid(f"{source}, sheet {quoted(name)}", [], row_word="row")
    limits.check_shape(grid.source, sheet.height, sheet.width)
    top, left = sheet.start or (0, 0)
    rows: dict[int, list[object]] = {line: list(row) for line, row in enumerate(sheet.to_python(), top + 1)}
    details = sheet_details(content, name)
    clock_cells = [
        (line, column)
        for line, column in details.serials
        if line in rows and isinstance(rows[line][column - left], datetime.time)
    ]
    for (line, column), date in details.early_dates(clock_cells).items():
        rows[line][column - left] = date if date.time() != datetime.time() else date.date()

    # A formula with no value may stand to the left of every filled cell.
    margin = left - min([left, *(column for _, column in details.empty_formulas)])
    left -= margin
    for line, values in rows.items():
        cells = [""] * margin + [_cell(value) for value in values]
        if any(cells):
            grid.rows.append(Row(line, cells))
    grid.first_column = left + 1
    grid.empty_formulas = {(line, column - left): x for (line, column), x in details.empty_formulas.items()}
    grid.hidden_lines = sorted({row.line for row in grid.rows}.intersection(details.hidden_rows))
    for (first, column), (last, _) in sheet.merged_cell_ranges or ():
        below = range(first + 2, min(last + 1, top + sheet.height) + 1)
        if len(grid.merged) < limits.CELLS:
            grid.merged.update(address(0, line, column - left) for line in below)
    return grid


def _cell(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return NumericCell(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return tidy(str(value))
