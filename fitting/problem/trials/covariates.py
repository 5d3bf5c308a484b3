"""Parameters that follow a column of the trials, such as temperature or body size."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError, did_you_mean
from fitting.models.parser import NAME
from fitting.results.trials import Slope
from fitting.tables import identifier

_LOGARITHM = re.compile(r"\s*log\((.+)\)\s*")


class Covariate(NamedTuple):
    """As `Temperature` or `log(Mass)` gives it."""

    column: str  # as a name that an expression can use
    logarithmic: bool

    @classmethod
    def of(cls, text: str) -> "Covariate":
        inside = _LOGARITHM.fullmatch(text)
        return cls(identifier(inside[1] if inside else text), bool(inside))


def slopes_of(
    covariates: Mapping[str, Sequence[str]], inputs: Mapping[str, Floats], place: str
) -> list[Slope]:
    """One for each parameter and each of its covariates. `inputs` has each column's values."""
    slopes = []
    for parameter, texts in covariates.items():
        for column, logarithmic in dict.fromkeys(map(Covariate.of, texts)):
            values = inputs[column]
            key = f"{place}.covariates.{parameter}"
            if np.ptp(values) == 0:
                raise InputError(f"{key}: {column} is the same in every trial, so it has no slope. Drop it.")
            if logarithmic and values.min() <= 0:
                raise InputError(f"{key}: {column} is {values.min():g} in a trial, which has no logarithm.")
            if logarithmic:
                values = np.log(values)
            word = f"log_{column}" if logarithmic else column
            slopes.append(
                Slope(
                    parameter=parameter,
                    covariate=f"log({column})" if logarithmic else column,
                    mean=values.mean(),
                    sd=values.std(ddof=1),
                    centre=f"{column} {math.exp(values.mean()) if logarithmic else values.mean():.4g}",
                    per_sd=f"{parameter}_{word}",
                    per_unit=f"{parameter}_per_{word}",
                )
            )
    return slopes


def add_slopes(tables: dict[str, Any], slopes: Sequence[Slope], place: str) -> None:
    """In a model's tables, make each parameter's logarithm linear in its standardised covariates.

    One that may be negative is linear in them itself. It keeps its name, for its value at their means.
    """
    parameters = tables["parameters"]
    for name in dict.fromkeys(slope.parameter for slope in slopes):
        if name not in parameters:
            hint = did_you_mean(name, parameters)
            raise InputError(f"{place}.covariates.{name}: the response has no parameter '{name}'. {hint}")
        own = [slope for slope in slopes if slope.parameter == name]
        is_signed = parameters[name].get("min", 0) < 0
        terms = []
        for slope in own:
            about = f"slope of {name if is_signed else f'log {name}'} on {slope.covariate}"
            parameters[slope.per_sd] = {"min": -math.inf, "unit": f"per sd of {slope.sd:.3g}", "about": about}
            per_unit = {
                "expr": f"{slope.per_sd}/{slope.sd:.6g}",
                "unit": f"per {slope.covariate}",
                "about": about,
            }
            tables["derived"][slope.per_unit] = per_unit
            centred = f"{slope.covariate} {'-' if slope.mean >= 0 else '+'} {abs(slope.mean):.6g}"
            terms.append(f"{slope.per_sd}*({centred})/{slope.sd:.6g}")
        centres = " and ".join(slope.centre for slope in own)
        parameters[name]["about"] = f"{parameters[name].get('about', 'value')} at {centres}"
        in_trial = f"{name}_trial"
        tables["define"] = {key: _renamed(text, name, in_trial) for key, text in tables["define"].items()}
        shift = " + ".join(terms)
        tables["define"][in_trial] = f"{name} + {shift}" if is_signed else f"{name}*exp({shift})"


def _renamed(text: str, old: str, new: str) -> str:
    return NAME.sub(lambda match: new if match[0] == old else match[0], text)
