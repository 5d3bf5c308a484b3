"""Fit predator-prey ODE models to population counts. The names here are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fitting.errors import FitWarning, InputError, RunError

if TYPE_CHECKING:
    from fitting.api import (
        analyse_dynamics,
        catalogue,
        explore,
        fit,
        fit_batch,
        load_results,
        load_run,
        objective,
        read_data,
        run,
        simulate,
        trials,
        write_report,
    )

__all__ = [
    "FitWarning",
    "InputError",
    "RunError",
    "analyse_dynamics",
    "catalogue",
    "explore",
    "fit",
    "fit_batch",
    "load_results",
    "load_run",
    "objective",
    "read_data",
    "run",
    "simulate",
    "trials",
    "write_report",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command starts quickly.
    if name == "__version__":
        return import_module("importlib.metadata").version("lynxfit")
    if name in __all__:
        return getattr(import_module("fitting.api"), name)
    raise AttributeError(f"module 'fitting' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
