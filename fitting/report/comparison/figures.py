"""A ranking of fits."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fitting.report import style
from fitting.report.text import known


def draw_ranking(rows: Sequence[tuple[str, float, float, bool]], axis: str) -> Figure:
    """Rows of name, distance from the best, its standard error, and whether it ties with the best."""
    names = [style.label(row[0], 30) for row in rows]
    figure, (ax,) = style.panels(
        height=0.65 + style.row_height(names, 0.2) * len(rows), left=2.0, legend_rows=1
    )
    looks: dict[bool, dict] = {
        True: {"color": style.BLUE, "marker": "o"},
        False: {"color": style.VERMILION, "marker": "s"},
    }
    for position, (_, gap, error, tied) in enumerate(rows):
        if known(error):
            ax.plot([gap - error, gap + error], [position] * 2, color=looks[tied]["color"])
        ax.plot([gap], [position], ms=5, **looks[tied])
    ax.axvline(0, color=style.GREY, lw=0.8)
    ax.set_yticks(range(len(rows)), names)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set_xlabel(style.label(axis, 70))
    verdicts = {True: "best, or cannot be told from it", False: "worse"}
    shown = dict.fromkeys(row[3] for row in rows)
    style.legend(figure, [(Line2D([], [], ls="", **looks[tied]), verdicts[tied]) for tied in shown])
    return figure
