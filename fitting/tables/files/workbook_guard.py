"""Refuse a workbook that would take too much memory or time, before this process loads it.

The library allocates whatever a file claims (a sheet's whole rectangle, a count of strings or sectors, a
repeated text), and aborts the process if it cannot. A second parser would miss some of those claims, so
the library itself tries the file first, in a process whose memory and time are limited.
"""

import io
import json
import subprocess
import sys
import time
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from fitting.errors import InputError
from fitting.tables import limits

_TRIAL = Path(__file__).with_name("workbook_trial.py")
_POLL_SECONDS = 0.01  # short, since memory can grow quickly between two looks
_FIX = "Remove any stray cell far from the data, or save the sheet with the counts on its own, as CSV."


def check_workbook(content: bytes, source: str) -> None:
    """Raises InputError if it is too large, and other errors if it is damaged."""
    _check_unpacked(_declared_size(content), source)
    found = _try_loading(content, source)
    if "fault" in found:
        raise ValueError(found["fault"])
    if not found:
        limit = f"{limits.WORKBOOK_MEMORY // 10**6} MB of memory"
        raise InputError(f"{source}: the workbook needs more than the limit of {limit}. {_FIX}")
    if found["cells"] > limits.WORKBOOK_CELLS:
        limit = f"{limits.WORKBOOK_CELLS:,} cells"
        raise InputError(f"{source}: the sheets span more than the limit of {limit}. {_FIX}")
    _check_unpacked(found["bytes"], source)


def _declared_size(content: bytes) -> int:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(content)) as archive:
        return sum(member.file_size for member in archive.infolist())
    return 0


def _check_unpacked(size: int, source: str) -> None:
    if size > limits.UNPACKED_BYTES:
        raise InputError(
            f"{source}: the workbook unpacks to more than the limit of "
            f"{limits.UNPACKED_BYTES // 10**6} MB. Save the sheet with the counts on its own."
        )


def _try_loading(content: bytes, source: str) -> dict[str, Any]:
    """What the trial printed; nothing if it ran out of memory."""
    allowed = (limits.WORKBOOK_MEMORY, limits.WORKBOOK_CELLS, limits.UNPACKED_BYTES)
    # -P keeps this folder off the script's import path, where its modules could hide others.
    command = [sys.executable, "-P", str(_TRIAL), *map(str, allowed)]
    deadline = time.monotonic() + limits.WORKBOOK_SECONDS
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as trial:
        assert trial.stdin and trial.stdout
        try:
            trial.stdin.write(content)
            trial.stdin.close()
            while trial.poll() is None and _memory_of(trial.pid) <= limits.WORKBOOK_MEMORY:
                if time.monotonic() > deadline:
                    limit = f"{limits.WORKBOOK_SECONDS} seconds"
                    raise InputError(f"{source}: loading it takes longer than the limit of {limit}. {_FIX}")
                time.sleep(_POLL_SECONDS)
            return json.loads(trial.stdout.read()) if trial.returncode == 0 else {}
        finally:
            trial.kill()


def _memory_of(pid: int) -> int:
    import psutil

    with suppress(psutil.Error):
        process = psutil.Process(pid)
        # On Windows, an environment's python only starts the real one.
        family = [process, *(process.children() if sys.platform == "win32" else ())]
        return sum(member.memory_info().rss for member in family)
    return 0
