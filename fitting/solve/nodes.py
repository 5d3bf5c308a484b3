"""SymPy nodes that stay as they were written.

SymPy's own are rewritten in ways that are exact on paper but not in floats: exp(0.5*(t - 2000)) becomes
5e-435*exp(0.5*t), and the slope of tanh is 1 - tanh**2.
"""

from typing import Any

import sympy


class Literal(sympy.AtomicExpr):
    """A positive number that is not multiplied into sums, or drawn out of powers and functions."""

    is_commutative = True
    value: float

    def __new__(cls, value: float) -> "Literal":
        literal = super().__new__(cls)
        literal.value = value
        return literal

    def __getnewargs__(self) -> tuple[float]:
        return (self.value,)

    def _hashable_content(self) -> tuple[float]:
        return (self.value,)

    def _sympystr(self, _printer: Any) -> str:
        return repr(self.value)


class Where(sympy.Function):
    """Where(c, a, b) is a if c > 0, else b. It stands for abs, min, max and step."""


class Exp(sympy.Function):
    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return self


class Tanh(sympy.Function):
    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return Cosh(*self.args) ** -2


class Cosh(sympy.Function):
    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return self * Tanh(*self.args)


class Special(sympy.Function):
    """A function of `scipy.special`, which is only ever evaluated. Its first argument carries its name."""


class Kept(sympy.Function):
    """Its argument, which SymPy then does not look into. A long chain of formulas builds far quicker so."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.One
