"""The cycle or centre that an orbit spirals towards, by a secant method on the return map."""

import numpy as np

from fitting.arrays import Bools, Floats
from fitting.dynamics.equilibria import Equilibria
from fitting.dynamics.sections import RETURN_ERROR, Sections, next_crossing
from fitting.dynamics.vector_field import VectorField

# Amplitudes are in logarithms.
_ITERATIONS = 25  # enough to cross the usual range of amplitudes by the largest steps, and then converge
_LINEAR = 0.2  # an amplitude below which the centre's eigenvalues are taken to rule
_PRECISION = 0.005  # of a cycle's amplitude; only quantiles of the period over draws are wanted
_MAX_SIDEWAYS = 0.2  # of the displacement: with more movement off the ray, its sign is not to be trusted
_MIN_AMPLITUDE = 1e-4  # below it, a displacement is lost in the solver's error
_MAX_AMPLITUDE = 30  # a factor of 1e13 from the equilibrium: the orbit is running away
# A step is limited, so that it seldom passes over a pair of cycles.
_MAX_SHRINKAGE = 0.4  # the least factor by which it multiplies the amplitude
_MAX_INCREASE = 0.7  # the most that it adds, which doubles the state
_FAST = 0.3  # an orbit whose amplitude changes by this share in one return needs no step of ours


def secant_search(
    field: VectorField, sections: Sections, centres: Equilibria, u: Floats, tolerance: float
) -> tuple[Bools, Bools, Floats]:
    """Follow each crossing `u` [orbit, state] to a root of the displacement d(a) = P(a) - a.

    The amplitude a moves the way that the orbit spirals, by the secant step -d (a - a') / (d - d') from
    the one before, a'. Limits on the step and bisection keep it safe, as in Dekker (1969), "Finding a zero
    by means of successive linear interpolation". `centres` are the sections' own equilibria.

    Returns three arrays [orbit]: whether it spirals in to the centre, whether it closes on itself, and the
    period of the stable cycle that it reaches, or NaN.
    """
    count = len(u)
    error = RETURN_ERROR * tolerance
    u = u.copy()
    inward = np.zeros(count, bool)
    closed = np.zeros(count, bool)
    period = np.full(count, np.nan)
    # The orbit ends between these two amplitudes.
    low = np.zeros(count)
    high = np.full(count, np.inf)
    last_size = np.full(count, np.nan)
    last_displacement = np.full(count, np.nan)
    rows = np.arange(count)
    stable = centres.stable
    neutral = ~centres.stable & ~centres.unstable
    for _ in range(_ITERATIONS):
        if not len(rows):
            break
        part = sections[rows]
        end, time = next_crossing(field, part, u[rows], tolerance)
        invaded = ((end > 0) & ~part.present).any(axis=1)
        end = part.on_face(end)
        size = part.amplitude(u[rows])
        after = part.amplitude(end)
        displacement = after - size
        # With more than two states a return is usable only once the other directions have died away.
        sideways = np.abs(end * (size / after)[:, None] - u[rows]).max(axis=1)
        usable = sideways < _MAX_SIDEWAYS * np.abs(displacement) + error
        change = displacement - last_displacement[rows]
        step = np.where(np.abs(change) > error, -displacement * (size - last_size[rows]) / change, np.nan)
        attracts = change * (size - last_size[rows]) < 0
        on_cycle = usable & attracts & (np.abs(step) < _PRECISION * np.minimum(size, 1)) & ~invaded
        closed[rows] = usable & neutral[rows] & (np.abs(displacement) < error)
        low[rows] = np.where(usable & (displacement > error), after, low[rows])
        high[rows] = np.where(usable & (displacement < -error), after, high[rows])
        inward[rows] = stable[rows] & (low[rows] == 0) & (size < _LINEAR) & (np.abs(after) < size + error)
        period[rows[on_cycle]] = time[on_cycle]
        target = _next_amplitude(size, after, np.where(attracts, size + step, np.nan), low[rows], high[rows])
        u[rows] = end * np.where(usable, target / after, 1)[:, None]
        last_size[rows[usable]] = size[usable]
        last_displacement[rows[usable]] = displacement[usable]
        rows = rows[
            ~(on_cycle | closed[rows] | inward[rows]) & (after > _MIN_AMPLITUDE) & (after < _MAX_AMPLITUDE)
        ]
    return inward, closed, period


def _next_amplitude(size: Floats, after: Floats, secant: Floats, low: Floats, high: Floats) -> Floats:
    """The secant's root within limits; without one, a bisection, or else the longest step allowed."""
    least = np.maximum(low, _MAX_SHRINKAGE * after)
    most = np.minimum(high, after + np.minimum(after, _MAX_INCREASE))
    fallback = np.select([np.abs(after - size) > _FAST * size, after > size], [after, most], least)
    guess = np.where(np.isnan(secant), fallback, np.clip(secant, least, most))
    bracketed = (low > 0) & np.isfinite(high)
    return np.where(bracketed & np.isnan(secant), (low + high) / 2, guess)
