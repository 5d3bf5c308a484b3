"""Warnings that a model and its data may not go together as the user meant."""

from collections.abc import Iterator

import numpy as np

from fitting.problem.builder import ProblemBuilder
from fitting.problem.experiment import Experiment, zero_makers
from fitting.problem.notes import experiment_names
from fitting.results.diagnostics import Diagnostic

_TIME_TOLERANCE = 1e-6  # of an experiment's length: times closer than this differ only by rounding


def check_set_up(builder: ProblemBuilder) -> list[Diagnostic]:
    return [*_short_inputs(builder), *_events_without_effect(builder), *_unobserved_series(builder)]


def _tolerance(experiment: Experiment) -> float:
    return _TIME_TOLERANCE * float(np.ptp(experiment.times))


def _short_inputs(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    for name, declared in builder.model.inputs.items():
        short = []
        for experiment in builder.experiments:
            given = experiment.input(name)
            if not given or len(given[0]) < 2:
                continue
            times = given[0]
            starts_late = times[0] - experiment.start > _tolerance(experiment)
            ends_early = experiment.times[-1] - times[-1] > _tolerance(experiment)
            # An input that moves in steps is meant to hold its last value.
            if starts_late or (ends_early and declared.between != "step"):
                short.append((experiment, times))
        if not short:
            continue
        experiment, times = short[0]
        place = experiment_names([experiment.name]) if experiment.name else "the data"
        if len(short) > 1:
            place += f" and {len(short) - 1} more"
        yield Diagnostic(
            code="input_too_short",
            severity="set_up",
            message=f"In {place}, the input {name} is known from {times[0]:.7g} to {times[-1]:.7g}, but "
            f"needed from {experiment.start:.7g} to {experiment.times[-1]:.7g}. Beyond its values it was "
            "held at the nearest one.",
            remedy="Add values to avoid that.",
            numbers={"known_from": times[0], "known_until": times[-1]},
            names=[name],
        )


def _events_without_effect(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    for number, event in enumerate(builder.model.events, 1):
        times = [float(time.evaluate({})) for time in event.at if not time.names and not event.every]
        missed = [time for time in times if not any(_reaches(one, time) for one in builder.experiments)]
        if missed:
            yield Diagnostic(
                code="event_without_effect",
                severity="set_up",
                message=f"Event {number} is set for {missed[0]:.7g}, which is before the start or long after "
                "the data, so it has no effect.",
                remedy="Give its times on the data's own axis.",
                numbers={"event": number, "time": missed[0]},
            )


def _reaches(experiment: Experiment, time: float) -> bool:
    """Is the time within the experiment, or within as long again after it, where a forecast may go?"""
    latest = experiment.times[-1] + np.ptp(experiment.times)
    return bool(experiment.start - _tolerance(experiment) <= time <= latest)


def _unobserved_series(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    if builder.one_population(builder.experiments):
        return
    for observed in builder.observed:
        name = observed.series.name
        initial_values = zero_makers(builder.model, name)
        unobserved = [
            experiment.name
            for index, experiment in enumerate(builder.experiments)
            if index not in observed.parts and not all(key in experiment.held for key in initial_values)
        ]
        if unobserved and initial_values:
            zeros = ", ".join(f"{key} = 0" for key in initial_values)
            yield Diagnostic(
                code="series_unobserved",
                severity="set_up",
                message=f"There are no {name} counts in {experiment_names(unobserved)}, so it is taken to be "
                "there, unobserved.",
                remedy="If it was absent, give each such experiment a table, as in "
                f"[experiments.{_toml_key(unobserved[0])}] set = {{ {zeros} }}, or write its counts as 0.",
                names=[name],
            )


def _toml_key(name: str) -> str:
    is_bare = name.isascii() and name.replace("-", "_").replace("_", "a").isalnum()
    return name if is_bare else f'"{name}"'
