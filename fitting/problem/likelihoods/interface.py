"""All that a method may ask of a likelihood: four operations, and some optional protocols.

A method finds out whether a likelihood has an optional operation by `isinstance(likelihood, Protocol)`. If it
cannot do without one, it calls `require`, which raises. No operation has a default.

`values` maps each quantity's name to a number or an array [batch]. Whatever cannot be computed, as after a
failed solve, is NaN. `rtol` is the relative error that a solver may make.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.errors import RunError
from fitting.problem.data_layout import Track
from fitting.problem.parameters.blocks import gathered
from fitting.problem.parameters.quantities import Values
from fitting.problem.processes.interface import NORMAL, Accuracy, Prediction
from fitting.problem.projection.projector import Projector


class Likelihood(ABC):
    """The density of the data given the parameters. This alone suffices to fit, sample and profile."""

    @abstractmethod
    def log_density(self, values: Values, rtol: float = NORMAL) -> Floats:
        """[batch, block]: each block's part of the log likelihood, with every constant.

        There is one block, unless the space has several. See `parameters/blocks.py`.
        """

    @abstractmethod
    def pointwise(self, values: Values) -> Floats:
        """[batch, observation]: the log density of each observation, given those before it."""

    @abstractmethod
    def simulate(self, values: Values, count: int, rng: np.random.Generator) -> Floats:
        """[count, observation]: new data like the observed, censored as they were.

        The batch has one set of values for them all, or one for each.
        """

    @abstractmethod
    def predict(
        self, values: Values, times: Floats, rtol: float = NORMAL, rng: np.random.Generator | None = None
    ) -> Prediction:
        """The true series and states at `times` [experiment, time].

        A random path is drawn given the data, or with no `rng` is their most likely one.
        """


class Misfit(NamedTuple):
    """How each observation stands to one set of values. All are [observation]."""

    fitted: Floats
    scores: Floats  # quantile residuals: standard normal and independent, if the model is right
    controlled_share: Floats  # of its variance, which its track's `size` controls
    relative_information: Floats  # Fisher's about the curve, over the mean squared slope of the residual


class AccurateNll(NamedTuple):
    nll: float
    error: float  # the Monte Carlo standard error
    hardest: str = ""  # the place in the data that adds most to that


class Resolution(NamedTuple):
    """How much work goes into an unbiased estimate."""

    particles: int  # its variance falls as their inverse
    fineness: int  # the time steps shrink as its inverse


@runtime_checkable
class HasResiduals(Protocol):
    """Its nll is mostly a sum of squares, which lets the optimiser take Gauss-Newton steps."""

    residual_blocks: Ints  # the block of each residual

    def residuals(
        self, values: Values, rtol: float = NORMAL, y: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """z [batch, residual] and a remainder [batch, block], with nll = sum(z**2) / 2 + sum(remainder).

        z has one residual for each observation, then one for each latent parameter, then any others. With
        J the slopes of z, J'J approximates the information. `y` [batch, observation] replaces the data.
        """


@runtime_checkable
class HasMisfit(Protocol):
    """It can say how well each observation is fitted."""

    def misfit(self, values: Values, rtol: float = NORMAL) -> Misfit:
        """At one set of values."""


@runtime_checkable
class HasFlatLine(Protocol):
    """It can say how well a flat line through the counts would do."""

    def flat_line_residuals(self, values: Values, levels: Floats) -> tuple[Floats, Floats]:
        """As `HasResiduals.residuals`, for a flat line through each track at `levels` [batch, track]."""


@runtime_checkable
class SamplesCounts(Protocol):
    """It can draw counts at times other than the data's, for predictive bands and forecasts."""

    def sample_counts(
        self, values: Values, track: Track, times: Floats, curve: Floats, rng: np.random.Generator
    ) -> Floats:
        """[batch, time]: what might be counted about a predicted curve, at sorted times."""


@runtime_checkable
class SimulatesFromScores(Protocol):
    """Its errors can be taken off the curve and laid on it again in another order, as a bootstrap does."""

    def simulate_from_scores(self, values: Values, scores: Floats) -> Floats:
        """[count, observation]: the data whose `Misfit.scores` these would be."""


@runtime_checkable
class HasLeaveOneOut(Protocol):
    """Its observations are independent given the parameters, so that any one can be left out."""

    def leave_one_out(self, values: Values) -> Floats:
        """[batch, observation]: the log density of each observation, given all the others."""


@runtime_checkable
class HasHiddenPath(Protocol):
    """A random path lies behind the counts, so that its states are estimated and not only solved for."""

    def smoothed_states(self, values: Values, times: Floats) -> dict[str, Floats]:
        """[batch, experiment, time]: each state on the most likely path, given all the data."""


@runtime_checkable
class Projects(Protocol):
    """Its states can be followed on past the data, as they are or under a scenario."""

    def projector(self) -> Projector: ...


@runtime_checkable
class HasUnbiasedEstimate(Protocol):
    """Its `log_density` is an approximation, but the true density can be estimated without bias."""

    def unbiased_estimate(self, values: Values, resolution: Resolution, rng: np.random.Generator) -> Floats:
        """[batch, block]: the logarithm of that estimate, for the process as its time steps make it."""

    def time_step(self, fineness: int) -> float:
        """The longest mean step, in the data's unit of time."""

    def time_step_error(self, values: Values, fineness: int) -> Floats:
        """[batch]: about how much those steps add to the log likelihood."""


@runtime_checkable
class HasAccurateNll(Protocol):
    """Its `log_density` is an approximation, which can be bettered at one point with more work."""

    def accurate_nll(self, values: Values, rng: np.random.Generator) -> AccurateNll: ...


@runtime_checkable
class IntegratesLatent(Protocol):
    """It integrates the space's latent parameters out of another likelihood."""

    conditional: Likelihood  # that one: the density of the data given the latent parameters


@runtime_checkable
class HasAdjustableAccuracy(Protocol):
    """It is computed by a solver, whose tolerances and budgets can be changed."""

    def with_accuracy(self, accuracy: Accuracy) -> Self: ...


def require(likelihood: Likelihood, protocol: type, purpose: str) -> Any:
    """The likelihood, if it has the protocol that `purpose` needs."""
    if not isinstance(likelihood, protocol):
        raise RunError(
            f"{purpose} needs a likelihood with the protocol {protocol.__name__}, which "
            f"{type(likelihood).__name__} lacks."
        )
    return likelihood


def with_accuracy(likelihood: Likelihood, accuracy: Accuracy) -> Likelihood:
    """A likelihood that is computed exactly has nothing to adjust."""
    if isinstance(likelihood, HasAdjustableAccuracy):
        return likelihood.with_accuracy(accuracy)
    return likelihood


@np.errstate(all="ignore")
def nll_by_block(z: Floats, remainder: Floats, residuals_of_block: Ints) -> Floats:
    """[batch, block], from what `residuals` gives and a table [block, place] made by `members`."""
    if remainder.shape[1] == 1:
        return 0.5 * np.einsum("ij,ij->i", z, z)[:, None] + remainder
    return 0.5 * (gathered(z, residuals_of_block) ** 2).sum(axis=2) + remainder
