"""The observation density, its tails and its derivatives, compiled for the particle filter and smoother."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import sympy

from fitting.arrays import Floats, Ints
from fitting.models import TIME
from fitting.problem.likelihoods.state_space.conditioning import (
    COUNT_COLUMNS,
    SIDE,
    VALUE,
    SeriesNoise,
    level_and_gradient,
    of_counted_series,
    score_and_curvature_at_mode,
    with_chosen_settings,
)
from fitting.problem.likelihoods.state_space.schedule import NO_COUNT
from fitting.problem.noise.family import ABOVE, BELOW
from fitting.solve.cache import allocating_routine, part, routine
from fitting.solve.codegen import compile_rows
from fitting.solve.functions import if_positive
from fitting.solve.lanes import WIDTH, any_positive, call, if_at_most, load, magnitude, store
from fitting.solve.nodes import Kept
from fitting.solve.split_step_kernel import course_of
from fitting.solve.splitting import SplitSteps
from fitting.solve.workspace import aligned_rows

# What each count brings, before the inputs that the series use. A censored one's BOUND is the nearest value
# that it could have had.
BOUND = sympy.Symbol("count bound")
COLUMNS = (*COUNT_COLUMNS, BOUND, sympy.Symbol(TIME))
_SERIES_COLUMN, _SIDE_COLUMN = 0, COLUMNS.index(SIDE)
_MEAN, _VARIANCE = sympy.Symbol("level mean"), sympy.Symbol("level variance")
_IMPOSSIBLE = -1e300  # the log density of a count that a curve of 0 cannot give


class CompiledCounts(NamedTuple):
    """Addresses of functions of the states, a level's mean and variance, the parameters and a count."""

    level: int  # -> the level, and its slope in each state's logarithm
    site: int  # -> the score and curvature at the mode, as in `conditioning.py`
    density: int  # -> minus half the deviance
    tail: int  # -> the log probability of a censored count; 0 if there is none


@cache
def compile_counts(
    states: tuple[sympy.Symbol, ...],
    parameters: tuple[sympy.Symbol, ...],
    inputs: tuple[sympy.Symbol, ...],
    series: tuple[sympy.Expr, ...],
    noises: tuple[SeriesNoise, ...],
) -> CompiledCounts:
    arguments = (*states, _MEAN, _VARIANCE, *parameters, *COLUMNS, *inputs)
    curve, level, gradient = level_and_gradient(states, series, noises)
    chosen = with_chosen_settings(noises)
    densities = [_log_density(one, curve, of_counted_series(series)) for one in chosen]
    tails = [_log_tail(one, curve) for one in chosen]
    return CompiledCounts(
        compile_rows(arguments, (level, *(slope * x for slope, x in zip(gradient, states, strict=True)))),
        compile_rows(arguments, score_and_curvature_at_mode(noises, _MEAN, _VARIANCE)),
        compile_rows(arguments, (of_counted_series(densities),)),
        compile_rows(arguments, (of_counted_series(tails),)),
    )


def _log_density(noise: SeriesNoise, curve: sympy.Expr, true_curve: sympy.Expr) -> sympy.Expr:
    density = Kept(-noise.family.deviance(VALUE, curve, dict(noise.settings)) / 2)
    if noise.family.support == "real":
        return density
    return if_positive(true_curve, density, if_positive(VALUE, _IMPOSSIBLE, density))


def _log_tail(noise: SeriesNoise, curve: sympy.Expr) -> sympy.Expr:
    if not noise.censored:
        return sympy.S.Zero
    above, below = (
        noise.family.log_tail(side, BOUND, curve, dict(noise.settings)) for side in (ABOVE, BELOW)
    )
    return if_positive(SIDE, above, below)


class Counts(NamedTuple):
    of_row: Ints  # [course, row]: NO_COUNT, or the observation that is made there
    columns: Floats  # [observation, column]: COLUMNS, and then the inputs
    parameters: Floats  # [group, parameter, lane]
    functions: CompiledCounts


class Counter(NamedTuple):
    """The rows from which the compiled functions read, and to which they write."""

    w: Floats  # [row, lane]: the states, the level's mean and variance, parameters, the count, outputs
    n: int  # states
    first_column: int  # the first row of the count's columns
    output: int


@allocating_routine
def new_counter(counts: Counts, n: int) -> Counter:
    first_of_count = n + 2 + counts.parameters.shape[1]
    output = first_of_count + counts.columns.shape[1]
    return Counter(aligned_rows(output + n + 2), n, first_of_count, output)


@part
def start_counting(counter: Counter, counts: Counts, group: int) -> None:
    for j in range(counts.parameters.shape[1]):
        store(counter.w, counter.n + 2 + j, load(counts.parameters, (group, j)))


@routine
def enter_count(counter: Counter, counts: Counts, steps: SplitSteps, group: int, row: int) -> bool:
    """Look up each lane's count at a row. Returns whether any has one."""
    if len(counts.of_row) == 1:  # the usual case, in which all the lanes have the same
        observation = counts.of_row[0, row]
        if observation == NO_COUNT:
            return False
        for column in range(counts.columns.shape[1]):
            store(counter.w, counter.first_column + column, counts.columns[observation, column])
        return True
    for lane in range(WIDTH):
        observation = counts.of_row[course_of(steps, group, lane), row]
        for column in range(counts.columns.shape[1]):
            value = 0.0 if observation == NO_COUNT else counts.columns[observation, column]
            counter.w[counter.first_column + column, lane] = value
    return any_positive(load(counter.w, counter.first_column + _SERIES_COLUMN))


@part
def if_counted(counter: Counter, x: Any) -> Any:
    """x in the lanes that have a count at this row, and 0 in the rest."""
    return if_at_most(load(counter.w, counter.first_column + _SERIES_COLUMN), 0.0, 0.0, x)


@part
def count_log_density(counter: Counter, counts: Counts) -> Any:
    """Given the states in the first rows, and without the part that does not depend on them."""
    w = counter.w
    call(counts.functions.density, w, 0, counter.output)
    density = load(w, counter.output)
    censored = magnitude(load(w, counter.first_column + _SIDE_COLUMN))
    if any_positive(censored):
        call(counts.functions.tail, w, 0, counter.output)
        density = if_at_most(censored, 0.0, density, load(w, counter.output))
    return if_counted(counter, density)


def symbols(names: Sequence[str]) -> tuple[sympy.Symbol, ...]:
    return tuple(map(sympy.Symbol, names))
