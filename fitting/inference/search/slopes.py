"""Derivatives of a least-squares problem, in the arrow shape that blocks of experiments give them.

One solve moves the same slot of every block, and the blocks are eliminated one by one. So the cost grows
only with the number of experiments. With no blocks, all that is left is the arrow's corner.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.problem import SHARED, Blocks, Problem, gathered, members

# (points [batch, free], the start that each belongs to) -> z and offset, as Problem.terms
Terms = Callable[[Floats, Ints], tuple[Floats, Floats]]
_DIFFERENCE = 1e-6


@dataclass(frozen=True, eq=False)
class Ground:
    """Where a descent may go, and how its coordinates and terms hang together."""

    box: Floats
    noise_only: Bools
    blocks: Blocks
    term_blocks: Ints

    @classmethod
    def of(cls, problem: Problem) -> "Ground":
        space = problem.space
        return cls(space.box, space.noise_only, space.blocks, problem.term_blocks)

    @classmethod
    def plain(cls, box: Floats, noise_only: Bools) -> "Ground":
        return cls(box, noise_only, Blocks(np.full(len(noise_only), SHARED)), np.zeros(0, int))

    def among(self, kept: Bools) -> "Ground":
        return Ground(self.box[:, kept], self.noise_only[kept], self.blocks.among(kept), self.term_blocks)

    def with_terms(self, blocks: Ints) -> "Ground":
        return replace(self, term_blocks=np.append(self.term_blocks, np.maximum(blocks, 0)))

    @cached_property
    def terms_by_block(self) -> Ints:
        return members(self.term_blocks, self.blocks.count)

    def joined(self, shared: Floats, local: Floats) -> Floats:
        """[..., shared] and [..., block, slot] as [..., free]."""
        if not self.blocks.local.size:
            return shared
        whole = np.empty((*shared.shape[:-1], len(self.noise_only) + 1), shared.dtype)
        whole[..., self.blocks.local], whole[..., self.blocks.shared] = local, shared
        return whole[..., :-1]

    def split(self, x: Floats) -> tuple[Floats, Floats]:
        return (x[..., self.blocks.shared] if self.blocks.local.size else x), gathered(x, self.blocks.local)


class Curvature(NamedTuple):
    corner: Floats  # [start, shared, shared]
    edge: Floats  # [start, block, slot, shared]
    own: Floats  # [start, block, slot, slot]

    @classmethod
    def zeros(cls, count: int, ground: Ground) -> "Curvature":
        shared, local = len(ground.blocks.shared), ground.blocks.local.shape
        return cls(
            *(np.zeros((count, *shape)) for shape in ((shared, shared), (*local, shared), (*local, local[1])))
        )

    def diagonal(self, ground: Ground) -> Floats:
        return ground.joined(np.einsum("ijj->ij", self.corner), np.einsum("ibjj->ibj", self.own))

    def mapped(
        self, ground: Ground, x: Floats, change: Callable[[Floats, Floats, Floats], Floats]
    ) -> "Curvature":
        """`change` is given entries, and `x` [start, free] at their rows and their columns."""
        shared, local = ground.split(x)
        corner = change(self.corner, shared[:, :, None], shared[:, None])
        if not local.size:
            return self._replace(corner=corner)
        rows = local[..., None]
        return Curvature(
            corner, change(self.edge, rows, shared[:, None, None]), change(self.own, rows, local[:, :, None])
        )

    def among(self, ground: Ground, kept: Bools) -> "Curvature":
        return self.mapped(ground, kept.astype(float), lambda x, row, column: np.where(row * column, x, 0))

    def solve(self, ground: Ground, damping: Floats, right: Floats) -> Floats:
        """With each `damping` [start, trial] added to the diagonal, for `right` [start, trial or 1, free]."""
        shared, local = ground.split(right)
        corner = self.corner[:, None] + damping[:, :, None, None] * np.eye(shared.shape[-1])
        if not local.size:
            return np.asarray(np.linalg.solve(corner, shared[..., None])[..., 0], float)
        inverse = np.linalg.inv(self.own[:, None] + damping[:, :, None, None, None] * np.eye(local.shape[-1]))
        follows, alone = inverse @ self.edge[:, None], (inverse @ local[..., None])[..., 0]
        corner -= np.einsum("nbqs,ntbqr->ntsr", self.edge, follows, optimize=True)
        shared = np.linalg.solve(corner, (shared - np.einsum("nbqs,ntbq->nts", self.edge, alone))[..., None])[
            ..., 0
        ]
        return ground.joined(shared, alone - np.einsum("ntbqs,nts->ntbq", follows, shared))

    def dense(self, ground: Ground) -> Floats:
        shared, local, size = ground.blocks.shared, ground.blocks.local, len(ground.noise_only)
        whole = np.zeros((len(self.corner), size + 1, size + 1))
        whole[:, shared[:, None], shared] = self.corner
        whole[:, local[..., None], shared] = whole[:, shared, local[..., None]] = self.edge
        whole[:, local[..., None], local[:, None]] = self.own
        return whole[:, :-1, :-1]


@dataclass(eq=False)
class Slopes:
    ground: Ground
    gradient: Floats  # [start, free]
    curvature: Curvature  # Gauss-Newton's
    usable: Bools  # the slopes that could be had
    changes: Floats  # of z, [start, colour, term], over
    steps: Floats  # [start, free]

    def jacobian(self, kept: Bools) -> Floats:
        """[start, colour, term], with zeros but for the `kept` coordinates."""
        shared, local = self.ground.split(np.where(kept & self.usable, self.steps, np.inf))
        steps = shared[..., None]
        if local.size:
            own = np.where(local == 0, np.inf, local)[:, self.ground.term_blocks].swapaxes(1, 2)
            steps = np.hstack([np.broadcast_to(steps, (*shared.shape, own.shape[2])), own])
        return np.where(np.isinf(steps), 0, self.changes / steps)

    def foreseen(self, jacobian: Floats, moves: Floats) -> Floats:
        """The change in z, [start, trial, term], for moves [start, trial, free]."""
        shared, local = self.ground.split(moves)
        change = shared @ jacobian[:, : shared.shape[2]]
        if local.size:
            change += np.einsum(
                "nktq,nqt->nkt", local[:, :, self.ground.term_blocks], jacobian[:, shared.shape[2] :]
            )
        return change

    def pull(self, jacobian: Floats, z: Floats) -> Floats:
        """J'z, for z [start, trial, term]."""
        count = len(self.ground.blocks.shared)
        shared = z @ jacobian[:, :count].transpose(0, 2, 1)
        if count == jacobian.shape[1]:
            return shared
        local = gathered(z[:, :, None] * jacobian[:, None, count:], self.ground.terms_by_block).sum(axis=-1)
        return self.ground.joined(shared, local.swapaxes(2, 3))


@np.errstate(all="ignore")
def differentiate(
    terms: Terms, ground: Ground, u: Floats, rows: Ints, z: Floats, offset: Floats, central: bool = False
) -> Slopes:
    colours, count = ground.blocks.colours, len(ground.blocks.shared)

    def moved(h: Floats) -> tuple[Floats, Floats]:
        found = terms(
            (u[:, None] + h[:, None] * colours).reshape(-1, u.shape[1]), np.repeat(rows, len(colours))
        )
        return found[0].reshape(len(u), len(colours), -1), found[1].reshape(len(u), len(colours), -1)

    h = np.where(u + _DIFFERENCE > ground.box[1], -_DIFFERENCE, _DIFFERENCE)
    changes, ahead = moved(h)
    base_z, base_offset = z[:, None], offset[:, None]
    if central:
        back = np.clip(u - h, *ground.box) - u
        (base_z, base_offset), h = moved(back), h - back
    changes -= base_z
    shared = changes[:, :count]
    rise = (
        (shared @ z[:, :, None])[..., 0]
        + ahead[:, :count].sum(axis=2)
        - base_offset[:, : max(count, 1)].sum(axis=2)
    )
    curvature = Curvature.zeros(len(u), ground)._replace(corner=shared @ shared.transpose(0, 2, 1))
    if count < len(colours):
        parts = gathered(np.hstack([changes, z[:, None]]), ground.terms_by_block).swapaxes(1, 2)
        products = parts[:, :, count:-1] @ parts.swapaxes(2, 3)
        curvature = Curvature(curvature.corner, products[..., :count], products[..., count:-1])
        rise = ground.joined(rise, products[..., -1] + (ahead - base_offset)[:, count:].swapaxes(1, 2))
    curvature = curvature.mapped(ground, h, lambda x, row, column: x / (row * column))
    # The noise's size is nearly orthogonal to the curve, and Gauss-Newton sees half of its curvature.
    noise = np.broadcast_to(1.0 * ground.noise_only, u.shape)
    curvature = curvature.mapped(ground, noise, lambda x, row, column: x * ((row == column) * (1 + row)))
    usable = np.isfinite(rise / h) & np.isfinite(curvature.diagonal(ground))
    return Slopes(ground, np.where(usable, rise / h, 0), curvature.among(ground, usable), usable, changes, h)
