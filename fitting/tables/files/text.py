"""Bytes of delimited or space-aligned text -> a grid."""

import codecs
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from fitting.errors import InputError
from fitting.tables import limits
from fitting.tables.files.grid import Grid, Row
from fitting.tables.recognition.cells import (
    COMMENT_MARKS,
    SPREADSHEET_ERRORS,
    is_number,
    is_text,
    is_value,
    tidy,
)
from fitting.tables.remarks import Remarks, quoted

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LONGEST_LINE = 100_000  # characters; below the csv module's own limit on a cell
# Text holds next to no zero bytes, while binary formats are full of them.
_MOST_NULL_SHARE = 1 / 50
# The encoding, the separator and the alignment are judged from samples, so that large files read quickly.
_SAMPLE_CHARACTERS = 2000
_SEPARATOR_SAMPLE_LINES = 60  # from each end, since the top may be all preamble
_ALIGNMENT_SAMPLE_LINES = 500
_HEADER_SEARCH_LINES = 1000
# Spaces and commas also split titles and numbers, so a surer separator wins with somewhat fewer rows.
_LEAST_SEPARATOR_SHARE = 0.6
# A number of cells that is rarer than this, beside the commonest, is a stray line and not the table's width.
_RARE_WIDTH_RATIO = 5
_SPACED_CELL = re.compile(r'"[^"]*"|(?:[<>≤≥]=? )?\S+(?: [(\[][^()\[\]]*[)\]])?')
_WIDELY_SPACED_CELL = re.compile(r"\S+(?: \S+)*")
_TRAILING_COMMENT = re.compile(r" #(?!\d+(?:\s|$)).*")  # but #2 is a name
_RULE = re.compile(r"[-=_+|: \t]*")
_CLOSED_QUOTE_PADDING = re.compile(r'(?<=[^\s,;|"]") +(?=[,;|\t]|$)')


def decode(content: bytes, source: str, encoding: str | None, remarks: Remarks) -> str:
    """The text in the user's encoding, or else the one that its bytes show, UTF-8 or Windows-1252."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    known = encoding or marked or _unmarked_utf16(content[:_SAMPLE_CHARACTERS])
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise InputError(
            f"{source}: {quoted(encoding)} is not a text encoding. Give --encoding a name such as cp1252."
        ) from None
    except ValueError:
        if known:
            raise InputError(
                f"{source}: the text is not valid {known}. Give --encoding NAME ([data] encoding)."
            ) from None
        text = content.decode("cp1252", errors="replace")
        remarks.warn(
            "encoding_guessed",
            "The file is not UTF-8 and was read as Windows-1252.",
            "If names look wrong, give --encoding.",
        )
    text = text.rstrip("\x00\x1a").lstrip("\ufeff")
    if text.count("\x00") > _MOST_NULL_SHARE * len(text) or text.startswith("%PDF"):
        raise InputError(f"{source}: this is not a table. Save it as CSV, xlsx, xls or ods.")
    return text


def _unmarked_utf16(start: bytes) -> str | None:
    """In UTF-16, every other byte of Latin text is zero, and hardly any of the bytes between."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def text_grid(text: str, source: str, separator: str | None = None) -> Grid:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    limits.check_shape(source, text.count("\n"), 1)
    lines = text.split("\n")
    if max(map(len, lines)) > _LONGEST_LINE:
        raise InputError(f"{source}: a line is longer than the limit of {_LONGEST_LINE:,} characters.")
    if text.lstrip().lower().startswith(("<!doctype", "<html", "<?xml", "{", "[{", "version https:")):
        raise InputError(f"{source}: this is a web page, XML or JSON, not a table. Save the data as CSV.")
    declared = re.fullmatch(r'"?sep=([,;|\t ])"?[,;\s]*', lines[0], re.IGNORECASE)  # Excel's first line
    if declared:
        separator = declared[1]
        lines[0] = ""
    separator = separator or _find_separator(lines)
    grid = Grid(source, [], separator=separator)
    if separator == " ":
        rows = _spaced_rows(lines)
        marked = ((number, line) for number, line in enumerate(lines, 1) if _is_comment(line))
        grid.commented_out += [Row(number, _split(line.lstrip(), " ")) for number, line in marked]
    else:
        rows = _delimited_rows(lines, separator, source, grid.commented_out)
    width = 0
    for row in rows:
        if len(row.cells) > width or width * len(grid.rows) >= limits.CELLS:
            width = max(width, len(row.cells))
            limits.check_shape(source, len(grid.rows) + 1, width)
        if any(row.cells):
            grid.rows.append(row)
    limits.check_shape(source, len(grid.rows), width)
    grid.comments = _header_comments(lines, separator)
    return grid


def _is_comment(line: str) -> bool:
    start = line.lstrip(" ")
    return start.startswith(COMMENT_MARKS) and not start.casefold().startswith(SPREADSHEET_ERRORS)


def _is_content(line: str) -> bool:
    return not _is_comment(line) and not _RULE.fullmatch(line)


def _header_comments(lines: list[str], separator: str) -> list[Row]:
    """The comments that stand just above content near the top, split as a header would be."""
    found = []
    content = [
        (number, line)
        for number, line in enumerate(lines[:_HEADER_SEARCH_LINES], 1)
        if line.strip("#%/-= \t")
    ]
    for (number, line), (_, below) in itertools.pairwise(content):
        if _is_comment(line) and not _is_comment(below):
            bare = line.lstrip("#%/ ")
            for text, mark in ((bare, separator), (bare, " "), (bare, ",")):
                found.append(Row(number, _split(text, mark)))
    return found


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [tidy(cell.strip('"')) for cell in _SPACED_CELL.findall(_TRAILING_COMMENT.sub("", line))]
    return [tidy(cell) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _find_separator(lines: list[str]) -> str:
    """The first of tab, semicolon, bar, comma and space that splits enough lines into rows with values."""
    content = [line for line in lines if line[:1].isalnum() or _is_content(line)]
    if not any(character.isdigit() for line in content[1:] for character in line):
        content = [line for line in lines if not _RULE.fullmatch(line)]  # every row may start with a mark
    top = content[:_SEPARATOR_SAMPLE_LINES]
    bottom = content[_SEPARATOR_SAMPLE_LINES:][-_SEPARATOR_SAMPLE_LINES:]
    sample = [line[:_SAMPLE_CHARACTERS] for line in top + bottom]
    splits = {mark: [_split(line, mark) for line in sample] for mark in "\t;|, "}
    data = {mark: [r for r in rows if len(r) > 1 and any(map(is_value, r))] for mark, rows in splits.items()}
    most = max(map(len, data.values()))
    likely = [mark for mark, rows in data.items() if rows and len(rows) >= _LEAST_SEPARATOR_SHARE * most]
    if not likely:
        return ","
    # One column under a title, whose spaces and commas separate nothing.
    if 2 * sum(is_number(line.strip()) for line in sample) > len(sample) and not any(
        is_value(row[0]) and not any(map(is_text, row)) for rows in data.values() for row in rows
    ):
        return "\t"
    if likely[0] == "\t" and _tabs_only_align(splits["\t"], splits[" "]):
        return " "
    # Commas also sit inside numbers, as in "1900 30,5 4,2".
    if likely == [",", " "] and _value_share(data[" "]) > _value_share(data[","]):
        return " "
    return likely[0]


def _value_share(rows: list[list[str]]) -> float:
    cells = [cell for row in rows for cell in row if cell]
    return sum(map(is_value, cells)) / len(cells)


def _tabs_only_align(by_tabs: list[list[str]], by_spaces: list[list[str]]) -> bool:
    """Whether tabs pad the columns: they give rows of differing lengths, where white space gives one."""
    patterns = {tuple(map(bool, row)) for row in by_tabs}
    return len(patterns) > 1 and len(set(map(len, by_spaces))) == 1 and len(set(map(len, by_tabs))) > 1


def _delimited_rows(lines: list[str], separator: str, source: str, comments: list[Row]) -> Iterator[Row]:
    """The rows of content. Those of comments are added to `comments`."""
    # Most lines have nothing in them to tidy, and are only split.
    tidy_line = re.compile(rf"[A-Za-z0-9][A-Za-z0-9_.,;:/+{re.escape(separator)}-]*")
    number = 0
    while number < len(lines):
        first = number
        line = lines[first]
        number += 1
        if tidy_line.fullmatch(line) and separator != "|":
            yield Row(number, line.split(separator))
            continue
        if _is_comment(line):
            comments.append(Row(number, _split(line, separator)))
        if not _is_content(line):
            continue
        if '"' in line:
            cells, number = _quoted_record(lines, first, separator, source)
        else:
            cells = line.split(separator)
        if "#" in line:
            before_comment = cells[-1].partition(" #")[0]
            if is_number(before_comment.strip()):
                cells[-1] = before_comment
        if separator == "|" and line.lstrip().startswith("|"):
            cells = cells[1:]
        yield Row(first + 1, [tidy(cell) for cell in cells])


def _quoted_record(lines: list[str], first: int, separator: str, source: str) -> tuple[list[str], int]:
    """The cells of the record that starts on that line, and the index of the line after it."""
    rest = (_CLOSED_QUOTE_PADDING.sub("", lines[index]) + "\n" for index in range(first, len(lines)))
    reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        return next(reader), first + reader.line_num
    except csv.Error:
        if reader.line_num == 1 and first + 1 < len(lines):
            return _split(lines[first], separator), first + 1
        raise InputError(
            f"{source}, line {first + 1}: a quotation mark is never closed. Close it or remove it."
        ) from None


def _spaced_rows(lines: list[str]) -> Iterator[Row]:
    """Rows split at white space. One with too many or too few cells is split by its alignment instead."""
    content = [(number, line) for number, line in enumerate(lines, 1) if _is_content(line)]
    rows = [_split(line, " ") for _, line in content]
    widths = Counter(len(cells) for cells in rows if any(map(is_value, cells)))
    width = max(
        (w for w, count in widths.items() if count >= max(widths.values()) / _RARE_WIDTH_RATIO), default=0
    )
    full = [line for (_, line), cells in zip(content, rows, strict=True) if len(cells) == width]
    spans = _column_spans(full[:_ALIGNMENT_SAMPLE_LINES], width)
    for (number, line), cells in zip(content, rows, strict=True):
        if len(cells) > width:
            wide = _WIDELY_SPACED_CELL.findall(line)
            if len(wide) == width:
                cells = [tidy(cell) for cell in wide]
        elif len(cells) < width and any(map(is_value, cells)):
            cells = _cells_by_alignment(line, spans) or cells
        yield Row(number, cells)


def _column_spans(lines: list[str], width: int) -> list[tuple[int, int]]:
    """Where each column starts and ends; nothing unless the lines are padded into columns."""
    found = [[match.span() for match in _SPACED_CELL.finditer(line)][:width] for line in lines]
    spans = [(min(s for s, _ in column), max(e for _, e in column)) for column in zip(*found, strict=False)]
    apart = all(left[1] < right[0] for left, right in itertools.pairwise(spans))
    return spans if apart and any("  " in line for line in lines) else []


def _cells_by_alignment(line: str, spans: list[tuple[int, int]]) -> list[str] | None:
    """A short line's cells, each under its own column, or None if that is not certain."""
    cells = [""] * len(spans)
    column = 0
    for match in _SPACED_CELL.finditer(line):
        while column < len(spans) and spans[column][1] <= match.start():
            column += 1
        touched = [start < match.end() for start, _ in spans[column : column + 2]]
        if touched not in ([True], [True, False]) or cells[column]:
            return None
        cells[column] = tidy(match[0].strip('"'))
    return cells
