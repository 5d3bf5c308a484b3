"""Tell comments from rows whose first cell is a name that starts with a comment's mark, such as #1."""

from collections import Counter
from dataclasses import replace

from fitting.tables.files.grid import Grid, Row
from fitting.tables.recognition import names
from fitting.tables.recognition.cells import COMMENT_MARKS, is_missing, is_text, is_value
from fitting.tables.remarks import Remarks, listed, quoted

_MARK_CHARACTERS = "".join(COMMENT_MARKS) + " "
_SAMPLE_ROWS = 200


def settle_comments(grid: Grid, choice: str | None, remarks: Remarks) -> Grid:
    """Move the marked lines that are data among the rows, and take the marks off the others.

    `choice` is the option `comments`: "all" or "none" of the marked lines, if the user said.
    """
    marked = grid.commented_out
    if not marked:
        return grid
    if choice is None:
        restored = _named_rows(grid)
        _tell(restored, remarks)
    else:
        restored = marked if choice == "none" else []
    lines = {row.line for row in restored}
    return replace(
        grid,
        rows=sorted([*grid.rows, *restored], key=lambda row: row.line),
        comments=[row for row in grid.comments if row.line not in lines],
        commented_out=[_unmarked(row, grid.separator) for row in marked if row.line not in lines],
    )


def _bare(cell: str) -> str:
    return cell.lstrip(_MARK_CHARACTERS)


def _unmarked(row: Row, separator: str) -> Row:
    first = _bare(row.cells[0])
    if not first and separator == " ":
        return Row(row.line, row.cells[1:])
    return Row(row.line, [first, *row.cells[1:]])


def _named_rows(grid: Grid) -> list[Row]:
    """The marked lines that are shaped like the data, if the first column holds names.

    A line whose name also occurs with no mark is one of that experiment's rows, commented out.
    """
    candidates = [
        row for row in grid.commented_out if _bare(row.cells[0]) and any(map(is_value, row.cells[1:]))
    ]
    if not candidates:
        return []
    plain = [row for row in grid.rows[:_SAMPLE_ROWS] if any(map(is_value, row.cells))]
    widths = Counter(len(row.cells) for row in [*plain, *candidates])
    width = widths.most_common(1)[0][0]
    wide = (row for row in grid.rows if len(row.cells) >= width and not is_value(row.cells[0]))
    header = next((row for row in wide if any(map(names.is_time_name, row.cells))), None)
    header = header or next(iter(grid.rows), None)
    if header is None or not _starts_with_names(header, [row for row in plain if row.line > header.line]):
        return []
    unmarked = {row.cells[0] for row in grid.rows}
    return [
        row
        for row in candidates
        if row.line > header.line
        and len(row.cells) <= width
        and 2 * len(row.cells) > width
        and _bare(row.cells[0]) not in unmarked
    ]


def _starts_with_names(header: Row, rows: list[Row]) -> bool:
    """Whether the first column labels the rows, and so holds neither times nor counts."""
    is_turned = all(is_value(cell) or not cell for cell in header.cells[1:])
    if is_value(header.cells[0]) or (names.is_time_name(header.cells[0]) and not is_turned):
        return False
    firsts = [row.cells[0] for row in rows if not is_missing(row.cells[0])]
    repeats = 2 * len(set(firsts)) <= len(firsts)
    return names.is_group_name(header.cells[0]) or repeats or all(map(is_text, firsts))


def _tell(restored: list[Row], remarks: Remarks) -> None:
    """A name such as #1 is plain enough. One such as #control may be an experiment that is commented out."""
    labels = list(dict.fromkeys(row.cells[0] for row in restored))
    if not labels:
        return
    message = f"Lines that start with {listed(map(quoted, labels), 5)} were read as data, not as comments."
    if all(label[0] == "#" and label[1:].isdecimal() for label in labels):
        remarks.notes.append(message)
    else:
        remarks.warn(
            "marked_lines_read",
            message,
            "If they are comments, give --comments all; if not, --comments none.",
            numbers={"lines": len(restored), "line": restored[0].line},
            names=labels,
        )
