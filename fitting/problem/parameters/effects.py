"""Which copies of the parameters can have any effect on the counts.

The death rate of predators in flasks that have none cannot. Such a copy stays free, since a prediction may
need it, but it is no degree of freedom of a test or of an information criterion.
"""

from collections.abc import Collection, Mapping, Sequence

from fitting.models import Model
from fitting.models.zeros import Reduced, is_zero, reduced, simplified
from fitting.problem.experiment import Experiment
from fitting.problem.observed import Observed
from fitting.problem.parameters.copies import Copies


def reduced_in(
    model: Model, experiment: Experiment, index: int, copies: Copies, fixed: Mapping[str, float]
) -> Reduced:
    """The model as it is in one experiment, given the copies that are `fixed`."""
    forms = copies.forms[index]
    zeros = {name for name in model.parameters if is_zero(simplified(forms[name], fixed))}
    return reduced(model, frozenset(zeros | experiment.zero_inputs(model)), experiment.skipped_events(model))


def acting_copies(
    model: Model,
    experiments: Sequence[Experiment],
    observed: Sequence[Observed],
    process_parameters: Collection[str],
    copies: Copies,
    fixed: Mapping[str, float],
) -> set[str]:
    """The names of the copies that act on some count, with those of the parameters that they follow from."""
    acting = set()
    for index, experiment in enumerate(experiments):
        counted = [one for one in observed if index in one.parts]
        names = reduced_in(model, experiment, index, copies, fixed).names_behind(
            one.series.name for one in counted
        )
        for name in process_parameters:
            if name not in model.noise_sources or names.intersection(model.noise_sources[name]):
                names.add(name)
        names.update(name for one in counted for name in one.names.values())
        forms = copies.forms[index]
        for name in names.intersection(forms):
            acting |= {copies.name(name, index), *forms[name].names}
    return acting
