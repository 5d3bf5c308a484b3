"""Room for labels that run over several lines.

A figure's margins are set for labels of one line, or two on a vertical axis. Where a user's long name needs
more, the figure grows, and its panels keep their heights.
"""

from collections.abc import Iterable

from matplotlib.figure import Figure
from matplotlib.text import Text

LINE = 0.14  # inches: the height of a line of text
_LEAST_WIDTH = 0.4  # of its own, that a panel keeps however long its label


def _extra(texts: Iterable[str], allowed: int = 1) -> float:
    """Inches, for the text that has the most lines."""
    lines = max((text.count("\n") + 1 for text in texts), default=0)
    return LINE * max(lines - allowed, 0)


def make_room(figure: Figure) -> Figure:
    panels = figure.axes
    above = _extra(ax.get_title(loc="left") for ax in panels)
    below = _extra(ax.get_xlabel() for ax in panels)
    beside = _extra((ax.get_ylabel() for ax in panels), allowed=2)
    # A legend's column is as high as its entries, and at worst it holds all that are wrapped.
    for_legend = sum(_extra([text.get_text()]) for legend in figure.legends for text in legend.get_texts())
    if not (above or below or beside or for_legend):
        return figure
    width, height = figure.get_size_inches()
    boxes = [ax.get_position() for ax in panels]
    rows = sorted({round(box.y0, 6) for box in boxes})  # from the lowest up
    grown = height + len(rows) * (above + below) + for_legend
    for ax, box in zip(panels, boxes, strict=True):
        foot = box.y0 * height + rows.index(round(box.y0, 6)) * (above + below) + below
        shift = min(beside / width, (1 - _LEAST_WIDTH) * box.width)
        ax.set_position((box.x0 + shift, foot / grown, box.width - shift, box.height * height / grown))
        for child in ax.get_children():  # a title keeps its place, since it needs the panel's former width
            if isinstance(child, Text) and child.get_text() == ax.get_title(loc="left"):
                child.set_x(-shift / (box.width - shift))
    for text in figure.texts:
        text.set_y(text.get_position()[1] * height / grown)
    figure.set_size_inches(width, grown)
    return figure
