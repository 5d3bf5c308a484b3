"""What a scan found at each value, joined into the curves of a bifurcation diagram."""

from collections.abc import Sequence

import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.dynamics.batch import distinct, logs
from fitting.dynamics.equilibria import Equilibria
from fitting.dynamics.survey import Survey
from fitting.results.dynamics import Bifurcation, Branch, Envelope


def match(left: Floats, right: Floats, within: float) -> list[tuple[int, int]]:
    """Pairs of points, nearest first, each point used once."""
    distance = np.abs(left[:, None] - right[None]).max(axis=2, initial=0)
    matched = []
    while distance.size and distance.min() < within:
        i, j = np.unravel_index(distance.argmin(), distance.shape)
        matched.append((int(i), int(j)))
        distance[i], distance[:, j] = np.inf, np.inf
    return matched


def _chains(steps: Ints, x: Floats, stable: Bools) -> list[list[int]]:
    """Rows that continue each other from step to step, on one face and with one stability."""
    points = np.column_stack([logs(x), 1e3 * stable])
    chains: list[list[int]] = []
    ends: list[list[int]] = []
    for step in range(int(steps.max(initial=-1)) + 1):
        rows = np.flatnonzero(steps == step)
        continued = {j: ends[i] for i, j in match(points[[end[-1] for end in ends]], points[rows], 3.0)}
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
        ends.append([p for gap, p in sorted(gaps, key=lambda pair: pair[0])[:1] if gap < 0.25])
    first, last = ([np.broadcast_to([*p.state.values()], x.shape[1:]) for p in end] for end in ends)
    return [*(p.value for p in ends[0]), *values, *(p.value for p in ends[1])], np.array([*first, *x, *last])


def _by_state(states: Sequence[str], x: Floats) -> dict[str, list[float]]:
    return dict(zip(states, x.T.tolist(), strict=True))


def branches(
    states: Sequence[str], grid: Floats, found: Equilibria, points: list[Bifurcation]
) -> list[Branch]:
    found = found[found.isolated]
    size, stable, curves = found.x.max(axis=0, initial=1e-300), found.stable, []
    for chain in _chains(found.owner, found.x, stable):
        values, x = _extended(grid[found.owner[chain]], found.x[chain], grid, points, size)
        curves.append(Branch(stable=bool(stable[chain[0]]), values=values, states=_by_state(states, x)))
    return curves


def envelopes(grid: Floats, chosen: Ints, found: Survey, points: list[Bifurcation]) -> list[Envelope]:
    """The cycles of a survey of the values grid[chosen]."""
    states, (low, high) = found.field.model.states, found.ranges()
    keep = np.isfinite(low + high).all(axis=1) & distinct(found.cycle_owner, logs(high), 1e-3)
    owner, stable, low, high = found.cycle_owner[keep], found.cycles.stable[keep], low[keep], high[keep]
    size, curves = high.max(axis=0, initial=1e-300), []
    hopf = [point for point in points if point.kind == "hopf"]
    for chain in _chains(np.searchsorted(chosen, owner), high, stable):
        both = np.stack([low[chain], high[chain]], axis=1)
        values, x = _extended(grid[owner[chain]], both, grid[chosen], hopf, size)
        least, most = _by_state(states, x[:, 0]), _by_state(states, x[:, 1])
        curves.append(Envelope(stable=bool(stable[chain[0]]), values=values, min=least, max=most))
    return curves
