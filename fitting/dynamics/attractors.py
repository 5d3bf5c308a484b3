"""The attractor, or more exactly the omega-limit set, of the orbit from each start.

A barely damped orbit takes thousands of periods to get anywhere, so it is not followed all the way. Once
it circles an equilibrium, the return map tells where it is heading. In a plane successive crossings of a
section are monotonic, as in the proof of the Poincaré-Bendixson theorem, so the orbit ends on the next
fixed point of the map. With more states that holds only once the orbit keeps to a surface.
"""

from dataclasses import dataclass

import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.dynamics.batch import Batch, argmin_by_group, logs, pairs
from fitting.dynamics.cycles import SAME_CYCLE
from fitting.dynamics.invariant_sets import EquilibriaAndSections, InvariantSets
from fitting.dynamics.secant import secant_search
from fitting.dynamics.sections import ABSENT, RETURN_ERROR, Sections, next_crossing

UNDECIDED, EQUILIBRIUM, CYCLE, NEUTRAL, UNBOUNDED = range(5)

# Periods to follow, and then the return map's tolerance. Most orbits are decided in a cheap early round.
_ROUNDS = ((1, 1e-6), (20, 1e-8), (150, 1e-9), (1000, 1e-9))
ALL_ROUNDS = len(_ROUNDS)
QUICK_ROUNDS = ALL_ROUNDS - 1  # for thousands of orbits, where the last would take most of the time
_TOLERANCE = 1e-6  # the solver's within a round, which need only keep an orbit in its basin
_BASE_STEPS = 2000  # the solver's limit in a round: these for a transient,
_STEPS_PER_PERIOD = 100  # and these for each period
_POINTS = 9  # looked at in a round, to tell steady growth from oscillation

# Distances are in logarithms.
_FAR = 25  # a factor of 7e10 from every equilibrium: a state is lost or unbounded
_ARRIVED = 1e-3  # this near a stable equilibrium, an orbit is taken to be in its basin
_FALLEN = 7  # a state that is down a thousandfold is on its way out
_AT_REST = 1e-5  # movement in half a round: ten times the solver's tolerance
_STILL_FALLING = 1e-3  # a fall in half a round that is well above that
_CLOSED = 1e-4  # of the amplitude: an orbit about a centre that returns this near is closed
_RETURNS_IN_SPACE = 4  # with more than two states, one return does not show a steady trend
_ORBIT_REACH = 4  # an orbit may go this many times as far from its centre as where it crosses
_SAME_DIRECTION = 0.01  # between crossings scaled to an amplitude of 1


@dataclass(frozen=True, eq=False)
class Attractors(Batch):
    """What each orbit tends to. Arrays are [orbit], and `end` is [orbit, state]."""

    kind: Ints  # UNDECIDED, EQUILIBRIUM, ...
    centre: Ints  # the equilibrium that is reached or circled, or -1
    cycle: Ints  # index into InvariantSets.cycles, or -1
    period: Floats  # of the cycle
    end: Floats  # log x where the orbit was left

    def mark(self, rows: Ints, kind: int, centre: Ints) -> None:
        self.kind[rows] = kind
        self.centre[rows] = centre


def find_attractors(
    found: EquilibriaAndSections, parameter_set: Ints, starts: Floats, rounds: int = ALL_ROUNDS
) -> Attractors:
    """What the orbit from each of `starts` [orbit, state] tends to, in rounds of increasing length.

    Given InvariantSets, orbits are matched to its cycles. Otherwise each seeks its own, which is quicker.
    """
    flows = found.flows(parameter_set, starts)
    none = np.full(len(parameter_set), -1)
    origin = np.log(flows.origin)
    result = Attractors(
        np.full(len(parameter_set), UNDECIDED), none, none.copy(), np.full(len(none), np.nan), origin.copy()
    )
    largest = logs(found.equilibria.x).max(axis=0, initial=-np.inf)
    rows = np.flatnonzero(np.isfinite(starts).all(axis=1))
    for periods, tolerance in _ROUNDS[:rounds]:
        if not len(rows):
            break
        times = flows.time[rows, None] * periods * np.linspace(0, 1, _POINTS)
        path = flows[rows].flow(
            found.field,
            result.end[rows] - origin[rows],
            times,
            _TOLERANCE,
            _BASE_STEPS + _STEPS_PER_PERIOD * periods,
        )
        path += origin[rows, None]
        result.end[rows] = np.where(starts[rows] > 0, path[:, -1], np.log(ABSENT))
        moved = path[:, -1] - path[:, _POINTS // 2] if periods > 1 else None
        _mark_arrivals(found, parameter_set, rows, result, origin, moved)
        orbit, section, u = _section_crossings(
            found, parameter_set, rows[result.kind[rows] == UNDECIDED], result, largest, tolerance
        )
        if isinstance(found, InvariantSets):
            _mark_by_known_cycles(found, orbit, section, u, result, tolerance)
        else:
            _mark_by_secant_search(found, orbit, found.sections[section], u, result, tolerance)
        rising = ~(np.diff(path, axis=1) < 0).any(axis=1)
        far = np.fmax.reduce(path, axis=1) > np.maximum(origin[rows], largest) + _FAR
        away = (rising & far).any(axis=1)
        result.kind[rows[away & (result.kind[rows] == UNDECIDED)]] = UNBOUNDED
        rows = rows[(result.kind[rows] == UNDECIDED) & np.isfinite(path[:, -1]).all(axis=1)]
    return result


def _mark_arrivals(
    found: EquilibriaAndSections,
    parameter_set: Ints,
    rows: Ints,
    result: Attractors,
    origin: Floats,
    moved: Floats | None,
) -> None:
    """Mark the orbits that have reached an equilibrium.

    `moved` [row, state] is each orbit's change over the later half of its path, if that was long.
    """
    points = found.equilibria
    goals = np.flatnonzero(points.stable | (~points.isolated & (moved is not None)))
    k, j = pairs(parameter_set[rows], points.parameter_set[goals])
    i = rows[k]
    j = goals[j]
    there = np.abs(result.end[i] - logs(points.x[j])) < _ARRIVED
    # A state that is absent there need only be on its way out, however slowly.
    falling = result.end[i] < origin[i] - _FALLEN
    if moved is not None:  # on a line of equilibria, as after an epidemic, an orbit may rest anywhere
        on_line = ~points.isolated[j, None]
        there = np.where(on_line, np.abs(moved[k]) < _AT_REST, there)
        falling &= ~on_line | (moved[k] < -_STILL_FALLING)
    arrived = np.where(points.x[j] > 0, there, falling).all(axis=1)
    result.mark(i[arrived], EQUILIBRIUM, j[arrived])


def _section_crossings(
    found: EquilibriaAndSections,
    parameter_set: Ints,
    rows: Ints,
    result: Attractors,
    largest: Floats,
    tolerance: float,
) -> tuple[Ints, Ints, Floats]:
    """Each orbit with each section that it goes on to cross, and where it does."""
    i, s = pairs(parameter_set[rows], found.equilibria.parameter_set[found.sections.centre])
    # A section on the boundary speaks only for orbits that have all but reached the boundary.
    usable = (found.sections.present[s] | (result.end[rows[i]] < largest - _FAR)).all(axis=1)
    i = rows[i[usable]]
    s = s[usable]
    sections = found.sections[s]
    u = sections.on_face(result.end[i] - np.log(sections.origin))
    u = sections.on_face(next_crossing(found.field, sections, u, tolerance)[0])
    crossed = sections.amplitude(u) > 0
    return i[crossed], s[crossed], u[crossed]


def _mark_by_secant_search(
    found: EquilibriaAndSections,
    orbit: Ints,
    sections: Sections,
    u: Floats,
    result: Attractors,
    tolerance: float,
) -> None:
    inward, closed, period = secant_search(
        found.field, sections, found.equilibria[sections.centre], u, tolerance
    )
    inward = inward & _encloses_only_centre(found, sections, u)
    cycling = np.isfinite(period)
    for kind, which in ((EQUILIBRIUM, inward), (NEUTRAL, closed), (CYCLE, cycling)):
        result.mark(orbit[which], kind, sections.centre[which])
    result.period[orbit[cycling]] = period[cycling]


def _mark_by_known_cycles(
    found: InvariantSets, orbit: Ints, section: Ints, u: Floats, result: Attractors, tolerance: float
) -> None:
    """An orbit ends on the next cycle in the direction that it spirals, or else at the centre."""
    sections = found.sections[section]
    crossings = [u]
    for _ in range(1 if found.field.n == 2 else _RETURNS_IN_SPACE):
        crossings.append(sections.on_face(next_crossing(found.field, sections, crossings[-1], tolerance)[0]))
    sizes = np.array([sections.amplitude(point) for point in crossings])
    size = sizes[-1]
    changes = np.diff(sizes, axis=0)
    monotonic = (changes * changes[-1] > RETURN_ERROR * tolerance * np.abs(changes)).all(axis=0)
    steady = (sizes > 0).all(axis=0) & monotonic
    heading = np.where(
        steady & ((changes[-1] > 0) | _encloses_only_centre(found, sections, u)), np.sign(changes[-1]), 0
    )

    row, cycle = pairs(section, found.cycles.section)
    gap = found.sections[found.cycles.section].amplitude(found.cycles.u)[cycle] - size[row]
    on_it = np.abs(found.cycles.u[cycle] - np.array(crossings)[:, row]).max(axis=2).min(axis=0) < SAME_CYCLE
    # Beyond the plane an orbit can pass a cycle by, unless it keeps to a surface.
    ahead = on_it | ((gap * heading[row] > 0) & ((found.field.n == 2) | _along_ray(sections, crossings)[row]))
    nearest = argmin_by_group(row[ahead], np.where(on_it, 0, np.abs(gap))[ahead])
    row = row[ahead][nearest]
    cycle = cycle[ahead][nearest]

    lyapunov_sign = found.lyapunov_sign[sections.centre]
    inward = (heading < 0) & (found.equilibria.stable[sections.centre] | (lyapunov_sign < 0))
    inward[row] = False
    closed = (lyapunov_sign == 0) & (
        np.abs(changes[-1]) < np.maximum(_CLOSED * size, RETURN_ERROR * tolerance)
    )
    for kind, which in ((EQUILIBRIUM, inward), (NEUTRAL, closed)):
        result.mark(orbit[which], kind, sections.centre[which])
    stable = found.cycles.stable[cycle]
    row, cycle = row[stable], cycle[stable]
    result.mark(orbit[row], CYCLE, sections.centre[row])
    result.cycle[orbit[row]] = cycle
    result.period[orbit[row]] = found.cycles.period[cycle]


def _encloses_only_centre(found: EquilibriaAndSections, sections: Sections, u: Floats) -> Bools:
    """Whether each orbit is too small to enclose a second equilibrium, to which it might turn instead."""
    points = found.equilibria
    i, j = pairs(points.parameter_set[sections.centre], points.parameter_set)
    distance = np.abs(logs(points.x[j]) - logs(points.x[sections.centre[i]])).max(axis=1)
    crowded = (j != sections.centre[i]) & (distance < _ORBIT_REACH * np.abs(u[i]).max(axis=1))
    return ~np.isin(np.arange(len(u)), i[crowded])


def _along_ray(sections: Sections, crossings: list[Floats]) -> Bools:
    """Whether the crossings have settled onto one line from the centre."""
    first, last = (u / sections.amplitude(u)[:, None] for u in (crossings[0], crossings[-1]))
    return np.asarray(np.abs(first - last).max(axis=1) < _SAME_DIRECTION)
