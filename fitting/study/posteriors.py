"""Posteriors as netCDF files in ArviZ's layout, which ArviZ 0.23 and 1.x both open."""

import io
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

import h5netcdf
import h5py
import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError
from fitting.inference.tasks import generator

if TYPE_CHECKING:  # a report reads these files, and should not wait for the solver to load
    from fitting.problem import Problem

_MOST_POINTWISE = (
    2_000_000  # draws x observations; past this, log likelihoods are left out and counts thinned
)
_PREDICTIVE = "posterior_predictive"
_DIMENSIONS = ("chain", "draw")
_MOST_COMPRESSION = 20  # lynxfit compresses nothing, but ArviZ does if it saves the file again
_BUILT_IN_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}


def _stored_name(name: str) -> str:
    """To HDF5, a slash in an experiment's name would be a path."""
    return f"{name} (parameter)" if name in _DIMENSIONS else re.sub("[%/\0]", lambda x: quote(x[0], ""), name)


def to_netcdf(problem: "Problem", draws: Floats, seed: int) -> bytes:
    """A chain is an ensemble. Along `draw`, its walkers lie one after another."""
    named = problem.space.named(draws)
    sizes = dict(zip(_DIMENSIONS, draws.shape, strict=False))
    observations = {"observation": len(problem.data.y)}
    times = np.concatenate([series.times for series in problem.data.tracks])
    index = np.concatenate([np.full(len(series.times), i) for i, series in enumerate(problem.data.tracks)])
    groups = {
        "posterior": (sizes, {_stored_name(name): named[name] for name in problem.space.quantities.varying}),
        "observed_data": (observations, {"y": problem.data.y}),
        "constant_data": (observations, {"time": times, "series": index}),
    }
    u = draws.reshape(-1, draws.shape[2])
    if len(u) * len(problem.data.y) <= _MOST_POINTWISE:
        pointwise = problem.pointwise(u).astype(np.float32)
        groups["log_likelihood"] = (sizes | observations, {"y": pointwise.reshape(*draws.shape[:2], -1)})
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        for title, (dimensions, variables) in groups.items():
            group = file.create_group(title)
            group.dimensions = dimensions
            group.attrs.update(
                inference_library="emcee",
                series=", ".join(_stored_name(s.name) for s in problem.data.tracks),
            )
            for dimension, size in dimensions.items():
                group.create_variable(dimension, (dimension,), data=np.arange(size))
            for name, values in variables.items():
                group.create_variable(name, tuple(dimensions), data=values)
        _add_predictive(file, problem, problem.space.unchecked(u[:1]), named, seed)
    return buffer.getvalue()


def lacks_predictive(content: bytes) -> bool:
    """As the files of earlier releases do."""
    with h5py.File(io.BytesIO(content), "r") as file:
        return _PREDICTIVE not in file


def with_predictive(
    content: bytes, problem: "Problem", others: dict[str, Any], named: dict[str, Floats], seed: int
) -> bytes:
    """The file with that group added. The arguments are those of `_add_predictive`."""
    buffer = io.BytesIO(content)
    with h5netcdf.File(buffer, "a") as file:
        _add_predictive(file, problem, others, named, seed)
    return buffer.getvalue()


def _add_predictive(
    file: h5netcdf.File, problem: "Problem", others: dict[str, Any], named: dict[str, Floats], seed: int
) -> None:
    """A new set of counts for each of the `named` draws [chain, draw], as the report's own checks make them.

    `others` has a value for every quantity, which serves for those that are not drawn.
    """
    varying = {name: named[name] for name in problem.space.quantities.varying if name in named}
    chains, length = next(iter(varying.values())).shape
    observations = len(problem.data.y)
    kept = np.arange(0, length, math.ceil(chains * length * observations / _MOST_POINTWISE))
    rng = generator(seed, "posterior predictive")
    counts = np.empty((chains, len(kept), observations), np.float32)
    for chain in range(chains):
        values = {name: np.broadcast_to(x, len(kept)) for name, x in others.items()}
        values |= {name: x[chain, kept] for name, x in varying.items()}
        with np.errstate(over="ignore"):
            counts[chain] = problem.conditional.simulate(values, len(kept), rng)
    coordinates = {"chain": np.arange(chains), "draw": kept, "observation": np.arange(observations)}
    group = file.create_group(_PREDICTIVE)
    group.dimensions = {name: len(x) for name, x in coordinates.items()}
    for name, x in coordinates.items():
        group.create_variable(name, (name,), data=x)
    group.create_variable("y", tuple(coordinates), data=counts)


def read_draws(path: Path) -> dict[str, Floats]:
    """The file may be someone else's, so no number is read before its layout has been checked."""
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            if _refers_elsewhere(file):
                fault = "it refers to other files or places, which lynxfit does not follow"
            else:
                variables = {name: x for name, x in file["posterior"].items() if name not in _DIMENSIONS}
                fault = _fault_of(list(variables.values()), path.stat().st_size)
                if not fault:
                    return {
                        unquote(name.removesuffix(" (parameter)")): x[...] for name, x in variables.items()
                    }
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError):  # as h5py reports damage
        fault = "missing or damaged"
    raise InputError(f"{path}: {fault}. Move it away if it is there, and run the study again.")


def _refers_elsewhere(file: h5py.File) -> bool:
    def refers(_name: str, item: h5py.HLObject) -> bool | None:
        """None lets the visit go on. The visit itself follows only hard links."""
        if isinstance(item, h5py.Group):
            return any(not isinstance(item.get(key, getlink=True), h5py.HardLink) for key in item) or None
        if isinstance(item, h5py.Dataset):
            layout = item.id.get_create_plist()
            filters = {layout.get_filter(index)[0] for index in range(layout.get_nfilters())}
            return bool(item.is_virtual or item.external or filters - _BUILT_IN_FILTERS) or None
        return None

    return bool(refers("/", file) or file.visititems(refers))


def _fault_of(variables: list[h5py.Dataset], file_size: int) -> str:
    if len({x.shape for x in variables}) != 1 or any(
        x.ndim != len(_DIMENSIONS) or 0 in x.shape or x.dtype.kind not in "fiu" for x in variables
    ):
        return "it does not hold numbers by chain and draw"
    numbers = sum(max(math.prod(x.shape), math.prod(x.chunks or ())) for x in variables)
    return "it claims more draws than it can hold" if 8 * numbers > _MOST_COMPRESSION * file_size else ""
