"""A joint fit's curves, as figures of small panels."""

from collections.abc import Sequence
from functools import partial

from fitting.report.document import Figure
from fitting.report.experiments.figures import ExperimentPanel, SeriesScale, draw_experiments
from fitting.report.names import series_axis, time_axis
from fitting.results.base import Bands, Curves
from fitting.results.run import Data

_DEFAULT_PANELS = 12  # experiments, wherever not all are shown
FIRST_PAGE_PANELS = 8  # two rows of four, which leave room for the findings


def small_panels(
    name: str,
    caption: str,
    data: Data,
    curves: Curves | None,
    bands: Bands | None,
    shown: Sequence[str] = (),
    forecast: bool = False,
    most: int = _DEFAULT_PANELS,
) -> Figure:
    """Of the experiments that are `shown`, or else of the first few."""
    if not shown and len(data.experiments) > most:
        caption += f" The first {most} of {len(data.experiments)} experiments."
    scales = {
        key: SeriesScale.of(
            series_axis(data, key),
            [one.series[key] for one in data.experiments.values() if key in one.series],
        )
        for key in data.series
    }
    panels = [
        ExperimentPanel(
            key,
            data.experiments[key].series,
            curves and curves.experiments.get(key),
            bands and bands.experiments.get(key),
        )
        for key in shown or list(data.experiments)[:most]
    ]
    return Figure(name, caption, partial(draw_experiments, panels, scales, time_axis(data), forecast))
