"""Which process a fit uses."""

from fitting.models import Model
from fitting.problem.processes.diffusion import Diffusion
from fitting.problem.processes.interface import Process
from fitting.problem.processes.ode import Ode
from fitting.problem.spec import FitSpec


def choose_process(model: Model, spec: FitSpec) -> type[Process]:
    """The one place that decides, from the model and the fit's options, how the states move."""
    if spec.process_noise:
        return Diffusion
    return Ode
