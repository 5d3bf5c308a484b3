"""What every stored result has in common."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict

from fitting.arrays import Floats
from fitting.levels import FIXED_LEVEL, tails

# A float that may be undefined: NaN in memory and null in JSON. Infinities are stored as null too.
Number = Annotated[float, BeforeValidator(lambda value: math.nan if value is None else value)]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="null")


class Interval(Record):
    """An end is None where there is no limit on that side."""

    lower: float | None
    upper: float | None


class CentralInterval(Record):
    """The interval that leaves out equal shares of some draws on each side."""

    level: float
    lower: Number
    upper: Number

    @classmethod
    def of(cls, draws: Floats, level: float) -> Self:
        lower, upper = np.quantile(draws, tails(level))
        return cls(level=level, lower=lower, upper=upper)


class Curves(Record):
    """One solution on a fine grid."""

    times: list[float]
    series: dict[str, list[Number]]
    states: dict[str, list[Number]] = {}
    experiments: dict[str, "Curves"] = {}  # of a joint fit, whose other fields are then the first one's

    @classmethod
    def of(cls, times: Floats, solved: Any, names: Sequence[str] = ("",)) -> "Curves":
        """From the first of a batch of trajectories, at times [experiment, time] or [time]."""
        each = []
        for index, own in enumerate(np.atleast_2d(times)):
            series, states = (
                {k: np.atleast_2d(v[0])[index].tolist() for k, v in table.items()}
                for table in (solved.series, solved.states)
            )
            each.append(cls(times=own.tolist(), series=series, states=states))
        return of_experiments(names, each)


class CentralBand(Record):
    """A central interval at each time."""

    level: float
    lower: list[Number]
    upper: list[Number]


class Band(Record):
    """The median and the central 90 % at each time."""

    lower: list[Number]
    median: list[Number]
    upper: list[Number]
    at_level: CentralBand | None = None  # at the run's level; older folders lack it

    @property
    def shown(self) -> CentralBand:
        return self.at_level or CentralBand(level=FIXED_LEVEL, lower=self.lower, upper=self.upper)


class Bands(Record):
    times: list[float]
    credible: dict[str, Band]  # of the model's curve, by series
    predictive: dict[str, Band]  # of a new observation
    states: dict[str, Band] = {}  # under process noise
    failed_draws: int = 0  # posterior draws left out because their solve failed
    experiments: dict[str, "Bands"] = {}  # as in Curves

    @property
    def level(self) -> float:
        """Of the bands that are shown."""
        return next((band.shown.level for band in self.credible.values()), FIXED_LEVEL)


def of_experiments(names: Sequence[str], each: Sequence[Any]) -> Any:
    return each[0].model_copy(update={"experiments": dict(zip(names, each, strict=True))} if each[1:] else {})
