"""Which responses the data support, and which of them the first page speaks of."""

import math
from typing import NamedTuple

from fitting.results.run import Fit, Results

# Differences in AICc. Twice a difference in elpd is on the same scale.
_TIED = 4.0  # as in the comparison of any fits
# Burnham and Anderson (2002), "Model Selection and Multimodel Inference", call this essentially no support. A
# difference in elpd can be that large and still within two standard errors.
_RULED_OUT = 10.0
_NO_BETTER = 2.0  # what one parameter costs; a simpler response this close to the best is preferred


class Support(NamedTuple):
    criterion: str
    gaps: dict[str, float]  # each fit's distance from the best, on AICc's scale; best first
    supported: list[str]  # those that cannot be told from the best, and it
    ruled_out_by_aicc: list[str]  # those that leave-one-out prediction alone would support


def support(results: Results) -> Support:
    """By leave-one-out prediction and AICc; or by AICc alone, unless every posterior has converged."""
    fits = {name: fit for name, fit in results.fits.items() if fit.least_squares}
    scores = {name: _aicc(fit) for name, fit in fits.items()}
    by_aicc = {name: scores[name] - min(scores.values()) for name in sorted(scores, key=scores.__getitem__)}
    for ranking in results.comparison:
        rows = ranking.rows
        if ranking.criterion == "PSIS-LOO" and len(rows) == len(fits) and all(row.converged for row in rows):
            gaps = {row.fit: 2 * row.delta_elpd for row in rows}
            tied = [row.fit for row in rows if row.tied_with_best]
            ruled_out = [name for name in tied if by_aicc[name] > _RULED_OUT and gaps[name] >= _NO_BETTER]
            supported = [name for name in tied if name not in ruled_out]
            return Support("leave-one-out prediction", gaps, supported, ruled_out)
    return Support("AICc", by_aicc, [name for name, gap in by_aicc.items() if gap < _TIED], [])


def _aicc(fit: Fit) -> float:
    assert fit.least_squares
    k, n = fit.least_squares.free_parameters, fit.least_squares.observations
    return 2 * fit.least_squares.nll + 2 * k * n / max(n - k - 1, 1)


def preferred_response(results: Results) -> str | None:
    """The fit with the fewest parameters, of those that do as well as the best."""

    def parameters(name: str) -> float:
        best = results.fits[name].least_squares
        return best.free_parameters if best else math.inf

    close = [name for name, gap in support(results).gaps.items() if gap < _NO_BETTER]
    return min(close, key=parameters, default=None)


def fits_of(results: Results, response: str) -> list[str]:
    return [name for name, fit in results.fits.items() if fit.trials and fit.trials.response == response]
