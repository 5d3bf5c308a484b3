"""A response, groups of feeding trials and a fit's options, put together as a problem."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError
from fitting.models import Model
from fitting.models.responses import RESPONSES
from fitting.problem.builder import ProblemBuilder, pooled_if_needed
from fitting.problem.censoring import censor
from fitting.problem.experiment import Experiment
from fitting.problem.hints.records import SearchHints
from fitting.problem.noise import noise_families
from fitting.problem.observation_model import ObservationModel
from fitting.problem.observed import Observed, joined
from fitting.problem.parameters.roles import Specs
from fitting.problem.problem import Problem
from fitting.problem.processes.interface import Process
from fitting.problem.spec import FitSpec
from fitting.problem.trials.coefficients import coefficient_sizes
from fitting.problem.trials.depletion import Depletion
from fitting.problem.trials.likelihood import FeedingTrials
from fitting.problem.trials.response import inputs_of, response_model
from fitting.results.trials import DURATION, EATEN, NOISES, PREDATORS
from fitting.tables import Observations

_OF_TIME_SERIES = ("ar1", "process_noise", "threshold", "horizon", "detection_limit", "change_over")
_STARTS_IN_A_GROUP = 8  # a response has few optima: it cannot be out of phase with the data, as a cycle can


def build_trials(spec: FitSpec, groups: Sequence[Observations], place: str) -> "TrialsBuilder":
    for option in _OF_TIME_SERIES:
        if getattr(spec, option):
            raise InputError(
                f"{place}.{option}: it is for time series, and these are feeding trials. Drop it."
            )
    for name, entry in spec.parameters.items():
        if entry.spread and entry.per in (None, "experiment") and len(groups) == 1:
            raise InputError(
                f"{place}.parameters.{name}.spread: say whose copies are pooled, such as each individual's, "
                f'with --per {name}=COLUMN (per = "COLUMN").'
            )
    model, entries = response_model(spec, groups, place)
    # A problem is sent to every worker, which has no use for the account.
    experiments = [Experiment(replace(one, account=None), one.held) for one in groups]
    return TrialsBuilder(model, experiments, spec.model_copy(update={"parameters": entries}), place)


class TrialsBuilder(ProblemBuilder):
    """Its experiments are the groups of trials that have the same copies of every parameter."""

    process: Depletion

    def _prepared(
        self, model: Model, experiments: list[Experiment], entries: Specs, whole: bool
    ) -> tuple[Model, list[Experiment], list[Experiment]]:
        fewest = _inputs(experiments)[PREDATORS].min()
        response = RESPONSES.get(self.spec.response)
        if fewest < 1 and response and response.formula_in_trials:
            raise InputError(
                f"{self.place}: this response counts the other predators, P - 1, but a trial has {fewest:g}. "
                "Give the number of predators in the arena, not their density."
            )
        return model, experiments, []

    def _observed(self, experiments: Sequence[Experiment]) -> list[Observed]:
        design = experiments[0].data.trials
        assert design
        name = self.spec.noise_of(EATEN)
        suitable = NOISES[design.replaced]
        if name not in suitable:
            cause = "replaced" if design.replaced else "not replaced (see --replaced)"
            raise InputError(
                f"{self.place}.noise: {name} does not suit trials in which prey are {cause}. Use "
                f"{' or '.join(suitable)}."
            )
        family = noise_families(of_trials=True)[name]
        parts = [one.series(EATEN) for one in experiments]
        series, limits = censor(joined(parts), False, None)
        if not series.values.any():
            raise InputError(f"{self.place}: no prey were eaten in any trial. Check the columns.")
        if not design.replaced and (series.values == series.times).all():
            raise InputError(
                f"{self.place}: all the prey were eaten in every trial, which sets no upper limit on "
                "feeding. Check the columns, or add trials that are shorter or offer more prey."
            )
        ends = np.cumsum([0, *(len(one.times) for one in parts)]).tolist()
        slices = dict(enumerate(map(slice, ends, ends[1:])))
        parameters = {one.name: one for one in family.parameters}
        return [Observed(series, limits, slices, family, False, parameters, {key: key for key in parameters})]

    def _process_type(self) -> type[Process]:
        return Depletion

    def _known_sizes(self, experiments: Sequence[Experiment]) -> dict[str, float]:
        return coefficient_sizes(self.model, _inputs(experiments))

    def _period(self, experiments: Sequence[Experiment]) -> float:
        """Trials have no cycle, but rates are sized by 2 pi / period, which this makes 1 / duration."""
        return 2 * math.pi * float(np.median(_inputs(experiments)[DURATION]))

    def _problem(self, observation: ObservationModel) -> Problem:
        layout = observation.layout
        space = self.design.space
        pilot = self._pilot_experiments()
        return Problem(
            self.source.name,
            space,
            pooled_if_needed(FeedingTrials(self.process, observation), space, len(layout.y)),
            # A period only sets how finely a curve is drawn, and a trial's inputs hold for any number of
            # prey.
            replace(
                layout,
                over_time=False,
                period=layout.duration,
                known_until=np.full(len(layout.spans), np.inf),
            ),
            SearchHints(
                starts_in_a_group=_STARTS_IN_A_GROUP,
                non_smooth=any(one.non_smooth for one in self.model.expressions),
            ),
            self.spec,
            pilot=partial(self._part_builder(), pilot) if pilot else None,
        )


def _inputs(experiments: Sequence[Experiment]) -> dict[str, Floats]:
    return inputs_of([one.data for one in experiments])
