"""Libraries imported without their optional parts, in a process that runs nothing but the command."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

# Each library, and what it would import for features that the command never uses.
_UNUSED_IMPORTS = {"lmfit": ("pandas", "matplotlib"), "arviz_stats": ("xarray",)}
_allowed = False


def allow_light_imports() -> None:
    """Only for the command's own process, since the libraries then lack those features for good."""
    global _allowed
    _allowed = True


def import_lightly() -> None:
    if not _allowed:
        return
    for library, unused in _UNUSED_IMPORTS.items():
        with _hidden(unused):
            import_module(library)


@contextmanager
def _hidden(names: tuple[str, ...]) -> Iterator[None]:
    """Python raises ImportError for a module whose entry in sys.modules is None."""
    modules: dict[str, Any] = sys.modules
    absent = [name for name in names if name not in modules]
    modules.update(dict.fromkeys(absent))
    try:
        yield
    finally:
        for name in absent:
            del modules[name]
