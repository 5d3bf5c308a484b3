"""The numbers behind a phase portrait."""

import numpy as np
from contourpy import contour_generator

from fitting.arrays import Floats
from fitting.dynamics.attractors import CYCLE, EQUILIBRIUM, QUICK_ROUNDS, find_attractors
from fitting.dynamics.cycles import trace
from fitting.dynamics.invariant_sets import PLOT_TOLERANCE, InvariantSets
from fitting.models import Expression
from fitting.models.expression import symbol
from fitting.results.dynamics import Basins, Line, Portrait

# These set how the picture looks, and no reported number.
_BASIN_CELLS = 48  # along each axis; each cell costs an orbit
_REACH = 8  # an equilibrium this many times beyond all else is left outside the picture
_ROOM_ABOUT_EQUILIBRIUM = 1.7  # an interior one that would lie on the edge is brought near the middle
_EDGE = 0.99  # of the size
_MARGIN = 1.1  # the axes run a little past all that is drawn
_CORNERS = np.array([[0.95, 0.15], [0.9, 0.85], [0.1, 0.12], [0.45, 0.95]])  # starts, as shares of the size
_NESTED = np.array([[0.85], [0.7], [0.55], [0.4]])  # starts of closed orbits, as shares of their centre
_BESIDE = 1.05  # times an unstable equilibrium: a start that shows orbits leaving it
_MAX_SOURCES = 2  # of such equilibria; more would crowd the picture
_PERIODS_FROM_GIVEN_START = 5
_PERIODS_FROM_SPREAD = 3  # fewer, since there are several orbits
_ORBIT_TOLERANCE = 1e-7  # the solver's: far finer than a pixel
# Curves are computed at many times, so that their fast parts are smooth, and stored with few points.
_CYCLE_TIMES = 4097
_ORBIT_TIMES = 4001
_CYCLE_POINTS = 300
_ORBIT_POINTS = 400
_NULLCLINE_POINTS = 120
_VISIBLE = 2  # times the limits: length beyond this earns a curve no points
# Shares of each axis, closer near zero so that a nullcline reaches the axis.
_NULLCLINE_GRID = np.r_[np.geomspace(1e-5, 4e-3, 8), np.linspace(0.005, 1, 200)]


def extent(found: InvariantSets, starts: Floats) -> Floats:
    """The size of each state over the region that matters: cycles, coexistence and the given starts."""
    x = found.equilibria.x
    inner = np.vstack([x[found.equilibria.interior | found.equilibria.stable], found.ranges()[1], starts])
    size = np.fmax.reduce(inner, axis=0, initial=0)
    near = np.where((x <= _REACH * size) | (size == 0), x, 0).max(axis=0, initial=0)
    size = np.maximum(np.where(x.max(axis=0, initial=0) > _REACH * size, 2 * size, size), near)
    size = np.where(
        (x[found.equilibria.interior] >= _EDGE * size).any(axis=0), _ROOM_ABOUT_EQUILIBRIUM * size, size
    )
    return np.where(size > 0, size, _size_of_effect(found, np.where(size > 0, size, 0)))


def _size_of_effect(found: InvariantSets, size: Floats) -> Floats:
    """For a state that is zero in every equilibrium: the size at which it starts to affect the others."""
    x = np.where(size > 0, size / 2, 0)[None]
    effect = np.abs(found.field.jacobian(x, found.p)[0] / found.field.rates(x, found.p)[0][:, None])
    effective = 2 / np.where(np.isfinite(effect), effect, 0).max(axis=0)
    return np.where(np.isfinite(effective), effective, size.max() or 1.0)


def portrait(found: InvariantSets, values: dict[str, float], size: Floats, starts: Floats) -> Portrait | None:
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
    loops = (
        np.exp(trace(found.field, found.sections, found.cycles, _CYCLE_TIMES, PLOT_TOLERANCE))
        * sections.origin[:, None]
    )
    limits = np.abs(project(size))
    if len(starts):
        orbits = project(_orbits(found, starts, _PERIODS_FROM_GIVEN_START))
        limits = np.fmax(limits, np.minimum(np.fmax.reduce(orbits, axis=(0, 1)), _REACH * limits))
    else:
        orbits = project(_orbits(found, _spread(found, size), _PERIODS_FROM_SPREAD))
    limits = _MARGIN * np.where(limits > 0, limits, 1.0)
    planar = found.field.n == 2
    return Portrait(
        axes=tuple(axes),  # type: ignore[arg-type]
        limits=tuple(limits),
        equilibria=project(found.equilibria.x).tolist(),
        cycles=[_line(loop, limits, _CYCLE_POINTS) for loop in project(loops)],
        orbits=[_line(orbit, limits, _ORBIT_POINTS) for orbit in orbits],
        nullclines=_nullclines(found, limits) if planar else {},
        basins=_basins(found, limits) if planar else None,
    )


def _spread(found: InvariantSets, size: Floats) -> Floats:
    starts = size * _CORNERS[:, np.minimum(np.arange(found.field.n), 1)]
    centres = found.equilibria.x[found.equilibria.interior & ~found.equilibria.stable][:_MAX_SOURCES]
    if (found.lyapunov_sign == 0).any() and len(centres):  # nested closed orbits
        return centres[0] * _NESTED
    return np.vstack([starts, _BESIDE * centres])


def _orbits(found: InvariantSets, starts: Floats, periods: int) -> Floats:
    flows = found.flows(np.zeros(len(starts), int), starts)
    span = periods * np.maximum(flows.time, found.cycles.period.max(initial=0))
    times = span[:, None] * np.linspace(0, 1, _ORBIT_TIMES)
    path = flows.flow(found.field, np.zeros_like(starts), times, _ORBIT_TOLERANCE)
    return np.asarray(np.exp(path) * flows.origin[:, None])


def _line(points: Floats, limits: Floats, count: int) -> Line:
    """At most `count` of the points, evenly spaced along the curve, to five digits."""
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) > count:
        length = np.r_[0, np.hypot(*np.diff((points / limits).clip(-_VISIBLE, _VISIBLE), axis=0).T).cumsum()]
        points = points[np.unique(np.searchsorted(length, np.linspace(0, length[-1], count)))]
    x, y = ([float(f"{value:.5g}") for value in column] for column in points.T)
    return Line(x=x, y=y)


def _grid(limits: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]:
    x = limits[0] * shares
    y = limits[1] * shares
    return x, y, np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)


def _nullclines(found: InvariantSets, limits: Floats) -> dict[str, list[Line]]:
    """The zero contours of each rate per head, f / x, by marching squares. Dividing by x drops the axes."""
    x, y, points = _grid(limits, _NULLCLINE_GRID)
    rates = found.field.rates(points, np.tile(found.p, (len(points), 1))) / points
    return {
        state: [
            _line(np.asarray(part), limits, _NULLCLINE_POINTS)
            for part in contour_generator(x, y, rate).lines(0.0)
        ]
        for state, rate in zip(found.field.model.states, rates.T.reshape(2, len(y), len(x)), strict=True)
    }


def _basins(found: InvariantSets, limits: Floats) -> Basins | None:
    """The basins of attraction, by the orbit from the middle of each cell; None without two attractors."""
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
    reached = find_attractors(found, np.zeros(len(points), int), points, rounds=QUICK_ROUNDS)
    index = np.full(len(points), -1)
    for number, (kind, which) in enumerate(names):
        index[(reached.kind == kind) & ((reached.cycle if kind == CYCLE else reached.centre) == which)] = (
            number
        )
    cells = index.reshape(len(y), len(x)).tolist()
    return Basins(x=x.tolist(), y=y.tolist(), attractors=list(names.values()), index=cells)
