"""What is fitted. The names here are all that a method may know of it."""

from fitting.problem.likelihoods.interface import (
    FINE,
    NORMAL,
    ROUGH,
    Likelihood,
    Misfit,
    Prediction,
    Stand,
    Track,
    TrueNll,
)
from fitting.problem.parameters.blocks import SHARED, Blocks, gathered, members
from fitting.problem.parameters.free import Free
from fitting.problem.parameters.space import Space, Values
from fitting.problem.periodogram import Periodogram, all_times, least, main_period, padded, softened
from fitting.problem.problem import SMALL_NOISE, Problem, total

__all__ = [
    "FINE",
    "NORMAL",
    "ROUGH",
    "SHARED",
    "SMALL_NOISE",
    "Blocks",
    "Free",
    "Likelihood",
    "Misfit",
    "Periodogram",
    "Prediction",
    "Problem",
    "Space",
    "Stand",
    "Track",
    "TrueNll",
    "Values",
    "all_times",
    "gathered",
    "least",
    "main_period",
    "members",
    "padded",
    "softened",
    "total",
]
