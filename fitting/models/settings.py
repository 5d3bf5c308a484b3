"""Parameter values as a user sets them for a simulation or an analysis."""

import math
from collections.abc import Iterable, Mapping, Sequence

from fitting.errors import InputError, did_you_mean
from fitting.models.model import TIME, Model
from fitting.models.parser import check_names, expand_all, parse


def apply_settings(
    model: Model, settings: Mapping[str, float | str], symbolic: Sequence[str] = ()
) -> tuple[Model, dict[str, float]]:
    """The model and its values, defaults included.

    A setting is a number or an expression, even of states. Names in `symbolic` stay
    parameters, new ones if need be, where another setting uses them.
    """
    model = model.with_parameters([*settings, *symbolic])
    for state in model.states:
        if f"{state}0" in settings and f"{state}0" not in model.parameters:
            model = model.with_own_start(state)
    texts = {name: str(value) for name, value in model.with_defaults(settings).items()}
    for name, value in settings.items():
        if not isinstance(value, str) and not math.isfinite(value):
            raise InputError(f"{name} is set to {value}. Give it a finite number.")
    parsed = {
        name: parse(text, name, [*model.states, *model.parameters, *texts]) for name, text in texts.items()
    }
    helpers = {name for expression in parsed.values() for name in expression.names}
    for name in settings:
        if name in model.derived and name not in helpers:
            formula = model.derived[name].text
            raise InputError(f"In {model.name}, {name} follows from {formula}. Set those parameters instead.")
        if name not in model.parameters and name not in helpers:
            raise InputError(
                f"{model.name} has no parameter '{name}'. {did_you_mean(name, model.parameters)}"
            )
        check_names(
            parsed[name], [*model.parameters, *model.inputs, *model.states, TIME, *texts, *symbolic], name
        )
    values = {}
    kept = {name: parsed.pop(name) for name in symbolic if name in parsed and not parsed[name].names}
    expanded = expand_all(parsed, model.name) | kept
    for name in [*(name for name in model.parameters if name in parsed), *kept]:
        if expanded[name].names:
            model = model.with_expression(name, expanded[name], texts[name])
            continue
        values[name] = float(expanded[name].evaluate({}))
        parameter = model.parameters[name]
        if not (math.isfinite(values[name]) and parameter.min <= values[name] <= parameter.max):
            limits = f"{parameter.min:g} to {parameter.max:g}"
            raise InputError(
                f"{name} = {values[name]:g} is outside its range in {model.name}, {limits}. Change it."
            )
    return model, values


def require_values(model: Model, values: Mapping[str, object], names: Iterable[str]) -> None:
    missing = [name for name in names if name not in values]
    if missing:
        raise InputError(
            f"{model.name} needs a value for {', '.join(missing)}. Give each as --set {missing[0]}=NUMBER."
        )
