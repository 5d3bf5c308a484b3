"""What becomes of one experiment under one scenario: its paths, and their summary."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from fitting.arrays import Floats, Ints
from fitting.inference.checks.risk import RiskEstimate, estimate_risk
from fitting.inference.tasks import generator
from fitting.levels import tails
from fitting.problem import Origin, Projector, Scenario
from fitting.results.base import CentralInterval
from fitting.results.scenarios import WANTED_RISK_ERROR, Outcome, OverTime, Quantiles

_MOST_ROUNDS = 4  # of paths; with more, it is the posterior's draws that are too few
_PATHS_FOR_A_BAND = 2000  # leaves 50 beyond each edge of a 95 % band
_SOLVER_ERROR = 1e-6  # relative: a smaller difference may be the solver's own, and is taken as none
_DIGITS = 5  # of the stored curves, which are only ever drawn
_NOTABLE_CORRELATION, _MOST_INFLUENCES = 0.3, 6  # a parameter then explains about a tenth of the spread


class _Simulated(NamedTuple):
    """One series' paths."""

    final: Floats  # [path]; NaN where it failed
    lowest: Floats  # [path]; at most 0 where it failed
    times_above: Ints  # [path]: how many of the times pass before it has been below the threshold
    curves: Floats  # [some paths, time]


@dataclass(frozen=True, eq=False)
class Simulation:
    """One experiment's paths, which have the same draws and random numbers under every scenario.

    A round is one path for each of the `draws`. Further rounds repeat them with other noise.
    """

    projector: Projector
    origin: Origin
    experiment: str
    times: Floats  # even, from the last count to the horizon
    thresholds: Mapping[str, float]  # of every series
    given: frozenset[str]  # the series whose thresholds are the user's
    draws: Ints  # [path]: the origin's row that each path of a round goes on from
    error_batches: Ints  # [path]: for the method of batch means, in `estimate_risk`
    more_rounds: bool  # whether to repeat those paths with fresh noise, while a risk's error is too large
    examined: tuple[str, ...]  # the quantities whose influence is measured
    level: float
    seed: int

    def outcomes(
        self, scenario: Scenario, baseline: Mapping[str, Floats] | None = None, curves: bool = True
    ) -> tuple[dict[str, Outcome], dict[str, Floats]]:
        """By series; and each path's final value, which those of other scenarios take as `baseline`.

        Without `curves`, as for one value of a scan, there is one round of paths and only the main numbers.
        """
        rounds = {name: [one] for name, one in self._round(scenario, 0, curves).items()}
        for number in range(1, _MOST_ROUNDS if curves and self.more_rounds else 1):
            in_need = [name for name, own in rounds.items() if self._needs_more(self._risk(name, own))]
            if not in_need:
                break
            more = self._round(scenario, number, curves=False)
            for name in in_need:
                rounds[name].append(more[name])
        finals = {name: own[0].final for name, own in rounds.items()}
        found = {}
        for name, final in finals.items():
            difference = final - (baseline or finals)[name]
            difference[np.abs(difference) < _SOLVER_ERROR * np.abs(final)] = 0
            found[name] = self._summary(name, rounds[name], difference, curves)
        return found, finals

    def _needs_more(self, estimate: RiskEstimate) -> bool:
        return estimate.error > WANTED_RISK_ERROR and estimate.paths_needed <= _MOST_ROUNDS * len(self.draws)

    def _round(self, scenario: Scenario, number: int, curves: bool) -> dict[str, _Simulated]:
        """Each batch of paths is reduced to a few numbers a path before the next is made."""
        rng = generator(self.seed, "scenario paths", self.experiment, number)
        origin = self.origin.of_draws(self.draws)
        is_drawn = np.zeros(len(self.draws), bool)
        if curves:
            is_drawn[:: math.ceil(len(self.draws) / _PATHS_FOR_A_BAND)] = True
        parts: dict[str, list[_Simulated]] = {name: [] for name in self.thresholds}
        first = 0
        for batch in self.projector.paths(origin, scenario, self.times, rng, lowest=True):
            solved = np.asarray(np.isfinite([x[:, -1] for x in batch.series.values()]).all(axis=0))
            for name, own in parts.items():
                series, lowest = batch.series[name], batch.lowest[name]
                final = np.where(solved, series[:, -1], np.nan)
                times_above = np.count_nonzero(lowest >= self.thresholds[name], axis=1)
                drawn = series[is_drawn[first : first + len(solved)] & solved]
                # A path may fail because it collapses, so to leave it out would count only the survivors.
                least = np.where(solved, lowest[:, -1], np.fmin(np.fmin.reduce(lowest, axis=1), 0))
                own.append(_Simulated(final, least, times_above, drawn))
            first += len(solved)
        return {name: _joined(own) for name, own in parts.items()}

    def _risk(self, series: str, rounds: list[_Simulated]) -> RiskEstimate:
        paths, threshold = _joined(rounds), self.thresholds[series]
        if not (math.isfinite(threshold) and np.isfinite(paths.final).any()):
            return RiskEstimate(math.nan, math.nan, 0)
        return estimate_risk(paths.lowest < threshold, np.tile(self.error_batches, len(rounds)))

    def _summary(self, series: str, rounds: list[_Simulated], difference: Floats, curves: bool) -> Outcome:
        risk = self._risk(series, rounds)
        paths = _joined(rounds)
        solved = np.isfinite(paths.final)
        over_time = OverTime(times=[], lower=[], median=[], upper=[], risk=[])
        influences = {}
        if len(paths.curves):
            over_time = self._over_time(paths.curves, paths.times_above, math.isfinite(risk.risk))
            influences = self._influences([rounds[0].final, rounds[0].lowest, difference])
        return Outcome(
            series=series,
            experiment=self.experiment,
            final=self._quantiles(paths.final),
            difference=self._quantiles(difference),
            threshold=self.thresholds[series],
            threshold_given=series in self.given,
            risk=risk.risk,
            risk_se=risk.error,
            lowest=np.percentile(paths.lowest, range(1, 100)).tolist() if solved.any() and curves else [],
            highest=np.median(paths.curves.max(axis=1)) if len(paths.curves) else math.nan,
            paths=len(solved),
            failed_paths=int(np.count_nonzero(~solved)),
            over_time=over_time,
            influences=influences,
        )

    def _quantiles(self, x: Floats) -> Quantiles:
        known = x[np.isfinite(x)]
        if not len(known):
            known = np.array([np.nan])
        q05, q50, q95 = np.quantile(known, [0.05, 0.5, 0.95])
        return Quantiles(q05=q05, q50=q50, q95=q95, shown=CentralInterval.of(known, self.level))

    def _over_time(self, curves: Floats, times_above: Ints, has_risk: bool) -> OverTime:
        ordered = np.sort(curves.T, axis=1)
        low, high = tails(self.level)
        lower, median, upper = (ordered[:, round(share * (len(curves) - 1))] for share in (low, 0.5, high))
        fallen = np.bincount(times_above, minlength=len(self.times) + 1).cumsum()[:-1] / len(times_above)
        return OverTime(
            times=self.times.tolist(),
            lower=_rounded(lower),
            median=_rounded(median),
            upper=_rounded(upper),
            risk=_rounded(fallen) if has_risk else [],
        )

    @np.errstate(all="ignore")
    def _influences(self, results: list[Floats]) -> dict[str, float]:
        """Spearman's correlation of each parameter with whichever of the results [path] it moves most."""
        if not self.examined:
            return {}
        rows = np.flatnonzero(np.isfinite(results).all(axis=0))[
            :: math.ceil(len(self.draws) / _PATHS_FOR_A_BAND)
        ]
        if len(rows) < 3:
            return {}
        parameters = [self.origin.values[name][self.draws[rows]] for name in self.examined]
        ranks = stats.rankdata([*parameters, *(x[rows] for x in results)], axis=1)
        correlations = np.nan_to_num(np.corrcoef(ranks)[: len(parameters), len(parameters) :])
        strongest = np.take_along_axis(correlations, np.abs(correlations).argmax(axis=1)[:, None], 1)[:, 0]
        order = np.argsort(-np.abs(strongest))[:_MOST_INFLUENCES]
        return {
            self.examined[index]: round(float(strongest[index]), 2)
            for index in order
            if abs(strongest[index]) >= _NOTABLE_CORRELATION
        }


def _joined(parts: list[_Simulated]) -> _Simulated:
    return _Simulated(*map(np.concatenate, zip(*parts, strict=True)))


def _rounded(x: Floats) -> list[float]:
    return [float(f"{value:.{_DIGITS}g}") for value in x]
