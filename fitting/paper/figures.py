"""Hidden predators, convergence in ε, and intervals as the assumptions change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fitting.report import style
from fitting.report.estimates.figures import draw_interval, fit_view, method_key
from fitting.report.estimates.statements import Ends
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


@dataclass(frozen=True)
class StepIntervals:
    """One parameter's panel."""

    label: str
    published: float
    rows: Mapping[str, Mapping[str, Ends]]  # by step, and then by method


def draw_steps(panels: Sequence[StepIntervals], recommended: str) -> Figure:
    """A row for each step, shaded for the `recommended` one, and a line at the published value."""
    steps = list(panels[0].rows)
    methods = list(dict.fromkeys(method for panel in panels for row in panel.rows.values() for method in row))
    figure, axes = style.panels(
        len(panels), 3, 0.55 + 0.19 * len(steps), left=0.45, bottom=0.42, top=0.05, legend_rows=1
    )
    for ax, panel in zip(axes, panels, strict=True):
        ends = [end for row in panel.rows.values() for pair in row.values() for end in pair]
        view = fit_view(ax, [panel.published, *ends])
        ax.axvline(panel.published, color=style.BLACK, ls=":", lw=1.1)
        for position, (step, row) in enumerate(panel.rows.items()):
            if step == recommended:
                ax.axhspan(position - 0.5, position + 0.5, color=style.GREY, alpha=0.18, lw=0)
            for method, pair in row.items():
                offset = 0.36 * (methods.index(method) - (len(methods) - 1) / 2)
                draw_interval(ax, pair, position + offset, method, view)
        ax.set_yticks(range(len(steps)), steps)
        ax.set_ylim(len(steps) - 0.4, -0.6)
        ax.set_xlabel(style.label(panel.label, 30), fontsize=8)
    for ax in axes[::3]:
        ax.set_ylabel("Step", labelpad=2)
    keys: list[tuple[Any, str]] = [(method_key(method), method) for method in methods]
    keys.append((Line2D([], [], color=style.BLACK, ls=":", lw=1.1), "published"))
    if recommended:
        keys.append((Patch(color=style.GREY, alpha=0.18, lw=0), "recommended"))
    style.legend(figure, keys)
    return figure
