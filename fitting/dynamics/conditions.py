"""The conditions that a model file states, evaluated."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.models import Expression, Model
from fitting.results.base import Interval
from fitting.results.dynamics import Condition, FitCondition

_UNKNOWN = 0.5  # between false and true, so that min, max and 1 - x serve as and, or and not
_FACTORS = np.logspace(-12, 12, 241)  # times the fitted value: ten to a power of ten, far either way
_BISECTIONS = 45  # they narrow a step of that grid to rounding error


def truth(condition: Expression, values: Mapping[str, Any]) -> Floats:
    """1, 0, or 0.5 where it depends on something undefined or without a value: Kleene's three-valued
    logic.
    """
    if condition.op == "not":
        return 1 - truth(condition.args[0], values)
    if condition.op in ("and", "or"):
        left, right = (truth(part, values) for part in condition.args)
        return np.minimum(left, right) if condition.op == "and" else np.maximum(left, right)
    known = {name: np.asarray(values.get(name, np.nan), float) for name in condition.names}
    left, right = (side.evaluate(known) for side in condition.args)
    return np.where(np.isnan(np.subtract(left, right)), _UNKNOWN, condition.evaluate(known))


def conditions_at(model: Model, values: Mapping[str, float]) -> list[Condition]:
    verdicts = {0.0: False, _UNKNOWN: None, 1.0: True}
    return [
        Condition(name=name, text=c.text, about=c.about, holds=verdicts[float(truth(c.expression, values))])
        for name, c in model.conditions.items()
    ]


def fit_conditions(
    model: Model, best: Mapping[str, float], draws: Mapping[str, Floats] | None
) -> list[FitCondition]:
    found = []
    for condition in conditions_at(model, best):
        expression = model.conditions[condition.name].expression
        share = None if draws is None else float(np.mean(truth(expression, draws) == 1))
        epsilon = holds_for(expression, best, "epsilon") if "epsilon" in model.parameters else None
        found.append(FitCondition(**condition.model_dump(), share=share, epsilon=epsilon))
    return found


def holds_for(condition: Expression, values: Mapping[str, float], name: str) -> list[Interval]:
    """The ranges of a positive parameter in which a condition holds. An end is None if none was met.

    Changes are bracketed on a logarithmic grid about the parameter's value, and located by bisection.
    """

    def holds(trial: Floats) -> Any:
        return np.broadcast_to(truth(condition, {**values, name: trial}) == 1, trial.shape)

    grid = (values[name] or 1.0) * _FACTORS
    inside = holds(grid)
    change = np.flatnonzero(inside[:-1] != inside[1:])
    low = grid[change]
    high = grid[change + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        same = holds(middle) == inside[change]
        low = np.where(same, middle, low)
        high = np.where(same, high, middle)
    ends = low.tolist()
    if inside[0]:
        ends.insert(0, None)
    if inside[-1]:
        ends.append(None)
    return [Interval(lower=lower, upper=upper) for lower, upper in zip(ends[::2], ends[1::2], strict=True)]
