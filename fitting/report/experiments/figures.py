"""A small panel for each experiment, and a forest plot of a parameter's copies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from fitting.arrays import Floats
from fitting.report import style
from fitting.report.fits.figures import CREDIBLE, PREDICTIVE
from fitting.report.text import known, level_words
from fitting.results.base import Bands, Curves
from fitting.results.run import SeriesData

MOST_LABELLED = 40  # copies in a forest plot
_LOG_SCALE_RATIO = 30  # of the highest peak to the lowest, which a linear scale would then hide


@dataclass(frozen=True)
class ExperimentPanel:
    name: str
    series: dict[str, SeriesData]
    curves: Curves | None
    bands: Bands | None


@dataclass(frozen=True)
class SeriesScale:
    """A series' scale, the same in every panel. Each series has its own, so that a scarce one is seen."""

    label: str
    low: float
    high: float
    logarithmic: bool

    @classmethod
    def of(cls, label: str, each: Sequence[SeriesData]) -> "SeriesScale":
        values = np.concatenate([one.values for one in each])
        peaks = [max(one.values) for one in each if max(one.values) > 0]
        peaks_differ = values.min() >= 0 and peaks and max(peaks) > _LOG_SCALE_RATIO * min(peaks)
        if peaks_differ or style.spans_decades(values):
            return cls(label, values[values > 0].min() / 2, 2 * values.max(), True)
        low = min(values.min(), 0)
        high = max(values.max(), 0)
        return cls(label, low - 0.04 * (high - low), high + 0.2 * (high - low) or 1.0, False)

    def height(self, values: Any) -> Floats:
        """From 0 at the panel's foot to 1 at its top."""
        x = np.asarray(values, float)
        ends = np.array([self.low, self.high])
        if self.logarithmic:
            x = np.log(np.maximum(x, self.low))
            ends = np.log(ends)
        return np.clip((x - ends[0]) / (ends[1] - ends[0]), -1, 2)

    def mark(self, ax: Axes, colour: str, side: str) -> None:
        ticks = [
            x
            for x in MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(self.low, self.high)
            if self.low <= x <= self.high
        ]
        if self.logarithmic:
            powers = range(math.ceil(math.log10(self.low)), math.floor(math.log10(self.high)) + 1)
            ticks = [10.0**power for power in powers[:: math.ceil(len(powers) / 3) or 1]]
        x, align = (-0.04, "right") if side == "left" else (1.04, "left")
        for tick, text in zip(self.height(ticks), style.tick_labels(ticks), strict=True):
            ax.text(x, tick, text, transform=ax.transAxes, ha=align, va="center", color=colour, size=6.5)


def _grid(panels: int) -> tuple[int, float]:
    """The number of columns, chosen to fill the rows, and each row's height in inches."""
    if panels < 4:
        return panels, 1.7
    if panels == 4:
        return 2, 1.7
    if panels in (5, 6, 9):
        return 3, 1.15
    if panels <= 16:
        return 4, 1.15
    return 5, 0.95


def draw_experiments(
    panels: Sequence[ExperimentPanel], scales: dict[str, SeriesScale], time_axis: str, forecast: bool = False
) -> Figure:
    """The first series is read on the left, and the second on the right."""
    columns, height = _grid(len(panels))
    rows = math.ceil(len(panels) / columns)
    above = 0.1 + 0.19 * math.ceil((len(scales) + 2) / 4)
    left = 0.55
    below = 0.2
    total = rows * height + above + below
    figure = Figure(figsize=(style.WIDTH, total))
    width = (style.WIDTH - left - (0.5 if len(scales) > 1 else 0.1)) / columns
    for index, panel in enumerate(panels):
        row, column = divmod(index, columns)
        x = left + column * width
        y = total - above - (row + 1) * height + 0.2
        ax = figure.add_axes(
            (x / style.WIDTH, y / total, (width - 0.1) / style.WIDTH, (height - 0.38) / total)
        )
        for number, (name, scale) in enumerate(scales.items()):
            _series(ax, panel, name, scale, number, forecast)
            if number == 0 and column == 0:
                scale.mark(ax, style.colour(number), "left")
            elif number == 1 and (column == columns - 1 or index == len(panels) - 1):
                scale.mark(ax, style.colour(number), "right")
        ax.set_ylim(0, 1)
        ax.yaxis.set_visible(False)
        style.ticks(ax.xaxis, 3, grouped=False)
        ax.tick_params(labelsize=6.5, pad=1.5)
        ax.set_title(style.label(panel.name, int(width * 16)), loc="left", size=7.5, pad=2)
    figure.text(0.5, 0.04 / total, style.label(time_axis), ha="center", va="bottom")
    keys: list[tuple[Any, str]] = [
        (
            Line2D([], [], color=style.colour(n), marker=style.MARKERS[n % 6], mfc="white"),
            _key(scale, n, len(scales)),
        )
        for n, scale in enumerate(scales.values())
    ]
    level = next((panel.bands.level for panel in panels if panel.bands), None)
    if level:
        keys += [
            (Patch(color=style.BLACK, alpha=a, lw=0), f"{level_words(level)} {x}")
            for a, x in ((CREDIBLE, "credible"), (PREDICTIVE, "predictive"))
        ]
    style.legend(figure, keys, 4)
    return figure


def _key(scale: SeriesScale, number: int, count: int) -> str:
    if number > 1:
        return f"{scale.label}, to {style.tick_labels([float(f'{scale.high:.2g}')])[0]}"
    if count == 1:
        return scale.label
    return f"{scale.label}, left" if number == 0 else f"{scale.label}, right"


def _series(
    ax: Axes, panel: ExperimentPanel, name: str, scale: SeriesScale, number: int, forecast: bool
) -> None:
    colour = style.colour(number)
    bands = panel.bands
    if bands:
        for found, alpha in ((bands.predictive, PREDICTIVE), (bands.credible, CREDIBLE)):
            if name in found:
                lower = scale.height(found[name].shown.lower)
                upper = scale.height(found[name].shown.upper)
                style.band(ax, bands.times, lower, upper, colour, alpha)
    if forecast and bands and name in bands.credible:
        ax.plot(bands.times, scale.height(bands.credible[name].median), color=colour, lw=0.9, ls="--")
    if panel.curves and name in panel.curves.series and any(panel.curves.series[name]):
        ax.plot(panel.curves.times, scale.height(panel.curves.series[name]), color=colour, lw=0.9)
    one = panel.series.get(name)
    if one:
        points = style.points(ax, one.times, scale.height(one.values), colour, style.MARKERS[number % 6])
        points.set(ms=min(points.get_markersize(), 2.6), mew=0.6)


Row = tuple[str, float | None, float | None, float | None]  # a copy's owner, estimate and interval


def draw_forest(rows: Sequence[Row], axis: str, centre: Row | None) -> Figure:
    """Many copies are in the order of their estimates. `centre` is their pool's median."""
    labelled = len(rows) <= MOST_LABELLED
    if not labelled:
        rows = sorted(rows, key=lambda row: row[1] if known(row[1]) else math.inf)
    owners = [style.label(row[0], 22) for row in rows] if labelled else []
    height = 0.7 + (style.row_height(owners, 0.16) * len(rows) if labelled else 2.6)
    figure, (ax,) = style.panels(height=height, left=1.5 if labelled else 0.5, width=5.2)
    every = [x for row in rows for x in row[1:] if known(x)]
    if every and min(every) > 0 and max(every) > 20 * min(every):
        style.log_scale(ax, "x")
    if centre and known(centre[1]):
        ax.axvline(centre[1], color=style.GREY, lw=0.8)
        if known(centre[2]) and known(centre[3]):
            ax.axvspan(centre[2], centre[3], color=style.GREY, alpha=0.2, lw=0)
    _, values, lowers, uppers = (np.array(x, object) for x in zip(*rows, strict=True))
    ax.hlines(
        range(len(rows)),
        lowers.astype(float),
        uppers.astype(float),
        color=style.BLUE,
        lw=1.3 if labelled else 0.6,
    )
    ax.plot(values.astype(float), range(len(rows)), "o", color=style.BLUE, ms=3.8 if labelled else 1.5)
    ax.set_yticks(range(len(owners)), owners)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set(xlabel=style.label(axis), ylabel="" if labelled else f"{len(rows)} copies, in order")
    return figure
