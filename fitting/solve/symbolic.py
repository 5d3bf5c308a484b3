"""Expressions as SymPy objects, for derivatives. They are built node by node: no text reaches SymPy."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy

from fitting.models import TIME, Expression, Model
from fitting.solve.nodes import Exp, Literal, Tanh, Where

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
    "exp": Exp,
    "tanh": Tanh,
}
_BUILD |= {name: getattr(sympy, name) for name in ("log", "sqrt", "sin", "cos", "tan")}


def to_sympy(expression: Expression) -> sympy.Expr:
    if not expression.names:
        number = _number(expression)
        if not number.is_Float or not math.isfinite(number):
            return number
        return Literal(float(number)) if number > 0 else -Literal(-float(number))
    if expression.op == "name":
        return sympy.Symbol(expression.name)
    if expression.op == "**" and not expression.args[1].names:  # so that x**2/x can cancel
        return to_sympy(expression.args[0]) ** _number(expression.args[1])
    return _BUILD[expression.op](*map(to_sympy, expression.args))


def _number(expression: Expression) -> sympy.Expr:
    value = float(expression.evaluate({}))
    # Floats keep SymPy from exact arithmetic on huge integers.
    return sympy.Integer(int(value)) if value in (-1, 0, 1) else sympy.Float(value)


def derivative(expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """The derivative, with x*x**(m - 1) gathered into x**m so that it is defined at x = 0."""
    slope = _slope(expression, variable)
    if any(not power.exp.is_Number for power in slope.atoms(sympy.Pow)):
        return sympy.powsimp(slope, combine="exp")
    return slope


def _slope(node: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """SymPy's own rule for a power divides by the base, which may be zero or tiny."""
    if node == x:
        return sympy.S.One
    if not node.has(x):
        return sympy.S.Zero
    args = node.args
    slopes = [_slope(arg, x) for arg in args]
    if node.is_Add:
        return sympy.Add(*slopes)
    if isinstance(node, Where):
        return slopes[1] if slopes[1] == slopes[2] else Where(args[0], *slopes[1:])
    if node.is_Mul:
        return sympy.Add(*(sympy.Mul(*args[:i], s, *args[i + 1 :]) for i, s in enumerate(slopes) if s != 0))
    if not node.is_Pow:
        return node.fdiff() * slopes[0]
    base, exponent = args
    if exponent.is_negative and base.is_Add and any(_exponentials(term, x) for term in base.args):
        # As in 1/(1 + exp(x)), whose slope would be infinity over infinity far from the switch.
        return exponent * node * sympy.Add(*(_share_of_slope(term, base, x) for term in base.args))
    by_base = exponent * base ** (exponent - 1) * slopes[0] if slopes[0] != 0 else 0
    by_exponent = node * sympy.log(base) * slopes[1] if slopes[1] != 0 else 0
    return by_exponent + by_base


def _exponentials(term: sympy.Expr, x: sympy.Symbol) -> list[Exp]:
    return [factor for factor in sympy.Mul.make_args(term) if isinstance(factor, Exp) and factor.has(x)]


def _share_of_slope(term: sympy.Expr, total: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """The term's slope over the total, with an exponential in the term cancelled from both."""
    exponentials = _exponentials(term, x)
    if not exponentials:
        return _slope(term, x) / total
    exponential = exponentials[0]
    factor = term / exponential
    slope = _slope(factor, x) + factor * _slope(exponential.args[0], x)
    return slope / (factor + (total - term) / exponential)


@dataclass(frozen=True)
class System:
    """The equations d states / d time = rates."""

    states: tuple[sympy.Symbol, ...]
    parameters: tuple[sympy.Symbol, ...]
    rates: tuple[sympy.Expr, ...]
    time: sympy.Symbol = sympy.Symbol(TIME)  # noqa: RUF009
    jump: tuple[sympy.Expr, ...] = ()  # the states after a jump, and then up to ten notes for each state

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
