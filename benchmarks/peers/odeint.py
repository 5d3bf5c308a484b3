"""SciPy's odeint, with a right-hand side in plain Python."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from benchmarks.equations import Equations


def solve(
    model: Equations, values: Any, times: Any, rtol: float, jacobian: bool = True, max_steps: int = 5000
) -> Any:
    """[time, series]; NaN if the solve failed. `max_steps` is for each output."""
    values, rates, slopes = np.asarray(values).tolist(), model.rates, model.jacobian
    p = values[:-2]
    with warnings.catch_warnings():
        warnings.simplefilter("error", ODEintWarning)  # or else a failure returns finite garbage
        try:
            states = odeint(
                lambda y, _: rates(y.tolist(), p),  # floats are much faster than NumPy's scalars
                model.start(values),
                times,
                Dfun=(lambda y, _: slopes(y.tolist(), p)) if slopes and jacobian else None,
                rtol=rtol,
                atol=rtol * 1e-3,
                mxstep=max_steps,
            )
        except (ODEintWarning, ArithmeticError):
            return np.full((len(times), 2), np.nan)
    return np.column_stack([states[:, 0], states[:, 1:].sum(axis=1)])


def variants(model: Equations, sets: Any, times: Any) -> dict[str, Callable[[float], Any]]:
    def batch(rtol: float, jacobian: bool) -> Any:
        return np.array([solve(model, values, times, rtol, jacobian) for values in sets])

    plain = {"LSODA": partial(batch, jacobian=False)}
    return (
        {**plain, "LSODA with the Jacobian": partial(batch, jacobian=True)} if model.jacobian else {**plain}
    )
