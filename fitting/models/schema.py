"""The tables that describe a model, and the checks on them that need no expression to be parsed."""

import math
from typing import Any, Literal

from pydantic import Field, FiniteFloat, model_validator

from fitting.errors import InputError, did_you_mean
from fitting.models.derivatives import refuse_key, state_meant_by
from fitting.models.events import EventEntry
from fitting.models.model import TIME, Parameter
from fitting.models.parser import NAME
from fitting.schema import Schema

# These limits keep a mistaken model from taking hours to compile, or from flooding the report.
MAX_STATES = 50
MAX_ENTRIES = 300  # in one table
MAX_NAME_LENGTH = 60


class ParameterEntry(Schema):
    unit: str = ""
    about: str = ""
    min: float | None = None
    max: float = math.inf
    default: FiniteFloat | None = None
    fixed: bool = False

    @model_validator(mode="before")
    @classmethod
    def _bare_number(cls, entry: Any) -> Any:
        if isinstance(entry, int | float):
            return {"default": entry, "fixed": True, "min": None if entry >= 0 else -math.inf}
        return entry

    def parameter(self, place: str) -> Parameter:
        low = self.min
        if low is None:
            low = 0.0 if self.max > 0 else -math.inf
        if not low < self.max:
            raise InputError(f"{place}: min ({low:g}) is not below max ({self.max:g}). Correct one.")
        if self.fixed and self.default is None:
            raise InputError(f"{place}: it is fixed, but at no value. Add default = NUMBER.")
        if self.default is not None and not low <= self.default <= self.max:
            raise InputError(
                f"{place}: default is outside its range, {low:g} to {self.max:g}. Set min or max."
            )
        return Parameter(self.unit, self.about, low, self.max, self.default, self.fixed)


class FormulaEntry(Schema):
    expr: str
    unit: str = ""
    about: str = ""

    @model_validator(mode="before")
    @classmethod
    def _bare_text(cls, entry: Any) -> Any:
        return {"expr": entry} if isinstance(entry, str) else entry


class InputEntry(Schema):
    between: Literal["linear", "step"] = "linear"


class ModelTables(Schema):
    """The keys of a model file, which docs/models.md explains."""

    title: str = ""
    source: str = ""
    equations: dict[str, str] = Field(min_length=1)
    define: dict[str, str] = {}
    observe: dict[str, str] = {}
    initial: dict[str, str | FiniteFloat] = {}
    parameters: dict[str, ParameterEntry] | None = None
    derived: dict[str, FormulaEntry] = {}
    conditions: dict[str, FormulaEntry] = {}
    inputs: dict[str, InputEntry] = {}
    events: list[EventEntry] = []
    shared_noise: dict[str, list[str]] = {}


def check_layout(tables: ModelTables, place: str) -> None:
    """Refuse tables that are too large, keys that are no names or clash, and states that do not exist."""
    if len(tables.equations) > MAX_STATES:
        raise InputError(f"{place}: equations: more than the limit of {MAX_STATES} states. Use fewer.")
    named: dict[str, dict[str, Any]] = {
        "equations": tables.equations,
        "define": tables.define,
        "parameters": tables.parameters or {},
        "derived": tables.derived,
        "inputs": tables.inputs,
    }
    labelled: dict[str, dict[str, Any]] = {
        "observe": tables.observe,
        "conditions": tables.conditions,
        "shared_noise": tables.shared_noise,
    }
    for table, rows in (named | labelled).items():
        if len(rows) > MAX_ENTRIES:
            raise InputError(f"{place}: {table}: more than the limit of {MAX_ENTRIES} entries. Use fewer.")
        for key in rows:
            if table == "equations" and not NAME.fullmatch(key) and state_meant_by(key):
                raise refuse_key(key, place)
            if table != "conditions" and (not NAME.fullmatch(key) or len(key) > MAX_NAME_LENGTH):
                raise InputError(
                    f"{place}: {table}: {key[:MAX_NAME_LENGTH]!r} is no name. "
                    f"Use up to {MAX_NAME_LENGTH} letters, digits or _."
                )
    seen = {TIME: "time", "pi": "the number π"}
    for table, rows in named.items():
        for key in rows:
            if key in seen:
                raise InputError(f"{place}: {table}.{key}: '{key}' is already {seen[key]}. Rename it.")
            seen[key] = f"in [{table}]"
    for state in tables.equations:
        if state not in tables.initial and seen.get(f"{state}0", "in [parameters]") != "in [parameters]":
            raise InputError(f"{place}: '{state}0' is the starting value of {state}. Rename one of them.")
    sharing = [state for states in tables.shared_noise.values() for state in states]
    for table, states in (("initial", tables.initial), ("shared_noise", sharing)):
        unknown = [state for state in states if state not in tables.equations]
        if unknown:
            raise InputError(
                f"{place}: {table}.{unknown[0]}: no such state. {did_you_mean(unknown[0], tables.equations)}"
            )
    twice = [state for state in sharing if sharing.count(state) > 1]
    if twice:
        raise InputError(f"{place}: shared_noise: {twice[0]} is listed twice. Keep one.")
