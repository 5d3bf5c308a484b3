"""The numbers behind a phase portrait."""

import numpy as np
from contourpy import contour_generator

from fitting.arrays import Floats
from fitting.dynamics.cycles import trace
from fitting.dynamics.fates import CYCLE, EQUILIBRIUM, fates
from fitting.dynamics.survey import Survey
from fitting.models import Expression
from fitting.models.expression import symbol
from fitting.results.dynamics import Basins, Line, Portrait

_BASIN_CELLS = 48
_REACH = 8  # an equilibrium this many times beyond all else is left outside the picture


def extent(found: Survey, starts: Floats) -> Floats:
    """The size of each state over the region that matters: cycles, coexistence and the given starts."""
    x = found.equilibria.x
    inner = np.vstack([x[found.equilibria.interior | found.equilibria.stable], found.ranges()[1], starts])
    size = np.fmax.reduce(inner, axis=0, initial=0)
    near = np.where((x <= _REACH * size) | (size == 0), x, 0).max(axis=0, initial=0)
    size = np.maximum(np.where(x.max(axis=0, initial=0) > _REACH * size, 2 * size, size), near)
    size = np.where((x[found.equilibria.interior] >= 0.99 * size).any(axis=0), 1.7 * size, size)
    return np.where(size > 0, size, _felt_at(found, np.where(size > 0, size, 0)))


def _felt_at(found: Survey, size: Floats) -> Floats:
    """For a state that is zero in every equilibrium: the size at which it starts to affect the others."""
    x = np.where(size > 0, size / 2, 0)[None]
    effect = np.abs(found.field.jacobian(x, found.p)[0] / found.field.rates(x, found.p)[0][:, None])
    felt = 2 / np.where(np.isfinite(effect), effect, 0).max(axis=0)
    return np.where(np.isfinite(felt), felt, size.max() or 1.0)


def portrait(found: Survey, values: dict[str, float], size: Floats, starts: Floats) -> Portrait | None:
    """Orbits are drawn from `starts`, or if there are none from a spread of points."""
    model = found.field.model
    if found.field.n < 2:
        return None
    axes: dict[str, Expression] = {state: symbol(state) for state in model.states[:2]}
    series = dict(list(model.observe.items())[:2])
    if (
        found.field.n > 2
        and len(series) == 2
        and all({*e.names} <= {*values, *model.states} for e in series.values())
    ):
        axes = series

    def project(x: Floats) -> Floats:
        known = values | dict(zip(model.states, np.moveaxis(x, -1, 0), strict=True))
        return np.stack([np.broadcast_to(axis.evaluate(known), x.shape[:-1]) for axis in axes.values()], -1)

    sections = found.sections[found.cycles.section]
    loops = np.exp(trace(found.field, found.sections, found.cycles, 4097, 1e-8)) * sections.origin[:, None]
    orbits = project(_orbits(found, starts if len(starts) else _spread(found, size), 5 if len(starts) else 3))
    limits = np.abs(project(size))
    if len(starts):
        limits = np.fmax(limits, np.minimum(np.fmax.reduce(orbits, axis=(0, 1)), _REACH * limits))
    limits = 1.1 * np.where(limits > 0, limits, 1.0)
    planar = found.field.n == 2
    return Portrait(
        axes=tuple(axes),  # type: ignore[arg-type]
        limits=tuple(limits),
        equilibria=project(found.equilibria.x).tolist(),
        cycles=[_line(loop, limits, 300) for loop in project(loops)],
        orbits=[_line(orbit, limits, 400) for orbit in orbits],
        nullclines=_nullclines(found, limits) if planar else {},
        basins=_basins(found, limits) if planar else None,
    )


def _spread(found: Survey, size: Floats) -> Floats:
    corners = np.array([[0.95, 0.15], [0.9, 0.85], [0.1, 0.12], [0.45, 0.95]])
    starts = size * corners[:, np.minimum(np.arange(found.field.n), 1)]
    centres = found.equilibria.x[found.equilibria.interior & ~found.equilibria.stable][:2]
    if (found.winding == 0).any() and len(centres):  # nested closed orbits
        return centres[0] * np.array([[0.85], [0.7], [0.55], [0.4]])
    return np.vstack([starts, 1.05 * centres])


def _orbits(found: Survey, starts: Floats, turns: int) -> Floats:
    frames = found.frames(np.zeros(len(starts), int), starts)
    span = turns * np.maximum(frames.time, found.cycles.period.max(initial=0))
    path = frames.flow(found.field, np.zeros_like(starts), span[:, None] * np.linspace(0, 1, 4001), 1e-7)
    return np.asarray(np.exp(path) * frames.origin[:, None])


def _line(points: Floats, limits: Floats, count: int) -> Line:
    """At most `count` of the points, evenly spaced along the curve, to five digits."""
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) > count:
        length = np.r_[0, np.hypot(*np.diff((points / limits).clip(-2, 2), axis=0).T).cumsum()]
        points = points[np.unique(np.searchsorted(length, np.linspace(0, length[-1], count)))]
    x, y = ([float(f"{value:.5g}") for value in column] for column in points.T)
    return Line(x=x, y=y)


def _grid(limits: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]:
    x, y = limits[0] * shares, limits[1] * shares
    return x, y, np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)


def _nullclines(found: Survey, limits: Floats) -> dict[str, list[Line]]:
    """Where each rate changes sign, off the axes."""
    x, y, points = _grid(limits, np.r_[np.geomspace(1e-5, 4e-3, 8), np.linspace(0.005, 1, 200)])
    rates = found.field.rates(points, np.tile(found.p, (len(points), 1))) / points
    return {
        state: [_line(np.asarray(part), limits, 120) for part in contour_generator(x, y, rate).lines(0.0)]
        for state, rate in zip(found.field.model.states, rates.T.reshape(2, len(y), len(x)), strict=True)
    }


def _basins(found: Survey, limits: Floats) -> Basins | None:
    names = {
        (EQUILIBRIUM, i): "(" + ", ".join(f"{value:.4g}" for value in found.equilibria.x[i]) + ")"
        for i in np.flatnonzero(found.equilibria.stable)
    }
    names |= {
        (CYCLE, i): f"the cycle of period {found.cycles.period[i]:.4g}"
        for i in np.flatnonzero(found.cycles.stable)
    }
    if len(names) < 2:
        return None
    x, y, points = _grid(limits, (np.arange(_BASIN_CELLS) + 0.5) / _BASIN_CELLS)
    fate = fates(found, np.zeros(len(points), int), points, rounds=3)
    index = np.full(len(points), -1)
    for number, (kind, which) in enumerate(names):
        index[(fate.kind == kind) & ((fate.cycle if kind == CYCLE else fate.centre) == which)] = number
    cells = index.reshape(len(y), len(x)).tolist()
    return Basins(x=x.tolist(), y=y.tolist(), attractors=list(names.values()), index=cells)
