"""What is stored of one fit's setting, best fit and posterior."""

import math
from typing import Literal

from fitting.levels import DEFAULT_LEVEL
from fitting.results.base import Bands, CentralInterval, Curves, Interval, Number, Record
from fitting.results.diagnostics import Diagnostic


class ModelInfo(Record):
    """The model's tables as typed."""

    name: str
    title: str
    source: str
    equations: dict[str, str]  # state -> derivative
    define: dict[str, str]
    initial: dict[str, str]  # only the states that do not start from their own parameter
    observe: dict[str, str]
    inputs: dict[str, str] = {}  # each, and how it runs between its values: linear or step
    events: list[tuple[str, dict[str, str]]] = []  # when, in words, and each state's new value


class NoiseInfo(Record):
    name: str
    shared_sigma: bool
    ar1: bool
    about: str  # a phrase, such as "lognormal noise with one sigma a series"
    series: dict[str, str] = {}  # each one's noise, if they differ
    process_noise: str = ""  # its kind, if there is any
    trade_offs: dict[str, list[str]] = {}  # under that: each series' noise parameters, and its states' taus
    taus: dict[str, str] = {}  # under that: each state's; older folders lack them


class ParameterInfo(Record):
    role: Literal["free", "fixed", "derived", "integrated"]  # the last are initial values under process noise
    kind: Literal["model", "initial", "noise"]
    unit: str  # in the data's own words, such as "1/(Lynx·year)"; empty for a pure number
    about: str
    expr: str = ""  # of a derived parameter
    min: float | None = None
    max: float | None = None
    prior: str = ""  # of a free parameter, as a study file would give it
    default_prior: bool = False  # scaled to the data, not chosen by the user
    point_in_time: bool = False  # the equations compare it with t
    period: float | None = None  # of a phase, whose range is then one period about its best value
    copy_of: str = ""  # if it is one experiment's or level's own, as N0[control] is of N0
    owner: str = ""
    acts: bool = True  # False for a free one on which no count can depend, so that its value is arbitrary


class Estimate(Record):
    """`stderr` is None unless `status` is "ok"; `value` is None where it is infinite or undefined."""

    value: float | None
    stderr: float | None = None
    # lower_bound, upper_bound: on a limit of its range, which may be 0 or infinity (see ParameterInfo)
    # flat: it can change without changing the fit; follows_bound: derived from a parameter on a bound
    status: Literal["ok", "fixed", "lower_bound", "upper_bound", "flat", "follows_bound"]
    lower: float | None = None  # the linearised interval, at the fit's level
    upper: float | None = None


class Residuals(Record):
    times: list[float]
    fitted: list[Number]
    standardised: list[Number]  # standard normal if the noise model is right; under AR(1), the innovations
    autocorrelation: list[Number]  # at lags of 1, 2, ... observations
    p_value: Number  # of a lag-1 autocorrelation this high from independent errors


class Rival(Record):
    """Another optimum, with a visibly different curve, that fits about as well as the best."""

    nll: float
    parameters: dict[str, Number]
    curves: Curves


class Search(Record):
    starts: int
    failed: int  # starts from which the model could not be solved
    reached_best: int  # starts that ended within 0.5 of the best nll
    nlls: list[float]  # where each other start ended, sorted: the waterfall
    rivals: list[Rival]
    experiments: int = 1  # that the starts were tried on, before the best were carried over to any others


class LeastSquares(Record):
    sse: Number  # plain sum of squares in the data's units, whatever the noise
    nll: float
    parameters: dict[str, Estimate]  # free, fixed and derived alike
    observations: int
    free_parameters: int  # the noise's included
    converged: bool
    correlations: dict[str, dict[str, Number]]  # among the parameters that have a standard error
    flat_nll: Number  # of a flat line through each series, under the same noise
    hardly_better_than_flat: bool
    explained: dict[str, Number]  # share of each series' variance, on the noise's scale
    autocorrelated: bool  # the residuals, at the 5 % level, all series together
    residuals: dict[str, Residuals]
    curves: Curves
    search: Search
    explained_by_last_count: dict[str, Number] = {}  # under process noise: the baseline for `explained`
    method: str = "least_squares"  # the lmfit method that finished it
    improved_by_profile: bool = False  # a profile found a better optimum, and this is it
    nll_se: Number = 0.0  # the Monte Carlo error of the nll, if it has one
    approximate_nll: Number = (
        math.nan
    )  # under process noise: the Gaussian filter's, which the search minimised


class Variation(Record):
    """How a parameter differs between experiments or levels."""

    per: str  # "experiment", or a column
    spread: str  # lognormal or normal, if its copies are pooled
    copies: dict[str, str]  # owner -> the copy's name
    gain: Number = math.nan  # in nll, over one value for all
    p_value: Number = math.nan  # of that gain, were there one value
    # Of two copies: the second over the first, or less the first if they may be negative.
    ratio: bool = True
    contrast: Number = math.nan
    contrast_interval: Interval | None = None  # from a posterior that converged or else linearised
    contrast_method: str = ""


class Marginal(Record):
    mean: Number
    sd: Number
    q025: Number
    q05: Number
    q50: Number
    q95: Number
    q975: Number
    ess: Number  # the smaller of the bulk and tail effective sizes; NaN for a fixed parameter
    rhat: Number
    mcse: Number  # Monte Carlo error of the mean
    at_level: CentralInterval | None = None  # at the run's level; older folders lack it

    @property
    def shown(self) -> CentralInterval:
        return self.at_level or CentralInterval(level=DEFAULT_LEVEL, lower=self.q025, upper=self.q975)


class Mode(Record):
    """A part of a posterior that a valley separates from the rest."""

    share: float
    medians: dict[str, Number]
    differs_in: list[str]  # the parameters that set it apart from the heaviest, most first


class Conflict(Record):
    """A posterior that lies far from the best fit."""

    nll_above_best: Number  # of the median draw
    priors: list[str]  # the parameters whose priors object to the best fit, most first


class Correction(Record):
    """How draws under the Gaussian filter were weighted to be draws under the true likelihood."""

    draws: int  # that were weighed
    particles: int  # for each
    ess: Number  # of the weights
    pareto_k: Number  # above 0.7, they cannot be trusted


class ParticleFilterUse(Record):
    """How finely a posterior's likelihood was estimated, and the errors of that as measured at its draws."""

    particles: int
    log_likelihood_sd: Number  # of one estimate; it slows the sampler, but adds no bias
    time_step: float  # the longest mean step, in the data's unit of time
    time_step_error: Number  # what those steps add to a typical draw's nll
    time_step_error_sd: Number  # from draw to draw; only this part changes the posterior


class Posterior(Record):
    converged: bool
    verdict: str  # "converged", or "not converged: " and why
    shortfalls: list[Diagnostic] = []  # each test of convergence that it fails
    min_ess: Number
    max_rhat: Number
    seconds: float
    parameters: dict[str, Marginal]  # free, fixed and derived alike
    requested_ess: int
    ensembles: int
    walkers: int  # in each ensemble
    steps: int  # of each walker, warm-up included
    draws: int  # stored, all ensembles together
    acceptance: float
    failed_solves: float  # share of the proposals that were refused because their solve failed
    optimum_shares: list[float]  # with rivals: the share of draws nearest the best fit, then each rival
    bands: Bands
    modes: list[Mode] = []  # heaviest first, if there are several
    conflict: Conflict | None = None
    # Under process noise. With no `correction`, the draws are those of pseudo-marginal MCMC.
    particle_filter: ParticleFilterUse | None = None
    correction: Correction | None = None
