"""What the step `scenarios` stores."""

import math
from typing import Any, Literal

from fitting.results.base import CentralInterval, Number, Record

BASELINE = "baseline"  # the scenario that changes nothing
USUAL_ACCEPTABLE_RISK = 0.05
WANTED_RISK_ERROR = 0.005  # the Monte Carlo standard error that a risk should not exceed


class Quantiles(Record):
    """Of one number, over the paths."""

    q05: Number
    q50: Number
    q95: Number
    shown: CentralInterval  # at the run's level


class OverTime(Record):
    """Curves at even times up to the horizon."""

    times: list[float]
    lower: list[Number]  # of the central band, at the run's level
    median: list[Number]
    upper: list[Number]
    risk: list[Number]  # of having been below the threshold by then


class ScanCurves(Record):
    """One series' outcome at each value of a scan."""

    values: list[float]
    final: list[Quantiles]
    risk: list[Number]
    risk_se: list[Number]


class Outcome(Record):
    """What becomes of one series of one experiment under one scenario."""

    series: str
    experiment: str = ""
    final: Quantiles  # at the horizon
    difference: Quantiles  # of that from the baseline's, path by path
    threshold: Number  # NaN for a series with no counts, unless the user gives one
    threshold_given: bool  # otherwise it is a tenth of the lowest count above 0
    risk: Number  # the chance of being below the threshold at any time from the last count to the horizon
    risk_se: Number  # its Monte Carlo standard error
    lowest: list[Number]  # the percentiles 1 to 99 of its least value in that time
    highest: Number  # the median of its greatest value
    paths: int
    failed_paths: int = 0  # those that could not be solved: they count in the risk as having fallen
    over_time: OverTime
    # The parameters that it follows most closely, with their rank correlations.
    influences: dict[str, float] = {}
    scan: ScanCurves | None = None

    @property
    def is_absent(self) -> bool:
        """The species is not there at all, as in a control."""
        return self.highest == 0 and self.final.q05 == self.final.q95 == 0


class ScanLimit(Record):
    """How far a scanned name may go before any risk reaches the acceptable one."""

    name: str
    acceptable_risk: float
    # Whether `value` is the largest or the smallest acceptable one, or all or none of the range is so.
    kind: Literal["largest", "smallest", "all", "none"]
    value: float  # at which the scenario's outcomes are given
    value_se: Number = math.nan  # of a largest or a smallest value, from the Monte Carlo error of the risk
    limited_by: str = ""  # the outcome whose risk is too high just past a largest or a smallest value
    judged_on: list[str] = []  # the outcomes whose risks count


class ScenarioInfo(Record):
    table: dict[str, Any]  # as a study file has it
    description: str
    uses: list[str] = []  # the parameters that its expressions read
    missed: list[str] = []  # the experiments whose spans leave out its start or one of its events
    limit: ScanLimit | None = None


class Projection(Record):
    """How a fit's scenarios were run."""

    horizon: float  # after each experiment's last count
    asked: bool  # by a scenario, a threshold or a horizon
    draws: int  # of the posterior; 0 if the best fit stood in for it
    random: bool  # the process has noise of its own
    new_experiment: str = ""  # of a pooled fit: the name of the experiment that has not been made
    repeats: str = ""  # the experiment whose start, inputs and unpooled values that one has
    inputs_held: list[str] = []  # at their last values, since the data end before the horizon
    scenarios: dict[str, ScenarioInfo] = {}
    left_out: dict[str, str] = {}  # the study's scenarios that do not suit this fit's model, and why
