"""Posterior draws, cut down to what a plot can use."""

from collections.abc import Mapping

import numpy as np

from fitting.arrays import Floats

Draws = Mapping[str, Mapping[str, Floats]]  # [fit][parameter] is [ensemble, draw]

MOST_DRAWS = 12_000  # more would slow the drawing without visibly changing a plot


def thinned(draws: Draws, fit: str) -> dict[str, Floats]:
    """Evenly spaced draws of each parameter that is finite and varies, as [ensemble, draw]."""
    samples = {}
    for name, values in draws.get(fit, {}).items():
        ensembles, length = values.shape
        kept = np.linspace(0, length - 1, min(length, MOST_DRAWS // max(ensembles, 1))).astype(int)
        sample = np.asarray(values)[:, kept]
        if sample.size and np.isfinite(sample).all() and sample.min() < sample.max():
            samples[name] = sample
    return samples
