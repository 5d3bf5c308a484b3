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


class Point(NamedTuple):
    """One outcome at one value."""

    final: Quantiles
    risk: float
    risk_se: float
    failed_share: float

    @classmethod
    def of(cls, outcome: Outcome) -> "Point":
        return cls(outcome.final, outcome.risk, outcome.risk_se, outcome.failed_paths / outcome.paths)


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

    def worst(at: Points) -> tuple[float, float]:
        """The highest risk, with its error. A path that failed counts as having fallen."""
        risks = [(1.0 if math.isnan(at[key].risk) else at[key].risk, at[key]) for key in judged_on]
        return max((risk + (1 - risk) * one.failed_share, one.risk_se) for risk, one in risks)

    risks = [worst(one) for one in points]
    acceptable = [risk < acceptable_risk for risk, _ in risks]
    limit = ScanLimit(
        name=name, acceptable_risk=acceptable_risk, kind="all", value=values[-1], judged_on=list(judged_on)
    )
    if all(acceptable):
        return curves, limit
    if not any(acceptable):
        safest = min(range(len(values)), key=lambda index: risks[index][0])
        return curves, limit.model_copy(update={"kind": "none", "value": values[safest]})

    inside, outside = _bracket(acceptable)
    slope = (risks[outside][0] - risks[inside][0]) / abs(values[outside] - values[inside])
    safe, unsafe = values[inside], values[outside]
    error = risks[inside][1]
    for _ in range(_MOST_HALVINGS):
        if abs(unsafe - safe) <= _LIMIT_PRECISION * abs(safe):
            break
        middle = (safe + unsafe) / 2
        risk, its_error = worst(evaluate(middle))
        if risk < acceptable_risk:
            safe = middle
            error = its_error
        else:
            unsafe = middle
    kind = "largest" if inside < outside else "smallest"
    return curves, limit.model_copy(update={"kind": kind, "value": safe, "value_se": error / slope})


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
