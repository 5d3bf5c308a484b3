"""Compile kernels once, and keep the machine code in the user's cache folder."""

import hashlib
import os
import pickle
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding
import numba
import platformdirs
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _short_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _target() -> str:
    """Names the compiler and the CPU. Several kinds of machine may share one home folder."""
    config: Any = numba.config
    cpu = config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = config.CPU_FEATURES
    if features is None:
        with suppress(RuntimeError):  # LLVM cannot list those of some CPUs
            features = llvmlite.binding.get_host_cpu_features().flatten()
    details = repr((llvmlite.__version__, llvmlite.binding.get_process_triple(), features))
    return f"numba-{numba.__version__}-{cpu}-{_short_digest(details.encode())}"


@cache
def _folder(package: Path) -> Path | None:
    # numba notices changes to a kernel's own file only, so the folder is named after all those of the
    # solver and of the kernel's package.
    files = {*Path(__file__).parent.glob("*.py"), *package.glob("*.py")}
    sources = b"".join(path.read_bytes() for path in sorted(files))
    root = os.environ.get("LYNXFIT_CACHE") or platformdirs.user_cache_dir("lynxfit")
    folder = Path(root) / _target() / _short_digest(sources)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


class _ChecksummedFiles:
    """In place of numba's index and numbered files: a file for each key, which starts with its checksum.

    numba gives out its numbers without a lock, so two processes can file different code under one. And it
    runs whatever it loads, so that a damaged file crashes the process.
    """

    def __init__(self, folder: Path, stem: str) -> None:
        self._folder = folder
        self._stem = stem

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._stem}.{_short_digest(repr(key).encode())}.nbc"

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(code) if hashlib.sha256(code).digest() == checksum else None

    def save(self, key: Any, data: Any) -> None:
        code = dumps(data)
        partial = self._folder / f"{uuid.uuid4().hex[:16]}.tmp"
        try:
            partial.write_bytes(hashlib.sha256(code).digest() + code)
            partial.replace(self._path(key))
        finally:
            partial.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._stem}.*.nbc"):
            path.unlink(missing_ok=True)


class _ForgivingCache(FunctionCache):
    """A damaged cache or a full disk costs a compilation, not the run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        implementation: Any = self._impl
        self._cache_file: Any = _ChecksummedFiles(Path(self.cache_path), implementation.filename_base)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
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


def _only_for_kernels(**options: Any) -> Any:
    """Without the wrappers by which Python could call it, which take seconds to compile."""
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", **options)


# Three kinds of function that kernels call. The first makes arrays or draws random numbers, and so needs
# reference counting. The last is small or hot enough to be copied into each caller.
allocating_routine = _only_for_kernels()
routine = _only_for_kernels(_nrt=False)
part = _only_for_kernels(_nrt=False, forceinline=True)
