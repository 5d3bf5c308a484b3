"""Levenberg-Marquardt to full convergence, with a restart for parameters that have run off."""

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.inference.search.levenberg_marquardt import Descent, descend
from fitting.inference.search.sparsity import BoundsAndSparsity
from fitting.problem import NORMAL, Problem, pulled_in

_ITERATIONS = 200  # only a guard against a descent that never ends
_TIE = 1e-5  # in nll: as close as two descents to one optimum can be relied on to come


def refine(problem: Problem, starts: Floats, y: Floats | None = None, tolerance: float = 1e-7) -> Descent:
    """Converge from each of the starts [start, free], on the data or on its own y [start, observation].

    Where a parameter has run towards 0 or infinity, the gradient vanishes and cannot bring it back. So such a
    point is descended again from nearer in, and the better end is kept.
    """
    structure = BoundsAndSparsity.of(problem)

    def converge(points: Floats, data: Floats | None) -> Descent:
        def terms(u: Floats, rows: Ints) -> tuple[Floats, Floats]:
            return problem.gauss_newton_terms(u, NORMAL, None if data is None else data[rows])

        return descend(terms, points, structure, _ITERATIONS, tolerance)

    ends = converge(starts, y)
    restarts = pulled_in(problem.space, ends.u)
    ran_off = np.flatnonzero((restarts != ends.u).any(axis=1))
    if len(ran_off):
        second = converge(restarts[ran_off], None if y is None else y[ran_off])
        # On a tie, the parameter was not at a bound but in a flat direction, and the nearer point is kept.
        won = second.cost < ends.cost[ran_off] + _TIE
        ends.u[ran_off[won]] = second.u[won]
        ends.cost[ran_off[won]] = second.cost[won]
        ends.converged[ran_off[won]] = second.converged[won]
    return ends
