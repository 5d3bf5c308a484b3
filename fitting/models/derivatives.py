"""Derivatives written as on paper, whose dN and dt would otherwise be taken for parameters."""

import re
from collections.abc import Collection, Mapping

from fitting.errors import InputError
from fitting.models.expression import Expression

_DERIVATIVE = re.compile(r"d\s*(\w+?)(?:\s*/\s*dt|_?dt)?|(\w+)(?:['′]|_?dot|\(t\))")
_LONGEST_KEY = 100  # longer than any name, and short enough that the pattern's backtracking stays quick


def check_derivatives(
    tables: Mapping[str, Mapping[str, Expression]], declared: Collection[str], place: str
) -> None:
    """Refuse a derivative as a key or in an expression. `declared` is every name that the file introduces."""
    states = tables["equations"]
    used = {name for rows in tables.values() for body in rows.values() for name in body.names}
    undeclared = used - {*declared, "t"}
    in_rates = {name for table in ("equations", "define") for x in tables[table].values() for name in x.names}
    for key in states:
        if key not in in_rates and state_meant_by(key) in undeclared:
            raise refuse_key(key, place)
    for table, rows in tables.items():
        for key, body in rows.items():
            for name in undeclared.intersection(body.names):
                is_ratio = "dt" in body.names and "dt" in undeclared
                if state_meant_by(name) in states and (is_ratio or name.endswith("dt")):
                    raise InputError(
                        f"{place}: {table}.{key}: a derivative cannot be used in an expression. "
                        f"In its place, write the right side of the equation of {state_meant_by(name)}."
                    )


def state_meant_by(text: str) -> str | None:
    """N, for dN/dt, dNdt, dN or N'."""
    found = _DERIVATIVE.fullmatch(text[:_LONGEST_KEY])
    return found and (found[1] or found[2])


def refuse_key(key: str, place: str) -> InputError:
    return InputError(
        f"{place}: equations: {key!r} is no state. Give each derivative under its state's own name: "
        f'{state_meant_by(key)} = "...".'
    )
