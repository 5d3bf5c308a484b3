"""The rows below a header: leave out totals and footnotes, and give every row a cell in every column."""

import re
from collections import Counter
from itertools import pairwise

from fitting.errors import InputError
from fitting.tables.files.grid import Grid, Row, filled_cells
from fitting.tables.layout.header import count_values_and_texts
from fitting.tables.recognition import names
from fitting.tables.recognition.cells import is_number, is_text, is_value, numbers_among
from fitting.tables.remarks import Remarks, listed, quoted

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|median)( ?\(.*\))?[:.]?", re.I)
_SUMMARY = re.compile(rf"{_TOTAL.pattern}|(sd|se|std|stdev|min|max|minimum|maximum)[:.]?", re.I)
_FOOTNOTE_TEXTS_PER_VALUE = 3  # a sentence that is split into cells may hold a number or two
_ROWS_PER_RESTART = 5  # times fall back where an experiment starts, but counts fall far more often


def data_rows(
    grid: Grid, rows: list[Row], header: list[str], columns: list[int], remarks: Remarks
) -> list[Row]:
    """The rows without totals, footnotes and repeated headers. `columns` are those that hold values."""
    end = len(rows)
    while end and _is_footnote(rows[end - 1], columns):
        end -= 1
    kept: list[Row] = []
    skipped: list[Row] = []
    firsts = [row.cells[0] or filled_cells(row)[0] for row in rows]
    labels = Counter(firsts)
    summaries = set(filter(_SUMMARY.fullmatch, labels))
    for row, label in zip(rows[:end], firsts, strict=False):
        is_total = label in summaries and (
            (labels[label] == 1 and _TOTAL.fullmatch(label)) or _is_summary(row, header, columns)
        )
        if is_total or row.cells == header:
            skipped.append(row)
        else:
            kept.append(row)
    skipped += rows[end:]
    if skipped:
        shown = listed((f"{grid.row_word} {row.line} ({quoted(filled_cells(row)[0])})" for row in skipped), 5)
        remarks.notes.append(f"Left out as totals, footnotes or repeated headers: {shown}.")
    return kept


def _is_footnote(row: Row, columns: list[int]) -> bool:
    filled = filled_cells(row)
    if is_value(filled[0]):
        return False
    if count_values_and_texts(row, columns)[0] == 0:
        return True
    labelled = filled[0].endswith(":") or sum(map(is_text, filled)) > _FOOTNOTE_TEXTS_PER_VALUE * sum(
        map(is_value, filled)
    )
    return labelled and row.cells.index(filled[0]) in columns


def _is_summary(row: Row, header: list[str], columns: list[int]) -> bool:
    column, label = next((column, cell) for column, cell in enumerate(row.cells) if cell)
    if not _SUMMARY.fullmatch(label):
        return False
    # In a column of text, "SE" or "Max" may be a site or an observer: a summary has no time.
    pairs = zip(header, row.cells, strict=False)
    return column in columns or any(names.is_time_name(name) and not is_value(cell) for name, cell in pairs)


def has_row_names(header: list[str], rows: list[Row]) -> bool:
    """R's write.table gives no header to its first column."""
    if any(len(row.cells) != len(header) + 1 for row in rows) or not any(row.cells[-1] for row in rows):
        return False
    labels = [row.cells[0] for row in rows]
    if len(set(labels)) < len(labels):
        return False
    if not names.is_time_name(header[0]):
        return True
    # The first name is the time's, so the second column must be the one that rises.
    times = numbers_among(row.cells[1] for row in rows)
    return sum(a > b for a, b in pairwise(times)) <= len(times) / _ROWS_PER_RESTART


def fit_widths(grid: Grid, header: list[str], rows: list[Row], remarks: Remarks) -> list[str]:
    """Pad or trim the rows in place to one width, unless that could put a number in the wrong column."""
    lengths = sorted(len(row.cells) for row in rows)
    width = len(header) or lengths[len(lengths) // 2]
    short = []
    for row in rows:
        if len(row.cells) == width:
            continue
        extra = [cell for cell in row.cells[width:] if cell]
        ends_in_number = len(row.cells) >= width and is_number(row.cells[width - 1])
        if (extra and ends_in_number and is_number(extra[0])) or (
            grid.separator == " " and len(row.cells) < width
        ):
            fix = {
                ",": "Put quotation marks round numbers that contain a comma.",
                " ": "Write NA for a missing value, and use no spaces inside names or numbers.",
            }.get(grid.separator, "Give every column a name.")
            raise InputError(
                f"{grid.source}, {grid.row_word} {row.line}: {len(row.cells)} cells, "
                f"but the table has {width} columns. {fix}"
            )
        if any(header[len(row.cells) :]):
            short.append(row.line)
        row.cells[:] = row.cells[:width] + [""] * (width - len(row.cells))
    if short:
        remarks.warn(
            "short_lines",
            f"Lines shorter than the header ({listed(short, 5)}) were filled up with missing values.",
            numbers={"lines": len(short), "line": short[0]},
        )
    header = header or [""] * width
    while len(header) > 1 and not header[-1] and not any(row.cells[len(header) - 1] for row in rows):
        header = header[:-1]
    for row in rows:
        del row.cells[len(header) :]
    return header
