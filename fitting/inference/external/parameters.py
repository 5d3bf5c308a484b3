"""A space's quantities as lmfit's `Parameters`, and values by name as a vector again."""

import keyword
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import lmfit
import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError
from fitting.models.expression import Expression
from fitting.problem import Space

# lmfit maps a bounded value x to a variable such as sqrt((x - min + 1)**2 - 1), which keeps x only to about
# 1e-16 of the larger of 1 and its range. Below this share of that, its finite differences are mostly
# rounding.
_RESOLVED_BY_LMFIT = 1e-9
_SAME_VALUE = 1e-9  # relative: a held value may have been through a text file


@np.errstate(all="ignore")
def _quotient(numerator: float, denominator: float) -> float:
    """Python's own division would raise where a parameter is on a bound of 0."""
    return float(np.divide(numerator, denominator))


_FUNCTIONS = {"quotient": _quotient}  # that an `expr` may call, beside lmfit's


def lmfit_name(name: str) -> str:
    """lmfit takes only ASCII names that Python does not reserve: `lambda_`, `N0_control`."""
    stem, bracket, label = name.removesuffix("]").partition("[")
    plain = stem.replace(" ", "_")
    if bracket:
        plain += f"_{label}"
    plain = re.sub(r"[^A-Za-z0-9_]", lambda letter: f"u{ord(letter[0]):x}", plain)
    reserved = keyword.iskeyword(plain) or not lmfit.parameter.valid_symbol_name(plain) or plain in _FUNCTIONS
    return f"{plain}_" if reserved else plain


def lmfit_names(names: Iterable[str]) -> dict[str, str]:
    """A distinct name for each. Where `r[1]` would clash with `r_1`, it becomes `r_1_`."""
    wanted = {name: lmfit_name(name) for name in names}
    taken = {name for name, plain in wanted.items() if name == plain}
    for name, plain in wanted.items():
        if name != plain:
            while plain in taken:
                plain += "_"
            taken.add(plain)
            wanted[name] = plain
    return wanted


def lmfit_formula(formula: Expression, names: Mapping[str, str]) -> str:
    """The formula as the text of an `expr`, in the `names` that lmfit knows."""
    if formula.op == "name":
        return names[formula.name]
    if formula.op == "number":
        return repr(float(formula.number))
    parts = [lmfit_formula(part, names) for part in formula.args]
    if formula.op in ("+", "-", "*", "neg"):
        operands = [
            f"({text})" if part.op in ("+", "-", "neg") else text
            for part, text in zip(formula.args, parts, strict=True)
        ]
        return f"-{operands[0]}" if formula.op == "neg" else f" {formula.op} ".join(operands)
    if formula.op == "step":
        return f"float({parts[0]} > 0)"
    function = {"/": "quotient", "**": "power"}.get(formula.op, formula.op)
    return f"{function}({', '.join(parts)})"


class ParameterMap:
    """Between a space's values in natural units, `theta` [free], and values by name."""

    def __init__(self, space: Space) -> None:
        self.space = space
        quantities = space.quantities
        self.names = lmfit_names([*space.names, *quantities.fixed, *quantities.tied, *quantities.reported])
        self.lows = np.array([p.low for p in space.free])
        self.highs = np.array([p.high for p in space.free])
        integrated = {p.name for p in quantities.integrated}
        self._held = {name: value for name, value in quantities.fixed.items() if name not in integrated}

    def sizes(self, theta: Floats) -> Floats:
        """[free]: the change in each value that counts as large there."""
        natural = np.abs([p.size for p in self.space.free])
        return np.where(self.space.logarithmic & (theta != 0), np.abs(theta), natural)

    def parameters(self, theta: Floats, indices: Iterable[int]) -> lmfit.Parameters:
        """Those of the free parameters that have these indices.

        Bounds that would make lmfit lose the value's digits are left off. The residuals still enforce them.
        """
        parameters = lmfit.Parameters(usersyms=dict(_FUNCTIONS))
        for index in indices:
            p = self.space.free[index]
            low, high = float(self.lows[index]), float(self.highs[index])
            width = high - low
            resolution = _RESOLVED_BY_LMFIT * (max(width, 1) if math.isfinite(width) else 1)
            resolved = min(max(abs(p.size), abs(theta[index])), width) > resolution
            bounds = {"min": low, "max": high} if resolved else {}
            parameters.add(self.names[p.name], float(theta[index]), **bounds)
        return parameters

    def vector(self, values: Mapping[str, Any], scores: Floats | None = None) -> Floats:
        """`theta`, of numbers or lmfit's parameters, under either spelling of their names.

        If `scores` [free] is given, the pooled copies' scores are taken from it.
        """
        for name, held in self._held.items():
            given = self._find(values, name)
            if given is not None and not math.isclose(given, held, rel_tol=_SAME_VALUE):
                raise InputError(
                    f"{name} is held at {held:g} in this fit, and cannot be {given:g}. Change its entry in "
                    "`parameters=`."
                )
        theta = np.zeros(len(self.space))
        for index, p in enumerate(self.space.free):
            given = scores[index] if p.pool and scores is not None else self._find(values, p.name)
            if given is None:
                raise InputError(f"There is no value for {self.names[p.name]}. Give one for each free name.")
            theta[index] = given
        return theta

    def _find(self, values: Mapping[str, Any], name: str) -> float | None:
        for key in (self.names[name], name):
            if key in values:
                try:
                    return float(values[key])
                except (TypeError, ValueError):
                    raise InputError(f"{key}: {str(values[key])[:40]!r} is not a number. Give one.") from None
        return None

    def within_bounds(self, theta: Floats) -> bool:
        return bool(((theta >= self.lows) & (theta <= self.highs)).all())
