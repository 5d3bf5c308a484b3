"""Small fits whose futures are known in closed form."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

import fitting

LOGISTIC = {"equations": {"N": "r*N*(1 - N/K)"}}
GROWTH = {"equations": {"N": "r*N"}, "parameters": {"r": {"min": -np.inf}}}
YEARS = np.arange(11.0)
HELD = {"r": 0.5, "K": 100, "N0": 10, "sigma_N": 0.05}
CULL = {"events": [{"every": 1, "set": {"N": "0.9*N"}}]}
QUOTA = {"events": [{"every": 1, "set": {"N": "max(N - quota, 0)"}}], "scan": {"quota": [0, 20]}}


def logistic(time, start=10.0, r=0.5, capacity=100.0):
    return capacity / (1 + (capacity / start - 1) * np.exp(-r * time))


def counts(sigma=0.05, seed=0, **values):
    errors = np.random.default_rng(seed).lognormal(0, sigma, len(YEARS))
    return pd.DataFrame({"year": YEARS, "N": logistic(YEARS, **values) * errors})


def fit(data, model, steps="fit", **options):
    return fitting.fit(data, model, steps=steps, workers=1, starts=8, **options)


def outcomes(run, scenario="baseline"):
    (record,) = run.results.fits.values()
    assert not record.errors
    return record.scenarios[scenario]


def random_walk(gap=1.0, model=GROWTH, steps="fit", **options):
    """dN = 0.02 N dt + 0.3 N dW, counted without error. Its last count, at 10 gaps, is 100."""
    table = pd.DataFrame({"year": gap * YEARS, "N": 100 * np.exp(0.2 * np.sin(10 - YEARS))})
    entries = {"r": 0.02, "tau_N": 0.3, "sigma_N": 0} | options.pop("parameters", {})
    return fit(table, model, steps, process_noise=True, parameters=entries, **options)


def first_passage(start, threshold, horizon, r=0.02, tau=0.3):
    """The chance that such a walk is below the threshold at some time: the reflection formula with drift."""
    gap, drift, spread = np.log(start / threshold), r - tau**2 / 2, tau * np.sqrt(horizon)
    reflected = np.exp(-2 * drift * gap / tau**2) * ndtr((drift * horizon - gap) / spread)
    return ndtr((-gap - drift * horizon) / spread) + reflected
