"""Other names for what time_parameters.py holds."""

from fitting.models.time_parameters import TimeParameter as Moment
from fitting.models.time_parameters import find_time_parameters as find_moments

__all__ = ["Moment", "find_moments"]
