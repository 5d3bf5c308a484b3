"""How methods hand out independent work, and seed it."""

import hashlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

# Like the builtin map, which is the serial case. Functions and jobs must be picklable.
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


def generator(seed: int, *purpose: str | int) -> np.random.Generator:
    """A stream of its own for each purpose, so that no result depends on what else ran, or where.

    Its seed is the first 128 bits of a SHA-256 hash, which unlike Python's own is the same in every process.
    """
    digest = hashlib.sha256(repr((int(seed), *map(str, purpose))).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest[:16]))
