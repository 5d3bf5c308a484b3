"""The values from which predictions, paths and scenarios go on."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.problem import Space, Values


@dataclass(frozen=True, eq=False)
class Draws:
    """A posterior's draws by name, as its file has them. With no posterior, every draw is the best fit."""

    best: Values  # every quantity, at the best fit
    posterior: dict[str, Floats]  # [draw], of those that vary. Walker follows walker, each in time order
    ess: float = 0.0  # the posterior's least effective size

    @classmethod
    def of(cls, space: Space, u: Floats, named: Mapping[str, Floats], ess: float) -> "Draws":
        """From the best fit's coordinates [free], and any draws [chain, draw]."""
        varying = {name: named[name].ravel() for name in space.quantities.varying if name in named}
        return cls(space.unchecked(u[None]), varying, ess if np.isfinite(ess) else 0.0)

    @property
    def total(self) -> int:
        """Of the posterior's draws."""
        return max(map(len, self.posterior.values()), default=0)

    def rows(self, count: int) -> Ints:
        """The numbers of so many draws from all through the posterior. Past its last, they go round again."""
        if count >= self.total:
            return np.arange(count)
        return np.linspace(0, self.total - 1, count).astype(int)

    def values(self, rows: Ints) -> Values:
        """Each as [row]."""
        values = {name: np.broadcast_to(x, len(rows)) for name, x in self.best.items()}
        return values | {name: x[rows % self.total] for name, x in self.posterior.items()}
