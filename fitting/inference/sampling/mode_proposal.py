"""The proposal for one mode: a change of variables that makes it nearly normal, and a mixture in those.

The shared coordinates pass through a Box-Cox transform and then a triangular transport map, and a Student-t
mixture is fitted to the result. Blocks' own coordinates, if there are any, become standard scores. A
transformed point holds the shared coordinates first, and then the scores.
"""

from dataclasses import dataclass

import numpy as np

from fitting.arrays import Floats
from fitting.inference.sampling.block_proposal import BlockProposal
from fitting.inference.sampling.box_cox import BoxCox, fit_box_cox
from fitting.inference.sampling.noncentring import NonCentring
from fitting.inference.sampling.student_mixture import StudentMixture, fit_mixture
from fitting.inference.sampling.transport_map import TriangularMap, fit_triangular_map

MOST_TRAINING_DRAWS = 5000  # the fit's cost grows with them, and must stay below that of a stage
_MOST_SELECTION_DRAWS = 2500  # choosing among a few powers, or two mixtures, needs fewer
_MOST_COMPONENTS = 5  # each adds to the cost of every step
_DRAWS_PER_COMPONENT = 30  # for each coordinate; with fewer, a component's covariance is mostly noise
_SELECTION_ITERATIONS = 6  # of EM, which suffice to show whether several components help
_LEAST_GAIN = 0.02  # in the mean log density of held-out draws; less may be chance
# Defensive components, as a width and a share of the weight. Training draws are sparse in the tails, so a fit
# to them is too narrow there. A small share costs at most that share of the acceptances.
_WIDE_COPY_WIDTH = 1.6
_WIDE_COPY_SHARE = 0.15
_UNMAPPED_WIDTH = 1.3
_UNMAPPED_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class ModeProposal:
    box_cox: BoxCox
    mixture: StudentMixture
    transport: TriangularMap | None = None
    noncentring: NonCentring | None = None  # this and the next are there if, and only if, there are blocks
    blocks: BlockProposal | None = None

    @classmethod
    def untransformed(
        cls,
        mixture: StudentMixture,
        noncentring: NonCentring | None = None,
        blocks: BlockProposal | None = None,
    ) -> "ModeProposal":
        """Propose from a mixture in the shared coordinates as they are."""
        centre = mixture.means[0]
        centred = StudentMixture(mixture.weights, mixture.means - centre, mixture.cholesky)
        return cls(BoxCox.identity(centre), centred, None, noncentring, blocks)

    @property
    def shared_size(self) -> int:
        return len(self.box_cox.centre)

    @property
    def size(self) -> int:
        return len(self.noncentring.mode) if self.noncentring else self.shared_size

    def fitted_to(self, draws: Floats, rng: np.random.Generator) -> "ModeProposal":
        """Fit the proposal afresh to training draws [draw, free], which come walker after walker.

        In that order, the later draws are nearly independent of the earlier, and can test a fit to them.
        """
        draws = draws[np.sort(rng.permutation(len(draws))[:MOST_TRAINING_DRAWS])]
        blocks = None
        if self.noncentring and self.blocks:
            blocks = self.blocks.fitted_to(self.noncentring.forward(draws))
            draws = draws[:, self.noncentring.shared]
        box_cox = fit_box_cox(_for_selection(draws))
        y, _ = box_cox.forward(draws)
        transport = fit_triangular_map(y)
        if transport:
            y = transport.forward(y)
        mixture = fit_mixture(y, choose_components(y, rng), rng)
        mixture = with_defensive_components(mixture, mapped=transport is not None)
        return ModeProposal(box_cox, mixture, transport, self.noncentring, blocks)

    def forward(self, u: Floats) -> Floats:
        """Transform points [point, free]."""
        y, _ = self._forward_shared(u)
        return np.hstack([y, self.noncentring.forward(u)]) if self.noncentring else y

    def inverse(self, transformed: Floats) -> tuple[Floats, Floats]:
        """Return the points u [point, free] and log |du/dy| [point], both NaN where y is out of range."""
        y = transformed[:, : self.shared_size]
        if self.transport:
            u, log_jacobian = self.box_cox.inverse(self.transport.inverse(y))
            log_jacobian += self.transport.log_jacobian
        else:
            u, log_jacobian = self.box_cox.inverse(y)
        if self.noncentring:
            u, of_blocks = self.noncentring.inverse(u, transformed[:, self.shared_size :])
            log_jacobian += of_blocks
        return u, log_jacobian

    def shared_log_density(self, u: Floats) -> Floats:
        """Return the proposal's log density [point] of the shared coordinates of u [point, free]."""
        y, log_jacobian = self._forward_shared(u)
        return self.mixture.log_density(y) - log_jacobian

    def _forward_shared(self, u: Floats) -> tuple[Floats, Floats]:
        y, log_jacobian = self.box_cox.forward(u[:, self.noncentring.shared] if self.noncentring else u)
        if self.transport:
            return self.transport.forward(y), log_jacobian + self.transport.log_jacobian
        return y, log_jacobian


def choose_components(y: Floats, rng: np.random.Generator) -> int:
    """Return 1, unless several components predict held-out draws better.

    Needless components leave gaps in the proposal, in which walkers stick.
    """
    several = min(_MOST_COMPONENTS, 1 + len(y) // (_DRAWS_PER_COMPONENT * y.shape[1]))
    if several == 1:
        return 1
    few = _for_selection(y)
    training, held_out = np.split(few, [len(few) * 2 // 3])
    with_one = fit_mixture(training, 1, rng).log_density(held_out).mean()
    with_several = fit_mixture(training, several, rng, _SELECTION_ITERATIONS).log_density(held_out).mean()
    return several if with_several > with_one + _LEAST_GAIN else 1


def with_defensive_components(mixture: StudentMixture, mapped: bool) -> StudentMixture:
    """Add wide components, which bound the ratio of the target to the proposal in the tails.

    See Hesterberg (1995), "Weighted average importance sampling and defensive mixture distributions". A
    transport map may be wrong in the tails by as much as it took away. So if the draws were `mapped`, one
    more component has their whole spread before the map, which is the identity matrix.
    """
    mixture = mixture.mixed_with(mixture.widened(_WIDE_COPY_WIDTH), _WIDE_COPY_SHARE)
    if mapped:
        size = mixture.means.shape[1]
        unmapped = StudentMixture.single(np.zeros(size), _UNMAPPED_WIDTH * np.eye(size))
        mixture = mixture.mixed_with(unmapped, _UNMAPPED_SHARE)
    return mixture


def _for_selection(draws: Floats) -> Floats:
    return draws[:: 1 + len(draws) // _MOST_SELECTION_DRAWS]
