"""What a process provides. The division into a process and its observation is that of pomp.

See King, Nguyen and Ionides (2016), "Statistical inference for partially observed Markov processes via the R
package pomp".
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import sympy

from fitting.arrays import Bools, Floats, Ints
from fitting.errors import RunError
from fitting.models import Model
from fitting.problem.design import Design
from fitting.problem.parameters.quantities import Values
from fitting.problem.processes.segments import Paths, Segment, States
from fitting.solve import Plan, System
from fitting.solve.splitting import SplitSteps, StepGrid

# The solver's relative tolerance: while searching, for samples and intervals, and for a best fit's digits.
ROUGH, NORMAL, FINE = 1e-5, 1e-7, 1e-10


@dataclass(frozen=True)
class Accuracy:
    """How a problem departs from the usual tolerances and budgets of steps."""

    tolerance_factor: float = 1.0  # below 1 for data so precise that the solver's errors would show
    budget_factor: float = 1.0  # above 1 for a model that cannot be solved within the usual steps


class Prediction(NamedTuple):
    series: dict[str, Floats]  # each of the model's [observe] table, as [batch, experiment, time]
    states: dict[str, Floats]  # likewise
    solved: Bools  # [batch]: in every experiment. Where a solve failed, its states and series are NaN


@dataclass(frozen=True)
class ProcessParameter:
    """A parameter of a process's own noise, which the model's equations do not name."""

    about: str
    time_power: float  # its unit is time to this power
    size: float  # a typical value, if the unit of time is the data's period over 2 pi
    spread: float  # the sigma of its default lognormal prior


class Process(ABC):
    """How the states move, in every experiment of a design, for a batch of values at once."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.accuracy = Accuracy()

    @abstractmethod
    def solve(self, values: Values, times: Floats, rtol: float = NORMAL) -> Prediction:
        """The states and series with no process noise, from the initial values.

        Args:
            values: Each quantity's value, as a number or an array [batch]. `design.parameters` and
                `design.initial_states` arrange them by experiment.
            times: [experiment, time], sorted, and not before each experiment's start.
            rtol: The relative error that may be made. A process that is solved exactly ignores it.
        """

    def project(
        self,
        segments: Sequence[Segment],
        first: States,
        times: Floats,
        rng: np.random.Generator,
        lowest: bool,
    ) -> Iterator[Paths]:
        """Paths of one experiment through successive segments, with any process noise, a batch at a time.

        Scenarios, risks and predictions from Python need it; a fit does not.

        Args:
            first: Each state at the start of the first segment, as [path].
            times: [time], sorted, in the segments. The last is their end.
            rng: Generators in the same state give each path the same noise, whatever the segments.
            lowest: Whether least values are wanted too.
        """
        raise RunError(f"Going on from a fit needs `project`, which the process {type(self).__name__} lacks.")

    @classmethod
    def noise_parameters(cls, model: Model) -> dict[str, ProcessParameter]:
        """The parameters that it adds to the model's. A process with no noise has none."""
        return {}

    def with_accuracy(self, accuracy: Accuracy) -> Self:
        other = copy.copy(self)
        other.accuracy = accuracy
        return other


class RandomProcess(Process):
    """A process with noise of its own. Its counts get the likelihood of a state-space model."""

    @abstractmethod
    def moments(self, parameters: tuple[sympy.Symbol, ...]) -> System:
        """The Gaussian filter's prediction step: how the states' medians and their covariances move.

        The system's states are the model's, and then the covariances in the order of `covariance_pairs`.
        Its jump is what an event does to them. `parameters` are the symbols that it is to take.
        """

    @abstractmethod
    def step_length(self, fineness: int) -> float:
        """The longest mean step of the particle filter. Doubling `fineness` halves it."""

    @abstractmethod
    def step_grid(self, times: Floats, fineness: int) -> StepGrid:
        """Where the random steps lie that lead through `times` [experiment, time]."""

    @abstractmethod
    def steps(self, grid: StepGrid, values: Values, batch: int) -> tuple[SplitSteps, Ints]:
        """Those steps for a batch of values, as kernels take them; and the row of each of the times."""

    @abstractmethod
    def replay(self, fitted: Segment, changed: Sequence[Segment], times: Floats, states: States) -> States:
        """Where changed segments would have led, with the very noise that made the fitted one's paths.

        Those paths are `states` [path, time], at `times` [time] that are a step of the particle filter apart.
        The result is shaped as they are, and starts as they do.
        """

    @abstractmethod
    def solver_options(self, plan: Plan, rtol: float) -> dict[str, Any]:
        """The tolerance and the budget of steps with which to follow a plan."""
