"""The dynamics step: what the fitted equations imply, for each distinct set of rates."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.dynamics import fit_dynamics
from fitting.inference.sampling.predictive import some_draws
from fitting.inference.search.active_bounds import values_at
from fitting.models import Model
from fitting.problem import HasHiddenPath, Problem, Values
from fitting.problem.builder import ProblemBuilder
from fitting.results.dynamics import FitDynamics
from fitting.study.job import Job

MOST_CONDITIONS = 12  # each is a row of the report's table, and an analysis of its own
# The conditions share a budget of draws. The fewest still give a share to about 0.02.
_DRAWS, _FEWEST_DRAWS = 4000, 500


def dynamics(job: Job) -> None:
    assert job.best
    builder = job.builder
    wanted = "dynamics" in job.work.wanted
    causes = builder.model.outside_forces
    if causes:
        note = (
            f"The solution depends on {causes}, so it has no fixed equilibria or cycles, and none were "
            "sought."
        )
        if builder.model.inputs:
            note += " For those at a steady input, give its value to `lynxfit dynamics`."
        if wanted:
            job.notes.append(note)
        return
    best = np.array(job.best.u)
    at_best = values_at(job.problem, best)
    conditions = _conditions(builder, at_best)
    if len(conditions) > MOST_CONDITIONS and wanted:
        job.notes.append(
            f"Dynamics are given for the first {MOST_CONDITIONS} of {len(conditions)} distinct sets of rates."
        )
    conditions = dict(list(conditions.items())[:MOST_CONDITIONS])

    def compute() -> dict[str, FitDynamics]:
        problem = job.problem
        experiments = list(conditions.values())
        states = smoothed_starts(problem, best[None])
        of_best = [_of_experiment(builder, at_best, states, index) for index in experiments]
        of_best = [{name: float(np.ravel(x)[0]) for name, x in own.items()} for own in of_best]
        of_draws: list[Values | None] = [None] * len(experiments)
        if job.sample:
            count = max(min(_DRAWS, problem.effort.ess) // len(conditions), _FEWEST_DRAWS)
            u = some_draws(job.sample.draws, count)
            drawn = problem.space.named(u)
            states = job.elsewhere(smoothed_starts, problem, u)() if states else {}
            of_draws = [_of_experiment(builder, drawn, states, index) for index in experiments]
        analyse = partial(
            _analyse, _at_a_moment(builder.model), builder.state_sizes, job.seed, problem.effort.level
        )
        return dict(zip(conditions, job.map_tasks(analyse, zip(of_best, of_draws, strict=True)), strict=True))

    found = job.work.record("dynamics", "dynamics", job.sample_key, dict[str, FitDynamics], compute)
    if found:
        job.found |= {"dynamics": next(iter(found.values())), "conditions": found if len(found) > 1 else {}}


def smoothed_starts(problem: Problem, u: Floats) -> dict[str, Floats]:
    """Each state [batch, experiment] at its start, given all the data; empty without process noise."""
    if not isinstance(problem.conditional, HasHiddenPath):
        return {}
    states = problem.conditional.smoothed_states(problem.space.values(u), problem.data.spans[:, :1])
    return {name: x[..., 0] for name, x in states.items()}


def _of_experiment(builder: ProblemBuilder, named: Values, states: dict[str, Floats], index: int) -> Values:
    """One experiment's parameters and starting states, under the model's own names."""
    copies = {name: builder.copies.names(name)[index] for name in builder.model.parameters}
    parameters = {name: named[copy] for name, copy in copies.items() if copy in named}
    return parameters | {name: x[:, index] for name, x in states.items()}


def _analyse(
    model: Model, sizes: dict[str, float], seed: int, level: float, job: tuple[Values, Values | None]
) -> FitDynamics:
    best, draws = job
    return fit_dynamics(model, best, draws, sizes, seed, level)


def _at_a_moment(model: Model) -> Model:
    """With only the series that the states at one moment give."""
    observe = {
        name: body
        for name, body in model.observe.items()
        if not body.changes and not set(body.names) & set(model.inputs)
    }
    return replace(model, observe=observe)


def _conditions(builder: ProblemBuilder, at_best: dict[str, float]) -> dict[str, int]:
    """Each one's label, and the experiment from whose start it is followed: that with the most series."""
    copies = builder.copies
    experiments = builder.experiments
    groups: dict[Any, list[int]] = {}
    rates = {name: [at_best[key] for key in copies.names(name)] for name in builder.model.rate_parameters}
    for index in range(len(experiments)):
        groups.setdefault(tuple(repr(values[index]) for values in rates.values()), []).append(index)

    def label(index: int) -> str:
        differing = [name for name, values in rates.items() if len(set(values)) > 1 and name in copies.per]
        parts = (
            f"{name} = {rates[name][index]:.6g}"
            if name in experiments[index].held
            else copies.owners[name][index]
            for name in differing
        )
        words = list(dict.fromkeys(filter(None, parts)))
        if experiments[index].name in words:
            return experiments[index].name
        return " with ".join(words) or "the rest"

    best = [max(group, key=lambda i: len(experiments[i].data.series)) for group in groups.values()]
    labels = list(map(label, best))
    return dict(
        zip(
            labels if len(set(labels)) == len(best) else [experiments[i].name for i in best],
            best,
            strict=True,
        )
    )
