"""Rank-normalised split R-hat, bulk and tail effective sample sizes, and a test for drift.

The first three are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), "Rank-normalization,
folding, and localization: an improved R-hat for assessing convergence of MCMC", as ArviZ computes them. The
walkers of an ensemble depend on each other, so it is the ensembles that are the independent chains.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats
from scipy import special

from fitting.arrays import Floats
from fitting.results.diagnostics import Diagnostic

MAX_RHAT = 1.01  # as Vehtari and others advise
_TAIL_PROBABILITIES = (0.05, 0.95)  # likewise
_DRIFT_ERRORS = 4.0  # standard errors; many quantities are tested many times, so 2 would give false alarms
_LEAST_DRIFT = 0.05  # posterior sds; less would hardly move an interval, however sure it is
_PLANNING_LAG = 3  # steps; warm-up is too short to estimate the autocorrelation at longer lags
_AUTOCORRELATION_RANGE = (1e-3, 0.99)  # keeps the autocorrelation time positive and finite


@dataclass(frozen=True)
class Convergence:
    """The statistics of one quantity."""

    ess: float  # the smaller of the bulk and tail effective sample sizes
    rhat: float
    drift: float = 0.0  # in sds, from the first third of the steps to the last; 0 unless it is significant


def as_chains(draws: np.ndarray) -> np.ndarray:
    """[ensemble, step, walker, ...] to [ensemble, draw, ...]. Walker follows walker, to keep time order."""
    return draws.swapaxes(1, 2).reshape(len(draws), -1, *draws.shape[3:])


def diagnose(draws: Floats) -> Convergence:
    """Test one quantity's draws [ensemble, step, walker]."""
    with np.errstate(all="ignore"):
        bulk = _normal_scores(draws)
        folded = _normal_scores(np.abs(draws - np.median(draws)))
        tails = [(draws <= limit).astype(float) for limit in np.quantile(draws, _TAIL_PROBABILITIES)]
    return _worst_of([bulk, *tails], [bulk, folded])


def diagnose_indicator(draws: Floats) -> Convergence:
    """Test draws [ensemble, step, walker] of 0 or 1, which have no ranks or tails to speak of."""
    return _worst_of([draws], [draws])


def find_shortfalls(convergence: dict[str, Convergence], needed_ess: int) -> list[Diagnostic]:
    """Return a record of each test that fails, for the quantity that fails it worst."""
    shortfalls = []
    name = max(convergence, key=lambda name: convergence[name].rhat)
    rhat = convergence[name].rhat
    if not rhat < MAX_RHAT:
        message = f"R-hat of {name} is {rhat:.3f} (needed: below {MAX_RHAT})"
        shortfalls.append(shortfall("high_rhat", message, [name], rhat=rhat, needed_rhat=MAX_RHAT))
    name = min(convergence, key=lambda name: convergence[name].ess)
    ess = convergence[name].ess
    if ess < needed_ess:
        message = f"the effective size of {name} is {ess:.0f} (needed: {needed_ess})"
        shortfalls.append(shortfall("low_ess", message, [name], ess=ess, needed_ess=needed_ess))
    name = max(convergence, key=lambda name: convergence[name].drift)
    drift = convergence[name].drift
    if drift > 0:
        shortfalls.append(shortfall("drift", f"{name} still drifts", [name], drift_in_sds=drift))
    return shortfalls


def shortfall(code: str, message: str, names: list[str], **numbers: float) -> Diagnostic:
    """Record a failed test. Its message is a clause, which `verdict` can join to others."""
    return Diagnostic(code=code, severity="error", message=message, names=names, numbers=numbers)


def verdict(shortfalls: list[Diagnostic], steps: int) -> str:
    """Say whether the draws have converged. Drift is named only if it is the one reason why not."""
    if not shortfalls:
        return "converged"
    reasons = [one for one in shortfalls if one.code != "drift"] or shortfalls
    return f"not converged: after {steps} steps, " + " and ".join(one.message for one in reasons)


def error_of_mean(chains: Floats) -> float:
    """Return the Monte Carlo standard error of the mean of draws [chain, draw]."""
    with np.errstate(all="ignore"):
        return float(array_stats.mcse(chains, method="mean"))


def autocorrelation_time(draws: Floats) -> float:
    """Estimate the slowest coordinate's integrated autocorrelation time, quickly and for planning only.

    The draws [ensemble, step, walker, free] are taken to be AR(1), for which it is (1 + rho) / (1 - rho).
    """
    lag = max(1, min(_PLANNING_LAG, draws.shape[1] // 3))
    centred = draws - draws.mean(axis=(0, 1, 2))
    covariance = (centred[:, lag:] * centred[:, :-lag]).mean(axis=(0, 1, 2))
    at_lag = (covariance / (centred.var(axis=(0, 1, 2)) + 1e-300)).max()
    rho = np.clip(at_lag, *_AUTOCORRELATION_RANGE) ** (1 / lag)
    return float((1 + rho) / (1 - rho))


def _normal_scores(x: Floats) -> Floats:
    """Rank-normalise by Blom's formula, as ArviZ does, but with a quicker sort and once for all uses."""
    _, index, counts = np.unique(x, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (x.size + 1 / 4))[index].reshape(x.shape)


def _worst_of(for_ess: list[Floats], for_rhat: list[Floats]) -> Convergence:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        ess = np.min([array_stats.ess(as_chains(x), method="mean") for x in for_ess])
        # In time order, so that the halves which split R-hat compares are early and late.
        rhat = np.max([array_stats.rhat(x.reshape(len(x), -1), method="split") for x in for_rhat])
    return Convergence(
        ess=float(np.nan_to_num(ess)),
        rhat=float(rhat) if np.isfinite(rhat) else np.inf,
        drift=max(_drift(x) for x in for_rhat),
    )


def _drift(x: Floats) -> float:
    """Compare each walker's first and last thirds, much as Geweke's diagnostic does for one chain.

    See Geweke (1992), "Evaluating the accuracy of sampling-based approaches to the calculation of posterior
    moments".

    Ensembles that all creep into the same tail agree with each other, but not with their own past.
    """
    third = max(x.shape[1] // 3, 1)
    changes = x[:, -third:].mean(axis=1) - x[:, :third].mean(axis=1)
    standard_error = changes.std() / np.sqrt(changes.size)
    if abs(changes.mean()) > max(_DRIFT_ERRORS * standard_error, _LEAST_DRIFT * x.std()):
        return float(abs(changes.mean()) / x.std())
    return 0.0
