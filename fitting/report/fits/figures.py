"""Data, fitted curves and their bands over time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fitting.arrays import Floats
from fitting.report import style
from fitting.report.names import series_axis, time_axis
from fitting.report.text import level_words
from fitting.results.base import Bands, Curves
from fitting.results.run import Data, SeriesData

CREDIBLE, PREDICTIVE = 0.38, 0.15  # the bands' opacities
_MARKERS = {-1: "v", 0: "o", 1: "^"}  # a censored count points to where it lies
_PUBLISHED: dict[str, Any] = {"color": style.BLACK, "ls": ":", "lw": 1.1}
_ZEROS_BELOW = 5  # times the lowest count above 0, on a logarithmic axis: clear of it and of its tick


@dataclass(frozen=True)
class Panel:
    series: str
    title: str = ""
    curves: Curves | None = None
    bands: Bands | None = None
    published: Curves | None = None


def draw_fits(
    data: Data,
    panels: Sequence[Panel],
    columns: int,
    height: float,
    *,
    forecast: bool = False,
    curve_name: str = "best fit",
) -> Figure:
    titled = any(panel.title for panel in panels)
    figure, axes = style.panels(len(panels), columns, height, top=0.24 if titled else 0.08, legend_rows=1)
    order = list(dict.fromkeys([*data.series, *(panel.series for panel in panels)]))
    for ax, panel in zip(axes, panels, strict=True):
        colour = style.colour(order.index(panel.series))
        if panel.bands:
            _bands(ax, panel.bands, panel.series, colour, median=forecast)
        if panel.curves and panel.series in panel.curves.series:
            ax.plot(panel.curves.times, panel.curves.series[panel.series], color=colour)
        if panel.published and panel.series in panel.published.series:
            ax.plot(panel.published.times, panel.published.series[panel.series], **_PUBLISHED)
        add_data(ax, data, panel.series)
        if panel.title:
            ax.set_title(style.label(panel.title, 72 // columns), loc="left")
    entries: list[tuple[Any, str]] = [(data_key(), "observed")]
    for side, words in ((-1, "below this"), (1, "above this")):
        if any(side in series.censored for series in data.series.values()):
            entries.append((data_key(_MARKERS[side]), words))
    if any(panel.curves for panel in panels):
        entries.append((Line2D([], [], color=style.BLACK), curve_name))
    if any(panel.published for panel in panels):
        entries.append((Line2D([], [], **_PUBLISHED), "published"))
    level = next((panel.bands.level for panel in panels if panel.bands), None)
    if level:
        if forecast:
            entries.append((Line2D([], [], color=style.BLACK, ls="--"), "median"))
        entries.append((Patch(color=style.BLACK, alpha=CREDIBLE, lw=0), f"{level_words(level)} credible"))
        entries.append((Patch(color=style.BLACK, alpha=PREDICTIVE, lw=0), f"{level_words(level)} predictive"))
    style.legend(figure, entries)
    return figure


def data_key(marker: str = "o") -> Line2D:
    return Line2D([], [], marker=marker, ls="", color=style.BLACK, mfc="white", mew=0.9)


def _bands(ax: Axes, bands: Bands, series: str, colour: str, median: bool) -> None:
    for found, alpha in ((bands.predictive, PREDICTIVE), (bands.credible, CREDIBLE)):
        if series in found:
            shown = found[series].shown
            style.band(ax, bands.times, shown.lower, shown.upper, colour, alpha)
    if median and series in bands.credible:
        ax.plot(bands.times, bands.credible[series].median, color=colour, ls="--")


def add_data(ax: Axes, data: Data, series: str) -> None:
    """Add the observations and the labels. Call it last: a wild band must not squash the data."""
    low, high = ax.get_ylim()
    values = np.array(data.series[series].values if series in data.series else [])
    if len(values):
        times = np.array(data.series[series].times)
        sides = np.array(data.series[series].censored or [0] * len(values))
        peak = values.max()
        heights = values
        if style.spans_decades(values):
            foot = _log_axis(ax, values, high)
            heights = np.maximum(values, foot)
        elif peak > 0:
            ax.set_ylim(min(values.min(), 0) - 0.03 * peak, min(max(high, 1.06 * peak), 2 * peak))
        for side in np.unique(sides):
            style.points(ax, times[sides == side], heights[sides == side], marker=_MARKERS[side])
        sd = data.series[series].sd
        if sd:
            ax.vlines(times, values - sd, values + sd, color=style.GREY, lw=0.6, zorder=1.5)
    elif low > 0:
        ax.set_ylim(0, high)
    style.time_ticks(ax, time_axis(data))
    style.y_label(ax, series_axis(data, series))


def _log_axis(ax: Axes, values: Floats, high: float) -> float:
    """Make the y axis logarithmic. Gives the height at which zeros are drawn, which is then marked as 0."""
    least = values[values > 0].min()
    style.log_scale(ax, "y")
    foot = least / _ZEROS_BELOW
    ax.set_ylim(least / 2, min(max(high, 1.5 * values.max()), 5 * values.max()))
    if values.min() == 0:
        ticks = list(ax.get_yticks())
        ax.set_yticks([foot, *ticks], ["0", *style.tick_labels(ticks)])
        ax.set_ylim(bottom=foot / 1.5)
        ax.axhline(foot * math.sqrt(2), color=style.GREY, lw=0.5, ls=":")
    return float(foot)


def draw_alternatives(data: Data, curves: Mapping[str, Curves], height: float = 2.1) -> Figure:
    """Several solutions, named by the keys, against the data."""
    names = list(dict.fromkeys(series for one in curves.values() for series in one.series))
    figure, axes = style.panels(len(names), 2, height, legend_rows=math.ceil((len(curves) + 1) / 3))
    for ax, series in zip(axes, names, strict=True):
        for index, one in enumerate(curves.values()):
            ax.plot(one.times, one.series[series], **style.line(index))
        add_data(ax, data, series)
    keys = [(Line2D([], [], **style.line(index)), name) for index, name in enumerate(curves)]
    style.legend(figure, [(data_key(), "observed"), *keys], 3)
    return figure


def draw_phase_plane(data: Data, curves: Curves, across: str, up: str) -> Figure:
    figure, (ax,) = style.panels(height=2.7, width=4.2, legend_rows=1)
    x = np.array(curves.series[across])
    y = np.array(curves.series[up])
    entries = []
    if across in data.series and up in data.series:
        pairs = _paired(data.series[across], data.series[up])
        if len(pairs[0]) <= style.MANY_POINTS:
            ax.plot(*pairs, color=style.GREY, lw=0.5)
        style.points(ax, *pairs)
        entries.append((data_key(), "observed"))
    entries.append((ax.plot(x, y, color=style.BLUE)[0], "best fit"))
    entries.append((ax.plot(x[:1], y[:1], "s", color=style.VERMILION, ms=5)[0], "its start"))
    step = len(x) // 12
    if step and np.isfinite([x[step : step + 2], y[step : step + 2]]).all():
        head = {"arrowstyle": "-|>", "color": style.BLUE, "mutation_scale": 14, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", (x[step + 1], y[step + 1]), (x[step], y[step]), arrowprops=head)
    style.x_label(ax, series_axis(data, across))
    style.y_label(ax, series_axis(data, up))
    style.legend(figure, entries)
    return figure


def _paired(first: SeriesData, second: SeriesData) -> tuple[Floats, Floats]:
    """Both series at the times of the first. Where those differ, the second is interpolated."""
    if first.times == second.times:
        return np.array(first.values), np.array(second.values)
    return np.array(first.values), np.interp(first.times, second.times, second.values, np.nan, np.nan)
