"""Posteriors as netCDF files in ArviZ's layout, which ArviZ 0.23 and 1.x both open."""

import io
from pathlib import Path

import h5netcdf
import numpy as np

from fitting.arrays import Floats
from fitting.inference.compare import left_out
from fitting.inference.posterior import named_draws
from fitting.inference.problem import Problem

_MOST_LOG_LIKELIHOODS = 2_000_000  # numbers; past this the group is left out
_DIMENSIONS = ("chain", "draw")


def _stored_name(name: str) -> str:
    return f"{name} (parameter)" if name in _DIMENSIONS else name


def to_netcdf(problem: Problem, draws: Floats) -> bytes:
    """A chain is an ensemble. Along `draw`, its walkers lie one after another."""
    named, sizes = named_draws(problem, draws), dict(zip(_DIMENSIONS, draws.shape, strict=False))
    observations = {"observation": len(problem.y)}
    times = np.concatenate([series.times for series in problem.data.series])
    index = np.concatenate([np.full(len(series.times), i) for i, series in enumerate(problem.data.series)])
    groups = {
        "posterior": (sizes, {_stored_name(name): named[name] for name in problem.space.varying}),
        "observed_data": (observations, {"y": problem.y}),
        "constant_data": (observations, {"time": times, "series": index}),
    }
    u = draws.reshape(-1, draws.shape[2])
    if len(u) * len(problem.y) <= _MOST_LOG_LIKELIHOODS:
        pointwise = np.vstack(
            [left_out(problem, u[rows]).astype(np.float32) for rows in problem.batches(len(u))]
        )
        groups["log_likelihood"] = (sizes | observations, {"y": pointwise.reshape(*draws.shape[:2], -1)})
    with h5netcdf.File(buffer := io.BytesIO(), "w") as file:
        for title, (dimensions, variables) in groups.items():
            group = file.create_group(title)
            group.dimensions = dimensions
            group.attrs.update(
                inference_library="emcee", series=", ".join(s.name for s in problem.data.series)
            )
            for dimension, size in dimensions.items():
                group.create_variable(dimension, (dimension,), data=np.arange(size))
            for name, values in variables.items():
                group.create_variable(name, tuple(dimensions), data=values)
    return buffer.getvalue()


def read_draws(source: Path | io.BytesIO) -> dict[str, Floats]:
    with h5netcdf.File(source, "r") as file:
        variables = file["posterior"].variables
        return {
            name.removesuffix(" (parameter)"): variables[name][...]
            for name in variables
            if name not in _DIMENSIONS
        }
