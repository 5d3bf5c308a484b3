"""Expressions as SymPy objects, for derivatives. They are built node by node: no text reaches SymPy."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy

from fitting.models import TIME, Expression, Model


class Where(sympy.Function):
    """Where(c, a, b) is a if c > 0, else b. It stands for abs, min, max and step."""

    def _eval_derivative(self, variable: sympy.Symbol) -> sympy.Expr:
        condition, *branches = self.args
        slopes = [branch.diff(variable) for branch in branches]
        return slopes[0] if slopes[0] == slopes[1] else Where(condition, *slopes)


_BUILD: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: a * b**-1 if b != 0 else sympy.nan,
    "**": operator.pow,
    "neg": operator.neg,
    "abs": lambda a: Where(a, a, -a),
    "min": lambda a, b: Where(a - b, b, a),
    "max": lambda a, b: Where(a - b, a, b),
    "step": lambda a: Where(a, 1, 0),
}
_BUILD |= {name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh")}


def to_sympy(expression: Expression) -> sympy.Expr:
    if not expression.names:
        value = float(expression.evaluate({}))
        # Floats keep SymPy from exact arithmetic on huge integers.
        return sympy.Integer(int(value)) if value in (-1, 0, 1) else sympy.Float(value)
    if expression.op == "name":
        return sympy.Symbol(expression.name)
    args = [to_sympy(arg) for arg in expression.args]
    return _BUILD[expression.op](*args)


def derivative(expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """The derivative, with x**m/x gathered into x**(m - 1) so that it is defined at x = 0."""
    if not expression.has(variable):
        return sympy.Integer(0)
    slope = expression.diff(variable)
    if any(not power.exp.is_Number for power in slope.atoms(sympy.Pow)):
        return sympy.powsimp(slope, combine="exp")
    return slope


@dataclass(frozen=True)
class System:
    """The equations d states / d time = rates."""

    states: tuple[sympy.Symbol, ...]
    parameters: tuple[sympy.Symbol, ...]
    rates: tuple[sympy.Expr, ...]
    time: sympy.Symbol = sympy.Symbol(TIME)  # noqa: RUF009

    @classmethod
    def of(cls, model: Model) -> "System":
        return cls(
            tuple(map(sympy.Symbol, model.states)),
            tuple(map(sympy.Symbol, model.rate_parameters)),
            tuple(map(to_sympy, model.equations.values())),
        )

    def jacobian(self) -> tuple[sympy.Expr, ...]:
        """d rates / d states, row after row."""
        return tuple(derivative(rate, state) for rate in self.rates for state in self.states)


def hoist_constants(system: System) -> tuple[tuple[sympy.Expr, ...], dict[sympy.Symbol, sympy.Expr]]:
    """The rates with a symbol for each part that holds only parameters, such as 1/K, and those parts."""
    names: dict[sympy.Expr, sympy.Symbol] = {}
    parameters = set(system.parameters)

    def hoisted(node: sympy.Expr) -> sympy.Expr:
        if node.is_Atom or not node.free_symbols:
            return node
        if node.free_symbols <= parameters:
            return names.setdefault(node, sympy.Symbol(f"constant {len(names)}"))
        args = list(node.args)
        steady = [arg for arg in args if arg.free_symbols and arg.free_symbols <= parameters]
        if (node.is_Mul or node.is_Add) and len(steady) > 1:
            args = [node.func(*steady), *(arg for arg in args if arg not in steady)]
        return node.func(*map(hoisted, args))

    rates = tuple(hoisted(sympy.S(rate)) for rate in system.rates)
    return rates, {symbol: part for part, symbol in names.items()}
