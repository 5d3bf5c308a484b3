"""Equilibria and cycles along one parameter, and the points where they change.

All equilibria are found on a grid. Wherever their number or stability differs between neighbours,
the step is subdivided until the change is pinned down, and its two sides then tell its kind.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.dynamics.batch import logs, pairs
from fitting.dynamics.cycles import MODERATE, SMALL_ORBITS, climb
from fitting.dynamics.diagram import branches, envelopes, match
from fitting.dynamics.equilibria import Equilibria, find_equilibria, from_starts, spread_to_neighbours
from fitting.dynamics.field import Field
from fitting.dynamics.sections import sections_through
from fitting.dynamics.survey import survey
from fitting.results.dynamics import Bifurcation, Criticality, Diagram, Scan

STEPS = 240
_CYCLE_STRIDE = 4  # cycles are sought at every so many values
_MAX_CHANGES = 100
_EXACT = 1e-11  # the tolerance on real parts, when their change of sign is what is sought
_SIDE = 1e-6  # how far either side of a change it is looked at, relatively


@dataclass(frozen=True, eq=False)
class _Line:
    field: Field
    base: Floats  # the parameters
    column: int  # the one that varies

    def at(self, values: Floats) -> Floats:
        p = np.tile(self.base, (len(values), 1))
        p[:, self.column] = values
        return p

    def solve(self, values: Floats, starts: Floats) -> Equilibria:
        owner = np.repeat(np.arange(len(values)), len(starts))
        return from_starts(self.field, self.at(values), owner, np.tile(starts, (len(values), 1)))


def follow(
    field: Field, p: Floats, scan: Scan, sizes: Floats | None
) -> tuple[list[Bifurcation], Diagram, list[str]]:
    """The bifurcations, the diagram and notes. `p` [parameter] holds the values that stay fixed."""
    line = _Line(field, p, field.model.rate_parameters.index(scan.parameter))
    grid = (np.geomspace if scan.log_scale else np.linspace)(scan.low, scan.high, STEPS + 1)
    if not scan.log_scale:  # even steps would pass over all that happens near zero
        close = (scan.high - scan.low) / STEPS * np.geomspace(1e-4, 5, 25)
        grid = np.union1d(grid, [v for v in (*-close, *close) if scan.low < v < scan.high])
    found = find_equilibria(field, line.at(grid), sizes, 16 if field.n <= 4 else 4)
    found = spread_to_neighbours(field, line.at(grid), found)
    points: list[Bifurcation] = []
    changes = _changes(found, len(grid))
    for step in changes[:_MAX_CHANGES]:
        starts = found.x[(found.owner == step) | (found.owner == step + 1)]
        size = max(abs(grid[step]), abs(grid[step + 1]))
        for value, near in _narrow(line, grid[step], grid[step + 1], starts, 1e-10 * size):
            if min(value - scan.low, scan.high - value) < _SIDE * size:
                continue  # the range's own end, such as a rate of zero, has only one side
            for point in _classify(line, value, _SIDE * size, np.vstack([starts, near])):
                if not any(_same(point, other, 10 * _SIDE * size) for other in points):
                    points.append(point)
    notes = [
        f"The scan looked at {len(grid)} values of {scan.parameter}; two changes that undo each other "
        "within one step would be missed. Bifurcations of cycles are not located."
    ]
    if len(changes) > _MAX_CHANGES:
        notes.append(
            f"Only the first {_MAX_CHANGES} of {len(changes)} changes were located. Scan less at once."
        )
    return points, _diagram(line, grid, found, points), notes


def _same(one: Bifurcation, other: Bifurcation, width: float) -> bool:
    x, y = (list(point.state.values()) for point in (one, other))
    return one.kind == other.kind and abs(one.value - other.value) < width and np.allclose(x, y, 0.01, 0)


def _unstable_directions(found: Equilibria) -> Ints:
    return np.asarray((found.signs(_EXACT) > 0).sum(axis=1))


def _changes(found: Equilibria, count: int) -> list[int]:
    """The steps across which the equilibria differ in number, face or stability."""
    marks: list[list[tuple[bytes, int]]] = [[] for _ in range(count)]
    for owner, x, directions in zip(found.owner, found.x, _unstable_directions(found), strict=True):
        marks[owner].append(((x > 0).tobytes(), directions))
    return [i for i in range(count - 1) if sorted(marks[i]) != sorted(marks[i + 1])]


def _narrow(line: _Line, low: float, high: float, starts: Floats, width: float) -> list[tuple[float, Floats]]:
    """The values within a step at which the equilibria change, each with the equilibria beside it."""
    brackets, finest = [(low, high, starts)], []
    while brackets and brackets[0][1] - brackets[0][0] > width:
        finer = []
        for left, right, near in brackets:
            values = np.linspace(left, right, 17)
            found = line.solve(values, np.vstack([near, starts]))
            changes = _changes(found, len(values))
            if not changes:  # the change is now below rounding, so this is as close as it gets
                finest.append((left, right, near))
            for i in changes:
                finer.append((values[i], values[i + 1], found.x[(found.owner == i) | (found.owner == i + 1)]))
        # Rounding makes a change flicker once the bracket is tiny, so close ones count as one.
        brackets = [b for i, b in enumerate(finer) if i == 0 or b[0] - finer[i - 1][0] > 1e4 * width][:8]
    return [((left + right) / 2, near) for left, right, near in finest + brackets]


def _classify(line: _Line, value: float, side: float, starts: Floats) -> Iterator[Bifurcation]:
    states = line.field.model.states
    found = line.solve(np.array([value - side, value + side]), starts)
    before, after = found[found.owner == 0], found[found.owner == 1]
    matched = match(logs(before.x), logs(after.x), 0.05)
    for i, j in matched:
        flipped = before.signs(_EXACT)[i] * after.signs(_EXACT)[j] < 0
        if not flipped.any():
            continue
        x, crossing = (before.x[i] + after.x[j]) / 2, before.eigenvalues[i][flipped][0]
        state = dict(zip(states, x.tolist(), strict=True))
        if abs(crossing.imag) > 100 * abs(crossing.real):
            period, kind = 2 * np.pi / abs(crossing.imag), _criticality(line, value, x)
            yield Bifurcation(kind="hopf", value=value, state=state, criticality=kind, period=period)
        else:
            near = [int((np.abs(logs(e.x) - logs(x)).max(axis=1) < 0.05).sum()) for e in (before, after)]
            forks = abs(near[0] - near[1]) == 2
            yield Bifurcation(kind="pitchfork" if forks else "transcritical", value=value, state=state)
    for number, one in enumerate((before, after)):
        alone = np.delete(one.x, [pair[number] for pair in matched], axis=0)
        for a, b in combinations(alone, 2):
            through = any((a - x) @ (b - x) < 0 for x in one.x)  # a pitchfork's two outer branches
            if np.abs(logs(a) - logs(b)).max() < 0.1 and not through:
                state = dict(zip(states, ((a + b) / 2).tolist(), strict=True))
                yield Bifurcation(kind="fold", value=value, state=state)


def _criticality(line: _Line, value: float, x: Floats) -> Criticality | None:
    """At a Hopf point small orbits wind in if the cycles born there are stable, and out if not."""
    values = np.array([value])
    sections = sections_through(line.field, line.at(values), line.solve(values, x[None]))
    names: dict[float, Criticality] = {-1: "supercritical", 1: "subcritical", 0: "degenerate"}
    return names.get(climb(line.field, sections, SMALL_ORBITS).inner_trend()[0]) if len(sections) else None


def _diagram(line: _Line, grid: Floats, found: Equilibria, points: list[Bifurcation]) -> Diagram:
    # Cycles grow fastest just beside a Hopf point, so more values are taken there.
    hopf = np.searchsorted(grid, [point.value for point in points if point.kind == "hopf"])
    beside = (hopf[:, None] + np.arange(-3, 3)).clip(0, len(grid) - 1)
    chosen = np.union1d(np.r_[: len(grid) : _CYCLE_STRIDE, len(grid) - 1], beside).astype(int)
    cycles = survey(line.field, line.at(grid), found[pairs(chosen, found.owner)[1]], MODERATE)
    states = line.field.model.states
    return Diagram(
        branches=branches(states, grid, found, points), envelopes=envelopes(grid, chosen, cycles, points)
    )
