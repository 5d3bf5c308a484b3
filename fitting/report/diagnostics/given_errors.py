"""The rule that residuals must be of the size that the file's own sds promise."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from fitting.report.text import number, strong
from fitting.results.diagnostics import Diagnostic
from fitting.results.run import Results

# Far beyond: too large to be chance, at a level strict enough for a test that every such fit gets, and large
# enough to matter. Standard errors are too small by the same factor as the sds.
_LEVEL = 0.001
_TOLERATED_FACTOR = 1.5
_FAR_OUT = 5.0  # sds, which fewer than one count in a million lies beyond


def beyond_given_sds(results: Results, name: str) -> Iterator[Diagnostic]:
    """With known sds, the sum of the squared residuals is at most chi-squared, with one degree a count."""
    best = results.fits[name].least_squares
    if best is None:
        return
    for series, data in results.data.series.items():
        tracks = [one for key, one in best.residuals.items() if key.partition("[")[0] == series]
        if not (data.sd and tracks):
            continue
        # A score too large to hold is stored as undefined.
        scores = np.abs(np.nan_to_num(np.concatenate([one.standardised for one in tracks]), nan=np.inf))
        factor = float(np.sqrt(np.mean(scores**2)))
        if factor > _TOLERATED_FACTOR and special.chdtrc(len(scores), np.sum(scores**2)) < _LEVEL:
            size = f"{number(factor, 2)} times" if np.isfinite(factor) else "many times"
            detail = f"those of {data.label} are typically {size} as large, so intervals are too narrow"
        elif scores.max() > _FAR_OUT:
            time = np.concatenate([one.times for one in tracks])[scores.argmax()]
            detail = f"{data.label} is {number(scores.max(), 2)} sds from the curve at time {time:.7g}"
        else:
            continue
        yield Diagnostic.headed(
            "beyond_given_sds",
            "set_up",
            f"Residuals lie {strong('far beyond the given sds')}",
            detail=detail,
            remedy="Check that the column holds each count's sd, in the counts' own unit. If it does, leave "
            "it out, so that the size of the errors is fitted.",
            numbers={"factor": factor, "largest": scores.max()},
            names=[series],
        )
