"""Which parameters are free, fixed or derived: the model's defaults, overruled by the study."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fitting.errors import InputError, did_you_mean
from fitting.inference.priors import Prior, parse_prior
from fitting.inference.scales import Quantity
from fitting.inference.space import Free, Space
from fitting.inference.spec import ParameterSpec
from fitting.models import TIME, Expression, Model, Parameter, parse
from fitting.models.parser import check_names, expand_all

Specs = Mapping[str, ParameterSpec]


def specialise(model: Model, specs: Specs, place: str) -> tuple[Model, dict[str, ParameterSpec]]:
    """Apply the entries that change the equations themselves, and return the others."""
    rest = dict(specs)
    for state in model.states:
        if f"{state}0" in specs and f"{state}0" not in model.parameters:
            model = model.with_own_start(state)
    for name, spec in specs.items():
        if spec.expr is not None and name in model.parameters:
            key = f"{place}.{name}.expr"
            expression = parse(spec.expr, key)
            if {TIME, *model.states} & set(expression.names):
                known = [TIME, *model.states, *model.parameters, *specs]
                check_names(expression, known, key, "A new parameter needs an entry of its own.")
                model = model.with_expression(name, expression, spec.expr)
                del rest[name]
    return model, rest


def build_space(model: Model, quantities: dict[str, Quantity], specs: Specs, place: str) -> Space:
    """`quantities` holds the model's parameters, its derived quantities and the noise's parameters."""
    needed = [name for name in quantities if name not in model.derived]
    own = {name: parse(s.expr, f"{place}.{name}.expr") for name, s in specs.items() if s.expr is not None}
    for name, expression in own.items():
        check_names(
            expression, [*quantities, *specs], f"{place}.{name}.expr", "A new name needs its own entry."
        )
    inherited = {name: formula.expression for name, formula in model.derived.items() if name not in specs}
    formulas = expand_all(inherited | own, place)

    def roots(names: list[str]) -> set[str]:
        return {root for name in names for root in (formulas[name].names if name in formulas else [name])}

    _check_entries(model, quantities, specs, roots(needed), place)
    of_model = roots(list(model.parameters))
    in_likelihood = roots([name for name in needed if name not in _reporting_only(model)])
    free, fixed, limits = [], {}, {}
    for name in dict.fromkeys([*needed, *specs]):
        quantity = quantities.get(name) or _own_quantity(name, quantities, specs, formulas)
        spec, key = specs.get(name), f"{place}.{name}"
        if spec is None:
            spec = ParameterSpec(value=quantity.declared.default if quantity.declared.fixed else None)
        low, high = _range(quantity.declared, spec, key, declared=name in needed)
        if name in formulas:
            if name in needed or spec.min is not None or spec.max is not None:
                limits[name] = (low, high)
        elif spec.value is not None:
            fixed[name] = spec.value
        elif name not in in_likelihood:
            raise InputError(f"{key}: no equation uses it, so it cannot be fitted. Give it a number.")
        else:
            quantity = _with_known_powers(quantity, model, specs)
            free.append(_free(name, quantity, spec, low, high, key, noise_only=name not in of_model))
    for name, (low, high) in limits.items():
        if (
            set(formulas[name].names) <= set(fixed)
            and not low <= (value := formulas[name].evaluate(fixed)) <= high
        ):
            raise InputError(
                f"{place}.{name}.expr: it gives {value:g}, outside {low:g} to {high:g}. Correct it."
            )
    tied = {name: formula for name, formula in formulas.items() if name in needed}
    reported: dict[str, Expression] = {
        name: formula for name, formula in formulas.items() if name not in needed
    }
    return Space(free, fixed, tied, reported, limits)


def _own_quantity(
    name: str, known: dict[str, Quantity], specs: Specs, formulas: dict[str, Expression]
) -> Quantity:
    """A name that only an `expr` uses, sized so that what it feeds has its natural size."""
    if start := specs[name].start:
        return Quantity(Parameter(), size=abs(start))
    sizes = 10 ** np.linspace(-30, 30, 601)
    values: dict[str, Any] = dict.fromkeys(specs, 1.0) | {key: one.size for key, one in known.items()}
    values |= {key: spec.value for key, spec in specs.items() if spec.value is not None} | {name: sizes}
    misfit = 1e-3 * np.abs(np.log(sizes))  # 1, where nothing says otherwise
    for key, formula in formulas.items():
        if key in specs and key in known and name in formula.names:
            with np.errstate(all="ignore"):
                misfit += np.nan_to_num(
                    np.abs(np.log(formula.evaluate(values) / known[key].size)), nan=1e3, posinf=1e3
                )
    return Quantity(Parameter(), size=float(sizes[np.argmin(misfit)]))


def _with_known_powers(quantity: Quantity, model: Model, specs: Specs) -> Quantity:
    """Fold fixed exponents into the size, and keep only the dependence on free ones."""
    size, free = quantity.size, {}
    for name, slope in quantity.powers.items():
        declared, spec = model.parameters[name], specs.get(name)
        value = spec.value if spec else declared.default if declared.fixed else None
        if value is not None:
            size *= math.exp(slope * (value - 1))
        elif not (spec and spec.expr):
            free[name] = slope
    return replace(quantity, size=size, powers=free)


def _reporting_only(model: Model) -> set[str]:
    tables = (model.equations, model.observe, model.initial)
    return set(model.parameters) - {
        name for table in tables for body in table.values() for name in body.names
    }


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


def _range(own: Parameter, spec: ParameterSpec, key: str, declared: bool) -> tuple[float, float]:
    high = own.max if spec.max is None else spec.max
    only_positive_if_free = not declared and (spec.value is not None or spec.expr is not None or high <= 0)
    low = spec.min if spec.min is not None else (-math.inf if only_positive_if_free else own.min)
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


def _free(
    name: str, quantity: Quantity, spec: ParameterSpec, low: float, high: float, key: str, noise_only: bool
) -> Free:
    if quantity.kind == "noise" and (low < 0 or high > quantity.declared.max):
        raise InputError(f"{key}: it must stay within 0 to {quantity.declared.max:g}. Correct min or max.")
    logarithmic = (low >= 0 or high <= 0) and quantity.prior is None
    size = quantity.size
    if spec.start and not 1e-3 < abs(spec.start) / size < 1e3:
        size = abs(spec.start)  # the user knows something that the equations did not show
    if logarithmic:
        near, far = sorted((abs(low), abs(high)))
        size = math.copysign(min(max(size, near), far), 1 if high > 0 else -1)
        default = Prior("lognormal", (abs(size), quantity.spread))
    else:
        size = min(size, high - low)
        default = quantity.prior or Prior("normal", (0.0, quantity.spread * size))
    untouched = all(setting is None for setting in (spec.prior, spec.min, spec.max, spec.start))
    unbounded = logarithmic and (low, high) == (0, math.inf)
    free = Free(
        name=name,
        low=low,
        high=high,
        size=size,
        logarithmic=logarithmic,
        prior=default if spec.prior is None else parse_prior(spec.prior, f"{key}.prior"),
        default_prior=spec.prior is None,
        start=spec.start,
        noise_only=noise_only,
        dimension=quantity.dimension,
        powers=quantity.powers if untouched and unbounded else {},
    )
    first, last = free.prior_range()
    if not (first < last and first < free.prior.quantile(np.array(0.5), first, last) < last):
        raise InputError(
            f"{key}.prior: {free.prior} has no weight between {low:g} and {high:g}. "
            "Change it, or set min and max."
        )
    return free
