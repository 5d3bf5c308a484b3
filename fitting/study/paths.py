"""Paths at any times, for `FitResult.paths` and `FitResult.predict`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fitting.arrays import Floats, Ints
from fitting.errors import InputError, RunError, did_you_mean
from fitting.inference.draws import Draws
from fitting.inference.scenarios import new_experiment_name, projector_of
from fitting.inference.tasks import generator
from fitting.problem import (
    DataLayout,
    HasHiddenPath,
    Origin,
    Problem,
    SamplesCounts,
    Scenario,
    padded,
    require,
)
from fitting.problem.projection.spec import ScenarioSpec
from fitting.results.scenarios import BASELINE, Projection
from fitting.schema import validate


class SeriesPaths(NamedTuple):
    """Of one series in one experiment."""

    series: str
    labels: dict[str, str]  # the column `experiment`, if the fit has several
    times: Floats
    draws: Ints  # the numbers of those that could be solved
    values: Floats  # [draw, time]


@dataclass(frozen=True, eq=False)
class PathRequest:
    caller: str  # what an error begins with
    problem: Problem
    draws: Draws
    times: Floats  # in the user's order
    observed: bool
    scenario: Scenario
    new_experiment: bool

    def paths(self, count: int, seed: int) -> list[SeriesPaths]:
        """Without the draws that fail in any experiment."""
        problem = self.problem
        if not problem.data.over_time:
            return self._numbers_eaten(count, seed)
        projector = projector_of(problem, self.caller)
        rows = self.draws.rows(count)
        values = self.draws.values(rows)
        projector.check(self.scenario, values, self.times.max() - problem.data.spans[:, 1].min())
        # They are ready for any scenario, so that calls with different ones start from the same paths.
        origins = projector.origins(values, self.times, True, generator(seed, "path origins"))
        named = dict(zip(problem.data.experiments, origins, strict=True))
        if self.new_experiment:
            if not problem.space.latent.any():
                raise InputError(
                    f"{self.caller}: new_experiment needs a parameter with a spread. Give it one."
                )
            origin = projector.new_experiment(origins, generator(seed, "new experiment"))
            named = {new_experiment_name(problem.data): origin}

        found = {}
        for name, origin in named.items():
            own = np.unique(self._times_in(origin.experiment))
            if len(own):
                batches = list(projector.paths(origin, self.scenario, own, generator(seed, "paths", name)))
                found[name] = {
                    key: np.vstack([one.series[key] for one in batches]) for key in projector.series
                }
        if not found:
            raise InputError(
                f"{self.caller}: the new experiment starts later than those times. Give later ones."
            )
        solved = np.all([np.isfinite(x).all(axis=1) for one in found.values() for x in one.values()], axis=0)
        if not solved.any():
            raise self._unsolved()
        kept = np.flatnonzero(solved)
        each = []
        for name, series in found.items():
            index = named[name].experiment
            series = {key: x[kept] for key, x in series.items()}
            if self.observed:
                series = self._counts(origins[index].of_draws(kept), series, generator(seed, "counts", name))
            each += self._labelled(name, index, rows[kept], series)
        return each

    def central_curves(self, seed: int) -> list[SeriesPaths]:
        """With no posterior: the best fit's curves, which under process noise are its most likely path."""
        problem, data = self.problem, self.problem.data
        is_changed = bool(self.scenario.changes or self.scenario.events)
        is_random = isinstance(problem.conditional, HasHiddenPath)
        if self.new_experiment or (is_random and is_changed):
            raise InputError(
                f"{self.caller}: with no posterior there is only the best fit's curve, and these paths are "
                "random. Add the step sample, or summarise `paths` yourself."
            )
        if is_random:
            own = [np.unique(self._times_in(index)) for index in range(len(data.spans))]
            wanted = [times if len(times) else span[:1] for times, span in zip(own, data.spans, strict=True)]
            series, _, solved = problem.conditional.predict(self.draws.best, padded(wanted))
            if not solved.all():
                raise self._unsolved()
            found = []
            for index, name in enumerate(data.experiments):
                curves = {key: x[:, index, : len(own[index])] for key, x in series.items()}
                found += self._labelled(name, index, np.arange(1), curves)
        else:
            found = replace(self, observed=False).paths(1, seed)
        counted = {(track.series, data.experiments[track.experiment]) for track in data.tracks}
        only = data.experiments[0]
        return [
            x for x in found if not self.observed or (x.series, x.labels.get("experiment", only)) in counted
        ]

    def _numbers_eaten(self, count: int, seed: int) -> list[SeriesPaths]:
        """In feeding trials, whose `times` are the numbers of prey offered."""
        if self.new_experiment:
            raise InputError(f"{self.caller}: new_experiment is for time series. Leave it out.")
        likelihood, data = self.problem.conditional, self.problem.data
        rows = self.draws.rows(count)
        offered = np.unique(self.times)
        series, _, solved = likelihood.predict(
            self.draws.values(rows), np.tile(offered, (len(data.spans), 1))
        )
        if not solved.any():
            raise RunError(f"{self.caller}: the response cannot be computed for those numbers of prey.")
        values = self.draws.values(rows[solved])
        found = []
        for name, track in zip(data.experiments, data.tracks, strict=True):
            eaten = series[track.series][solved, track.experiment]
            if self.observed:
                noise = require(likelihood, SamplesCounts, self.caller)
                eaten = noise.sample_counts(values, track, offered, eaten, generator(seed, "counts", name))
            found += self._labelled(name, track.experiment, rows[solved], {track.series: eaten})
        return found

    def _unsolved(self) -> RunError:
        return RunError(f"{self.caller}: the model cannot be solved that far. Ask for earlier times.")

    def _times_in(self, experiment: int) -> Floats:
        return self.times[self.times >= self.problem.data.spans[experiment, 0]]

    def _counts(
        self, origin: Origin, series: dict[str, Floats], rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Of the series that the experiment has counts of."""
        likelihood = require(self.problem.conditional, SamplesCounts, self.caller)
        times = np.unique(self._times_in(origin.experiment))
        return {
            track.series: likelihood.sample_counts(origin.values, track, times, series[track.series], rng)
            for track in self.problem.data.tracks
            if track.experiment == origin.experiment
        }

    def _labelled(
        self, name: str, experiment: int, draws: Ints, series: dict[str, Floats]
    ) -> list[SeriesPaths]:
        """From series [draw, time] at the distinct times, in the order that was asked for."""
        times = self._times_in(experiment)
        places = np.unique(times).searchsorted(times)
        labels = {"experiment": name} if len(self.problem.data.experiments) > 1 else {}
        return [SeriesPaths(key, labels, times, draws, x[:, places]) for key, x in series.items()]


def checked_times(times: ArrayLike, data: DataLayout, caller: str) -> Floats:
    try:
        asked = np.ravel(times).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{caller}: times must be numbers, on the axis of the report's figures.") from None
    first = data.spans[:, 0].min()
    if not len(asked) or not np.isfinite(asked).all() or asked.min() < first:
        if not data.over_time:
            raise InputError(f"{caller}: give numbers of prey offered, from 0 up.")
        raise InputError(f"{caller}: give finite times from {first:.10g}, when the initial values hold.")
    return asked


def quantile_columns(quantiles: ArrayLike) -> dict[str, float]:
    """By the names of their columns: q, and then two or more digits after the decimal point."""
    try:
        shares = np.ravel(quantiles).astype(float, casting="same_kind").round(12)
    except (TypeError, ValueError):
        shares = np.empty(0)
    if not len(shares) or not ((shares > 0) & (shares < 1)).all():
        raise InputError("predict: quantiles must be numbers between 0 and 1, such as [0.025, 0.5, 0.975].")
    return {"q" + f"{share:.12f}"[2:].rstrip("0").ljust(2, "0"): float(share) for share in shares}


def chosen_scenario(problem: Problem, stored: Projection | None, scenario: Any, caller: str) -> Scenario:
    """A stored scan is taken at its limit, as in the report."""
    if scenario is None or scenario == BASELINE:
        return Scenario()
    projector = projector_of(problem, caller)
    place = f"{caller}: scenario"
    if isinstance(scenario, Mapping):
        spec = validate(ScenarioSpec, scenario, place)
        if spec.scan:
            raise InputError(
                f"{place}: scan: paths are of one value. Write a number in the place of its name."
            )
        return projector.read(spec, np.inf, place)
    known = stored.scenarios if stored else {}
    if not isinstance(scenario, str) or scenario not in known:
        hint = did_you_mean(str(scenario), [BASELINE, *known])
        raise InputError(
            f"{place}: this fit has none named {scenario!r}. {hint} Or give its table as a dict."
        )
    info = known[scenario]
    chosen = projector.read(validate(ScenarioSpec, info.table, place), np.inf, f"{place} {scenario}")
    return chosen.at(info.limit.value) if info.limit else chosen
