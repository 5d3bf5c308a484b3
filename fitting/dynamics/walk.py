"""Leaping along a section, the way an orbit winds, to the cycle or centre that would stop it."""

import numpy as np

from fitting.arrays import Bools, Floats
from fitting.dynamics.cycles import NOISE
from fitting.dynamics.equilibria import Equilibria
from fitting.dynamics.field import Field
from fitting.dynamics.sections import Sections, next_crossing

_TURNS = 25
_LINEAR = 0.2  # an amplitude below which the centre's eigenvalues are taken to rule
_PRECISION = 0.005  # of a cycle's amplitude


def walk(
    field: Field, sections: Sections, centres: Equilibria, u: Floats, tolerance: float
) -> tuple[Bools, Bools, Floats]:
    """For each crossing `u`: whether it winds in to the centre, whether it closes, and its cycle's period.

    `centres` are the sections' own. The period is NaN where no stable cycle was reached.
    """
    count, noise, u = len(u), NOISE * tolerance, u.copy()
    inward, closed, period = np.zeros(count, bool), np.zeros(count, bool), np.full(count, np.nan)
    low, high = np.zeros(count), np.full(count, np.inf)  # amplitudes that the orbit's end lies between
    last_size, last_growth = np.full(count, np.nan), np.full(count, np.nan)
    rows, stable, neutral = np.arange(count), centres.stable, ~centres.stable & ~centres.unstable
    for _ in range(_TURNS):
        if not len(rows):
            break
        part = sections[rows]
        end, time = next_crossing(field, part, u[rows], tolerance)
        invaded, end = (end * ~part.present > 0).any(axis=1), end * part.present
        size, after = part.amplitude(u[rows]), part.amplitude(end)
        growth = after - size
        # With more than two states a turn counts only once the other directions have died away.
        sideways = np.abs(end * (size / after)[:, None] - u[rows]).max(axis=1)
        counts = sideways < 0.2 * np.abs(growth) + noise
        change = growth - last_growth[rows]
        step = np.where(np.abs(change) > noise, -growth * (size - last_size[rows]) / change, np.nan)
        attracts = change * (size - last_size[rows]) < 0
        on_cycle = counts & attracts & (np.abs(step) < _PRECISION * np.minimum(size, 1)) & ~invaded
        closed[rows] = counts & neutral[rows] & (np.abs(growth) < noise)
        low[rows] = np.where(counts & (growth > noise), after, low[rows])
        high[rows] = np.where(counts & (growth < -noise), after, high[rows])
        inward[rows] = stable[rows] & (low[rows] == 0) & (size < _LINEAR) & (np.abs(after) < size + noise)
        period[rows[on_cycle]] = time[on_cycle]
        target = _next_size(size, after, np.where(attracts, size + step, np.nan), low[rows], high[rows])
        u[rows] = end * np.where(counts, target / after, 1)[:, None]
        last_size[rows[counts]], last_growth[rows[counts]] = size[counts], growth[counts]
        rows = rows[~(on_cycle | closed[rows] | inward[rows]) & (after > 1e-4) & (after < 30)]
    return inward, closed, period


def _next_size(size: Floats, after: Floats, secant: Floats, low: Floats, high: Floats) -> Floats:
    """The secant's root where it is plausible, and otherwise a leap or a bisection."""
    least, most = np.maximum(low, 0.4 * after), np.minimum(high, after + np.minimum(after, 0.7))
    leap = np.where(np.abs(after - size) > 0.3 * size, after, np.where(after > size, most, least))
    guess = np.where(np.isnan(secant), leap, np.clip(secant, least, most))
    bracketed = (low > 0) & np.isfinite(high)
    return np.where(bracketed & np.isnan(secant), (low + high) / 2, guess)
