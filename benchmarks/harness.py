"""Run things in processes of their own, and measure them."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).parents[1]
CORES = 2
_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Options:
    quick: bool
    series: Path | None
    flasks: Path | None
    published: Path | None  # a folder
    scratch: Path

    def new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))


class NoResult(Exception):
    """A contestant was skipped, failed or ran out of time. The message goes into its row."""


@dataclass(frozen=True)
class Usage:
    seconds: float
    pss: float  # peak of the whole process tree, MB; shared pages are counted once
    rss: float  # the same, with shared pages counted in each process


class Stopwatch:
    """Times a `with` block, by the wall clock and by the CPU time of this process and its children."""

    seconds: float
    cpu_seconds: float

    def __enter__(self) -> "Stopwatch":
        self._began = time.perf_counter()
        self._cpu_before = _tree_cpu_seconds()
        return self

    def __exit__(self, *_: object) -> None:
        self.seconds = time.perf_counter() - self._began
        self.cpu_seconds = _tree_cpu_seconds() - self._cpu_before


def _tree_cpu_seconds() -> float:
    own = psutil.Process()
    times = [process.cpu_times() for process in (own, *own.children(recursive=True))]
    return sum(one.user + one.system + one.children_user + one.children_system for one in times)


def keep_to(cores: int) -> None:
    """Confine this process, and those it starts, where the system allows it."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])


def measure(
    command: Sequence[Any], *, env: dict[str, str] | None = None, limit: float = 900, memory: bool = False
) -> Usage:
    words, pss, rss = [str(word) for word in command], 0.0, 0.0
    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        process = subprocess.Popen(
            words, cwd=ROOT, env=os.environ | (env or {}), stdout=log, stderr=log, start_new_session=True
        )
        try:
            while process.poll() is None:
                if time.perf_counter() - began > limit:
                    raise NoResult(f"stopped after {limit:g} s")
                if memory:
                    now = _tree_memory(process.pid)
                    pss, rss = max(pss, now[0]), max(rss, now[1])
                time.sleep(_POLL_SECONDS if memory or time.perf_counter() - began > 1 else 0.002)
            seconds = time.perf_counter() - began
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        if process.returncode:
            log.seek(0)
            output = log.read().strip()
            print(output, file=sys.stderr)
            raise NoResult(f"failed with status {process.returncode}: {output.rpartition(chr(10))[2][:120]}")
    return Usage(seconds, pss, rss)


def _tree_memory(pid: int) -> tuple[float, float]:
    pss = rss = 0
    with suppress(psutil.Error):
        parent = psutil.Process(pid)
        for process in (parent, *parent.children(recursive=True)):
            with suppress(psutil.Error):
                used = process.memory_full_info()
                pss, rss = pss + getattr(used, "pss", used.rss), rss + used.rss
    return pss / 1e6, rss / 1e6


def lynxfit(*arguments: Any, memory: bool = False) -> Usage:
    return measure([Path(sys.executable).with_name("lynxfit"), *arguments], memory=memory)


def isolated(
    target: str,
    *arguments: Any,
    needs: Sequence[str] = (),
    cores: int = CORES,
    env: dict[str, str] | None = None,
    limit: float = 900,
) -> Any:
    """Call `module:function` of this package in a new process."""
    missing = [name for name in needs if find_spec(name) is None]
    if missing:
        raise NoResult(f"skipped: {', '.join(missing)} not installed")
    print(f"  {target}", file=sys.stderr, flush=True)
    with tempfile.TemporaryDirectory() as folder:
        letter = Path(folder) / "call.pickle"
        letter.write_bytes(pickle.dumps(arguments))
        one_thread = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        command = [sys.executable, "-m", "benchmarks.harness", target, cores, letter]
        measure(command, env=one_thread | (env or {}), limit=limit)
        return pickle.loads(letter.read_bytes())


def _serve(target: str, cores: str, letter: str) -> None:
    keep_to(int(cores))  # before any library sizes its thread pool
    module, name = target.split(":")
    function = getattr(import_module(f"benchmarks.{module}"), name)
    Path(letter).write_bytes(pickle.dumps(function(*pickle.loads(Path(letter).read_bytes()))))


if __name__ == "__main__":
    _serve(*sys.argv[1:])
