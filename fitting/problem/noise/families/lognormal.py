"""Lognormal noise: log y = log curve + sigma e, for a standard normal e. The curve is the median."""

from typing import Any

from scipy import stats

from fitting.arrays import Floats
from fitting.problem.noise.family import Settings
from fitting.problem.noise.location_scale import LOG_SIGMA, NormalErrors
from fitting.solve.functions import log


class Lognormal(NormalErrors):
    name = "lognormal"
    parameters = (LOG_SIGMA,)
    support = "positive"
    normal_scale = "log"

    def distribution(self, curve: Floats, settings: Settings) -> Any:
        return stats.lognorm(settings["sigma"], scale=curve)

    def score_and_curvature(self, y: Any, level: Any, settings: Settings) -> tuple[Any, Any]:
        precision = 1 / settings["sigma"] ** 2
        return (log(y) - level) * precision, precision
