"""From a fit's response, covariates and entries to the model of one trial.

The model's state is the number eaten, with d eaten / dt = f(N, P) P. The prey present, N, are those offered
less those eaten, or all of those offered if prey are replaced.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import tomli_w

from fitting.arrays import Floats
from fitting.errors import InputError, did_you_mean
from fitting.models import TIME, Expression, Model, parse
from fitting.models.builder import build_model
from fitting.models.parser import NAME
from fitting.models.responses import RESPONSES
from fitting.problem.parameters.copies import split_name
from fitting.problem.parameters.scales import model_quantities
from fitting.problem.spec import FitSpec, ParameterSpec
from fitting.problem.trials.covariates import Covariate, add_slopes, slopes_of
from fitting.results.trials import DURATION, EATEN, OFFERED, PREDATORS, TrialDesign
from fitting.tables import Observations, Request, Series, identifier

PREY = "N"
_OF_A_TRIAL = (PREY, PREDATORS, OFFERED, DURATION, EATEN, TIME)
_SHORTEST_WORD = 3  # letters; a shorter name is a symbol, and no slip for a column's
_ALIKE = 0.8  # difflib's ratio, at which one letter in five may differ


def formula_of(response: str, place: str = "response") -> str:
    """That of a named response, or else the text itself, which must be an expression in the prey."""
    if response in RESPONSES:
        return RESPONSES[response].trial_formula
    if re.fullmatch(r"[\w -]*", response) and PREY not in NAME.findall(response):
        raise InputError(
            f"{place}: there is no response '{response}'. {did_you_mean(response, RESPONSES)} Or give an "
            'expression in N and P, such as "a*N/(1 + a*h*N)".'
        )
    if not {PREY, OFFERED}.intersection(parse(response, place).names):
        raise InputError(f'{place}: it must use N, the number of prey, as "a*N/(1 + a*h*N)" does.')
    return response


def names_in(response: str, expressions: Mapping[str, str]) -> list[str]:
    """The names that a response uses, itself or through `expressions` for some of them."""
    names = list(parse(formula_of(response)).names)
    for name in names:  # which grows as it is read
        if name in expressions:
            names += [
                new for new in parse(expressions[name], f"parameters.{name}.expr").names if new not in names
            ]
    return [name for name in names if name not in _OF_A_TRIAL]


def covariate_names(spec: FitSpec, is_column: Callable[[str], bool]) -> list[str]:
    """The columns that a fit uses: its covariates, and the names in its expressions that head a column."""
    own = RESPONSES[spec.response].parameters if spec.response in RESPONSES else ()
    used = names_in(spec.response, _expressions(spec))
    implied = [name for name in used if name not in (*own, *spec.parameters) and is_column(name)]
    followed = [Covariate.of(text).column for texts in spec.covariates.values() for text in texts]
    return list(dict.fromkeys(implied + followed))


def _expressions(spec: FitSpec) -> dict[str, str]:
    return {name: entry.expr for name, entry in spec.parameters.items() if entry.expr is not None}


def inputs_of(groups: Sequence[Observations]) -> dict[str, Floats]:
    """Each input's values, in all the trials."""
    each = [{series.name: series.values for series in one.inputs} for one in groups]
    return {name: np.concatenate([one[name] for one in each]) for name in each[0]}


def response_model(
    spec: FitSpec, groups: Sequence[Observations], place: str
) -> tuple[Model, dict[str, ParameterSpec]]:
    """The model, and the entries that are left for the fit.

    An entry whose expr differs between trials, as one that uses a column does, is no longer a parameter's. It
    becomes a definition in the model, and the names in it become the model's parameters.
    """
    design, inputs = groups[0].trials, inputs_of(groups)
    assert design
    formula = formula_of(spec.response, f"{place}.response")
    columns = [name for name in covariate_names(spec, inputs.__contains__) if name not in _OF_A_TRIAL]
    texts = _expressions(spec)
    parsed = {name: parse(text, f"{place}.parameters.{name}.expr") for name, text in texts.items()}
    used = [name for name in names_in(spec.response, texts) if name not in columns]
    _check_names(spec, used, design, place)
    signed = {name for body in (parse(formula), *parsed.values()) for name in _coefficients(body, columns)}

    defined = {name: texts[name] for name in used if _differs(name, parsed, columns)}
    in_model = {*parse(formula).names, *(name for key in defined for name in parsed[key].names)}
    of_model = [name for name in used if name in in_model and name not in defined]
    entries = {name: entry for name, entry in spec.parameters.items() if name not in defined}
    for name in used:
        if name not in in_model and name not in texts:  # the expr of one of those brings it in
            entries.setdefault(name, ParameterSpec(min=-math.inf if name in signed else None))

    intake = "response" if "f" in used else "f"
    tables: dict[str, Any] = {
        "title": RESPONSES[spec.response].title if spec.response in RESPONSES else "Your own response",
        "equations": {EATEN: f"{intake}*{PREDATORS}"},
        "initial": {EATEN: 0},
        "define": {intake: formula, PREY: OFFERED if design.replaced else f"{OFFERED} - {EATEN}"} | defined,
        "parameters": _parameter_table(spec.response, of_model, signed, groups[0].time_unit or "time"),
        "derived": {},
    }
    add_slopes(tables, slopes_of(spec.covariates, inputs, place), place)
    mentioned = NAME.findall(" ".join([PREDATORS, *tables["define"].values()]))
    tables["inputs"] = {name: {} for name in inputs if name in mentioned and name not in tables["parameters"]}
    return build_model(tables, spec.response, place=f"{place}.response", text=tomli_w.dumps(tables)), entries


def _check_names(spec: FitSpec, used: Sequence[str], design: TrialDesign, place: str) -> None:
    """A misspelt column would pass for a new parameter."""
    for name in spec.parameters:
        if split_name(name)[0] in _OF_A_TRIAL:
            raise InputError(
                f"{place}.parameters.{name}: the trials give it, so it is no parameter. Drop it."
            )
    columns = {identifier(header).casefold(): identifier(header) for header in design.unused_columns}
    for name in used:
        if name in spec.parameters or len(name) < _SHORTEST_WORD:
            continue
        word = name.casefold()
        near = [key for key in columns if key.startswith(word)] or get_close_matches(word, columns, 1, _ALIKE)
        if near:
            raise InputError(
                f"{place}: there is no column of numbers '{name}'. Did you mean '{columns[near[0]]}'? If it "
                "is a parameter, give it a prior or another name."
            )


def _parameter_table(
    response: str, names: Sequence[str], signed: set[str], time_unit: str
) -> dict[str, dict[str, Any]]:
    """The model's [parameters]. Those of a named response keep their meanings, units and ranges."""
    own = RESPONSES[response].parameter_table() if response in RESPONSES else {}
    units = {} if own else _units(response, time_unit)
    table: dict[str, dict[str, Any]] = {}
    for name in names:
        if name in own:
            table[name] = own[name] | {"unit": _unit_label(str(own[name]["unit"]), time_unit)}
        else:
            table[name] = {"unit": units.get(name, "")} | ({"min": -math.inf} if name in signed else {})
    return table


def _differs(name: str, expressions: Mapping[str, Expression], columns: Sequence[str]) -> bool:
    """Whether the name's expression depends on anything of a trial's own, even through other expressions.

    The name is left out of those, so that a circle of them ends.
    """
    if name not in expressions:
        return False
    others = {key: body for key, body in expressions.items() if key != name}
    return any(
        one in _OF_A_TRIAL or one in columns or _differs(one, others, columns)
        for one in expressions[name].names
    )


def _coefficients(node: Expression, columns: Sequence[str]) -> Iterator[str]:
    """The names that are coefficients of a regression, and so may have either sign.

    They stand inside exp(), in the power of a covariate, or with a covariate in a term of a sum. Whatever
    stands beside the prey is a part of the response itself, and is positive.
    """
    parts: Sequence[Expression] = ()
    if node.op == "exp":
        parts = node.args
    elif node.op == "**" and set(node.args[0].names).intersection(columns):
        parts = node.args[1:]
    elif node.op in ("+", "-"):
        parts = [term for term in node.args if term.op not in ("+", "-") and set(term.names) & set(columns)]
    for part in parts:
        if PREY not in part.names:
            yield from part.names
    for arg in node.args:
        yield from _coefficients(arg, columns)


def _unit_label(unit: str, time_unit: str) -> str:
    return "" if unit == "1" else unit.replace("time", time_unit).replace("*", "·")


def _units(formula: str, time_unit: str) -> dict[str, str]:
    """Of the parameters of a user's response, by dimensional analysis of dN/dt = -f P."""
    if set(parse(formula).names) & {OFFERED, DURATION, EATEN}:
        return {}
    tables = {"equations": {PREY: f"-({formula})*{PREDATORS}"}, "observe": {"prey": PREY}}
    model = build_model(tables | {"inputs": {PREDATORS: {}}}, "response")
    predators = Series(PREDATORS, np.zeros(1), np.ones(1), "predator")
    data = replace(Observations((), inputs=(predators,)), time_unit=time_unit)
    return {name: quantity.unit for name, quantity in model_quantities(model, data).items()}


def trial_request(fits: Sequence[FitSpec], is_column: Callable[[str], bool]) -> Request:
    """What the fits need of a file of trials."""
    covariates = dict.fromkeys(name for fit in fits for name in covariate_names(fit, is_column))
    levels = dict.fromkeys(column for fit in fits for column in fit.columns)
    return Request(
        [EATEN], inputs=[name for name in covariates if name not in _OF_A_TRIAL], levels=list(levels)
    )
