"""Derivatives at a best fit, by central differences that stay within the bounds.

Coordinates of one colour (see `Blocks.colours`) act on different blocks, so one solve moves them all. This is
the method of Curtis, Powell and Reid (1974), "On the estimation of sparse Jacobian matrices".
"""

import numpy as np

from fitting.arrays import Floats
from fitting.differences import CENTRAL_STEP, SECOND_ORDER_STEP
from fitting.problem import FINE, SHARED, Problem, Space

# A smooth function has nearly the same slope on both sides. One this many times the other is a jump.
_JUMP_RATIO = 30


def quantity_gradients(space: Space, u: Floats) -> dict[str, Floats]:
    """The gradient [free] of each quantity that varies, with respect to the coordinates `u` [free]."""
    steps = CENTRAL_STEP * np.eye(len(u))
    above, below = (np.clip(u + sign * steps, *space.bounds) for sign in (1, -1))
    values = space.named(np.vstack([above, below]))
    widths = np.diag(above - below)
    with np.errstate(all="ignore"):
        return {
            name: (values[name][: len(u)] - values[name][len(u) :]) / widths
            for name in space.quantities.varying
        }


def jacobian(problem: Problem, u: Floats) -> Floats:
    """[term, free]: (z(u + h) - z(u - h)) / 2h for the Gauss-Newton terms of the data and latent parameters.

    It is 0 for the noise's own parameters, and wherever it cannot be computed.
    """
    space = problem.space
    above, below = (np.clip(u + sign * CENTRAL_STEP, *space.bounds) for sign in (1, -1))
    points = [np.where(space.blocks.colours, side, u) for side in (above, below)]
    z = problem.gauss_newton_terms(np.vstack([*points, u]), FINE)[0]
    with np.errstate(all="ignore"):
        up, down = (space.blocks.spread_out(x - z[-1], problem.term_blocks) for x in np.split(z[:-1], 2))
        slopes = (up - down) / (above - below)
        if problem.hints.non_smooth:
            # Across a jump, as where an event passes a count, a difference is no slope. Take the other side.
            forward, backward = up / (above - u), down / (below - u)
            forward_size, backward_size = np.linalg.norm(forward, axis=0), np.linalg.norm(backward, axis=0)
            slopes = np.where(forward_size > _JUMP_RATIO * backward_size, backward, slopes)
            slopes = np.where(backward_size > _JUMP_RATIO * forward_size, forward, slopes)
    if space.latent.any():
        slopes = slopes[: -space.blocks.count]  # each block's last term is the volume of its pooled copies
    return np.nan_to_num(slopes, posinf=0, neginf=0) * ~space.noise_only


def noise_hessian(problem: Problem, u: Floats) -> Floats:
    """[noise, noise]: the nll's second derivatives in the noise's own coordinates.

    H[i, j] = (f(+, +) - f(+, -) - f(-, +) + f(-, -)) / 4h**2, where the signs are those of the steps h along
    i and j. It is 0 wherever it cannot be computed.
    """
    space = problem.space
    blocks = space.blocks.among(space.noise_only)
    steps = SECOND_ORDER_STEP * blocks.colours @ np.eye(len(u))[space.noise_only]  # [colour, free]
    centre = np.clip(u, *(space.bounds + np.outer([2, -2], steps.sum(axis=0))))
    corners = [centre + a * steps[:, None] + b * steps for a, b in ((1, 1), (1, -1), (-1, 1), (-1, -1))]
    nll = problem.nll_by_block(np.reshape(corners, (-1, len(u))), FINE).reshape(4, len(steps), len(steps), -1)
    with np.errstate(all="ignore"):
        by_block = (nll[0] - nll[1] - nll[2] + nll[3]) / (4 * SECOND_ORDER_STEP**2)  # [colour, colour, block]
    # Two shared coordinates take the sum over the blocks, which is put last, where SHARED indexes it.
    with_sum = np.dstack([by_block, by_block.sum(axis=2)])
    colour = blocks.colours.argmax(axis=0)
    hessian = with_sum[colour[:, None], colour, np.maximum.outer(blocks.of, blocks.of)]
    in_two_blocks = (np.minimum.outer(blocks.of, blocks.of) != SHARED) & (blocks.of[:, None] != blocks.of)
    return np.where(in_two_blocks, 0, np.nan_to_num(hessian, posinf=0, neginf=0))
