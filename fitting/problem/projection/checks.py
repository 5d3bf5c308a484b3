"""Would a scenario give a state or a parameter a value that it cannot have?

A population may come to have any size, so the scenario's expressions are tried on many, at times all through
it. Arrays are [trial, draw].
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError
from fitting.models import TIME, Expression
from fitting.problem.design import Design
from fitting.problem.parameters.quantities import Values
from fitting.problem.projection.scenario import SCANNED, Scenario
from fitting.problem.projection.segments import changed_segment, fitted_segment, start_of

_TRIALS = 200
_TRIAL_DECADES = (-6, 1)  # of the states, about the largest count. Every tenth trial has a state of 0
_TRIAL_DRAWS = 200
_ROUNDING = 1e-12  # of the state before an event: a result no further below 0 is 0
_FLOOR_TO_ADVISE = 1e-3  # of a parameter's fitted value


def check_values(
    scenario: Scenario, design: Design, values: Values, horizon: float, every_draw: bool
) -> None:
    """Refuse a scenario that goes wrong at `every_draw` of the values, or else at any of them."""
    rng = np.random.default_rng(0)
    height = max(np.abs(series.values).max() for one in design.experiments for series in one.data.series)
    sizes = height * np.logspace(*_TRIAL_DECADES, _TRIALS)
    sizes[::10] = 0
    states = {state: rng.permutation(sizes)[:, None] for state in design.model.states}

    def happens(where: Any) -> bool:
        by_draw = np.atleast_2d(where).any(axis=0)
        return bool(by_draw.all() if every_draw else by_draw.any())

    for experiment, own in enumerate(design.experiments):
        start = start_of(scenario, design, experiment)
        times = np.linspace(start, max(design.spans[experiment, 1] + horizon, start), _TRIALS)[:, None]
        fitted = fitted_segment(design, values, experiment, start, start)
        count = max(map(len, fitted.values.values()), default=1)
        fitted = fitted.of_paths(np.linspace(0, count - 1, min(count, _TRIAL_DRAWS)).astype(int))
        moving = states | {name: one.at(times) for name, one in fitted.course.inputs.items()} | {TIME: times}
        numbers = [number for number, event in enumerate(scenario.events, 1) if event.happens_in(own.name)]
        for scanned in scenario.scan_values[:1] + scenario.scan_values[-1:] or [scenario.scanned]:
            before: dict[str, Any] = fitted.values | moving | {SCANNED: scanned}
            for name, body in scenario.changes.items():
                if name in design.model.parameters:
                    for fault, where in _faults_of_parameter(design, name, body.evaluate(before), before):
                        if happens(where):
                            raise _parameter_error(scenario, name, fault, before[name])
            changed = changed_segment(scenario.at(scanned), fitted, design, experiment)
            for number, event in zip(numbers, changed.model.events[len(fitted.model.events) :], strict=True):
                for (state, body), (_, text) in zip(event.changes, event.written[1], strict=True):
                    after = body.evaluate(changed.values | moving)
                    if happens(after < -_ROUNDING * states[state]) and not _may_be_negative(design, state):
                        raise InputError(
                            f"{scenario.place}: event {number}: set.{state}: {text!r} can make {state} "
                            f'negative. Write "max({text}, 0)".'
                        )


def _faults_of_parameter(
    design: Design, name: str, new: Floats, known: dict[str, Any]
) -> Iterator[tuple[str, Any]]:
    """Each fault in words, and where it shows. A rate may well turn negative; a divisor may not."""
    equations = design.model.equations.values()
    if design.model.parameters[name].min < 0 or not any(_must_be_positive(name, body) for body in equations):
        return
    yield "negative", new < 0
    if any(not np.isfinite(body.evaluate(known | {name: 0.0})).any() for body in equations):
        yield "0", new == 0


def _must_be_positive(name: str, node: Expression) -> bool:
    """Is it in a divisor, a logarithm or a root?"""
    if node.op in ("/", "log", "sqrt") and name in node.args[-1].names:
        return True
    return any(_must_be_positive(name, arg) for arg in node.args)


def _parameter_error(scenario: Scenario, name: str, fault: str, fitted: Floats) -> InputError:
    cause = f"{name} can become {fault}, which the equations cannot take."
    if name == scenario.scan:
        return InputError(f"{scenario.place}: scan.{name}: {cause} Start the range above 0.")
    floor = _FLOOR_TO_ADVISE * np.nanmedian(np.abs(fitted)) or _FLOOR_TO_ADVISE
    return InputError(
        f'{scenario.place}: set.{name}: {cause} Keep it above 0, as by "max(..., {floor:.1g})".'
    )


def _may_be_negative(design: Design, state: str) -> bool:
    """As a temperature may: it can start so."""
    model, quantities = design.model, design.space.quantities
    start = model.initial[state]
    if not start.names:
        return bool(start.evaluate({}) < 0)
    for name in set(start.names) & set(model.parameters):
        for copy in design.copies[name]:
            low = quantities.range_of(copy)[0] if quantities.roots(copy) else quantities.fixed.get(copy, 0)
            if model.parameters[name].min < 0 or (low < 0 and copy not in quantities.tied):
                return True
    return False
