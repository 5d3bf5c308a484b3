"""Natural sizes for the coefficients of a regression on covariates.

Dimensional analysis would size the b of exp(b*(T - 293)) by 1/293, and its default prior would then be far
too narrow. What matters is how much T varies between the trials.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from fitting.arrays import Floats
from fitting.models import Expression, Model

_INTERCEPT = 5.0  # on a log scale; its default prior then allows any unit of time


def coefficient_sizes(model: Model, inputs: Mapping[str, Floats]) -> dict[str, float]:
    """For each parameter of either sign in an exponent: the value that moves the exponent by 1 for each sd.

    `inputs` has each input's values in the trials.
    """
    signed = [name for name, one in model.parameters.items() if one.min == -math.inf]
    at_rest = {**dict.fromkeys(model.parameters, 1.0), **dict.fromkeys(signed, 0.0), **inputs}
    sizes: dict[str, float] = {}
    for equation in model.equations.values():
        for exponent in _exponents(equation, set(at_rest)):
            for name in set(exponent.names).intersection(signed):
                effect = np.asarray(exponent.evaluate(at_rest | {name: 1.0}) - exponent.evaluate(at_rest))
                if np.isfinite(effect).all() and effect.any():
                    is_intercept = np.allclose(effect, effect.mean(), atol=0)
                    sizes[name] = _INTERCEPT / abs(effect.mean()) if is_intercept else 1 / effect.std()
    return sizes


def _exponents(node: Expression, known: set[str]) -> Iterator[Expression]:
    """The x of each exp(x), and of each power, that uses only `known` names. c**x is exp(x log c)."""
    if node.op in ("exp", "**") and set(node.args[-1].names) <= known:
        exponent = node.args[-1]
        if node.op == "**" and set(node.args[0].names) <= known:
            exponent = Expression("*", (exponent, Expression("log", node.args[:1])))
        yield exponent
    for arg in node.args:
        yield from _exponents(arg, known)
