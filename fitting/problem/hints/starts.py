"""Starts for fitting cycles.

A cycle of the wrong period scores worse than a flat line, so most random starts
end on that line. There are two ways to begin near the right period, and each finds optima that the other
misses.
"""

from dataclasses import dataclass

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.problem.data_layout import DataLayout
from fitting.problem.hints.records import Starts
from fitting.problem.hints.surrogate import WindowMisfit
from fitting.problem.parameters.space import Space
from fitting.problem.parameters.starting_points import scatter, unit_exponents
from fitting.problem.periodogram import Periodogram, likely_periods, typical
from fitting.problem.processes.interface import ROUGH, Process

# Successive groups of starts take these in turn, so that no one choice has to suit all data.
_SPREADS = (1.0, 1.6, 2.2, 4.0)  # of the draws about the natural sizes
_FIRST_WINDOWS = (1.0, 1.5, 0.7, 2.5)  # in periods
# Candidates cost one solve each and a start costs hundreds, so each start is the best of several.
_CANDIDATES_FOR_WINDOWS, _CANDIDATES_FOR_PERIODS = 4, 24
# The first window is fitted from afar. Each longer one begins near its optimum.
_FIRST_WINDOW_ITERATIONS, _LATER_WINDOW_ITERATIONS, _WHOLE_SPAN_ITERATIONS = 20, 6, 15
_NEAR_FIRST_COUNTS = 0.4  # the spread of initial values for a window, which leans on the first counts
_TRIAL_PERIODS, _TRIAL_POINTS = 6, 61  # over which a candidate's own period is measured
_LARGEST_RESCALING = 3.0  # in logarithms; a candidate that needs more has no cycle to speak of


@dataclass(frozen=True, eq=False)
class CycleStarts:
    process: Process
    data: DataLayout
    blocks: Ints  # of each observation

    def for_one_curve(self, space: Space, count: int, group: int, rng: np.random.Generator) -> Starts:
        """Groups take the two ways in turn."""
        if group % 2 and len(self.data.fullest()[0].times) > 2:
            return self.period_matched(space, count, group // 2, rng)
        return self.growing_windows(space, count, group // 2, rng)

    def for_a_filter(self, space: Space, count: int, group: int, rng: np.random.Generator) -> Starts:
        """A filter follows the data by itself, so the first window is lead enough, and half go without."""
        candidates, surrogates = self.growing_windows(space, count, group // 2, rng)
        if group % 2:
            return Starts(candidates[:count])
        return Starts(candidates, surrogates[:1])

    def growing_windows(self, space: Space, count: int, variant: int, rng: np.random.Generator) -> Starts:
        """Fit about one period of the data, then twice that, and so on to the end.

        This is a continuation in the length of the series, or incremental shooting.
        """
        data, tracks = self.data, self.data.fullest()
        times = np.sort(np.concatenate([track.times for track in tracks]))
        # The first window holds three times, and more counts than it has parameters to determine.
        third_time = np.union1d(times, data.spans[tracks[0].experiment, :1])[:3][-1]
        enough_counts = times[min(len(space) // len(data.spans) + 2, len(times) - 1)]
        shortest = float(max(enough_counts, third_time) - data.spans[tracks[0].experiment, 0])
        horizon = max(data.period * _FIRST_WINDOWS[variant % len(_FIRST_WINDOWS)], shortest)
        surrogates = [self._window(horizon).objective(_FIRST_WINDOW_ITERATIONS)]
        while horizon < data.duration:
            horizon *= 2
            surrogates.append(self._window(horizon).objective(_LATER_WINDOW_ITERATIONS))
        return Starts(
            _draw(space, _CANDIDATES_FOR_WINDOWS * count, variant, _NEAR_FIRST_COUNTS, rng), surrogates
        )

    def period_matched(self, space: Space, count: int, variant: int, rng: np.random.Generator) -> Starts:
        """Rescale random draws until each cycles at one of the data's periods, about the data's level.

        By dimensional analysis, changing the units of time and of each series moves the coordinates by
        `unit_exponents` times the logarithms of the factors, and leaves the solution's shape as it is.
        These starts do not lean on the first observations, which the best fit may well pass over.
        """
        data, model, tracks = self.data, self.process.design.model, self.data.fullest()
        u = _draw(space, _CANDIDATES_FOR_PERIODS * count, variant + 1, 1.0, rng)
        length = _TRIAL_PERIODS * data.period
        times = np.array([np.linspace(first, first + length, _TRIAL_POINTS) for first in data.spans[:, 0]])
        solved = self.process.solve(space.values(u), times, ROUGH).series
        roots = {
            one.series: np.nan_to_num(np.sqrt(np.abs(solved[one.series][:, one.experiment])), posinf=0)
            for one in tracks
        }
        periodogram = Periodogram([times[tracks[0].experiment]] * len(roots))
        own_periods = periodogram.main_cycle(list(roots.values()))[0]
        levels = {one.series: typical(one) / (roots[one.series].mean(axis=1) ** 2 + 1e-300) for one in tracks}
        factors = [likely_periods(tracks, len(u), rng) / own_periods]
        factors += [levels.get(name, np.ones(len(u))) for name in model.observe]
        exponents = unit_exponents(space)
        logs = np.clip(np.log(np.maximum(factors, 1e-9)).T, -_LARGEST_RESCALING, _LARGEST_RESCALING)
        u = np.clip(u + logs[:, : exponents.shape[1]] @ exponents.T, *space.box)
        return Starts(u, [self._window(data.duration).objective(_WHOLE_SPAN_ITERATIONS)])

    def _window(self, horizon: float) -> WindowMisfit:
        return WindowMisfit(self.process, self.data, self.blocks, horizon)


def _draw(space: Space, count: int, variant: int, initial_spread: float, rng: np.random.Generator) -> Floats:
    """Random coordinates [count, free]. The sizes of the noise and of any spread stay natural."""
    near_counts = [p.first_value or p.role == "latent" for p in space.free]
    u = scatter(space, rng, count, np.where(near_counts, initial_spread, _SPREADS[variant % len(_SPREADS)]))
    return np.where([p.role in ("noise", "spread") for p in space.free], np.clip(0.0, *space.box), u)
