"""What the data's rhythm tells a search.

A cycle of the wrong period scores worse than a flat line, so there are two ways to begin near the
right one. Each finds optima that the other misses.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fitting.arrays import Bools, Floats
from fitting.problem.likelihoods.interface import ROUGH, Approach, Stand
from fitting.problem.parameters.space import Space, Values
from fitting.problem.periodogram import Periodogram, all_times, least, likely_periods, padded, typical

if TYPE_CHECKING:
    from fitting.problem.likelihoods.trajectory import Trajectory

_ROUGH_POINTS = 300  # a series is thinned to this until the true likelihood takes over
_PHASES = 12
_SPREADS = (1.0, 1.6, 2.2, 4.0)  # of the draws about the natural sizes, from group to group
_MOST_TIMES = 20_000


def grown(data: "Trajectory", space: Space, count: int, variant: int, rng: np.random.Generator) -> Approach:
    """Fit about one period of the data, then twice that, and so on to the end."""
    tracks = data.fullest()
    times = np.sort(np.concatenate([track.times for track in tracks]))
    third = np.union1d(times, data.spans[tracks[0].experiment, :1])[:3][-1]
    seen = max(times[min(len(space) // len(data.spans) + 2, len(times) - 1)], third) - times[0]
    horizon = max(data.period * (1.0, 1.5, 0.7, 2.5)[variant % 4], float(seen))
    stages = [_Window(data, horizon).stand(20)]
    while horizon < data.duration:
        stages.append(_Window(data, horizon := 2 * horizon).stand(6))
    return Approach(_draw(space, 4 * count, variant, 0.4, rng), stages)


def tuned(data: "Trajectory", space: Space, count: int, variant: int, rng: np.random.Generator) -> Approach:
    """Change the units of random draws until each cycles at one of the data's periods, about their level.

    These do not lean on the first observations, which the best fit may well pass over.
    """
    tracks, u = data.fullest(), _draw(space, 24 * count, variant + 1, 1.0, rng)
    times = np.array([np.linspace(first, first + 6 * data.period, 61) for first in data.spans[:, 0]])
    solved = data.predict(space.values(u), times, ROUGH).series
    roots = {
        t.series: np.nan_to_num(np.sqrt(np.abs(solved[t.series][:, t.experiment])), posinf=0) for t in tracks
    }
    levels = {one.series: typical(one) / (roots[one.series].mean(axis=1) ** 2 + 1e-300) for one in tracks}
    own_periods = Periodogram([times[tracks[0].experiment]] * len(roots)).main_cycle(list(roots.values()))[0]
    factors = [likely_periods(tracks, len(u), rng) / own_periods]
    factors += [levels.get(name, np.ones(len(u))) for name in data.model.observe]
    shifts = (
        np.clip(np.log(np.maximum(factors, 1e-9)).T, -3, 3)[:, : space.dimensions.shape[1]]
        @ space.dimensions.T
    )
    u = np.clip(u + shifts, *space.box)
    if variant % 2 and not data.model.outside_forces and data.duration > 2 * data.period:
        late = [root[:, -20:] for root in roots.values()]
        swing = np.mean([x.std(axis=1) / (x.mean(axis=1) + 1e-300) for x in late], axis=0)
        seen = np.mean([np.sqrt(np.abs(one.values)).std() / np.sqrt(typical(one) or 1) for one in tracks])
        u = _at_every_phase(data, space, u[np.argsort(np.abs(swing - seen), kind="stable")[: 2 * count]], rng)
    return Approach(u, [_Window(data, data.duration).stand(15)])


def _at_every_phase(data: "Trajectory", space: Space, u: Floats, rng: np.random.Generator) -> Floats:
    """Copies that start all round their own cycle, or else anywhere, since a transient shifts the phase too.

    Out of step with the data, a lasting cycle would lose to a damped one.
    """
    times = data.spans[:, :1] + data.period * (1 + np.arange(_PHASES) / _PHASES)
    states = data.predict(space.values(u), times, ROUGH).states
    copies = space.restarted(np.repeat(u, _PHASES, axis=0), rng)
    on_cycle = np.arange(len(copies)) // (2 * _PHASES) % 2 == 0
    for state, start in data.model.initial.items():
        for experiment, name in enumerate(data.names.get(start.name, ())):
            if name in space.names:
                column = space.names.index(name)
                moved = space.free[column].coordinate(states[state][:, experiment].ravel())
                copies[:, column] = np.where(on_cycle & np.isfinite(moved), moved, copies[:, column])
    return np.clip(copies, *space.box)


def _draw(space: Space, count: int, variant: int, initial_spread: float, rng: np.random.Generator) -> Floats:
    observed = [p.first_value for p in space.free]
    u = space.scatter(
        rng, count, np.where(observed | space.latent, initial_spread, _SPREADS[variant % len(_SPREADS)])
    )
    return np.where([p.role in ("noise", "spread") for p in space.free], np.clip(0.0, *space.box), u)


class _Window:
    """A plain misfit, on a softened log scale, to the data within a horizon."""

    def __init__(self, data: "Trajectory", horizon: float) -> None:
        self.data, self.parts, starts = data, [], data.spans[:, 0]
        ends = [
            one.times.searchsorted(starts[one.experiment] + horizon * (1 + 1e-9), "right")
            for one in data.tracks
        ]
        pairs = [
            (one, slice(0, end, max(1, end // _ROUGH_POINTS)))
            for one, end in zip(data.tracks, ends, strict=True)
        ]
        seen = [[t.times[rows] for t, rows in pairs if t.experiment == index] for index in range(len(starts))]
        times = padded(
            [np.unique(np.concatenate([[start], *own])) for start, own in zip(starts, seen, strict=True)]
        )
        self.plan, self.blocks = (
            data.planned(times),
            np.concatenate([data.blocks[t.columns][rows] for t, rows in pairs]),
        )
        for track, rows in pairs:
            every = np.concatenate([one.values for one in data.tracks if one.series == track.series])
            whole = replace(track, values=every)
            soft = 0.05 * typical(whole) - 2 * min(every.min(), 0)
            if track.logarithmic:
                soft = min(1e-3 * typical(whole) if every.all() else soft, least(whole))
            weight, lowest = 3 / (np.log(every + soft).std() + 0.01), 1.5 * min(every.min(), 0)
            place = (slice(None), track.experiment, times[track.experiment].searchsorted(track.times[rows]))
            self.parts.append((track.series, place, soft, lowest, weight, np.log(track.values[rows] + soft)))

    def stand(self, iterations: int) -> Stand:
        return Stand(self._residuals, self.blocks, iterations)

    def _residuals(self, values: Values) -> Floats:
        solved = self.data.along(self.plan, values, ROUGH).series
        with np.errstate(all="ignore"):
            z = [
                weight * (y - np.log(np.maximum(solved[name][place], lowest) + soft))
                for name, place, soft, lowest, weight, y in self.parts
            ]
        return np.concatenate(z, axis=1)


def too_fast(data: "Trajectory", values: Values) -> Bools:
    """Does a series of each solution swing across its median more often than it could be seen to?

    Evenly spaced counts are matched as well by a cycle that fits one more turn between each pair, and
    among the many such aliases one often scores a little better by chance. Events and inputs may truly
    drive it faster.
    """
    tracks = data.fullest()
    count, forced = len(all_times(tracks)), 2 * data.jumps
    times = np.array([np.linspace(a, b, min(11 * count, _MOST_TIMES)) for a, b in data.spans])
    solved = data.predict(values, times, ROUGH).series
    return (
        np.max([_swings(solved[t.series][:, t.experiment]) for t in tracks], axis=0) >= max(count, 3) + forced
    )


def _swings(curves: Floats) -> list[int]:
    medians = np.median(curves, axis=1, keepdims=True)
    high, low = curves > medians + 0.02 * np.abs(medians), curves < medians - 0.02 * np.abs(medians)
    return [
        int(np.count_nonzero(np.diff(above[beyond]))) for above, beyond in zip(high, high | low, strict=True)
    ]
