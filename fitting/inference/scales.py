"""Natural sizes and units for parameters, from the equations' dimensions and the data's own scales."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from fitting.arrays import Floats
from fitting.inference.noise import Noise
from fitting.inference.priors import Prior
from fitting.models import Model, Parameter
from fitting.models.dimensions import dimensions, exponent_parameters, is_dimension
from fitting.tables import Observations, Series

WIDE = 2.0  # the sigma of a default lognormal prior: a factor of 50 either way
_COUNTING_WORDS = {"": "", "animals": "", "individuals": "", "thousands": "10³ ", "millions": "10⁶ "}


@dataclass(frozen=True)
class Quantity:
    """Something that a fit could estimate, before the user has had a say."""

    declared: Parameter
    kind: Literal["model", "initial", "noise"] = "model"
    unit: str = ""
    size: float = 1.0
    spread: float = WIDE
    dimension: tuple[float, ...] = ()  # exponents of time and each series
    powers: dict[str, float] = field(default_factory=dict)  # d log(size) / d exponent parameter
    prior: Prior | None = None  # for one that is not best handled on a log scale
    first_value: bool = False  # its size is a series' first observation


def typical(series: Series) -> float:
    """The squared mean root: between the mean and the geometric mean, and untroubled by zeros."""
    return float(np.mean(np.sqrt(series.values)) ** 2)


def model_quantities(model: Model, data: Observations, period: float) -> dict[str, Quantity]:
    """Every state, parameter and derived quantity, sized so that each term turns over once a cycle."""
    seen = {series.name: series for series in data.series}
    sizes = [typical(seen.get(name, data.series[0])) for name in model.observe]
    log_sizes = np.log([period / (2 * math.pi), *sizes])
    words = [
        data.time_unit or "time",
        *(_word(seen[name]) if name in seen else name for name in model.observe),
    ]
    base = dimensions(model)
    shifted = {name: dimensions(model, {name: 2.0}) for name in exponent_parameters(model)}
    declared = {state: Parameter() for state in model.states} | model.parameters
    declared |= {name: Parameter(formula.unit, formula.about) for name, formula in model.derived.items()}
    first_values = _first_values(model, seen)
    quantities = {}
    for name, parameter in declared.items():
        changes = {power: dims[name] - base[name] for power, dims in shifted.items()}
        powers = {power: float(change @ log_sizes) for power, change in changes.items() if change.any()}
        label_only = parameter.unit and not is_dimension(parameter.unit, model)
        unit = f"depends on {', '.join(powers)}" if powers else _unit_text(base[name], words)
        in_equations = name in model.rate_parameters or all(
            name not in e.names for e in model.initial.values()
        )
        quantities[name] = Quantity(
            parameter,
            "model" if in_equations else "initial",
            parameter.unit if label_only else unit,
            first_values.get(name) or math.exp(base[name] @ log_sizes),
            1.0 if name in first_values else WIDE,
            tuple(base[name].tolist()),
            powers,
            first_value=name in first_values,
        )
    return quantities


def _first_values(model: Model, seen: dict[str, Series]) -> dict[str, float]:
    """The parameters that a series equals at the first time, with that series' first value."""
    probe = {name: 1.0 + 0.137 * i for i, name in enumerate([*model.parameters, "t"])}
    start = probe | {state: expression.evaluate(probe) for state, expression in model.initial.items()}
    first_time = min(series.times[0] for series in seen.values())
    span = max(series.times[-1] for series in seen.values()) - first_time
    return {
        name: float(series.values[0] or series.values[series.values > 0].min() / 2)
        for series in seen.values()
        if series.times[0] - first_time <= 0.05 * span
        for name in model.parameters
        if math.isclose(model.observe[series.name].evaluate(start), probe[name], rel_tol=1e-12)
    }


def noise_quantity(short_name: str, noise: Noise, series: list[Series]) -> Quantity:
    """A noise parameter that serves the given series."""
    whose = f" of {series[0].label or series[0].name}" if len(series) == 1 else ""
    if short_name == "ar1":
        about = Parameter(about=f"correlation of successive errors{whose}", max=0.99)
        return Quantity(about, "noise", prior=Prior("uniform", (0.0, 0.99)))
    if short_name == "student_df":
        return Quantity(
            Parameter(about="degrees of freedom", min=1, max=200, default=4, fixed=True), "noise", size=4
        )
    if short_name == "dispersion":
        about = Parameter(about=f"dispersion{whose}: variance = mean + mean²/dispersion")
        return Quantity(about, "noise", size=10.0)
    if noise.logarithmic:
        return Quantity(Parameter(about=f"size of the log errors{whose}"), "noise", size=0.3, spread=1.0)
    size = float(np.mean([one.values.std() or typical(one) for one in series])) / 2
    unit = " or ".join(dict.fromkeys(map(_word, series)))
    return Quantity(Parameter(about=f"sd of the errors{whose}"), "noise", unit, size, 1.5)


def _word(series: Series) -> str:
    name = series.label or series.name
    if (prefix := _COUNTING_WORDS.get(series.unit.lower())) is not None:
        return prefix + name
    return f"{name} [{series.unit}]"


def _unit_text(exponents: Floats, words: list[str]) -> str:
    if not np.allclose(exponents, np.round(exponents), atol=1e-3):
        return ""
    pairs = [(word, round(power)) for word, power in zip(words, exponents, strict=True)]
    pairs = pairs[1:] + pairs[:1]
    above, below = (
        [word if abs(power) == 1 else f"{word}^{abs(power)}" for word, power in pairs if sign * power > 0]
        for sign in (1, -1)
    )
    if not below:
        return "·".join(above)
    return f"{'·'.join(above) or 1}/{below[0] if len(below) == 1 else '(' + '·'.join(below) + ')'}"
