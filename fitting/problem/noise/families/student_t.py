"""Heavy-tailed noise: log y = log curve + sigma e, where e has Student's t distribution.

See Lange, Little and Taylor (1989), "Robust statistical modeling using the t distribution".
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special as scipy_special
from scipy import stats

from fitting.arrays import Floats
from fitting.problem.noise.family import NoiseParameter, Settings
from fitting.problem.noise.location_scale import LOG_SIGMA, LocationScale
from fitting.solve.functions import log, log1p, special

# Lange, Little and Taylor suggest 4 where the data are too few to estimate it. By 200 it is normal.
_DF = NoiseParameter("student_df", "degrees of freedom", 4.0, min=1, max=200, held=True, shared=True)
_QUANTILES = 400  # that are averaged over for the information


class _OfLogarithm(NamedTuple):
    """The distribution of y, from that of log y. SciPy has no log-t."""

    logs: Any

    def logpdf(self, y: Floats) -> Floats:
        return self.logs.logpdf(np.log(y)) - np.log(y)

    def cdf(self, y: Floats) -> Floats:
        return self.logs.cdf(np.log(y))

    def ppf(self, share: Floats) -> Floats:
        return np.exp(self.logs.ppf(share))


class StudentT(LocationScale):
    name = "student_t"
    parameters = (LOG_SIGMA, _DF)
    support = "positive"

    @property
    def description(self) -> str:
        return "Student-t noise on the log scale"

    def deviance(self, y: Any, curve: Any, settings: Settings) -> Any:
        df = settings["student_df"]
        return (df + 1) * log1p(self.standardised(y, curve, settings) ** 2 / df)

    def distribution(self, curve: Floats, settings: Settings) -> Any:
        level = np.log(np.maximum(curve, np.finfo(float).tiny))
        return _OfLogarithm(stats.t(settings["student_df"], level, settings["sigma"]))

    def standard_nll_at_zero(self, settings: Settings) -> Any:
        df = settings["student_df"]
        return scipy_special.betaln(df / 2, 0.5) + 0.5 * np.log(df)

    def standard_log_cdf(self, x: Any, settings: Settings) -> Any:
        return log(special("stdtr", settings["student_df"], x))

    def log_tail(self, side: int, bound: Any, curve: Any, settings: Settings) -> Any:
        return self.standard_log_cdf(-side * self.standardised(bound, curve, settings), settings)

    def score_and_curvature(self, y: Any, level: Any, settings: Settings) -> tuple[Any, Any]:
        """The curvature is the weight of iteratively reweighted least squares, which stays positive."""
        df = settings["student_df"]
        error = log(y) - level
        weight = (df + 1) / (df * settings["sigma"] ** 2 + error**2)
        return weight * error, weight

    def relative_information(self, settings: Settings) -> float:
        """The information is (df + 1) / (df + 3). The residual's squared slope is averaged over quantiles."""
        df = float(np.mean(settings["student_df"]))
        squares = scipy_special.stdtrit(df, np.linspace(0.5, 1, _QUANTILES + 2)[1:-1]) ** 2
        squared_slopes = (df + 1) * squares / (df + squares) ** 2 / np.log1p(squares / df)
        return float((df + 1) / (df + 3) / squared_slopes.mean())
