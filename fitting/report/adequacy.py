"""The checks that a fit must pass before its intervals are recommended.

A ranking says which fit predicts best, which need not be one whose assumptions hold.
"""

from fitting.results.run import Data, Fit

# Of the times: a band that dips below 0 more briefly gives little probability to impossible counts.
_NOTABLE_SHARE_OF_TIMES = 0.1


def needs_noise(fit: Fit) -> bool:
    return bool(fit.checks and fit.checks.process_noise and fit.checks.process_noise.needed)


def predicts_negative_counts(data: Data, fit: Fit) -> bool:
    """Does the predictive band often reach below 0, for a series that never does?"""
    if fit.posterior is None:
        return False
    whole = fit.posterior.bands
    for name, series in data.series.items():
        own = [
            one.predictive[name] for one in whole.experiments.values() or [whole] if name in one.predictive
        ]
        ends = [end for band in own for end in band.shown.lower]
        negative = sum(end < 0 for end in ends)
        if min(series.values, default=0) >= 0 and negative > _NOTABLE_SHARE_OF_TIMES * len(ends):
            return True
    return False


def failed_checks(data: Data, fit: Fit) -> list[str]:
    """Each as a noun, such as "autocorrelated residuals"."""
    best = fit.least_squares
    if best is None:
        return ["no best fit"]
    checks = {
        "no convergence": not best.converged or (fit.posterior is not None and not fit.posterior.converged),
        "negative counts": predicts_negative_counts(data, fit),
        "autocorrelated residuals": best.autocorrelated,
        "evidence of process noise": needs_noise(fit),
        "a failed predictive check": fit.checks is not None and not fit.checks.coverage_ok,
    }
    return [words for words, failed in checks.items() if failed]
