"""Prey eaten against prey offered."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike
from scipy import special

from fitting.report import style
from fitting.report.fits.figures import CREDIBLE, PREDICTIVE, data_key
from fitting.report.text import level_words
from fitting.results.trials import TrialPanel

_POINT_AREA = 11  # in square points, of a marker that stands for one trial
_CROWDED = 150  # trials in a panel, past which the markers are smaller
_HEADROOM = 1.06  # of an axis, above the highest that it shows


def draw_trials(panels: Sequence[TrialPanel], replaced: bool, height: float) -> Figure:
    """`height` is that of all the panels together, if they fit in two rows."""
    columns = len(panels) if len(panels) <= 4 else -(-len(panels) // 2)
    columns = min(columns, 4)
    rows = -(-len(panels) // columns)
    titled = any(panel.label for panel in panels)
    figure, axes = style.panels(
        len(panels),
        columns,
        height if rows == 1 else 0.62 * height,
        left=0.8 if columns == 1 else 0.5,
        top=0.24 if titled else 0.08,
        legend_rows=1,
    )
    for index, (ax, panel) in enumerate(zip(axes, panels, strict=True)):
        for found, alpha in ((panel.predictive, PREDICTIVE), (panel.credible, CREDIBLE)):
            if found:
                style.band(ax, panel.grid, found.shown.lower, found.shown.upper, style.BLUE, alpha)
        ax.plot(panel.grid, panel.best, color=style.BLUE)
        _add_trials(ax, panel.offered, panel.eaten)
        ax.set_title(style.label(panel.label, 84 // columns), loc="left")
        style.x_label(ax, "Prey offered")
        if index % columns == 0:
            style.y_label(ax, "Prey eaten")
    highest = max(ax.get_ylim()[1] for ax in axes)
    for ax in axes:
        ax.set_ylim(-0.03 * highest, highest)
        if not replaced:
            ax.axline((0, 0), (1, 1), color=style.GREY, ls=":", lw=0.8)
    entries: list[tuple[Any, str]] = [(data_key(), "trials")]
    if panels[0].grid:
        entries.append((Line2D([], [], color=style.BLUE), "best fit"))
    level = next((panel.credible.shown.level for panel in panels if panel.credible), None)
    if level:
        entries.append((Patch(color=style.BLUE, alpha=CREDIBLE, lw=0), f"{level_words(level)} credible"))
        entries.append((Patch(color=style.BLUE, alpha=PREDICTIVE, lw=0), f"{level_words(level)} predictive"))
    if not replaced:
        entries.append((Line2D([], [], color=style.GREY, ls=":", lw=0.8), "all eaten"))
    style.legend(figure, entries)
    return figure


def _add_trials(ax: Axes, x: ArrayLike, y: ArrayLike, colour: str = style.BLACK) -> None:
    """Trials with the same counts share a marker, whose area grows with their number."""
    points, repeats = np.unique(np.array([x, y]).T, axis=0, return_counts=True)
    is_crowded = np.size(x) > _CROWDED
    ax.scatter(
        points[:, 0],
        points[:, 1],
        s=(_POINT_AREA / 3 if is_crowded else _POINT_AREA) * np.sqrt(repeats),
        facecolors="none",
        edgecolors=colour,
        linewidths=0.4 if is_crowded else 0.7,
        zorder=3,
        rasterized=len(points) > style.MANY_POINTS,
    )


def draw_responses(curves: Sequence[Mapping[str, TrialPanel]], order: Sequence[str]) -> Figure:
    """A row for each panel, in which each fit has a curve: the number eaten, and the number for each prey."""
    columns = 4 if len(order) <= 4 else 3
    figure, axes = style.panels(
        2 * len(curves), 2, 2.2 if len(curves) == 1 else 1.7, top=0.24, legend_rows=-(-len(order) // columns)
    )
    for (whole, share), by_fit in zip(zip(axes[::2], axes[1::2], strict=True), curves, strict=True):
        trials = next(iter(by_fit.values()))
        offered, eaten = np.array(trials.offered), np.array(trials.eaten)
        _add_trials(whole, offered, eaten, style.GREY)
        _add_trials(share, offered, eaten / offered, style.GREY)
        for name, panel in by_fit.items():
            grid, best = np.array(panel.grid), np.array(panel.best)
            tried = grid >= offered.min()
            whole.plot(grid, best, zorder=4, **style.line(order.index(name)))
            share.plot(grid[tried], best[tried] / grid[tried], zorder=4, **style.line(order.index(name)))
        whole.set_title(style.label(trials.label, 42), loc="left")
        style.log_scale(share, "x")
        share.set_ylim(-0.03 * share.get_ylim()[1], _HEADROOM * (eaten / offered).max() or 1)
        for ax, words in ((whole, "Prey eaten"), (share, "Eaten / offered")):
            style.x_label(ax, "Prey offered")
            style.y_label(ax, words)
    style.legend(figure, [(Line2D([], [], **style.line(i)), name) for i, name in enumerate(order)], columns)
    return figure


def draw_residuals(offered: Sequence[float], scores: Sequence[float]) -> Figure:
    figure, (against, quantiles) = style.panels(2, 2, 1.9)
    against.axhline(0, color=style.GREY, lw=0.6)
    _add_trials(against, offered, scores)
    style.log_scale(against, "x")
    against.set_xlabel("Prey offered")
    expected = special.ndtri((np.arange(len(scores)) + 0.5) / len(scores))
    quantiles.axline((0, 0), (1, 1), color=style.GREY, lw=0.6)
    _add_trials(quantiles, expected, sorted(scores))
    quantiles.set_xlabel("Normal quantile")
    for ax in (against, quantiles):
        style.y_label(ax, "Quantile residual")
    return figure
