"""All that a method is given: a likelihood, the map of its parameters, and plain records of the data."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.problem.data_layout import DataLayout
from fitting.problem.hints.records import SearchHints
from fitting.problem.likelihoods.interface import (
    HasResiduals,
    IntegratesLatent,
    Likelihood,
    require,
    with_accuracy,
)
from fitting.problem.parameters.conversion import centred_on
from fitting.problem.parameters.quantities import Values
from fitting.problem.parameters.space import Space
from fitting.problem.processes.interface import NORMAL, Accuracy
from fitting.problem.spec import Effort

SMALL_NOISE = 1e-3  # of the data's range; with less, the usual tolerances are too loose
_TIGHTEST = 1e-3  # the least factor on tolerances, which suits errors of NO_NOISE
_BATCH_CELLS = 200_000  # solves x observations handled at once; small enough to stay in the processor's cache
_LEAST_BATCH = 32  # fills the solver's lanes


@dataclass(frozen=True, eq=False)
class Problem:
    """Its methods take coordinates `u` [batch, free], and split a large batch into parts."""

    name: str  # for messages
    space: Space
    likelihood: Likelihood
    data: DataLayout
    hints: SearchHints = field(default_factory=SearchHints)
    effort: Effort = field(default_factory=Effort.model_construct)
    # The problem as it stood at a time: its scales and default priors know nothing later.
    until: Callable[[float], "Problem"] | None = None
    pilot: Callable[[], "Problem"] | None = None  # of many experiments: the problem of a few
    accuracy: Accuracy = field(default_factory=Accuracy)
    # The tracks that the model matches as closely as can be told. The size of their errors is held.
    noiseless_tracks: tuple[str, ...] = ()
    noise_floor: float = 0.0  # see `with_noise_floor`

    @cached_property
    def conditional(self) -> Likelihood:
        """The likelihood given any pooled copies, which is what posteriors, predictions and checks use."""
        if isinstance(self.likelihood, IntegratesLatent):
            return self.likelihood.conditional
        return self.likelihood

    def nll(self, u: Floats, rtol: float = NORMAL, failed: float = np.inf) -> Floats:
        """[batch]: what a best fit minimises. It is `failed` where it cannot be computed."""
        with np.errstate(invalid="ignore"):
            nll = self.nll_by_block(u, rtol).sum(axis=1)
        return np.where(nll > -np.inf, nll, failed)

    def nll_by_block(self, u: Floats, rtol: float = NORMAL) -> Floats:
        """[batch, block]; NaN where it cannot be computed."""
        return -self.in_batches(lambda values: self.likelihood.log_density(values, rtol), u)

    def conditional_nll(self, u: Floats) -> Floats:
        """As `nll_by_block`, with pooled copies given and not integrated out."""
        return -self.in_batches(self.conditional.log_density, u)

    def pointwise(self, u: Floats) -> Floats:
        """[batch, observation]: the log density of each, given those before it."""
        return self.in_batches(self.conditional.pointwise, u)

    def gauss_newton_terms(
        self, u: Floats, rtol: float = NORMAL, y: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Terms z [batch, term] and a remainder [batch, block], with nll = sum(z**2) / 2 + sum(remainder).

        With J the slopes of z, J'J approximates the nll's curvature. The terms are the likelihood's residuals
        if it has them. Otherwise they are its pointwise log densities, which makes J'J the outer product of
        the scores, as in Berndt, Hall, Hall and Hausman (1974), "Estimation and inference in nonlinear
        structural models". `y` [batch, observation] replaces the data.
        """
        parts = [
            self.terms_at(self.space.values(u[rows]), rtol, None if y is None else y[rows])
            for rows in self._batches(len(u))
        ]
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([z for z, _ in parts]), np.concatenate([remainder for _, remainder in parts])

    def terms_at(
        self, values: Values, rtol: float = NORMAL, y: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """As `gauss_newton_terms`, of named values."""
        if self._with_residuals:
            return self._with_residuals.residuals(values, rtol, y)
        if y is not None or self.space.blocks.count > 1:
            require(self.likelihood, HasResiduals, "A fit to other data, or one with blocks,")
        z = self.likelihood.pointwise(values)
        return z, -self.likelihood.log_density(values, rtol) - 0.5 * (z * z).sum(axis=1, keepdims=True)

    @cached_property
    def term_blocks(self) -> Ints:
        """The block of each of the `gauss_newton_terms`."""
        if self._with_residuals:
            return self._with_residuals.residual_blocks
        return np.zeros(len(self.data.y), np.int64)

    @cached_property
    def _with_residuals(self) -> HasResiduals | None:
        return self.likelihood if isinstance(self.likelihood, HasResiduals) else None

    def in_batches(self, function: Callable[[Values], Floats], u: Floats) -> Floats:
        """The rows of `function` at the values of `u`, computed a few at a time to bound the memory."""
        return np.vstack([function(self.space.values(u[rows])) for rows in self._batches(len(u))])

    def _batches(self, count: int) -> Iterator[slice]:
        size = max(_LEAST_BATCH, _BATCH_CELLS // len(self.data.y))
        return (slice(first, first + size) for first in range(0, max(count, 1), size))

    def with_accuracy(self, accuracy: Accuracy) -> "Problem":
        return replace(self, likelihood=with_accuracy(self.likelihood, accuracy), accuracy=accuracy)

    def for_search(self, budget_factor: float = 1.0) -> "Problem":
        """With errors of at least SMALL_NOISE, or the solver's own would decide between very close fits."""
        space = copy.copy(self.space)
        space.box = np.array([space.lower_ends(SMALL_NOISE), space.box[1]])
        return replace(self, space=space).with_accuracy(Accuracy(budget_factor=budget_factor))

    def with_noise_floor(self, share: float) -> "Problem":
        """With optimisers kept to sizes of noise above this share of their natural sizes. Priors are not."""
        if not share:
            return self
        inverse = {track.size for track in self.data.tracks if track.power < 0}  # such as a dispersion
        floored = [p.role == "noise" and p.logarithmic and p.name not in inverse for p in self.space.free]
        space = copy.copy(self.space)
        lows = np.where(floored, np.clip(np.log(share), *space.box), space.box[0])
        space.box = np.array([lows, space.box[1]])
        return replace(self, space=space, noise_floor=share)

    def most_accurate(self) -> "Problem":
        return self.with_accuracy(Accuracy(_TIGHTEST))

    def around(self, u: Floats) -> "Problem":
        """As it is best treated near the fit `u` [free], with solver errors well below the data's own."""
        values = self.space.natural(u[None])[0]
        noise = [
            value / p.data_range for p, value in zip(self.space.free, values, strict=True) if p.data_range
        ]
        accuracy = Accuracy(float(np.clip(min(noise, default=1.0) / SMALL_NOISE, _TIGHTEST, 1)))
        space = centred_on(self.space, u)
        vanished = set(self.space.names) - set(space.names)
        noiseless = [track.name for track in self.data.tracks if track.size in vanished]
        centred = replace(self, space=space, noiseless_tracks=(*self.noiseless_tracks, *noiseless))
        return centred.with_accuracy(accuracy).with_noise_floor(self.noise_floor)


def total(z: Floats, remainder: Floats, failed: float = np.inf) -> Floats:
    """The nll [...] of terms [..., term] and their remainder [..., block]."""
    with np.errstate(all="ignore"):
        cost = 0.5 * np.einsum("...i,...i->...", z, z) + remainder.sum(axis=-1)
    return np.where(cost > -np.inf, cost, failed)
