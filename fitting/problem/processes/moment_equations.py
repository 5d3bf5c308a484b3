"""The moment equations of a diffusion: the prediction step of the continuous-discrete extended Kalman filter.

See Särkkä and Solin (2019), "Applied Stochastic Differential Equations", chapters 9 and 10. The filter is
that of the states' logarithms. But it is written for the medians x = exp(mean), and for the covariances
C[i, j] = x[i] x[j] cov(log X[i], log X[j]), so that it never divides by a state that is 0:

    dx/dt = g(x),  where g[i] = f[i](x) - Q[i, i] x[i] / 2 by Itô's formula,
    dC/dt = J C + C J' + Q * x x',  where J = dg/dx.

Q[i, j] is the sum of tau**2 over the sources of noise that disturb both states. An event x -> e(x) takes C to
E C E', where E = de/dx.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement

import sympy

from fitting.solve import System, derivative


def covariance_pairs(count: int) -> list[tuple[int, ...]]:
    """The upper triangle, row after row: the order in which the covariances follow the states."""
    return list(combinations_with_replacement(range(count), 2))


def covariance_matrix(count: int) -> list[list[sympy.Symbol]]:
    """The symbols of C, [state][state]."""
    every = range(count)
    return [[sympy.Symbol(f"covariance {min(i, j), max(i, j)}") for j in every] for i in every]


@cache
def moment_equations(
    system: System, sources: Sequence[tuple[str, tuple[int, ...]]], parameters: tuple[sympy.Symbol, ...]
) -> System:
    """`sources` are the name of each tau, with the indices of the states that it disturbs."""
    x = system.states
    every, pairs, c = range(len(x)), covariance_pairs(len(x)), covariance_matrix(len(x))

    def q(i: int, j: int) -> sympy.Expr:
        return sympy.Add(*(sympy.Symbol(tau) ** 2 for tau, states in sources if i in states and j in states))

    drift = [rate - q(i, i) * x[i] / 2 for i, rate in enumerate(system.rates)]
    jacobian = [[derivative(rate, state) for state in x] for rate in drift]
    covariance_rates = [
        sympy.Add(*(jacobian[i][k] * c[k][j] + jacobian[j][k] * c[k][i] for k in every))
        + q(i, j) * x[i] * x[j]
        for i, j in pairs
    ]
    after_event = system.jump or x
    e = [[derivative(new, state) for state in x] for new in after_event]
    covariances_after_event = [
        sympy.Add(*(e[i][k] * c[k][m] * e[j][m] for k in every for m in every)) for i, j in pairs
    ]
    return System(
        (*x, *(c[i][j] for i, j in pairs)),
        parameters,
        (*drift, *covariance_rates),
        jump=(*after_event, *covariances_after_event),
    )
