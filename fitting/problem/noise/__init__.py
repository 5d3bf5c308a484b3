"""Observation noise: how counts scatter about a model's curve.

`family.py` says what a family must provide, and each file in `families/` is one. `errors.py` applies a
family to a whole series, with its censored counts or its AR(1) correlation.
"""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from fitting.problem.noise import families
from fitting.problem.noise.family import NoiseFamily, NoiseParameter, Settings

__all__ = ["NoiseFamily", "NoiseParameter", "Settings", "noise_families"]


@cache
def _import_families() -> None:
    for module in iter_modules(families.__path__):
        import_module(f"{families.__name__}.{module.name}")


def noise_families(of_trials: bool = False) -> dict[str, NoiseFamily]:
    """The families of a time series, by the names that a study gives them; or with those `of_trials` too."""
    _import_families()
    return {name: one for name, one in NoiseFamily.registry.items() if of_trials or not one.needs_offered}
