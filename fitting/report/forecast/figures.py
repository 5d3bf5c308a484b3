"""Forecasts of held-out data."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fitting.report import style
from fitting.report.fits.figures import PREDICTIVE, add_data, data_key
from fitting.report.text import level_words
from fitting.results.run import Data
from fitting.results.uncertainty import HeldOut


def draw_held_out(data: Data, held_out: Sequence[HeldOut]) -> Figure:
    names = list(dict.fromkeys(point.series for point in held_out))
    figure, axes = style.panels(len(names), 2, 2.0, legend_rows=1)
    for ax, series in zip(axes, names, strict=True):
        colour = style.colour(list(data.series).index(series) if series in data.series else 0)
        for origin in dict.fromkeys(point.origin for point in held_out):
            rows = [
                (p.time, p.shown.lower, p.median, p.shown.upper)
                for p in held_out
                if (p.series, p.origin) == (series, origin)
            ]
            if rows:
                times, lower, median, upper = np.array(sorted(rows)).T
                if len(times) > 30:
                    style.band(ax, times, lower, upper, colour, PREDICTIVE)
                else:
                    ax.vlines(times, lower, upper, color=colour, alpha=0.25, lw=3)
                ax.plot(times, median, color=colour, lw=1, marker="." if len(times) <= 30 else "")
        add_data(ax, data, series)
    keys = [
        (data_key(), "observed"),
        (Line2D([], [], color=style.BLACK, lw=1, marker="."), "median forecast"),
        (Patch(color=style.BLACK, alpha=0.25, lw=0), f"{level_words(held_out[0].shown.level)} predictive"),
    ]
    style.legend(figure, keys)
    return figure
