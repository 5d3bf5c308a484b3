"""A diffusion with environmental noise: dX = f(X, t) dt + tau X dW, in Itô's sense.

See Lande, Engen and Sæther (2003), "Stochastic Population Dynamics in Ecology and Conservation", chapter 1.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import sympy

from fitting.arrays import Floats, Ints
from fitting.models import Model
from fitting.problem.design import Design
from fitting.problem.parameters.quantities import Values
from fitting.problem.processes.diffusion_paths import RandomPaths, replayed
from fitting.problem.processes.interface import ProcessParameter, RandomProcess
from fitting.problem.processes.moment_equations import moment_equations
from fitting.problem.processes.ode import Ode
from fitting.problem.processes.ode_paths import Solutions
from fitting.problem.processes.segments import Paths, Segment, States
from fitting.solve import System
from fitting.solve.forcing import forced_system
from fitting.solve.splitting import SplitSteps, StepGrid

# Over a radian of the data's cycle, a typical tau moves a state by 30 %: as much as a typical error of
# observation, so that the default priors favour neither.
_TYPICAL_TAU, _TAU_SPREAD = 0.3, 1.0
# The coarsest step is the usual gap between counts, but under a radian and a half of their cycle. However
# short that cycle seems, it adds no more than the second number of steps.
_LEAST_STEPS_IN_A_PERIOD, _MOST_COARSE_STEPS = 4, 1000
_RTOL_OF_A_STEP = 1e-4  # the noise that follows each step is a thousand times as large
# A path that goes on from the data has steps this much finer than the coarsest. They are halved further if
# its drift changes too much within one.
_FINENESS_OF_A_PROJECTION = 4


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

    def step_length(self, fineness: int) -> float:
        design = self.design
        gaps = np.diff(design.times)
        coarsest = min(design.period / _LEAST_STEPS_IN_A_PERIOD, float(np.median(gaps[gaps > 0])))
        return max(coarsest, design.duration / (_MOST_COARSE_STEPS + design.times.shape[1])) / fineness

    def step_grid(self, times: Floats, fineness: int) -> StepGrid:
        return _recent_grid(self.design, times.tobytes(), self.step_length(fineness))

    def steps(self, grid: StepGrid, values: Values, batch: int) -> tuple[SplitSteps, Ints]:
        own = self.design.parameters(values, self.design.model.noise_sources)
        return grid.steps(own, batch, _RTOL_OF_A_STEP * self.accuracy.tolerance_factor)

    def project(
        self,
        segments: Sequence[Segment],
        first: States,
        times: Floats,
        rng: np.random.Generator,
        lowest: bool,
    ) -> Iterator[Paths]:
        solutions = Solutions(segments, first, self._options)
        paths = RandomPaths(solutions, times, self.step_length(_FINENESS_OF_A_PROJECTION), lowest)
        return paths.in_batches(rng, _RTOL_OF_A_STEP * self.accuracy.tolerance_factor)

    def replay(self, fitted: Segment, changed: Sequence[Segment], times: Floats, states: States) -> States:
        return replayed(Solutions([fitted], states, self._options), changed, times, states)


@lru_cache(maxsize=8)
def _recent_grid(design: Design, times: bytes, longest: float) -> StepGrid:
    rows = np.frombuffer(times).reshape(len(design.experiments), -1)
    return StepGrid(design.model, design.courses, rows, longest)
