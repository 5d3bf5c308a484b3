"""Hidden predators, and convergence in ε."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fitting.report import style
from fitting.report.names import time_axis
from fitting.report.text import known
from fitting.results.base import Curves
from fitting.results.run import Data


def draw_states(data: Data, curves: Mapping[str, Curves], titles: Mapping[str, str], axis: str) -> Figure:
    """The states that `titles` names, for several solutions."""
    figure, axes = style.panels(len(titles), 2, 2.2, top=0.24, legend_rows=1)
    for ax, (state, title) in zip(axes, titles.items(), strict=True):
        for index, one in enumerate(curves.values()):
            ax.plot(one.times, one.states[state], **style.line(index))
        ax.set_ylim(bottom=0)
        ax.set_title(style.label(title), loc="left")
        style.time_ticks(ax, time_axis(data))
        style.y_label(ax, axis)
    style.legend(figure, [(Line2D([], [], **style.line(index)), name) for index, name in enumerate(curves)])
    return figure


Points = Sequence[tuple[float, float]]


def draw_convergence(plots: Mapping[str, Mapping[str, Points]], across: str) -> Figure:
    """Log-log panels, each with a line of slope 1. `plots[y axis][name]` is (ε, gap) points."""
    figure, axes = style.panels(len(plots), 2, 1.8, legend_rows=1)
    keys: list[tuple[Line2D, str]] = []
    for ax, (axis, lines) in zip(axes, plots.items(), strict=True):
        style.log_scale(ax, "x")
        style.log_scale(ax, "y")
        usable = {
            n: sorted((x, y) for x, y in line if x > 0 and known(y) and y > 0) for n, line in lines.items()
        }
        for name, line in usable.items():
            if line:
                look: dict = {"color": style.colour(len(keys)), "marker": style.MARKERS[len(keys)]}
                keys.append((ax.plot(*zip(*line, strict=True), **look)[0], name))
        everything = sorted(point for line in usable.values() for point in line)
        if everything:
            (x0, y0) = everything[0]
            x1 = everything[-1][0]
            ax.plot([x0, x1], [y0 / 3, y0 / 3 * x1 / x0], color=style.GREY, ls="--", lw=0.9)
        ax.set_xlabel(style.label(across))
        style.y_label(ax, axis)
    style.legend(figure, [*keys, (Line2D([], [], color=style.GREY, ls="--", lw=0.9), "slope 1")])
    return figure
