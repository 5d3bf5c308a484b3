"""Derivatives of the likelihood at a best fit, by central differences."""

import numpy as np

from fitting.arrays import Floats
from fitting.problem import FINE, SHARED, Problem

_DIFFERENCE = 1e-4
_JUMP = 30  # the ratio of the slopes on its two sides


def probes(problem: Problem, u: Floats) -> tuple[Floats, Floats]:
    """Points on either side of u along each coordinate, [2 * free, free], and their distances apart."""
    steps = _DIFFERENCE * np.eye(len(u))
    above, below = (np.clip(u + sign * steps, *problem.space.bounds) for sign in (1, -1))
    return np.vstack([above, below]), np.diag(above - below)


def slopes(at_probes: Floats, widths: Floats) -> Floats:
    above, below = np.split(at_probes, 2)
    with np.errstate(all="ignore"):
        return (above - below).T / widths


def jacobian(problem: Problem, u: Floats) -> Floats:
    """Of the data's and the latent parameters' terms, [term, free], with zeros for the noise's own."""
    space = problem.space
    above, below = (np.clip(u + sign * _DIFFERENCE, *space.bounds) for sign in (1, -1))
    points = [np.where(space.blocks.colours, side, u) for side in (above, below)]
    z = problem.gauss_newton_terms(np.vstack([*points, u]), FINE)[0]
    with np.errstate(all="ignore"):
        up, down = (space.blocks.spread_out(x - z[-1], problem.term_blocks) for x in np.split(z[:-1], 2))
        found = (up - down) / (above - below)
        if (
            problem.hints.non_smooth
        ):  # across a jump, as where an event passes a count, a difference is no slope
            up, down = up / (above - u), down / (below - u)
            rise, fall = np.linalg.norm(up, axis=0), np.linalg.norm(down, axis=0)
            found = np.where(rise > _JUMP * fall, down, np.where(fall > _JUMP * rise, up, found))
    kept = len(found) - space.blocks.count * space.latent.any()  # not the volumes of the pooled copies
    return np.nan_to_num(found[:kept], posinf=0, neginf=0) * ~space.noise_only


def noise_hessian(problem: Problem, u: Floats) -> Floats:
    """Of the nll, among the noise's own parameters."""
    noise = problem.space.noise_only
    blocks = problem.space.blocks.among(noise)
    h = 1e-3 * blocks.colours @ np.eye(len(u))[noise]
    centre = np.clip(u, *(problem.space.bounds + np.outer([2, -2], h.sum(axis=0))))
    corners = [centre + a * h[:, None] + b * h for a, b in ((1, 1), (1, -1), (-1, 1), (-1, -1))]
    nll = problem.nll_by_block(np.reshape(corners, (-1, len(u))), FINE).reshape(4, len(h), len(h), -1)
    with np.errstate(all="ignore"):
        parts = (nll[0] - nll[1] - nll[2] + nll[3]) / 4e-6
    colour, block = blocks.colours.argmax(axis=0), np.maximum.outer(blocks.of, blocks.of)
    found = np.dstack([parts, parts.sum(axis=2)])[colour[:, None], colour, block]  # the last is the shared
    apart = (np.minimum.outer(blocks.of, blocks.of) != SHARED) & (blocks.of[:, None] != blocks.of)
    return np.where(apart, 0, np.nan_to_num(found, posinf=0, neginf=0))
