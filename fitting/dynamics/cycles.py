"""Limit cycles, as fixed points of the return map P, for many sets of parameters at once.

P is sampled at a range of amplitudes a about each equilibrium. A cycle lies where the displacement
function d(a) = P(a) - a changes sign, and single shooting then finds it. See Kuznetsov, "Elements of
Applied Bifurcation Theory", for return maps, Floquet multipliers and the location of cycles.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fitting.arrays import Bools, Floats, Ints
from fitting.dynamics.batch import Batch, distinct, solve_each
from fitting.dynamics.sections import RETURN_ERROR, Sections, next_crossing
from fitting.dynamics.vector_field import VectorField

# Amplitudes and distances are in logarithms.
SAME_CYCLE = 1e-3  # crossings this close belong to one cycle: far above the error of a return
_LOCAL_AMPLITUDE = 1  # up to this, an orbit tells of the equilibrium and not of a distant cycle
_NEUTRAL = 1e-5  # a relative displacement, or a multiplier's distance from 1, that cannot be told from 0
_MIN_AMPLITUDE = 3e-4  # below the least that is sampled: shooting is falling into the equilibrium
_MAX_AMPLITUDE = 50  # five times the most that is sampled: shooting is running away
_ITERATIONS = 16  # Newton's method needs only a few from a bracket, so more would be spent on failures
_MAX_STEP = 0.5  # of the amplitude, so that no step passes through the equilibrium
_STEP_TOLERANCE = 1e-3  # of the amplitude: near a Hopf point, a small displacement alone proves little
_MAX_LOG_MULTIPLIER = 700.0  # exp overflows at 710
_TRACE_STEPS = 50_000  # the solver's limit for a whole period, which may hold a crash and an outbreak
_PEAK_POINTS = 65  # over the two intervals about an extreme, which cuts its error a thousandfold


@dataclass(frozen=True)
class CycleSearch:
    tolerance: float  # the solver's, for sampling the return map
    amplitudes: tuple[float, ...]  # at which it is sampled, in logarithms
    precision: float = 1e-11  # the tolerance of a cycle's own orbit


# For one parameter set: amplitudes 19 % apart, and two more for a cycle just past a Hopf point.
THOROUGH = CycleSearch(1e-9, (0.001, 0.003, *np.geomspace(0.01, 10, 40)))
# For the criticality of a Hopf point, where the displacement is cubic in the amplitude and so tiny.
SMALL_ORBITS = CycleSearch(1e-11, tuple(np.geomspace(0.01, 0.9, 12)))
# For the many parameter sets of a scan, whose cycles are only drawn.
MODERATE = CycleSearch(1e-8, tuple(np.geomspace(0.01, 6, 16)), 1e-9)


@dataclass(frozen=True, eq=False)
class Cycles(Batch):
    section: Ints  # index into the sections that were searched
    u: Floats  # where it crosses
    period: Floats
    multipliers: NDArray[np.complex128]  # [cycle, state - 1], largest first

    @property
    def stable(self) -> Bools:
        return np.asarray((np.abs(self.multipliers) < 1).all(axis=1))


@dataclass(frozen=True, eq=False)
class ReturnMapSamples:
    """One return from each amplitude. Points are [section, amplitude, state], and the rest lack the state."""

    start: Floats
    end: Floats
    amplitude: Floats  # at the start
    displacement: Floats  # d(a), the change in amplitude; NaN if the orbit did not come back
    sign: Floats  # its sign, or 0 within the solver's error

    def inner_sign(self) -> Floats:
        """The sign of the displacement nearest to each centre, as [section].

        It is -1 if small orbits spiral in, 1 if out, 0 if they close, and NaN if none came back. At a Hopf
        point it is the sign of the first Lyapunov coefficient, unless that is zero.
        """
        near = np.where(self.amplitude < _LOCAL_AMPLITUDE, self.displacement / self.amplitude, np.nan)
        clear = (np.abs(near) > _NEUTRAL) & (np.abs(self.sign) == 1)
        first = near[np.arange(len(near)), clear.argmax(axis=1)]
        return np.select([clear.any(axis=1), np.isnan(near).all(axis=1)], [np.sign(first), np.nan], 0.0)


def sample_return_map(field: VectorField, sections: Sections, search: CycleSearch) -> ReturnMapSamples:
    """Follow an orbit from each of the search's amplitudes, on each section's ray, until it returns."""
    shape = (len(sections), len(search.amplitudes))
    each = sections[np.repeat(np.arange(shape[0]), shape[1])]
    start = each.ray * np.tile(search.amplitudes, shape[0])[:, None]
    if field.n > 2:  # a first return lets the other directions die away
        start = each.on_face(next_crossing(field, each, start, search.tolerance)[0])
    end = each.on_face(next_crossing(field, each, start, search.tolerance)[0])
    before = each.amplitude(start)
    after = each.amplitude(end)
    displacement = np.where((before > 0) & (after > -RETURN_ERROR * search.tolerance), after - before, np.nan)
    sign = np.where(np.abs(displacement) <= RETURN_ERROR * search.tolerance, 0.0, np.sign(displacement))
    return ReturnMapSamples(
        start=start.reshape(*shape, field.n),
        end=end.reshape(*shape, field.n),
        amplitude=before.reshape(shape),
        displacement=displacement.reshape(shape),
        sign=sign.reshape(shape),
    )


def find_cycles(
    field: VectorField, sections: Sections, search: CycleSearch
) -> tuple[Cycles, ReturnMapSamples]:
    """The cycles that cross the sections, and the samples of the return map in forward time."""
    samples = sample_return_map(field, sections, search)
    cycles = shoot(field, sections, *_guesses(samples), search.precision)
    if field.n == 2:  # run backwards, a plane's unstable cycles attract
        back = replace(sections, direction=-sections.direction)
        repelling = shoot(field, back, *_guesses(sample_return_map(field, back, search)), search.precision)
        cycles = cycles.join(replace(repelling, multipliers=1 / repelling.multipliers))
    return without_repeats(cycles), samples


def without_repeats(cycles: Cycles) -> Cycles:
    return cycles[distinct(cycles.section, cycles.u, SAME_CYCLE)]


def _guesses(samples: ReturnMapSamples) -> tuple[Ints, Floats]:
    """Points [guess, state] near cycles, after the index of each one's section [guess].

    Where the displacement changes sign, the guess is by false position on d(a) / a.
    """
    sign = samples.sign
    size = samples.amplitude
    count = sign.shape[1]
    # The next amplitude up whose sign is not lost in the solver's error.
    clear = np.where(sign != 0, np.arange(count), count - 1)
    above = np.minimum.accumulate(clear[:, ::-1], axis=1)[:, ::-1][:, 1:]
    outer = np.take_along_axis(sign, above, axis=1)
    row, low = np.nonzero(sign[:, :-1] * outer < 0)
    high = above[row, low]
    inner_rate, outer_rate = (samples.displacement[row, column] / size[row, column] for column in (low, high))
    share = (inner_rate / (inner_rate - outer_rate))[:, None]
    between = (1 - share) * samples.end[row, low] + share * samples.end[row, high]
    # Also where widening orbits stop coming back, and where orbits from two amplitudes land on one spot.
    last = (sign[:, :-1] > 0) & np.isnan(outer)
    gap = np.abs(np.diff(samples.end, axis=1)).max(axis=2)
    landed = (gap < SAME_CYCLE * size[:, 1:]) & (
        np.abs(samples.displacement[:, 1:]) < SAME_CYCLE * size[:, 1:]
    )
    other, column = np.nonzero(last | landed)
    rows = np.concatenate([row, other])
    points = np.vstack([between, samples.end[other, column]])
    keep = distinct(rows, points, SAME_CYCLE)
    return rows[keep], points[keep]


def shoot(
    field: VectorField, sections: Sections, index: Ints, u: Floats, tolerance: float, returns: int = 1
) -> Cycles:
    """Single shooting: Newton's method on P(u) = u, where P is `returns` returns to a section.

    A step s solves (I - DP) s = P(u) - u. It starts from each `u` [guess, state], on the section `index`
    [guess]. Guesses that fail are dropped.
    """
    n = field.n
    u = u.copy()
    period = np.full(len(u), np.nan)
    jacobians = np.zeros((len(u), n, n))
    rows = np.arange(len(u))
    for _ in range(_ITERATIONS):
        if not len(rows):
            break
        part = sections[index[rows]]
        end, time, jacobian = _linearise(field, part, u[rows], tolerance, returns)
        residual = part.on_face(end - u[rows])
        back = np.isfinite(jacobian).all(axis=(1, 2)) & np.isfinite(time)
        step = np.full(residual.shape, np.nan)
        step[back] = solve_each(np.eye(n) - jacobian[back], residual[back])
        length = np.abs(step).max(axis=1)
        size = np.abs(u[rows]).max(axis=1)
        u[rows] += step * np.minimum(1, _MAX_STEP * size / length)[:, None]
        done = (np.abs(residual).max(axis=1) < RETURN_ERROR * tolerance * (1 + size)) & (
            length < _STEP_TOLERANCE * size
        )
        period[rows[done]] = time[done]
        jacobians[rows[done]] = jacobian[done]
        rows = rows[back & ~done & (size > _MIN_AMPLITUDE) & (size < _MAX_AMPLITUDE)]
    keep = np.isfinite(period) & (np.abs(u).max(axis=1) > _MIN_AMPLITUDE)
    index, u, period = index[keep], u[keep], period[keep]
    multipliers = _floquet_multipliers(field, sections[index], u, jacobians[keep], tolerance, returns)
    # A multiplier of 1 marks one of a family of closed orbits, which is no limit cycle. The margin grows
    # with the amplitude, as does the error of a return.
    isolated = (np.abs(multipliers - 1) > _NEUTRAL * (1 + np.abs(u).max(axis=1, keepdims=True)) ** 2).all(
        axis=1
    )
    return Cycles(index, u, period, multipliers)[isolated]


def _linearise(
    field: VectorField, sections: Sections, u: Floats, tolerance: float, returns: int
) -> tuple[Floats, Floats, Floats]:
    """P(u) [batch, state], its time, and DP [batch, state, state] within the section, by central
    differences.
    """
    free = sections.present & (sections.normal == 0)
    row, state = np.nonzero(free)
    # The balance that gives differences.CENTRAL_STEP. That step is not used, since it is for an error of
    # 1e-12, and a return is only as exact as this tolerance, to which its crossing is interpolated.
    h = tolerance ** (1 / 3)
    shift = h * np.eye(field.n)[state]
    starts = np.vstack([u, u[row] + shift, u[row] - shift])
    ends, time = next_crossing(field, sections[np.r_[: len(u), row, row]], starts, tolerance, returns)
    up, down = np.split(ends[len(u) :], 2)
    jacobian = np.zeros((len(u), field.n, field.n))
    jacobian[row, :, state] = (up - down) / (2 * h) * free[row]
    return ends[: len(u)], time[: len(u)], jacobian


def _floquet_multipliers(
    field: VectorField, sections: Sections, u: Floats, jacobians: Floats, tolerance: float, returns: int
) -> NDArray[np.complex128]:
    """The Floquet multipliers other than 1, as [cycle, state - 1] with the largest first.

    They are the eigenvalues of DP, the `jacobians` [cycle, state, state] of the return map, less the zero
    that belongs to the direction across the section.
    """
    if not sections.present.all():  # an absent state's multiplier is its growth in a period
        once = next_crossing(field, sections, u, tolerance, returns)[0]
        twice = next_crossing(field, sections, once, tolerance, returns)[0]
        log_growth = np.nan_to_num(twice - once, nan=_MAX_LOG_MULTIPLIER).clip(max=_MAX_LOG_MULTIPLIER)
        growth = np.where(sections.present, 0.0, np.exp(log_growth))
        jacobians = jacobians + growth[:, :, None] * np.eye(field.n)
    values = np.linalg.eigvals(jacobians).astype(complex)
    return np.take_along_axis(values, np.argsort(-np.abs(values), axis=1), axis=1)[:, :-1]


def trace(field: VectorField, sections: Sections, cycles: Cycles, points: int, tolerance: float) -> Floats:
    """Each cycle once round, as u [cycle, time, state], in the direction of time that keeps to it."""
    times = cycles.period[:, None] * np.linspace(0, 1, points)
    return _attracting_direction(field, sections, cycles).flow(
        field, cycles.u, times, tolerance, _TRACE_STEPS
    )


def _attracting_direction(field: VectorField, sections: Sections, cycles: Cycles) -> Sections:
    return replace(sections[cycles.section], direction=np.where(cycles.stable | (field.n > 2), 1.0, -1.0))


def extremes(
    field: VectorField, sections: Sections, cycles: Cycles, path: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """The least and greatest x [cycle, state], from a closer look about those of the traced `path`."""
    flows = _attracting_direction(field, sections, cycles)
    steps = path.shape[1] - 1
    row, state = np.divmod(np.arange(len(cycles) * field.n), field.n)
    times = cycles.period[row, None] / steps * np.linspace(0, 2, _PEAK_POINTS)
    ends = []
    for sign in (-1, 1):
        index = (sign * path[row, :-1, state]).argmax(axis=1)
        close = flows[row].flow(field, path[row, (index - 1) % steps], times, tolerance)
        peak = np.fmax(
            (sign * close[np.arange(len(row)), :, state]).max(axis=1), sign * path[row, index, state]
        )
        ends.append(flows.origin * np.exp(sign * peak.reshape(-1, field.n)) * flows.present)
    return ends[0], ends[1]
