"""Which experiments have an initial value in common, and so must start at one time."""

from collections.abc import Sequence

from fitting.models import Expression, Model
from fitting.models.zeros import is_zero, simplified
from fitting.problem.experiment import Experiment
from fitting.problem.parameters.copies import Copies


def common_initial_values(
    model: Model, experiments: Sequence[Experiment], copies: Copies
) -> dict[tuple[str, Expression], list[int]]:
    """For each state and value from which several experiments start it: their indices.

    The value is in terms of the free parameters, and a pooled copy stands for its pool's median. Left out
    are a start at 0, which says only that a state is absent, and what an experiment or its inputs give.
    """
    known = copies.roles.fixed | dict.fromkeys(copies.latent, 0.0)
    groups: dict[tuple[str, Expression], list[int]] = {}
    for index, experiment in enumerate(experiments):
        own = {*experiment.held, *model.inputs}
        for state, start in model.initial.items():
            if own.isdisjoint(start.names):
                value = simplified(start.substitute(copies.forms[index]), known)
                if not is_zero(value):
                    groups.setdefault((state, value), []).append(index)
    return {key: indices for key, indices in groups.items() if len(indices) > 1}


def started_together(experiments: Sequence[Experiment], groups: Sequence[list[int]]) -> list[Experiment]:
    """Each group starts when its earliest does. A start that the user gives stays as it is."""
    started = list(experiments)
    moved = True
    while moved:  # groups may overlap
        moved = False
        for group in groups:
            earliest = min(started[index].start for index in group)
            for index in group:
                if started[index].start > earliest and started[index].data.start is None:
                    started[index] = started[index].starting_by(earliest)
                    moved = True
    return started
