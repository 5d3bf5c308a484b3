"""A path or a DataFrame -> a grid."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from fitting.errors import InputError, did_you_mean
from fitting.tables import limits
from fitting.tables.files.comments import settle_comments
from fitting.tables.files.grid import Grid, Row
from fitting.tables.files.text import decode, text_grid
from fitting.tables.files.workbook import is_workbook, workbook_grid
from fitting.tables.options import ReadOptions
from fitting.tables.remarks import Remarks
from fitting.tables.writing import frame_to_csv

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | Path | pd.DataFrame"


def load_grid(source: Source, options: ReadOptions, remarks: Remarks) -> Grid:
    if not isinstance(source, str | os.PathLike):
        import pandas as pd

        if not isinstance(source, pd.DataFrame):
            raise InputError(f"The data must be a path or a DataFrame, not {type(source).__name__}.")
        _check_options(options, ("sheet", "encoding", "comments"), "the data are a DataFrame", remarks)
        # Going through the CSV makes sure that a run's stored copy reads as the DataFrame did.
        grid = text_grid(frame_to_csv(source).decode(), "DataFrame", ",")
        has_header = len(grid.rows) > 0 and list(source.columns) != list(range(source.shape[1]))
        header_lines = 1 if has_header else 0  # messages count a DataFrame's rows from its first data
        rows = [Row(row.line - header_lines, row.cells) for row in grid.rows]
        return replace(grid, rows=rows, row_word="row")
    name = os.fspath(source)
    content = _read_bytes(Path(name))
    if is_workbook(content):
        _check_options(options, ("encoding", "comments"), "the file is a workbook and not text", remarks)
        return workbook_grid(content, name, options.sheet, remarks)
    _check_options(options, ("sheet",), "the file is text and not a workbook", remarks)
    grid = text_grid(decode(content, name, options.encoding, remarks), name)
    if not grid.commented_out:
        _check_options(options, ("comments",), "no line starts with a comment's mark", remarks)
    return settle_comments(grid, options.comments, remarks)


def _check_options(options: ReadOptions, idle: tuple[str, ...], cause: str, remarks: Remarks) -> None:
    for key in idle:
        if getattr(options, key) is not None:
            remarks.ignored(key, cause)


def _read_bytes(path: Path) -> bytes:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        hint = did_you_mean(path.name, (other.name for other in path.parent.glob("*")))
        raise InputError(
            f"{path}: there is no such file. {hint if hint.startswith('Did') else ''}".strip()
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}).") from None
    if len(content) > limits.FILE_BYTES:
        raise InputError(
            f"{path}: the file is larger than the limit of {limits.FILE_BYTES // 10**6} MB. "
            "Remove what the fit does not need."
        )
    return content
