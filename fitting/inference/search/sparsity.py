"""The bounds of a least-squares problem, and which of its terms depend on which coordinates.

A shared coordinate may move every term. Any other belongs to one block of experiments, in which it has a
slot, and moves only that block's terms.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.problem import SHARED, Blocks, Problem, gathered, members

# terms(points [batch, free], the start that each belongs to [batch]) gives z [batch, term] and a remainder
# [batch, block], as `Problem.gauss_newton_terms` does. The cost is sum(z**2) / 2 + sum(remainder).
Terms = Callable[[Floats, Ints], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class BoundsAndSparsity:
    box: Floats  # [2, free]: the lower and upper bounds
    noise_only: Bools  # [free]: it sets the size of errors, and does not move the curve
    blocks: Blocks
    term_blocks: Ints  # [term]: the block of each

    @classmethod
    def of(cls, problem: Problem) -> "BoundsAndSparsity":
        space = problem.space
        return cls(space.box, space.noise_only, space.blocks, problem.term_blocks)

    @classmethod
    def dense(cls, box: Floats, noise_only: Bools) -> "BoundsAndSparsity":
        """With every coordinate shared."""
        return cls(box, noise_only, Blocks(np.full(len(noise_only), SHARED)), np.zeros(0, int))

    def among(self, kept: Bools) -> "BoundsAndSparsity":
        """With only the kept coordinates."""
        return replace(
            self, box=self.box[:, kept], noise_only=self.noise_only[kept], blocks=self.blocks.among(kept)
        )

    def with_terms(self, blocks: Ints) -> "BoundsAndSparsity":
        """With more terms, in these blocks. One that is SHARED counts with the first block."""
        return replace(self, term_blocks=np.append(self.term_blocks, np.maximum(blocks, 0)))

    @cached_property
    def terms_by_block(self) -> Ints:
        """[block, place]: each block's terms, and then -1."""
        return members(self.term_blocks, self.blocks.count)

    def split(self, x: Floats) -> tuple[Floats, Floats]:
        """Split [..., free] into [..., shared] and [..., block, slot], with 0 in the unused slots."""
        shared = x[..., self.blocks.shared] if self.blocks.local.size else x
        return shared, gathered(x, self.blocks.local)

    def joined(self, shared: Floats, local: Floats) -> Floats:
        """Undo `split`."""
        if not self.blocks.local.size:
            return shared
        # The last column takes the unused slots.
        whole = np.empty((*shared.shape[:-1], len(self.noise_only) + 1), shared.dtype)
        whole[..., self.blocks.local] = local
        whole[..., self.blocks.shared] = shared
        return whole[..., :-1]
