"""Importance sampling from the posterior of an approximate likelihood to that of the true one.

See Vihola, Helske and Franks (2020), "Importance sampling type estimators based on approximate marginal
Markov chain Monte Carlo". A draw's weight is an unbiased estimate of the true likelihood, over the
approximate one. That needs only one estimate for each draw that is kept, but it cannot supply a tail that the
draws lack. So it is used only where the weights are nearly even.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.inference.sampling.convergence import diagnose, find_shortfalls
from fitting.inference.sampling.ensemble import EnsembleSampler
from fitting.inference.sampling.estimated_density import EstimatedDensity
from fitting.inference.sampling.pareto_smoothing import smoothed_weights
from fitting.inference.sampling.sampler import Chains
from fitting.inference.tasks import generator
from fitting.results.fits import Correction

SURPLUS = 2  # the approximate draws' effective size, over that which is wanted
_WEIGHED = 4  # draws, likewise
_COPIES = 2  # resampled draws for each that was weighed, so that resampling adds little error of its own
# Weights are even if they have a finite variance, and leave this share of the draws effective. Their own
# noise leaves about three quarters.
_FINITE_VARIANCE_K, _LEAST_EFFECTIVE_SHARE = 0.5, 0.6
_LOG_WEIGHT_RANGE = 300  # below the largest; a smaller weight is 0 for all purposes, but stays finite


def log_weights(approximate: EnsembleSampler, exact: EstimatedDensity, u: Floats, purpose: str) -> Floats:
    """Return those [draw] of the draws u [draw, free], with the largest at 0."""
    seed = approximate.seed
    found = exact.at_draws(u, seed, purpose, approximate.map_tasks)
    with np.errstate(invalid="ignore"):
        found = found - approximate.log_density(u, generator(seed, purpose)).sum(axis=1)
    found = np.where(np.isfinite(found), found, -np.inf)
    if not np.isfinite(found).any():
        return np.full(len(u), -np.inf)
    return np.maximum(found - found.max(), -_LOG_WEIGHT_RANGE)


def effective_share(logs: Floats) -> float:
    """Return Kish's effective size of log weights [draw], as a share of their number."""
    if not np.isfinite(logs).any():
        return 0.0
    return float(1 / (special.softmax(logs) ** 2).sum() / len(logs))


def are_even(logs: Floats) -> bool:
    return effective_share(logs) > _LEAST_EFFECTIVE_SHARE and smoothed_weights(logs)[1] < _FINITE_VARIANCE_K


def corrected(
    chains: Chains, approximate: EnsembleSampler, exact: EstimatedDensity, ess: int
) -> Chains | None:
    """Resample the approximate sampler's chains by their weights, or return None if that falls short.

    Resampling is systematic and keeps the order of the draws. So a draw that is taken many times shows as
    autocorrelation, and the usual effective size allows for it.
    """
    ensembles, length, size = chains.draws.shape
    steps = length // chains.walkers
    wanted = min(steps, math.ceil(_WEIGHED * ess / (ensembles * chains.walkers)))
    places = np.arange(ensembles * length).reshape(-1, steps)[
        :, np.linspace(0, steps - 1, wanted).astype(int)
    ]
    places, draws = places.ravel(), chains.draws.reshape(-1, size)
    logs = log_weights(approximate, exact, draws[places], "correction")
    if not (chains.converged and are_even(logs)):
        return None
    smoothed, k = smoothed_weights(logs)
    count = _COPIES * len(places)
    marks = (np.arange(count) + generator(approximate.seed, "resample").random()) / count
    chosen = np.minimum(np.cumsum(special.softmax(smoothed)).searchsorted(marks), len(places) - 1)
    kept = places[chosen].reshape(ensembles, -1)
    convergence = dict(chains.convergence)
    for name, x in approximate.quantities(draws[kept.ravel()]).items():
        if name in convergence:
            convergence[name] = replace(convergence[name], ess=diagnose(x.reshape(*kept.shape, 1)).ess)
    if find_shortfalls(convergence, ess):
        return None
    record = Correction(
        draws=len(places),
        particles=exact.resolution.particles,
        ess=effective_share(smoothed) * len(places),
        pareto_k=k,
    )
    return replace(
        chains,
        draws=draws[kept],
        modes=chains.modes.ravel()[kept],
        convergence=convergence,
        correction=record,
    )
