"""The log density of trials under a type II response, as one compiled formula.

Rogers' equation has a solution with no loop, and the noise has a formula. Compiled together, they take a
trial from the parameters to its log density without an array in between. It is what a sampler spends its
time on; everything else evaluates the same formulas on arrays.
"""

from functools import cache

import numpy as np
import sympy

from fitting.arrays import Floats, Ints
from fitting.problem.design import batch_size
from fitting.problem.noise.share_eaten import ShareEaten, log_ways
from fitting.problem.noise.vector_functions import kept
from fitting.problem.observed import Observed
from fitting.problem.parameters.quantities import Values
from fitting.problem.trials.depletion import Depletion
from fitting.problem.trials.holling_form import HollingForm, rogers_depletion
from fitting.results.trials import DURATION, OFFERED
from fitting.solve import to_sympy
from fitting.solve.cache import kernel
from fitting.solve.codegen import compile_rows
from fitting.solve.functions import if_positive
from fitting.solve.lanes import WIDTH, call

_COUNT = "the count"  # a name that no parameter can have


class CompiledDensity:
    """`blocks` gives each trial's."""

    def __init__(
        self, process: Depletion, form: HollingForm, family: ShareEaten, y: Floats, blocks: Ints
    ) -> None:
        self._design = process.design
        self._form, self._family = form, family
        trials = process.trials
        self._parameters = (*self._design.model.parameters, *(one.name for one in family.parameters))
        self._inputs = (*trials.inputs, _COUNT)
        self._trials = np.column_stack([*trials.inputs.values(), y])
        self._ends = np.cumsum(np.bincount(trials.group))
        self._blocks = blocks[self._ends - 1]
        self._log_ways = np.bincount(blocks, log_ways(trials.offered, y)).astype(float)

    @classmethod
    def of(cls, process: Depletion, eaten: Observed, blocks: Ints) -> "CompiledDensity | None":
        """None unless the response is of type II in the prey, and they are not replaced."""
        if process.form and process.form.is_type_two and isinstance(eaten.family, ShareEaten):
            return cls(process, process.form, eaten.family, eaten.series.values, blocks)
        return None

    def log_density(self, values: Values) -> Floats:
        """[batch, block]."""
        batch = batch_size(values)
        parameters = np.empty((len(self._parameters), len(self._ends), batch))
        for table, name in zip(parameters, self._parameters, strict=True):
            table[:] = self._design.across_experiments(values, name).T
        function = _compiled(self._form, self._family, self._parameters, self._inputs)
        sums = np.tile(self._log_ways, (batch, 1))
        _add_trials(function, parameters, self._trials, self._ends, self._blocks, sums)
        return sums


@cache
def _compiled(
    form: HollingForm, family: ShareEaten, parameters: tuple[str, ...], inputs: tuple[str, ...]
) -> int:
    """The function's address, which holds only in this process."""
    symbols = {name: sympy.Symbol(name) for name in (*parameters, *inputs)}
    attacks = kept(to_sympy(form.attack) * symbols[DURATION])
    relative_density = kept(to_sympy(form.saturation) * symbols[OFFERED])
    depletion = kept(rogers_depletion(attacks, relative_density))
    settings = {one.name: symbols[one.name] for one in family.parameters} | {"offered": symbols[OFFERED]}
    log_kernel = family.log_kernel(symbols[_COUNT], depletion, settings)
    return compile_rows(tuple(symbols.values()), (if_positive(-depletion, sympy.nan, log_kernel),))


@kernel
def _add_trials(
    function: int, parameters: Floats, trials: Floats, ends: Ints, blocks: Ints, sums: Floats
) -> None:
    """Add each trial's value of a compiled function to its block's place in `sums` [batch, block].

    `parameters` is [parameter, group, batch] and `trials` is [trial, input]. A group's trials end at its
    place in `ends`. The lanes hold different members of the batch, and all take the same trial.
    """
    count, groups, batch = parameters.shape
    result = count + trials.shape[1]
    rows = np.ones((result + 1, WIDTH))
    total = np.empty(WIDTH)
    for first in range(0, batch, WIDTH):
        lanes = min(WIDTH, batch - first)
        for group in range(groups):
            for row in range(count):
                for lane in range(lanes):
                    rows[row, lane] = parameters[row, group, first + lane]
            total[:] = 0
            for trial in range(ends[group - 1] if group else 0, ends[group]):
                for row in range(count, result):
                    value = trials[trial, row - count]
                    for lane in range(WIDTH):
                        rows[row, lane] = value
                call(function, rows, 0, result)
                for lane in range(WIDTH):
                    total[lane] += rows[result, lane]
            for lane in range(lanes):
                sums[first + lane, blocks[group]] += total[lane]
