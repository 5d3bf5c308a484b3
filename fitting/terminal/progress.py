"""Progress on standard error: bars on a terminal, and elsewhere a line now and then for each long step."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from numba.core import event
from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, Progress, TaskID, TextColumn

from fitting.terminal.text import printable

_SECONDS_BETWEEN_LINES = 20  # in a pipe: enough to show life, and an hour's log stays short
_SECONDS_BETWEEN_LOOKS = 0.5  # so that a clock of whole seconds skips none
_FULLEST = 0.99  # a step that is still running is never shown as complete
_PARTICLE_FILTER = "fitting.problem.likelihoods.state_space"
_COMPILING = "Compiling the particle filter. That takes about half a minute, and is kept for later runs."


@dataclass
class _Step:
    bar: TaskID
    began: float
    last_line: float
    done: float = 0.0
    # The time and share of the first report of progress. What came before it, such as a warm-up or the part
    # that a resumed step had already done, says nothing of the pace.
    first_report: tuple[float, float] | None = None
    expected_end: float | None = None

    def advance(self, done: float, now: float) -> None:
        """A share falls when a sampler finds that it needs more steps, and the pace is then timed afresh."""
        if self.first_report is None or done < self.done:
            self.first_report = (now, done) if done > 0 else None
            self.expected_end = None
        elif done > self.first_report[1]:
            since, done_then = self.first_report
            self.expected_end = now + (1 - done) * (now - since) / (done - done_then)
        self.done = done

    def status(self, now: float) -> str:
        parts = [f"{_duration(now - self.began)} so far"]
        if self.done > 0:
            parts.append(f"{100 * min(self.done, _FULLEST):.0f} % done")
        if self.expected_end is not None and self.expected_end > now:
            parts.append(f"about {_duration(max(self.expected_end - now, 1))} left")
        return ", ".join(parts)


def _duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minutes} min"
    return f"{minutes} min {seconds} s" if minutes else f"{seconds} s"


class Display:
    """The steps that are running. Its methods may be called from any thread."""

    def __init__(self, console: Console, clock: Callable[[], float] = time.monotonic) -> None:
        self._console = console
        self._clock = clock
        self._running: dict[str, _Step] = {}
        self._lock = threading.Lock()
        self.bars = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            TextColumn("{task.fields[status]}"),
            console=console,
            transient=True,
            disable=not console.is_terminal,
        )

    def update(self, title: str, done: float | None, outcome: str) -> None:
        """A `study.work.Progress`."""
        now = self._clock()
        with self._lock:
            if done is None:
                step = self._running.pop(title, None)
                if step:
                    self.bars.remove_task(step.bar)
                    outcome += f" ({now - step.began:.1f} s)"
                self.say(f"{title} {outcome}")
                return
            if title not in self._running:
                bar = self.bars.add_task(escape(printable(title)), total=None, status="")
                self._running[title] = _Step(bar, began=now, last_line=now)
            step = self._running[title]
            step.advance(done, now)
            if done > 0:
                self.bars.update(step.bar, total=1, completed=min(done, _FULLEST))

    def refresh(self) -> None:
        now = self._clock()
        with self._lock:
            for title, step in self._running.items():
                if self._console.is_terminal:
                    self.bars.update(step.bar, status=step.status(now))
                elif now - step.last_line >= _SECONDS_BETWEEN_LINES:
                    step.last_line = now
                    self.say(f"{title}, {step.status(now)}")

    def say(self, text: str) -> None:
        self._console.print(escape(printable(text)), style="dim")


class _CompilationNotice(event.Listener):
    """numba tells its listeners only of what it could not load from the cache."""

    def __init__(self, display: Display) -> None:
        self._display = display
        self._given = False

    def on_start(self, event: event.Event) -> None:
        if not self._given and event.data["dispatcher"].py_func.__module__.startswith(_PARTICLE_FILTER):
            self._given = True
            self._display.say(_COMPILING)

    def on_end(self, event: event.Event) -> None:
        """The step's own line marks the end."""


@contextmanager
def progress_display() -> Iterator[Callable[[str, float | None, str], None]]:
    """It starts a thread, so any workers must have been forked already."""
    console = Console(stderr=True, highlight=False, soft_wrap=True, emoji=False)
    display = Display(console)
    finished = threading.Event()

    def keep_time() -> None:
        while not finished.wait(_SECONDS_BETWEEN_LOOKS):
            display.refresh()

    timer = threading.Thread(target=keep_time, daemon=True)
    if console.is_terminal:
        display.bars.start()
    timer.start()
    try:
        with event.install_listener("numba:compile", _CompilationNotice(display)):
            yield display.update
    finally:
        finished.set()
        timer.join()
        if console.is_terminal:
            display.bars.stop()
