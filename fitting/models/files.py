"""Model files: the user's and the catalogue's alike."""

import re
from collections.abc import Callable
from pathlib import Path

from fitting.errors import InputError, did_you_mean
from fitting.models.builder import build_model
from fitting.models.model import Model
from fitting.paths import user_path
from fitting.schema import parse_toml, read_text

CATALOGUE = Path(__file__).parent / "catalogue"


def catalogue_names() -> list[str]:
    return sorted(path.stem for path in CATALOGUE.glob("*.toml"))


def load_model(
    model: str | Path, folder: Path = Path(), is_column: Callable[[str], bool] | None = None
) -> Model:
    """A catalogue model by its name, or a model file by its path from `folder`.

    A name that it does not declare is an input if it `is_column`.
    """
    if isinstance(model, str) and model in catalogue_names():
        return parse_model(read_text(CATALOGUE / f"{model}.toml"), model)
    path = folder / user_path(model)
    if re.fullmatch(r"[\w -]{1,200}", str(model)) and not path.is_file():
        hint = did_you_mean(str(model), catalogue_names())
        raise InputError(f"There is no model '{model}'. {hint} Or give the path of a .toml model file.")
    return parse_model(read_text(path), path.stem, str(path), is_column)


def observed_by(model: str | Path) -> list[str]:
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
