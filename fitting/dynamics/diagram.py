"""What a scan found at each value, joined into the curves of a bifurcation diagram."""

from collections.abc import Sequence

import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.dynamics.batch import TINY, distinct, logs
from fitting.dynamics.cycles import SAME_CYCLE
from fitting.dynamics.equilibria import Equilibria
from fitting.dynamics.invariant_sets import InvariantSets
from fitting.results.dynamics import Bifurcation, Branch, Envelope

_MAX_JUMP = 3.0  # in logarithms, along a branch in one step: a state changes fast as it nears zero
_MAX_GAP = 0.25  # of a state's range, from a branch's end to its bifurcation: a fold is approached steeply


def match(left: Floats, right: Floats, within: float) -> list[tuple[int, int]]:
    """Greedy nearest-neighbour matching of two sets of points [point, coordinate], each point used once."""
    distance = np.abs(left[:, None] - right[None]).max(axis=2, initial=0)
    matched = []
    while distance.size and distance.min() < within:
        i, j = np.unravel_index(distance.argmin(), distance.shape)
        matched.append((int(i), int(j)))
        distance[i] = np.inf
        distance[:, j] = np.inf
    return matched


def _branch_rows(steps: Ints, x: Floats, stable: Bools) -> list[list[int]]:
    """Rows that continue each other from step to step, on one face and with one stability."""
    # The last coordinate keeps rows of unlike stability too far apart to be matched.
    points = np.column_stack([logs(x), np.where(stable, 2 * _MAX_JUMP, 0.0)])
    chains: list[list[int]] = []
    ends: list[list[int]] = []
    for step in range(int(steps.max(initial=-1)) + 1):
        rows = np.flatnonzero(steps == step)
        continued = {j: ends[i] for i, j in match(points[[end[-1] for end in ends]], points[rows], _MAX_JUMP)}
        ends = [continued.get(j, []) for j in range(len(rows))]
        chains += [chain for chain in ends if not chain]
        for chain, row in zip(ends, rows, strict=True):
            chain.append(int(row))
    return chains


def _extended(
    values: Floats, x: Floats, grid: Floats, points: list[Bifurcation], size: Floats
) -> tuple[list[float], Floats]:
    """A curve [value, ...state], carried on at each end to a bifurcation within the next step."""
    ends: list[list[Bifurcation]] = []
    for end, shift in ((0, -1), (-1, 1)):
        beyond = grid[np.clip(np.searchsorted(grid, values[end]) + shift, 0, len(grid) - 1)]
        low, high = sorted((values[end], beyond))
        gaps = [
            (np.abs((x[end] - [*p.state.values()]) / size).max(), p) for p in points if low <= p.value <= high
        ]
        ends.append([p for gap, p in sorted(gaps, key=lambda pair: pair[0])[:1] if gap < _MAX_GAP])
    first, last = ([np.broadcast_to([*p.state.values()], x.shape[1:]) for p in end] for end in ends)
    return [*(p.value for p in ends[0]), *values, *(p.value for p in ends[1])], np.array([*first, *x, *last])


def _by_state(states: Sequence[str], x: Floats) -> dict[str, list[float]]:
    return dict(zip(states, x.T.tolist(), strict=True))


def branches(
    states: Sequence[str], grid: Floats, found: Equilibria, points: list[Bifurcation]
) -> list[Branch]:
    found = found[found.isolated]
    size = found.x.max(axis=0, initial=TINY)
    stable = found.stable
    curves = []
    for chain in _branch_rows(found.parameter_set, found.x, stable):
        values, x = _extended(grid[found.parameter_set[chain]], found.x[chain], grid, points, size)
        curves.append(Branch(stable=bool(stable[chain[0]]), values=values, states=_by_state(states, x)))
    return curves


def envelopes(grid: Floats, chosen: Ints, found: InvariantSets, points: list[Bifurcation]) -> list[Envelope]:
    """The cycles of the values grid[chosen], as curves of their least and greatest states."""
    states = found.field.model.states
    (low, high) = found.ranges()
    keep = np.isfinite(low + high).all(axis=1) & distinct(found.cycle_parameter_set, logs(high), SAME_CYCLE)
    parameter_set = found.cycle_parameter_set[keep]
    stable = found.cycles.stable[keep]
    low = low[keep]
    high = high[keep]
    size = high.max(axis=0, initial=TINY)
    curves = []
    hopf = [point for point in points if point.kind == "hopf"]
    for chain in _branch_rows(np.searchsorted(chosen, parameter_set), high, stable):
        both = np.stack([low[chain], high[chain]], axis=1)
        values, x = _extended(grid[parameter_set[chain]], both, grid[chosen], hopf, size)
        least = _by_state(states, x[:, 0])
        most = _by_state(states, x[:, 1])
        curves.append(Envelope(stable=bool(stable[chain[0]]), values=values, min=least, max=most))
    return curves
