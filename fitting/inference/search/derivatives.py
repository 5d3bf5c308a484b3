"""The gradient and Gauss-Newton curvature of a least-squares problem, by sparse finite differences.

For the cost sum(z**2) / 2 + r, with J = dz/du, the gradient is J'z + dr/du and the curvature is J'J. Blocks
share no terms, so one evaluation moves the same slot of every block. Coordinates that move together are said
to have one colour. See Curtis, Powell and Reid (1974), "On the estimation of sparse Jacobian matrices".
"""

from dataclasses import dataclass

import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.differences import CENTRAL_STEP, FORWARD_STEP
from fitting.inference.search.arrowhead import Arrowhead
from fitting.inference.search.sparsity import BoundsAndSparsity, Terms
from fitting.problem import gathered


@dataclass(eq=False)
class Derivatives:
    structure: BoundsAndSparsity
    gradient: Floats  # [start, free]
    curvature: Arrowhead
    usable: Bools  # [start, free]: where the difference could be computed; elsewhere the above are 0
    differences: Floats  # of z, [start, colour, term]
    steps: Floats  # [start, free], over which those were taken

    def jacobian(self, kept: Bools) -> Floats:
        """Return J in its compressed form, [start, colour, term], with 0 for all but the kept coordinates."""
        shared, local = self.structure.split(np.where(kept & self.usable, self.steps, np.inf))
        steps = shared[..., None]
        if local.size:
            own = np.where(local == 0, np.inf, local)[:, self.structure.term_blocks].swapaxes(1, 2)
            steps = np.hstack([np.broadcast_to(steps, (*shared.shape, own.shape[2])), own])
        return np.where(np.isinf(steps), 0, self.differences / steps)

    def product(self, jacobian: Floats, v: Floats) -> Floats:
        """Return J v [start, trial, term], for v [start, trial, free]."""
        shared, local = self.structure.split(v)
        count = shared.shape[2]
        product = shared @ jacobian[:, :count]
        if local.size:
            product += np.einsum(
                "nktq,nqt->nkt", local[:, :, self.structure.term_blocks], jacobian[:, count:]
            )
        return product

    def transposed_product(self, jacobian: Floats, w: Floats) -> Floats:
        """Return J'w [start, trial, free], for w [start, trial, term]."""
        count = len(self.structure.blocks.shared)
        shared = w @ jacobian[:, :count].transpose(0, 2, 1)
        if count == jacobian.shape[1]:
            return shared
        local = gathered(w[:, :, None] * jacobian[:, None, count:], self.structure.terms_by_block).sum(
            axis=-1
        )
        return self.structure.joined(shared, local.swapaxes(2, 3))


@np.errstate(all="ignore")
def differentiate(
    terms: Terms,
    structure: BoundsAndSparsity,
    u: Floats,
    rows: Ints,
    z: Floats,
    remainder: Floats,
    central: bool = False,
) -> Derivatives:
    """Differentiate at the points u [start, free], where terms(u, rows) gave z and the remainder.

    No step leaves the box. Differences are one-sided unless `central`.
    """
    colours = structure.blocks.colours
    count = len(structure.blocks.shared)  # their colours come first

    def terms_after(steps: Floats) -> tuple[Floats, Floats]:
        points = (u[:, None] + steps[:, None] * colours).reshape(-1, u.shape[1])
        moved_z, moved_remainder = terms(points, np.repeat(rows, len(colours)))
        return moved_z.reshape(len(u), len(colours), -1), moved_remainder.reshape(len(u), len(colours), -1)

    step = CENTRAL_STEP if central else FORWARD_STEP
    steps = np.where(u + step > structure.box[1], -step, step)
    differences, remainder_ahead = terms_after(steps)
    if central:
        back = np.clip(u - steps, *structure.box) - u
        z_behind, remainder_behind = terms_after(back)
        steps = steps - back
    else:
        z_behind = z[:, None]
        remainder_behind = remainder[:, None]
    differences -= z_behind
    remainder_differences = remainder_ahead - remainder_behind  # [start, colour, block]

    # Products of the differences come first, and are divided by the steps afterwards, when they are smaller.
    shared = differences[:, :count]
    cost_differences = (shared @ z[:, :, None])[..., 0] + remainder_differences[:, :count].sum(axis=2)
    curvature = Arrowhead.zeros(len(u), structure)._replace(corner=shared @ shared.transpose(0, 2, 1))
    if count < len(colours):
        # [start, block, the colours and then z, the block's term]
        by_block = gathered(np.hstack([differences, z[:, None]]), structure.terms_by_block).swapaxes(1, 2)
        products = by_block[:, :, count:-1] @ by_block.swapaxes(2, 3)
        curvature = Arrowhead(curvature.corner, products[..., :count], products[..., count:-1])
        local = products[..., -1] + remainder_differences[:, count:].swapaxes(1, 2)
        cost_differences = structure.joined(cost_differences, local)
    gradient = cost_differences / steps
    curvature = curvature.mapped(structure, steps, lambda x, row, column: x / (row * column))
    is_noise = np.broadcast_to(structure.noise_only.astype(float), u.shape)
    curvature = curvature.mapped(structure, is_noise, _corrected_for_noise)
    usable = np.isfinite(gradient) & np.isfinite(curvature.diagonal(structure))
    return Derivatives(
        structure,
        np.where(usable, gradient, 0),
        curvature.among(structure, usable),
        usable,
        differences,
        steps,
    )


def _corrected_for_noise(entries: Floats, row_is_noise: Floats, column_is_noise: Floats) -> Floats:
    """Give the noise's size the curvature that Fisher's information has for normal errors.

    That is twice what J'J gives for log(sigma), and nothing between it and the curve's parameters.
    """
    return entries * np.where(row_is_noise == column_is_noise, 1 + row_is_noise, 0)
