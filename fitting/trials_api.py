"""Feeding trials from Python."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fitting.errors import InputError, did_you_mean
from fitting.tables import ReadOptions, TrialOptions

if TYPE_CHECKING:
    from fitting.study.run import Run


def trials(
    data: Any,
    response: str | Sequence[str] = (),
    *,
    offered: str | int | None = None,
    eaten: str | int | None = None,
    alive: str | int | None = None,
    duration: str | float | None = None,
    predators: str | float | None = None,
    replaced: bool = False,
    where: Mapping[str, Any] | None = None,
    noise: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    covariates: Mapping[str, str | Sequence[str]] | None = None,
    title: str | None = None,
    out: str | Path | None = None,
    seed: int | None = None,
    steps: str | Sequence[str] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> Run:
    """Fit functional responses to feeding trials, with no starting guesses.

    Args:
        data: A path or a DataFrame with a row for each trial; or a list or dict of them, for one fit to all.
        response: A name such as "holling2" or an expression in N and P, or a list of them. By default, all
            the named ones that the design can tell apart.
        offered, eaten, alive: The columns of the prey offered, and of those eaten or left. By default, found.
        duration, predators: A column, or a number that holds for every trial. By default, found, or else 1.
        replaced: Prey were replaced as they were eaten.
        where: Keep only the rows that have these values.
        noise: beta_binomial (the default) or binomial; if `replaced`, negative_binomial or poisson.
        parameters: As for `fit`. `per` may name any column, and an `expr` may use columns.
        covariates: For a parameter, the columns in which its logarithm is linear, such as {"h": "log(Mass)"}.
        title, out, seed, steps, scheduler, workers: As for `fit`.
        options: Any other key of a study's [data], [data.trials] or [fits.NAME] table, such as `excess`,
            `time_unit` or `ess`.
    """
    from fitting.problem.spec import FitSpec
    from fitting.study.run import start
    from fitting.study.trial_study import define_trials

    named: dict[str, Any] = {"offered": offered, "eaten": eaten, "alive": alive, "duration": duration}
    named |= {"predators": predators, "replaced": replaced, "where": where, "noise": noise}
    named |= {"parameters": parameters, "covariates": covariates}
    given = {key: value for key, value in named.items() if value is not None} | options
    schemas = (TrialOptions, ReadOptions, FitSpec)
    known = [key for schema in schemas for key in schema.model_fields]
    for key in given:
        if key not in known:
            raise InputError(f"options: {key}: unknown option. {did_you_mean(key, known)}")
    of_trials, reading, settings = (
        {key: value for key, value in given.items() if key in schema.model_fields} for schema in schemas
    )
    responses = [response] if isinstance(response, str) else list(response)
    definition = define_trials(data, responses, reading | {"trials": of_trials}, settings)
    return start(definition.changed(title=title), out, seed, steps, scheduler, workers)
