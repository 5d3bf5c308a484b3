"""A partially non-centred parametrisation of each block's own parameters.

Given the shared parameters, blocks of experiments are independent. Each of a block's coordinates is replaced
by its standard score under a normal approximation of its conditional posterior,

    score = (u - mean(shared, the block's earlier coordinates)) / sd(shared).

The scores are nearly standard normal whatever the shared parameters are, so those can move as if the blocks
were integrated out. For a pooled copy, the data's precision is weighed against the pool's at the present sd,
so that neither a small sd nor precise data make a funnel. See Papaspiliopoulos, Roberts and Sköld (2007), "A
general framework for the parametrization of hierarchical models".

A slot is a position among a block's own coordinates. Blocks with fewer than the most leave slots unused.
"""

from dataclasses import dataclass

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.problem import Space, gathered

_CELLS_AT_ONCE = 30_000  # points x coordinates; few enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class NonCentring:
    shared: Ints  # [shared]: which coordinates those are
    local: Ints  # [block, slot]: each slot's coordinate, or -1 if it is unused
    mode: Floats  # [free]
    # The conditional normal, from the curvature at the mode.
    shared_slopes: Floats  # [block, slot, shared]: of a slot's mean
    slot_slopes: Floats  # [block, slot, earlier slot]: likewise
    sds: Floats  # [block, slot]
    # Of pooled copies, each [block, slot]. An index is -1 where it does not apply.
    pool_sd: Ints  # the coordinate of the pool's sd
    pool_median: Ints  # that of its median, if the copy is linear in the median but the coordinate is its log
    median_over_sd: Floats  # at the mode

    @classmethod
    def at(cls, space: Space, mode: Floats, curvature: Floats) -> "NonCentring":
        """Build it from the Hessian H [free, free] of minus the log posterior at a mode [free].

        Given the shared coordinates s, block b has the covariance H_bb^-1 = L L', and its mean moves by
        -H_bb^-1 H_bs (s - mode). The Cholesky factor L turns that into one regression for each slot.
        """
        shared = space.blocks.shared
        # Pooled copies come first, so that the other slots are conditional on them.
        order = np.argsort(gathered(np.where(space.latent, 0.0, 1.0), space.blocks.local), 1, "stable")
        local = np.take_along_axis(space.blocks.local, order, 1)
        used = local >= 0
        identity = np.eye(local.shape[1])
        own = np.where(used[..., None] & used[:, None], curvature[local[..., None], local[:, None]], identity)
        # The effect of a pool's sd is far from linear, and `_convert` allows for it apart.
        linear = np.array([space.free[i].role != "spread" for i in shared])
        cross = np.where(used[..., None] & linear, curvature[local[..., None], shared], 0)
        covariance = np.linalg.inv(own)
        cholesky = np.linalg.cholesky(covariance)
        sds = np.einsum("bqq->bq", cholesky)
        decorrelation = sds[..., None] * np.linalg.inv(cholesky)
        pool_sd, pool_median, median_over_sd = _pools(space, mode)
        return cls(
            shared=shared,
            local=local,
            mode=mode,
            shared_slopes=-decorrelation @ covariance @ cross,
            slot_slopes=identity - decorrelation,
            sds=sds,
            pool_sd=pool_sd[local],
            pool_median=pool_median[local],
            median_over_sd=median_over_sd[local],
        )

    def forward(self, u: Floats) -> Floats:
        """Return the scores [point, used slot] of points [point, free]."""
        scores, _ = self._convert(u[:, self.shared], gathered(u, self.local), to_scores=True)
        return scores[:, self.local >= 0]

    def inverse(self, shared: Floats, scores: Floats) -> tuple[Floats, Floats]:
        """Return the points [point, free], and log |du/dscores| [point], which depends on `shared` alone."""
        size = max(_CELLS_AT_ONCE // len(self.mode), 1)
        if len(shared) > size:
            starts = range(0, len(shared), size)
            parts = [self.inverse(shared[i : i + size], scores[i : i + size]) for i in starts]
            return np.vstack([u for u, _ in parts]), np.concatenate(
                [log_jacobian for _, log_jacobian in parts]
            )
        table = np.zeros((len(scores), *self.local.shape))
        table[:, self.local >= 0] = scores
        own, log_jacobian = self._convert(shared, table, to_scores=False)
        u = np.empty((len(shared), len(self.mode) + 1))  # the last column takes the unused slots
        u[:, self.local] = own
        u[:, self.shared] = shared
        return u[:, :-1], log_jacobian

    def _convert(self, shared: Floats, given: Floats, to_scores: bool) -> tuple[Floats, Floats]:
        """Turn coordinates [point, block, slot] into scores, or scores into coordinates, slot by slot.

        The second result is log |du/dscores| [point].

        A pooled copy's coordinate has a standard normal prior. If its conditional mean and variance at the
        mode are m and v, the data's precision there is p = 1/v - 1. When the pool's sd is r times that at
        the mode, the precision is 1 + r^2 p and the mean is r (m/v - p shift) / (1 + r^2 p). Here `shift`
        is the part of the median's change that is not linear in its coordinate, in sds at the mode.
        """
        offsets = np.zeros((len(shared), len(self.mode) + 1))  # the index -1 finds 0
        offsets[:, self.shared] = shared - self.mode[self.shared]
        at_mode = gathered(self.mode, self.local)
        moved = offsets[:, self.shared] @ self.shared_slopes.reshape(-1, len(self.shared)).T
        means = at_mode + moved.reshape(given.shape)
        converted = np.empty_like(given)
        coordinates = given if to_scores else converted
        log_jacobian = np.zeros(len(given))
        for slot in range(self.local.shape[1]):
            mean = means[..., slot]
            sd = self.sds[:, slot]
            pool_sd = self.pool_sd[:, slot]
            pool_median = self.pool_median[:, slot]
            ratio = np.ones(1)
            shift = np.zeros(1)
            if (pool_sd >= 0).any() or (pool_median >= 0).any():
                ratio = np.exp(offsets[:, pool_sd])
                log_change = offsets[:, pool_median]
                shift = self.median_over_sd[:, slot] * (np.expm1(log_change) - log_change)
                data_precision = np.where(pool_sd >= 0, np.maximum(sd**-2 - 1, 0), sd**-2 - 1)
                precision = 1 + ratio**2 * data_precision
                mean = ratio * (mean / sd**2 - data_precision * shift) / precision
                sd = precision**-0.5
            log_jacobian += np.log(sd).sum(axis=-1)
            if to_scores:
                converted[..., slot] = (given[..., slot] - mean) / sd
            else:
                converted[..., slot] = mean + sd * given[..., slot]
            change = shift + ratio * coordinates[..., slot] - at_mode[:, slot]
            means += change[..., None] * self.slot_slopes[..., slot]
        return converted, log_jacobian


def _pools(space: Space, mode: Floats) -> tuple[Ints, Ints, Floats]:
    """Return `pool_sd`, `pool_median` and `median_over_sd` by coordinate, with a last entry for -1."""
    index = {name: i for i, name in enumerate(space.names)}
    values = space.values(mode[None])
    pool_sd = np.full(len(space) + 1, -1)
    pool_median = np.full(len(space) + 1, -1)
    median_over_sd = np.zeros(len(space) + 1)
    for i, parameter in enumerate(space.free):
        pool = parameter.pool
        if pool is None:
            continue
        pool_sd[i] = index.get(pool.sd, -1)
        if not pool.logarithmic and pool.median in index and space.logarithmic[index[pool.median]]:
            pool_median[i] = index[pool.median]
            median_over_sd[i] = np.ravel(values[pool.median] / (values[pool.sd] or np.inf))[0]
    return pool_sd, pool_median, median_over_sd
