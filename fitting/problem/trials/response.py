"""From a fit's response, covariates and entries to the model of one trial.

The model's state is the number eaten, with d eaten / dt = f(N, P) P. The prey present, N, are those offered
less those eaten, or all of those offered if prey are replaced.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from fitting.errors import InputError, did_you_mean
from fitting.models import TIME, Expression, Model, parse
from fitting.models.builder import build_model
from fitting.models.parser import NAME
from fitting.models.responses import RESPONSES
from fitting.problem.parameters.copies import split_name
from fitting.problem.parameters.scales import model_quantities
from fitting.problem.spec import FitSpec, ParameterSpec
from fitting.results.trials import DURATION, EATEN, OFFERED, PREDATORS
from fitting.tables import Observations, Request, Series, identifier

PREY = "N"
_OF_A_TRIAL = (PREY, PREDATORS, OFFERED, DURATION, EATEN, TIME)
_LOGARITHM = re.compile(r"\s*log\((.+)\)\s*")


class Covariate(NamedTuple):
    """A column that a parameter follows, as `Temperature` or `log(Mass)` gives it."""

    column: str  # as a name that an expression can use
    logarithmic: bool

    @classmethod
    def of(cls, text: str) -> "Covariate":
        inside = _LOGARITHM.fullmatch(text)
        return cls(identifier(inside[1] if inside else text), bool(inside))

    @property
    def formula(self) -> str:
        return f"log({self.column})" if self.logarithmic else self.column

    @property
    def word(self) -> str:
        return f"log_{self.column}" if self.logarithmic else self.column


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


def response_model(
    spec: FitSpec, groups: Sequence[Observations], place: str
) -> tuple[Model, dict[str, ParameterSpec]]:
    """The model, and the remaining entries: an expr that differs between trials becomes a part of it."""
    response = RESPONSES.get(spec.response)
    formula = formula_of(spec.response, f"{place}.response")
    own = response.parameter_table() if response else {}
    for name in spec.parameters:
        if split_name(name)[0] in _OF_A_TRIAL:
            raise InputError(
                f"{place}.parameters.{name}: the trials give it, so it is no parameter. Drop it."
            )
    read = {series.name for series in groups[0].inputs}
    columns = [name for name in covariate_names(spec, read.__contains__) if name not in _OF_A_TRIAL]
    texts = _expressions(spec)
    parsed = {name: parse(text, f"{place}.parameters.{name}.expr") for name, text in texts.items()}
    used = [name for name in names_in(spec.response, texts) if name not in columns]
    defined = {name: texts[name] for name in used if _differs(name, parsed, columns)}
    entries = {name: entry for name, entry in spec.parameters.items() if name not in defined}

    in_model = {*parse(formula).names, *(name for key in defined for name in parsed[key].names)}
    signed = {name for body in (parse(formula), *parsed.values()) for name in _coefficients(body, columns)}
    time_unit = groups[0].time_unit or "time"
    units = {} if response else _units(formula, time_unit)
    parameters: dict[str, dict[str, Any]] = {}
    for name in used:
        if name in own and name not in defined:
            parameters[name] = own[name] | {"unit": _unit_label(str(own[name]["unit"]), time_unit)}
        elif name in in_model and name not in defined:
            parameters[name] = {"unit": units.get(name, "")} | ({"min": -math.inf} if name in signed else {})
        elif name not in in_model and name not in texts:  # the expr of another parameter brings it in
            entries.setdefault(name, ParameterSpec(min=-math.inf if name in signed else None))

    intake = "response" if "f" in used else "f"
    assert groups[0].trials
    define = {intake: formula, PREY: OFFERED if groups[0].trials.replaced else f"{OFFERED} - {EATEN}"}
    tables: dict[str, Any] = {"define": define | defined, "parameters": parameters, "derived": {}}
    for name, followed in spec.covariates.items():
        _add_covariates(tables, name, list(map(Covariate.of, followed)), groups, f"{place}.covariates.{name}")
    mentioned = NAME.findall(" ".join([PREDATORS, *tables["define"].values()]))
    tables |= {
        "title": response.title if response else "Your own response",
        "equations": {EATEN: f"{intake}*{PREDATORS}"},
        "initial": {EATEN: 0},
        "inputs": {name: {} for name in (OFFERED, PREDATORS, DURATION, *columns) if name in mentioned},
    }
    name = response.name if response else spec.response
    return build_model(tables, name, place=f"{place}.response", text=tomli_w.dumps(tables)), entries


def _differs(name: str, expressions: Mapping[str, Expression], columns: Sequence[str]) -> bool:
    """Whether the name's expression depends on anything of a trial's own."""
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


def _add_covariates(
    tables: dict[str, Any],
    name: str,
    covariates: Sequence[Covariate],
    groups: Sequence[Observations],
    place: str,
) -> None:
    """Make a parameter's logarithm linear in the standardised covariates, or if it may be negative, itself.

    The parameter keeps its name, for its value where each covariate is at its mean.
    """
    parameters = tables["parameters"]
    if name not in parameters:
        raise InputError(f"{place}: the response has no parameter '{name}'. {did_you_mean(name, parameters)}")
    is_signed = parameters[name].get("min", 0) < 0
    what = name if is_signed else f"log {name}"
    terms = []
    for covariate in dict.fromkeys(covariates):
        values = np.concatenate(
            [s.values for one in groups for s in one.inputs if s.name == covariate.column]
        )
        if covariate.logarithmic and values.min() <= 0:
            raise InputError(
                f"{place}: {covariate.column} is {values.min():g} in a trial, which has no logarithm."
            )
        if np.ptp(values) == 0:
            raise InputError(
                f"{place}: {covariate.column} is the same in every trial, so it has no slope. Drop it."
            )
        if covariate.logarithmic:
            values = np.log(values)
        mean, sd = values.mean(), values.std(ddof=1)
        slope = f"{name}_{covariate.word}"
        parameters[slope] = {
            "min": -math.inf,
            "unit": "per sd",
            "about": f"slope of {what} on {covariate.formula}",
        }
        tables["derived"][f"{name}_per_{covariate.word}"] = {
            "expr": f"{slope}/{sd:.6g}",
            "unit": f"per unit of {covariate.formula}",
            "about": f"slope of {what} on {covariate.formula}",
        }
        centred = f"{covariate.formula} {'-' if mean >= 0 else '+'} {abs(mean):.6g}"
        terms.append(f"{slope}*({centred})/{sd:.6g}")
    if not terms:
        return
    in_trial = f"{name}_trial"
    tables["define"] = {
        key: NAME.sub(lambda match: in_trial if match[0] == name else match[0], text)
        for key, text in tables["define"].items()
    }
    shift = " + ".join(terms)
    tables["define"][in_trial] = f"{name} + {shift}" if is_signed else f"{name}*exp({shift})"


def trial_request(fits: Sequence[FitSpec], is_column: Callable[[str], bool]) -> Request:
    """What the fits need of a file of trials."""
    covariates = dict.fromkeys(name for fit in fits for name in covariate_names(fit, is_column))
    levels = dict.fromkeys(column for fit in fits for column in fit.columns)
    return Request(
        [EATEN], inputs=[name for name in covariates if name not in _OF_A_TRIAL], levels=list(levels)
    )
