"""Everything that orbits can settle on, and which of those a given start leads to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.dynamics.batch import Rows, least, logs, pairs
from fitting.dynamics.cycles import NOISE, Cycles, Effort, extremes, find_cycles, trace
from fitting.dynamics.equilibria import Equilibria
from fitting.dynamics.field import Field
from fitting.dynamics.sections import ABSENT, Frames, Sections, next_crossing, sections_through, time_scales

UNDECIDED, EQUILIBRIUM, CYCLE, NEUTRAL, UNBOUNDED = range(5)
_TOLERANCE = 1e-8
_TURNS = (5, 30, 200, 1500)  # for which orbits are followed, in rounds, until their fate is clear


@dataclass(frozen=True, eq=False)
class Survey:
    field: Field
    p: Floats
    equilibria: Equilibria
    sections: Sections
    cycles: Cycles
    inner_trend: Floats  # [section]: see Ladder.inner_trend

    @property
    def cycle_owner(self) -> Ints:
        return self.equilibria.owner[self.sections.centre[self.cycles.section]]

    @cached_property
    def winding(self) -> Floats:
        """By equilibrium: the inner trend where its eigenvalues are imaginary, and NaN elsewhere."""
        trend = np.full(len(self.equilibria), np.nan)
        trend[self.sections.centre] = self.inner_trend
        return np.where(self.equilibria.stable | self.equilibria.unstable, np.nan, trend)

    def ranges(self, points: int = 513, tolerance: float = _TOLERANCE) -> tuple[Floats, Floats]:
        path = trace(self.field, self.sections, self.cycles, points, tolerance)
        return extremes(self.field, self.sections, self.cycles, path, tolerance)

    def frames(self, owner: Ints, origin: Floats) -> Frames:
        """For orbits from `origin`, on the time scale of the equilibrium with the most states present."""
        time, stiff = time_scales(self.equilibria)
        usable = np.flatnonzero(np.isfinite(time))
        best = usable[least(self.equilibria.owner[usable], -(self.equilibria.x[usable] > 0).sum(axis=1))]
        times, stiffs = np.full(len(self.p), np.nan), np.zeros(len(self.p), bool)
        times[self.equilibria.owner[best]], stiffs[self.equilibria.owner[best]] = time[best], stiff[best]
        origin = np.maximum(origin, ABSENT)
        own = 2 * np.pi / np.abs(self.field.rates(origin, self.p[owner]) / origin).max(axis=1)
        time = np.where(np.isfinite(times[owner]), times[owner], np.where(np.isfinite(own), own, 1.0))
        return Frames(self.p[owner], origin, np.ones(len(owner)), time, stiffs[owner])


def survey(field: Field, p: Floats, equilibria: Equilibria, effort: Effort) -> Survey:
    sections = sections_through(field, p, equilibria)
    cycles, ladder = find_cycles(field, sections, effort)
    return Survey(field, p, equilibria, sections, cycles, ladder.inner_trend())


@dataclass(frozen=True, eq=False)
class Fates(Rows):
    kind: Ints  # UNDECIDED, EQUILIBRIUM, ...
    index: Ints  # of the cycle or equilibrium; for NEUTRAL, of the centre
    end: Floats  # log x where the orbit was left


def fates(found: Survey, owner: Ints, starts: Floats, rounds: int = len(_TURNS)) -> Fates:
    """Follow each start until it is at a stable equilibrium, or its turns show where it is heading."""
    frames = found.frames(owner, starts)
    result = Fates(np.full(len(owner), UNDECIDED), np.full(len(owner), -1), np.log(frames.origin))
    rows = np.flatnonzero(np.isfinite(starts).all(axis=1))
    for turns in _TURNS[:rounds]:
        if not len(rows):
            break
        part, base = frames[rows], np.log(frames.origin[rows])
        times = part.time[:, None] * turns * np.linspace(0, 1, 9)
        path = (
            part.flow(found.field, result.end[rows] - base, times, 1e-6, 2000 + 100 * turns) + base[:, None]
        )
        result.end[rows] = np.where(starts[rows] > 0, path[:, -1], np.log(ABSENT))
        _mark_arrivals(found, owner, rows, result, frames.origin)
        _mark_headings(found, owner, rows[result.kind[rows] == UNDECIDED], result)
        # Far beyond the start and every equilibrium, and never falling back.
        ceiling = np.maximum(base, logs(found.equilibria.x).max(axis=0, initial=-np.inf)) + 25
        rising = ~(np.diff(path, axis=1) < 0).any(axis=1)
        away = (rising & (np.fmax.reduce(path, axis=1) > ceiling)).any(axis=1)
        result.kind[rows[away & (result.kind[rows] == UNDECIDED)]] = UNBOUNDED
        rows = rows[(result.kind[rows] == UNDECIDED) & np.isfinite(path[:, -1]).all(axis=1)]
    return result


def _mark_arrivals(found: Survey, owner: Ints, rows: Ints, result: Fates, starts: Floats) -> None:
    stable = np.flatnonzero(found.equilibria.stable)
    i, j = pairs(owner[rows], found.equilibria.owner[stable])
    i, j = rows[i], stable[j]
    x = found.equilibria.x[j]
    there = np.where(x > 0, np.abs(result.end[i] - logs(x)) < 1e-3, result.end[i] < np.log(starts[i]) - 12)
    arrived = there.all(axis=1)
    result.kind[i[arrived]], result.index[i[arrived]] = EQUILIBRIUM, j[arrived]


def _mark_headings(found: Survey, owner: Ints, rows: Ints, result: Fates) -> None:
    """An orbit that circles an equilibrium ends on the next cycle in the direction it winds, or the centre."""
    i, s = pairs(owner[rows], found.equilibria.owner[found.sections.centre])
    i, sections = rows[i], found.sections[s]
    # A section on the boundary speaks only for orbits that have all but reached the boundary.
    lost = result.end[i] < logs(found.equilibria.x).max(axis=0, initial=-np.inf) - 25
    usable = (sections.present | lost).all(axis=1)
    i, s, sections = i[usable], s[usable], sections[usable]
    u = (result.end[i] - np.log(sections.origin)) * sections.present
    crossings = []
    for _ in range(2 if found.field.n == 2 else 3):
        u = next_crossing(found.field, sections, u, _TOLERANCE)[0] * sections.present
        crossings.append(u)
    sizes = np.array([sections.amplitude(point) for point in crossings])
    size, changes = sizes[-1], np.diff(sizes, axis=0)
    steady = (sizes > 0).all(axis=0) & (changes[0] * changes[-1] > 0)
    heading = np.where(steady & (np.abs(changes[-1]) > NOISE * _TOLERANCE), np.sign(changes[-1]), 0)

    def mark(which: Ints, kind: int, index: Ints) -> None:
        result.kind[i[which]], result.index[i[which]] = kind, index

    a, c = pairs(s, found.cycles.section)
    gap = found.sections[found.cycles.section].amplitude(found.cycles.u)[c] - size[a]
    on_it = np.abs(found.cycles.u[c] - u[a]).max(axis=1) < 1e-3
    ahead = on_it | (gap * heading[a] > 0)
    a, c = (side[ahead][least(a[ahead], np.where(on_it, 0, np.abs(gap))[ahead])] for side in (a, c))
    inward = heading < 0
    inward[a] = False
    winding = found.winding[sections.centre]
    which = np.flatnonzero(inward & (found.equilibria.stable[sections.centre] | (winding < 0)))
    mark(which, EQUILIBRIUM, sections.centre[which])
    which = np.flatnonzero((winding == 0) & (np.abs(changes[-1]) < 1e-4 * size))
    mark(which, NEUTRAL, sections.centre[which])
    stable = found.cycles.stable[c]
    mark(a[stable], CYCLE, c[stable])
