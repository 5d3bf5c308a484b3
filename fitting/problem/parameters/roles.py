"""Which parameters are free, fixed or derived: the model's defaults, overruled by the study."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from fitting.errors import InputError, did_you_mean
from fitting.models import TIME, Expression, Input, Model, Parameter, parse
from fitting.models.expression import constant
from fitting.models.parser import check_names, expand_all
from fitting.problem.parameters.scales import Quantity
from fitting.problem.spec import ParameterSpec

Specs = Mapping[str, ParameterSpec]


def specialise(
    model: Model, specs: Specs, columns: Collection[str], place: str
) -> tuple[Model, dict[str, ParameterSpec]]:
    """Apply the entries that change the equations themselves, and return the others.

    An input that has an entry is a parameter, and one of the `columns` that an expr uses is an input.
    """
    rest = dict(specs)
    implied = {name: Parameter() for name, one in model.inputs.items() if one.implied and name in specs}
    model = model.with_parameters(specs)
    model = replace(model, parameters=model.parameters | implied)
    for state in model.states:
        if f"{state}0" in specs and f"{state}0" not in model.parameters:
            model = model.with_own_start(state)
    for name, spec in specs.items():
        if spec.expr is not None and name in model.parameters:
            key = f"{place}.{name}.expr"
            expression = parse(spec.expr, key, [*model.states, *model.parameters, *specs])
            taken = {*model.states, *model.parameters, *model.derived, *model.inputs, *specs}
            new = set(expression.names) - taken
            model = replace(
                model, inputs=model.inputs | {n: Input(implied=True) for n in columns if n in new}
            )
            if {TIME, *model.states, *model.inputs} & set(expression.names):
                known = [TIME, *model.states, *model.parameters, *model.inputs, *specs]
                check_names(expression, known, key, "A new parameter needs an entry of its own.")
                model = model.with_expression(name, expression, spec.expr)
                del rest[name]
    return model, rest


@dataclass(frozen=True)
class Roles:
    free: dict[str, Parameter]  # each with its range
    fixed: dict[str, float]
    tied: dict[str, Expression]  # needed by the model or the noise
    reported: dict[str, Expression]
    limits: dict[str, tuple[float, float]]  # of tied and reported quantities

    @property
    def replacements(self) -> dict[str, Expression]:
        """What is not free, in terms of what is."""
        numbers = {name: constant(value) for name, value in self.fixed.items()}
        return numbers | {name: formula.substitute(numbers) for name, formula in self.tied.items()}


def assign_roles(model: Model, quantities: dict[str, Quantity], specs: Specs, place: str) -> Roles:
    """`quantities` holds the model's parameters, its derived quantities and the noise's parameters."""
    needed = [name for name in quantities if name not in model.derived]
    known = [*quantities, *specs]
    own = {
        name: parse(s.expr, f"{place}.{name}.expr", known) for name, s in specs.items() if s.expr is not None
    }
    for name, expression in own.items():
        check_names(expression, known, f"{place}.{name}.expr", "A new name needs its own entry.")
    inherited = {name: formula.expression for name, formula in model.derived.items() if name not in specs}
    formulas = expand_all(inherited | own, place)

    def roots(names: list[str]) -> set[str]:
        return {root for name in names for root in (formulas[name].names if name in formulas else [name])}

    _check_entries(model, quantities, specs, roots(needed), place)
    reporting_only = set(model.parameters) - {name for body in model.expressions for name in body.names}
    in_likelihood = roots([name for name in needed if name not in reporting_only])
    free, fixed, limits = {}, {}, {}
    for name in dict.fromkeys([*needed, *specs]):
        quantity = quantities.get(name) or Quantity(Parameter())
        key = f"{place}.{name}"
        declared = quantity.declared
        spec = specs.get(name) or ParameterSpec(value=declared.default if declared.fixed else None)
        low, high = checked_range(declared, spec, key, declared=name in needed)
        if name in formulas:
            if name in needed or spec.min is not None or spec.max is not None:
                limits[name] = (low, high)
        elif spec.value is not None:
            fixed[name] = spec.value
        elif name not in in_likelihood:
            raise InputError(f"{key}: no equation uses it, so it cannot be fitted. Give it a number.")
        elif quantity.kind == "noise" and (low < 0 or high > declared.max):
            raise InputError(f"{key}: it must stay within 0 to {declared.max:g}. Correct min or max.")
        else:
            free[name] = replace(declared, min=low, max=high)
    for name, (low, high) in limits.items():
        if not set(formulas[name].names) <= set(fixed):
            continue
        value = formulas[name].evaluate(fixed)
        if not low <= value <= high:
            raise InputError(
                f"{place}.{name}.expr: it gives {value:g}, outside {low:g} to {high:g}. Correct it."
            )
    tied = {name: formula for name, formula in formulas.items() if name in needed}
    reported = {name: formula for name, formula in formulas.items() if name not in needed}
    return Roles(free, fixed, tied, reported, limits)


def _check_entries(
    model: Model, known: Mapping[str, Quantity], specs: Specs, used: set[str], place: str
) -> None:
    for name, spec in specs.items():
        if name in model.derived and name not in used:
            raise InputError(
                f"{place}.{name}: it follows from {model.derived[name].text}. To set it instead, give one of "
                f'those parameters an expr in terms of {name}, as in chi = {{ expr = "c/eta" }}.'
            )
        if name not in known and name not in used:
            hint = did_you_mean(name, known)
            # An expr under a new name is a quantity of the user's own, unless the name looks like a slip.
            if spec.expr is None or hint.startswith("Did") or name in (TIME, *model.states):
                raise InputError(f"{place}.{name}: no equation of {model.name} or its noise uses it. {hint}")


def checked_range(own: Parameter, spec: ParameterSpec, key: str, declared: bool) -> tuple[float, float]:
    """The entry's bounds, or else the parameter's own. A name that is not `declared` is positive if free."""
    high = own.max if spec.max is None else spec.max
    if spec.min is not None:
        low = spec.min
    elif not declared and (spec.value is not None or spec.expr is not None or high <= 0):
        low = -math.inf
    else:
        low = own.min
    if not low < high:
        raise InputError(
            f"{key}: min ({low:g}) is not below max ({high:g}). Correct one, or fix it with a number."
        )
    for word, value in (("value", spec.value), ("start", spec.start)):
        if value is not None and not low <= value <= high:
            raise InputError(
                f"{key}: its {word} {value:g} is outside its bounds, {low:g} to {high:g}. "
                "Move it, or set min and max."
            )
    return low, high
