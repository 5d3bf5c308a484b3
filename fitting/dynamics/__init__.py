"""Equilibria, stability, cycles and bifurcations, found numerically from the equations alone."""

from fitting.dynamics.analysis import analyse
from fitting.dynamics.posterior import fit_dynamics

__all__ = ["analyse", "fit_dynamics"]
