"""Small tools for working on many problems at once."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from fitting.arrays import Bools, Floats, Ints

TINY = 1e-300  # near the least normal double: it stands for zero in a logarithm or a divisor
# The matrices are derivatives of logarithms by logarithms, so their entries are of order 1.
SINGULAR = 1e-13  # a determinant or singular value below this is rounding error
_RANK_TOLERANCE = 1e-14  # of the pseudo-inverse: some fifty times the machine's precision


@dataclass(frozen=True, eq=False)
class Batch:
    """A table whose fields are arrays with one row an item."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    def join(self, other: Self) -> Self:
        names = [f.name for f in fields(self)]
        return replace(self, **{n: np.concatenate([getattr(self, n), getattr(other, n)]) for n in names})


def solve_each(matrices: Floats, vectors: Floats) -> Floats:
    """Solve finite systems [batch, n, n] for vectors [batch, n]; singular ones by the pseudo-inverse."""
    singular = ~(np.abs(np.linalg.det(matrices)) > SINGULAR)
    solutions = np.empty_like(vectors)
    solutions[~singular] = np.linalg.solve(matrices[~singular], vectors[~singular, :, None])[..., 0]
    if singular.any():
        solutions[singular] = (
            np.linalg.pinv(matrices[singular], _RANK_TOLERANCE) @ vectors[singular, :, None]
        )[..., 0]
    return solutions


def distinct(groups: Ints, points: Floats, tolerance: float) -> Bools:
    """Marks the first of each set of points in one group that lie within `tolerance` of each other."""
    keep = np.zeros(len(groups), bool)
    left = np.arange(len(groups))
    while len(left):
        _, first, group = np.unique(groups[left], return_index=True, return_inverse=True)
        keep[left[first]] = True
        left = left[np.abs(points[left] - points[left[first]][group]).max(axis=1) > tolerance]
    return keep


def pairs(left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """Every (i, j) with left[i] == right[j]."""
    order = np.argsort(right, kind="stable")
    first, end = (np.searchsorted(right[order], left, side) for side in ("left", "right"))
    count = end - first
    i = np.repeat(np.arange(len(left)), count)
    return i, order[np.arange(len(i)) + np.repeat(first - (np.cumsum(count) - count), count)]


def argmin_by_group(groups: Ints, scores: Floats) -> Ints:
    """The index of the lowest score in each group."""
    order = np.lexsort((scores, groups))
    return order[np.unique(groups[order], return_index=True)[1]]


def logs(x: Floats) -> Floats:
    """Logarithms for measuring distance, in which zero is far from everything else."""
    return np.log(np.maximum(x, TINY))
