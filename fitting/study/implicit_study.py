"""The study that `lynxfit fit` and `fitting.fit` stand for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fitting.errors import InputError
from fitting.models import ModelSource, as_model_file, parse
from fitting.study.loading import StudyDefinition, load_models, request_of
from fitting.tables import Observations
from fitting.topics import all_steps, check_steps


def define_study(
    data: Any, models: Sequence[ModelSource], reading: Mapping[str, Any], settings: Mapping[str, Any]
) -> StudyDefinition:
    """One fit for each model, named after it. `data` is a path or a DataFrame, or a list or dict of them."""
    fits: dict[str, Any] = {}
    paths, model_texts = _model_paths(models)
    for model in paths:
        name = Path(model).stem
        fits[f"{name}-{len(fits) + 1}" if name in fits else name] = {"model": model, **settings}
    definition = StudyDefinition({"data": dict(reading), "fits": fits}, model_texts=model_texts)
    tables = reading.get("experiments")
    if isinstance(tables, Mapping):
        definition = definition.changed(experiments=dict(definition.content["data"].pop("experiments")))
    if isinstance(data, list | tuple | Mapping):
        return _of_several(definition, data)
    is_path = isinstance(data, str | Path)
    definition.content["data"]["file"] = str(data) if is_path else "data.csv"
    return replace(definition, frames={} if is_path else {"data.csv": data})


def _model_paths(models: Sequence[ModelSource]) -> tuple[list[str], dict[str, str]]:
    """What the study calls each distinct model, and the text of each that was given as a dict."""
    paths = []
    of_dicts: dict[tuple[str, str], str] = {}
    for model in models:
        if isinstance(model, str | Path):
            paths.append(str(model))
        else:
            name, text = as_model_file(model)
            unique = name
            if any(name == earlier for earlier, _ in of_dicts):
                unique = f"{name}-{len(set(paths)) + 1}"
            paths.append(of_dicts.setdefault((name, text), f"<dict {len(paths) + 1}>/{unique}.toml"))
    return list(dict.fromkeys(paths)), {path: text for (_, text), path in of_dicts.items()}


def _of_several(definition: StudyDefinition, data: Sequence[Any] | Mapping[str, Any]) -> StudyDefinition:
    """Each file or DataFrame is an experiment, or several if columns split it."""
    if not isinstance(data, Mapping):
        stems = [Path(one).stem if isinstance(one, str | Path) else str(n) for n, one in enumerate(data, 1)]
        data = {
            f"{stem} ({n})" if stems.count(stem) > 1 else stem: one
            for n, (stem, one) in enumerate(zip(stems, data, strict=True), 1)
        }
    split = definition.content["data"].pop("experiments", None)
    given = definition.content.get("experiments", {})
    tables = {}
    frames = dict[str, Any]()
    for number, (name, one) in enumerate(data.items(), 1):
        file = str(one) if isinstance(one, str | Path) else f"data{number}.csv"
        frames |= {} if isinstance(one, str | Path) else {file: one}
        tables[str(name)] = {"file": file} | ({"experiments": split} if split else {}) | given.get(name, {})
    return replace(definition.changed(experiments=given | tables), frames=frames)


def with_experiments_found(definition: StudyDefinition) -> StudyDefinition:
    """For --joint with no column named: each file is split where its rows cover the same times again."""
    spec = definition.spec
    sources = definition.sources()
    request = request_of(spec, load_models(definition, sources.has_column), sources)
    if spec.experiments:
        tables = definition.content["experiments"]
        own = {name: table.over(spec.data) for name, table in spec.experiments.items()}
        found = {
            name: sources.file(one).experiment_columns(one, request._replace(alone=False))
            for name, one in own.items()
        }
        return definition.changed(
            experiments={n: tables[n] | ({"experiments": x} if x else {}) for n, x in found.items()}
        )
    columns = sources.file(spec.data).experiment_columns(spec.data, request)
    if not columns:
        raise InputError(
            f"{spec.data.file}: --joint: no column seems to name experiments. Give it with --by COLUMN."
        )
    return definition.changed(data={"experiments": columns})


def with_process_noise(definition: StudyDefinition) -> StudyDefinition:
    """In every fit that has no AR(1) errors, or in all if each has them."""
    plain = [name for name, fit in definition.spec.fits.items() if not fit.ar1] or list(definition.spec.fits)
    added = {name: definition.content["fits"][name] | {"process_noise": "environmental"} for name in plain}
    if "explore" in definition.content:
        noisy = {"process_noise": "environmental", "try_process_noise": True}
        definition = definition.changed(explore=definition.content["explore"] | noisy)
    return replace(definition.changed(fits=definition.content.get("fits", {}) | added), path=None)


def parameter_entries(settings: Mapping[str, str], **keys: Mapping[str, str]) -> dict[str, Any]:
    """Values as typed after --set: a number fixes a parameter, and anything else is its `expr`.

    `keys` are further keys of the entries, each by parameter.
    """
    entries: dict[str, Any] = {}
    for name, text in settings.items():
        expression = parse(text, f"--set {name}")
        entries[name] = {"expr": text} if expression.names else {"value": float(expression.evaluate({}))}
    for key, values in keys.items():
        entries |= {name: entries.get(name, {}) | {key: value} for name, value in values.items()}
    return entries


def with_run_options(
    definition: StudyDefinition, seed: int | None, steps: str | Sequence[str] | None
) -> StudyDefinition:
    if isinstance(steps, str):
        steps = (
            list(all_steps())
            if steps == "all"
            else [step.strip() for step in steps.split(",") if step.strip()]
        )
    if seed is not None and not 0 <= seed < 2**63:
        raise InputError(f"--seed: {seed} is out of range. Give a whole number from 0 up.")
    try:
        return definition.changed(seed=seed, steps=None if steps is None else check_steps(steps))
    except InputError as error:
        raise InputError(f"--steps: {error}") from None


def read_study_data(definition: StudyDefinition) -> list[Observations]:
    sources = definition.sources()
    return sources.read(request_of(definition.spec, load_models(definition, sources.has_column), sources))
