"""Residuals, and the search's waterfall."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fitting.report import style
from fitting.results.fits import Residuals, Search

MOST_LAGS = 20  # as many as a small panel shows apart


def draw_diagnostics(
    residuals: Mapping[str, Residuals], search: Search, time_axis: str, joined: bool
) -> Figure:
    """The keys of `residuals` are the series' labels. They are `joined` by lines if of one experiment."""
    searched = len(search.nlls) > 1
    rows = math.ceil(len(residuals) / 5)
    figure, axes = style.panels(2 + searched, 3, 1.55, left=0.55, top=0.05, legend_rows=rows)
    keys = []
    for index, (label, one) in enumerate(residuals.items()):
        colour = style.colour(index)
        marker = style.MARKERS[index % len(style.MARKERS)]
        if joined and len(one.times) < 120:
            axes[0].plot(one.times, one.standardised, color=colour, lw=0.5)
        style.points(axes[0], one.times, one.standardised, colour, marker)
        shown = one.autocorrelation[:MOST_LAGS]
        axes[1].plot(range(1, len(shown) + 1), shown, color=colour, marker=marker, ms=2.8, lw=0.8)
        keys.append((Line2D([], [], color=colour, marker=marker, lw=0.8), label))
    axes[0].axhline(0, color=style.GREY, lw=0.6)
    style.time_ticks(axes[0], time_axis)
    axes[0].set_ylabel("Residual (sd)")
    chance = 1.96 / math.sqrt(max(min((len(one.times) for one in residuals.values()), default=1), 1))
    axes[1].axhspan(-chance, chance, color=style.GREY, alpha=0.2, lw=0)
    axes[1].set(xlabel="Lag (observations)", ylabel="Autocorrelation", ylim=(-1, 1), yticks=[-1, 0, 1])
    axes[1].xaxis.set_major_locator(MaxNLocator(4, integer=True))
    if searched:
        _waterfall(axes[2], search)
    style.legend(figure, keys)
    return figure


def _waterfall(ax: Axes, search: Search) -> None:
    above = np.array(search.nlls) - min(search.nlls)
    rank = np.arange(1, len(above) + 1)
    for chosen, colour in ((above > 0.5, style.GREY), (above <= 0.5, style.GREEN)):
        ax.plot(rank[chosen], np.log10(1 + above[chosen]), ".", color=colour, ms=3.5)
    top = max(float(np.log10(1 + above.max())), 0.4)
    marks = [0, *(10**power for power in range(1, int(min(top, 15)) + 1, math.ceil(top / 3)))]
    if top < 2:
        marks = [mark for mark in (0, 1, 3, 10, 30) if mark < 10**top]
    ax.set_yticks(np.log10(1.0 + np.array(marks)), style.tick_labels(marks))
    ax.set(xlabel="Starts, best first", ylabel="nll above best", ylim=(-0.06 * top, 1.06 * top))
    ax.xaxis.set_major_locator(MaxNLocator(3, integer=True))
