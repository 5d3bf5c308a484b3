"""Timing each experiment from its own start."""

from dataclasses import replace

from fitting.tables.observations import Observations

_NOTE = (
    "Times are since each experiment's own start. So are t and the times of events, whether the model or a "
    "column gives them."
)


def on_own_clock(experiment: Observations) -> Observations:
    """Time 0 is the start that it was given, or else its first row, even one that has no count.

    That row may lie before the time window.
    """
    zero = experiment.start
    if zero is None:
        zero = experiment.cut_from
    if zero is None:
        zero = float(min([experiment.times[0], *experiment.empty_times]))
    return replace(
        experiment.retimed(lambda time: time - zero),
        time_label="time since the start",
        origin=None,
        notes=(*experiment.notes, _NOTE),
    )
