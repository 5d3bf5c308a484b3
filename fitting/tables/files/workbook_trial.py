"""A script that loads the workbook on its input, and prints its size or its fault as a line of JSON.

`workbook_guard` runs it in a process of its own. It imports nothing of lynxfit, so that it starts quickly.
"""

import io
import json
import re
import sys
from contextlib import suppress

_CELL_BYTES = 25  # about the least that a filled cell takes in a sheet's XML
_TOO_LARGE = re.compile("limit|memory|alloc|capacity", re.IGNORECASE)  # in the library's own refusals


def limit_memory(allowed: int) -> None:
    with suppress(ImportError, ValueError, OSError):  # not every system can; the guard watches as well
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (allowed, allowed))


def measure(content: bytes, most_cells: int, most_bytes: int) -> dict[str, int]:
    """The cells that all the sheets span, and the bytes that they hold. It stops once either is too many."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    cells = size = 0
    for entry in book.sheets_metadata:
        try:
            sheet = book.get_sheet_by_name(entry.name)
        except CalamineError as error:
            if entry.typ == SheetTypeEnum.WorkSheet or _TOO_LARGE.search(str(error)):
                raise
            continue  # a chart, say
        cells += sheet.height * sheet.width
        if cells <= most_cells:
            for row in sheet.to_python():
                size += sum(_CELL_BYTES + (len(x) if isinstance(x, str) else 0) for x in row if x != "")
        if cells > most_cells or size > most_bytes:
            break
    return {"cells": cells, "bytes": size}


def main() -> None:
    memory, most_cells, most_bytes = map(int, sys.argv[1:])
    content = sys.stdin.buffer.read()
    limit_memory(memory)
    try:
        print(json.dumps(measure(content, most_cells, most_bytes)))
    except BaseException as error:  # the library's panics are no Exceptions
        too_large = isinstance(error, MemoryError) or _TOO_LARGE.search(str(error))
        print(json.dumps({} if too_large else {"fault": str(error)[:80]}))


if __name__ == "__main__":
    main()
