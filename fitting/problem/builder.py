"""A model, experiments and a fit's options, checked and put together as a problem."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fitting.errors import InputError
from fitting.models import Model
from fitting.problem.design import Design
from fitting.problem.experiment import Experiment, prepare
from fitting.problem.hints.aliases import aliased
from fitting.problem.hints.records import SearchHints
from fitting.problem.hints.starts import CycleStarts
from fitting.problem.likelihoods.deterministic import WithAutoregressiveErrors, WithIndependentErrors
from fitting.problem.likelihoods.interface import Likelihood
from fitting.problem.likelihoods.pooled import Pooled
from fitting.problem.likelihoods.state_space.likelihood import StateSpace
from fitting.problem.likelihoods.state_space.suitability import check_suitable
from fitting.problem.observation_model import ObservationModel
from fitting.problem.observed import Observed, observe
from fitting.problem.parameters.copies import own_entries
from fitting.problem.parameters.layout import Layout
from fitting.problem.parameters.roles import specialise
from fitting.problem.periodogram import time_scale
from fitting.problem.problem import Problem
from fitting.problem.processes.choice import choose_process
from fitting.problem.processes.interface import Process, RandomProcess
from fitting.problem.spec import FitSpec
from fitting.tables import Observations

_PILOT_EXPERIMENTS, _PILOT_COUNTS = 5, 120  # the fewest that a search is tried on
_STARTS_FOR_A_FILTER = 16  # in a group: a filter follows the data, so most starts lead to its best


class ProblemBuilder:
    """What a study knows of a fit. A method is given only its `problem`."""

    def __init__(
        self,
        model: Model,
        data: Observations | Sequence[Experiment],
        spec: FitSpec,
        place: str = "fit",
        whole: bool = True,
        # Of process noise: unobserved initial values stay parameters, as they are without it
        trial: bool = False,
        process: type[Process] | None = None,  # in place of the one that the model and the options choose
    ) -> None:
        self.given, self.spec = [Experiment(data)] if isinstance(data, Observations) else list(data), spec
        self.source = model  # before any entry has changed it
        entries, single, experiments = own_entries(spec.parameters, self.given)
        columns = dict.fromkeys(series.name for one in experiments for series in one.data.inputs)
        starts = {f"{state}0" for state in model.states} - {*model.parameters, *entries}
        for state in (name[:-1] for name in starts if any(name in one.held for one in experiments)):
            raise InputError(
                f"{place}: an experiment sets {state}0, but {state} starts from a formula. Set its parts."
            )
        special, entries = specialise(model, entries, columns, f"{place}.parameters")
        self.model, experiments = prepare(special, experiments, place, whole)
        self.observed = observe(self.model, experiments, spec, place)
        process = process or choose_process(self.model, spec)
        layout = Layout(self.model, entries, experiments, self.observed, place, process)
        self.quantities, self.copies = layout.quantities, layout.copies
        series = [one.series.name for one in self.observed]
        check_suitable(self.model, spec, series, self.one_population(experiments), place)
        self.experiments = self._started(experiments, layout)
        fitted = [_as_fitted(one, index, self.observed) for index, one in enumerate(self.experiments)]
        period = _period(fitted)
        space, self.state_sizes, blocks = layout.space(fitted, single, period, whole, trial)
        count, unknown = sum(len(one.series.times) for one in self.observed), int((~space.latent).sum())
        if count <= unknown:
            raise InputError(
                f"{place}: too few points: {count} observations cannot determine {unknown} "
                f"free parameters of {model.name}. Add data, choose a simpler model or fix some parameters."
            )
        names = {name: self.copies.names(name) for name in self.copies.owners}
        self.design = Design(self.model, fitted, names, space, period)
        observation = ObservationModel(self.design, self.observed, blocks)
        solver = process(self.design)
        part, pilot = partial(_part, model, spec, place, process), self._pilot_experiments()
        self.problem = Problem(
            model.name,
            space,
            _likelihood(solver, observation),
            observation.layout,
            _hints(solver, observation),
            spec,
            until=partial(_until, part, self.experiments),
            pilot=partial(part, pilot) if pilot else None,
        )

    def _started(self, experiments: list[Experiment], layout: Layout) -> list[Experiment]:
        """Values that are held belong to a time of the user's choosing, which an empty first row marks."""
        experiments = [
            e.starting_by(*e.data.empty_times[:1]) if layout.holds_a_start(e) else e for e in experiments
        ]
        if self.one_population(experiments):
            return [one.starting_by(*(other.start for other in experiments)) for one in experiments]
        return experiments

    def one_population(self, experiments: Sequence[Experiment]) -> bool:
        """Do they share their initial values and count different series, as species in separate files do?"""
        shared = not any(any(self.copies.owners.get(name, [])) for name in self.model.initial_parameters)
        return shared and len(experiments) > 1 and all(len(one.parts) == 1 for one in self.observed)

    def _pilot_experiments(self) -> list[Experiment]:
        """A few from all through a long list, with the fullest and one of each level."""
        sizes = np.array([sum(len(series.times) for series in one.data.series) for one in self.experiments])
        count = max(_PILOT_EXPERIMENTS, int(np.ceil(_PILOT_COUNTS / sizes.mean())))
        chosen = {int(sizes.argmax()), *np.linspace(0, len(sizes) - 1, count).round().astype(int).tolist()}
        for owners in self.copies.owners.values():
            if len(set(owners)) <= _PILOT_EXPERIMENTS:
                chosen |= {owners.index(owner) for owner in set(owners) - {owners[index] for index in chosen}}
        return [self.experiments[index] for index in sorted(chosen)] if 1.5 * len(chosen) < len(sizes) else []


def _likelihood(process: Process, observation: ObservationModel) -> Likelihood:
    likelihood: Likelihood
    if isinstance(process, RandomProcess):
        likelihood = StateSpace(process, observation)
    elif any(one.ar1 for one in observation.observed):
        likelihood = WithAutoregressiveErrors(process, observation)
    else:
        likelihood = WithIndependentErrors(process, observation)
    space = process.design.space
    if space.latent.any():
        return Pooled(likelihood, space, len(observation.layout.y))
    return likelihood


def _hints(process: Process, observation: ObservationModel) -> SearchHints:
    model, data = process.design.model, observation.layout
    formulas = (*model.expressions, *process.design.space.quantities.tied.values())
    events_move = any(time.names for event in model.events for time in event.times)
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
    series = [one.series.rows(np.r_[one.parts[index]]) for one in observed if index in one.parts]
    listed = {one.name: one.listed for one in experiment.data.series}
    own = tuple(replace(one, listed=listed[one.name]) for one in series)
    return replace(experiment, data=replace(experiment.data, series=own))


def _period(experiments: Sequence[Experiment]) -> float:
    """The time scale of the longest few, or if all are very short, that of one doubling in each."""
    longest = sorted(experiments, key=lambda one: -len(one.data.times))[: 2 * _PILOT_EXPERIMENTS]
    usable = [
        one.data.series
        for one in longest
        if len(one.data.times) > 2 and any(s.values.any() for s in one.data.series)
    ]
    return float(
        np.median(
            list(map(time_scale, usable)) or [2 * np.pi * max(np.ptp(one.times) for one in experiments)]
        )
    )


def _part(
    model: Model, spec: FitSpec, place: str, process: type[Process], experiments: Sequence[Experiment]
) -> Problem:
    return ProblemBuilder(model, experiments, spec, place, whole=False, process=process).problem


def _until(part: partial[Problem], experiments: Sequence[Experiment], time: float) -> Problem:
    """`time` is on the clock of the experiment that starts first. The others are cut as long after theirs."""
    first = min(one.start for one in experiments)
    return part(
        [replace(one, data=one.data.until(time + (one.start - first) * (1 + 1e-12))) for one in experiments]
    )
