"""A mixture of the modes' proposals, and the augmented target on which the walkers move.

Each mode has its own change of variables, so a walker's state is a label k and a point y in the transformed
coordinates of mode k. With u the point that y stands for, the walkers' target is

    p(y, k) = p(u) |du/dy| r_k(u),    r_k(u) = w_k q_k(u) / sum_j w_j q_j(u),

where q_k is the proposal of mode k and w_k its weight. The responsibilities r_k sum to 1, so u has the
posterior p whatever the proposals are. The augmentation is that of Pompe, Holmes and Łatuszyński (2020), "A
framework for adaptive MCMC targeting multimodal distributions".

States are arrays [walker, free + 1], with the label last.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from fitting.arrays import Bools, Floats, Ints
from fitting.inference.sampling.block_proposal import BlockProposal
from fitting.inference.sampling.box_cox import BoxCox
from fitting.inference.sampling.mode_proposal import ModeProposal
from fitting.inference.sampling.noncentring import NonCentring
from fitting.inference.sampling.sampler import LogDensity
from fitting.inference.sampling.student_mixture import Random, StudentMixture
from fitting.inference.sampling.transport_map import TriangularMap

# Two proposals cover one mode if there is no gap between their points: that is, if both have this
# responsibility for more than this share of the smaller's points, and for more than a stray few.
_SHARED_RESPONSIBILITY = 0.1
_SHARED_POINTS = 0.02
_STRAY_POINTS = 2
_LOG_ZERO = -1e300  # finite, so that responsibilities are defined where every proposal's density is 0
_PARTS = {
    "box_cox": BoxCox,
    "mixture": StudentMixture,
    "transport": TriangularMap,
    "noncentring": NonCentring,
    "blocks": BlockProposal,
}


@dataclass(frozen=True, eq=False)
class MixtureProposal:
    modes: list[ModeProposal]
    weights: Floats  # [mode]

    @classmethod
    def equally_weighted(cls, modes: list[ModeProposal]) -> "MixtureProposal":
        return cls(modes, np.full(len(modes), 1 / len(modes)))

    @property
    def size(self) -> int:
        return self.modes[0].size

    @property
    def shared_size(self) -> int:
        return self.modes[0].shared_size

    @property
    def has_blocks(self) -> bool:
        return self.modes[0].blocks is not None

    @property
    def score_columns(self) -> slice:
        """Where a state holds the blocks' standard scores."""
        return slice(self.shared_size, -1)

    def widened(self, factor: float) -> "MixtureProposal":
        return replace(self, modes=[replace(one, mixture=one.mixture.widened(factor)) for one in self.modes])

    def by_label(self, states: Floats) -> list[tuple[ModeProposal, Bools | slice]]:
        """Pair each mode's proposal with the rows that have its label, if any do."""
        if len(self.modes) == 1:
            return [(self.modes[0], slice(None))]
        masks = [states[:, -1] == label for label in range(len(self.modes))]
        return [(mode, rows) for mode, rows in zip(self.modes, masks, strict=True) if rows.any()]

    def draw(self, rng: Random, count: int) -> Floats:
        """Return independent states. Their scores are standard normal."""
        states = np.zeros((count, self.size + 1))
        if len(self.modes) > 1:
            states[:, -1] = rng.choice(len(self.modes), count, p=self.weights)
        for mode, rows in self.by_label(states):
            states[rows, : self.shared_size] = mode.mixture.draw(rng, len(states[rows]))
        states[:, self.score_columns] = rng.standard_normal((count, self.size - self.shared_size))
        return states

    def shared_log_density(self, states: Floats) -> Floats:
        """Return the log density [state] with which `draw` gives the label and the shared coordinates."""
        logs = np.log(self.weights)[labels_of(states)]
        for mode, rows in self.by_label(states):
            logs[rows] += mode.mixture.log_density(states[rows, : self.shared_size])
        return logs

    def log_density(self, states: Floats) -> Floats:
        """Return the log density [state] of `draw`, up to a constant."""
        return self.shared_log_density(states) - 0.5 * (states[:, self.score_columns] ** 2).sum(axis=1)

    def point_log_density(self, u: Floats) -> Floats:
        """Return the log density [point] with which `draw` gives the points u, whatever their labels.

        Its constant is the same for all proposals of one problem.
        """
        logs = []
        with np.errstate(all="ignore"):
            for mode, weight in zip(self.modes, self.weights, strict=True):
                if mode.blocks is None:
                    logs.append(np.log(weight) + mode.shared_log_density(u))
                    continue
                transformed = mode.forward(u)
                y, scores = np.hsplit(transformed, [self.shared_size])
                of_transformed = mode.mixture.log_density(y) - 0.5 * (scores**2).sum(axis=1)
                logs.append(np.log(weight) + of_transformed - mode.inverse(transformed)[1])
        return np.logaddexp.reduce(np.where(np.isfinite(logs), logs, -np.inf), axis=0)

    def to_states(self, u: Floats, rng: np.random.Generator) -> Floats:
        """Draw each point's label from its responsibilities, which is a Gibbs step, and transform it."""
        logs = self.log_responsibilities(u)
        states = np.column_stack([u, np.argmax(logs + rng.gumbel(size=logs.shape), axis=0)])
        for mode, rows in self.by_label(states):
            states[rows, :-1] = mode.forward(u[rows])
        return states

    def to_points(self, states: Floats) -> tuple[Floats, Floats]:
        """Return the points u [state, free] and log |du/dy| [state], both NaN for a state out of range."""
        if len(self.modes) == 1:
            return self.modes[0].inverse(states[:, :-1])
        u = np.empty((len(states), self.size))
        log_jacobian = np.empty(len(states))
        for mode, rows in self.by_label(states):
            u[rows], log_jacobian[rows] = mode.inverse(states[rows, :-1])
        return u, log_jacobian

    def log_responsibilities(self, u: Floats) -> Floats:
        """Return log r_k(u), as [mode, point]. They depend on the shared coordinates alone."""
        if len(self.modes) == 1:
            return np.zeros((1, len(u)))
        logs = np.array([mode.shared_log_density(u) for mode in self.modes])
        logs = np.log(self.weights)[:, None] + np.nan_to_num(logs, nan=_LOG_ZERO, neginf=_LOG_ZERO)
        return logs - np.logaddexp.reduce(logs, axis=0)

    def log_factor(self, states: Floats) -> tuple[Floats, Floats]:
        """Return the points u, and log(|du/dy| r_k(u)) [state], which is -inf for a state out of range."""
        u, log_jacobian = self.to_points(states)
        inside = np.isfinite(log_jacobian)
        log_factor = np.where(inside, log_jacobian, -np.inf)
        if len(self.modes) > 1:
            logs = self.log_responsibilities(u[inside])
            log_factor[inside] += logs[labels_of(states[inside]), np.arange(logs.shape[1])]
        return u, log_factor

    def log_target(
        self, log_density: LogDensity, states: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return log p(y, k) [state], and the parts [state, block] of log p(u). What fails is NaN."""
        u, log_factor = self.log_factor(states)
        inside = log_factor > -np.inf
        found = log_density(u[inside], rng)
        if found.ndim == 1:
            found = found[:, None]
        parts = np.full((len(states), found.shape[1]), -np.inf)
        parts[inside] = found
        return parts.sum(axis=1) + log_factor, parts

    def connected_modes(self, u: Floats) -> tuple[Ints, Ints]:
        """Group the proposals between which the points u [point, free] run on without a gap.

        Return the group of each proposal, and of each point.
        """
        logs = self.log_responsibilities(u)
        labels = logs.argmax(axis=0)
        counts = np.bincount(labels, minlength=len(logs))
        responsible = (logs > np.log(_SHARED_RESPONSIBILITY)).astype(float)
        needed = np.maximum(_SHARED_POINTS * np.minimum.outer(counts, counts), _STRAY_POINTS)
        _, groups = connected_components(responsible @ responsible.T > needed, directed=False)
        return groups, groups[labels]

    def to_arrays(self) -> dict[str, Any]:
        """Flatten it for a checkpoint, under names such as "0.box_cox.power"."""
        arrays = {"weights": self.weights}
        for label, mode in enumerate(self.modes):
            for name in _PARTS:
                part = getattr(mode, name)
                if part is not None:
                    arrays |= {f"{label}.{name}.{one.name}": getattr(part, one.name) for one in fields(part)}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "MixtureProposal":
        modes = []
        for label in range(len(arrays["weights"])):
            stored = {name: with_prefix(arrays, f"{label}.{name}.") for name in _PARTS}
            modes.append(ModeProposal(**{name: _PARTS[name](**own) for name, own in stored.items() if own}))
        return cls(modes, arrays["weights"])


def labels_of(states: Floats) -> Ints:
    return states[:, -1].astype(int)


def with_prefix(arrays: dict[str, Any], prefix: str) -> dict[str, Any]:
    """Return the arrays whose names begin so, under the rest of their names."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
