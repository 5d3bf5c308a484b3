"""A particle filter that shares no code with lynxfit, to check its likelihood under process noise.

It takes many Heun steps on the logarithms. Each step's noise is drawn as in the modified diffusion bridge of
Golightly and Wilkinson (2008), "Bayesian inference for nonlinear multivariate diffusion models observed with
error", which looks ahead to the next count alone.
"""

from typing import Any

import numpy as np
from scipy import special, stats

from benchmarks.series import growth_rates


def nll(series: Any, theta: Any, particles: int, steps: int, rng: np.random.Generator) -> float:
    """Of counts [row, (time, prey, predator)] with lognormal errors, with `steps` between each pair.

    `theta` is the model's rates, two taus and two sigmas. Each initial state is lognormal about its first
    count, with a sigma of 1.
    """
    taus, sigmas, logs = np.array(theta[-4:-2])[:, None], np.array(theta[-2:])[:, None], np.log(series[:, 1:])

    def drift(x: Any) -> Any:
        return np.array(growth_rates(theta[:-4], *np.exp(x))) - taus**2 / 2

    x = logs[0, :, None] + rng.standard_normal((2, particles)) * sigmas / np.hypot(1, sigmas)
    total = stats.norm.logpdf(0, 0, np.hypot(1, sigmas)).sum() - logs.sum()
    for gap, y in zip(np.diff(series[:, 0]), logs[1:, :, None], strict=True):
        h, log_weights = gap / steps, np.zeros(particles)
        for left in gap - h * np.arange(steps):
            slope, variance = drift(x), taus**2 * left + sigmas**2
            mean = taus * np.sqrt(h) * (y - x - slope * left) / variance
            sd, z = np.sqrt(1 - taus**2 * h / variance), rng.standard_normal(x.shape)
            normal = mean + sd * z
            log_weights += (np.log(sd) + (z * z - normal * normal) / 2).sum(axis=0)
            noise = taus * np.sqrt(h) * normal
            x = x + noise + h * (slope + drift(x + noise + h * slope)) / 2
        log_weights -= (((y - x) / sigmas) ** 2 / 2 + np.log(sigmas * np.sqrt(2 * np.pi))).sum(axis=0)
        log_weights = np.nan_to_num(log_weights, nan=-np.inf)
        total += special.logsumexp(log_weights) - np.log(particles)
        marks = (np.arange(particles) + rng.random()) / particles
        x = x[:, np.minimum(np.cumsum(special.softmax(log_weights)).searchsorted(marks), particles - 1)]
    return -float(total)
