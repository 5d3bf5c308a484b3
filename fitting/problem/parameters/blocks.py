"""Given the shared parameters, blocks of experiments are independent, so work need only be linear."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fitting.arrays import Bools, Floats, Ints

SHARED = -1
_FEW = 12  # parameters; no structure is needed to handle so few


@dataclass(frozen=True, eq=False)
class Blocks:
    of: Ints  # each coordinate's block, or SHARED
    count: int = 1

    @cached_property
    def shared(self) -> Ints:
        return np.flatnonzero(self.of == SHARED)

    @cached_property
    def local(self) -> Ints:
        """[block, slot]: the coordinates that each has to itself, and then -1."""
        return members(self.of, self.count)

    @cached_property
    def colours(self) -> Bools:
        """[colour, coordinate]: each shared one alone, then each slot, whose effects cannot mix.

        The coordinates of a colour can take a finite-difference step together, as in Curtis, Powell and Reid
        (1974), "On the estimation of sparse Jacobian matrices".
        """
        slots = [np.isin(np.arange(len(self.of)), slot) for slot in self.local.T]
        return np.vstack([self.shared[:, None] == np.arange(len(self.of)), *slots])

    def spread_out(self, by_colour: Floats, term_blocks: Ints) -> Floats:
        """The changes in the terms, [colour, term], as [term, coordinate]."""
        changes = by_colour[self.colours.argmax(axis=0)].T
        if not self.local.size:
            return changes
        return np.where((self.of == SHARED) | (self.of == term_blocks[:, None]), changes, 0)

    def among(self, kept: Bools) -> "Blocks":
        return Blocks(self.of[kept], self.count)


def members(block_of: Ints, count: int) -> Ints:
    """[block, place]: the indices that belong to each block, and then -1."""
    order = np.flatnonzero(block_of >= 0)
    order = order[np.argsort(block_of[order], kind="stable")]
    sizes = np.bincount(block_of[order], minlength=count)
    table = np.full((count, sizes.max()), -1)
    table[np.arange(sizes.max()) < sizes[:, None]] = order
    return table


def gathered(x: Floats, table: Ints) -> Floats:
    """x[..., table], with 0 for -1."""
    return np.where(table >= 0, x[..., table], 0) if (table < 0).any() else x[..., table]


def choose_blocks(
    users: Sequence[frozenset[int]], latent: Collection[int], count: int
) -> tuple[list[int], list[int]]:
    """The block of each parameter and of each experiment, from the experiments that use each parameter.

    Pooled copies, the `latent` ones, must each lie in one block. Otherwise the aim is the fewest shared
    parameters and slots.
    """
    if not latent and (len(users) <= _FEW or count == 1):
        return [SHARED] * len(users), [0] * count
    sizes = sorted({len(group) for group in users if len(group) < count} | {1})
    options = [_blocks_for(users, latent, count, size) for size in sizes]
    return min(options, key=lambda option: _colour_count(option[0]))


def _blocks_for(
    users: Sequence[frozenset[int]], latent: Collection[int], count: int, most_users: int
) -> tuple[list[int], list[int]]:
    """As `choose_blocks`, if every parameter with no more users than this is to lie in one block."""
    of_experiment = list(range(count))
    for index, group in enumerate(users):
        if index in latent or len(group) <= most_users:
            joined = {of_experiment[one] for one in group}
            if len(joined) > 1:
                of_experiment = [min(joined) if one in joined else one for one in of_experiment]
    of_experiment = np.unique(of_experiment, return_inverse=True)[1].tolist()
    several = max(of_experiment) > 0
    of_parameter = []
    for index, group in enumerate(users):
        blocks = {of_experiment[one] for one in group}
        is_local = len(blocks) == 1 and (several or index in latent)
        of_parameter.append(min(blocks) if is_local else SHARED)
    if SHARED not in of_parameter and 0 not in latent:  # the sampler needs one
        of_parameter[0] = SHARED
    return of_parameter, of_experiment


def _colour_count(of_parameter: list[int]) -> int:
    slots = np.bincount([one for one in of_parameter if one != SHARED], minlength=1).max()
    return of_parameter.count(SHARED) + int(slots)
