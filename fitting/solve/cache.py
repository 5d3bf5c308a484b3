"""Compile kernels once, and keep the machine code in the user's cache folder."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core.caching import FunctionCache


@cache
def _folder(package: Path) -> Path | None:
    # numba notices changes to a kernel's own file only, so the folder is named after all those of the
    # solver and of the kernel's package.
    files = {*Path(__file__).parent.glob("*.py"), *package.glob("*.py")}
    sources = b"".join(path.read_bytes() for path in sorted(files))
    root = os.environ.get("LYNXFIT_CACHE") or platformdirs.user_cache_dir("lynxfit")
    folder = Path(root) / hashlib.sha256(sources).hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


class _ForgivingCache(FunctionCache):
    """A damaged cache or a full disk costs a compilation, not the run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, data)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, from or into the cache where one can be written."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    folder = _folder(Path(function.__code__.co_filename).parent)
    if folder:
        config: Any = numba.config
        users_own, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            with suppress(RuntimeError):  # numba found nowhere to write after all
                compiled._cache = _ForgivingCache(function)
        finally:
            config.CACHE_DIR = users_own
    return compiled


# For the parts of a kernel. They allocate nothing, so reference counting is switched off.
_PART_OPTIONS: dict[str, Any] = {
    "forceinline": True,
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
part: Any = numba.njit(error_model="numpy", **_PART_OPTIONS)
