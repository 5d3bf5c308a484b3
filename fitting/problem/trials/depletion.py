"""The process of a feeding trial: how far the prey are depleted by its end, in every trial at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import sympy

from fitting.arrays import Floats, Ints
from fitting.models import TIME, Expression, parse
from fitting.models.expression import symbol
from fitting.problem.design import Design, batch_size
from fitting.problem.parameters.quantities import Values
from fitting.problem.processes.interface import NORMAL, Prediction, Process
from fitting.problem.trials.holling_form import holling_depletion, holling_form, rogers_depletion
from fitting.problem.trials.response import PREY, inputs_of
from fitting.results.trials import DURATION, EATEN, OFFERED, PREDATORS
from fitting.solve import System, to_sympy
from fitting.solve.solver import solver_of

_FEWEST_OFFERED = 1e-9  # stands for none, where a curve is drawn from 0
# Below this share of the prey, the risk to each is taken to stay as it is. Some responses eat the last prey
# in a finite time, and the risk would become infinite.
_LEAST_SHARE = 1e-9
_MOST_STEPS = 2000  # of the solver; a smooth response takes under 10
_PREY_LEFT = parse(f"{OFFERED} - {EATEN}")


@dataclass(frozen=True, eq=False)
class Conditions:
    """All that sets the mean of some trials. Every array is [trial]."""

    group: Ints  # the index of the experiment, whose copies of the parameters apply
    inputs: Mapping[str, Floats]  # the prey offered, the predators, the duration and any covariates

    @classmethod
    def of(cls, design: Design) -> "Conditions":
        """Of the design's trials, in the order of the observations."""
        groups = [one.data for one in design.experiments]
        sizes = [len(one.series[0].values) for one in groups]
        return cls(np.repeat(np.arange(len(groups)), sizes), inputs_of(groups))

    @property
    def offered(self) -> Floats:
        return self.inputs[OFFERED]

    def __getitem__(self, rows: np.ndarray) -> "Conditions":
        return Conditions(self.group[rows], {name: values[rows] for name, values in self.inputs.items()})

    def typical(self, offered: Floats) -> "Conditions":
        """Trials of these numbers of prey, in the first trial's group, with every other input at its median.

        Of two middle values it takes the lower, so that the predators are a number that was tried.
        """
        middle = {name: np.sort(values)[(len(values) - 1) // 2] for name, values in self.inputs.items()}
        inputs = {name: np.full(len(offered), value) for name, value in middle.items()}
        return Conditions(np.full(len(offered), self.group[0]), inputs | {OFFERED: offered})

    @classmethod
    def joined(cls, parts: list["Conditions"]) -> "Conditions":
        inputs = {name: np.concatenate([one.inputs[name] for one in parts]) for name in parts[0].inputs}
        return cls(np.concatenate([one.group for one in parts]), inputs)


class Depletion(Process):
    """Its curve is -log(share left), or where prey are replaced, the mean number eaten.

    A response of Holling's form has an exact solution. Any other is integrated by `fitting.solve`, in the
    logarithm of the share left. Trials under the same conditions share one solve.
    """

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        trial_design = design.experiments[0].data.trials
        assert trial_design
        self.replaced = trial_design.replaced
        self.trials = Conditions.of(design)
        # What all the predators eat in a unit of time, in terms of the prey present.
        self._intake = _in_terms_of_prey(design.model.equations[EATEN], self.replaced)
        self.form = None if self.replaced or TIME in self._intake.names else holling_form(self._intake, PREY)
        acting = [self.trials.inputs[name] for name in (DURATION, *design.model.inputs)]
        table = np.column_stack([self.trials.group, *acting])
        _, firsts, self._places = np.unique(table, axis=0, return_index=True, return_inverse=True)
        self._distinct = self.trials[firsts]

    def curves_of_trials(self, values: Values, rtol: float = NORMAL) -> Floats:
        """[batch, trial], of the design's own trials."""
        return self.curves(values, self._distinct, rtol).take(self._places, axis=1)

    @np.errstate(all="ignore")
    def curves(self, values: Values, trials: Conditions, rtol: float = NORMAL) -> Floats:
        """[batch, trial]; NaN where the response cannot be computed, or is negative."""
        known = self._known(values, trials)
        shape = (batch_size(values), len(trials.group))
        offered, duration = known[OFFERED], known[DURATION]
        if self.replaced and not {TIME, EATEN}.intersection(self._intake.names):
            curves = self._intake.evaluate(known | {PREY: offered}) * duration
        elif self.form and self.form.is_type_two:
            attack, saturation, _ = (part.evaluate(known) for part in self.form)
            curves = rogers_depletion(attack * duration, saturation * offered)
        elif self.form:
            attack, saturation, power = (part.evaluate(known) for part in self.form)
            q = np.asarray(power) - 1
            factor = offered**q
            curves = holling_depletion(attack * duration * factor, saturation * offered * factor, q)
        else:
            curves = self._integrated(known, shape, rtol)
        return np.broadcast_to(np.where(curves >= 0, curves, np.nan), shape)

    def mean_eaten(self, curves: Floats, trials: Conditions) -> Floats:
        return curves if self.replaced else -trials.offered * np.expm1(-curves)

    def intake(self, values: Values, trials: Conditions) -> Floats:
        """[batch, trial]: the response f at the start of each trial."""
        known = self._known(values, trials)
        rate = self._intake.evaluate(known | {PREY: known[OFFERED], EATEN: 0.0, TIME: 0.0})
        return np.broadcast_to(rate / known[PREDATORS], (batch_size(values), len(trials.group)))

    def solve(self, values: Values, times: Floats, rtol: float = NORMAL) -> Prediction:
        """`times` are numbers of prey offered. The other conditions are those typical of each group."""
        own = (self.trials[self.trials.group == index] for index in range(len(times)))
        trials = Conditions.joined([one.typical(offered) for one, offered in zip(own, times, strict=True)])
        eaten = self.mean_eaten(self.curves(values, trials, rtol), trials).reshape(-1, *times.shape)
        return Prediction({EATEN: eaten}, {}, np.asarray(np.isfinite(eaten).all(axis=(1, 2))))

    def _known(self, values: Values, trials: Conditions) -> dict[str, Any]:
        """The parameters and inputs, as arrays that broadcast to [batch, trial]."""
        parameters = {
            name: copies if copies.shape[1] == 1 else copies.take(trials.group, axis=1)
            for name, copies in self.design.parameters(values).items()
        }
        return {**trials.inputs, OFFERED: np.maximum(trials.offered, _FEWEST_OFFERED), **parameters}

    def _integrated(self, known: dict[str, Any], shape: tuple[int, int], rtol: float) -> Floats:
        solver = solver_of(_system(self._intake, self.replaced))
        columns = [0.0, *(known[name] for name in solver.parameter_names)]
        given = np.stack([np.broadcast_to(column, shape) for column in columns], axis=2, dtype=float)
        solution = solver.solve_rows(
            given.reshape(-1, len(columns)),
            np.array([0.0, 1.0]),
            rtol=rtol * self.accuracy.tolerance_factor,
            max_steps=int(_MOST_STEPS * self.accuracy.budget_factor),
        )
        return solution.states[0, :, -1].reshape(shape)


def _in_terms_of_prey(node: Expression, replaced: bool) -> Expression:
    """The model's equation has the definition of N written out."""
    if replaced:
        return node.substitute({OFFERED: symbol(PREY)})
    if node == _PREY_LEFT:
        return symbol(PREY)
    if node.name == EATEN:
        return parse(f"{OFFERED} - {PREY}")
    return replace(node, args=tuple(_in_terms_of_prey(arg, replaced) for arg in node.args))


@cache
def _system(intake: Expression, replaced: bool) -> System:
    """The curve's differential equation, in a time that runs from 0 to 1 over every trial."""
    if replaced:
        state, prey, rate = EATEN, symbol(OFFERED), intake
    else:
        state = "the depletion"
        share = Expression("exp", (Expression("neg", (symbol(state),)),))
        prey = parse(f"{OFFERED}*(share + {_LEAST_SHARE})").substitute({"share": share})
        rate = Expression("/", (intake, symbol(PREY)))
    rate = rate.substitute({PREY: prey, TIME: parse(f"{TIME}*{DURATION}")})
    rate = Expression("*", (rate, symbol(DURATION)))
    parameters = [name for name in rate.names if name not in (state, TIME)]
    return System((sympy.Symbol(state),), tuple(map(sympy.Symbol, parameters)), (to_sympy(rate),))
