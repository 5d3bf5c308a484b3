"""The design of a fit: a model, its experiments, and which copy of each parameter each one uses."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fitting.arrays import Floats
from fitting.models import Model
from fitting.problem.experiment import Experiment
from fitting.problem.parameters.quantities import Values
from fitting.problem.parameters.space import Space
from fitting.problem.periodogram import padded
from fitting.problem.spec import ParameterSpec
from fitting.solve import Course, Plan


def batch_size(values: Values) -> int:
    return max([1, *(getattr(value, "size", 1) for value in values.values())])


@dataclass(frozen=True, eq=False)
class Design:
    """All that a process needs to know, other than the parameters' values. It holds nothing about noise."""

    model: Model
    experiments: Sequence[Experiment]
    copies: Mapping[str, Sequence[str]]  # for each quantity, the name of its copy in each experiment
    space: Space
    period: float  # the time in which the data change much
    # The study's entries. A scenario reads in them which parameters follow from which.
    entries: Mapping[str, ParameterSpec] = field(default_factory=dict)

    @cached_property
    def times(self) -> Floats:
        """[experiment, time]: each one's start and observation times. The shorter repeat their last."""
        return padded([one.times for one in self.experiments])

    @cached_property
    def spans(self) -> Floats:
        """[experiment, 2]: each one's start and last observation time."""
        return self.times[:, [0, -1]]

    @cached_property
    def duration(self) -> float:
        """Of the longest experiment."""
        return float(np.ptp(self.spans, axis=1).max())

    @cached_property
    def courses(self) -> list[Course]:
        """Each experiment's start and inputs."""
        return [one.course(self.model) for one in self.experiments]

    def plan(self, times: Floats) -> Plan:
        """The stops, events and inputs on the way to `times` [experiment, time]."""
        return Plan(self.model, self.courses, times)

    @cached_property
    def jumps(self) -> int:
        """The most events and corners of inputs that an experiment passes, at typical values."""
        typical = self.space.values(np.zeros((1, len(self.space))))
        return self.plan(self.times).jumps(self.parameters(typical))

    def across_experiments(self, values: Values, name: str) -> Floats:
        """A quantity's copies as [batch, experiment]. An axis along which it is the same has length 1."""
        names = self.copies[name]
        if len(set(names)) == 1:
            return np.asarray(values[names[0]]).reshape(-1, 1)
        copies = [values[one] for one in names]
        if len({getattr(one, "shape", ()) for one in copies}) > 1:  # some are held
            copies = list(np.broadcast_arrays(*copies))
        return np.array(copies).reshape(len(names), -1).T

    def parameters(self, values: Values, more: Iterable[str] = ()) -> Values:
        """The model's parameters, and any `more`, by their plain names: arrays that broadcast to
        [batch, experiment].
        """
        return {name: self.across_experiments(values, name) for name in (*self.model.parameters, *more)}

    def initial_states(self, values: Values) -> dict[str, Floats]:
        """Each state at the start, as [batch, experiment]."""
        shape = (batch_size(values), len(self.experiments))
        starts = self.plan(self.times[:, :1]).starts(self.parameters(values))
        return {name: np.broadcast_to(x, shape) for name, x in zip(self.model.states, starts, strict=True)}

    def series(self, values: Values, times: Floats, states: dict[str, Floats]) -> dict[str, Floats]:
        """What the model's [observe] table makes of the states. Both are [batch, experiment, time]."""
        return self.plan(times).observed(self.parameters(values), states)
