"""How the ε-model approaches its limit."""

from collections.abc import Mapping, Sequence

import numpy as np

from fitting.arrays import Floats
from fitting.models import Model
from fitting.solve import solve_model

GRID = 2001  # times at which two solutions are compared


def largest_gaps(
    first: tuple[Model, Mapping[str, object]],
    second: tuple[Model, Mapping[str, object]],
    span: tuple[float, float],
) -> dict[str, Floats]:
    """For each series, the largest distance between two models' solutions; an array over their batch."""
    times = np.linspace(*span, GRID)
    one, other = (solve_model(model, values, times, rtol=1e-10).series for model, values in (first, second))
    return {name: np.abs(one[name] - other[name]).max(axis=1) for name in one}


def fitted_order(epsilons: Sequence[float], gaps: Sequence[float]) -> float:
    """The slope of log gap against log ε; NaN with fewer than two usable points."""
    usable = np.array(
        [(e, gap) for e, gap in zip(epsilons, gaps, strict=True) if np.isfinite(gap) and gap > 0]
    )
    return float(np.polyfit(np.log(usable[:, 0]), np.log(usable[:, 1]), 1)[0]) if len(usable) > 1 else np.nan
