"""Symmetric block-arrowhead matrices, solved by the Schur complement.

With blocks of experiments, the curvature has the form

    | A    B_1'  B_2' |
    | B_1  D_1        |
    | B_2        D_2  |

and the blocks are eliminated one by one, so the cost grows only in proportion to their number. This is the
method of bundle adjustment: see Triggs, McLauchlan, Hartley and Fitzgibbon (2000), "Bundle adjustment: a
modern synthesis". With no blocks, all that is left is A.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitting.arrays import Bools, Floats
from fitting.inference.search.sparsity import BoundsAndSparsity


class Arrowhead(NamedTuple):
    """One matrix for each start."""

    corner: Floats  # A, [start, shared, shared]
    border: Floats  # B, [start, block, slot, shared]
    blocks: Floats  # D, [start, block, slot, slot]

    @classmethod
    def zeros(cls, starts: int, structure: BoundsAndSparsity) -> "Arrowhead":
        shared = len(structure.blocks.shared)
        blocks, slots = structure.blocks.local.shape
        return cls(
            np.zeros((starts, shared, shared)),
            np.zeros((starts, blocks, slots, shared)),
            np.zeros((starts, blocks, slots, slots)),
        )

    def diagonal(self, structure: BoundsAndSparsity) -> Floats:
        """Return it as [start, free]."""
        return structure.joined(np.einsum("ijj->ij", self.corner), np.einsum("ibjj->ibj", self.blocks))

    def mapped(
        self, structure: BoundsAndSparsity, x: Floats, change: Callable[[Floats, Floats, Floats], Floats]
    ) -> "Arrowhead":
        """Replace each stored entry H_ij by change(H_ij, x_i, x_j), for x [start, free]."""
        shared, local = structure.split(x)
        corner = change(self.corner, shared[:, :, None], shared[:, None])
        if not local.size:
            return self._replace(corner=corner)
        rows = local[..., None]
        border = change(self.border, rows, shared[:, None, None])
        return Arrowhead(corner, border, change(self.blocks, rows, local[:, :, None]))

    def among(self, structure: BoundsAndSparsity, kept: Bools) -> "Arrowhead":
        """Set to 0 the rows and columns of all but the kept coordinates, [start, free]."""
        return self.mapped(structure, kept.astype(float), lambda x, row, column: np.where(row * column, x, 0))

    def solve(self, structure: BoundsAndSparsity, damping: Floats, right: Floats) -> Floats:
        """Solve (H + damping I) x = right, and return x as [start, trial, free].

        With the damping added to A and D, and right = (a, b), the shared part of x solves
        (A - sum B' D^-1 B) s = a - sum B' D^-1 b. Each block's part is then D^-1 (b - B s).

        Args:
            damping: [start, trial].
            right: [start, trial or 1, free].
        """
        a, b = structure.split(right)
        corner = self.corner[:, None] + damping[:, :, None, None] * np.eye(a.shape[-1])
        if not b.size:
            return np.asarray(np.linalg.solve(corner, a[..., None])[..., 0], float)
        inverse = np.linalg.inv(self.blocks[:, None] + damping[:, :, None, None, None] * np.eye(b.shape[-1]))
        solved_border = inverse @ self.border[:, None]
        solved_b = (inverse @ b[..., None])[..., 0]
        complement = corner - np.einsum("nbqs,ntbqr->ntsr", self.border, solved_border, optimize=True)
        reduced = a - np.einsum("nbqs,ntbq->nts", self.border, solved_b)
        shared = np.linalg.solve(complement, reduced[..., None])[..., 0]
        return structure.joined(shared, solved_b - np.einsum("ntbqs,nts->ntbq", solved_border, shared))

    def dense(self, structure: BoundsAndSparsity) -> Floats:
        """Return the whole matrices, [start, free, free]."""
        shared = structure.blocks.shared
        local = structure.blocks.local
        size = len(structure.noise_only) + 1  # the last row and column take the unused slots
        whole = np.zeros((len(self.corner), size, size))
        whole[:, shared[:, None], shared] = self.corner
        whole[:, local[..., None], shared] = self.border
        whole[:, shared, local[..., None]] = self.border
        whole[:, local[..., None], local[:, None]] = self.blocks
        return whole[:, :-1, :-1]
