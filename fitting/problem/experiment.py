"""One run of the system: what was observed of it and from when, what drove it, and what it holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError
from fitting.models import Model
from fitting.solve import Course, Forcing, to_sympy, usual_gap
from fitting.tables import Observations


@dataclass(frozen=True, eq=False)
class Experiment:
    data: Observations
    held: Mapping[str, float] = field(default_factory=dict)  # values that hold in this experiment alone
    absent: tuple[str, ...] = ()  # series that were 0 throughout
    implied_start: float = np.inf  # earlier than its first count, if anything but the user makes it so

    @property
    def name(self) -> str:
        return self.data.name

    @cached_property
    def start(self) -> float:
        """When the initial values hold."""
        given = self.data.start
        return float(min(self.data.times[0], self.implied_start) if given is None else given)

    @cached_property
    def times(self) -> Floats:
        """The start, and every time at which something was observed."""
        return np.unique(np.append(self.data.times, self.start))

    def starting_by(self, *times: float) -> "Experiment":
        return replace(self, implied_start=min([self.implied_start, *times]))

    def rows(self, model: Model) -> dict[str, Floats]:
        """For each series that is a change since the row before: the times of its rows."""
        changes = [one for one in self.data.series if model.observe[one.name].changes]
        return {one.name: np.union1d(one.times, one.listed) for one in changes}

    def input(self, name: str) -> tuple[Floats, Floats] | None:
        """Its times and values."""
        if name in self.held:
            return np.zeros(1), np.array([self.held[name]])
        return next(((one.times, one.values) for one in self.data.inputs if one.name == name), None)

    def course(self, model: Model) -> Course:
        inputs = {}
        for name, declared in model.inputs.items():
            known = self.input(name)
            if known:
                inputs[name] = Forcing(*known, stepped=declared.between == "step")
        return Course(self.start, inputs, self.rows(model))


def prepare(
    model: Model, given: Sequence[Experiment], place: str, whole: bool
) -> tuple[Model, list[Experiment]]:
    """The experiments as the model sees them, and the model with its steady inputs as parameters.

    In a part of the `whole` study, what is absent is known already.
    """
    experiments = []
    for one in given:
        one = replace(
            one, data=replace(one.data, series=tuple(s for s in one.data.series if s.name in model.observe))
        )
        one = _without_absent(model, one) if whole and len(given) > 1 else one
        experiments += [_from_first_window(model, one, place)] if one.data.series else []
    if not experiments:
        raise InputError(f"{place}: the data have none of {', '.join(model.observe)}. Name their columns.")
    if sum(len(one.data.times) for one in experiments) < 3 or all(len(one.times) < 2 for one in experiments):
        raise InputError(f"{place}: too few points: the data cover fewer than 3 times. Add data.")
    for name in model.inputs:
        found = [one.input(name) for one in experiments]
        if None in found:
            raise _no_input(
                name,
                [one.name for one, x in zip(experiments, found, strict=True) if x is None],
                any(found),
                place,
            )
        if all(x and np.ptp(x[1]) == 0 for x in found):
            values = [float(x[1][0]) for x in found if x]
            experiments = [
                replace(e, held={**e.held, name: x}) for e, x in zip(experiments, values, strict=True)
            ]
            model = model.with_parameters([name])
    return model, experiments


def _no_input(name: str, lacking: list[str], others_have_it: bool, place: str) -> InputError:
    if others_have_it:
        return InputError(
            f"{place}: the input {name} has no values in experiment '{lacking[0]}'. Fill them in, or give "
            f"that experiment set = {{ {name} = NUMBER }}."
        )
    return InputError(
        f"{place}: the input {name} has no column. Name it with --input {name}=COLUMN ([data] inputs), or "
        f"hold it with --set {name}=NUMBER."
    )


def zero_makers(model: Model, series: str) -> list[str]:
    """The initial values that, if 0, start all the series' states at 0."""
    states = [name for name in model.observe[series].names if name in model.states]
    starts = [to_sympy(model.initial[state]) for state in states]
    makers = [
        [n for n in model.initial_parameters if start != 0 and start.subs(n, 0) == 0] for start in starts
    ]
    if model.observe[series].changes or not all(
        own or start == 0 for own, start in zip(makers, starts, strict=True)
    ):
        return []
    common = [
        name for name in model.initial_parameters if all(name in own for own in makers if own) and any(makers)
    ]
    return common[:1] or list(dict.fromkeys(own[0] for own in makers if own))


def _without_absent(model: Model, one: Experiment) -> Experiment:
    for series in one.data.series:
        makers = [] if series.values.any() or series.censored.any() else zero_makers(model, series.name)
        if makers and not any(map(one.held.get, makers)):
            data = replace(one.data, series=tuple(s for s in one.data.series if s is not series))
            held = {**one.held, **dict.fromkeys(makers, 0.0)}
            one = replace(one, data=data, held=held, absent=(*one.absent, series.name))
    return one


def _from_first_window(model: Model, one: Experiment, place: str) -> Experiment:
    for name, rows in one.rows(model).items():
        first = next(series.times[0] for series in one.data.series if series.name == name)
        one = one.starting_by(rows[rows < first].max() if rows[0] < first else first - usual_gap(rows))
        if not -np.inf < one.start < first:
            raise InputError(
                f"{place}: {name} is a change since the row before, so its first count, at {first:.10g}, "
                "needs an earlier start. Give one with --start."
            )
    return one
