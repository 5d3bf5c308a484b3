"""A scenario in one experiment, as the segments that a process follows."""

from dataclasses import replace

import numpy as np

from fitting.arrays import Floats
from fitting.models import TIME, Event, Expression, Model, Parameter
from fitting.models.expression import constant, symbol
from fitting.problem.design import Design
from fitting.problem.parameters.quantities import Values
from fitting.problem.processes.segments import Segment, start_name
from fitting.problem.projection.scenario import SCANNED, Scenario


def start_of(scenario: Scenario, design: Design, experiment: int) -> float:
    """An experiment that starts after the scenario does is under it from its own start."""
    first, last = design.spans[experiment]
    tolerance = design.experiments[experiment].tolerance
    if scenario.start is None or abs(scenario.start - last) <= tolerance:
        return float(last)
    return float(first if scenario.start <= first + tolerance else scenario.start)


def fitted_segment(design: Design, values: Values, experiment: int, start: float, end: float) -> Segment:
    """The fit's own model, able to start at any time."""
    own = {
        name: np.atleast_1d(np.asarray(values[copies[experiment]], float))
        for name, copies in design.copies.items()
        if copies[experiment] in values
    }
    course = design.courses[experiment]
    model = design.model
    # When an event happens follows from the experiment's own start, and from its inputs at that time.
    inputs = {name: constant(float(one.at(np.array(course.start)))) for name, one in course.inputs.items()}
    events = [
        _with_times(_with_first_time(event, course.start), inputs)
        for index, event in enumerate(model.events)
        if index not in course.skipped_events
    ]
    initial = {state: symbol(start_name(state)) for state in model.states}
    model = replace(model, initial=initial, events=tuple(events))
    return Segment(model, replace(course, start=start, skipped_events=frozenset()), end, own)


def changed_segment(scenario: Scenario, fitted: Segment, design: Design, experiment: int) -> Segment:
    """The same stretch of time under the scenario.

    A new value that is constant replaces the old one among the values. One that changes with time, and any
    new value of an input, is written into the model in the place of its name.
    """
    model, own = fitted.model, design.experiments[experiment]
    old = fitted.values | {SCANNED: np.array([scenario.scanned])}
    moving = {TIME, *model.states, *model.inputs}
    values = dict(old)
    formulas = {}
    new_values = scenario.new_values(own.held)
    unchanged = {name: symbol(f"{name} as fitted") for name in new_values if name in old}
    for name, body in new_values.items():
        if name in model.inputs or not moving.isdisjoint(body.names):
            formulas[name] = body.substitute(unchanged)
        elif all(part in old for part in body.names):
            values[name] = np.atleast_1d(np.asarray(body.evaluate(old), float))
    values |= {alias.name: old[name] for name, alias in unchanged.items()}

    start = start_of(scenario, design, experiment)
    added = [_with_first_time(event, start) for event in scenario.events if event.happens_in(own.name)]
    model = replace(model, events=(*model.events, *added))
    model = model.in_terms_of(formulas, model.parameters)
    return replace(fitted, model=_with_parameters(model, values), values=values)


def with_fixed_times(segment: Segment) -> Segment:
    """With numbers for those times of events that all paths share, which lets them share their stops too."""
    shared = {name: constant(float(x[0])) for name, x in segment.values.items() if (x == x[0]).all()}
    if shared.keys().isdisjoint(segment.model.event_time_names):
        return segment
    events = tuple(_with_times(event, shared) for event in segment.model.events)
    return replace(segment, model=replace(segment.model, events=events))


def _with_first_time(event: Event, start: float) -> Event:
    return event if event.at else replace(event, at=(constant(start + event.every),))


def _with_times(event: Event, replacements: dict[str, Expression]) -> Event:
    at = tuple(time.substitute(replacements) for time in event.at)
    return replace(event, at=at, until=event.until.substitute(replacements))


def _with_parameters(model: Model, values: dict[str, Floats]) -> Model:
    """With a parameter for each of the values that a scenario has brought into its expressions."""
    used = dict.fromkeys(name for body in model.expressions for name in body.names)
    added = {name: Parameter() for name in used if name in values and name not in model.parameters}
    return replace(model, parameters=model.parameters | added)
