"""From a study's [explore] table to its candidates' problems, and to the study that fits one in full."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fitting.errors import InputError
from fitting.models import Model, load_model, parse_model
from fitting.models.candidates import CANDIDATES, Candidate, own_candidate
from fitting.models.parser import NAME
from fitting.problem.builder import ProblemBuilder
from fitting.problem.parameters.copies import split_name
from fitting.problem.set_up.checks import refuse_unclear
from fitting.results.exploration import LeftOut
from fitting.study.confinement import unshared
from fitting.study.explore_spec import ExploreSpec
from fitting.study.loading import StudyDefinition, build_fit, request_of
from fitting.study.names import file_names
from fitting.study.screening import Variant
from fitting.tables import Observations

_SPECIES = ("prey", "predator")
_CORRELATION = re.compile(r"ar1(_\w+)?")  # the names of the parameters of AR(1) errors


def as_exploration(
    definition: StudyDefinition, responses: list[str] | None, own_models: bool, try_process_noise: bool = True
) -> StudyDefinition:
    """The study that `explore` stands for, from the one that `fit` would run with the same options.

    If the user named those fits' models, they are further candidates.
    """
    spec = definition.spec
    table = next(iter(spec.fits.values())).model_dump(
        exclude={"model"}, exclude_unset=True, exclude_none=True
    )
    if responses is not None:
        table["responses"] = responses
    if own_models:
        table["models"] = [fit.model for fit in spec.fits.values()]
    return definition.changed(
        fits={}, level=spec.level, explore=table | {"try_process_noise": try_process_noise}
    )


def file_of(candidate: str) -> str:
    """Where the run folder has its model file."""
    return f"models/{candidate}.toml"


@dataclass(frozen=True, eq=False)
class Problems:
    """The data, and each variant's problem or the reason why it has none."""

    data: list[Observations]
    builders: dict[Variant, ProblemBuilder]
    left_out: list[LeftOut]


class Candidates:
    """Those of a study that has an [explore] table."""

    def __init__(self, definition: StudyDefinition) -> None:
        assert definition.spec.explore
        self._definition = definition
        self._level = definition.spec.level
        self._spec: ExploreSpec = definition.spec.explore
        # An option of [data] may be meant for the study's other fits. Loading those will check it.
        self._sources = replace(
            definition, lenient=definition.lenient or bool(definition.spec.fits)
        ).sources()
        self.every = {name: one for name, one in CANDIDATES.items() if one.response in self._spec.responses}
        self.every |= {one.name: one for one in self._own_candidates()}

    def _own_candidates(self) -> list[Candidate]:
        definition = self._definition
        models = []
        for path in dict.fromkeys(self._spec.models):
            in_run_folder = definition.path and definition.lenient  # as `read_study` marks one
            if in_run_folder and path.startswith("models/"):
                unshared(definition.folder, path)  # raises if it is a link that leads out of the folder
            if path in definition.model_texts:
                name = path.rpartition("/")[2].removesuffix(".toml")
                model = parse_model(definition.model_texts[path], name, is_column=self._sources.has_column)
            else:
                model = load_model(path, definition.folder, self._sources.has_column)
            if set(model.observe) != set(_SPECIES):
                raise InputError(
                    f"{model.name}: a candidate must observe prey and predator, and it observes "
                    f"{', '.join(model.observe)}. Name those two in its [observe] table."
                )
            models.append(model)
        names = file_names([*CANDIDATES, *(model.name for model in models)])[len(CANDIDATES) :]
        return list(map(own_candidate, names, models))

    @cached_property
    def models(self) -> dict[str, Model]:
        """By the paths of their files."""
        return {
            file_of(name): parse_model(one.text, name, is_column=self._sources.has_column)
            for name, one in self.every.items()
        }

    def variants(self) -> list[Variant]:
        noises = [True, False]
        if self._spec.process_noise:
            noises = [True]
        elif not self._spec.try_process_noise:
            noises = [False]
        return [Variant(name, noisy) for name in self.every for noisy in noises]

    def _names(self, variant: Variant) -> set[str]:
        """Those of its model and process noise, which an entry of `parameters` may be about."""
        model = self.models[file_of(variant.candidate)]
        taus = model.noise_sources if variant.process_noise else ()
        return {*model.parameters, *model.derived, *model.inputs, *taus}

    def _fit_table(self, variant: Variant) -> dict[str, Any]:
        """Its [fits.NAME] table: the keys of [explore], less the entries of parameters that it lacks."""
        table = self._spec.fit_table()
        table["model"] = file_of(variant.candidate)
        entries = table.get("parameters", {})
        of_others_only = set().union(*map(self._names, self.variants())) - self._names(variant)
        if variant.process_noise:
            table["process_noise"] = self._spec.process_noise or "environmental"
            if not self._spec.process_noise:  # AR(1) errors are then its rival
                table["ar1"] = False
                of_others_only |= set(filter(_CORRELATION.fullmatch, entries))
        return table | {"parameters": _without(entries, of_others_only)}

    def build(self) -> Problems:
        """Every variant's problem. One that these data do not allow is left out, unless all are."""
        tables = {variant: self._fit_table(variant) for variant in self.variants()}
        together = self._study_of({repr(variant): table for variant, table in tables.items()})
        data = self._sources.read(request_of(together.spec, self.models, self._sources))
        self._require_both_species(data)
        builders = {}
        refusals = {}
        for variant, table in tables.items():
            try:
                builders[variant] = self._builder(variant.candidate, table, data)
            except InputError as error:
                refusals[variant] = error
        if not builders:
            raise next(iter(refusals.values()))
        for variant, refusal in refusals.items():
            if self._can_be_built(variant.candidate, tables[variant] | {"parameters": {}}, data):
                raise refusal  # the fault is in the user's entries
        self._require_the_same_counts(builders)
        left_out = [
            LeftOut(candidate=name, process_noise=noisy, reason=_reason(error, name))
            for (name, noisy), error in refusals.items()
        ]
        return Problems(data, builders, left_out)

    def _study_of(self, fits: dict[str, Any]) -> StudyDefinition:
        """These fits to the study's data, without the tables that may name its other fits."""
        content = self._definition.content
        kept = {key: content[key] for key in ("data", "experiments") if key in content}
        return replace(self._definition, content=kept | {"level": self._level, "fits": fits})

    def _builder(self, name: str, table: dict[str, Any], data: list[Observations]) -> ProblemBuilder:
        builder = build_fit(self._study_of({name: table}), name, self.models, data)
        refuse_unclear(builder, self._definition.lenient)
        return builder

    def _can_be_built(self, name: str, table: dict[str, Any], data: list[Observations]) -> bool:
        try:
            self._builder(name, table, data)
        except InputError:
            return False
        return True

    def _require_both_species(self, data: list[Observations]) -> None:
        counted = {series.name for one in data for series in one.series}
        for species in _SPECIES:
            if species not in counted:
                raise InputError(
                    f"{self._sources.names[0]}: explore needs counts of both species, and there are none of "
                    f"the {species}. Name their column with --{species}, or use `lynxfit fit`."
                )

    def _require_the_same_counts(self, builders: Mapping[Variant, ProblemBuilder]) -> None:
        """A model that keeps an absent species at 0 sets its zeros aside, and one with immigration cannot."""
        first, *others = builders.values()
        for other in others:
            if not np.array_equal(other.problem.data.y, first.problem.data.y):
                raise InputError(
                    f"{self._sources.names[0]}: {other.source.name} and {first.source.name} do not fit the "
                    "same counts, since one of them sets an absent species aside. Leave one model out."
                )

    def with_full_fit(self, variant: Variant) -> StudyDefinition:
        """The study with that fit first, unless it has a table of that name already."""
        definition = self._definition
        name = variant.candidate
        own = [file_of(one.name) for one in self.every.values() if one.name not in CANDIDATES]
        explore = definition.content["explore"] | {"models": own}
        fits = definition.content.get("fits", {})
        if any(model.inputs for model in self.models.values()):  # their columns may be of no use to the best
            definition = replace(definition, lenient=True)
        if name in fits:
            return definition.changed(explore=explore)
        fits = {name: self._fit_table(variant)} | fits
        texts = definition.model_texts | {file_of(name): self.every[name].text}
        return replace(definition.changed(explore=explore, fits=fits), model_texts=texts)


def _without(entries: Mapping[str, Any], names: set[str]) -> dict[str, Any]:
    """The entries, less those of the `names` and those that only their formulas use.

    Without h, say, {"h": {"expr": "1/most"}, "most": {"value": 8}} leaves nothing.
    """

    def is_named(key: str) -> bool:
        return split_name(key)[0].removesuffix("_sd") in names

    def used_by(keys: list[str]) -> set[str]:
        return {name for key in keys for name in NAME.findall(entries[key].get("expr", ""))}

    dropped = [key for key in entries if is_named(key) or used_by([key]) & names]
    kept = [key for key in entries if key not in dropped]
    unused = used_by(dropped) - used_by(kept)
    return {key: entries[key] for key in kept if key not in unused}


def _reason(error: InputError, name: str) -> str:
    """Its message, without the place."""
    return str(error).rpartition(f"fits.{name}")[2].lstrip(".: ")
