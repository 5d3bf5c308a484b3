"""Poincaré sections through equilibria, and the return map from one crossing to the next.

See Parker and Chua (1989), "Practical Numerical Algorithms for Chaotic Systems", chapter 2. The solver has
no event location, so a crossing is bracketed on a grid of times, and the bracket is later subdivided.
"""

from dataclasses import dataclass

import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.dynamics.batch import Batch
from fitting.dynamics.equilibria import Equilibria
from fitting.dynamics.vector_field import VectorField

ABSENT = 1e-120  # stands for a state at zero: it affects no other, and its growth rate can still be read
RETURN_ERROR = 100  # the error allowed for in one return, in solver tolerances: it adds up over the steps
_STIFF = 300  # fastest rate over the frequency: beyond it, stability sets an explicit solver's steps
_MAX_STEPS = 5000  # of one solve, so that an orbit that cannot be followed fails soon
_LEAST_AMPLITUDE = 0.02  # a section's state must oscillate by this share of the one that does most

_POINTS = 32  # at which each stretch of an orbit is looked at
_FIRST_STRETCH = 1.5  # in periods of small oscillations, so that most orbits return within it
_STRETCHES = 16  # each up to twice as long as the last, since a large orbit may be far slower
_SUBDIVISIONS = 6  # of a bracket in one solve, which costs little more than halving it
_REFINEMENTS = 14  # at most; they shrink a bracket by 1e11


@dataclass(frozen=True, eq=False)
class Flows(Batch):
    """What is needed to follow orbits in the coordinates u = log(x / origin)."""

    p: Floats
    origin: Floats
    direction: Floats  # 1, or -1 for time run backwards
    time: Floats  # roughly one period
    stiff: Bools

    def flow(
        self, field: VectorField, u: Floats, times: Floats, tolerance: float, steps: int = _MAX_STEPS
    ) -> Floats:
        """The orbits from `u` at `times` [batch, time], as [batch, time, state]; NaN once a solve fails."""
        parameters = np.column_stack([self.p, self.origin, self.direction])
        path = np.empty((*times.shape, field.n))
        for rows, stiff in ((~self.stiff, False), (self.stiff, True)):
            if rows.any():
                solution = field.log_solver.solve(
                    u[rows],
                    parameters[rows],
                    times[rows],
                    rtol=tolerance,
                    atol=tolerance,
                    max_steps=steps,
                    method="stiff" if stiff else "auto",
                )
                path[rows] = solution.states.transpose(1, 2, 0)
        return path


@dataclass(frozen=True, eq=False)
class Sections(Flows):
    """The origin is an equilibrium, and the section is where one state passes its value there."""

    centre: Ints  # index of that equilibrium
    normal: Floats  # [section, state]: u·normal rises through 0 at a crossing in forward time
    ray: Floats  # a unit vector in the section; u·ray is an orbit's amplitude

    @property
    def present(self) -> Bools:
        return self.origin > ABSENT

    def on_face(self, u: Floats) -> Floats:
        """`u` [section, state], with the absent states put back at the origin. NaN stays NaN."""
        return u * self.present

    def amplitude(self, u: Floats) -> Floats:
        return np.asarray((u * self.ray).sum(axis=1))


def time_scales(found: Equilibria) -> tuple[Floats, Bools]:
    """The period of small oscillations about each equilibrium, and whether the system is stiff there.

    It is 2 pi / |z| for the largest complex eigenvalue z. Without one, the geometric mean of the two
    slowest rates stands for |z|.
    """
    rates = np.sort(np.abs(found.eigenvalues), axis=1)
    slow = np.sqrt(rates[:, 0] * rates[:, min(1, rates.shape[1] - 1)])
    frequency = np.where(found.eigenvalues.imag > 0, np.abs(found.eigenvalues), 0).max(axis=1)
    rate = np.where(frequency > 0, frequency, slow)
    return 2 * np.pi / rate, rates[:, -1] > _STIFF * rate


def sections_through(field: VectorField, p: Floats, found: Equilibria) -> Sections:
    """A Poincaré section through each equilibrium that an orbit could circle.

    In u = log(x / equilibrium), the section is u_k = 0, for the first state k that takes part in the least
    damped oscillation. If that has the eigenvector v, small orbits lie in the plane of Re v and Im v,
    which meets the section along Im(v / v_k). That is the `ray`, along which amplitudes are measured.
    Without complex eigenvalues, the ray raises all the other states alike.
    """
    time, stiff = time_scales(found)
    centre = np.flatnonzero(((found.x > 0).sum(axis=1) >= 2) & np.isfinite(time) & found.isolated)
    x = found.x[centre]
    p = p[found.parameter_set[centre]]
    present = x > 0
    origin = np.maximum(x, ABSENT)
    jacobian = field.jacobian(x, p) * origin[:, None, :] / origin[:, :, None]
    jacobian = np.where(present[:, :, None] & present[:, None, :], jacobian, 0.0)
    values, vectors = np.linalg.eig(jacobian)
    rows = np.arange(len(x))
    leading = np.where(values.imag > 0, values.real, -np.inf).argmax(axis=1)
    oscillates = values.imag[rows, leading] > 0
    vector = np.where(oscillates[:, None], vectors[rows, :, leading], present)
    across = (np.abs(vector) > _LEAST_AMPLITUDE * np.abs(vector).max(axis=1, keepdims=True)).argmax(axis=1)
    axis = np.eye(field.n)[across]
    ray = np.where(oscillates[:, None], (vector / vector[rows, across, None]).imag, present) * (1 - axis)
    ray *= (np.sign(ray[rows, np.abs(ray).argmax(axis=1)]) / np.linalg.norm(ray, axis=1))[:, None]
    side = np.sign((jacobian[rows, across] * ray).sum(axis=1))
    # In a plane no orbit circles a saddle alone.
    saddle = (present.sum(axis=1) == 2) & (values.real.max(axis=1) > 0) & (values.real.min(axis=1) < 0)
    sections = Sections(
        p, origin, np.ones(len(x)), time[centre], stiff[centre], centre, axis * side[:, None], ray
    )
    return sections[~saddle & (np.abs(side) == 1)]


def next_crossing(
    field: VectorField, sections: Sections, u: Floats, tolerance: float, returns: int = 1
) -> tuple[Floats, Floats]:
    """The return map P, applied `returns` times to `u` [section, state], and the time taken [section].

    Both are NaN where the orbit does not come back. `tolerance` is the solver's.
    """
    time = np.zeros(len(u))
    for _ in range(returns):
        u, width, elapsed = _bracket(field, sections, u, tolerance)
        rows = np.flatnonzero(np.isfinite(width))
        u[rows], rest = _locate_crossing(field, sections[rows], u[rows], width[rows], tolerance)
        time += elapsed
        time[rows] += rest
    return u, time


def _heights(sections: Sections, path: Floats) -> Floats:
    """How far each point of `path` [section, time, state] is past its section, as [section, time]."""
    return np.asarray(np.einsum("bts,bs->bt", path, sections.normal * sections.direction[:, None]))


def _bracket(
    field: VectorField, sections: Sections, u: Floats, tolerance: float
) -> tuple[Floats, Floats, Floats]:
    """The last point seen before the crossing, a time within which it follows, and the time so far.

    Each orbit is solved over stretches of _POINTS times. The step grows while nothing happens, and shrinks
    where a crossing may be hidden between two points. The arrays are [section, state], [section] and
    [section].
    """
    before = np.full(u.shape, np.nan)
    width = np.full(len(u), np.nan)
    when = np.full(len(u), np.nan)
    rows = np.flatnonzero(np.isfinite(u).all(axis=1))
    u = u[rows]
    elapsed = np.zeros(len(rows))
    slope = np.zeros(len(rows))
    step = _FIRST_STRETCH * sections.time[rows] / _POINTS
    for _ in range(_STRETCHES):
        if not len(rows):
            break
        part = sections[rows]
        each = np.arange(len(rows))
        path = part.flow(field, u, step[:, None] * np.arange(_POINTS + 1), tolerance)
        heights = _heights(part, path)
        earlier = heights[:, :-1]
        later = heights[:, 1:]
        rises = np.diff(heights, axis=1)
        rising = (earlier < 0) & (later >= 0)
        # On course to cross, yet lower afterwards: a brief outbreak may lie between the two points.
        hidden = (earlier < 0) & (earlier + np.column_stack([slope * step, rises[:, :-1]]) > 0) & (rises < 0)
        index = np.where((rising | hidden).any(axis=1), (rising | hidden).argmax(axis=1), _POINTS)
        crossed = (index < _POINTS) & rising[each, index % _POINTS]
        u = path[each, index]
        elapsed = elapsed + index * step
        done = rows[crossed]
        before[done] = u[crossed]
        width[done] = step[crossed]
        when[done] = elapsed[crossed]
        slope = np.where(index > 0, rises[each, index - 1] / step, slope)
        step = np.where(index < _POINTS, step / _POINTS, np.minimum(2 * step, elapsed / _POINTS))
        moving = (
            np.abs(part.on_face(path[:, -1] - path[:, _POINTS // 2])).max(axis=1) > RETURN_ERROR * tolerance
        )
        going = ~crossed & (moving | (index < _POINTS))
        rows, u, elapsed, slope, step = (a[going] for a in (rows, u, elapsed, slope, step))
    return before, width, when


def _locate_crossing(
    field: VectorField, sections: Sections, u: Floats, width: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """The crossing [section, state] within a time `width` of each `u`, and the time to it.

    The bracket is subdivided until linear interpolation is within the tolerance. Newton's method in time
    is not used, since in a stiff model the rates magnify the errors of the states.
    """
    u = u.copy()
    after = u.copy()
    width = width.copy()
    time = np.zeros(len(u))
    rows = np.arange(len(u))
    for _ in range(_REFINEMENTS):
        if not len(rows):
            break
        part = sections[rows]
        each = np.arange(len(rows))
        width[rows] /= _SUBDIVISIONS
        path = part.flow(field, u[rows], width[rows, None] * np.arange(_SUBDIVISIONS + 1), tolerance)
        index = (_heights(part, path)[:, 1:-1] < 0).sum(axis=1)
        u[rows] = path[each, index]
        after[rows] = path[each, index + 1]
        time[rows] += index * width[rows]
        # Interpolation's error is about the square of the step, in time or in the states.
        move = np.abs(part.on_face(after[rows] - u[rows])).max(axis=1)
        rows = rows[np.maximum(move, width[rows] / part.time) ** 2 > tolerance]
    low, high = _heights(sections, np.stack([u, after], axis=1)).T
    share = np.where(high > low, low / (low - high), 0.0)
    return (u + share[:, None] * (after - u)) * (sections.normal == 0), time + share * width
