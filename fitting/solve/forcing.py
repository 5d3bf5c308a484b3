"""A model as the kernel takes it, whose inputs and events change its last parameters at each jump."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from fitting.arrays import Floats
from fitting.models import TIME, Model
from fitting.solve.nodes import Where
from fitting.solve.symbolic import System, to_sympy

EVENT = "event number"  # from 1, or 0 at a corner of an input; no model can use the name
CORNER_TIME = 1  # its place among the jump parameters


@dataclass(frozen=True, eq=False)
class Forcing:
    """An input's known values. Before the first and after the last, it stays as it is there."""

    times: Floats
    values: Floats
    stepped: bool = False

    def at(self, times: Floats) -> Floats:
        if self.stepped:
            return self.values[np.maximum(self.times.searchsorted(times, "right") - 1, 0)]
        return np.interp(times, self.times, self.values)

    def slope_after(self, times: Floats) -> Floats:
        if self.stepped:
            return np.zeros(np.shape(times))
        slopes = np.concatenate([[0], np.diff(self.values) / np.diff(self.times), [0]])
        return slopes[self.times.searchsorted(times, "right")]

    @property
    def corners(self) -> Floats:
        """The times at which it jumps, or its slope does."""
        changes = np.diff(self.values if self.stepped else self.slope_after(self.times), prepend=0)
        return self.times[changes != 0]


def jump_parameter_names(model: Model) -> list[str]:
    """The event's number; the time of the last corner; then each input's value there, and its slope."""
    if not (model.inputs or model.events):
        return []
    return [EVENT, "corner time", *(f"{name} {part}" for name in model.inputs for part in ("level", "slope"))]


def corner_table(inputs: Sequence[Forcing], start: float, end: float) -> Floats:
    """[corner, jump parameter]: their values from the start, and from each corner before the end."""
    corners = np.unique(np.concatenate([[], *(one.corners for one in inputs)]))
    times = np.append(start, corners[(corners > start) & (corners < end)])
    lines = [part for one in inputs for part in (one.at(times), one.slope_after(times))]
    return np.column_stack([np.zeros_like(times), times, *lines])


def forced_system(model: Model) -> System:
    """Each input is level + slope * (t - corner time), and the jump does the event whose number is set."""
    plain = System.of(model)
    jump_parameters = list(map(sympy.Symbol, jump_parameter_names(model)))
    if not jump_parameters:
        return plain
    number, corner_time, *lines = jump_parameters
    inputs = {}
    for (name, one), level, slope in zip(model.inputs.items(), lines[::2], lines[1::2], strict=True):
        rise = slope * (sympy.Symbol(TIME) - corner_time) if one.between == "linear" else 0
        inputs[sympy.Symbol(name)] = level + rise
    after = dict(zip(model.states, plain.states, strict=True))
    for index, event in enumerate(model.events, 1):
        is_this_event = 0.25 - (number - index) ** 2  # of the whole numbers, above 0 only at the index
        for state, body in event.changes:
            after[state] = Where(is_this_event, to_sympy(body).xreplace(inputs), after[state])
    used = {name for event in model.events for _, body in event.changes for name in body.names}
    of_events = [sympy.Symbol(name) for name in model.parameters if name in used - set(model.rate_parameters)]
    rates = tuple(rate.xreplace(inputs) for rate in plain.rates)
    parameters = (*plain.parameters, *of_events, *jump_parameters)
    return System(plain.states, parameters, rates, jump=tuple(after.values()))
