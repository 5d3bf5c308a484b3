"""The free parameters' independent priors, as one density on their coordinates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.problem.parameters.blocks import Blocks, gathered
from fitting.problem.parameters.free import Free, coordinate_ranges

_IMPOSSIBLE = -1e200  # stands for log 0 in a matrix product, where 0 times infinity would be NaN


class JointPrior:
    """p(u) = p(value) |d value / du|, for each coordinate u.

    A lognormal prior on a logarithmic coordinate is a normal one, and so is that of a latent score. Those are
    summed all at once. The others are taken in groups of equal priors, such as the copies of one parameter.
    """

    def __init__(self, free: Sequence[Free], blocks: Blocks) -> None:
        self._free, self._blocks = free, blocks
        self.bounds = coordinate_ranges(free, [p.prior_range() for p in free])  # [2, free]
        self._latent = np.array([p.role == "latent" for p in free], bool)
        self._sizes = np.array([p.size for p in free])
        self._origins = np.array([p.origin for p in free])
        self._means, self._inverse_sds = np.zeros((2, len(free)))
        groups: dict[Any, list[int]] = {}
        for index, p in enumerate(free):
            if (p.logarithmic and p.prior.family == "lognormal") or p.role == "latent":
                self._means[index] = p.coordinate(p.prior.arguments[0])
                self._inverse_sds[index] = 1 / p.prior.arguments[1]
            else:
                groups.setdefault((p.prior, p.logarithmic, p.prior_sign), []).append(index)
        owners = np.eye(blocks.count)[np.maximum(blocks.of, 0)]  # [free, block]
        self._groups = [(free[own[0]], np.array(own, np.int64), owners[own]) for own in groups.values()]

    @np.errstate(all="ignore")
    def log_density(self, u: Floats, latent: bool = True) -> Floats:
        """[batch, block] of [batch, free], up to a constant. The first block has the shared parameters too.

        With `latent` false, the pooled copies' scores are left out.
        """
        blocks = self._blocks
        parts = np.zeros((len(u), blocks.count))
        standard = (u - self._means) * self._inverse_sds
        if not latent:
            standard = np.where(self._latent, 0, standard)
        outside = (u < self.bounds[0]) | ~(u <= self.bounds[1])
        if blocks.local.size:
            parts -= 0.5 * gathered(np.where(outside, np.inf, standard * standard), blocks.local).sum(axis=2)
            standard, outside = standard[:, blocks.shared], outside[:, blocks.shared]
        parts[:, 0] -= 0.5 * np.einsum("ij,ij->i", standard, standard)
        for p, columns, owners in self._groups:
            x = u[:, columns]
            scaled, log_jacobian = (np.exp(x), x) if p.logarithmic else (x, 0)
            value = (scaled * self._sizes[columns] + self._origins[columns]) * p.prior_sign
            density = p.prior.log_density(value) + log_jacobian
            parts += np.where(density > _IMPOSSIBLE, density, _IMPOSSIBLE) @ owners
        possible = (np.abs(parts) < -_IMPOSSIBLE / 10) & ~outside.any(axis=1, keepdims=True)
        return np.where(possible, parts, -np.inf)

    def quantiles(self, shares: Floats) -> Floats:
        """The coordinates [batch, free] below which each prior has these shares of its weight."""
        columns = [
            p.coordinate(p.prior.quantile(shares[:, index], *p.prior_range()))
            for index, p in enumerate(self._free)
        ]
        return np.column_stack(columns)
