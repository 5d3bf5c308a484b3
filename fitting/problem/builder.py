"""A model, experiments and a fit's options, checked and put together as a problem."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fitting.errors import InputError
from fitting.models import Model
from fitting.models.zeros import Reduced
from fitting.problem.design import Design
from fitting.problem.experiment import Experiment
from fitting.problem.hints.aliases import aliased
from fitting.problem.hints.records import SearchHints
from fitting.problem.hints.starts import CycleStarts
from fitting.problem.initial_values import common_initial_values, started_together
from fitting.problem.likelihoods.deterministic import WithAutoregressiveErrors, WithIndependentErrors
from fitting.problem.likelihoods.interface import Likelihood
from fitting.problem.likelihoods.pooled import Pooled
from fitting.problem.likelihoods.state_space.likelihood import StateSpace
from fitting.problem.likelihoods.state_space.suitability import check_suitable
from fitting.problem.observation_model import ObservationModel
from fitting.problem.observed import Observed, observe
from fitting.problem.parameters.copies import own_entries
from fitting.problem.parameters.effects import reduced_in
from fitting.problem.parameters.layout import Layout
from fitting.problem.parameters.roles import Specs, specialise
from fitting.problem.parameters.space import Space
from fitting.problem.periodogram import time_scale
from fitting.problem.preparation import prepare
from fitting.problem.problem import Problem
from fitting.problem.processes.choice import choose_process
from fitting.problem.processes.interface import Process, RandomProcess
from fitting.problem.spec import FitSpec, ParameterSpec
from fitting.tables import Observations

# A pilot is a search on a part of the study, which needs this many experiments and counts to stand for it.
_PILOT_EXPERIMENTS, _PILOT_COUNTS = 5, 120
_LEAST_PILOT_SAVING = 1.5  # the study must be this many times as large, or the pilot would save no time
_EXPERIMENTS_FOR_A_PERIOD = 10  # enough for a median; a periodogram of each of hundreds would be slow
_STARTS_FOR_A_FILTER = 16  # in a group: a filter follows the data, so most starts lead to its best
_ROUNDING = 1e-12  # relative: a count at the very time of a cut is kept


class ProblemBuilder:
    """What a study knows of a fit. A method is given only its `problem`.

    Args:
        place: What an error begins with.
        whole: False for a part of a study that has been built, such as its first years. What only the whole
            can decide, such as which species are absent, is then known already.
        process: In place of the one that the model and the options choose.
    """

    def __init__(
        self,
        model: Model,
        data: Observations | Sequence[Experiment],
        spec: FitSpec,
        place: str = "fit",
        whole: bool = True,
        process: type[Process] | None = None,
    ) -> None:
        self.source = model  # before any entry has changed it
        self.given = [Experiment(data)] if isinstance(data, Observations) else list(data)
        self.spec = spec
        self.place = place

        entries, of_copies, experiments = own_entries(spec.parameters, self.given, whole)
        model, entries = self._specialised(entries, experiments)
        self.model, experiments, self.idle = self._prepared(model, experiments, entries | of_copies, whole)
        self.observed = self._observed(experiments)
        process = process or self._process_type()

        layout = Layout(
            self.model, entries, experiments, self.observed, place, process, self._known_sizes(experiments)
        )
        self.quantities = layout.quantities
        self.copies = layout.copies
        series = [one.series.name for one in self.observed]
        check_suitable(self.model, spec, series, self.one_population(experiments), place)
        self.own_starts = [one.start for one in experiments]
        self.experiments = self._started(experiments) if whole else experiments

        fitted = [_as_fitted(one, index, self.observed) for index, one in enumerate(self.experiments)]
        period = self._period(fitted)
        space, self.state_sizes, blocks = layout.space(fitted, of_copies, period, whole)
        self.acting = layout.acting
        self._check_enough_counts(space)
        names = {name: self.copies.names(name) for name in self.copies.owners}
        self.design = Design(self.model, fitted, names, space, period, entries)
        self.process = process(self.design)
        self.problem = self._problem(ObservationModel(self.design, self.observed, blocks))

    def _prepared(
        self, model: Model, experiments: list[Experiment], entries: Specs, whole: bool
    ) -> tuple[Model, list[Experiment], list[Experiment]]:
        """The model, the experiments with counts to fit, and the others."""
        if self.spec.covariates:
            raise InputError(
                f"{self.place}.covariates: they are for feeding trials. In a time series, give the parameter "
                "an expr that uses the column."
            )
        return prepare(model, experiments, self.spec, entries, self.place, whole)

    def _observed(self, experiments: Sequence[Experiment]) -> list[Observed]:
        return observe(self.model, experiments, self.spec, self.place)

    def _process_type(self) -> type[Process]:
        return choose_process(self.model, self.spec)

    def _known_sizes(self, experiments: Sequence[Experiment]) -> dict[str, float]:
        """Of the parameters whose natural sizes the equations would get wrong."""
        return {}

    def _period(self, experiments: Sequence[Experiment]) -> float:
        """The time scale of the longest few, or if all are very short, that of one doubling in each."""
        longest = sorted(experiments, key=lambda one: -len(one.data.times))[:_EXPERIMENTS_FOR_A_PERIOD]
        scales = [
            time_scale(one.data.series)
            for one in longest
            if len(one.data.times) > 2 and any(series.values.any() for series in one.data.series)
        ]
        if not scales:
            return float(2 * np.pi * max(np.ptp(one.times) for one in experiments))
        return float(np.median(scales))

    def _part_builder(self) -> partial[Problem]:
        """A function from some of the experiments to their problem."""
        return partial(_part, type(self), self.source, self.spec, self.place, type(self.process))

    def _specialised(
        self, entries: Specs, experiments: list[Experiment]
    ) -> tuple[Model, dict[str, ParameterSpec]]:
        """The model as some entries change it, and the other entries."""
        model = self.source
        for state in model.states:
            from_a_formula = f"{state}0" not in model.parameters and f"{state}0" not in entries
            if from_a_formula and any(f"{state}0" in one.held for one in experiments):
                raise InputError(
                    f"{self.place}: an experiment sets {state}0, but {state} starts from a formula. "
                    "Set its parts."
                )
        columns = dict.fromkeys(series.name for one in experiments for series in one.data.inputs)
        return specialise(model, entries, columns, f"{self.place}.parameters")

    def _started(self, experiments: list[Experiment]) -> list[Experiment]:
        """A fitted initial value that experiments have in common holds at one time."""
        if self.one_population(experiments):
            return started_together(experiments, [list(range(len(experiments)))])
        common = common_initial_values(self.model, experiments, self.copies)
        return started_together(experiments, [group for (_, value), group in common.items() if value.names])

    def reduced(self, experiment: int) -> Reduced:
        """The model as it is in one experiment, by its index."""
        fixed = self.design.space.quantities.fixed
        return reduced_in(self.model, self.experiments[experiment], experiment, self.copies, fixed)

    def one_population(self, experiments: Sequence[Experiment]) -> bool:
        """Do they share their initial values and count different series, as species in separate files do?"""
        shared = not any(any(self.copies.owners.get(name, [])) for name in self.model.initial_parameters)
        return shared and len(experiments) > 1 and all(len(one.parts) == 1 for one in self.observed)

    def _check_enough_counts(self, space: Space) -> None:
        counts = sum(len(one.series.times) for one in self.observed)
        unknowns = int(space.counted.sum())
        if counts <= unknowns:
            raise InputError(
                f"{self.place}: too few points: {counts} observations cannot determine {unknowns} free "
                f"parameters of {self.source.name}. Add data, choose a simpler model or fix some parameters."
            )

    def _problem(self, observation: ObservationModel) -> Problem:
        part = self._part_builder()
        pilot = self._pilot_experiments()
        return Problem(
            self.source.name,
            self.design.space,
            _likelihood(self.process, observation),
            observation.layout,
            _hints(self.process, observation),
            self.spec,
            until=partial(_until, part, self.experiments),
            pilot=partial(part, pilot) if pilot else None,
        )

    def _pilot_experiments(self) -> list[Experiment]:
        """A few from all through a long list, with the fullest and one of each level."""
        sizes = np.array([sum(len(series.times) for series in one.data.series) for one in self.experiments])
        count = max(_PILOT_EXPERIMENTS, int(np.ceil(_PILOT_COUNTS / sizes.mean())))
        chosen = {int(sizes.argmax()), *np.linspace(0, len(sizes) - 1, count).round().astype(int).tolist()}
        for owners in self.copies.owners.values():
            if len(set(owners)) <= _PILOT_EXPERIMENTS:
                lacking = set(owners) - {owners[index] for index in chosen}
                chosen |= {owners.index(owner) for owner in lacking}
        if _LEAST_PILOT_SAVING * len(chosen) >= len(sizes):
            return []
        return [self.experiments[index] for index in sorted(chosen)]


def _likelihood(process: Process, observation: ObservationModel) -> Likelihood:
    likelihood: Likelihood
    if isinstance(process, RandomProcess):
        likelihood = StateSpace(process, observation)
    elif any(one.ar1 for one in observation.observed):
        likelihood = WithAutoregressiveErrors(process, observation)
    else:
        likelihood = WithIndependentErrors(process, observation)
    return pooled_if_needed(likelihood, process.design.space, len(observation.layout.y))


def pooled_if_needed(likelihood: Likelihood, space: Space, observations: int) -> Likelihood:
    return Pooled(likelihood, space, observations) if space.latent.any() else likelihood


def _hints(process: Process, observation: ObservationModel) -> SearchHints:
    model = process.design.model
    data = observation.layout
    formulas = (*model.expressions, *process.design.space.quantities.tied.values())
    varying = set(process.design.space.quantities.varying)
    events_move = any(varying.intersection(process.design.copies[name]) for name in model.event_time_names)
    starts = CycleStarts(process, data, observation.blocks)
    hints = SearchHints(
        starts.for_one_curve,
        aliased=partial(aliased, process, data),
        non_smooth=events_move or any(one.non_smooth for one in formulas),
    )
    if isinstance(process, RandomProcess):
        return replace(hints, starts=starts.for_a_filter, starts_in_a_group=_STARTS_FOR_A_FILTER)
    return hints


def _as_fitted(experiment: Experiment, index: int, observed: Sequence[Observed]) -> Experiment:
    """With a stand-in for each censored count."""
    own = tuple(
        replace(experiment.series(one.series.name), values=one.series.values[one.parts[index]])
        for one in observed
        if index in one.parts
    )
    return replace(experiment, data=replace(experiment.data, series=own))


def _part(
    builder: type[ProblemBuilder],
    model: Model,
    spec: FitSpec,
    place: str,
    process: type[Process],
    experiments: Sequence[Experiment],
) -> Problem:
    return builder(model, experiments, spec, place, whole=False, process=process).problem


def _until(part: partial[Problem], experiments: Sequence[Experiment], time: float) -> Problem:
    """`time` is on the clock of the experiment that starts first. The others are cut as long after theirs."""
    first = min(one.start for one in experiments)
    return part(
        [
            replace(one, data=one.data.until(time + (one.start - first) * (1 + _ROUNDING)))
            for one in experiments
        ]
    )
