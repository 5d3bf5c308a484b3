"""Species that are absent from an experiment. Zeros are data, unless the model itself keeps them at 0."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from fitting.models import Model
from fitting.models.zeros import Reduced, is_zero, reduced, simplified
from fitting.problem.experiment import Experiment
from fitting.problem.spec import ParameterSpec, copy_name

_REASON = "of a species that is absent, and that the model keeps at 0"


def zero_makers(model: Model, series: str) -> list[str]:
    """The initial values that, if 0, start all the series' states at 0. Empty if none do, or are needed."""
    body = model.observe[series]
    if body.changes:  # where a running total starts says nothing of its changes
        return []
    makers = []
    for state in (name for name in body.names if name in model.states):
        start = model.initial[state]
        if not is_zero(simplified(start, {})):
            makers.append(
                [name for name in model.initial_parameters if is_zero(simplified(start, {name: 0}))]
            )
    if not makers or not all(makers):
        return []
    common = [name for name in makers[0] if all(name in own for own in makers)]
    return common[:1] or list(dict.fromkeys(own[0] for own in makers))


def all_zero_series(experiment: Experiment) -> list[str]:
    return [one.name for one in experiment.data.series if not (one.values.any() or one.censored.any())]


class Absences:
    """Decides, for each series that is 0 throughout an experiment, whether its zeros are data.

    They are not if the model keeps the series at 0, by the values that the study gives. An initial value that
    is left free, and that no experiment with other counts uses, is first tried at 0.
    """

    def __init__(
        self, model: Model, entries: Mapping[str, ParameterSpec], experiments: Sequence[Experiment]
    ) -> None:
        """`entries` are those of whole parameters and of single copies."""
        self._model = model
        self._entries = entries
        self._experiments = experiments

    def applied(self, experiment: Experiment) -> Experiment:
        """Without its absent series, and holding the initial values that make them so."""
        absent = all_zero_series(experiment)
        if not absent:
            return experiment
        counted = [one.name for one in experiment.data.series if one.name not in absent]
        given = self._zeros(experiment)
        before = self._reduced(experiment, given)
        makers = {name: self._makers(experiment, name) for name in absent}
        # A series that has to stay in frees its initial values, which may bring others back.
        while True:
            held = {key for name in absent for key in makers[name]}
            after = self._reduced(experiment, given | held)
            if any(after.keeps_at_zero(name) and not before.keeps_at_zero(name) for name in counted):
                makers = {name: [] for name in absent}  # what was counted needs them
            elif all(map(after.keeps_at_zero, absent)):
                break
            else:
                absent = list(filter(after.keeps_at_zero, absent))
        data = experiment.data
        for name in absent:
            # With nothing counted beside them, zeros may as well be a population too sparse to be seen.
            data = data.set_aside(name, _REASON, could_be_data=bool(held) and not counted)
        zeros = dict.fromkeys(sorted(held), 0.0)
        return replace(experiment, data=data, held={**experiment.held, **zeros}, absent=tuple(absent))

    def _reduced(self, experiment: Experiment, zeros: frozenset[str]) -> Reduced:
        return reduced(self._model, zeros, experiment.skipped_events(self._model))

    def _entry(self, experiment: Experiment, name: str) -> ParameterSpec:
        """The parameter's entry, under that of the experiment's copy."""
        entry = self._entries.get(name) or ParameterSpec()
        owner = experiment.data.levels.get(entry.per or "", experiment.name)
        own = self._entries.get(copy_name(name, owner)) or ParameterSpec()
        return entry.model_copy(update=own.model_dump(exclude_none=True))

    def _value(self, experiment: Experiment, name: str) -> float | None:
        """Of a parameter, if the study or the model file gives it."""
        if name in experiment.held:
            return experiment.held[name]
        declared = self._model.parameters[name]
        if declared.fixed and name not in self._entries:
            return declared.default
        entry = self._entry(experiment, name)
        return None if entry.spread else entry.value

    def _zeros(self, experiment: Experiment) -> frozenset[str]:
        zeros = {name for name in self._model.parameters if self._value(experiment, name) == 0}
        return frozenset(zeros | experiment.zero_inputs(self._model))

    def _makers(self, experiment: Experiment, series: str) -> list[str]:
        """Those of the series' `zero_makers` that the experiment is free to hold at 0."""
        free = []
        for name in zero_makers(self._model, series):
            entry = self._entry(experiment, name)
            lowest = self._model.parameters[name].min if entry.min is None else entry.min
            if self._value(experiment, name) is not None or entry.expr or lowest > 0:
                continue
            fellows = self._sharing(experiment, entry)
            if all(name in one.held or series in all_zero_series(one) for one in fellows):
                free.append(name)
        return free

    def _sharing(self, experiment: Experiment, entry: ParameterSpec) -> Sequence[Experiment]:
        """The experiments that use the same copy of an initial value, or the same pool."""
        if entry.spread or entry.per == "study":
            return self._experiments
        if entry.per is None or entry.per == "experiment":
            return [experiment]
        level = experiment.data.levels.get(entry.per)
        return [one for one in self._experiments if one.data.levels.get(entry.per) == level]
