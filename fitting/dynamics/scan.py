"""Equilibria and cycles along one parameter, and the local bifurcations of the equilibria.

All equilibria are found on a grid, by multistart and natural-parameter continuation. Unlike the
continuation of one branch, that also finds branches that are not connected. Wherever their number or
stability differs between neighbours, the step is subdivided until the change is located, and its two sides
then tell its kind. For the kinds, see Kuznetsov, "Elements of Applied Bifurcation Theory".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.dynamics.batch import logs, pairs
from fitting.dynamics.cycles import MODERATE, SMALL_ORBITS, sample_return_map
from fitting.dynamics.diagram import branches, envelopes, match
from fitting.dynamics.equilibria import (
    FEW_STATES,
    Equilibria,
    continue_to_neighbours,
    find_equilibria,
    from_starts,
)
from fitting.dynamics.invariant_sets import find_invariant_sets
from fitting.dynamics.sections import sections_through
from fitting.dynamics.vector_field import VectorField
from fitting.results.dynamics import Bifurcation, Criticality, Diagram, Scan

STEPS = 240  # enough for smooth curves in a figure
_NEAR_ZERO = np.geomspace(1e-4, 5, 25)  # in steps: more values, as even ones would pass over all near zero
_CYCLE_STRIDE = 4  # cycles cost far more than equilibria, so they are sought at every so many values
_BESIDE_HOPF = 3  # and at so many either side of a Hopf point, where they grow fastest
# Starts on each face at each value. Few serve, since neighbouring values share what they find.
_STARTS = 16
_STARTS_WITH_MANY_STATES = 4
_MAX_CHANGES = 100  # that are located, to bound the time

_EXACT = 1e-11  # the tolerance on real parts, when their change of sign is what is sought
_SUBDIVISIONS = 16  # of a bracket in one batch, which costs little more than halving it
_MAX_BRACKETS = 8  # within one step; more are the work of rounding
# These are relative to the parameter.
_PRECISION = 1e-10  # of a change's place: well within _SIDE
_SIDE = 1e-6  # how far either side of a change it is looked at, to be clear of rounding
_FLICKER = 1e4  # times _PRECISION, and so equal to _SIDE: changes this close count as one
_SAME_VALUE = 10  # times _SIDE: bifurcations this close may be one, seen from two steps

# These are relative to the states. Branches part as the square root of _SIDE, which is far less.
_SAME_STATE = 0.01  # of two bifurcations that are one
_SAME_BRANCH = 0.05  # of one equilibrium either side of a change
_FOLD_GAP = 0.1  # of two equilibria that meet at a fold, each within _SAME_BRANCH of it
_IMAGINARY = 100  # |Im| / |Re| of an eigenvalue, above which it crosses the axis away from zero


@dataclass(frozen=True, eq=False)
class _ParameterLine:
    field: VectorField
    base: Floats  # the parameters
    column: int  # the one that varies

    def at(self, values: Floats) -> Floats:
        p = np.tile(self.base, (len(values), 1))
        p[:, self.column] = values
        return p

    def solve(self, values: Floats, starts: Floats) -> Equilibria:
        parameter_set = np.repeat(np.arange(len(values)), len(starts))
        return from_starts(self.field, self.at(values), parameter_set, np.tile(starts, (len(values), 1)))


def scan_parameter(
    field: VectorField, p: Floats, scan: Scan, sizes: Floats | None
) -> tuple[list[Bifurcation], Diagram, list[str]]:
    """The bifurcations, the diagram and notes. `p` [parameter] holds the values that stay fixed."""
    line = _ParameterLine(field, p, field.model.rate_parameters.index(scan.parameter))
    spacing = np.geomspace if scan.log_scale else np.linspace
    grid = spacing(scan.low, scan.high, STEPS + 1)
    if not scan.log_scale:
        close = (scan.high - scan.low) / STEPS * _NEAR_ZERO
        grid = np.union1d(grid, [v for v in (*-close, *close) if scan.low < v < scan.high])
    found = find_equilibria(
        field, line.at(grid), sizes, _STARTS if field.n <= FEW_STATES else _STARTS_WITH_MANY_STATES
    )
    found = continue_to_neighbours(field, line.at(grid), found)
    points: list[Bifurcation] = []
    changes = _changes(found, len(grid))
    for step in changes[:_MAX_CHANGES]:
        starts = found.x[(found.parameter_set == step) | (found.parameter_set == step + 1)]
        size = max(abs(grid[step]), abs(grid[step + 1]))
        for value, near in _locate_changes(line, grid[step], grid[step + 1], starts, _PRECISION * size):
            if min(value - scan.low, scan.high - value) < _SIDE * size:
                continue  # the range's own end, such as a rate of zero, has only one side
            for point in _classify(line, value, _SIDE * size, np.vstack([starts, near])):
                if not any(_same(point, other, _SAME_VALUE * _SIDE * size) for other in points):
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
    return (
        one.kind == other.kind
        and abs(one.value - other.value) < width
        and np.allclose(x, y, rtol=_SAME_STATE, atol=0)
    )


def _unstable_directions(found: Equilibria) -> Ints:
    return np.asarray((found.signs(_EXACT) > 0).sum(axis=1))


def _changes(found: Equilibria, count: int) -> list[int]:
    """The steps across which the equilibria differ in number, face or stability."""
    marks: list[list[tuple[bytes, int]]] = [[] for _ in range(count)]
    for parameter_set, x, directions in zip(
        found.parameter_set, found.x, _unstable_directions(found), strict=True
    ):
        marks[parameter_set].append(((x > 0).tobytes(), directions))
    return [i for i in range(count - 1) if sorted(marks[i]) != sorted(marks[i + 1])]


def _locate_changes(
    line: _ParameterLine, low: float, high: float, starts: Floats, width: float
) -> list[tuple[float, Floats]]:
    """The values within a step at which the equilibria change, each with the equilibria beside it."""
    brackets = [(low, high, starts)]
    finest = []
    while brackets and brackets[0][1] - brackets[0][0] > width:
        finer = []
        for left, right, near in brackets:
            values = np.linspace(left, right, _SUBDIVISIONS + 1)
            found = line.solve(values, np.vstack([near, starts]))
            changes = _changes(found, len(values))
            if not changes:  # the change is now below rounding, so this is as close as it gets
                finest.append((left, right, near))
            for i in changes:
                finer.append(
                    (
                        values[i],
                        values[i + 1],
                        found.x[(found.parameter_set == i) | (found.parameter_set == i + 1)],
                    )
                )
        # Rounding makes a change flicker once the bracket is tiny, so close ones count as one.
        apart = [b for i, b in enumerate(finer) if i == 0 or b[0] - finer[i - 1][0] > _FLICKER * width]
        brackets = apart[:_MAX_BRACKETS]
    return [((left + right) / 2, near) for left, right, near in finest + brackets]


def _classify(line: _ParameterLine, value: float, side: float, starts: Floats) -> Iterator[Bifurcation]:
    """The bifurcations at `value`, from the equilibria a distance `side` either side of it.

    On a branch that persists, a complex pair that crosses the imaginary axis at +-iw is a Hopf point,
    whose cycles have the period 2 pi / w. A real eigenvalue that crosses is a pitchfork if two more
    branches appear, and otherwise transcritical. Two close equilibria on one side only are a fold.
    """
    states = line.field.model.states
    found = line.solve(np.array([value - side, value + side]), starts)
    before = found[found.parameter_set == 0]
    after = found[found.parameter_set == 1]
    matched = match(logs(before.x), logs(after.x), _SAME_BRANCH)
    for i, j in matched:
        flipped = before.signs(_EXACT)[i] * after.signs(_EXACT)[j] < 0
        if not flipped.any():
            continue
        x = (before.x[i] + after.x[j]) / 2
        crossing = before.eigenvalues[i][flipped][0]
        state = dict(zip(states, x.tolist(), strict=True))
        if abs(crossing.imag) > _IMAGINARY * abs(crossing.real):
            period = 2 * np.pi / abs(crossing.imag)
            kind = _criticality(line, value, x)
            yield Bifurcation(kind="hopf", value=value, state=state, criticality=kind, period=period)
        else:
            near = [
                int((np.abs(logs(e.x) - logs(x)).max(axis=1) < _SAME_BRANCH).sum()) for e in (before, after)
            ]
            forks = abs(near[0] - near[1]) == 2
            yield Bifurcation(kind="pitchfork" if forks else "transcritical", value=value, state=state)
    for number, one in enumerate((before, after)):
        alone = np.delete(one.x, [pair[number] for pair in matched], axis=0)
        for a, b in combinations(alone, 2):
            through = any((a - x) @ (b - x) < 0 for x in one.x)  # a pitchfork's two outer branches
            if np.abs(logs(a) - logs(b)).max() < _FOLD_GAP and not through:
                state = dict(zip(states, ((a + b) / 2).tolist(), strict=True))
                yield Bifurcation(kind="fold", value=value, state=state)


def _criticality(line: _ParameterLine, value: float, x: Floats) -> Criticality | None:
    """The kind of a Hopf point, by the sign of its first Lyapunov coefficient l.

    There the return map displaces a small amplitude a by a positive multiple of l a**3. So small orbits
    spiral in if the cycles born are stable, and out if not. The sign is read from such orbits, which needs
    no third derivatives.
    """
    values = np.array([value])
    sections = sections_through(line.field, line.at(values), line.solve(values, x[None]))
    names: dict[float, Criticality] = {-1: "supercritical", 1: "subcritical", 0: "degenerate"}
    return (
        names.get(sample_return_map(line.field, sections, SMALL_ORBITS).inner_sign()[0])
        if len(sections)
        else None
    )


def _diagram(line: _ParameterLine, grid: Floats, found: Equilibria, points: list[Bifurcation]) -> Diagram:
    hopf = np.searchsorted(grid, [point.value for point in points if point.kind == "hopf"])
    beside = (hopf[:, None] + np.arange(-_BESIDE_HOPF, _BESIDE_HOPF)).clip(0, len(grid) - 1)
    chosen = np.union1d(np.r_[: len(grid) : _CYCLE_STRIDE, len(grid) - 1], beside).astype(int)
    cycles = find_invariant_sets(
        line.field, line.at(grid), found[pairs(chosen, found.parameter_set)[1]], MODERATE
    )
    states = line.field.model.states
    return Diagram(
        branches=branches(states, grid, found, points), envelopes=envelopes(grid, chosen, cycles, points)
    )
