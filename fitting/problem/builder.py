"""A model, experiments and a fit's options, checked and put together as a problem."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fitting.errors import InputError
from fitting.models import Model
from fitting.problem.experiment import Experiment, prepare
from fitting.problem.likelihoods.interface import Likelihood
from fitting.problem.likelihoods.measurement import Measurement
from fitting.problem.likelihoods.pooled import Pooled
from fitting.problem.likelihoods.state_space.likelihood import StateSpace
from fitting.problem.likelihoods.state_space.suitability import check_suitable
from fitting.problem.likelihoods.trajectory import Trajectory
from fitting.problem.observed import Observed, observe
from fitting.problem.parameters.copies import own_entries
from fitting.problem.parameters.layout import Layout
from fitting.problem.parameters.roles import specialise
from fitting.problem.periodogram import time_scale
from fitting.problem.problem import Problem
from fitting.problem.spec import FitSpec
from fitting.tables import Observations

_PILOT_EXPERIMENTS, _PILOT_COUNTS = 5, 120  # the fewest that a search is tried on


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
        layout = Layout(self.model, entries, experiments, self.observed, place, bool(spec.process_noise))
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
        measurement = Measurement(self.observed, fitted, names, blocks, spec.ar1)
        curves = Trajectory(self.model, fitted, names, measurement, space, period)
        likelihood: Likelihood = StateSpace(curves, measurement, space) if spec.process_noise else curves
        likelihood = Pooled(likelihood, space) if space.latent.any() else likelihood
        part, pilot = partial(_part, model, spec, place), self._pilot_experiments()
        self.problem = Problem(
            model.name,
            space,
            likelihood,
            spec,
            partial(_until, part, self.experiments),
            partial(part, pilot) if pilot else None,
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


def _part(model: Model, spec: FitSpec, place: str, experiments: Sequence[Experiment]) -> Problem:
    return ProblemBuilder(model, experiments, spec, place, whole=False).problem


def _until(part: partial[Problem], experiments: Sequence[Experiment], time: float) -> Problem:
    """`time` is on the clock of the experiment that starts first. The others are cut as long after theirs."""
    first = min(one.start for one in experiments)
    return part(
        [replace(one, data=one.data.until(time + (one.start - first) * (1 + 1e-12))) for one in experiments]
    )
