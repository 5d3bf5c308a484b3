"""A scenario's outcome and risk over a range of values, and how far that may go at an acceptable risk.

Every value has the same draws and random numbers, so the curves are smooth, and the limit can be found by
bisection. Only summaries are kept from one value to the next.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from fitting.inference.tasks import Map
from fitting.results.scenarios import Outcome, Quantiles, ScanCurves, ScanLimit

# The limit is bracketed to this share of its size, in at most so many halvings.
_LIMIT_PRECISION, _MOST_HALVINGS = 0.005, 12
_ERRORS_FOR_A_SLOPE = 2  # the risks at a bracket's ends must be this many errors apart to give one


class Point(NamedTuple):
    """One outcome at one value."""

    final: Quantiles
    risk: float
    risk_se: float

    @classmethod
    def of(cls, outcome: Outcome) -> "Point":
        return cls(outcome.final, outcome.risk, outcome.risk_se)


class _Worst(NamedTuple):
    """The highest of the risks that count, at one value."""

    value: float
    risk: float
    error: float
    key: str  # of its outcome


Points = Mapping[str, Point]  # by the outcomes' names


def scan(
    evaluate: Callable[[float], Points],
    name: str,
    values: Sequence[float],
    judged_on: Sequence[str],
    acceptable_risk: float,
    map_tasks: Map,
) -> tuple[dict[str, ScanCurves], ScanLimit]:
    """The curves of every outcome, and the limit that keeps the risks of those `judged_on` acceptable.

    The limit is the end of the acceptable values that begin at the lowest or, failing that, at the highest.
    If neither end is acceptable, it is the end of the last acceptable stretch.
    """
    points = list(map_tasks(evaluate, values))
    curves = {
        key: ScanCurves(
            values=list(values),
            final=[one[key].final for one in points],
            risk=[one[key].risk for one in points],
            risk_se=[one[key].risk_se for one in points],
        )
        for key in points[0]
    }

    def worst(at: Points, value: float) -> _Worst:
        """Where every path failed, all count as having fallen."""
        risks = {key: 1.0 if math.isnan(at[key].risk) else at[key].risk for key in judged_on}
        key = max(risks, key=risks.__getitem__)
        return _Worst(value, risks[key], at[key].risk_se, key)

    risks = [worst(one, value) for one, value in zip(points, values, strict=True)]
    acceptable = [one.risk < acceptable_risk for one in risks]
    limit = ScanLimit(
        name=name, acceptable_risk=acceptable_risk, kind="all", value=values[-1], judged_on=list(judged_on)
    )
    if all(acceptable):
        return curves, limit
    if not any(acceptable):
        safest = min(risks, key=lambda one: one.risk)
        return curves, limit.model_copy(
            update={"kind": "none", "value": safest.value, "limited_by": safest.key}
        )

    inside, outside = _bracket(acceptable)
    safe, unsafe = risks[inside], risks[outside]
    slope = _slope(safe, unsafe)
    for _ in range(_MOST_HALVINGS):
        if abs(unsafe.value - safe.value) <= _LIMIT_PRECISION * abs(safe.value):
            break
        value = (safe.value + unsafe.value) / 2
        middle = worst(evaluate(value), value)
        if middle.risk < acceptable_risk:
            safe = middle
        else:
            unsafe = middle
        if unsafe.risk - safe.risk > _ERRORS_FOR_A_SLOPE * safe.error:
            slope = _slope(safe, unsafe)
    # By the delta method, the limit's error is that of the risk there, over the risk's slope.
    found = {"value": safe.value, "value_se": safe.error / slope, "limited_by": unsafe.key}
    return curves, limit.model_copy(update=found | {"kind": "largest" if inside < outside else "smallest"})


def _slope(safe: _Worst, unsafe: _Worst) -> float:
    return (unsafe.risk - safe.risk) / abs(unsafe.value - safe.value)


def _bracket(acceptable: list[bool]) -> tuple[int, int]:
    """The indices of the neighbouring values, acceptable and not, between which the limit lies."""
    if acceptable[0]:
        outside = acceptable.index(False)
        return outside - 1, outside
    backwards = acceptable[::-1]
    last = len(acceptable) - 1
    if acceptable[-1]:
        outside = last - backwards.index(False)
        return outside + 1, outside
    inside = last - backwards.index(True)
    return inside, inside + 1
