"""What is stored of profiles, the bootstrap, checks, model comparison and forecasts."""

import math
from typing import Any, Literal

from pydantic import model_validator

from fitting.levels import FIXED_LEVEL
from fitting.results.base import Bands, CentralInterval, Interval, Number, Record


class Profile(Interval):
    """A likelihood-ratio interval, at the fit's level.

    An end is None where no limit was found. If that side was followed, the data set none inside the range.
    """

    verdict: Literal["determined", "lower_only", "upper_only", "not_determined", "not_followed"]
    values: list[float]  # sorted
    delta_nll: list[float]  # above the best fit; a 95 % interval is where this is below 1.92
    complete: bool = True  # both sides were followed
    lower_followed: bool = True  # to a limit, to a true bound, or until the profile levelled off
    upper_followed: bool = True

    @model_validator(mode="before")
    @classmethod
    def _without_sides(cls, stored: Any) -> Any:
        """Older folders do not say which side was lost, so any without a limit is unproven."""
        if not isinstance(stored, dict) or stored.get("complete", True) or "lower_followed" in stored:
            return stored
        sides = {f"{side}_followed": stored.get(side) is not None for side in ("lower", "upper")}
        return stored if all(sides.values()) else stored | sides | {"verdict": "not_followed"}

    @property
    def has_open_side(self) -> bool:
        return (self.lower is None and self.lower_followed) or (self.upper is None and self.upper_followed)


class Combination(Record):
    """A product or ratio that is determined although its factors are not."""

    powers: dict[str, int]  # 1 or -1 for each factor
    value: float
    profile: Profile


class Bootstrap(Record):
    refits: int
    failed: int
    block_length: int | None = None  # in observations
    intervals: dict[str, Interval]  # an end is None where the refits beyond it ran to 0 or infinity


class PredictiveCheck(Record):
    """A feature of the data beside the same feature of data simulated from the posterior."""

    feature: Literal[
        "period", "amplitude", "lag"
    ]  # amplitude is the sd; lag is the second series' behind the first
    series: str
    observed: Number
    lower: Number  # 5 % of the simulations
    median: Number
    upper: Number  # 95 %
    p_value: Number  # two-sided
    at_level: CentralInterval | None = None  # at the run's level; older folders lack it

    @property
    def shown(self) -> CentralInterval:
        return self.at_level or CentralInterval(level=FIXED_LEVEL, lower=self.lower, upper=self.upper)


class PriorCheck(Record):
    prior_lower: Number  # 5 %; NaN for a derived parameter
    prior_upper: Number  # 95 %
    contraction: Number  # 1 - posterior variance / prior variance, on the log scale where positive
    prior_sensitivity: Number  # by power scaling of the whole prior; 0.05 or more is notable
    likelihood_sensitivity: Number
    # data: the prior hardly matters; prior: the data add little; both: each pulls noticeably
    source: Literal["data", "prior", "both"]
    pressed_against: float | None = None  # a limit of the range or prior at which the posterior piles up
    grid: list[Number] = []  # of a free parameter, for a plot; log-spaced if `log_scale`
    prior_density: list[Number] = []  # in the logarithm if `log_scale`
    posterior_density: list[Number] = []
    log_scale: bool = False


class ProcessNoiseCheck(Record):
    """Of a fit without process noise."""

    gain: float  # how far `marginal_nll` would fall with it
    p_value: Number  # of so good a fit, were there none
    needed: bool
    marginal_nll: Number = math.nan  # with initial values integrated out, as they are under process noise


class Coverage(Record):
    """The share of some counts that lie inside their central predictive intervals."""

    level: float
    share: Number


class Checks(Record):
    """All but the last are of a posterior."""

    coverage_50: Number = math.nan  # share of the observations inside their central predictive interval
    coverage_90: Number = math.nan
    coverage_ok: bool = True  # the share that is shown is within binomial error
    predictive: list[PredictiveCheck] = []
    priors: dict[str, PriorCheck] = {}  # free and derived parameters
    process_noise: ProcessNoiseCheck | None = None
    coverage_at_level: Coverage | None = None  # at the run's level; older folders lack it

    @property
    def shown_coverage(self) -> Coverage:
        return self.coverage_at_level or Coverage(level=FIXED_LEVEL, share=self.coverage_90)


class Risk(Record):
    """The chance that a series falls below a threshold at some time, within a horizon after the data."""

    series: str
    experiment: str
    threshold: float
    given: bool  # by the user; otherwise it is a tenth of the lowest count above 0
    horizon: float
    probability: Number
    lowest: list[Number]  # the percentiles 1 to 99 of its least value in that time


class Ranked(Record):
    fit: str
    parameters: int
    nll: float
    aicc: Number
    bic: float
    delta_aicc: Number
    delta_bic: float
    aicc_weight: Number
    # By leave-one-out, or leave-future-out if that is the criterion. It and the rest are NaN without a
    # posterior.
    elpd_loo: Number
    elpd_se: Number
    p_loo: Number
    delta_elpd: Number  # below the best; 0 or more
    delta_se: Number  # of that difference
    max_pareto_k: Number
    high_pareto_k: int  # observations with k above 0.7, for which PSIS-LOO is unreliable
    converged: bool  # its posterior
    tied_with_best: bool  # cannot be told apart from the first row; True for that row too
    reliable: bool = True  # its leave-future-out score, if one was sought
    integrated: int = 0  # initial values that are integrated out of `nll`, and not among its `parameters`


class Ranking(Record):
    """Fits whose likelihoods are of one kind, best first. Different rankings are not comparable."""

    measure: Literal["density", "counts", "censored density"]
    criterion: Literal["leave-future-out", "PSIS-LOO", "AICc", "BIC"]  # what the order and the ties rest on
    rows: list[Ranked]
    predicted: int = 0  # by leave-future-out: how many of the last observations were
    marginal: bool = False  # only some have process noise, so the others' initial values were integrated out


class ForecastScore(Record):
    crps: dict[str, Number]  # mean by series, in its units; lower is better
    relative_crps: Number  # over the model's, averaged over series: below 1 beats the model
    coverage: Number  # of the 90 % intervals
    coverage_at_level: Coverage | None = None  # at the run's level; older folders lack it

    @property
    def shown_coverage(self) -> Coverage:
        return self.coverage_at_level or Coverage(level=FIXED_LEVEL, share=self.coverage)


class HeldOut(Record):
    origin: float  # the last time that the fit saw
    series: str
    time: float
    observed: float
    lower: Number  # 5 %
    median: Number
    upper: Number  # 95 %
    experiment: str = ""
    at_level: CentralInterval | None = None  # at the run's level; older folders lack it

    @property
    def shown(self) -> CentralInterval:
        return self.at_level or CentralInterval(level=FIXED_LEVEL, lower=self.lower, upper=self.upper)


class Validation(Record):
    origins: list[float]
    failed_origins: list[float]  # no fit could be made; left out of every score
    unconverged_origins: list[float]
    scores: dict[str, ForecastScore]  # "model", "last value" and "AR(2) on logs"
    winner: str  # a key of `scores`
    points: list[HeldOut]  # the model's forecasts


class Forecast(Record):
    bands: Bands  # from the last observation on
    validation: Validation | None  # None when the series is too short to hold any out
    assumed: str = ""  # what it takes the inputs to be, where the data do not say
