"""Model files: the user's, the catalogue's, and those that a dict stands for."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from fitting.errors import InputError, did_you_mean
from fitting.models.builder import build_model
from fitting.models.model import Model
from fitting.paths import user_path
from fitting.schema import parse_toml, read_text

CATALOGUE = Path(__file__).parent / "catalogue"
# A catalogue name, a file's path, or a file's tables as a dict.
ModelSource = str | Path | Mapping[str, Any]


def catalogue_names() -> list[str]:
    return sorted(path.stem for path in CATALOGUE.glob("*.toml"))


def load_model(
    model: ModelSource, folder: Path = Path(), is_column: Callable[[str], bool] | None = None
) -> Model:
    """A catalogue model by its name, a model file by its path from `folder`, or a dict of its tables.

    A name that it does not declare is an input if it `is_column`.
    """
    if not isinstance(model, str | Path):
        name, text = as_model_file(model)
        return parse_model(text, name, is_column=is_column)
    if isinstance(model, str) and model in catalogue_names():
        return parse_model(read_text(CATALOGUE / f"{model}.toml"), model)
    path = folder / user_path(model)
    if re.fullmatch(r"[\w -]{1,200}", str(model)) and not path.is_file():
        hint = did_you_mean(str(model), catalogue_names())
        raise InputError(f"There is no model '{model}'. {hint} Or give the path of a .toml model file.")
    return parse_model(read_text(path), path.stem, str(path), is_column)


def as_model_file(tables: Mapping[str, Any]) -> tuple[str, str]:
    """The name and the text of the file that a dict stands for. The name is its key "name", or "model"."""
    if not isinstance(tables, Mapping):
        raise InputError(
            f"model: {str(tables)[:60]!r} is no model. Give a catalogue name, a file's path, or a dict "
            'such as {"equations": {"N": "r*N"}}.'
        )
    name = tables.get("name", "model")
    if not (isinstance(name, str) and re.fullmatch(r"\w[\w -]{0,59}", name)):
        raise InputError(f"model: name: {str(name)[:60]!r} is no name. Use up to 60 letters, digits, _ or -.")
    content = {key: table for key, table in tables.items() if key != "name"}
    return name, tomli_w.dumps(_as_toml(content, name, ()))


def _as_toml(value: Any, name: str, keys: tuple[str, ...]) -> Any:
    """A copy in the types that TOML has. A key whose value is None is left out."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        given = {str(key): x for key, x in value.items() if x is not None}
        return {key: _as_toml(x, name, (*keys, key)) for key, x in given.items()}
    if isinstance(value, list | tuple):
        return [_as_toml(x, name, keys) for x in value]
    if not isinstance(value, str | int | float):
        raise InputError(
            f"{name}: {'.'.join(keys)}: a model cannot hold a {type(value).__name__}. Give a number, or a "
            'formula as text, such as "r*N".'
        )
    return value


def observed_by(model: ModelSource) -> list[str]:
    """Its series, before it is known which of its names are columns."""
    try:
        return list(load_model(model).observe)
    except InputError:
        return list(load_model(model, is_column=lambda _: True).observe)


def parse_model(
    text: str, name: str, place: str = "", is_column: Callable[[str], bool] | None = None
) -> Model:
    """The model in the text of a TOML file. The other arguments are those of `build_model`."""
    place = place or name
    return build_model(parse_toml(text, place), name, place=place, text=text, is_column=is_column)
