"""The main cycle of unevenly spaced series, by the least-squares periodogram.

The power at a period is the sum of squares that a sine wave of that period explains, with a mean fitted
beside it. See Lomb (1976), "Least-squares frequency analysis of unequally spaced data", and Zechmeister and
Kürster (2009), "The generalised Lomb-Scargle periodogram". SciPy's `lombscargle` takes one series at a time,
whereas the search needs the power of many simulated curves at the same times, which is one matrix product.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fitting.arrays import Floats

_MAX_POINTS = 1000  # of a series; longer ones are thinned, which bounds the matrices
# The periods that are tried, as numbers of cycles in the data's span.
_FEWEST_CYCLES = 0.5  # one rise, or one fall
_POINTS_IN_A_CYCLE = 2.5  # the fewest: a little above Nyquist's 2, where a wave fits any zigzag
_CYCLES_APART = 0.02  # a peak is about one cycle wide, so this places it well
_MOST_PERIODS = 2000
# What it takes to say that the data cycle.
_LEAST_CYCLES = 1.6  # so that well over half a cycle is seen twice
_MOST_FALSE_ALARMS = 0.02  # the chance that white noise has so high a peak
_LEAST_REPEAT = 0.2  # the correlation of the counts with those one period later
_MOSTLY_POSITIVE = -0.2  # a series' least value over its greatest; above it, negative values are only noise
_PEAK_WEIGHT = 3  # the power of the power, with which a period is drawn: peaks dominate, but none is sure
_ROUNDING, _TINY = 1e-9, 1e-300  # these keep a flat series, or one of zeros, from dividing 0 by 0


class Counted(Protocol):
    """A series or a track."""

    @property
    def times(self) -> Floats: ...
    @property
    def values(self) -> Floats: ...


def typical(series: Counted) -> float:
    """The squared mean root: between the mean and the geometric mean, and untroubled by zeros."""
    return float(np.mean(np.sqrt(np.abs(series.values))) ** 2)


def least(series: Counted) -> float:
    return float(np.abs(series.values[series.values != 0]).min()) if series.values.any() else 1.0


def padded(times: Sequence[Floats]) -> Floats:
    """As one array, in which the shorter repeat their last."""
    table = np.empty((len(times), max(map(len, times))))
    for row, own in zip(table, times, strict=True):
        row[: len(own)], row[len(own) :] = own, own[-1]
    return table


def all_times(data: Sequence[Counted]) -> Floats:
    return np.unique(np.concatenate([series.times for series in data]))


class Periodogram:
    """For several series, each at its own times. `periods` are those that it tries."""

    def __init__(self, times: Sequence[Floats]) -> None:
        first, last = min(t[0] for t in times), max(t[-1] for t in times)
        self._kept = [slice(None, None, math.ceil(len(t) / _MAX_POINTS)) for t in times]
        thinned = [t[kept] for t, kept in zip(times, self._kept, strict=True)]
        most_cycles = max(max(len(np.unique(t)) for t in thinned) / _POINTS_IN_A_CYCLE, 2)
        cycles = np.arange(_FEWEST_CYCLES, most_cycles, max(_CYCLES_APART, most_cycles / _MOST_PERIODS))
        self.periods = (last - first) / cycles
        self._waves = [np.exp(2j * np.pi * np.outer(t - first, 1 / self.periods)) for t in thinned]
        self._bases = [_orthonormal(wave) for wave in self._waves]

    def _standard(self, values: Sequence[Floats]) -> list[Floats]:
        return [_standardise(v[:, kept]) for v, kept in zip(values, self._kept, strict=True)]

    def power(self, values: Sequence[Floats]) -> Floats:
        """[batch, period]: (x . c)**2 + (x . s)**2, summed over the standardised series x [batch, time].

        c and s are the period's cosine and sine, centred and made orthonormal.
        """
        pairs = zip(self._standard(values), self._bases, strict=True)
        return np.sum([(x @ basis) ** 2 for x, bases in pairs for basis in bases], axis=0)

    def main_cycle(self, values: Sequence[Floats]) -> tuple[Floats, Floats]:
        """For series [batch, time]: the period, and how far the second lags the first (NaN if alone)."""
        standard = self._standard(values)
        peak = np.argmax(self.power(values), axis=1)
        period = self.periods[peak]
        if len(values) < 2:
            return period, np.full(len(period), np.nan)
        first, second = (
            (x * wave[:, peak].T).sum(axis=1) for x, wave in zip(standard[:2], self._waves, strict=False)
        )
        return period, np.angle(second * first.conj()) / (2 * np.pi) * period


def _standardise(values: Floats) -> Floats:
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / (centred.std(axis=1, keepdims=True) + _ROUNDING * np.abs(values[:, :1]) + _TINY)


def _orthonormal(wave: np.ndarray) -> tuple[Floats, Floats]:
    """Gram-Schmidt on the centred real and imaginary parts of each column of [time, period]."""

    def unit(columns: Floats) -> Floats:
        return columns / (np.linalg.norm(columns, axis=0) + _ROUNDING)

    centred = wave - wave.mean(axis=0)
    cosine = unit(centred.real)
    return cosine, unit(centred.imag - cosine * (cosine * centred.imag).sum(axis=0))


def softened(values: Floats) -> Floats:
    """Square roots tame the peaks without making anything special of zeros."""
    return np.sqrt(np.maximum(values, 0)) if values.min() > _MOSTLY_POSITIVE * values.max() else values


def _spectrum(data: Sequence[Counted]) -> tuple[Floats, Floats]:
    periodogram = Periodogram([series.times for series in data])
    return periodogram.periods, periodogram.power([softened(s.values)[None] for s in data])[0]


def time_scale(data: Sequence[Counted]) -> float:
    """The period that fits best, or less if the counts grow or fall faster than such a cycle would."""
    periods, power = _spectrum(data)
    folds = max(np.ptp(np.log(np.abs(s.values[s.values != 0]))) for s in data if s.values.any())
    return float(min(periods[np.argmax(power)], 2 * np.pi * np.ptp(all_times(data)) / max(folds, _ROUNDING)))


def main_period(data: Sequence[Counted]) -> float:
    """NaN unless the data do cycle: more than noise would, and again one period later."""
    if len(all_times(data)) < 4 or not any(one.values.any() for one in data):
        return np.nan
    periods, power = _spectrum(data)
    period = float(periods[np.argmax(power)])
    if np.ptp(all_times(data)) < _LEAST_CYCLES * period:
        return np.nan
    if _false_alarms(data, power.max()) < _MOST_FALSE_ALARMS and _repeat(data, period) > _LEAST_REPEAT:
        return period
    return np.nan


def _false_alarms(data: Sequence[Counted], peak: float) -> float:
    """The chance that white noise fits a wave so well at any period.

    At one period, for n points of which the wave explains the share p, it is (1 - p)**((n - 3)/2). There are
    about as many independent periods as times. k series are partly alike, so they count as sqrt(k).
    """
    points = [min(len(series.times), _MAX_POINTS) for series in data]
    freedom = max(max(points) * len(data) ** 0.5 - 3, 0)
    return len(all_times(data)) * max(1 - peak / sum(points), 0) ** (freedom / 2)


def _repeat(data: Sequence[Counted], period: float) -> float:
    """The mean correlation of each series with itself one period later."""
    correlations = []
    for series in data:
        y = softened(series.values)
        early = series.times <= series.times[-1] - period
        if early.sum() > 2:
            later = np.interp(series.times[early] + period, series.times, y)
            correlations.append(_standardise(np.array([y[early], later])).prod(axis=0).mean())
    return float(np.mean(correlations or [0]))


def likely_periods(data: Sequence[Counted], count: int, rng: np.random.Generator) -> Floats:
    """Drawn mostly from the highest peaks."""
    periods, power = _spectrum(data)
    weights = power**_PEAK_WEIGHT + _TINY
    return rng.choice(periods, count, p=weights / weights.sum())
