"""Batched, compiled ODE integration. It knows no data and no statistics."""

from fitting.solve.driver import NO_JUMP, Status
from fitting.solve.forcing import Forcing
from fitting.solve.plan import Course, Plan, Trajectories, solve_model, solver_for, usual_gap
from fitting.solve.solver import Formulas, Solution, Solver, load_kernels
from fitting.solve.stops import SAME_TIME
from fitting.solve.symbolic import System, derivative, to_sympy

__all__ = [
    "NO_JUMP",
    "SAME_TIME",
    "Course",
    "Forcing",
    "Formulas",
    "Plan",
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
    "usual_gap",
]
