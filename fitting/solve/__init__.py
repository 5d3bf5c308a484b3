"""Batched, compiled ODE integration. It knows no data and no statistics."""

from fitting.solve.driver import Status
from fitting.solve.solver import (
    Formulas,
    Solution,
    Solver,
    Trajectories,
    load_kernels,
    solve_model,
    solver_for,
)
from fitting.solve.symbolic import System, derivative, to_sympy

__all__ = [
    "Formulas",
    "Solution",
    "Solver",
    "Status",
    "System",
    "Trajectories",
    "derivative",
    "load_kernels",
    "solve_model",
    "solver_for",
    "to_sympy",
]
