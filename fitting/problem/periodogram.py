"""The main cycle of unevenly spaced series, by least-squares periodogram."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fitting.arrays import Floats

_MAX_POINTS = 1000
_LEAST_CYCLES = 1.6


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
    def __init__(self, times: Sequence[Floats]) -> None:
        first, last = min(t[0] for t in times), max(t[-1] for t in times)
        self._kept = [slice(None, None, -(-len(t) // _MAX_POINTS)) for t in times]
        thinned = [t[kept] for t, kept in zip(times, self._kept, strict=True)]
        most_cycles = max(max(len(np.unique(t)) for t in thinned) / 2.5, 2)
        cycles = np.arange(0.5, most_cycles, max(0.02, most_cycles / 2000))
        self.periods = (last - first) / cycles
        self._waves = [np.exp(2j * np.pi * np.outer(t - first, 1 / self.periods)) for t in thinned]
        self._bases = [_orthonormal(wave) for wave in self._waves]

    def _standard(self, values: Sequence[Floats]) -> list[Floats]:
        return [_standardise(v[:, kept]) for v, kept in zip(values, self._kept, strict=True)]

    def power(self, values: Sequence[Floats]) -> Floats:
        """[batch, period], summed over series [batch, time]."""
        pairs = zip(self._standard(values), self._bases, strict=True)
        return np.sum([(x @ basis) ** 2 for x, bases in pairs for basis in bases], axis=0)

    def main_cycle(self, values: Sequence[Floats]) -> tuple[Floats, Floats]:
        """For series [batch, time]: the period, and how far the second lags the first (NaN if alone)."""
        standard, peak = self._standard(values), np.argmax(self.power(values), axis=1)
        period = self.periods[peak]
        if len(values) < 2:
            return period, np.full(len(period), np.nan)
        first, second = (
            (x * wave[:, peak].T).sum(axis=1) for x, wave in zip(standard[:2], self._waves, strict=False)
        )
        return period, np.angle(second * first.conj()) / (2 * np.pi) * period


def _standardise(values: Floats) -> Floats:
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / (centred.std(axis=1, keepdims=True) + 1e-9 * np.abs(values[:, :1]) + 1e-300)


def _orthonormal(wave: np.ndarray) -> tuple[Floats, Floats]:
    def unit(columns: Floats) -> Floats:
        return columns / (np.linalg.norm(columns, axis=0) + 1e-9)

    centred = wave - wave.mean(axis=0)
    cosine = unit(centred.real)
    return cosine, unit(centred.imag - cosine * (cosine * centred.imag).sum(axis=0))


def softened(values: Floats) -> Floats:
    """Square roots tame the peaks without making anything special of zeros."""
    return np.sqrt(np.maximum(values, 0)) if values.min() > -0.2 * values.max() else values


def _spectrum(data: Sequence[Counted]) -> tuple[Floats, Floats]:
    periodogram = Periodogram([series.times for series in data])
    return periodogram.periods, periodogram.power([softened(s.values)[None] for s in data])[0]


def time_scale(data: Sequence[Counted]) -> float:
    """The period that fits best, or less if the counts grow or fall faster than such a cycle would."""
    periods, power = _spectrum(data)
    folds = max(np.ptp(np.log(np.abs(s.values[s.values != 0]))) for s in data if s.values.any())
    return float(min(periods[np.argmax(power)], 2 * np.pi * np.ptp(all_times(data)) / max(folds, 1e-9)))


def main_period(data: Sequence[Counted]) -> float:
    """NaN unless the data do cycle: more than noise would, and again one period later."""
    if len(all_times(data)) < 4 or not any(one.values.any() for one in data):
        return np.nan
    periods, power = _spectrum(data)
    period, times = float(periods[np.argmax(power)]), all_times(data)
    if np.ptp(times) < _LEAST_CYCLES * period:
        return np.nan
    repeats = []
    for series in data:
        y, early = softened(series.values), series.times <= series.times[-1] - period
        if early.sum() > 2:
            pair = _standardise(
                np.array([y[early], np.interp(series.times[early] + period, series.times, y)])
            )
            repeats.append(np.mean(pair[0] * pair[1]))
    # The chance that white noise fits a wave so well at any period. Series are partly alike.
    count = max(min(len(series.times), _MAX_POINTS) for series in data)
    share = power.max() / sum(min(len(series.times), _MAX_POINTS) for series in data)
    chance = len(times) * max(1 - share, 0) ** (max(count * len(data) ** 0.5 - 3, 0) / 2)
    return period if chance < 0.02 and np.mean(repeats or [0]) > 0.2 else np.nan


def likely_periods(data: Sequence[Counted], count: int, rng: np.random.Generator) -> Floats:
    """Drawn mostly from the highest peaks."""
    periods, power = _spectrum(data)
    weights = power**3 + 1e-300
    return rng.choice(periods, count, p=weights / weights.sum())
