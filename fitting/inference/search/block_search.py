"""Block coordinate descent, with a small multistart search in each block of experiments.

Among many blocks, some will be stuck in a poor optimum whatever the start. But with the shared parameters
held, each block is a problem of its own, and can take the best of its own starts.
"""

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.inference.search.levenberg_marquardt import Descent, descend
from fitting.inference.search.refinement import refine
from fitting.inference.search.sparsity import BoundsAndSparsity, Terms
from fitting.inference.tasks import generator
from fitting.problem import ROUGH, Problem, Space, gathered, with_new_initial_values

# The starts of a block: its present point, that with natural initial values, some perturbed by these sds,
# from within an optimum to well beyond it, and as many with new initial values, which change a cycle's phase.
_PERTURBATIONS = (0.1, 0.3, 0.3, 1.0, 1.0)
_LATENT_FACTOR = 2  # a pooled copy's coordinate is in sds of its pool, and so must move further
_NEW_INITIAL_VALUES = 5
# A block's descent need only tell its optima apart, since the whole is refined afterwards.
_BLOCK_ITERATIONS = 30
_BLOCK_TOLERANCE = 5e-3
_MOST_SWEEPS = 4  # a later sweep helps only if the shared parameters have moved much
_SWEEP_TOLERANCE = 1e-4
_LEAST_GAIN = 0.05  # in nll; a sweep that gains less has moved no block to another optimum


def search_blocks(problem: Problem, seed: int, job: tuple[int, Floats]) -> Descent:
    """From a numbered start [free], search the blocks and refine the whole in turn, while that gains."""
    number, u = job
    rng = generator(seed, "blocks", number)
    before = np.inf
    for _ in range(_MOST_SWEEPS):
        end = refine(problem, with_best_blocks(problem, u, rng)[None], tolerance=_SWEEP_TOLERANCE)
        if not end.cost[0] < before - _LEAST_GAIN:
            break
        u = end.u[0]
        before = end.cost[0]
    return end


def with_best_blocks(problem: Problem, u: Floats, rng: np.random.Generator) -> Floats:
    """Return the point [free] with each block at the best of its optima."""
    structure = BoundsAndSparsity.of(problem)
    if not structure.blocks.local.size:
        return u
    ends, costs = block_optima(
        lambda x, _: problem.gauss_newton_terms(x, ROUGH), structure, problem.space, u, rng
    )
    return structure.joined(u[structure.blocks.shared], ends[costs.argmin(axis=0), np.arange(costs.shape[1])])


def block_optima(
    terms: Terms, structure: BoundsAndSparsity, space: Space, u: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Descend in each block from several starts about u [free], of which the first is u itself.

    Return where each ended, [start, block, slot], and the block's cost there, [start, block].
    """
    local = structure.blocks.local
    own_terms = structure.terms_by_block
    sds = np.outer(_PERTURBATIONS, np.where(space.latent, _LATENT_FACTOR, 1))
    perturbed = u + sds * rng.standard_normal(sds.shape)
    natural = np.where([p.role in ("initial", "latent") for p in space.free], 0, u)
    redrawn = with_new_initial_values(space, np.tile(u, (_NEW_INITIAL_VALUES, 1)), rng)
    starts = np.vstack([u, natural, perturbed, redrawn])

    def terms_of_blocks(points: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Evaluate points [row, slot] of single blocks. The k-th of every block share the k-th evaluation."""
        block = rows % len(local)
        order = np.argsort(block, kind="stable")
        evaluation = np.empty(len(rows), int)
        evaluation[order] = np.arange(len(rows)) - block[order].searchsorted(block[order])
        whole = np.tile(np.append(u, 0), (evaluation.max() + 1, 1))  # the last column takes the unused slots
        whole[evaluation[:, None], local[block]] = points
        z, remainder = terms(np.clip(whole[:, :-1], *structure.box), np.zeros(len(whole), int))
        own_z = np.where(own_terms[block] >= 0, z[evaluation[:, None], own_terms[block]], 0)
        return own_z, remainder[evaluation, block][:, None]

    lows, highs = gathered(structure.box, local)
    box = np.array([lows.min(axis=0), highs.max(axis=0)])
    slots = BoundsAndSparsity.dense(box, structure.noise_only[local].min(axis=0))
    rows = gathered(starts, local).reshape(-1, local.shape[1])
    ends = descend(terms_of_blocks, rows, slots, _BLOCK_ITERATIONS, _BLOCK_TOLERANCE)
    return np.clip(ends.u.reshape(-1, *local.shape), lows, highs), ends.cost.reshape(len(starts), -1)
