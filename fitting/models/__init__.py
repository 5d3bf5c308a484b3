"""Equations as data: the safe parser, Model and the catalogue."""

from fitting.models.builder import build_model
from fitting.models.expression import Expression
from fitting.models.files import ModelSource, as_model_file, catalogue_names, load_model, parse_model
from fitting.models.model import TIME, Event, Formula, Input, Model, Parameter
from fitting.models.parser import parse
from fitting.models.settings import apply_settings, require_values

__all__ = [
    "TIME",
    "Event",
    "Expression",
    "Formula",
    "Input",
    "Model",
    "ModelSource",
    "Parameter",
    "apply_settings",
    "as_model_file",
    "build_model",
    "catalogue_names",
    "load_model",
    "parse",
    "parse_model",
    "require_values",
]
