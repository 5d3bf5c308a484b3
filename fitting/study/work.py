"""Doing a step once: reused from the store if its inputs are unchanged, and noted if it fails."""

import os
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from pydantic import TypeAdapter

from fitting.errors import InputError, RunError
from fitting.study.folder import digest
from fitting.study.store import Arrays, Store

T = TypeVar("T")
# (what is being done, the share of it that is done, or None once it is over; how it ended)
Progress = Callable[[str, float | None, str], None]


@dataclass(eq=False)
class Work:
    """Runs steps for one fit, or for the study as a whole, and notes those that fail."""

    label: str
    wanted: list[str]
    store: Store
    progress: Progress
    allowed: list[str]
    errors: dict[str, str] = field(default_factory=dict)
    given: set[str] = field(default_factory=set)  # the steps that gave a result, fresh or stored

    def slot(self, name: str) -> str:
        plain = name if name.isalpha() and name.isascii() else digest(name.encode())[:12]
        return f"{digest(self.label.encode())[:12]}-{plain}"

    def arrays(self, step: str, name: str, key: str, compute: Callable[[], Arrays]) -> Arrays | None:
        """What an earlier run finished is kept even if this one did not ask for it."""
        if step not in self.allowed:
            return None
        title = f"{self.label}: {name}"
        stored = self.store.load(self.slot(name), key)
        if stored is not None:
            self.given.add(step)
        if step not in self.wanted:
            return stored
        if stored is not None:
            self.progress(title, None, "reused")
            return stored
        self.progress(title, 0.0, "")
        self.store.save_traceback(self.slot(name), "")
        try:
            computed = compute()
        except (InputError, RunError) as error:
            self.errors[name] = str(error)
        except (ArithmeticError, ValueError, LookupError, TypeError, AttributeError, AssertionError) as error:
            if os.environ.get("LYNXFIT_RAISE"):  # as in the tests, where a bug must not pass for a result
                raise
            saved = self.store.save_traceback(self.slot(name), f"{title}\n{traceback.format_exc()}")
            where = f". Its traceback is in {saved}" if saved else ". Set LYNXFIT_RAISE=1 for its traceback"
            self.errors[name] = f"an error inside lynxfit ({type(error).__name__}: {error}){where}"
        else:
            self.store.save(self.slot(name), key, computed)
            self.progress(title, None, "done")
            return computed
        self.progress(title, None, "FAILED")
        return None

    def record(self, step: str, name: str, key: str, kind: type[T], compute: Callable[[], T]) -> T | None:
        # A fresh result goes through JSON too, so that it cannot differ from a reused one.
        arrays = self.arrays(step, name, key, lambda: {"json": encode(kind, compute())})
        return None if arrays is None else decode(kind, arrays["json"])


def encode(kind: type[T], value: T) -> np.ndarray:
    return np.frombuffer(TypeAdapter(kind).dump_json(value), np.uint8)


def decode(kind: type[T], array: np.ndarray) -> T:
    return TypeAdapter(kind).validate_json(array.tobytes())
