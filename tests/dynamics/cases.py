"""The papers' parameter values, and short ways to call the analysis."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

from fitting.dynamics import analyse
from fitting.dynamics.equilibria import find_equilibria
from fitting.dynamics.vector_field import vector_field_of
from fitting.models import apply_settings, load_model, parse_model

# Hsu, Liu and Magal, Table 2, with d = eta + mu_P - beta_P and c = eta chi.
TABLE_2 = {
    "r": 0.6567,
    "K": 303000,
    "kappa": 3.2e-5,
    "chi": 0.11,
    "d": 9.24 + 1 / 7 - 8.5127,
    "c": 9.24 * 0.11,
}
# Liu, Li and Zhang's numerical example, for each of their predator capacities phi.
LIU = {"r": 1, "K": 150, "alpha": 0.6, "mu": 0.02, "d": 0.1, "beta": 0.2, "p": 50}


@cache
def model(source):
    """A catalogue name, or equations as "N = ...; P = ..."."""
    if "=" not in source:
        return load_model(source)
    rows = (row.split("=") for row in source.split(";"))
    return parse_model("[equations]\n" + "\n".join(f"{name} = '{rate}'" for name, rate in rows), "user")


def run(source, scan=None, **settings):
    return analyse(*apply_settings(model(source), settings), scan=scan)


def interior(dynamics):
    return [point for point in dynamics.equilibria if point.interior]


def state(point):
    return list(point.state.values())


def equilibria_of(name, values):
    """For arrays of values at once."""
    columns = np.broadcast_arrays(*(values[key] for key in model(name).rate_parameters))
    with np.errstate(all="ignore"):
        return find_equilibria(vector_field_of(model(name)), np.column_stack(columns), None, 16)


def scipy_orbit(chosen, values, start, until, **options):
    def rates(_, x):
        known = values | dict(zip(chosen.states, x, strict=True))
        return [equation.evaluate(known) for equation in chosen.equations.values()]

    return solve_ivp(rates, (0, until), start, **{"method": "LSODA", "rtol": 1e-9, "atol": 1e-14} | options)
