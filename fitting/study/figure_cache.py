"""A report's figures, drawn by the workers, and some of them before the last steps have ended."""

import hashlib
import io
import pickle
from collections.abc import Callable, Iterable
from typing import Any

from fitting.report.document import Figure
from fitting.report.samples import Draws
from fitting.results.base import Record
from fitting.results.run import Results
from fitting.study.executor import Executor


class FigureCache:
    """A figure is reused only if it is asked for again with the very same arguments."""

    def __init__(self, executor: Executor) -> None:
        self.executor, self._drawn = executor, dict[bytes, Any]()

    def draw(self, results: Results, draws: Draws) -> None:
        """The figures of results that are not yet complete."""
        from fitting.report.build import compose, draw_figure

        stored = type(results).model_validate_json(results.model_dump_json())  # as the report will see them
        self.map(
            draw_figure, [one.draw for one in compose(stored, draws).blocks() if isinstance(one, Figure)]
        )

    def map(self, function: Callable[[Any], Any], jobs: Iterable[Any]) -> list[Any]:
        keyed = [(_key(job), job) for job in jobs]
        # The largest first, so that no worker is left with a long one at the end.
        new = dict(
            sorted((pair for pair in keyed if pair[0][1] not in self._drawn), key=lambda pair: -pair[0][0])
        )
        self._drawn |= zip((key for _, key in new), self.executor.map(function, new.values()), strict=True)
        return [self._drawn[key] for (_, key), _ in keyed]


def _key(job: Any) -> tuple[int, bytes]:
    """Its size and its checksum."""
    pickler = _ByValue(content := io.BytesIO())
    pickler.fast = True  # no references to earlier objects, which would depend on what is the same object
    pickler.dump(job)
    return content.tell(), hashlib.sha256(content.getvalue()).digest()


class _ByValue(pickle.Pickler):
    def persistent_id(self, obj: Any) -> Any:
        return obj.model_dump_json() if isinstance(obj, Record) else None
