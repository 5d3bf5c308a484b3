"""The values that a model needs, out of a posterior draw or a fit's estimates, which hold much else."""

import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from fitting.errors import FitWarning, InputError, did_you_mean
from fitting.models import Model
from fitting.models.parser import NAME
from fitting.problem.noise import noise_families
from fitting.problem.noise.errors import AR1
from fitting.problem.parameters.copies import split_name

_LABELS = ("chain", "draw")  # of a row in a table of draws
_AGREES = 1e-6  # relative: draws may have been stored in single precision


def of_experiment(given: Mapping[str, Any], owners: str | Sequence[str] | None) -> dict[str, Any]:
    """With the copies of these experiments or levels also under their plain names, as K[a] under K."""
    values = dict(given)
    names = {key: split_name(str(key)) for key in given}
    known = list(dict.fromkeys(owner for _, owner in names.values() if owner))
    for owner in [owners] if isinstance(owners, str) else owners or []:
        if owner not in known:
            raise InputError(f"experiment: no value belongs to '{owner}'. {did_you_mean(owner, known)}")
        values |= {stem: given[key] for key, (stem, own) in names.items() if own == owner}
    return values


def model_values(model: Model, given: Mapping[str, Any], unused: Collection[str] = ()) -> dict[str, Any]:
    """`given`, less the observation noise, the derived quantities and the experiments' own copies.

    Any name that a fit of this model could not have stays, to be refused as a misspelling.

    Args:
        unused: Further names to leave out, with their copies.
    """
    in_formulas = {name for x in given.values() if isinstance(x, str) for name in NAME.findall(x)}
    starts = [f"{state}0" for state in model.states]
    of_model = {*model.parameters, *model.inputs, *model.noise_sources, *starts}
    of_noise = _noise_names(model) - of_model
    known = {*of_model, *of_noise, *model.derived}

    copies = {}
    for key in given:
        stem, owner = split_name(str(key))
        if owner and stem in known:
            copies[key] = stem
    for key, stem in copies.items():
        if stem in of_model and stem not in given and stem not in unused:
            raise InputError(
                f"{stem} has a value for each experiment or level, such as {key}. Say whose values to use, "
                "as in "
                f'experiment="{split_name(str(key))[1]}", or list an experiment and its levels.'
            )
    pooled = [stem for stem in dict.fromkeys(copies.values()) if f"{stem}_sd" in given and stem in given]
    for stem in pooled:
        if not any(given[key] == given[stem] for key in copies if copies[key] == stem):
            message = f"{stem} is the median of its pool. For one experiment's own value, give `experiment`."
            warnings.warn(message, FitWarning, stacklevel=2)

    spreads = [f"{stem}_sd" for stem in copies.values()]
    spare = {*of_noise, *copies, *spreads, *_LABELS} - of_model | {*unused}
    values = {key: x for key, x in given.items() if key in in_formulas or key not in spare}
    whole_draw = any(split_name(str(key))[0] in of_noise for key in given)
    for name in [name for name in model.derived if name in values and name not in in_formulas]:
        if _agrees(model, name, values):
            del values[name]
        elif whole_draw and all(part in values for part in model.derived[name].expression.names):
            formula = model.derived[name].text
            message = f"The value given for {name} is not used, since it follows from {formula}."
            warnings.warn(message, FitWarning, stacklevel=2)
            del values[name]
    return values


def _noise_names(model: Model) -> set[str]:
    """Such as sigma and sigma_prey."""
    stems = {AR1.name} | {one.name for family in noise_families().values() for one in family.parameters}
    return stems | {f"{stem}_{series}" for stem in stems for series in model.observe}


def _agrees(model: Model, name: str, values: Mapping[str, Any]) -> bool:
    """Is a derived quantity's value the one that its parameters give? Estimates have NaN for infinity."""
    formula = model.derived[name].expression
    known = model.with_defaults(values)
    try:
        expected = float(formula.evaluate({part: float(known[part]) for part in formula.names}))
        value = float(values[name])
    except (KeyError, TypeError, ValueError):
        return False
    if not math.isfinite(expected):
        return not math.isfinite(value)
    return math.isclose(value, expected, rel_tol=_AGREES)
