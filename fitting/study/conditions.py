"""The dynamics step: what the fitted equations imply, for each distinct set of rates."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fitting.dynamics import fit_dynamics
from fitting.inference.sampling.predictive import some_draws
from fitting.inference.search.active_bounds import values_at
from fitting.models import Model
from fitting.problem.builder import ProblemBuilder
from fitting.results.dynamics import FitDynamics
from fitting.study.job import Job

MOST_CONDITIONS = 12
_DRAWS, _FEWEST_DRAWS = 4000, 500


def dynamics(job: Job) -> None:
    assert job.best
    builder, wanted = job.builder, "dynamics" in job.work.wanted
    if causes := builder.model.outside_forces:
        job.notes += [
            f"The solution depends on {causes}, so it has no fixed equilibria or cycles, and none were "
            "sought."
            + " For those at a steady input, give its value to `lynxfit dynamics`."
            * bool(builder.model.inputs)
        ] * wanted
        return
    at_best = values_at(job.problem, np.array(job.best.u))
    conditions = _conditions(builder, at_best)
    if len(conditions) > MOST_CONDITIONS and wanted:
        job.notes.append(
            f"Dynamics are given for the first {MOST_CONDITIONS} of {len(conditions)} distinct sets of rates."
        )
    conditions = dict(list(conditions.items())[:MOST_CONDITIONS])

    def compute() -> dict[str, FitDynamics]:
        count, names = (
            max(min(_DRAWS, job.problem.effort.ess) // len(conditions), _FEWEST_DRAWS),
            builder.copies.names,
        )
        drawn = job.problem.space.named(some_draws(job.sample.draws, count)) if job.sample else None
        jobs = [
            [
                table
                and {
                    name: table[names(name)[index]]
                    for name in builder.model.parameters
                    if names(name)[index] in table
                }
                for table in (at_best, drawn)
            ]
            for index in conditions.values()
        ]
        found = job.map_tasks(
            partial(_analyse, _at_a_moment(builder.model), builder.state_sizes, job.seed), jobs
        )
        return dict(zip(conditions, found, strict=True))

    if found := job.work.record("dynamics", "dynamics", job.sample_key, dict[str, FitDynamics], compute):
        job.found |= {"dynamics": next(iter(found.values())), "conditions": found if len(found) > 1 else {}}


def _analyse(model: Model, sizes: dict[str, float], seed: int, values: Any) -> FitDynamics:
    return fit_dynamics(model, values[0], values[1], sizes, seed)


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
    copies, experiments, groups = builder.copies, builder.experiments, dict[Any, list[int]]()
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
        return own if (own := experiments[index].name) in words else " with ".join(words) or "the rest"

    best = [max(group, key=lambda i: len(experiments[i].data.series)) for group in groups.values()]
    labels = list(map(label, best))
    return dict(
        zip(
            labels if len(set(labels)) == len(best) else [experiments[i].name for i in best],
            best,
            strict=True,
        )
    )
