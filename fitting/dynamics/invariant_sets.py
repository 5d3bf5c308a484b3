"""The equilibria and cycles of each parameter set: everything that orbits are expected to settle on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.dynamics.batch import argmin_by_group
from fitting.dynamics.cycles import Cycles, CycleSearch, extremes, find_cycles, trace
from fitting.dynamics.equilibria import Equilibria, eigenvalues
from fitting.dynamics.sections import ABSENT, Flows, Sections, sections_through, time_scales
from fitting.dynamics.vector_field import VectorField

_RANGE_POINTS = 513  # along a cycle: enough to place its extremes for a figure
PLOT_TOLERANCE = 1e-8  # the solver's, for a cycle that is only drawn or compared


@dataclass(frozen=True, eq=False)
class EquilibriaAndSections:
    """The equilibria of each row of parameters, and the sections through them."""

    field: VectorField
    p: Floats
    equilibria: Equilibria
    sections: Sections

    def flows(self, parameter_set: Ints, origin: Floats) -> Flows:
        """For orbits from `origin`, on the time scale of the equilibrium with the most states present."""
        points = self.equilibria
        time, stiff = time_scales(points)
        usable = np.flatnonzero(np.isfinite(time) & points.isolated)
        states_present = (points.x[usable] > 0).sum(axis=1)
        best = usable[argmin_by_group(points.parameter_set[usable], -states_present)]
        times = np.full(len(self.p), np.nan)
        stiffs = np.zeros(len(self.p), bool)
        times[points.parameter_set[best]] = time[best]
        stiffs[points.parameter_set[best]] = stiff[best]
        origin = np.maximum(origin, ABSENT)
        time = times[parameter_set]
        lacking = ~np.isfinite(time)
        x = origin[lacking]
        p = self.p[parameter_set[lacking]]
        # The eigenvalues first, since a state that starts from nothing has a huge relative rate.
        speed = np.abs(eigenvalues(self.field, x, p)).max(axis=1)
        own = 2 * np.pi / np.where(speed > 0, speed, np.abs(self.field.rates(x, p) / x).max(axis=1))
        time[lacking] = np.where(np.isfinite(own), own, 1.0)
        return Flows(self.p[parameter_set], origin, np.ones(len(parameter_set)), time, stiffs[parameter_set])


@dataclass(frozen=True, eq=False)
class InvariantSets(EquilibriaAndSections):
    """The equilibria and their sections, and the cycles that cross those."""

    cycles: Cycles
    inner_sign: Floats  # [section]: see ReturnMapSamples.inner_sign

    @property
    def cycle_parameter_set(self) -> Ints:
        return self.equilibria.parameter_set[self.sections.centre[self.cycles.section]]

    @cached_property
    def lyapunov_sign(self) -> Floats:
        """By equilibrium: `inner_sign` where its eigenvalues are imaginary, and NaN elsewhere."""
        sign = np.full(len(self.equilibria), np.nan)
        sign[self.sections.centre] = self.inner_sign
        return np.where(self.equilibria.stable | self.equilibria.unstable, np.nan, sign)

    def ranges(self, points: int = _RANGE_POINTS, tolerance: float = PLOT_TOLERANCE) -> tuple[Floats, Floats]:
        """The least and the greatest x on each cycle, each as [cycle, state]."""
        path = trace(self.field, self.sections, self.cycles, points, tolerance)
        return extremes(self.field, self.sections, self.cycles, path, tolerance)


def find_invariant_sets(
    field: VectorField, p: Floats, equilibria: Equilibria, search: CycleSearch
) -> InvariantSets:
    sections = sections_through(field, p, equilibria)
    cycles, samples = find_cycles(field, sections, search)
    return InvariantSets(field, p, equilibria, sections, cycles, samples.inner_sign())
