"""A report's figures, drawn by the workers, and some of them before the last steps have ended."""

import hashlib
import io
import pickle
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from fitting.report.document import Figure
from fitting.report.samples import Draws
from fitting.results.base import Record
from fitting.results.run import Results
from fitting.study.executor import Executor


class _Key(NamedTuple):
    """Of a figure's pickled arguments."""

    size: int
    checksum: bytes


class FigureCache:
    """A figure is reused only if it is asked for again with the very same arguments."""

    def __init__(self, executor: Executor) -> None:
        self.executor = executor
        self._drawn = dict[_Key, Any]()

    def draw(self, results: Results, draws: Draws) -> None:
        """The figures of results that are not yet complete."""
        from fitting.report.build import compose, draw_figure

        stored = type(results).model_validate_json(results.model_dump_json())  # as the report will see them
        self.map(
            draw_figure, [one.draw for one in compose(stored, draws).blocks() if isinstance(one, Figure)]
        )

    def map(self, function: Callable[[Any], Any], jobs: Iterable[Any]) -> list[Any]:
        keyed = [(_key(job), job) for job in jobs]
        missing = {key: job for key, job in keyed if key not in self._drawn}
        # The largest first, so that no worker is left with a long one at the end.
        order = sorted(missing, key=lambda key: -key.size)
        figures = self.executor.map(function, [missing[key] for key in order])
        self._drawn |= zip(order, figures, strict=True)
        return [self._drawn[key] for key, _ in keyed]


def _key(job: Any) -> _Key:
    content = io.BytesIO()
    pickler = _ByValue(content)
    pickler.fast = True  # no references to earlier objects, which would depend on what is the same object
    pickler.dump(job)
    return _Key(content.tell(), hashlib.sha256(content.getvalue()).digest())


class _ByValue(pickle.Pickler):
    def persistent_id(self, obj: Any) -> Any:
        return obj.model_dump_json() if isinstance(obj, Record) else None
