"""Scenarios' bands side by side, their risks, and scans."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fitting.arrays import Floats
from fitting.report import style
from fitting.report.fits.figures import data_key
from fitting.report.text import known, level_words, maths
from fitting.results.run import SeriesData
from fitting.results.scenarios import Outcome, ScanLimit

_BAND = 0.25  # its opacity
_WILD = 4  # a band that goes this many times above every count and median is drawn on a log scale
_LOG_FLOOR = 1e-3  # of the lowest count or threshold: an axis goes no lower, though a population dies out
_MARGIN, _GAP = 0.8, 0.22  # inches: for the labels of the shared axis, and between the panels
_PAST = 0.8  # of the horizon: how much of the data a panel shows
_LEGEND_COLUMNS = 3


class Row(NamedTuple):
    """One series of one experiment."""

    label: str
    counts: SeriesData | None
    outcomes: Sequence[Outcome]  # one for each scenario


def _threshold_key() -> tuple[Line2D, str]:
    return Line2D([], [], color=style.BLACK, lw=0.7, ls=":"), "threshold"


def draw_bands(rows: Sequence[Row], names: Sequence[str], colours: Sequence[int], time_axis: str) -> Figure:
    """A column for each scenario, and a row for each series, whose panels share a scale."""
    columns = len(names)
    figure, axes = style.panels(len(rows) * columns, columns, 1.75, top=0.34, bottom=0.4, legend_rows=1)
    width = (style.WIDTH - _MARGIN - _GAP * columns) / columns
    for index, ax in enumerate(axes):
        row, column = rows[index // columns], index % columns
        box = ax.get_position()
        left = _MARGIN + column * (width + _GAP)
        ax.set_position((left / style.WIDTH, box.y0, width / style.WIDTH, box.height))
        outcome, colour = row.outcomes[column], style.colour(colours[column])
        curves = outcome.over_time
        if row.counts:
            points = style.points(ax, row.counts.times, row.counts.values)
            points.set(ms=min(points.get_markersize(), 2.4), mew=0.6)
        style.band(ax, curves.times, curves.lower, curves.upper, colour, _BAND)
        ax.plot(curves.times, curves.median, color=colour, lw=1.1)
        if known(outcome.threshold):
            ax.axhline(outcome.threshold, color=style.BLACK, lw=0.7, ls=":")
        _shared_scale(ax, row)
        _recent_times(ax, row)
        style.ticks(ax.xaxis, 6 if columns < 3 else 4)
        style.time_ticks(ax, time_axis if index // columns == len(rows) - 1 else "")
        if index < columns:
            ax.set_title(style.label(names[column], int(width * 16)))
        if column:
            ax.tick_params(labelleft=False)
        else:
            style.y_label(ax, row.label)
    first = rows[0].outcomes[0]
    keys: list[tuple[Artist, str]] = [(data_key(), "observed"), (Line2D([], [], color=style.GREY), "median")]
    if any(one.paths > 1 for row in rows for one in row.outcomes):
        keys.append(
            (Patch(color=style.GREY, alpha=_BAND, lw=0), f"{level_words(first.final.shown.level)} of paths")
        )
    style.legend(figure, [*keys, _threshold_key()])
    return figure


def _recent_times(ax: Axes, row: Row) -> None:
    times = max((one.over_time.times for one in row.outcomes), key=len)
    if times and row.counts:
        earliest = max(row.counts.times[0], times[0] - _PAST * (times[-1] - times[0]))
        margin = 0.03 * (times[-1] - earliest)
        ax.set_xlim(earliest - margin, times[-1] + margin)


def _shared_scale(ax: Axes, row: Row) -> None:
    def finite(*parts: Sequence[float] | Floats) -> Floats:
        values = np.concatenate([[], *parts])
        return values[np.isfinite(values)]

    anchors = finite(row.counts.values if row.counts else [], [row.outcomes[0].threshold])
    medians = finite(*(one.over_time.median for one in row.outcomes))
    every = finite(anchors, *(x for one in row.outcomes for x in (one.over_time.lower, one.over_time.upper)))
    if not len(every) or every.min() == every.max():
        return
    usual = anchors if row.counts else medians
    positive = finite(anchors, [] if row.counts else medians)
    positive = positive[positive > 0]
    if every.min() >= 0 and len(positive) and every.max() > _WILD * usual.max():
        style.log_scale(ax, "y")
        ax.set_ylim(max(every[every > 0].min(), _LOG_FLOOR * positive.min()) / 1.5, every.max() * 1.5)
    else:
        low = min(every.min(), 0)
        margin = 0.04 * (every.max() - low)
        ax.set_ylim(low - margin, every.max() + margin)


def _percent_axis(ax: Axes, label: str, highest: float = 100.0) -> None:
    ax.set_ylim(-0.03 * highest, 1.03 * highest)
    style.y_label(ax, f"{label} (%)")


def draw_risks(rows: Sequence[Row], names: Sequence[str], time_axis: str) -> Figure:
    """For each series: the risk against time, and the risk by the horizon against the threshold."""
    legend_rows = -(-(len(names) + 1) // _LEGEND_COLUMNS)
    figure, axes = style.panels(2 * len(rows), 2, 1.85, top=0.22, legend_rows=legend_rows)
    for row, by_time, by_threshold in zip(rows, axes[::2], axes[1::2], strict=True):
        threshold = row.outcomes[0].threshold
        for index, outcome in enumerate(row.outcomes):
            if outcome.over_time.risk:
                by_time.plot(
                    outcome.over_time.times, 100 * np.array(outcome.over_time.risk), **style.line(index)
                )
                by_threshold.plot(outcome.lowest, range(1, 100), **style.line(index))
        highest = max((100 * one.risk for one in row.outcomes if known(one.risk)), default=0)
        _percent_axis(by_time, "Risk so far", max(highest, 5))
        _percent_axis(by_threshold, "Risk by the horizon")
        style.time_ticks(by_time, time_axis)
        by_time.set_title(style.label(row.label, 40))
        by_threshold.axvline(threshold, color=style.BLACK, lw=0.7, ls=":")
        by_threshold.set_xlabel("Threshold")
        by_threshold.set_title(style.label(row.label, 40))
        lowest = np.array([threshold, *(x for one in row.outcomes for x in one.lowest)])
        if lowest.min() >= 0 and lowest.max() > _WILD**2 * np.quantile(lowest, 0.25):
            style.log_scale(by_threshold, "x")
            floor = max(lowest[lowest > 0].min(), _LOG_FLOOR * threshold)
            by_threshold.set_xlim(floor / 1.5, lowest.max() * 1.5)
    keys = [(Line2D([], [], **style.line(index)), name) for index, name in enumerate(names)]
    style.legend(figure, [*keys, _threshold_key()], _LEGEND_COLUMNS)
    return figure


def draw_scan(rows: Sequence[Row], limit: ScanLimit) -> Figure:
    """For each series: its value at the horizon, and its risk, against the scanned name."""
    figure, axes = style.panels(2 * len(rows), 2, 1.85, top=0.22, legend_rows=1)
    for row, of_final, of_risk in zip(rows, axes[::2], axes[1::2], strict=True):
        curves = row.outcomes[0].scan
        assert curves
        lower, median, upper = np.array(
            [(one.shown.lower, one.q50, one.shown.upper) for one in curves.final]
        ).T
        style.band(of_final, curves.values, lower, upper, style.BLUE, _BAND)
        of_final.plot(curves.values, median, color=style.BLUE)
        if np.nanmin(lower, initial=1) > 0 and style.spans_decades(upper[np.isfinite(upper)]):
            style.log_scale(of_final, "y")
        style.y_label(of_final, "At the horizon")
        risk, error = 100 * np.array([curves.risk, curves.risk_se])
        style.band(of_risk, curves.values, risk - 2 * error, risk + 2 * error, style.VERMILION, _BAND)
        of_risk.plot(curves.values, risk, ".-", color=style.VERMILION)
        of_risk.axhline(100 * limit.acceptable_risk, color=style.BLACK, lw=0.7, ls=":")
        _percent_axis(of_risk, "Risk", max(np.nan_to_num(risk).max(), 200 * limit.acceptable_risk))
        for ax in (of_final, of_risk):
            ax.set_title(style.label(row.label, 40))
            ax.set_xlabel(style.label(maths(limit.name)))
            if limit.kind in ("largest", "smallest"):
                ax.axvline(limit.value, color=style.GREEN, lw=0.9, ls="--")
    keys = [
        (Line2D([], [], color=style.BLACK, lw=0.7, ls=":"), f"a risk of {level_words(limit.acceptable_risk)}")
    ]
    if limit.kind in ("largest", "smallest"):
        keys.append(
            (Line2D([], [], color=style.GREEN, lw=0.9, ls="--"), f"the {limit.kind} acceptable value")
        )
    style.legend(figure, keys)
    return figure
