"""All that the ensemble sampler carries from stage to stage, and so its checkpoint."""

import math
from dataclasses import dataclass, field, fields
from enum import IntEnum

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.inference.sampling.mixture_proposal import MixtureProposal, with_prefix
from fitting.inference.sampling.sampler import Checkpoint
from fitting.inference.sampling.stage import Walkers

_LISTS = ("walkers", "proposals")


class Phase(IntEnum):
    """What a window of steps is for."""

    WARM_UP = 0  # its draws train the next window's proposals
    BURN_IN = (
        1  # it fits the final proposals, and lets the walkers forget the draws that those were fitted to
    )
    SAMPLING = 2  # its draws are kept


@dataclass(eq=False)
class EnsembleState:
    """A window is a run of steps with one proposal for each ensemble. It is taken in one or more stages."""

    draws: Floats  # [ensemble, stored step, walker, free], of the latest window
    independence_rates: Floats  # [ensemble], in the latest stage
    walkers: list[Walkers] = field(default_factory=list)  # of each ensemble; none before the first stage
    proposals: list[MixtureProposal] = field(default_factory=list)  # none if they are to be refitted
    phase: int = Phase.WARM_UP
    window_length: int = 0
    window_steps: int = 0  # taken so far
    sampling_length: int = 0  # that is planned to follow the burn-in
    thin: int = 1  # one step in so many is stored
    refits: int = 0  # these three count from the start of the run
    stages: int = 0
    steps: int = 0
    earlier_log_density: float = -math.inf  # the walkers' mean, at the end of the window before
    acceptance: float = 0.0  # these two are of the latest stage
    failed_solves: float = 0.0

    def begin_window(self, phase: Phase, length: int) -> None:
        self.phase = phase
        self.window_length = length
        self.window_steps = 0
        self.thin = 1
        if phase != Phase.SAMPLING:
            self.proposals = []

    def mean_log_density(self) -> float:
        return float(np.array([one.log_densities for one in self.walkers]).sum(axis=2).mean())

    def modes(self, peaks: int) -> Ints:
        """Return the mode of each draw, [ensemble, step, walker], from 0 for the heaviest.

        Only the first `peaks` proposals count. The rest are of shelves, and one may overlap two modes.
        """
        proposal = self.proposals[0]
        of_peaks = MixtureProposal(proposal.modes[:peaks], proposal.weights[:peaks])
        _, groups = of_peaks.connected_modes(self.draws.reshape(-1, self.draws.shape[3]))
        ranks = np.argsort(np.argsort(-np.bincount(groups), kind="stable"))
        return ranks[groups].reshape(self.draws.shape[:3])

    def to_checkpoint(self) -> Checkpoint:
        arrays = {
            one.name: np.asarray(getattr(self, one.name)) for one in fields(self) if one.name not in _LISTS
        }
        arrays["walkers.points"] = np.array([one.points for one in self.walkers])
        arrays["walkers.log_densities"] = np.array([one.log_densities for one in self.walkers])
        for number, proposal in enumerate(self.proposals):
            arrays |= {f"proposals.{number}.{name}": array for name, array in proposal.to_arrays().items()}
        return arrays

    @classmethod
    def from_checkpoint(cls, arrays: Checkpoint) -> "EnsembleState":
        stored = {one.name: arrays[one.name] for one in fields(cls) if one.name not in _LISTS}
        state = cls(**{name: array if array.ndim else array.item() for name, array in stored.items()})
        state.walkers = list(map(Walkers, arrays["walkers.points"], arrays["walkers.log_densities"]))
        state.proposals = [
            MixtureProposal.from_arrays(with_prefix(arrays, f"proposals.{number}."))
            for number in range(len(state.walkers))
        ]
        return state
