"""One series through all the experiments, with its noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.errors import InputError, did_you_mean
from fitting.models import Model
from fitting.problem.censoring import Limits, censor
from fitting.problem.experiment import Experiment
from fitting.problem.noise import NoiseFamily, NoiseParameter, noise_families
from fitting.problem.noise.errors import AR1
from fitting.problem.noise.location_scale import LocationScale
from fitting.problem.spec import FitSpec
from fitting.tables import Series

_WHOLE_WITHIN = 1e-6  # a count this near a whole number was one before it was scaled


@dataclass(frozen=True, eq=False)
class Observed:
    series: Series  # experiment after experiment, with a stand-in for each censored count
    limits: Limits
    parts: dict[int, slice]  # of each experiment that has it
    family: NoiseFamily
    ar1: bool  # its errors are correlated in time
    parameters: dict[str, NoiseParameter]  # those of its noise that are not known, by their short names
    names: dict[str, str]  # what the study calls each of them, such as sigma_prey

    @property
    def experiment(self) -> Ints:
        """Of each count."""
        return np.repeat(list(self.parts), [part.stop - part.start for part in self.parts.values()])

    @property
    def firsts(self) -> list[int]:
        """Where each experiment's counts begin."""
        return [part.start for part in self.parts.values()]

    @cached_property
    def known_sigma(self) -> Floats | None:
        """Of each count, on the noise's scale, if the file gives its sd."""
        if self.series.sd is None:
            return None
        assert isinstance(self.family, LocationScale)  # any other is refused
        return self.family.sigma_from_sd(self.series.values, self.series.sd)


def observe(model: Model, experiments: Sequence[Experiment], spec: FitSpec, place: str) -> list[Observed]:
    """Each series that the experiments have, checked against its noise."""
    named = list(spec.noise) if isinstance(spec.noise, dict) else []
    for name in named:
        if name not in model.observe:
            raise InputError(
                f"{place}.noise: {model.name} has no series '{name}'. {did_you_mean(name, model.observe)}"
            )
    by_name: dict[str, dict[int, Series]] = {}
    for index, experiment in enumerate(experiments):
        for series in experiment.data.series:
            by_name.setdefault(series.name, {})[index] = series
    found = [_observed(name, parts, spec, place) for name, parts in by_name.items()]
    if not any(one.series.values.any() for one in found):
        raise InputError(f"{place}: every value is 0, so there is nothing to fit. Check the columns.")
    if len({one.family.support for one in found if one.names.get("sigma") == "sigma"}) > 1:
        raise InputError(f"{place}.shared_sigma: normal and log-scale errors cannot have one size. Drop it.")
    return found


def _observed(name: str, by_experiment: dict[int, Series], spec: FitSpec, place: str) -> Observed:
    family = noise_families(of_trials=True)[spec.noise_of(name)]
    if family.needs_offered:
        raise InputError(
            f"{place}.noise: {family.name} is for the prey eaten out of those offered. Use poisson or "
            "negative_binomial, or for feeding trials, `lynxfit trials`."
        )
    parts = list(by_experiment.values())
    _check(parts, family, spec.ar1, place)
    series, limits = censor(joined(parts), family.support == "positive", spec.detection_limit)
    if limits.any and not family.has_tails:
        raise InputError(
            f"{place}.noise: {family.description} cannot take zeros below a detection limit, or other "
            f"censored counts, which '{series.label or series.name}' has. Use --noise lognormal."
        )
    ends = np.cumsum([len(one.times) for one in parts]).tolist()
    slices = dict(zip(by_experiment, map(slice, [0, *ends], ends), strict=False))
    parameters = {one.name: one for one in family.parameters}
    if series.sd is not None:
        del parameters["sigma"]
    if spec.ar1:
        parameters[AR1.name] = AR1
    names = {
        short: short if spec.shared_sigma or one.shared else f"{short}_{name}"
        for short, one in parameters.items()
    }
    return Observed(series, limits, slices, family, spec.ar1, parameters, names)


def joined(parts: Sequence[Series]) -> Series:
    times, values, censored = (
        np.concatenate([getattr(one, key) for one in parts]) for key in ("times", "values", "censored")
    )
    errors = [one.sd for one in parts if one.sd is not None]
    sd = np.concatenate(errors) if len(errors) == len(parts) else None
    addresses = np.concatenate([one.addresses for one in parts])
    return replace(parts[0], times=times, values=values, censored=censored, sd=sd, addresses=addresses)


def _check(parts: list[Series], noise: NoiseFamily, ar1: bool, place: str) -> None:
    family = noise.name
    logarithmic = noise.support == "positive"
    series = joined(parts)
    label = series.label or series.name
    if ar1 and noise.normal_scale is None:
        raise InputError(f"{place}.ar1: it goes with normal or lognormal noise, not {family}. Drop one.")
    if not series.values.any() and noise.support != "whole":
        raise InputError(
            f"{place}: every value of '{label}' is 0, which gives {family} errors no size. Use --noise "
            f"{series.name}=poisson, or leave it out with --column {series.name}=none."
        )
    if noise.support != "real" and series.values.min() < 0:
        raise InputError(
            f"{place}.noise: {family} noise has no values below 0, but '{label}' has "
            f"{series.values.min():g}. Use --noise normal."
        )
    whole = np.abs(series.values - np.round(series.values)) <= _WHOLE_WITHIN
    fractional = np.flatnonzero(~whole & (series.censored == 0))
    if noise.support == "whole" and len(fractional):
        raise InputError(
            f"{place}.noise: {family} needs whole counts, but '{label}' is "
            f"{series.values[fractional[0]]:g} at time {series.times[fractional[0]]:g}. "
            "Use lognormal noise, or --scale if the counts are in thousands."
        )
    if series.sd is None and any(one.sd is not None for one in parts):
        raise InputError(
            f"{place}: '{label}' has an sd in some experiments only. Give it in all, or in none."
        )
    takes_sd = isinstance(noise, LocationScale)
    if series.sd is not None and (not takes_sd or (logarithmic and not series.values.all())):
        cause = "has no sd for a count of 0" if takes_sd else "sets its own variance"
        raise InputError(
            f"{place}.noise: '{label}' has a known sd, but {family} noise {cause}. Use --noise normal."
        )
    if ar1 and any((np.diff(one.times) == 0).any() for one in parts):
        raise InputError(f"{place}.ar1: '{label}' repeats a time, which AR(1) errors rule out. Drop ar1.")
    if ar1 and series.censored.any():
        raise InputError(
            f"{place}.ar1: '{label}' has counts that are only known to be below or above a limit, "
            "and such censored counts have no error for AR(1) to carry on. Drop ar1."
        )
    if ar1 and logarithmic and not series.values.all():
        raise InputError(
            f"{place}.ar1: '{label}' has zeros. Under lognormal noise they are censored, as below a "
            "detection limit, and have no error for AR(1) to carry on. Drop ar1."
        )
