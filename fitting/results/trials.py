"""What is stored of feeding trials."""

import math

from fitting.results.base import Band, Number, Record

# The one series of a set of trials. Its `times` are the numbers of prey offered.
EATEN = "eaten"
# The inputs that every trial has.
OFFERED, PREDATORS, DURATION = "N0", "P", "duration"
# The noises that suit trials, by whether prey were replaced: the default, and the same without
# overdispersion.
NOISES = {False: ("beta_binomial", "binomial"), True: ("negative_binomial", "poisson")}


class TrialDesign(Record):
    """What holds for all the trials of a study."""

    replaced: bool  # prey were replaced as they were eaten
    has_duration: bool  # if not, the unit of time is one trial
    unused_columns: list[str] = []  # those that differ between trials, and that no fit uses


class Slope(Record):
    """How a parameter follows a covariate."""

    parameter: str
    covariate: str  # a column, or its log()
    mean: float  # of that, over the trials
    sd: float
    centre: str  # where the parameter has its own value, in words, such as "Temperature 20"
    per_sd: str  # the name of the slope on the standardised covariate, which is fitted
    per_unit: str  # and of that on the covariate itself


class TrialPanel(Record):
    """Trials that were made under like conditions, and what a fit predicts under those."""

    label: str  # the conditions that set it apart; empty if there is one panel
    offered: list[float]  # of each trial
    eaten: list[float]
    grid: list[float]  # the numbers offered at which the rest is given
    best: list[Number]  # the mean number eaten, at the best fit
    credible: Band | None = None  # of that mean
    predictive: Band | None = None  # of the number eaten in a new trial
    # A predator's intake at the lowest and the highest number offered, as a share of the most that it could
    # eat at any. It is 0 for a response with no ceiling.
    saturation_at_lowest: Number = math.nan
    saturation_at_highest: Number = math.nan


class TrialFit(Record):
    """A functional response, set against the trials."""

    response: str  # its name, or the user's expression
    panels: list[TrialPanel]
    slopes: list[Slope] = []
    # Pearson's statistic over its degrees of freedom, which is about 1 if the noise has the right size, and
    # the p-value of one so large.
    variance_ratio: Number = math.nan
    variance_p_value: Number = math.nan
    # Of the test that the residuals have a mean of 0 at every number offered.
    lack_of_fit_p_value: Number = math.nan
