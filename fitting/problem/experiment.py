"""One run of the system: what was observed of it and from when, what drove it, and what it holds.

Time belongs to the design. An experiment's start, its events and the windows of a change() follow from the
times of its rows, whether or not these hold a count.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fitting.arrays import Floats
from fitting.models import Model
from fitting.solve import SAME_TIME, Course, Forcing
from fitting.tables import Observations, Series


@dataclass(frozen=True, eq=False)
class Experiment:
    data: Observations
    held: Mapping[str, float] = field(default_factory=dict)  # values that hold in this experiment alone
    absent: tuple[str, ...] = ()  # series that the model keeps at 0, and whose zeros were set aside
    implied_start: float = np.inf  # earlier than its first row, if anything but the user makes it so
    window_lengths: Mapping[str, float] = field(default_factory=dict)  # of each change() that is given one

    @property
    def name(self) -> str:
        return self.data.name

    @cached_property
    def row_times(self) -> Floats:
        """Of all its rows, the empty ones too."""
        listed = (one.listed for one in self.data.series)
        return np.unique(np.concatenate([self.data.times, self.data.empty_times, *listed]))

    @property
    def first_row(self) -> float:
        return float(self.row_times[0])

    @cached_property
    def start(self) -> float:
        """When the initial values hold."""
        given = self.data.start
        return float(min(self.first_row, self.implied_start) if given is None else given)

    @cached_property
    def times(self) -> Floats:
        """The start, and every time at which something was observed."""
        return np.unique(np.append(self.data.times, self.start))

    @property
    def span(self) -> float:
        return float(self.row_times[-1] - self.start)

    @property
    def tolerance(self) -> float:
        """Times that are closer than this differ only by rounding."""
        return SAME_TIME * self.span

    def starting_by(self, time: float) -> "Experiment":
        return replace(self, implied_start=min(self.implied_start, time))

    def series(self, name: str) -> Series:
        return next(one for one in self.data.series if one.name == name)

    def rows(self, model: Model) -> dict[str, Floats]:
        """For each series that is a change since the row before: the times of its rows."""
        changes = [one for one in self.data.series if model.observe[one.name].changes]
        return {one.name: np.union1d(one.times, one.listed) for one in changes}

    def input(self, name: str) -> tuple[Floats, Floats] | None:
        """Its times and values."""
        if name in self.held:
            return np.zeros(1), np.array([self.held[name]])
        return next(((one.times, one.values) for one in self.data.inputs if one.name == name), None)

    def zero_inputs(self, model: Model) -> set[str]:
        """The inputs that are 0 throughout."""
        known = {name: self.input(name) for name in model.inputs}
        return {name for name, found in known.items() if found and not found[1].any()}

    def skipped_events(self, model: Model) -> frozenset[int]:
        """The indices of the events that are limited to other experiments."""
        return frozenset(index for index, event in enumerate(model.events) if not event.happens_in(self.name))

    def course(self, model: Model) -> Course:
        inputs = {}
        for name, declared in model.inputs.items():
            known = self.input(name)
            if known:
                inputs[name] = Forcing(*known, stepped=declared.between == "step")
        return Course(
            self.start,
            inputs,
            self.rows(model),
            self.window_lengths,
            self.skipped_events(model),
            self.span,
        )
