"""What process noise cannot be combined with, and why."""

from collections.abc import Sequence

import numpy as np

from fitting.errors import InputError, did_you_mean
from fitting.models import Model
from fitting.problem.spec import FitSpec

MOST_STATES = 12  # the filter solves for every covariance between them


def check_suitable(
    model: Model, spec: FitSpec, observed: Sequence[str], one_population: bool, place: str
) -> None:
    for name in spec.threshold:
        if name not in model.observe:
            hint = did_you_mean(name, model.observe)
            raise InputError(f"{place}.threshold: {model.name} has no series '{name}'. {hint}")
    if not spec.process_noise:
        return
    entries = {name: spec.parameters.get(name) for name in model.initial_parameters}
    lowest = {
        name: next(
            x
            for x in (*((entry.value, entry.min) if entry else ()), model.parameters[name].min)
            if x is not None
        )
        for name, entry in entries.items()
    }
    lowest |= {state: start.evaluate({}) for state, start in model.initial.items() if not start.names}
    reasons = {
        "AR(1) errors explain the same runs of residuals, so neither could be measured. Drop ar1.": spec.ar1,
        "it would make the running total in change() go down as well as up. Observe a rate instead.": any(
            model.observe[name].changes for name in observed
        ),
        "it is in proportion to each state, which must be positive, but "
        f"{min(lowest, key=lowest.__getitem__, default='')} "
        "may be negative. Give it min = 0.": np.less(list(lowest.values()), 0).any(),
        f"{model.name} has more than its limit of {MOST_STATES} states. Use fewer.": len(model.states)
        > MOST_STATES,
        "these experiments count one population, which has one path. Make them one experiment, with "
        'files = { prey = "a.csv", predator = "b.csv" }.': one_population,
    }
    for reason, holds in reasons.items():
        if holds:
            raise InputError(f"{place}.process_noise: {reason}")
