"""A stored fit's problem, put together again from the study in its run folder.

Rules for reading a file, for starts and for absent species may differ from those of the lynxfit that wrote
the folder. So what results.json says of these overrules them, and the stored curves are the proof.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError, RunError
from fitting.inference.fitted_values import fitted_values
from fitting.problem import Problem, Space, converted, padded
from fitting.results.fits import LeastSquares
from fitting.results.run import Data, ExperimentData, Fit, SeriesData
from fitting.study.explore_candidates import Candidates
from fitting.study.loading import build_fit, checksum, load_models, read_study, request_of
from fitting.study.screening import Variant
from fitting.study.spec import StudySpec
from fitting.tables import Observations, Series

# Of a curve's height. It allows for a best value at 0 or infinity, which the coordinates only come near.
_SAME_CURVE = 0.02


def refitted(folder: Path, name: str, record: Fit, stored: Data) -> tuple[Problem, Floats]:
    """With the coordinates of the stored best fit, whose curves they must give back."""
    best = record.least_squares
    assert best
    changed = RunError(f"{folder}: its study no longer gives the stored fit '{name}'. Run the study again.")
    definition = read_study(folder / "study.toml")
    if definition.spec.explore and name not in definition.spec.fits:  # the user's own file is not rewritten
        candidates = Candidates(definition)
        if name in candidates.every:
            definition = candidates.with_full_fit(Variant(name, bool(record.noise.process_noise)))
    spec, sources = definition.spec, definition.sources()
    if name not in spec.fits:
        raise changed
    models = load_models(definition, sources.has_column)

    data = []
    with suppress(InputError):  # the checksum then decides
        data = [_on_axis_of(stored, one) for one in sources.read(request_of(spec, models, sources))]
    if not _are_the_same(data, stored):
        if checksum(map(sources.content, sources.names)) != stored.sha256:
            raise RunError(
                f"{folder}: its data were edited, so its study no longer gives the stored fit '{name}'. "
                "Run the study again."
            )
        data = _stored_observations(stored, spec)
    data = [_as_recorded(one, record) for one in data if not record.starts or one.name in record.starts]

    problem = build_fit(definition, name, models, data).problem.with_noise_floor(record.noise_floor)
    u = _coordinates(problem.space, best)
    if u is None:
        raise changed
    focused = problem.around(u[0])
    u = converted(u, problem.space, focused.space)
    gives_stored = _gives_fitted_values if record.noise.process_noise else _gives_curves
    if not gives_stored(focused, u, best):
        raise changed
    return focused, u[0]


def _experiments(stored: Data) -> dict[str, ExperimentData]:
    return stored.experiments or {"": ExperimentData(series=stored.series, inputs=stored.inputs)}


def _on_axis_of(stored: Data, data: Observations) -> Observations:
    if not (stored.origin and data.origin) or stored.origin == data.origin:
        return data
    shift = (data.origin - stored.origin) / timedelta(days=1)
    return data.retimed(lambda time: time + shift)


def _are_the_same(data: list[Observations], stored: Data) -> bool:
    def same(read: tuple[Series, ...], kept: Mapping[str, SeriesData]) -> bool:
        return {one.name for one in read} == set(kept) and all(
            _columns(one) == _columns(_series(one.name, kept[one.name])) for one in read
        )

    experiments = _experiments(stored)
    return [one.name for one in data] == list(experiments) and all(
        same(one.series, kept.series)
        and same(one.inputs, kept.inputs)
        and (one.levels == kept.levels or not stored.experiments)
        for one, kept in zip(data, experiments.values(), strict=True)
    )


def _columns(series: Series) -> list[list[float]]:
    sd = [] if series.sd is None else series.sd.tolist()
    return [series.times.tolist(), series.values.tolist(), series.censored.tolist(), sd]


def _series(name: str, kept: SeriesData) -> Series:
    sd = np.array(kept.sd) if kept.sd else None
    censored = np.array(kept.censored, np.int64)
    return Series(name, np.array(kept.times), np.array(kept.values), kept.label, kept.unit, censored, sd)


def _stored_observations(stored: Data, spec: StudySpec) -> list[Observations]:
    """The counts as results.json has them, for files that are as they were but that read otherwise today."""
    found = []
    for name, kept in _experiments(stored).items():
        tables = [table for key, table in spec.experiments.items() if f"{name or key} ".startswith(f"{key} ")]
        found.append(
            Observations(
                tuple(_series(*pair) for pair in kept.series.items()),
                time_label=stored.time_label,
                time_unit=stored.time_unit,
                name=name,
                inputs=tuple(_series(*pair) for pair in kept.inputs.items()),
                levels=kept.levels,
                held=tables[-1].set if tables else {},
                origin=stored.origin,
            )
        )
    return found


def _as_recorded(data: Observations, record: Fit) -> Observations:
    """With the start, the absent species and the spellings of levels that the stored fit had."""
    assert record.least_squares
    start = record.starts.get(data.name, record.start)
    if start is None:  # in the oldest folders, initial values always held at the first count
        start = record.least_squares.curves.times[0]
    absent = {
        info.copy_of: 0.0
        for key, info in record.parameters.items()
        if (info.owner, info.kind, info.role) == (data.name, "initial", "fixed")
        and info.copy_of
        and record.least_squares.parameters[key].value == 0
    }
    owners = {info.owner for info in record.parameters.values()}
    spellings = {owner.casefold(): owner for owner in owners}
    levels = {
        column: level if level in owners else spellings.get(level.casefold(), level)
        for column, level in data.levels.items()
    }
    return replace(data, start=start, held=data.held | absent, levels=levels)


@np.errstate(all="ignore")
def _coordinates(space: Space, best: LeastSquares) -> Floats | None:
    """[1, free], or None if the stored fit lacks any of the free parameters."""
    values = {
        key: np.float64(np.inf if one.value is None else one.value) for key, one in best.parameters.items()
    }
    try:
        for p in space.free:
            if p.pool:
                own, median = values[f"{p.pool.median}[{p.owner}]"], values[p.pool.median]
                shift = np.log(own / median) if p.pool.logarithmic else own - median
                values[p.name] = np.nan_to_num(shift / values[p.pool.sd])
        theta = np.array([[values[key] for key in space.names]])
    except KeyError:
        return None
    return np.clip(np.nan_to_num(space.coordinates(theta)), *space.box)


def _gives_fitted_values(problem: Problem, u: Floats, best: LeastSquares) -> bool:
    """Under process noise: the predictions one step ahead, since a smoothed path depends on the smoother."""
    tracks = problem.data.tracks
    if {track.name: len(track.times) for track in tracks} != {
        name: len(stored.times) for name, stored in best.residuals.items()
    }:
        return False
    again = fitted_values(problem, problem.space.values(u))
    for track in tracks:
        stored = best.residuals[track.name].fitted
        height = np.abs(track.values).max()
        if not np.allclose(again[track.columns], stored, _SAME_CURVE, _SAME_CURVE * height, equal_nan=True):
            return False
    return True


def _gives_curves(problem: Problem, u: Floats, best: LeastSquares) -> bool:
    """In every experiment."""
    stored = best.curves.experiments or {problem.data.experiments[0]: best.curves}
    if list(stored) != list(problem.data.experiments):
        return False
    times = np.maximum(padded([np.array(one.times) for one in stored.values()]), problem.data.spans[:, :1])
    again = problem.likelihood.predict(problem.space.values(u), times).series
    for index, curves in enumerate(stored.values()):
        for series, curve in curves.series.items():
            # A species that was absent has only the other experiments' curves to be measured against.
            height = np.nanmax(np.abs(curve)) or np.nanmax(np.abs(again.get(series, 0)))
            if series not in again or not np.allclose(
                again[series][0, index], curve, _SAME_CURVE, _SAME_CURVE * height, equal_nan=True
            ):
                return False
    return True
