"""Progress bars on a terminal, and a line for each finished step elsewhere. All on standard error."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from fitting.terminal.text import printable


@contextmanager
def progress_display() -> Iterator[Callable[[str, float | None, str], None]]:
    console = Console(stderr=True, highlight=False, soft_wrap=True, emoji=False)
    bars = Progress(
        TextColumn("{task.description}"),
        BarColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    running: dict[str, tuple[TaskID, float]] = {}
    lock = threading.Lock()

    def update(title: str, done: float | None, outcome: str) -> None:
        shown = escape(printable(title))
        with lock:
            if done is not None:
                if title not in running:
                    running[title] = bars.add_task(shown, total=None), time.monotonic()
                if done > 0:
                    bars.update(running[title][0], total=1, completed=min(done, 0.99))
                return
            if title in running:
                task, began = running.pop(title)
                bars.remove_task(task)
                outcome += f" ({time.monotonic() - began:.1f} s)"
            console.print(f"{shown} {outcome}", style="dim")

    with bars if console.is_terminal else nullcontext():
        yield update
