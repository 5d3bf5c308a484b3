"""The study that `lynxfit trials` and `fitting.trials` stand for."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fitting.errors import InputError, did_you_mean
from fitting.models.responses import RESPONSES
from fitting.problem.parameters.copies import split_name
from fitting.problem.trials.response import formula_of, names_in
from fitting.results.trials import OFFERED, PREDATORS
from fitting.study.implicit_study import define_study, read_study_data
from fitting.study.loading import StudyDefinition
from fitting.tables import Observations

# The distinct numbers of prey, and of predators, that it takes to tell each response from those before it.
# Two numbers of prey are matched by any curve with two parameters. At two numbers of predators,
# Hassell-Varley and Beddington-DeAngelis are the same curves.
_NEEDS = {
    "linear": (1, 1),
    "holling2": (2, 1),
    "holling3": (3, 1),
    "generalised": (3, 1),
    "beddington_deangelis": (2, 2),
    "crowley_martin": (2, 2),
    "hassell_varley": (2, 3),
    "ratio": (2, 2),
}


def define_trials(
    data: Any, responses: Sequence[str], reading: Mapping[str, Any], settings: Mapping[str, Any]
) -> StudyDefinition:
    """One fit for each response, named after it. With none, one for each that the design can tell apart.

    `reading` is the [data] table, with its `trials`. Each fit takes those of the entries and covariates in
    `settings` that concern its own parameters.
    """
    definition = define_study(data, [], reading, {})
    for response in responses:
        formula_of(response, "--response")
    if not responses:
        responses = distinguishable(read_study_data(definition.changed(fits={"linear": {}})))
    fits = {}
    own_number = 0
    for response in dict.fromkeys(responses):
        name = response
        if response not in RESPONSES:
            own_number += 1
            name = "custom" if own_number == 1 else f"custom-{own_number}"
        fits[name] = {"response": response, **_own_settings(response, settings)}
    for table in ("parameters", "covariates"):
        taken = {key for fit in fits.values() for key in fit[table]}
        for key in settings.get(table, {}):
            if key not in taken and len(fits) == 1:  # the fit itself then says what is wrong, if anything
                next(iter(fits.values()))[table][key] = settings[table][key]
            elif key not in taken:
                known = dict.fromkeys(name for response in responses for name in names_in(response, {}))
                raise InputError(f"{table}: no response has a parameter '{key}'. {did_you_mean(key, known)}")
    return definition.changed(fits=fits)


def distinguishable(groups: Sequence[Observations]) -> list[str]:
    def distinct(name: str) -> int:
        return len(
            np.unique(np.concatenate([s.values for one in groups for s in one.inputs if s.name == name]))
        )

    prey, predators = distinct(OFFERED), distinct(PREDATORS)
    return [name for name, needs in _NEEDS.items() if prey >= needs[0] and predators >= needs[1]]


def _own_settings(response: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """A linear response, say, has no use for what is said of h, or of the names that h's expr brings in."""
    entries = settings.get("parameters", {})
    expressions = {
        name: entry["expr"]
        for name, entry in entries.items()
        if isinstance(entry, Mapping) and isinstance(entry.get("expr"), str)
    }
    own = {*names_in(response, expressions), "dispersion"}
    covariates = {name: columns for name, columns in settings.get("covariates", {}).items() if name in own}

    def concerns(key: str) -> bool:
        name = split_name(key)[0]
        is_slope = any(name.startswith(f"{followed}_") for followed in covariates)
        is_reported = name in expressions and set(names_in(f"N*({expressions[name]})", {})) <= own
        is_anothers = any(name in one.parameters for one in RESPONSES.values())
        return name.removesuffix("_sd") in own or name in own or is_slope or (is_reported and not is_anothers)

    kept = {key: entry for key, entry in entries.items() if concerns(key)}
    return {**settings, "parameters": kept, "covariates": covariates}
