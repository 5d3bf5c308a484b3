"""The one way to make a Model: from a mapping with the tables of a model file."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from fitting.errors import InputError
from fitting.models.derivatives import check_derivatives
from fitting.models.events import read_events
from fitting.models.expression import Expression, constant, symbol
from fitting.models.model import TIME, Event, Formula, Input, Model, Parameter, start_parameter
from fitting.models.parser import check_names, expand, expand_all, parse
from fitting.models.schema import MAX_ENTRIES, FormulaEntry, ModelTables, check_layout
from fitting.models.time_parameters import find_time_parameters
from fitting.schema import validate

MAX_TOTAL_SIZE = 20_000  # terms in all the equations, which bounds the time to compile them

Expressions = dict[str, dict[str, Expression]]  # by table, and then by key


def build_model(
    content: Mapping[str, Any],
    name: str,
    *,
    place: str = "",
    text: str = "",
    is_column: Callable[[str], bool] | None = None,
) -> Model:
    """Check and parse a model's tables, fill in what they leave out, and substitute their definitions.

    Args:
        content: The tables, such as {"equations": {"N": "r*N"}}. They are neither changed nor kept.
        name: What the model is called.
        place: What an error begins with, such as a file's path; by default the name.
        text: The file that the tables were read from, if any.
        is_column: Whether a name heads a column of the data. If it is not declared, it is then an input.
    """
    place = place or name
    tables = validate(ModelTables, content, place)
    check_layout(tables, place)
    states = list(tables.equations)
    declared = [*states, *tables.define, *tables.derived, *(tables.parameters or ()), *tables.inputs]

    texts = _texts(tables)
    parsed = {table: _parse_table(table, rows, declared, place) for table, rows in texts.items()}
    events, parsed["events"] = _parse_events(tables, declared, place)
    parsed["initial"] = {state: _initial_value(state, parsed, declared) for state in states}
    check_derivatives(parsed, declared, place)
    inputs = _inputs(tables, parsed, declared, is_column)
    parameters = _parameters(tables, parsed, list(inputs), place)

    definitions = expand_all(parsed["define"] | parsed["derived"], place)
    full = {
        table: {key: expand(body, definitions, f"{place}: {table}.{key}") for key, body in rows.items()}
        for table, rows in parsed.items()
    }
    _check_use(full, parameters, list(inputs), place)

    def formulas(table: str, entries: dict[str, FormulaEntry]) -> dict[str, Formula]:
        return {key: Formula(full[table][key], e.expr, e.unit, e.about) for key, e in entries.items()}

    model = Model(
        name=name,
        equations=full["equations"],
        observe=full["observe"],
        initial=full["initial"],
        parameters=parameters,
        derived=formulas("derived", tables.derived),
        conditions=formulas("conditions", tables.conditions),
        written={table: texts[table] for table in ("equations", "define", "initial", "observe")},
        title=tables.title,
        source=tables.source,
        text=text,
        inputs=inputs,
        shared_noise=tables.shared_noise,
        events=tuple(event.rewritten(lambda body: body.substitute(definitions)) for event in events),
    )
    _check_event_times(model, place)
    return _with_signed_time_parameters(model, tables)


def _texts(tables: ModelTables) -> dict[str, dict[str, str]]:
    """The text of each expression outside the events, by table and key."""
    if tables.observe:
        observe = tables.observe
    elif set(tables.equations) == {"N", "P"}:
        observe = {"prey": "N", "predator": "P"}
    else:
        observe = {state: state for state in tables.equations}
    return {
        "equations": tables.equations,
        "define": tables.define,
        "observe": observe,
        "initial": {state: str(start) for state, start in tables.initial.items()},
        "derived": {key: entry.expr for key, entry in tables.derived.items()},
        "conditions": {key: entry.expr for key, entry in tables.conditions.items()},
    }


def _parse_table(table: str, rows: dict[str, str], declared: list[str], place: str) -> dict[str, Expression]:
    allowed = {"condition": table == "conditions", "changes": table == "observe"}
    return {key: parse(text, f"{place}: {table}.{key}", declared, **allowed) for key, text in rows.items()}


def _parse_events(
    tables: ModelTables, declared: list[str], place: str
) -> tuple[list[Event], dict[str, Expression]]:
    """The events, and every expression in them under the key by which an error would name it."""
    bodies: dict[str, Expression] = {}

    def read(text: str, key: str) -> Expression:
        body = parse(text, f"{place}: {key}", declared)
        if key in bodies:
            key = f"{key} ({len(bodies)})"
        bodies[key] = body
        return body

    return read_events(tables.events, list(tables.equations), read, place), bodies


def _inputs(
    tables: ModelTables, parsed: Expressions, declared: list[str], is_column: Callable[[str], bool] | None
) -> dict[str, Input]:
    inputs = {key: Input(entry.between) for key, entry in tables.inputs.items()}
    known = {TIME, *declared, *(f"{state}0" for state in tables.equations)}
    bodies = [
        body for table in ("equations", "define", "observe", "events") for body in parsed[table].values()
    ]
    for name in dict.fromkeys(name for body in bodies for name in body.names):
        if name not in known and is_column and is_column(name):
            inputs[name] = Input(implied=True)
    return inputs


def _check_event_times(model: Model, place: str) -> None:
    for number, event in enumerate(model.events, 1):
        allowed = [*model.parameters, *model.inputs]
        moving = [name for time in event.times for name in time.names if name not in allowed]
        if moving:
            raise InputError(
                f"{place}: event {number}: its time uses '{moving[0]}'. Use numbers, parameters and inputs."
            )


def _with_signed_time_parameters(model: Model, tables: ModelTables) -> Model:
    """Time may start anywhere, so a point in time or a phase may be negative unless it is given a `min`."""
    parameters = dict(model.parameters)
    for name, timing in find_time_parameters(model.expressions, [*model.states, *model.inputs]).items():
        entry = (tables.parameters or {}).get(name)
        if (timing.frequencies or not timing.offset) and (entry is None or entry.min is None):
            parameters[name] = replace(parameters[name], min=-math.inf)
    return replace(model, parameters=parameters)


def _initial_value(state: str, parsed: Expressions, declared: list[str]) -> Expression:
    """A state's formula under [initial], or else its own parameter, such as N0.

    An accumulator, which is seen only through change(state), starts at 0: nothing could tell its start.
    """

    if state in parsed["initial"]:
        return parsed["initial"][state]

    def uses(node: Expression) -> bool:
        is_accumulator = node.op == "change" and node.args[0].name == state
        return not is_accumulator and (node.name == state or any(map(uses, node.args)))

    bodies = [body for rows in parsed.values() for body in rows.values()]
    is_accumulator = any(state in body.names for body in bodies) and not any(map(uses, bodies))
    own = f"{state}0" in declared or any(f"{state}0" in body.names for body in bodies)
    return constant(0.0) if is_accumulator and not own else symbol(f"{state}0")


def _parameters(
    tables: ModelTables, parsed: Expressions, inputs: list[str], place: str
) -> dict[str, Parameter]:
    """The declared parameters, or with no [parameters] table every other name, and the starting values."""
    used = dict.fromkeys(name for rows in parsed.values() for body in rows.values() for name in body.names)
    starts = {f"{state}0": start_parameter(state) for state in tables.equations if f"{state}0" in used}
    others = [TIME, *tables.equations, *tables.define, *tables.derived, *inputs]
    if tables.parameters is None:
        parameters = {name: Parameter() for name in used if name not in others and name not in starts}
    else:
        parameters = {
            k: entry.parameter(f"{place}: parameters.{k}") for k, entry in tables.parameters.items()
        }
    parameters |= {name: start for name, start in starts.items() if name not in [*parameters, *others]}
    if len(parameters) > MAX_ENTRIES:
        raise InputError(f"{place}: more than the limit of {MAX_ENTRIES} parameters. Use fewer.")
    for table, rows in parsed.items():
        for key, body in rows.items():
            fix = "A new parameter goes under [parameters], and a column of the data under [inputs]."
            check_names(body, [*parameters, *others], f"{place}: {table}.{key}", fix)
    return parameters


def _check_use(full: Expressions, parameters: dict[str, Parameter], inputs: list[str], place: str) -> None:
    if sum(body.size for body in full["equations"].values()) > MAX_TOTAL_SIZE:
        raise InputError(
            f"{place}: equations: past the limit of {MAX_TOTAL_SIZE} terms in all. Simplify them."
        )
    for table in ("initial", "derived", "conditions"):
        for key, body in full[table].items():
            allowed = [*parameters, *(inputs if table == "initial" else ())]
            moving = [name for name in body.names if name not in allowed]
            if moving:
                raise InputError(
                    f"{place}: {table}.{key}: '{moving[0]}' changes with time. Use parameters only."
                )

    def names_in(*tables: str) -> set[str]:
        return {name for table in tables for body in full[table].values() for name in body.names}

    fitted = names_in("equations", "observe", "initial", "events")
    reported = names_in("derived", "conditions")
    unused = [name for name in inputs if name not in fitted]
    if unused:
        raise InputError(
            f"{place}: inputs.{unused[0]}: no equation uses it. Remove it, or check its spelling there."
        )
    for name, parameter in parameters.items():
        if name not in fitted and not (parameter.fixed and name in reported):
            raise InputError(
                f"{place}: parameters.{name}: no equation uses it. Remove it, or check its spelling there."
            )
