"""Initial values that are integrated out against their priors.

Each is written as exp(mean + sd * score), with the mean and sd of its `normal_approximation`. The Gaussian
filter takes the scores to be standard normal, and the particle filter weights them by the true prior. An
experiment has a few slots, one for each of its scores. A lane is one experiment under one set of values.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fitting.arrays import Floats
from fitting.differences import CENTRAL_STEP
from fitting.problem.design import Design
from fitting.problem.parameters.free import Free
from fitting.problem.parameters.quantities import Values
from fitting.solve import Plan
from fitting.solve.split_step_kernel import logs_of


class _Integrated(NamedTuple):
    parameter: Free
    slot: int
    experiment: int
    mean: float
    sd: float


class InitialStates:
    def __init__(self, design: Design) -> None:
        self._design = design
        quantities, model = design.space.quantities, design.model
        self._integrated: list[_Integrated] = []
        used = [0] * len(design.experiments)
        for p in quantities.integrated:
            experiment = list(design.copies[p.stem]).index(p.name)
            self._integrated.append(_Integrated(p, used[experiment], experiment, *p.normal_approximation()))
            used[experiment] += 1
        self.slots = max(used)
        self._formulas = quantities.following_integrated
        self._parameters = {
            n for start in model.initial.values() for n in start.names if n in model.parameters
        }
        self._needed = {copy for name in self._parameters for copy in design.copies[name]}
        self._needed |= {name for formula in self._formulas.values() for name in formula.names}

    def _by_experiment(self, scores: Floats) -> Floats:
        experiments = len(self._design.experiments)
        return scores.reshape(self.slots, math.prod(scores.shape[1:]) // experiments, experiments)

    def logs(self, plan: Plan, values: Values, scores: Floats) -> Floats:
        """The states' logarithms [state, copy, lane] at scores [slot, copy, lane]."""
        each, copies = self._by_experiment(scores), scores.shape[1]
        known: dict[str, Any] = {}
        for name in self._needed:
            known[name] = np.tile(values[name], copies) if np.size(values[name]) > 1 else values[name]
        for one in self._integrated:
            known[one.parameter.name] = np.exp(one.mean + one.sd * each[one.slot, :, one.experiment])
        known |= {name: formula.evaluate(known) for name, formula in self._formulas.items()}
        starts = plan.starts(
            {name: self._design.across_experiments(known, name) for name in self._parameters}
        )
        return logs_of([np.broadcast_to(x, each.shape[1:]) for x in starts]).reshape(-1, *scores.shape[1:])

    def linearised(self, plan: Plan, values: Values, scores: Floats) -> tuple[Floats, Floats]:
        """At scores [slot, lane]: the logarithms [state, lane], and their slopes [slot, state, lane].

        The slopes are forward differences. The logarithms are usually linear in the scores, so the long step
        of a central difference costs nothing in accuracy.
        """
        steps = CENTRAL_STEP * np.eye(self.slots, self.slots + 1, 1)[..., None]
        logs = self.logs(plan, values, scores[:, None] + steps)
        return logs[:, 0], (logs[:, 1:] - logs[:, :1]).swapaxes(0, 1) / CENTRAL_STEP

    def log_prior_ratio(self, scores: Floats) -> Floats:
        """[..., lane]: the log of the true prior over the standard normal, at scores [slot, ..., lane]."""
        each = self._by_experiment(scores)
        ratio = np.zeros(each.shape[1:])
        for p, slot, experiment, mean, sd in self._integrated:
            if p.prior.family == "lognormal" and (p.low, p.high) == (0, math.inf):
                continue
            z = each[slot, :, experiment]
            log_prior = p.prior.log_probability(np.exp(mean + sd * z), *p.prior_range())
            log_jacobian = mean + sd * z + math.log(sd)
            ratio[:, experiment] += log_prior + log_jacobian + z * z / 2 + math.log(2 * math.pi) / 2
        return ratio.reshape(scores.shape[1:])
