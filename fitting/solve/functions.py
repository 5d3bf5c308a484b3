"""Mathematical functions that take NumPy arrays or SymPy formulas alike.

A formula that is written with these and with ordinary arithmetic serves twice. Given arrays, it computes its
value. Given symbols, it builds an expression that `codegen` compiles.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special
import sympy

from fitting.solve.nodes import Exp, Kept, Special, Where


def _is_formula(*arguments: Any) -> bool:
    return any(isinstance(one, sympy.Basic) for one in arguments)


def _either(on_arrays: Callable[..., Any], on_formulas: Callable[..., Any]) -> Callable[..., Any]:
    def function(*arguments: Any) -> Any:
        if _is_formula(*arguments):
            return on_formulas(*arguments)
        return on_arrays(*arguments)

    return function


exp = _either(np.exp, Exp)
log = _either(np.log, sympy.log)
log1p = _either(np.log1p, lambda x: sympy.log(1 + Kept(x)))
sqrt = _either(np.sqrt, sympy.sqrt)
absolute = _either(np.abs, lambda x: Where(x, x, -x))
# As in NumPy, both pass on a NaN in their first argument.
minimum = _either(np.minimum, lambda a, b: Where(a - b, b, a))
maximum = _either(np.maximum, lambda a, b: Where(b - a, b, a))
# if_positive(c, a, b) is a where c > 0, and b elsewhere.
if_positive = _either(lambda c, a, b: np.where(c > 0, a, b), Where)


def clip(x: Any, low: float, high: float) -> Any:
    return minimum(maximum(x, low), high)


def special(name: str, *arguments: Any) -> Any:
    """The function of `scipy.special` with this name. Compiled code calls SciPy's own implementation."""
    if _is_formula(*arguments):
        return Special(sympy.Dummy(name, dummy_index=0), *arguments)
    return getattr(scipy.special, name)(*arguments)
