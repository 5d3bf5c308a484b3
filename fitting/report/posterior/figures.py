"""Posterior draws: corner plots, ranks, overlays, and the prior beside them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.ticker import NullLocator

from fitting.arrays import Floats
from fitting.report import style
from fitting.report.wrapped_labels import LINE
from fitting.results.uncertainty import PriorCheck

RANK_BINS = 16  # enough to show a trend, and few enough that each holds many draws
PALE_BLUE = "#A6CEE4"
_CORNER_MARGIN, _LARGEST_SIDE = 1.0, 1.3  # inches: for tick labels and two lines of text; of a panel


def _extent(samples: Sequence[Floats]) -> tuple[float, float, bool]:
    """The range that holds nearly all of each sample, and whether it is better shown on a log scale."""
    ends = np.array([np.quantile(sample[np.isfinite(sample)], [0.002, 0.998]) for sample in samples])
    low = float(ends.min())
    high = float(ends.max())
    if low == high:
        low = low - (abs(low) or 1) / 2
        high = high + (abs(high) or 1) / 2
    return low, high, low > 0 and high > 8 * low


def _density(sample: Floats, low: float, high: float, log: bool) -> tuple[Floats, Floats]:
    """A histogram's heights and edges. Its bins suit the sample, which may fill little of the axis."""
    own_low, own_high, _ = _extent([sample])
    edges = (np.geomspace if log and own_low > 0 else np.linspace)(max(low, own_low), min(high, own_high), 27)
    step = np.diff(np.log(edges) if log else edges)[0]
    return np.histogram(sample, edges)[0] / (len(sample) * step), edges


def draw_corner(samples: Mapping[str, Floats], level: float) -> Figure:
    """The keys are the axis labels. Only the lower triangle gets axes, which halves the time."""
    import corner  # here, since outside the command it brings all of ArviZ, which takes seconds

    labels = list(samples)
    columns = list(samples.values())
    extents = [_extent([column]) for column in columns]
    size = len(labels)
    lines = [
        _label_lines(label, min((style.WIDTH - _CORNER_MARGIN) / size, _LARGEST_SIDE)) for label in labels
    ]
    margin = _CORNER_MARGIN + LINE * max(max(map(len, lines)) - 2, 0)
    side = min((style.WIDTH - margin - 0.1) / size, _LARGEST_SIDE)
    total = margin + size * side + 0.1
    figure = Figure(figsize=(total, total))
    for row in range(size):
        for column in range(row + 1):
            box = np.array(
                [margin + column * side, margin + (size - 1 - row) * side, side - 0.06, side - 0.06]
            )
            ax = figure.add_axes(tuple(box / total))
            across = extents[column]
            up = extents[row]
            if row == column:
                ax.stairs(*_density(columns[row], *up), color=style.BLUE, fill=True, alpha=0.6)
                ax.set(xscale="log" if up[2] else "linear", xlim=up[:2])
                ax.spines["left"].set_visible(False)
            else:
                corner.hist2d(
                    columns[column],
                    columns[row],
                    ax=ax,
                    range=[across[:2], up[:2]],
                    axes_scale=["log" if extent[2] else "linear" for extent in (across, up)],
                    levels=sorted({0.5, level}),
                    smooth=0.9,
                    color=style.BLUE,
                    plot_datapoints=False,
                    plot_density=False,
                    no_fill_contours=True,
                    quiet=True,
                )
                # Filling the lines gives a third of the paths that corner's own filled contours would.
                for path, shade in zip(ax.collections[-1].get_paths(), (PALE_BLUE, style.BLUE), strict=False):
                    ax.add_artist(PathPatch(path, facecolor=shade, edgecolor=style.BLUE, linewidth=0.6))
                ax.collections[-1].remove()
            _corner_axis(ax, "x", lines[column] if row == size - 1 else [], across[2], side)
            _corner_axis(ax, "y", lines[row] if column == 0 < row else [], up[2], side)
    return figure


def _label_lines(label: str, side: float) -> list[tuple[str, float]]:
    """The name and then the unit, each line with its font size, for a panel that is `side` inches wide."""
    name, _, unit = label.partition(" (")
    lines = [(line, 8.5) for line in style.label(name, max(int(side * 13), 10)).split("\n")]
    if unit:
        lines += [(line, 6.0) for line in style.label(unit.removesuffix(")"), int(side * 20)).split("\n")]
    return lines


def _corner_axis(ax: Axes, which: str, lines: list[tuple[str, float]], log: bool, side: float) -> None:
    axis = ax.xaxis if which == "x" else ax.yaxis
    if not lines:
        axis.set_visible(False)
        axis.set_major_locator(NullLocator())
        return
    style.ticks(axis, 2 if log else 3, log=log)
    axis.set_tick_params(labelsize=6.5, labelrotation=90 if which == "x" else 0, pad=1.5)
    for line, (text, font) in enumerate(lines):
        inches = 0.68 + LINE * line if which == "x" else 0.74 + LINE * (len(lines) - 1 - line)
        away = -inches / (side - 0.06)
        x, y = (0.5, away) if which == "x" else (away, 0.5)
        turn: dict = {"rotation": 90 if which == "y" else 0, "rotation_mode": "anchor"}
        ax.text(x, y, text, transform=ax.transAxes, ha="center", va="center", fontsize=font, **turn)


def draw_ranks(samples: Mapping[str, Floats]) -> Figure:
    """Each sample is [ensemble, draw]; the keys are the panels' names."""
    ensembles = len(next(iter(samples.values())))
    columns = 4 if len(samples) <= 8 else 5
    figure, axes = style.panels(len(samples), columns, 0.8, left=0.12, bottom=0.22, top=0.05, legend_rows=1)
    for ax, (label, sample) in zip(axes, samples.items(), strict=True):
        bins = sample.ravel().argsort().argsort() * RANK_BINS // sample.size
        ranks = bins.reshape(ensembles, -1)
        shares = (
            np.array([np.bincount(row, minlength=RANK_BINS) for row in ranks]) * RANK_BINS / ranks.shape[1]
        )
        for index, heights in enumerate(shares):
            ax.plot(heights, **style.line(index), lw=0.9)
        ax.set_ylim(0, max(2, 1.05 * shares.max()))
        ax.set_xticks([])
        ax.set_xlabel(style.label(label, 19), fontsize=8)
        style.hide_y(ax)
    keys = [
        (Line2D([], [], **style.line(index)), f"ensemble {index + 1}") for index in range(min(ensembles, 5))
    ]
    style.legend(figure, keys)
    return figure


def draw_overlay(samples: Mapping[str, Mapping[str, Floats]]) -> Figure:
    """`samples[axis label][fit]` is one posterior's draws."""
    fits = list(next(iter(samples.values())))
    figure, axes = style.panels(
        len(samples), 3 if len(samples) in (5, 6) else 4, 0.95, left=0.2, legend_rows=math.ceil(len(fits) / 4)
    )
    for ax, (label, by_fit) in zip(axes, samples.items(), strict=True):
        low, high, log = _extent(list(by_fit.values()))
        for index, sample in enumerate(by_fit.values()):
            heights, edges = _density(sample, low, high, log)
            ax.stairs(heights, edges, color=style.colour(index), fill=True, alpha=0.15)
            ax.stairs(heights, edges, **style.line(index), lw=1.1)
        _marginal_axes(ax, label, log)
    style.legend(figure, [(Line2D([], [], **style.line(index)), fit) for index, fit in enumerate(fits)], 4)
    return figure


def draw_priors(checks: Mapping[str, PriorCheck]) -> Figure:
    """The keys are the axis labels."""
    figure, axes = style.panels(len(checks), 4, 1.05, left=0.2, top=0.05, legend_rows=1)
    for ax, (label, check) in zip(axes, checks.items(), strict=True):
        style.band(ax, check.grid, np.zeros(len(check.grid)), check.posterior_density, style.BLUE, 0.6)
        ax.plot(check.grid, check.prior_density, color=style.VERMILION, ls="--", lw=1.1)
        _marginal_axes(ax, label, check.log_scale)
    prior = Line2D([], [], color=style.VERMILION, ls="--")
    style.legend(figure, [(prior, "prior"), (Patch(color=style.BLUE, alpha=0.6, lw=0), "posterior")])
    return figure


def _marginal_axes(ax: Axes, label: str, log: bool) -> None:
    if log:
        style.log_scale(ax, "x", 2)
    else:
        style.ticks(ax.xaxis, 3)
    ax.set_ylim(bottom=0)
    ax.set_xlabel(style.label(label, 23), fontsize=8)
    style.hide_y(ax)
