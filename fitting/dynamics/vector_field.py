"""A model's equations, compiled in the forms that the searches need."""

from functools import cached_property, lru_cache

import numpy as np
import sympy

from fitting.arrays import Floats
from fitting.dynamics.batch import TINY
from fitting.models import Model
from fitting.solve import Formulas, Solver, System, derivative
from fitting.solve.nodes import Exp, Literal, Where

_ZERO = sympy.Integer(0)


class VectorField:
    """The right side f of dx/dt = f(x, p), with exact derivatives.

    Methods take states `x` [batch, state] and parameters `p` [batch, parameter]. Equal models share one
    field, so take a model's name and text from the caller's model, and not from `model` here.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        system = System.of(model)
        self.system = system
        self.n = len(system.states)
        inputs = (*system.states, *system.parameters)
        positive = {*system.states, *(p for p in system.parameters if model.parameters[p.name].min >= 0)}
        parts = [part for rate in system.rates for part in _gain_and_loss(rate, positive)]
        slopes = [derivative(part, state) for part in parts for state in system.states]
        self._rates = Formulas(inputs, system.rates)
        self._jacobian = Formulas(inputs, system.jacobian())
        self._balance = Formulas(inputs, parts + slopes)

    def rates(self, x: Floats, p: Floats) -> Floats:
        return self._rates(np.hstack([x, p]))

    def jacobian(self, x: Floats, p: Floats) -> Floats:
        """The matrix df_i/dx_j, as [batch, i, j]."""
        return self._jacobian(np.hstack([x, p])).reshape(-1, self.n, self.n)

    def balance(self, x: Floats, p: Floats) -> tuple[Floats, Floats]:
        """log(gain / loss) of each state [batch, state], and its Jacobian in log x [batch, state, state].

        Each rate is split as f = gain - loss, with neither part negative. The logarithm of their ratio is
        zero where the rate is, has no units, and is nearly linear in log x far from its roots. So Newton's
        method converges from starts that are wrong by many powers of ten.
        """
        n = self.n
        out = self._balance(np.hstack([x, p]))
        parts = out[:, : 2 * n] + TINY  # a state with neither gain nor loss is in balance
        slopes = out[:, 2 * n :].reshape(-1, 2 * n, n) * x[:, None, :] / parts[:, :, None]
        return np.log(parts[:, ::2] / parts[:, 1::2]), slopes[:, ::2] - slopes[:, 1::2]

    @cached_property
    def log_solver(self) -> Solver:
        """Solves du/dt = f(x) / x for u = log(x / origin), in which a crash to 1e-500 is an easy orbit.

        Its parameters are the model's, the origin, and 1 or -1 for the direction of time.
        """
        states = self.system.states
        logs, origin = ([sympy.Symbol(f"{kind} {x.name}") for x in states] for kind in ("log", "origin"))
        direction = sympy.Symbol("time's arrow")
        change = {x: size * sympy.exp(u) for x, size, u in zip(states, origin, logs, strict=True)}
        rates = [
            _in_logarithms(_divide(rate, x), change)
            for rate, x in zip(self.system.rates, states, strict=True)
        ]
        parameters = (*self.system.parameters, *origin, direction)
        return Solver(System(tuple(logs), parameters, tuple(direction * rate for rate in rates)))


@lru_cache(maxsize=64)  # more models than a study has, yet a bound on what a long-lived process keeps
def vector_field_of(model: Model) -> VectorField:
    return VectorField(model)


def _divide(rate: sympy.Expr, state: sympy.Symbol) -> sympy.Expr:
    """rate / state, taken into sums so that the state cancels where it can and 0/0 does not arise."""
    if rate.is_Add:
        return sympy.Add(*(_divide(term, state) for term in rate.args))
    sums = [factor for factor in rate.args if factor.is_Add and factor.has(state)] if rate.is_Mul else []
    if sums and not any(factor.as_base_exp()[0] == state for factor in rate.args):
        return rate / sums[0] * _divide(sums[0], state)
    return rate / state


def _in_logarithms(rate: sympy.Expr, change: dict[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """A ratio of two states becomes one exponential, which survives when both are tiny."""

    def is_ratio(node: sympy.Expr) -> bool:
        powers = [
            factor.args[0].could_extract_minus_sign() for factor in node.args if factor.func is sympy.exp
        ]
        return bool(node.is_Mul) and len(set(powers)) == 2

    return rate.xreplace(change).replace(is_ratio, lambda node: sympy.powsimp(node, combine="exp"))


def _gain_and_loss(node: sympy.Expr, positive: set[sympy.Symbol]) -> tuple[sympy.Expr, sympy.Expr]:
    """Two expressions that are never negative, and whose difference is `node`."""
    if node.is_Number and node.is_finite:
        return (node, _ZERO) if node >= 0 else (_ZERO, -node)
    if node in positive or isinstance(node, Literal | Exp | sympy.exp):
        return node, _ZERO
    if node.is_Pow and _gain_and_loss(node.base, positive)[1] == 0:
        return node, _ZERO
    if node.is_Add:
        gains, losses = zip(*(_gain_and_loss(term, positive) for term in node.args), strict=True)
        return sympy.Add(*gains), sympy.Add(*losses)
    if node.is_Mul:
        gain = sympy.Integer(1)
        loss = _ZERO
        for up, down in (_gain_and_loss(factor, positive) for factor in node.args):
            gain, loss = gain * up + loss * down, gain * down + loss * up
        return gain, loss
    # Of unknown sign. The 1 keeps both parts above zero where a function, such as log, is the whole rate.
    floor = _ZERO if node.is_Symbol or node.is_Pow or isinstance(node, Where) else sympy.Integer(1)
    return Where(node, node, 0) + floor, Where(node, 0, -node) + floor
