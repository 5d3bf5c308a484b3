"""Normal noise: y = curve + sigma e, for a standard normal e."""

from typing import Any

from scipy import stats

from fitting.arrays import Floats
from fitting.problem.noise.family import NoiseParameter, Settings
from fitting.problem.noise.location_scale import NormalErrors

# A model that is worth fitting leaves about half of the data's standard deviation, but may leave far less.
_SIGMA = NoiseParameter(
    "sigma", "sd of the errors{of_series}", 0.5, spread=1.5, in_data_units=True, is_error_sd=True
)


class Normal(NormalErrors):
    name = "normal"
    parameters = (_SIGMA,)
    support = "real"
    normal_scale = "natural"

    def distribution(self, curve: Floats, settings: Settings) -> Any:
        return stats.norm(curve, settings["sigma"])
