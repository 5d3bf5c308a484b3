"""The study that `lynxfit trials` and `fitting.trials` stand for."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fitting.errors import InputError, did_you_mean
from fitting.models import parse
from fitting.models.responses import RESPONSES
from fitting.problem.parameters.copies import split_name
from fitting.problem.trials.response import formula_of, inputs_of, names_in
from fitting.results.trials import OFFERED, PREDATORS
from fitting.study.implicit_study import define_study, read_study_data
from fitting.study.loading import StudyDefinition
from fitting.tables import Observations

# A response is fitted by default if the trials have 2 numbers of prey, and 2 of predators if it depends on
# them. These need another number. Any curve with two parameters matches two numbers of prey, and at two
# numbers of predators Hassell-Varley and Beddington-DeAngelis are the same curves.
_PREY_NEEDED = {"linear": 1, "holling3": 3, "generalised": 3}
_PREDATORS_NEEDED = {"hassell_varley": 3}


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
    inputs = inputs_of(groups)
    prey, predators = (len(np.unique(inputs[name])) for name in (OFFERED, PREDATORS))
    return [
        name
        for name, response in RESPONSES.items()
        if prey >= _PREY_NEEDED.get(name, 2)
        and (not response.depends_on_predators or predators >= _PREDATORS_NEEDED.get(name, 2))
    ]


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
    spreads = {f"{name}_sd" for name in own}
    slopes = {key for key in entries if key.startswith(tuple(f"{name}_" for name in covariates))}
    # A quantity of the user's own, such as 1/h, is reported by each fit that has its parts.
    of_any_response = {name for one in RESPONSES.values() for name in one.parameters}
    reported = {
        name
        for name, text in expressions.items()
        if name not in of_any_response and set(parse(text, f"parameters.{name}.expr").names) <= own
    }
    known = own | spreads | slopes | reported
    kept = {key: entry for key, entry in entries.items() if split_name(key)[0] in known}
    return {**settings, "parameters": kept, "covariates": covariates}
