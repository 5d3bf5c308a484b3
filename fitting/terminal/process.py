"""The `lynxfit` command's own process, which need not be left fit for anything else."""

import gc
import os
import sys
from contextlib import suppress

from fitting.terminal.light_imports import allow_light_imports

# Python collects garbage far more often by default, but the imports make a great many objects and no garbage.
_GARBAGE_THRESHOLDS = (200_000, 20, 20)


def command() -> None:
    """The installed entry point. Taking the interpreter apart at the end would cost a third of a second."""
    allow_light_imports()
    gc.set_threshold(*_GARBAGE_THRESHOLDS)
    from fitting.cli import main

    status = 0
    try:
        main()
    except SystemExit as stop:
        if not isinstance(stop.code, int | None):
            raise
        status = stop.code or 0
    if "distributed" in sys.modules:  # which has work to do at exit
        sys.exit(status)
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(status)
