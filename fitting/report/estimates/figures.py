"""Intervals side by side, and profile curves."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fitting.report import style
from fitting.report.estimates.statements import Ends, lost, profile_ends
from fitting.report.text import known
from fitting.results.uncertainty import Profile

METHODS = ("linearised", "profile", "parametric bootstrap", "block bootstrap", "posterior")


@dataclass(frozen=True)
class Intervals:
    label: str
    best: float | None
    ends: dict[str, Ends]  # by method


def draw_intervals(parameters: Sequence[Intervals]) -> Figure:
    methods = [method for method in METHODS if any(method in one.ends for one in parameters)]
    height = 0.58 + 0.105 * max(len(methods), 2)
    rows = 1 if len(methods) <= 3 else 2
    figure, axes = style.panels(len(parameters), 4, height, left=0.2, bottom=0.42, top=0.1, legend_rows=rows)
    for ax, parameter in zip(axes, parameters, strict=True):
        _intervals(ax, parameter, methods)
    keys = [(method_key(method), method) for method in methods]
    keys.append((Line2D([], [], color=style.GREY, marker="|", ms=9, ls=""), "best fit"))
    style.legend(figure, keys, 4 if rows == 1 else 3)
    return figure


def _look(method: str) -> dict:
    index = METHODS.index(method)
    return {
        "color": style.colour(index),
        "marker": style.MARKERS[index % 4] if index != 2 else "X",
        "ms": 3.6,
    }


def _intervals(ax: Axes, parameter: Intervals, methods: Sequence[str]) -> None:
    left, right = fit_view(ax, [parameter.best, *(end for ends in parameter.ends.values() for end in ends)])
    if known(parameter.best) and left <= parameter.best <= right:
        ax.axvline(parameter.best, color=style.GREY, lw=0.8)
    for row, method in enumerate(methods):
        if method in parameter.ends:
            draw_interval(ax, parameter.ends[method], row, method, (left, right))
    ax.set_ylim(len(methods) - 0.4, -0.6)
    style.hide_y(ax)
    ax.set_xlabel(style.label(parameter.label, 23), fontsize=8)


def draw_interval(ax: Axes, ends: Ends, height: float, method: str, view: tuple[float, float]) -> None:
    """An open side runs to the edge of the view, and ends in an arrow."""
    lower, upper = ends
    left, right = view
    span = [max(lower, left) if known(lower) else left, upper if known(upper) else right]
    dashes = ":" if lost(lower) or lost(upper) else "-"
    closed = [index for index, end in enumerate(ends) if known(end) and end >= left]
    ax.plot(span, [height, height], **_look(method), markevery=closed, lw=1.8, ls=dashes)
    for end, edge, arrow in ((lower, left, "<"), (upper, right, ">")):
        if lost(end):
            _question_mark(ax, edge, height, _look(method)["color"])
        elif end is None:
            ax.plot([edge], [height], arrow, color=_look(method)["color"], ms=5, clip_on=False)


def method_key(method: str) -> Line2D:
    return Line2D([], [], **_look(method), lw=1.8)


def _question_mark(ax: Axes, x: float, y: float, colour: str) -> None:
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    ax.text(x, y, "?", color=colour, ha="center", va="center_baseline", weight="bold", size=9, bbox=backing)


def fit_view(ax: Axes, values: Iterable[float | None]) -> tuple[float, float]:
    """Fit the x axis round the values: logarithmic if those above 0 span more than a factor of 10."""
    finite = [value for value in values if known(value)] or [0.0, 1.0]
    positive = [value for value in finite if value > 0]
    if min(finite) >= 0 and positive and max(positive) > 10 * min(positive):
        style.log_scale(ax, "x", 2)
        low = max(min(positive), 1e-200)
        high = min(max(positive), 1e200)
        margin = 10 ** (0.15 * (math.log10(high) - math.log10(low)))
        return ax.set_xlim(low / margin, high * margin)
    style.ticks(ax.xaxis, 3)
    margin = 0.15 * (max(finite) - min(finite)) or 0.5 * abs(finite[0]) or 1.0
    return ax.set_xlim(min(finite) - margin, max(finite) + margin)


def draw_profiles(profiles: Mapping[str, Profile], threshold: float) -> Figure:
    """The keys are the axis labels. `threshold` is the rise in nll at an interval's ends."""
    figure, axes = style.panels(len(profiles), 4, 1.3, left=0.36)
    for index, (ax, (label, profile)) in enumerate(zip(axes, profiles.items(), strict=True)):
        points = list(zip(profile.values, profile.delta_nll, strict=True))
        left, right = fit_view(ax, [value for value, rise in points if rise < 3 * threshold])
        ax.plot(profile.values, profile.delta_nll, color=style.BLUE, marker=".", ms=2.5, scalex=False)
        ax.axhline(threshold, color=style.GREY, ls="--", lw=0.8)
        ends = [end for end in (profile.lower, profile.upper) if known(end)]
        ax.plot(ends, [threshold] * len(ends), "o", color=style.VERMILION, scalex=False)
        for end, (value, rise) in zip(profile_ends(profile), (points[0], points[-1]), strict=True):
            if lost(end):
                _question_mark(
                    ax, min(max(value, left), right), min(max(rise, 0) + 0.7, 4.5), style.VERMILION
                )
        ax.set_ylim(-0.2, 5)
        ax.set_yticks([0, 2, 4])
        ax.set_xlabel(style.label(label, 21), fontsize=8)
        if index % 4 == 0:
            ax.set_ylabel("Δnll", labelpad=2)
    return figure
