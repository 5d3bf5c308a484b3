"""Starting points for the search, from the data alone.

A cycle of the wrong period scores worse than a flat line, so there are two ways to begin near the
right one. Each finds optima that the other misses.
"""

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.inference.descent import descend
from fitting.inference.problem import ROUGH, Problem, total
from fitting.inference.rhythm import Periodogram, likely_periods
from fitting.inference.scales import typical

_ROUGH_POINTS = 300  # a series is thinned to this until the true likelihood takes over
_SPREADS = (1.0, 1.6, 2.2)  # of the draws about the natural sizes, from group to group


def grown_starts(problem: Problem, count: int, variant: int, rng: np.random.Generator) -> Floats:
    """Fit about one period of the data, then twice that, and so on to the end."""
    space, span = problem.space, problem.times[-1] - problem.times[0]
    horizon = max(problem.period * (1.0, 1.5, 0.7, 2.5)[variant % 4], _time_to_see(problem, len(space) + 2))
    u = _screened(problem, _draw(problem, 4 * count, variant, 0.4, rng), count, horizon)
    if variant == 0:
        u[0] = given_start(problem)
    u = _Window(problem, horizon).fit(u, 20)
    while horizon < span:
        horizon *= 2
        u = _Window(problem, horizon).fit(u, 6)
    return u


def tuned_starts(problem: Problem, count: int, variant: int, rng: np.random.Generator) -> Floats:
    """Change the units of random draws until each cycles at one of the data's periods, about their level.

    These do not lean on the first observations, which the best fit may well pass over.
    """
    space, first, span = problem.space, problem.times[0], problem.times[-1] - problem.times[0]
    u = _draw(problem, 24 * count, variant + 1, 1.0, rng)
    times = np.linspace(first, first + 6 * problem.period, 61)
    solved = problem.solve(space.values(u), times, ROUGH).series
    roots = {
        one.name: np.nan_to_num(np.sqrt(np.abs(solved[one.name])), posinf=0) for one in problem.data.series
    }
    levels = {
        one.name: typical(one) / (roots[one.name].mean(axis=1) ** 2 + 1e-300) for one in problem.data.series
    }
    own_periods = Periodogram([times]).main_cycle([roots[problem.data.series[0].name]])[0]
    factors = [likely_periods(problem.data, len(u), rng) / own_periods]
    factors += [levels.get(name, np.ones(len(u))) for name in problem.model.observe]
    u = np.clip(u + np.clip(np.log(factors).T, -3, 3) @ dimension_table(problem).T, *space.box)
    return _Window(problem, span).fit(_screened(problem, u, count, span), 15)


def dimension_table(problem: Problem) -> Floats:
    """[free, time and each series]: how coordinates move with the log of each unit."""
    none = (0.0,) * (1 + len(problem.model.observe))
    return np.array([p.dimension if p.logarithmic and p.dimension else none for p in problem.space.free])


def given_start(problem: Problem) -> Floats:
    """The user's starts, and natural sizes for the rest."""
    u = [0.0 if p.start is None else p.coordinate(p.start) for p in problem.space.free]
    return np.clip(u, *problem.space.box)


def _draw(
    problem: Problem, count: int, variant: int, initial_spread: float, rng: np.random.Generator
) -> Floats:
    space = problem.space
    observed = [name in problem.quantities and problem.quantities[name].first_value for name in space.names]
    u = space.scatter(rng, count, np.where(observed, initial_spread, _SPREADS[variant % len(_SPREADS)]))
    return np.where(space.noise_only, np.clip(0.0, *space.box), u)


def _screened(problem: Problem, u: Floats, count: int, horizon: float) -> Floats:
    """The best of each of `count` equal lots, which keeps more variety than the best overall would."""
    cost = total(*_Window(problem, horizon).terms(u)).reshape(count, -1)
    return u.reshape(count, -1, u.shape[1])[np.arange(count), cost.argmin(axis=1)]


def _time_to_see(problem: Problem, observations: int) -> float:
    times = np.sort(np.concatenate([series.times for series in problem.data.series]))
    return float(max(times[min(observations, len(times) - 1)], problem.times[2]) - times[0])


class _Window:
    """A plain misfit, on a softened log scale, to the data within a horizon."""

    def __init__(self, problem: Problem, horizon: float) -> None:
        self.problem = problem
        ends = [
            s.times.searchsorted(problem.times[0] + horizon * (1 + 1e-9), "right")
            for s in problem.data.series
        ]
        pairs = [
            (s, slice(0, end, max(1, end // _ROUGH_POINTS)))
            for s, end in zip(problem.data.series, ends, strict=True)
        ]
        self.times = np.unique(np.concatenate([problem.times[:1], *(s.times[rows] for s, rows in pairs)]))
        self.parts = []
        for series, rows in pairs:
            soft = typical(series) * (1e-3 if problem.noise.logarithmic and series.values.all() else 0.05)
            weight = 3 / (np.log(series.values + soft).std() + 0.01)
            index = self.times.searchsorted(series.times[rows])
            self.parts.append((series.name, index, soft, weight, np.log(series.values[rows] + soft)))

    def terms(self, u: Floats) -> tuple[Floats, Floats]:
        solved = self.problem.solve(self.problem.space.values(u), self.times, ROUGH).series
        with np.errstate(all="ignore"):
            z = [
                weight * (y - np.log(np.maximum(solved[name][:, index], 0) + soft))
                for name, index, soft, weight, y in self.parts
            ]
        return np.concatenate(z, axis=1), np.zeros(len(u))

    def fit(self, starts: Floats, iterations: int) -> Floats:
        """The noise's parameters play no part, and stay as they are."""
        space = self.problem.space
        shape, u = ~space.noise_only, starts.copy()

        def terms(points: Floats, rows: Ints) -> tuple[Floats, Floats]:
            full = starts[rows]
            full[:, shape] = points
            return self.terms(full)

        u[:, shape] = descend(
            terms, u[:, shape], space.box[:, shape], space.noise_only[shape], iterations, 1e-2
        ).u
        return u
