"""The supported functional responses, side by side."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from fitting.report import style

_LEGEND_COLUMNS = 3


def draw_responses(
    prey: Sequence[float], curves: Sequence[tuple[str, Sequence[float]]], axes: tuple[str, str]
) -> Figure:
    """`curves` are names and the prey eaten at each of `prey`, the best first. `axes` are the two labels."""
    legend_rows = math.ceil(len(curves) / _LEGEND_COLUMNS)
    figure, (ax,) = style.panels(height=2.5, legend_rows=legend_rows)
    entries = []
    for index, (name, eaten) in enumerate(curves):
        # The best is broad and pale, so that a curve which lies on it still shows.
        look: dict[str, Any] = {"lw": 1.3} if index else {"lw": 4.5, "alpha": 0.35}
        (line,) = ax.plot(prey, eaten, **look, **style.line(index))
        entries.append((line, name))
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    style.x_label(ax, axes[0])
    style.y_label(ax, axes[1])
    style.legend(figure, entries, _LEGEND_COLUMNS)
    return figure
