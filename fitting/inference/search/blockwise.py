"""With the shared parameters held, each block of experiments is a small search of its own.

Among many blocks, some will be stuck in a poor optimum whatever the start, so each gets starts of its own.
"""

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.inference.search.descent import descend
from fitting.inference.search.slopes import Ground, Terms
from fitting.problem import SHARED, Space, gathered, with_new_initial_values

_JOLTS = (0.1, 0.3, 0.3, 1.0, 1.0)
_RESTARTS = 5


def block_optima(
    terms: Terms, ground: Ground, space: Space, u: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """From several starts about one point: where each block ended, [start, block, slot], and its cost."""
    local, table = ground.blocks.local, ground.terms_by_block
    jolted = u + np.outer(_JOLTS, 1 + space.latent) * rng.standard_normal((len(_JOLTS), len(u)))
    natural = np.where([p.role in ("initial", "latent") for p in space.free], 0, u)
    starts = np.vstack([u, natural, jolted, with_new_initial_values(space, np.tile(u, (_RESTARTS, 1)), rng)])

    def own_terms(points: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """The rows of different blocks share solves."""
        block, turn = rows % len(local), np.empty(len(rows), int)
        order = np.argsort(block, kind="stable")
        turn[order] = np.arange(len(rows)) - block[order].searchsorted(block[order])
        full = np.tile(np.append(u, 0), (turn.max() + 1, 1))
        full[turn[:, None], local[block]] = points
        z, offset = terms(np.clip(full[:, :-1], *ground.box), np.zeros(len(full), int))
        return np.where(table[block] >= 0, z[turn[:, None], table[block]], 0), offset[turn, block][:, None]

    lows, highs = gathered(ground.box, local)
    slots = Ground.plain(
        np.array([lows.min(axis=0), highs.max(axis=0)]), ground.noise_only[local].min(axis=0)
    )
    ends = descend(own_terms, gathered(starts, local).reshape(-1, local.shape[1]), slots, 30, 5e-3)
    return np.clip(ends.u.reshape(-1, *local.shape), lows, highs), ends.cost.reshape(len(starts), -1)


def mended(terms: Terms, ground: Ground, space: Space, u: Floats, rng: np.random.Generator) -> Floats:
    """The point, with each block at the best of its optima."""
    if (ground.blocks.of == SHARED).all():
        return u
    ends, costs = block_optima(terms, ground, space, u, rng)
    return ground.joined(u[ground.blocks.shared], ends[costs.argmin(axis=0), np.arange(costs.shape[1])])
