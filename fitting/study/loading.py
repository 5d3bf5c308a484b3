"""From a study file, or the same settings given otherwise, to problems that are ready to run."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import tomli_w

from fitting.errors import InputError, did_you_mean
from fitting.models import Model, catalogue_names, load_model, parse_model
from fitting.models.parser import NAME
from fitting.paths import user_path
from fitting.problem.builder import ProblemBuilder
from fitting.problem.experiment import Experiment
from fitting.problem.set_up.checks import refuse_unclear
from fitting.problem.trials.builder import build_trials
from fitting.problem.trials.response import trial_request
from fitting.results.exploration import Exploration
from fitting.schema import parse_toml, read_text, validate
from fitting.study.confinement import unshared
from fitting.study.folder import PRIVATE
from fitting.study.names import file_names
from fitting.study.spec import StudySpec
from fitting.tables import Account, Observations, Request, Sources, as_fitted

_FILES_NAMED = 4  # in a title, which must fit on a line or two
_PACKAGE = Path(__file__).parent.parent
# Inside the package once installed from a wheel; beside it in a checkout.
PIPELINES = _PACKAGE / "pipelines" if (_PACKAGE / "pipelines").is_dir() else _PACKAGE.parent / "pipelines"


@dataclass(frozen=True, eq=False)
class StudyDefinition:
    """A study's settings, before its data are read."""

    content: dict[str, Any]
    folder: Path = Path()  # what its paths are relative to
    path: Path | None = None  # of the study file, if there is one
    frames: dict[str, Any] = field(default_factory=dict)  # DataFrames that stand in for files, by their names
    # Whether a data option that does nothing is only a warning: in a batch, and in a study that has run.
    lenient: bool = False
    model_texts: dict[str, str] = field(default_factory=dict)  # that stand in for model files, by their names

    @property
    def place(self) -> str:
        return str(self.path or "options")

    @property
    def spec(self) -> StudySpec:
        return validate(StudySpec, self.content, self.place)

    def changed(self, data: dict[str, Any] | None = None, **settings: Any) -> "StudyDefinition":
        content = self.content | {key: value for key, value in settings.items() if value is not None}
        if data:
            content["data"] = self.spec.data.model_dump(exclude_defaults=True) | data
        return replace(self, content=content)

    def sources(self) -> Sources:
        spec = self.spec
        return Sources(spec.data, spec.experiments, self.folder, self.frames, self.place, self.lenient)

    def groups(self, by: list[str]) -> list[dict[str, str]]:
        data = self.spec.data
        return self.sources().file(data).groups(data, by)


@dataclass(frozen=True, eq=False)
class Study:
    spec: StudySpec
    path: Path | None
    data: list[Observations]
    contents: dict[str, bytes]  # of each data file, by the text that names it in the study
    models: dict[str, Model]  # by the text that names them in the study
    fits: dict[str, ProblemBuilder]
    exploration: Exploration | None = None  # which chose one of its fits

    @cached_property
    def account(self) -> Account:
        """Of the files, with the counts that no fit takes set aside."""
        read = self.data[0].account
        assert read
        return as_fitted(
            read,
            {name: [one.data for one in (*fit.experiments, *fit.idle)] for name, fit in self.fits.items()},
        )

    @property
    def data_name(self) -> str:
        names = [Path(name).name for name in self.contents]
        shown = ", ".join(names[:_FILES_NAMED])
        if len(names) > _FILES_NAMED:
            return f"{shown} and {len(names) - _FILES_NAMED} more"
        return shown

    @property
    def data_sha256(self) -> str:
        return checksum(self.contents.values())

    def files(self) -> dict[str, bytes]:
        """The study as run and all that it reads, laid out so that the folder can run it again."""
        data_paths, model_paths = self._data_paths(), self._model_paths()
        content = self._content()
        for table in (content.get("data", {}), *content.get("experiments", {}).values()):
            if table.get("file") in data_paths:
                table["file"] = data_paths[table.pop("file")]
            if "files" in table:
                table["files"] = {key: data_paths.get(name, name) for key, name in table["files"].items()}
        for table in [*content["fits"].values(), *content.get("paper", {}).get("misprints", [])]:
            if table.get("model") in model_paths:
                table["model"] = model_paths[table["model"]]
        files = {path: self.contents[name] for name, path in data_paths.items()}
        files |= {path: self.models[name].text.encode() for name, path in model_paths.items()}
        return files | {"study.toml": tomli_w.dumps(content).encode()}

    def _content(self) -> dict[str, Any]:
        """The study's tables. Defaults are left out, but for those that a reader would want to see."""
        content = self.spec.model_dump(include={"format", "seed", "steps"})
        content |= self.spec.model_dump(exclude_defaults=True)
        if self.spec.experiments:  # there, even a default overrules [data]
            content |= self.spec.model_dump(include={"experiments"}, exclude_unset=True)
        for name, fit in self.spec.fits.items():
            fitted = {"response": fit.response} if fit.response else {"model": fit.model}
            content["fits"][name] = fitted | {"noise": fit.noise} | content["fits"][name]
            if fit.process_noise:
                content["fits"][name]["ess"] = fit.ess
        return content

    def _data_paths(self) -> dict[str, str]:
        """Where each data file goes in the run folder."""
        paths: dict[str, str] = {}
        for number, name in enumerate(self.contents, 1):
            path = f"data/{Path(name).name}"
            if path.casefold() in map(str.casefold, paths.values()):
                path = f"data/{number}/{Path(name).name}"
            paths[name] = path
        return paths

    def _model_paths(self) -> dict[str, str]:
        """Likewise for each model that is not the catalogue's."""
        own = [name for name in self.models if name not in catalogue_names()]
        stems = file_names([self.models[name].name for name in own])
        return {name: f"models/{stem}.toml" for name, stem in zip(own, stems, strict=True)}


def checksum(contents: Iterable[bytes]) -> str:
    """Of a study's data files."""
    return hashlib.sha256(b"".join(contents)).hexdigest()


def bundled_studies() -> list[str]:
    return sorted(path.stem for path in PIPELINES.glob("*.toml"))


def read_study(study: str | Path) -> StudyDefinition:
    """A study file by its path, or a bundled one by its name."""
    path = user_path(study)
    if not path.is_file() and str(study) in bundled_studies():
        path = PIPELINES / f"{study}.toml"
    if not path.exists():
        hint = did_you_mean(path.stem, bundled_studies())
        raise InputError(f"{study}: no such study file or bundled study. {hint}")
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls", ".ods"):
        raise InputError(f"{study}: this is a data file, not a study. Fit it with `lynxfit fit {study}`.")
    in_run_folder = path.name == "study.toml" and any(
        path.with_name(name).exists() for name in (PRIVATE, "results.json")
    )
    if in_run_folder:
        unshared(path.parent, path.name)
    definition = StudyDefinition(
        parse_toml(read_text(path), str(path)), path.parent, path, lenient=in_run_folder
    )
    if in_run_folder:
        for name in (*definition.sources().names, *_model_keys(definition.spec)):
            if name.startswith(("data/", "models/")):  # the folder's own copies
                unshared(path.parent, name)
    return definition


def _model_keys(spec: StudySpec) -> dict[str, str]:
    """Each model that the study names, and a key that does so."""
    keys = {fit.model: f"fits.{name}.model" for name, fit in spec.fits.items() if not fit.response}
    return keys | dict.fromkeys(spec.named_models(), "paper.misprints")


def load_models(definition: StudyDefinition, is_column: Callable[[str], bool]) -> dict[str, Model]:
    models = {}
    for name, key in _model_keys(definition.spec).items():
        try:
            if name in definition.model_texts:
                models[name] = parse_model(definition.model_texts[name], Path(name).stem, is_column=is_column)
            else:
                models[name] = load_model(name, definition.folder, is_column)
        except InputError as error:
            raise InputError(
                f"{definition.path}: {key}: {error}" if definition.path else str(error)
            ) from None
    return models


def request_of(spec: StudySpec, models: dict[str, Model], sources: Sources) -> Request:
    """What the study's fits need of its files."""
    if spec.data.trials:
        return trial_request(list(spec.fits.values()), sources.has_column)
    fits = [(fit, models[fit.model]) for fit in spec.fits.values()]
    series = list(dict.fromkeys(name for model in models.values() for name in model.observe))
    inputs = [name for fit, model in fits for name in model.inputs]
    for fit, model in fits:
        known = {"t", *model.states, *model.parameters, *model.derived, *fit.parameters}
        used = (name for entry in fit.parameters.values() for name in NAME.findall(entry.expr or ""))
        inputs += [name for name in used if name not in known and sources.has_column(name)]
    signed = [
        name for name in series if all(fit.noise_of(name) == "normal" for fit, m in fits if name in m.observe)
    ]
    levels = dict.fromkeys(column for fit, _ in fits for column in fit.columns)
    changes = {
        name for model in models.values() for name, formula in model.observe.items() if formula.changes
    }
    return Request(series, signed, list(dict.fromkeys(inputs)), list(levels), changes=changes)


def build_fit(
    definition: StudyDefinition, name: str, models: dict[str, Model], data: list[Observations]
) -> ProblemBuilder:
    fit = definition.spec.fits[name]
    place = f"{definition.path or definition.sources().names[0]}: fits.{name}"
    if fit.response:
        return build_trials(fit, data, place)
    model = models[fit.model]
    # What an experiment sets for another fit's model is no concern of this one's.
    of_any = {key for one in models.values() for key in (*one.parameters, *one.inputs)}
    others = of_any - {*model.parameters, *model.inputs, *fit.parameters}
    # A problem is sent to every worker, which has no use for the account.
    experiments = [
        Experiment(replace(one, account=None), {k: x for k, x in one.held.items() if k not in others})
        for one in data
    ]
    return ProblemBuilder(model, experiments, fit, place)


def load(definition: StudyDefinition) -> Study:
    """Everything that can be wrong with the input is found here, before any work is done."""
    spec, sources = definition.spec, definition.sources()
    models = load_models(definition, sources.has_column)
    data = sources.read(request_of(spec, models, sources))
    fits = {name: build_fit(definition, name, models, data) for name in spec.fits}
    for builder in fits.values():
        refuse_unclear(builder, definition.lenient)
    spec.check(fits, definition.place)
    return Study(
        spec, definition.path, data, {name: sources.content(name) for name in sources.names}, models, fits
    )
