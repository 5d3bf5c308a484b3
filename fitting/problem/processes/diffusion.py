"""A diffusion with environmental noise: dX = f(X, t) dt + tau X dW, in Itô's sense.

See Lande, Engen and Sæther (2003), "Stochastic Population Dynamics in Ecology and Conservation", chapter 1.
"""

import sympy

from fitting.models import Model
from fitting.problem.design import batch_size
from fitting.problem.parameters.quantities import Values
from fitting.problem.processes.interface import ROUGH, ProcessParameter, RandomProcess
from fitting.problem.processes.moment_equations import moment_equations
from fitting.problem.processes.ode import Ode
from fitting.solve import Plan, System
from fitting.solve.forcing import forced_system
from fitting.solve.legs import Legs

# Over a radian of the data's cycle, a typical tau moves a state by 30 %: as much as a typical error of
# observation, so that the default priors favour neither.
_TYPICAL_TAU, _TAU_SPREAD = 0.3, 1.0


class Diffusion(Ode, RandomProcess):
    """With no noise it is the model's ODE, which `solve` follows."""

    @classmethod
    def noise_parameters(cls, model: Model) -> dict[str, ProcessParameter]:
        return {
            name: ProcessParameter(
                f"process noise: sd of the random growth of {' and '.join(states)}",
                time_power=-0.5,
                size=_TYPICAL_TAU,
                spread=_TAU_SPREAD,
            )
            for name, states in model.noise_sources.items()
        }

    def moments(self, parameters: tuple[sympy.Symbol, ...]) -> System:
        model = self.design.model
        sources = tuple(
            (name, tuple(map(model.states.index, states))) for name, states in model.noise_sources.items()
        )
        return moment_equations(forced_system(model), sources, parameters)

    def steps(self, plan: Plan, values: Values) -> Legs:
        own = self.design.parameters(values, self.design.model.noise_sources)
        return Legs(plan, own, batch_size(values), **self.solver_options(plan, ROUGH))
