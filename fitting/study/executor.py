"""Where independent work runs: this machine's cores, or a Dask cluster.

Tasks are pure functions of picklable arguments and carry their own seeds, so results do not depend
on the executor or the number of its workers, and workers need no disk in common.
"""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from fitting.errors import InputError, RunError
from fitting.study.versions import environment

_WAIT_FOR_WORKERS = 120  # seconds; a batch system takes a while to start them
_WAIT_FOR_SCHEDULER = 10  # seconds
_POLL = 0.2  # seconds between looks at whether to stop, which is too short to notice
_MOST_WORKERS = 16  # by default, so that a large shared machine is not taken over


class Stopped(BaseException):
    """The executor was closed. Not an Exception, so that it is never taken for a step's failure."""


class Executor(ABC):
    workers: int
    isolated = False  # each task has a process to itself, as drawing with matplotlib needs
    _closed = False

    @abstractmethod
    def _submit(self, function: Callable[[Any], Any], job: Any) -> futures.Future: ...

    def map(self, function: Callable[[Any], Any], jobs: Iterable[Any]) -> list[Any]:
        """The results in order. Safe to call from several threads, but not from inside a task."""
        try:
            pending = [self._submit(function, job) for job in jobs]
            while not self._closed and futures.wait(pending, timeout=_POLL).not_done:
                pass
            if not self._closed:
                return [future.result() for future in pending]
        except Exception:
            if not self._closed:
                raise
        raise Stopped

    def close(self) -> None:
        self._closed = True

    def coordinate(self, function: Callable[[Any], Any], jobs: Iterable[Any], threads: int = 0) -> list[Any]:
        """Run, side by side in this process, jobs that themselves call `map`."""
        pool = futures.ThreadPoolExecutor(threads or self.workers)
        try:
            pending = [pool.submit(function, job) for job in jobs]
            for future in futures.as_completed(pending):
                future.result()
            return [future.result() for future in pending]
        except BaseException:
            self.close()
            raise
        finally:
            pool.shutdown(cancel_futures=True)


class Threads(Executor):
    """The solver and NumPy release the interpreter's lock, so threads use several cores, if not fully."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pool = futures.ThreadPoolExecutor(workers)

    def _submit(self, function: Callable[[Any], Any], job: Any) -> futures.Future:
        return self._pool.submit(function, job)

    def close(self) -> None:
        super().close()
        self._pool.shutdown(wait=False, cancel_futures=True)


class Forks(Executor):
    """Copies of this process, which start at once with everything loaded. Only safe before threads exist."""

    isolated = True

    def __init__(self, workers: int) -> None:
        self.workers = workers
        others = set(multiprocessing.active_children())
        context = multiprocessing.get_context("fork")
        self._pool = futures.ProcessPoolExecutor(workers, context, _Worker.start, (os.getpid(),))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # about the idle threads of the BLAS
            gc.freeze()  # else the collector would touch, and so copy, every shared page
            self._pool.submit(int).result()  # forks them all
        self._processes = set(multiprocessing.active_children()) - others

    def _submit(self, function: Callable[[Any], Any], job: Any) -> futures.Future:
        return self._pool.submit(_Worker.run, function, job)

    def close(self) -> None:
        # Interrupted, not killed: a worker that died halfway through sending a result would hang the pool.
        if self._closed:
            return
        super().close()
        for process in self._processes:
            if process.pid and process.is_alive():
                os.kill(process.pid, signal.SIGINT)
        self._pool.shutdown(cancel_futures=True)


def _can_fork() -> bool:
    return sys.platform == "linux" and threading.active_count() == 1


class _Worker:
    """The state of a forked process. It drops its tasks when interrupted, and exits if its parent dies."""

    busy = interrupted = False

    @classmethod
    def start(cls, parent: int) -> None:
        def watch() -> None:
            while os.getppid() == parent:
                time.sleep(_POLL)
            os._exit(1)

        def interrupt(*_: object) -> None:
            cls.interrupted = True
            if cls.busy:
                cls.busy = False
                raise KeyboardInterrupt

        signal.signal(signal.SIGINT, interrupt)
        threading.Thread(target=watch, daemon=True).start()

    @classmethod
    def run(cls, function: Callable[[Any], Any], job: Any) -> Any:
        try:
            cls.busy = True
            if cls.interrupted:
                raise KeyboardInterrupt
            return function(job)
        finally:
            cls.busy = False


class Cluster(Executor):
    """Dask runs a lost worker's tasks again elsewhere."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                '--scheduler needs Dask. From the lynxfit folder: pip install ".[cluster]"'
            ) from None
        try:
            self._client = Client(address, timeout=_WAIT_FOR_SCHEDULER, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler: no Dask scheduler at {address} ({error}). Check the address."
            ) from None
        try:
            self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS)
        except TimeoutError:
            self._client.close()
            raise RunError(
                f"The scheduler at {address} has no workers. Start some with `dask worker`."
            ) from None
        self.workers = max(2, sum(self._client.nthreads().values()))
        self._pool = self._client.get_executor(pure=False)

    def _submit(self, function: Callable[[Any], Any], job: Any) -> futures.Future:
        return self._pool.submit(_Task(function, job))

    def close(self) -> None:
        if not self._closed:
            super().close()
            self._client.close()


class _Task:
    """Keeps Dask from looking inside a job, and workers from running other code or libraries."""

    def __init__(self, function: Callable[[Any], Any], job: Any) -> None:
        self.function = function
        self.job = job
        self.environment = environment()

    def __call__(self) -> Any:
        for name, own in environment().items():
            wanted = self.environment.get(name)
            if own != wanted:
                raise RunError(
                    f"A worker has another version of {name} ({own}, not {wanted}). "
                    "Install the same one everywhere."
                )
        return self.function(self.job)


@contextmanager
def open_executor(
    scheduler: str | None = None, workers: int | None = None, may_fork: bool = False
) -> Iterator[Executor]:
    if workers is not None and workers < 1:
        raise InputError(f"--workers: {workers} is too few. Give 1 or more.")
    if scheduler and workers:
        raise InputError("--workers: with --scheduler, the cluster's own workers do the work. Drop one.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = workers or min(cores, _MOST_WORKERS)
    executor: Executor
    # One BLAS thread, as the cores are taken. And tasks that mute warnings in several threads at once
    # can leave them muted, so the caller's filters are put back afterwards.
    with threadpool_limits(1), warnings.catch_warnings():
        if scheduler:
            executor = Cluster(scheduler)
        elif may_fork and workers > 1 and _can_fork():
            executor = Forks(workers)
        else:
            executor = Threads(workers)
        try:
            yield executor
        finally:
            executor.close()
