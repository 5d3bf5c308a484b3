"""From the experiments as they were read to the experiments as a model sees them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError, did_you_mean
from fitting.models import Model
from fitting.problem.absence import Absences
from fitting.problem.experiment import Experiment
from fitting.problem.spec import FitSpec, ParameterSpec
from fitting.solve import usual_gap
from fitting.tables import Series

_FEWEST_TIMES = 3  # two points fit any curve


def prepare(
    model: Model,
    given: Sequence[Experiment],
    spec: FitSpec,
    entries: Mapping[str, ParameterSpec],
    place: str,
    whole: bool,
) -> tuple[Model, list[Experiment], list[Experiment]]:
    """The model with its steady inputs as parameters, the experiments with counts to fit, and the others.

    In a part of the `whole` study, the starts and what is absent are known already.
    """
    experiments = [_with_series_of(model, one) for one in given]
    if whole:
        _check_change_over(model, spec, place)
        experiments = [_with_windows(model, one, spec, place) for one in experiments]
    if whole and len(given) > 1:
        experiments = list(map(Absences(model, entries, experiments).applied, experiments))
    idle = [one for one in experiments if not one.data.series]
    experiments = [one for one in experiments if one.data.series]
    if not experiments:
        raise InputError(f"{place}: the data have none of {', '.join(model.observe)}. Name their columns.")
    times = sum(len(one.data.times) for one in experiments)
    if times < _FEWEST_TIMES or all(len(one.times) < 2 for one in experiments):
        raise InputError(f"{place}: too few points: the data cover fewer than 3 times. Add data.")
    for name in model.inputs:
        experiments = _with_input(model, name, experiments, place)
        if all(name in one.held for one in experiments):
            model = model.with_parameters([name])
    return model, experiments, idle


def _with_series_of(model: Model, experiment: Experiment) -> Experiment:
    series = tuple(one for one in experiment.data.series if one.name in model.observe)
    return replace(experiment, data=replace(experiment.data, series=series))


def _check_change_over(model: Model, spec: FitSpec, place: str) -> None:
    changes = [name for name, body in model.observe.items() if body.changes]
    for name in spec.change_over:
        if name not in changes:
            fix = did_you_mean(name, changes) if changes else "Leave it out."
            raise InputError(f"{place}.change_over: {model.name} has no change() named '{name}'. {fix}")


def _with_windows(model: Model, experiment: Experiment, spec: FitSpec, place: str) -> Experiment:
    """With the windows that the user gives each change(), and a start no later than where the first opens."""
    if not experiment.data.series:
        return experiment
    series = tuple(
        replace(one, listed=one.openings[:1]) if spec.change_over.get(one.name) == "count" else one
        for one in experiment.data.series
    )
    lengths = {name: over for name, over in spec.change_over.items() if not isinstance(over, str)}
    experiment = experiment.starting_by(experiment.first_row)
    experiment = replace(experiment, data=replace(experiment.data, series=series), window_lengths=lengths)
    changes = {name: experiment.series(name) for name in experiment.rows(model)}
    for name, rows in experiment.rows(model).items():
        experiment = experiment.starting_by(_first_opening(changes[name], rows, lengths.get(name)))
    for name, one in changes.items():
        covered = one.times[0] - experiment.start
        if not 0 < covered < np.inf or covered < lengths.get(name, 0) - experiment.tolerance:
            raise InputError(
                f"{place}: {name} is a change over a time, so its first count, at {one.times[0]:.10g}, needs "
                "an earlier start. Give one with --start."
            )
    return experiment


def _first_opening(series: Series, rows: Floats, length: float | None) -> float:
    """When the window of its first row opens, whether or not that row has a count."""
    if length:  # its windows lie end to end, back to the one that holds the first row
        first_row = np.setdiff1d(rows, series.openings)[0]
        return float(series.times[0] - length * (1 + (series.times[0] - first_row) // length))
    if rows[0] in series.openings:
        return float(rows[0])
    return float(rows[0] - usual_gap(rows))


def _with_input(model: Model, name: str, experiments: list[Experiment], place: str) -> list[Experiment]:
    """Check that each experiment has the input. If it changes within none of them, each holds its value."""
    lacking = [one for one in experiments if one.input(name) is None]
    needing = [one for one in lacking if _uses(model, one, name)]
    if len(lacking) == len(experiments):
        raise InputError(
            f"{place}: the input {name} has no column. Name it with --input {name}=COLUMN ([data] inputs), "
            f"or hold it with --set {name}=NUMBER."
        )
    times_an_event = name in model.event_time_names
    if needing:
        fix = f"give that experiment set = {{ {name} = NUMBER }}"
        if times_an_event:
            fix = f'if the event did not happen there, add except = ["{needing[0].name}"] to it'
        raise InputError(
            f"{place}: the input {name} has no values in experiment '{needing[0].name}'. Fill them in, or "
            f"{fix}."
        )
    steady = {}
    for one in experiments:
        _, values = one.input(name) or (None, np.zeros(1))  # any value will do where nothing uses it
        if np.ptp(values) == 0:
            steady[one] = float(values[0])
        elif times_an_event:
            where = f"experiment '{one.name}'" if one.name else "the data"
            raise InputError(
                f"{place}: {name} is the time of an event, but it has several values in {where}. Keep one, "
                "and give each further time a column of its own."
            )
    holders = experiments if len(steady) == len(experiments) else lacking
    return [
        replace(one, held={**one.held, name: steady[one]}) if one in holders else one for one in experiments
    ]


def _uses(model: Model, experiment: Experiment, name: str) -> bool:
    skipped = experiment.skipped_events(model)
    events = tuple(event for index, event in enumerate(model.events) if index not in skipped)
    return any(name in body.names for body in replace(model, events=events).expressions)
