"""The look that all figures share, and their conversion to SVG.

Margins are set in inches rather than by a layout engine, which would draw each figure twice. Text
stays text in the SVG and is never read as mathtext: pass marked text through `label`.
"""

import io
import math
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import Formatter, Locator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from fitting.report.names import split_symbol
from fitting.report.text import number, power_of_ten, spans
from fitting.report.wrapped_labels import LINE, make_room

# Okabe and Ito's colours, which stay apart under colour blindness; markers and dashes back them up.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK, GREY = "#CC79A7", "#56B4E9", "#222222", "#888888"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
MARKERS = ("o", "s", "^", "D", "v", "P")
DASHES = ("-", "--", ":", "-.")

WIDTH = 6.4  # inches: the PDF's text width
MANY_POINTS = 800  # past this, points are drawn as an image
_DECADES_RATIO = 100  # the lowest count would then lie within its own marker of 0, on a linear axis
_LEGEND_WIDTH, _KEY_WIDTH = 118, 7  # in characters: of the page, and of the symbol beside each entry
_CHARACTERS_PER_INCH = 15

_STYLE = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.titley": 1.0,
    "axes.titlepad": 4,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.8,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.columnspacing": 1.4,
    "text.parse_math": False,
    "text.hinting": "none",
    "svg.fonttype": "none",
    "svg.hashsalt": "lynxfit",
}
_SUBSCRIPT, _END = "\u2063", "\u2064"  # invisible, so they take no room in the layout
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STYLE_LOCK = threading.Lock()  # matplotlib's settings are global


@contextmanager
def _styled() -> Iterator[None]:
    """The report's style, with the caller's settings put back afterwards."""
    with _STYLE_LOCK, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The font only measures the text; whatever shows the SVG finds the glyphs.
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not support")
        yield


def to_figure(draw: Callable[[], Figure]) -> Figure:
    """For a user to change or save. Its subscripts become mathtext, and it shows itself in a notebook."""
    with _styled():
        figure = make_room(draw())
        figure.draw_without_rendering()  # ticks take their style when they are first needed
    for text in figure.findobj(Text):
        shown = text.get_text()
        if _SUBSCRIPT in shown:
            lowered = re.sub(f"{_SUBSCRIPT}(\\w*){_END}", _mathtext, shown.replace("$", r"\$"))
            text.set(text=lowered, parse_math=True)
    vars(figure)["_repr_png_"] = partial(_png, figure)
    return figure


def _mathtext(subscript: re.Match[str]) -> str:
    return "$_\\mathrm{" + subscript[1].replace("_", r"\_") + "}$"


def _png(figure: Figure) -> bytes:
    output = io.BytesIO()
    figure.savefig(output, format="png", dpi=130)
    return output.getvalue()


def to_svg(draw: Callable[[], Figure]) -> bytes:
    output = io.StringIO()
    with _styled():
        make_room(draw()).savefig(output, format="svg", dpi=200, metadata={"Date": None})
    lowered = r'<tspan dy="2" font-size="75%">\1</tspan><tspan dy="-2">\2</tspan>'
    svg = re.sub(f"{_SUBSCRIPT}([^<{_END}]*){_END}([^<{_SUBSCRIPT}]*)", lowered, output.getvalue())
    # A hundredth of a point is fine enough for a path, and makes the file a quarter smaller.
    return re.sub(r'(?<=<path d=")[^"]*', lambda path: re.sub(r"(?<=\.\d\d)\d+", "", path[0]), svg).encode()


def label(text: str, longest: int = 60) -> str:
    """Marked or plain text as a figure shows it: Greek letters, subscripts and powers of ten.

    It is never cut off, but wrapped into lines of at most `longest` characters.
    """
    shown = "".join(_span(kind, content) for kind, content in spans(text))
    if len(shown) - 2 * shown.count(_SUBSCRIPT) <= longest:
        return shown
    lines = []
    in_subscript = False
    for line in _wrapped(shown, longest):
        whole = _SUBSCRIPT + line if in_subscript else line
        in_subscript = whole.count(_SUBSCRIPT) > whole.count(_END)
        lines.append(whole + _END if in_subscript else whole)
    return "\n".join(lines)


def _wrapped(text: str, longest: int) -> list[str]:
    """Lines end at a space, or after a sign within a name or a unit. A longer word is broken anywhere."""
    lines = [""]
    for piece in re.findall(rf"[^ /·_]{{0,{max(longest - 1, 1)}}}[^ ] *", text):
        if lines[-1] and len(lines[-1] + piece.rstrip()) > longest:
            lines.append("")
        lines[-1] += piece
    return [line.rstrip() for line in lines]


def row_height(labels: Sequence[str], least: float) -> float:
    """Inches, for each row of a plot whose rows have these labels."""
    return least + LINE * max((one.count("\n") for one in labels), default=0)


def spans_decades(values: ArrayLike) -> bool:
    """Are these counts better shown on a logarithmic axis?"""
    counts = np.asarray(values, float)
    positive = counts[counts > 0]
    return bool(len(positive) and counts.min() >= 0 and positive.max() >= _DECADES_RATIO * positive.min())


def _span(kind: str, content: str) -> str:
    if kind == "power":
        return "×10" + content.translate(_SUPERSCRIPTS)
    if kind == "maths":
        return re.sub(r"(?<![\w.])[^\W\d]\w*", _symbol, content).replace("**", "^").replace("*", "·")
    return content


def _symbol(match: re.Match[str]) -> str:
    letter, subscript = split_symbol(match[0])
    return f"{letter}{_SUBSCRIPT}{subscript}{_END}" if subscript else letter


def panels(
    count: int = 1,
    columns: int = 1,
    height: float = 2.2,
    *,
    left: float = 0.8,
    bottom: float = 0.45,
    top: float = 0.12,
    legend_rows: int = 0,
    width: float = WIDTH,
) -> tuple[Figure, list[Axes]]:
    """A grid, filled row by row. Each cell is `height` inches high, its margins included."""
    columns = max(min(columns, count), 1)
    above = 0.06 + 0.19 * legend_rows if legend_rows else 0.0
    total = math.ceil(count / columns) * height + above
    figure = Figure(figsize=(width, total))
    cell = (width - 0.1) / columns
    axes = []
    for index in range(count):
        row, column = divmod(index, columns)
        x = column * cell + left
        y = total - above - (row + 1) * height + bottom
        box = (x / width, y / total, (cell - left - 0.08) / width, (height - bottom - top) / total)
        axes.append(figure.add_axes(box))
        ticks(axes[-1].xaxis, max(2, min(6, int((cell - left) / 0.5))))
        ticks(axes[-1].yaxis, 5 if height > 1.7 else 4)
    return figure, axes


def legend(figure: Figure, entries: Sequence[tuple[Any, str]], columns: int = 5) -> None:
    """(artist, text) pairs above the panels, in the room that `legend_rows` left."""
    if entries:
        handles, texts = zip(*entries, strict=True)
        # Labels are set afterwards, since some versions of matplotlib drop those that start with "_".
        box = figure.legend(handles, ["x"] * len(texts), loc="upper center", ncols=columns, borderaxespad=0.1)
        fits_in_a_row = sum(len(label(text, 999)) + _KEY_WIDTH for text in texts) <= _LEGEND_WIDTH
        spare = _LEGEND_WIDTH if fits_in_a_row else 0
        for shown, text in zip(box.get_texts(), texts, strict=True):
            shown.set_text(label(text, _LEGEND_WIDTH // min(columns, len(texts)) - _KEY_WIDTH + spare))


def ticks(axis: Axis, most: int = 4, *, log: bool = False, grouped: bool = True) -> None:
    """Few ticks, in the report's number format. Call it again after changing an axis's scale."""
    steps = [1, 2, 5, 10] if isinstance(axis, XAxis) else [1, 2, 2.5, 5, 10]
    axis.set_major_locator(_LogTicks(most) if log else _LinearTicks(most, steps=steps))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(_Numbers(grouped))


def log_scale(axes: Axes, which: str, most: int = 4) -> None:
    """`which` is "x" or "y"."""
    axes.set(**{f"{which}scale": "log"})
    ticks(axes.xaxis if which == "x" else axes.yaxis, most, log=True)


def time_ticks(axes: Axes, text: str) -> None:
    """Label the x axis as time: years have no thousands separator."""
    axes.xaxis.set_major_formatter(_Numbers(grouped=False))
    x_label(axes, text)


def _characters(pixels: float, axes: Axes) -> int:
    """How many fit along an axis. A label may stand out a little at each end."""
    return int(pixels / axes.figure.dpi * _CHARACTERS_PER_INCH) + 3


def x_label(axes: Axes, text: str) -> None:
    axes.set_xlabel(label(text, _characters(axes.bbox.width, axes)))


def y_label(axes: Axes, text: str) -> None:
    """A label that is longer than the axis is high has its unit on a second line."""
    room = _characters(axes.bbox.height, axes)
    lines = [text] if len(label(text, 999)) <= room else text.replace(" (", "\n(", 1).split("\n", 1)
    shown = "\n".join(label(line, room) for line in lines)
    axes.set_ylabel(shown, labelpad=2, fontsize=7.5 if "\n" in shown else 8.5, linespacing=1)


def hide_y(axes: Axes) -> None:
    axes.yaxis.set_visible(False)
    axes.spines["left"].set_visible(False)


def tick_labels(values: Sequence[float]) -> list[str]:
    powers = [math.log10(value) for value in values if value > 0]
    if (
        len(powers) == len(values) > 1
        and all(abs(p - round(p)) < 1e-9 for p in powers)
        and max(map(abs, powers)) > 3.5
    ):
        return [label(power_of_ten(round(power))).removeprefix("×") for power in powers]
    noise = 1e-10 * max(map(abs, values), default=0) if min(values, default=0) <= 0 else 0
    return [label(number(value if abs(value) > noise else 0, 9)).removeprefix("1×") for value in values]


def points(axes: Axes, x: ArrayLike, y: ArrayLike, colour: str = BLACK, marker: str = "o") -> Any:
    """Observations as open markers; a crowd of them as small dots."""
    size = np.size(x)
    if size > MANY_POINTS:
        return axes.plot(x, y, ".", color=colour, ms=1.5, mew=0, alpha=0.5, rasterized=True)[0]
    return axes.plot(x, y, marker, color=colour, mfc="white", mew=0.9, ms=3.8 if size < 120 else 2.2)[0]


def band(axes: Axes, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: str, alpha: float) -> Any:
    many = np.size(x) > 2 * MANY_POINTS
    return axes.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0, rasterized=many)


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def line(index: int) -> dict[str, Any]:
    """The colour and dash of one of several curves."""
    return {"color": colour(index), "ls": DASHES[index % len(DASHES)]}


class _Numbers(Formatter):
    def __init__(self, grouped: bool) -> None:
        self.grouped = grouped

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        texts = tick_labels(values)
        return texts if self.grouped else [text.replace(",", "") for text in texts]


def _uncrowded(axis: Any, values: Sequence[float], low: float, high: float, log: bool) -> list[float]:
    """The ticks in view; on a horizontal axis, as many of them as have room for their labels."""
    inside = [value for value in values if low <= value <= high]
    if axis.axis_name != "x" or len(inside) < 2 or axis.get_tick_params().get("rotation"):
        return inside
    places = np.log([low, *inside, high]) if log else np.array([low, *inside, high])
    gap = np.diff(places[1:-1]).min() / (places[-1] - places[0]) * axis.axes.bbox.width / axis.figure.dpi
    needed = 0.06 * max(map(len, tick_labels(inside))) + 0.06  # inches
    return inside[:: min(math.ceil(needed / gap), len(inside) - 1) if gap > 0 else len(inside)]


class _LinearTicks(MaxNLocator):
    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        return _uncrowded(self.axis, self.tick_values(low, high), low, high, log=False)


class _LogTicks(Locator):
    """Powers of ten, or round numbers where the axis is too short for them."""

    def __init__(self, most: int) -> None:
        self.most = most

    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        decades = range(math.floor(math.log10(low)), min(math.ceil(math.log10(high)), 307) + 1)
        for factors in ((1,), (1, 3), (1, 2, 5)):
            inside = [f * 10.0**d for d in decades for f in factors if low <= f * 10.0**d <= high]
            if len(inside) >= 2:
                inside = inside[:: math.ceil(len(inside) / (self.most + 1))]
                break
        else:
            inside = list(MaxNLocator(self.most, steps=[1, 2, 5, 10]).tick_values(low, high))
        return _uncrowded(self.axis, inside, low, high, log=True)

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        low, high = sorted((v0, v1))
        if not (math.isfinite(low) and math.isfinite(high) and high > 0):
            return 1.0, 10.0
        if low <= 0:
            low = min(self.axis.get_minpos(), high) if self.axis else high
        return (low / 2, high * 2) if low == high else (low, high)
