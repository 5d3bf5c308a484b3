"""A scenario's table, read against one fit's model and data."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from graphlib import TopologicalSorter

import numpy as np

from fitting.errors import InputError, did_you_mean
from fitting.models import TIME, Event, Expression, parse
from fitting.models.events import MAX_TIMES, read_events
from fitting.models.expression import symbol
from fitting.models.parser import check_names, expand_all
from fitting.problem.design import Design
from fitting.problem.projection.spec import ScenarioSpec
from fitting.results.scenarios import USUAL_ACCEPTABLE_RISK

SCANNED = "the scanned value"  # its name among a segment's values; no model can use it
_POINTS_IN_A_RANGE = 21  # of a scan that gives only its ends: enough for a smooth curve


class UnknownNameError(InputError):
    """The scenario names something that this fit's model lacks, though another fit's may have it."""


@dataclass(frozen=True, eq=False)
class Scenario:
    """With no arguments, it is the baseline."""

    place: str = ""  # what an error begins with
    start: float | None = None  # None for each experiment's last count
    # New values of parameters and inputs, in terms of those that they would have had.
    changes: Mapping[str, Expression] = field(default_factory=dict)
    ties: Mapping[str, Expression] = field(default_factory=dict)  # the fit's `expr` entries, which still hold
    events: tuple[Event, ...] = ()
    scan: str = ""  # the name that is scanned, if any
    scan_values: tuple[float, ...] = ()
    acceptable_risk: float = USUAL_ACCEPTABLE_RISK
    scanned: float = math.nan  # the value that it has
    uses: tuple[str, ...] = ()  # the parameters that its expressions read
    missed: tuple[str, ...] = ()  # the experiments whose spans leave out its start or one of its events

    def at(self, scanned: float) -> "Scenario":
        return replace(self, scanned=scanned)

    def new_values(self, held: Collection[str] = ()) -> dict[str, Expression]:
        """Its `changes`, and those that follow by the ties, but for what an experiment has `held`."""
        found = dict(self.changes)
        for name, formula in self.ties.items():  # each comes after those that it uses
            if name not in (*found, *held) and not set(formula.names).isdisjoint(found):
                found[name] = formula.substitute(found)
        return found


def describe(spec: ScenarioSpec) -> str:
    """In a few words, as typed."""

    def assigned(table: Mapping[str, float | str]) -> str:
        return ", ".join(f"{name} → {x if isinstance(x, str) else f'{x:.10g}'}" for name, x in table.items())

    parts = [assigned(spec.set), *(f"{assigned(one.set)} {one.when}{one.where}" for one in spec.events)]
    parts += [f"{name} from {x[0]:.10g} to {x[-1]:.10g}" for name, x in spec.scan.items()]
    if spec.start is not None:
        parts.append(f"starting at {spec.start:.10g}")
    return "; ".join(filter(None, parts))


class ScenarioReader:
    """Checks all that needs no fit. `noise` names the parameters of the process's own noise."""

    def __init__(self, design: Design, noise: Collection[str]) -> None:
        self._design = design
        self._model = model = design.model
        self._noise = noise
        quantities = design.space.quantities
        valueless = {*(p.name for p in quantities.integrated), *quantities.following_integrated}
        self._parameters = [name for name, copies in design.copies.items() if valueless.isdisjoint(copies)]
        declared = [*model.states, *design.copies, *model.inputs, *model.written["define"]]
        own = {name: parse(one.expr, name, declared) for name, one in design.entries.items() if one.expr}
        derived = {name: one.expression for name, one in model.derived.items() if name not in design.entries}
        self._ties = _in_order(derived | own)
        defined = {name: parse(text, name, declared) for name, text in model.written["define"].items()}
        self._definitions = expand_all(defined, model.name)
        self._known = [*model.states, *self._parameters, *model.inputs, *defined, TIME]

    def read(self, spec: ScenarioSpec, horizon: float, place: str) -> Scenario:
        scan, values = next(iter(spec.scan.items()), ("", []))
        if len(values) == 2:
            values = np.linspace(values[0], values[1], _POINTS_IN_A_RANGE).tolist()
        used: list[str] = []

        def expression(text: str, key: str) -> Expression:
            known = [*self._known, scan] if scan else self._known
            body = parse(text, f"{place}: {key}", known)
            try:
                check_names(body, known, f"{place}: {key}")
            except InputError as error:
                raise UnknownNameError(str(error)) from None
            used.extend(body.substitute(self._definitions).names)
            return body.substitute(self._definitions | {scan: symbol(SCANNED)})

        changes = {name: expression(str(text), f"set.{name}") for name, text in spec.set.items()}
        for number, entry in enumerate(spec.events, 1):
            for state in entry.set:
                self._check_is_a_state(state, f"{place}: event {number}: set.{state}")
        events = tuple(read_events(spec.events, self._model.states, expression, place))
        keys = {name: f"{place}: set.{name}" for name in changes}
        if scan in changes or scan in (*self._model.states, *self._definitions, TIME):
            raise InputError(f"{place}: scan.{scan}: that name is taken. Scan a new one, or a parameter.")
        if scan in self._known:
            changes[scan] = symbol(SCANNED)
            keys[scan] = f"{place}: scan.{scan}"
        elif scan and scan not in used:
            hint = did_you_mean(scan, [*self._parameters, *self._model.inputs])
            raise UnknownNameError(f"{place}: scan.{scan}: nothing uses it, and it is no parameter. {hint}")

        uses = tuple(name for name in dict.fromkeys(used) if name in self._parameters and name != scan)
        scenario = Scenario(
            place,
            spec.start,
            changes,
            self._ties,
            events,
            scan,
            tuple(values),
            spec.acceptable_risk,
            uses=uses,
        )
        for name, key in keys.items():
            self._check_change(scenario, name, key)
        self._check_start(scenario, horizon)
        for number, event in enumerate(events, 1):
            self._check_event(scenario, event, horizon, f"{place}: event {number}")
        return replace(scenario, missed=tuple(self._missed(scenario, horizon)))

    def _missed(self, scenario: Scenario, horizon: float) -> Iterator[str]:
        """Experiments end at different times, so what suits one may be too early or too late for another."""
        for one, (first, last) in zip(self._design.experiments, self._design.spans, strict=True):
            start = last if scenario.start is None else max(scenario.start, first)
            first_times = [start]
            for event in scenario.events:
                if event.happens_in(one.name) and not any(time.names for time in event.at):
                    first_times.append(min((x.evaluate({}) for x in event.at), default=start + event.every))
            if min(first_times) < start - one.tolerance or max(first_times) >= last + horizon - one.tolerance:
                yield one.name

    def _check_is_a_state(self, name: str, key: str) -> None:
        model = self._model
        if name in model.states:
            return
        if name in model.observe and model.observe[name].name in model.states:
            hint = f"That series is the state {model.observe[name].name}; write that."
        elif name in (*self._parameters, *model.inputs):
            hint = "An event changes states. Change a parameter or an input with the scenario's own set."
        else:
            hint = did_you_mean(name, model.states)
        raise UnknownNameError(f"{key}: {model.name} has no such state. {hint}")

    def _check_change(self, scenario: Scenario, name: str, key: str) -> None:
        model = self._model
        if name in model.states:
            raise InputError(f"{key}: it is a state. Change it with an event.")
        if name.partition("[")[0] in self._parameters and "[" in name:
            raise InputError(
                f"{key}: a scenario cannot set one copy. Set {name.partition('[')[0]}, and read that "
                "experiment's outcome: each goes on by itself."
            )
        if name in model.initial_parameters:
            raise InputError(f"{key}: it only sets a state at the start. Change the state with an event.")
        if name not in (*self._parameters, *model.inputs):
            hint = did_you_mean(name, [*self._parameters, *model.inputs])
            raise UnknownNameError(f"{key}: {model.name} has no such parameter or input. {hint}")
        alone = replace(scenario, changes={name: scenario.changes[name]})
        following = alone.new_values()
        acting = {name for body in replace(model, initial={}).expressions for name in body.names}
        acting |= {name for one in scenario.events for _, body in one.changes for name in body.names}
        if set(following).isdisjoint([*acting, *self._noise]):
            fix = "Set a parameter of the equations."
            if name in self._ties:
                fix = f"It follows from {', '.join(self._ties[name].names)}; set one of those."
            raise InputError(f"{key}: the populations do not depend on it. {fix}")
        if not self._changes_with_time(scenario.changes[name]):
            return
        constants = [one for one in following if one in (*self._noise, *model.event_time_names)]
        if constants:
            raise InputError(
                f"{key}: {constants[0]} cannot change with time. Use numbers and parameters only."
            )

    def _changes_with_time(self, body: Expression) -> bool:
        return not set(body.names).isdisjoint([TIME, *self._model.states, *self._model.inputs])

    def _check_start(self, scenario: Scenario, horizon: float) -> None:
        if scenario.start is None:
            return
        first, last = self._design.spans[:, 0].min(), self._design.spans[:, 1].max()
        key = f"{scenario.place}: from"
        if scenario.start < first:
            raise InputError(
                f"{key}: {scenario.start:.10g} is before the data. Give a time on their clock, from "
                f"{first:.10g} on."
            )
        if scenario.start >= last + horizon:
            raise InputError(
                f"{key}: {scenario.start:.10g} is not before the horizon, {last + horizon:.10g}. Start "
                "earlier, or give the fit a longer horizon."
            )
        noise = [name for name in scenario.new_values() if name in self._noise]
        if noise and scenario.start < last:
            raise InputError(
                f"{key}: up to the last count, the noise is what the counts show, so {noise[0]} cannot "
                f"change. Start from {last:.10g} on."
            )

    def _check_event(self, scenario: Scenario, event: Event, horizon: float, key: str) -> None:
        names = [one.name for one in self._design.experiments]
        for name in (*event.only, *event.exempt):
            if name not in names:
                hint = did_you_mean(name, filter(None, names)) or "The fit has only one; remove the key."
                raise InputError(f"{key}: there is no experiment '{name}'. {hint}")
        for time in event.times:
            if self._changes_with_time(time):
                raise InputError(f"{key}: its time changes with time. Use numbers and parameters only.")
        lasts = self._design.spans[[event.happens_in(name) for name in names], 1]
        if not len(lasts):
            raise InputError(f"{key}: it happens in no experiment. Correct only or except.")
        start = lasts.min() if scenario.start is None else scenario.start
        end = lasts.max() + horizon
        slack = max(one.tolerance for one in self._design.experiments)
        if event.every and math.isfinite(end) and (end - start) / event.every > MAX_TIMES:
            raise InputError(
                f"{key}: it would happen {(end - start) / event.every:.3g} times, past the limit of "
                f"{MAX_TIMES}. Check its unit of time, or change a rate with set."
            )
        if any(time.names for time in event.times):
            return
        times = [time.evaluate({}) for time in event.at] or [start + event.every]
        if min(times) < start - slack:
            fix = "Times are on the data's clock."
            if min(times) >= self._design.spans[:, 0].min():
                fix = f"Start it then, with from = {min(times):.10g}, or --from {min(times):.10g}."
            raise InputError(
                f"{key}: at {min(times):.10g}, it comes before the scenario starts, at {start:.10g}. {fix}"
            )
        if min(times) > event.until.evaluate({}) + slack:
            raise InputError(f"{key}: until comes before its first time, {min(times):.10g}. Correct it.")
        if min(times) >= end - slack:
            raise InputError(
                f"{key}: its first time, {min(times):.10g}, is not before the horizon, {end:.10g}. Make it "
                "earlier, or give the fit a longer horizon."
            )


def _in_order(formulas: Mapping[str, Expression]) -> dict[str, Expression]:
    """Each after those that it uses."""
    uses = {name: [part for part in body.names if part in formulas] for name, body in formulas.items()}
    return {name: formulas[name] for name in TopologicalSorter(uses).static_order()}
