"""The coordinates that optimisers and samplers move in, and the one place that maps them to names.

A coordinate u is log(value / size) for a parameter of one sign and (value - origin) / size for any other, so
it is of order 1 whatever the data's units. Arrays of coordinates are [batch, free].
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.models import Expression
from fitting.problem.parameters.blocks import Blocks
from fitting.problem.parameters.free import Free, coordinate_ranges
from fitting.problem.parameters.joint_prior import JointPrior
from fitting.problem.parameters.quantities import Quantities, Values

# Where a parameter has no bound, a coordinate this far from its natural size stands for 0 or infinity.
_LOGARITHMIC_REACH, _LINEAR_REACH = math.log(1e9), 1e6
NO_NOISE = 1e-6  # errors below this share of the data's range are lost in the solver's own


class Space:
    """The arguments after `free` are those of `Quantities`."""

    def __init__(
        self,
        free: Sequence[Free],
        fixed: Mapping[str, float] | None = None,
        tied: Mapping[str, Expression] | None = None,
        reported: Mapping[str, Expression] | None = None,
        limits: Mapping[str, tuple[float, float]] | None = None,
        integrated: Sequence[Free] = (),
    ) -> None:
        self.free = list(free)
        self.names = [p.name for p in free]
        self.quantities = Quantities(free, fixed or {}, tied or {}, reported or {}, limits or {}, integrated)
        self.blocks = Blocks(np.array([p.block for p in free], int), max([0, *(p.block for p in free)]) + 1)
        self.prior = JointPrior(free, self.blocks)
        self.logarithmic = np.array([p.logarithmic for p in free], bool)
        self.latent = np.array([p.role == "latent" for p in free], bool)
        # The degrees of freedom: pooled copies are integrated out, and some copies have no effect.
        self.counted = np.array([p.acts for p in free], bool) & ~self.latent
        self.of_noise = np.array([p.role == "noise" for p in free], bool)
        self.noise_only = np.array([p.noise_only for p in free], bool)
        self.bounds = coordinate_ranges(free, [(p.low, p.high) for p in free])  # [2, free]; may be infinite
        reach = np.where(self.logarithmic, _LOGARITHMIC_REACH, _LINEAR_REACH)
        self.box = np.where(np.isfinite(self.bounds), self.bounds, [-reach, reach])  # what optimisers search
        self.box[0] = self.lower_ends(NO_NOISE)
        self._sizes = np.array([p.size for p in free])
        self._origins = np.array([p.origin for p in free])
        self._following_exponents = [(index, p.powers) for index, p in enumerate(free) if p.powers]

    def __len__(self) -> int:
        return len(self.free)

    def lower_ends(self, least_noise: float) -> Floats:
        """The box's lower ends [free], if errors are at least this share of the data's range."""
        floors = [p.coordinate(least_noise * p.data_range) if p.data_range else -np.inf for p in self.free]
        return np.clip(floors, *self.box)

    @np.errstate(all="ignore")
    def natural(self, u: Floats) -> Floats:
        """The free parameters' values, [batch, free]."""
        theta = np.where(self.logarithmic, np.exp(u), u) * self._sizes + self._origins
        if self._following_exponents:
            return theta * np.exp(self._log_size_factors(theta))
        return theta

    @np.errstate(all="ignore")
    def coordinates(self, theta: Floats) -> Floats:
        """The inverse of `natural`."""
        scaled = (theta / np.exp(self._log_size_factors(theta)) - self._origins) / self._sizes
        return np.where(self.logarithmic, np.log(scaled), scaled)

    def _log_size_factors(self, theta: Floats) -> Floats:
        """The coefficient of N**m has a natural size that depends on m, and `size` is that at m = 1."""
        known: dict[str, Any] = {**self.quantities.fixed, **dict(zip(self.names, theta.T, strict=True))}
        logs = np.zeros_like(theta)
        for index, powers in self._following_exponents:
            logs[:, index] = sum(slope * (known[name] - 1) for name, slope in powers.items())
        return logs

    def values(self, u: Floats) -> Values:
        """What a likelihood is given."""
        return self.quantities.checked(self.natural(u))

    def unchecked(self, u: Floats) -> Values:
        """Every quantity, even where a formula leaves its range."""
        return self.quantities.unchecked(self.natural(u))

    def named(self, u: Floats) -> dict[str, Floats]:
        """Every quantity that has a name for the user, as [...], of coordinates [..., free]."""
        flat = u.reshape(math.prod(u.shape[:-1]), len(self))
        every = self.quantities.for_the_user(self.values(flat), len(flat))
        return {name: x.reshape(u.shape[:-1]) for name, x in every.items()}
