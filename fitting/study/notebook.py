"""Progress in a notebook, as one line that rewrites itself."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fitting.study.work import Progress


@contextmanager
def notebook_progress() -> Iterator[Progress]:
    """Anywhere else it shows nothing."""
    ipython = sys.modules.get("IPython")
    if not hasattr(ipython and ipython.get_ipython(), "kernel"):
        yield lambda *_: None
        return
    from IPython.display import display

    handle = display({"text/plain": "Starting"}, raw=True, display_id=True)
    running = dict[str, float]()
    lock = threading.Lock()

    def update(title: str, done: float | None, _outcome: str) -> None:
        with lock:
            running[title] = done or 0
            if done is None:
                del running[title]
            text = ", ".join(f"{name} {share:.0%}" if share else name for name, share in running.items())
            handle.update({"text/plain": f"Working: {text}"}, raw=True)

    try:
        yield update
    finally:
        handle.update({"text/plain": ""}, raw=True)
