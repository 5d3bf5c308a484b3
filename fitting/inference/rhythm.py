"""The main cycle of unevenly spaced series, by least-squares periodogram."""

from collections.abc import Sequence

import numpy as np

from fitting.arrays import Floats
from fitting.tables import Observations

_MAX_POINTS = 1000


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


def _spectrum(data: Observations) -> tuple[Floats, Floats]:
    # Square roots tame the peaks without making anything special of zeros.
    periodogram = Periodogram([series.times for series in data.series])
    return periodogram.periods, periodogram.power([np.sqrt(series.values)[None] for series in data.series])[0]


def main_period(data: Observations) -> float:
    periods, power = _spectrum(data)
    return float(periods[np.argmax(power)])


def likely_periods(data: Observations, count: int, rng: np.random.Generator) -> Floats:
    """Drawn mostly from the highest peaks."""
    periods, power = _spectrum(data)
    weights = power**3 + 1e-300
    return rng.choice(periods, count, p=weights / weights.sum())
