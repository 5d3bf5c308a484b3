"""Series that are 0, or not counted, where the model and the data may disagree on whether they are there."""

import json
import shlex
from collections.abc import Iterator

import numpy as np

from fitting.problem.absence import all_zero_series, zero_makers
from fitting.problem.builder import ProblemBuilder
from fitting.problem.data_layout import Track
from fitting.problem.notes import experiment_names, in_experiments
from fitting.problem.parameters.starting_points import scatter
from fitting.problem.processes.interface import ROUGH
from fitting.results.diagnostics import Diagnostic
from fitting.solve import NO_JUMP

# A curve that is exactly 0 for this many random values, this near their natural sizes, is 0 for all.
_TRIAL_VALUES, _TRIAL_SPREAD = 8, 0.5
_CLEARLY_PRESENT = 0.1  # of a series' largest count: under normal noise, less may be only an error about 0
_JUST_AFTER = 1e-4  # of an experiment's length: beyond rounding, but too short for much to change


def counts_at_a_curve_of_zero(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    """No parameter can move the curve to such a count, so the noise swells to reach it."""
    design, space = builder.design, builder.problem.space
    if not any(builder.reduced(index).starting_at_zero for index in range(len(builder.experiments))):
        return
    values = space.values(scatter(space, np.random.default_rng(0), _TRIAL_VALUES, _TRIAL_SPREAD))
    curves = builder.process.solve(values, design.times, ROUGH).series
    for observed in builder.observed:
        name = observed.series.name
        least = _CLEARLY_PRESENT * observed.series.values.max() if observed.family.support == "real" else 0
        found = []
        for track in builder.problem.data.by_series()[name]:
            curve = curves[name][
                :, track.experiment, design.times[track.experiment].searchsorted(track.times)
            ]
            is_zero = (curve == 0).any(axis=0) & ((curve == 0) | np.isnan(curve)).all(axis=0)
            present = (track.values > least) & (track.values >= track.limits.low)
            found += [(track, int(place)) for place in np.flatnonzero(is_zero & present)]
        if found:
            yield _count_at_zero(builder, *found[0], others=len(found) - 1)


def _count_at_zero(builder: ProblemBuilder, track: Track, place: int, others: int) -> Diagnostic:
    experiment = builder.experiments[track.experiment]
    time = float(track.times[place])
    message = (
        f"The count of {track.values[place]:.7g} {track.series} at time {time:.7g}"
        f"{in_experiments([experiment])} meets a curve that is 0, whatever the parameters."
    )
    if others:
        message += " So does 1 more." if others == 1 else f" So do {others} more."
    remedy = "Check the start, the initial values that are held at 0, and the times of any events."
    if _has_event_at(builder, track.experiment, time):
        later = time + _JUST_AFTER * np.ptp(experiment.times)
        message += " A count at an event's time is taken just before the event."
        remedy = f"If it was made after, write its time as {later:.10g}. If it is no count, leave it blank."
    return Diagnostic(
        code="count_at_zero_curve",
        severity="set_up",
        message=message,
        remedy=remedy,
        numbers={"time": time, "count": track.values[place], "counts": others + 1},
        names=[track.series],
    )


def _has_event_at(builder: ProblemBuilder, experiment: int, time: float) -> bool:
    design = builder.design
    typical = design.parameters(design.space.values(np.zeros((1, len(design.space)))))
    stops, codes, _ = design.plan(design.times).stops_and_places(typical, 1)
    is_event = (codes[experiment] != NO_JUMP) & (codes[experiment] < len(builder.model.events))
    return bool((stops[experiment, is_event] == time).any())


def zeros_kept_as_data(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    """Where an event, or a start that is shared or held, brings in a species that was never seen.

    One that the equations themselves make, as adults are made from larvae, needs no warning.
    """
    model = builder.model
    for name, body in model.observe.items():
        states = [state for state in body.names if state in model.states]
        makers = zero_makers(model, name)
        by_event: dict[int, list[str]] = {}
        by_start = []
        for index, experiment in enumerate(builder.experiments):
            if name not in all_zero_series(experiment):
                continue
            own = builder.reduced(index)
            for event in own.events_that_add_to(states):
                by_event.setdefault(event + 1, []).append(experiment.name)
            is_its_own = all(builder.copies.name(key, index) in _own_free(builder, index) for key in makers)
            if makers and not is_its_own and not own.starting_at_zero.issuperset(states):
                by_start.append(experiment.name)
        for number, names in by_event.items():
            exempt = json.dumps([*model.events[number - 1].exempt, *names], ensure_ascii=False)
            remedy = f"If it did not happen there, add except = {exempt} to the event."
            yield _zeros_are_data(name, names, f"event {number} adds to it", remedy)
        if by_start:
            flags = shlex.join(word for key in makers for word in ("--set", f"{key}[{by_start[0]}]=0"))
            remedy = f"If it was absent, say so for each such experiment, as in {flags}."
            yield _zeros_are_data(name, by_start, "its initial value is shared or held", remedy)


def _own_free(builder: ProblemBuilder, experiment: int) -> set[str]:
    owner = builder.experiments[experiment].name
    space = builder.problem.space
    return {p.name for p in (*space.free, *space.quantities.integrated) if p.owner == owner}


def _zeros_are_data(series: str, experiments: list[str], cause: str, remedy: str) -> Diagnostic:
    return Diagnostic(
        code="zeros_are_data",
        severity="set_up",
        message=f"The {series} series is 0 throughout {experiment_names(experiments)}, but {cause}, so "
        "those zeros were fitted as counts.",
        remedy=remedy,
        names=[series],
    )


def unobserved_series(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    if builder.one_population(builder.experiments):
        return
    for observed in builder.observed:
        name = observed.series.name
        initial_values = zero_makers(builder.model, name)
        unobserved = [
            experiment.name
            for index, experiment in enumerate(builder.experiments)
            if index not in observed.parts
            and not builder.reduced(index).keeps_at_zero(name)
            and not all(key in experiment.held for key in initial_values)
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
