"""What a family of observation noise provides. It is written once, and serves every likelihood.

The division is that of a generalised linear model (McCullagh and Nelder 1989, "Generalized Linear Models"):

    -log p(y | curve) = deviance(y, curve) / 2 + saturated_nll(y),

where the deviance is 0 if the curve passes through the count, and the saturated part does not depend on the
curve. The methods that are marked as formulas must use only arithmetic and `fitting.solve.functions`. They
are then evaluated on arrays [batch, observation], and also compiled into the filters for process noise.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import sympy
from scipy import special

from fitting.arrays import Floats
from fitting.solve import derivative
from fitting.solve.functions import exp

# The values of a family's parameters, by their names: arrays [batch, 1] or [batch, observation], or symbols.
Settings = Mapping[str, Any]
TINY = 1e-300  # stands for 0 inside a logarithm
BELOW, ABOVE = -1, 1  # the sides of a limit on which a censored count may lie
_EXTREME_SHARE = 1e-15  # nearer than this to 0 or 1, a probability is only rounding error
_EXTREME_SCORE = 7.0  # beyond it, a normal score's probability is too near 1 for a quantile function


@dataclass(frozen=True)
class NoiseParameter:
    """A parameter of a family. In a study, each series has its own, as in `sigma_prey`."""

    name: str
    about: str  # for the report; "{of_series}" in it becomes " of Hares"
    size: float  # a typical value: the search starts near it, and the default prior has it as its median
    spread: float = 2.0  # the sigma of that lognormal prior
    min: float = 0.0
    max: float = math.inf
    uniform: bool = False  # the default prior is uniform between min and max instead
    held: bool = False  # at `size`, unless the study frees it
    shared: bool = False  # one value serves all the series
    in_data_units: bool = False  # `size` is then a multiple of the series' standard deviation
    is_error_sd: bool = False  # it is 0 for data with no noise, which the fit then detects


class NoiseFamily(ABC):
    """The distribution of one count about the curve. A subclass with a `name` can be chosen in a study.

    It must write `deviance`, `variance` and `distribution`. Everything else follows from those, and is
    overridden only for speed or for the last digits. Censored counts also need `log_tail`.
    """

    registry: ClassVar[dict[str, "NoiseFamily"]] = {}

    name: ClassVar[str]
    parameters: tuple[NoiseParameter, ...] = ()  # the first sets the size of the errors
    # The variance, or the part that the first parameter controls, goes as this power of it. That parameter's
    # intervals depend on it, so there is no default.
    variance_power: int
    # What can be observed. Under "positive", errors are in proportion to the curve, and a count of 0 is taken
    # to lie below a limit of detection.
    support: Literal["real", "positive", "whole"]
    # The scale on which the errors are exactly normal, if there is one. A Kalman update is then exact.
    normal_scale: Literal["natural", "log"] | None = None
    needs_offered = False  # it is for feeding trials alone: see `share_eaten.py`

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            NoiseFamily.registry[cls.name] = cls()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()

    def __eq__(self, other: object) -> bool:
        """A family holds no state, so a copy that was sent to a worker finds the same compiled code."""
        return type(self) is type(other)

    def __hash__(self) -> int:
        return hash(type(self))

    @property
    def description(self) -> str:
        return f"{self.name.replace('_', ' ')} noise"

    @abstractmethod
    def deviance(self, y: Any, curve: Any, settings: Settings) -> Any:
        """A formula for 2 log p(y | curve = y) - 2 log p(y | curve), which is never negative."""

    @abstractmethod
    def variance(self, curve: Any, settings: Settings) -> Any:
        """A formula for the variance of a count about the curve. It need only be right for small errors."""

    @abstractmethod
    def distribution(self, curve: Floats, settings: Settings) -> Any:
        """The frozen SciPy distribution of a count."""

    def log_tail(self, side: int, bound: Any, curve: Any, settings: Settings) -> Any:
        """A formula for log P(count <= bound) if `side` is BELOW, and for log P(count >= bound) if ABOVE."""
        raise NotImplementedError(f"{self.description} has no formula for its tails")

    @property
    def has_tails(self) -> bool:
        return type(self).log_tail is not NoiseFamily.log_tail

    def score_and_curvature(self, y: Any, level: Any, settings: Settings) -> tuple[Any, Any]:
        """Formulas for the slope of log p(y | curve) in level = log(curve), and for minus its second slope.

        The filters take Newton steps with them, so the curvature must not be negative. Here the score is
        the symbolic derivative of the deviance, and the curvature is Fisher's, curve**2 / variance.
        """
        variable = sympy.Dummy("level")
        slope = derivative(sympy.S(self.deviance(y, exp(variable), settings)), variable)
        curve = exp(level)
        return -slope.xreplace({variable: level}) / 2, curve**2 / self.variance(curve, settings)

    def residual(self, y: Floats, curve: Floats, settings: Settings) -> Floats:
        """The deviance residual: the root of the deviance, with the sign of y - curve."""
        if self.support != "real":
            curve = np.maximum(curve, TINY)
        return np.copysign(np.sqrt(np.maximum(self.deviance(y, curve, settings), 0)), y - curve)

    def saturated_nll(self, y: Floats, settings: Settings) -> Any:
        """Minus the log density of each count, were the curve to pass through it."""
        if self.support == "whole":
            return -self.distribution(np.maximum(y, TINY), settings).logpmf(y)
        return -self.distribution(y, settings).logpdf(y)

    def residual_and_remainder(self, y: Floats, curve: Floats, settings: Settings) -> tuple[Floats, Any]:
        """z, and a remainder that broadcasts against it, such that -log p = z**2 / 2 + remainder."""
        return self.residual(y, curve, settings), self.saturated_nll(y, settings)

    def log_density(self, y: Floats, curve: Floats, settings: Settings) -> Floats:
        z, remainder = self.residual_and_remainder(y, curve, settings)
        return -0.5 * z * z - remainder

    def normal_scores(self, y: Floats, curve: Floats, settings: Settings) -> Floats:
        """Quantile residuals, which are standard normal if the model is right.

        See Dunn and Smyth (1996), "Randomized quantile residuals". A whole count takes the middle of its
        step in the distribution function, not a random place on it.
        """
        distribution = self.distribution(curve, settings)
        shares = distribution.cdf(y)
        if self.support == "whole":
            shares = (shares + distribution.cdf(y - 1)) / 2
        return scores_of_shares(shares)

    def from_normal_scores(self, scores: Floats, curve: Floats, settings: Settings) -> Floats:
        """The counts that have these quantile residuals."""
        shares = special.ndtr(np.clip(scores, -_EXTREME_SCORE, _EXTREME_SCORE))
        return self.distribution(curve, settings).ppf(shares)

    def sample(self, rng: np.random.Generator, curve: Floats, settings: Settings) -> Floats:
        """One random count about each value of the curve."""
        return self.from_normal_scores(rng.standard_normal(curve.shape), curve, settings)

    def standard_log_cdf(self, x: Floats, settings: Settings) -> Floats:
        """The shape that the Gaussian filter gives to a prediction's tail, at x standard deviations."""
        return special.log_ndtr(x)

    def relative_information(self, settings: Settings) -> float:
        """The Fisher information about the curve, over the mean squared slope of the residual.

        It is 1 in an exponential family, to first order. Heavy tails make it less.
        """
        return 1.0

    def controlled_share(self, curve: Floats, settings: Settings) -> Floats:
        """The share of each count's variance that the first parameter controls."""
        return np.ones_like(curve)

    def inclusive_bound(self, side: Any, limit: Floats) -> Floats:
        """The nearest value that a count beyond this limit could have."""
        if self.support != "whole":
            return limit
        return np.where(side == BELOW, np.ceil(limit) - 1, np.floor(limit) + 1)


def scores_of_shares(shares: Floats) -> Floats:
    """The standard normal quantiles, kept finite."""
    return special.ndtri(np.clip(shares, _EXTREME_SHARE, 1 - _EXTREME_SHARE))
