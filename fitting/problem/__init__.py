"""What is fitted. The names here are all that a method may know of it."""

from fitting.problem.data_layout import DataLayout, Track
from fitting.problem.hints.records import SearchHints, Starts, SurrogateObjective
from fitting.problem.likelihoods.interface import (
    AccurateNll,
    HasAccurateNll,
    HasFlatLine,
    HasHiddenPath,
    HasLeaveOneOut,
    HasMisfit,
    HasResiduals,
    HasUnbiasedEstimate,
    Likelihood,
    Misfit,
    Projects,
    Resolution,
    SamplesCounts,
    SimulatesFromScores,
    require,
)
from fitting.problem.parameters.blocks import SHARED, Blocks, gathered, members
from fitting.problem.parameters.conversion import converted
from fitting.problem.parameters.free import Free
from fitting.problem.parameters.priors import Prior
from fitting.problem.parameters.quantities import Values
from fitting.problem.parameters.quantity_scale import scale_of
from fitting.problem.parameters.space import Space
from fitting.problem.parameters.starting_points import (
    given_start,
    pulled_in,
    scatter,
    unit_exponents,
    with_new_initial_values,
)
from fitting.problem.periodogram import Periodogram, all_times, least, main_period, padded, softened
from fitting.problem.problem import SMALL_NOISE, Problem, total
from fitting.problem.processes.interface import FINE, NORMAL, ROUGH, Accuracy, Prediction
from fitting.problem.projection.projector import Origin, Projector
from fitting.problem.projection.scenario import Scenario

__all__ = [
    "FINE",
    "NORMAL",
    "ROUGH",
    "SHARED",
    "SMALL_NOISE",
    "Accuracy",
    "AccurateNll",
    "Blocks",
    "DataLayout",
    "Free",
    "HasAccurateNll",
    "HasFlatLine",
    "HasHiddenPath",
    "HasLeaveOneOut",
    "HasMisfit",
    "HasResiduals",
    "HasUnbiasedEstimate",
    "Likelihood",
    "Misfit",
    "Origin",
    "Periodogram",
    "Prediction",
    "Prior",
    "Problem",
    "Projector",
    "Projects",
    "Resolution",
    "SamplesCounts",
    "Scenario",
    "SearchHints",
    "SimulatesFromScores",
    "Space",
    "Starts",
    "SurrogateObjective",
    "Track",
    "Values",
    "all_times",
    "converted",
    "gathered",
    "given_start",
    "least",
    "main_period",
    "members",
    "padded",
    "pulled_in",
    "require",
    "scale_of",
    "scatter",
    "softened",
    "total",
    "unit_exponents",
    "with_new_initial_values",
]
