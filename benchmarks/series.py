"""Series to fit, and their likelihood worked out apart from lynxfit."""

import math
from pathlib import Path
from typing import Any

import numpy as np

import fitting
from benchmarks.equations import MODELS, Equations
from benchmarks.harness import NoResult
from benchmarks.peers import odeint

# A cycle of about four days that lasts 35, like Veilleux's Paramecium and Didinium.
_TRUTH = np.array([2.0, 2000, 0.04, 0.01, 1.6, 0.35, 40, 15])
_DAYS, _SIGMA = 35, 0.35


def simulated(rows: int, seed: int) -> Any:
    """[row, (time, prey, predator)] from the limit model, with lognormal noise."""
    times = np.linspace(0, _DAYS, rows)
    curves = odeint.solve(MODELS["limit"], _TRUTH, times, 1e-10)
    return np.column_stack([times, curves * np.random.default_rng(seed).lognormal(0, _SIGMA, curves.shape)])


def true_nll(series: Any) -> float:
    """Of a simulated series, at the values that made it. The best fit can be no worse."""
    return nll(series, log_residuals(MODELS["limit"], _TRUTH, series, 1e-10))


def write(series: Any, path: Path) -> Path:
    np.savetxt(path, series, delimiter=",", header="time,prey,predator", comments="")
    return path


def log_residuals(model: Equations, values: Any, series: Any, rtol: float, max_steps: int = 5000) -> Any:
    with np.errstate(all="ignore"):
        return np.log(series[:, 1:] / odeint.solve(model, values, series[:, 0], rtol, max_steps=max_steps))


def nll(series: Any, residuals: Any) -> float:
    """Under lognormal noise, with each series' sigma at its best."""
    variances = (residuals**2).mean(axis=0)
    return float(len(series) / 2 * (np.log(2 * math.pi * variances) + 1).sum() + np.log(series[:, 1:]).sum())


def read(path: Path) -> Any:
    """[row, (time, prey, predator)]"""
    prey, predator = fitting.read_data(path).series
    if not np.array_equal(prey.times, predator.times) or not (prey.values.all() and predator.values.all()):
        raise NoResult("--series needs both species counted at every time, with no zeros")
    return np.column_stack([prey.times, prey.values, predator.values])


def with_process_noise(theta: Any, times: Any, rng: np.random.Generator, start: Any = (60, 40)) -> Any:
    """Lotka-Volterra or the limit model with process noise, by Heun's method in small steps.

    `theta` is the model's four or six rates, two taus and two sigmas.
    """
    taus, sigmas, logs = theta[-4:-2], theta[-2:], [np.log(start)]

    def rates(x: Any) -> Any:
        return np.array(growth_rates(theta[:-4], *np.exp(x))) - taus**2 / 2

    for step in np.diff(times) / 25:
        x = logs[-1]
        for increment in rng.standard_normal((25, 2)) * taus * math.sqrt(step):
            x = x + increment + step * (rates(x) + rates(x + increment + step * rates(x))) / 2
        logs.append(x)
    return np.column_stack([times, np.exp(logs + sigmas * rng.standard_normal((len(times), 2)))])


def growth_rates(rates: Any, prey: Any, predator: Any) -> tuple[Any, Any]:
    """Per head. `rates` are alpha, beta, gamma and delta, or the limit model's r, K, kappa, chi, d and c."""
    if len(rates) == 4:
        alpha, beta, gamma, delta = rates
        return alpha - beta * predator, delta * prey - gamma
    r, K, kappa, chi, d, c = rates
    attacks = kappa / (1 + chi * kappa * prey)
    return r * (1 - prey / K) - attacks * predator, c * attacks * prey - d
