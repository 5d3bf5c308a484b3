"""Phase portraits and bifurcation diagrams."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fitting.report import style
from fitting.report.dynamics.terminal import bifurcation_name, kind_name
from fitting.report.text import maths
from fitting.results.dynamics import Basins, Dynamics, Enrichment, Line, Portrait

Key = dict[str, Any]  # a legend's texts, each with its artist

_BASIN_COLOURS = ("#d9ecf7", "#fbe9c8", "#d8f0e4", "#f3deea", "#e6e6e6")
_MARKERS = {"hopf": "D", "fold": "s", "transcritical": "^", "pitchfork": "v"}
_MAX_PANELS = 6  # three rows of two fill a page
# As shares of the axes: an arrowhead stays clear of the orbit's start and of the frame.
_ARROW_AFTER = 0.12
_ARROW_WITHIN = 0.97


def dynamics_figure(dynamics: Dynamics) -> Figure:
    """The phase portrait or, after a scan, the bifurcation diagram with a panel for each state."""
    key: Key = {}
    if dynamics.diagram:
        states = dynamics.states[:_MAX_PANELS]
        figure, axes = style.panels(
            len(states), 2 if len(states) > 3 else 1, 2.1, left=0.95, bottom=0.5, legend_rows=3
        )
        for panel, state in zip(axes, states, strict=True):
            key |= draw_diagram(panel, dynamics, state)
    else:
        height = 4.4 if dynamics.portrait else 1.6
        figure, axes = style.panels(
            1, 1, height, left=0.95, bottom=0.5, legend_rows=4 if dynamics.portrait else 1
        )
        key = draw_portrait(axes[0], dynamics) if dynamics.portrait else _draw_phase_line(axes[0], dynamics)
    add_legend(figure, key, 3)
    return figure


def fit_figure(dynamics: Dynamics, enrichment: Enrichment | None, labels: Mapping[str, str]) -> Figure:
    """The best fit's portrait, beside the posterior's distance from the Hopf point where there is one."""
    beside = enrichment if enrichment and enrichment.ratio_percentiles else None
    figure, axes = style.panels(2 if beside else 1, 2, 2.4, legend_rows=2)
    add_legend(figure, draw_portrait(axes[0], dynamics, labels), 4)
    if beside:
        _draw_distance(axes[1], beside)
    return figure


def add_legend(figure: Figure, key: Key, columns: int) -> None:
    style.legend(figure, [(artist, text) for text, artist in key.items()], columns)
    for box in figure.legends:
        box.set_frame_on(False)
        for text in box.get_texts():
            text.set(fontsize=8, parse_math=False)


def _name(name: str) -> str:
    # The style's subscripts are set only in the report's SVG, so a state's name is shown as typed.
    return style.label(name if "_" in name or name[-1].isdigit() else maths(name))


def draw_portrait(axes: Axes, dynamics: Dynamics, labels: Mapping[str, str] | None = None) -> Key:
    portrait = dynamics.portrait
    key = {}
    assert portrait is not None
    for line in portrait.orbits:
        key["orbit"] = axes.plot(line.x, line.y, color=style.GREY, lw=0.7)[0]
        _arrow(axes, line, portrait)
    for index, (state, lines) in enumerate(portrait.nullclines.items()):
        for line in lines:
            look: dict[str, Any] = {
                "color": style.colour(index),
                "ls": style.DASHES[1 + 2 * index],
                "lw": 1.2,
            }
            key[f"{_name(state)} nullcline"] = axes.plot(line.x, line.y, **look)[0]
    for cycle, line in zip(dynamics.cycles, portrait.cycles, strict=True):
        name, dashes = ("stable cycle", "-") if cycle.stable else ("unstable cycle", ":")
        key[name] = axes.plot(line.x, line.y, color=style.GREEN, ls=dashes, lw=1.9)[0]
    for point, (x, y) in zip(dynamics.equilibria, portrait.equilibria, strict=True):
        if x <= portrait.limits[0] and y <= portrait.limits[1]:
            if point.stable is None or point.kind == "centre":
                name, fill = kind_name(point), style.ORANGE
            elif point.stable:
                name, fill = "stable equilibrium", style.BLACK
            else:
                name, fill = "unstable equilibrium", "white"
            key[name] = axes.plot(x, y, "o", color=style.BLACK, mfc=fill, ms=5.5, clip_on=False, zorder=5)[0]
    if portrait.basins:
        key |= _draw_basins(axes, portrait.basins, portrait)
    x_name, y_name = ((labels or {}).get(axis) or _name(axis) for axis in portrait.axes)
    axes.set(xlim=(0, portrait.limits[0]), ylim=(0, portrait.limits[1]))
    style.x_label(axes, x_name)
    style.y_label(axes, y_name)
    return key


def _arrow(axes: Axes, line: Line, portrait: Portrait) -> None:
    """An arrowhead a little way along the orbit."""
    points = np.column_stack([line.x, line.y])
    scaled = points / portrait.limits
    along = np.hypot(*np.diff(scaled, axis=0).T).cumsum()
    places = np.flatnonzero((along > _ARROW_AFTER) & (scaled[1:] < _ARROW_WITHIN).all(axis=1))
    if len(places):
        head = {
            "arrowstyle": "-|>",
            "color": style.GREY,
            "lw": 0,
            "shrinkA": 0,
            "shrinkB": 0,
            "mutation_scale": 10,
        }
        axes.annotate("", tuple(points[places[0] + 1]), tuple(points[places[0]]), arrowprops=head)


def _draw_basins(axes: Axes, basins: Basins, portrait: Portrait) -> Key:
    colours = [_BASIN_COLOURS[i % len(_BASIN_COLOURS)] for i in range(len(basins.attractors))]
    axes.imshow(
        basins.index,
        ListedColormap(["white", *colours]),
        vmin=-1.5,
        vmax=len(colours) - 0.5,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(0, portrait.limits[0], 0, portrait.limits[1]),
    )
    return {
        f"basin of {name}": Patch(color=colour)
        for name, colour in zip(basins.attractors, colours, strict=True)
    }


def _draw_phase_line(axes: Axes, dynamics: Dynamics) -> Key:
    key = {}
    axes.axhline(0, color=style.GREY, lw=0.8)
    for point in dynamics.equilibria:
        fill = style.BLACK if point.stable else "white"
        key[kind_name(point)] = axes.plot(
            [*point.state.values()], [0], "o", color=style.BLACK, mfc=fill, ms=7
        )[0]
    axes.set(xlabel=_name(dynamics.states[0]), yticks=[])
    return key


def draw_diagram(axes: Axes, dynamics: Dynamics, state: str) -> Key:
    diagram = dynamics.diagram
    scan = dynamics.scan
    key = {}
    assert diagram is not None and scan is not None
    for branch in diagram.branches:
        name, dashes = ("stable", "-") if branch.stable else ("not stable", "--")
        look: dict[str, Any] = {"color": style.BLACK, "ls": dashes, "lw": 1.6 if branch.stable else 0.9}
        key[f"equilibrium, {name}"] = axes.plot(branch.values, branch.states[state], **look)[0]
    for cycles in diagram.envelopes:
        name, dashes = ("stable", "-") if cycles.stable else ("unstable", ":")
        for edge in (cycles.min, cycles.max):
            axes.plot(
                cycles.values,
                edge[state],
                color=style.GREEN,
                ls=dashes,
                marker="." if len(cycles.values) == 1 else "",
            )
        if cycles.stable:
            style.band(axes, cycles.values, cycles.min[state], cycles.max[state], style.GREEN, 0.13)
        key[f"range of {name} cycle"] = Line2D([], [], color=style.GREEN, ls=dashes)
    for point in dynamics.bifurcations:
        look = {"color": style.VERMILION, "ms": 5.5, "ls": "", "marker": _MARKERS[point.kind], "zorder": 5}
        key[bifurcation_name(point)] = axes.plot(point.value, point.state[state], **look)[0]
    if scan.log_scale:
        style.log_scale(axes, "x")
    axes.set(xlim=(scan.low, scan.high), xlabel=_name(scan.parameter), ylabel=_name(state))
    _fit_height(axes, dynamics, state)
    return key


def _fit_height(axes: Axes, dynamics: Dynamics, state: str) -> None:
    """Keep a branch that runs off to infinity from flattening the rest."""
    assert dynamics.diagram is not None
    curves = [b.states[state] for b in dynamics.diagram.branches] + [
        e.max[state] for e in dynamics.diagram.envelopes
    ]
    heights = np.concatenate([[0.0], *curves])
    usual = np.quantile(heights[heights > 0], 0.8) if heights.any() else 1.0
    top = max(
        [min(heights.max(), 30 * usual) or 1.0, *(point.state[state] for point in dynamics.bifurcations)]
    )
    axes.set_ylim(-0.04 * top, 1.06 * top)


def _draw_distance(axes: Axes, enrichment: Enrichment) -> None:
    spread = enrichment.ratio_spread
    assert spread is not None
    axes.plot(enrichment.ratio_percentiles, np.arange(1, 100) * spread.share, color=style.BLUE)
    axes.axvline(1, color=style.BLACK, lw=0.8, ls=":")
    style.log_scale(axes, "x")
    axes.set(ylim=(0, 100), xlabel="Capacity ÷ capacity at the Hopf point", ylabel="Draws below (%)")
    for text, side, shift in (("stable", "right", -4), ("unstable", "left", 4)):
        place: dict[str, Any] = {
            "xycoords": ("data", "axes fraction"),
            "textcoords": "offset points",
            "ha": side,
        }
        axes.annotate(text, (1, 0.04 if side == "left" else 0.94), (shift, 0), fontsize=7.5, **place)
    low, high = axes.get_xlim()
    reach = (high / low) ** 0.25
    axes.set_xlim(min(low, 1 / reach), max(high, reach))
