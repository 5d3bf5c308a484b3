"""Axes that suit the counts, and labels that are whole."""

import itertools
from functools import partial

import numpy as np
import pytest

from fitting.report import style
from fitting.report.fits.figures import Panel, draw_fits
from tests.report import synthetic as made

LONG = (
    "Paramecium caudatum in the upper layer of the second culture flask, counted by eye (cells per half "
    "millilitre)"
)


def drawn(title="", **changes):
    data = made.results({"one": made.fit()}).data
    series = {name: one.model_copy(update=changes) for name, one in data.series.items()}
    panels = [Panel(name, title) for name in series] * 2
    return style.to_figure(partial(draw_fits, data.model_copy(update={"series": series}), panels, 2, 1.6))


@pytest.mark.parametrize(("lowest", "scale"), [(500, "linear"), (5, "log"), (-5, "linear")])
def test_counts_that_span_decades_get_a_log_axis(lowest, scale):
    assert drawn(values=np.linspace(lowest, 5000, 21).tolist()).axes[0].get_yscale() == scale


def test_zeros_stay_in_view_on_a_log_axis_at_a_tick_of_their_own():
    axes = drawn(values=[0.0, *np.geomspace(1, 1e4, 20)]).axes[0]
    zero = max(axes.lines, key=lambda line: len(line.get_ydata())).get_ydata()[0]
    assert axes.get_ylim()[0] < zero == axes.get_yticks()[0]
    assert axes.get_yticklabels()[0].get_text() == "0"


def test_a_long_label_is_whole_inside_the_figure_and_clear_of_other_panels():
    figure = drawn(title=LONG, label=LONG, unit="")
    for axes in figure.axes:
        assert "".join(axes.get_title(loc="left").split()) == "".join(LONG.split())
        assert "".join(LONG.split()) in "".join(axes.get_ylabel().split())
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert all(figure.bbox.padded(1).contains(*corner) for box in boxes for corner in box.corners())
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
