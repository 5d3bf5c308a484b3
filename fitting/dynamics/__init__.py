"""Equilibria, stability, cycles and bifurcations, found numerically from the equations alone.

Each module builds on those before it: vector_field, equilibria, sections, cycles, invariant_sets, secant
and attractors. Then analysis, scan, portrait and posterior make the stored records.

Throughout, `x` is states [batch, state], `p` is parameters [batch, parameter], and `u` is log(x / origin).
Many parameter sets are worked on at once, and an array `parameter_set` gives each item's row of `p`. Most
tolerances are in logarithms, and so are relative and hold in any units.
"""

from fitting.dynamics.analysis import analyse
from fitting.dynamics.posterior import fit_dynamics

__all__ = ["analyse", "fit_dynamics"]
