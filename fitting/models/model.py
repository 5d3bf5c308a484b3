"""A model: equations, what is observed of them, and their parameters."""

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, Literal

from fitting.errors import InputError, did_you_mean
from fitting.models.expression import Expression, constant, symbol
from fitting.models.parser import expand

TIME = "t"


@dataclass(frozen=True)
class Parameter:
    unit: str = ""
    about: str = field(default="", compare=False)
    min: float = 0.0
    max: float = math.inf
    default: float | None = None  # used by simulate and dynamics when no value is set
    fixed: bool = False  # held at `default` in a fit, unless the study frees it


@dataclass(frozen=True)
class Formula:
    """A derived quantity or a condition, in terms of the parameters alone."""

    expression: Expression
    text: str = field(compare=False)  # as the file has it
    unit: str = ""
    about: str = field(default="", compare=False)


@dataclass(frozen=True)
class Input:
    """A quantity that is read from the data."""

    between: Literal["linear", "step"] = "linear"
    implied: bool = False  # the file does not declare it, but it heads a column


@dataclass(frozen=True)
class Event:
    changes: tuple[tuple[str, Expression], ...]  # each state's new value, from the values just before
    at: tuple[Expression, ...] = ()  # or, if it repeats, when it first happens, unless that is after one gap
    every: float = 0.0
    until: Expression = field(default_factory=lambda: constant(math.inf))
    only: tuple[str, ...] = ()  # the experiments that it is limited to, if any
    exempt: tuple[str, ...] = ()  # those in which it does not happen
    # Its times in words, and its changes as typed.
    written: tuple[str, tuple[tuple[str, str], ...]] = field(default=("", ()), compare=False)

    @property
    def times(self) -> tuple[Expression, ...]:
        return (*self.at, self.until)

    def happens_in(self, experiment: str) -> bool:
        return experiment not in self.exempt and (experiment in self.only or not self.only)

    def rewritten(self, rewrite: Callable[[Expression], Expression]) -> "Event":
        changes = tuple((state, rewrite(body)) for state, body in self.changes)
        return replace(self, changes=changes, at=tuple(map(rewrite, self.at)), until=rewrite(self.until))


@dataclass(frozen=True, eq=False)
class Model:
    """Equations as data. Every expression is written out in states, parameters, inputs and `t`.

    Models are equal, and are one key of a cache, when they have the same structure. Spacing, notation,
    names under [define] and the fields marked `compare=False`, which are only ever shown, do not count. So
    a value that is cached by model must not depend on those. The order of states, parameters and terms
    does count, since it sets the layout of arrays and the rounding.

    Never change a model's dicts: make another with `dataclasses.replace`.
    """

    name: str = field(compare=False)
    equations: dict[str, Expression]  # state -> time derivative
    observe: dict[str, Expression]  # series -> value
    initial: dict[str, Expression]  # state -> value at the start
    parameters: dict[str, Parameter]  # initial values such as N0 among them
    derived: dict[str, Formula]
    conditions: dict[str, Formula]
    # The equations, define, initial and observe tables, as typed.
    written: dict[str, dict[str, str]] = field(compare=False)
    title: str = field(default="", compare=False)
    source: str = field(default="", compare=False)
    text: str = field(default="", compare=False)  # the whole file
    inputs: dict[str, Input] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    shared_noise: dict[str, list[str]] = field(default_factory=dict)  # states under one process noise

    @cached_property
    def structural_hash(self) -> str:
        """A SHA-256 digest of every field that is compared. It is the same in every process."""
        return hashlib.sha256(repr(_structure(self)).encode()).hexdigest()

    def __hash__(self) -> int:
        return hash(self.structural_hash)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.structural_hash == other.structural_hash

    @property
    def noise_sources(self) -> dict[str, list[str]]:
        """Each parameter of process noise, and the states that it disturbs together."""
        sources: dict[str, list[str]] = {}
        for state in self.states:
            name = next((key for key, states in self.shared_noise.items() if state in states), state)
            sources.setdefault(f"tau_{name}", []).append(state)
        return sources

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.equations)

    @property
    def rate_parameters(self) -> tuple[str, ...]:
        """The parameters that the equations use: those that the dynamics depend on."""
        used = {name for equation in self.equations.values() for name in equation.names}
        return tuple(name for name in self.parameters if name in used)

    @property
    def expressions(self) -> list[Expression]:
        """All that a solution depends on."""
        timing = [Expression("-", (symbol(TIME), x)) for one in self.events for x in one.times if x.names]
        jumps = [body for event in self.events for _, body in event.changes]
        return [*self.equations.values(), *self.observe.values(), *self.initial.values(), *jumps, *timing]

    @property
    def event_time_names(self) -> set[str]:
        """The parameters and inputs that say when events happen."""
        return {name for event in self.events for time in event.times for name in time.names}

    @property
    def initial_parameters(self) -> list[str]:
        """Those that set the states at the start, and have no part in how they change."""
        used = {name for start in self.initial.values() for name in start.names}
        used -= {name for event in self.events for _, body in event.changes for name in body.names}
        return [name for name in self.parameters if name in used and name not in self.rate_parameters]

    @property
    def outside_forces(self) -> str:
        """What makes the model non-autonomous, in words; empty if it is autonomous."""
        used = {name for equation in self.equations.values() for name in equation.names}
        causes = ["the time t"] if TIME in used else []
        causes += [f"the input {name}" for name in self.inputs if name in used]
        if self.events:
            causes.append("events")
        return " and ".join(causes)

    def with_parameters(self, names: Iterable[str]) -> "Model":
        """Those of the names that are inputs become parameters, with no value yet."""
        turned = {name: Parameter(min=-math.inf) for name in names if name in self.inputs}
        inputs = {name: one for name, one in self.inputs.items() if name not in turned}
        return replace(self, parameters=self.parameters | turned, inputs=inputs) if turned else self

    def with_defaults(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: p.default for name, p in self.parameters.items() if p.default is not None} | {**values}

    def with_expression(self, name: str, expression: Expression, text: str) -> "Model":
        """Put an expression, which may use states, in a parameter's place. New names become parameters."""
        if name not in self.parameters:
            raise InputError(f"{self.name} has no parameter '{name}'. {did_you_mean(name, self.parameters)}")
        constants = [*self.initial.values(), *(time for event in self.events for time in event.times)]
        if any(name in one.names for one in (expression, *constants)):
            raise InputError(f"{self.name}: '{name}' cannot be set to {text!r}. Give it a number.")

        def rewrite(table: dict[str, Expression]) -> dict[str, Expression]:
            return {key: expand(body, {name: expression}, self.name) for key, body in table.items()}

        def unaffected(table: dict[str, Formula]) -> dict[str, Formula]:
            return {key: formula for key, formula in table.items() if name not in formula.expression.names}

        taken = {TIME, *self.equations, *self.parameters, *self.inputs}
        added = {new: Parameter() for new in expression.names if new not in taken}
        return replace(
            self,
            equations=rewrite(self.equations),
            observe=rewrite(self.observe),
            events=tuple(
                one.rewritten(lambda body: body.substitute({name: expression})) for one in self.events
            ),
            parameters={key: p for key, p in self.parameters.items() if key != name} | added,
            derived=unaffected(self.derived),
            conditions=unaffected(self.conditions),
            written=self.written | {"define": self.written["define"] | {name: text}},
        )

    def in_terms_of(
        self, replacements: Mapping[str, Expression], parameters: dict[str, Parameter]
    ) -> "Model":
        """With numbers or formulas in the place of some parameters, which leaves those given."""
        equations, observe, initial = (
            {key: body.substitute(replacements) for key, body in table.items()}
            for table in (self.equations, self.observe, self.initial)
        )
        events = tuple(one.rewritten(lambda body: body.substitute(replacements)) for one in self.events)
        return replace(
            self,
            equations=equations,
            observe=observe,
            initial=initial,
            events=events,
            parameters=parameters,
            derived={},
        )

    def with_own_start(self, state: str) -> "Model":
        """Start a state from its own parameter, such as P_S0, in place of the file's formula."""
        initial = self.initial | {state: symbol(f"{state}0")}
        used = {name for body in replace(self, initial=initial).expressions for name in body.names}
        used |= {n for f in (*self.derived.values(), *self.conditions.values()) for n in f.expression.names}
        parameters = {name: p for name, p in self.parameters.items() if name in used}
        parameters[f"{state}0"] = start_parameter(state)
        formulas = {key: text for key, text in self.written["initial"].items() if key != state}
        return replace(
            self, initial=initial, parameters=parameters, written=self.written | {"initial": formulas}
        )


def start_parameter(state: str) -> Parameter:
    return Parameter(about=f"{state} at the start")


def _structure(value: Any) -> Any:
    """A part of a model as nested lists, in order, without the fields that are only shown."""
    if isinstance(value, Expression):
        if value.op == "number":  # pi has a name, but only for display
            return float(value.number)
        return [value.op, value.name, *map(_structure, value.args)]
    if is_dataclass(value):
        return [_structure(getattr(value, one.name)) for one in fields(value) if one.compare]
    if isinstance(value, dict):
        return [[key, _structure(item)] for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_structure(item) for item in value]
    if value is None or isinstance(value, str):
        return value
    return float(value)  # 1, 1.0 and NumPy's 1.0 are one number
