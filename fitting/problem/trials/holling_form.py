"""Responses that can be written f = a N**(1 + q) / (1 + a h N**(1 + q)), whose depletion needs no ODE solver.

This is the generalised Holling response of Real (1977), "The kinetics of functional response". All the named
ones are of this form, with an a and an h that may depend on the predators. A trial's time is then that spent
searching plus that spent handling. For the depletion z = -log(share left), that gives

    (exp(q z) - 1) / q + relative_density (1 - exp(-z)) = attacks,

where, with N0 prey offered to P predators for a time T,

    attacks = a N0**q P T                 would be z if neither handling nor depletion slowed the predators;
    relative_density = a h N0**(1 + q)    is 1 where the response is half saturated.

For q = 0 it is the random predator equation of Rogers (1972), "Random search and insect population models".
"""

from typing import Any, NamedTuple

import numpy as np

from fitting.arrays import Floats
from fitting.models import Expression
from fitting.models.expression import constant
from fitting.problem.noise.vector_functions import kept, small_one_less_exp
from fitting.solve.functions import absolute, exp, if_positive, log, maximum

_ZERO, _ONE = constant(0.0), constant(1.0)
_MOST_STEPS = 60  # of Newton's. It is slowest if handling takes just the whole trial: about log(a P T) steps
_LAST_STEP = 1e-8  # relative. The error is then about its square
# With q < 0 the last prey is eaten in a finite time, when 1 + q s is 0. These stand for that 0, and for z
# then.
_NOTHING_LEFT, _MOST_DEPLETION = 2.0**-50, 1e6
_SHARE_WORTH_GATHERING = 0.5  # of the roots; once fewer are still sought, the others are dropped
_NEARLY_ZERO = 1e-12  # stands for q = 0 in a denominator
_HARDLY_DEPLETED = 1e-8  # below it, z is as if there were no depletion, to that relative error

Polynomial = dict[Expression, Expression]  # a power of the prey -> its coefficient


class HollingForm(NamedTuple):
    """The intake of all the predators is attack N**power / (1 + saturation N**power). No part uses N."""

    attack: Expression  # a P
    saturation: Expression  # a h
    power: Expression  # 1 + q

    @property
    def is_type_two(self) -> bool:
        return not self.power.names and self.power.evaluate({}) == 1


class _OtherForm(Exception):
    pass


def holling_form(intake: Expression, prey: str) -> HollingForm | None:
    """None unless the intake is c N**p / (d + e N**p), however it is written."""
    try:
        numerator, denominator = _as_ratio(intake, prey)
    except _OtherForm:
        return None
    if len(numerator) > 1:
        return None
    ((power, factor),) = numerator.items()
    is_positive = power.names or power.evaluate({}) > 0
    if not is_positive or _ZERO not in denominator or not set(denominator) <= {_ZERO, power}:
        return None
    attack, saturation = (
        Expression("/", (x, denominator[_ZERO])) for x in (factor, denominator.get(power, _ZERO))
    )
    return HollingForm(attack, saturation, power)


def _as_ratio(node: Expression, prey: str) -> tuple[Polynomial, Polynomial]:
    """The numerator and the denominator, by the rules for adding, multiplying and dividing fractions."""
    if prey not in node.names:
        return {_ZERO: node}, {_ZERO: _ONE}
    if node.op == "name":
        return {_ONE: _ONE}, {_ZERO: _ONE}
    if node.op == "**" and node.args[0].name == prey and prey not in node.args[1].names:
        return {node.args[1]: _ONE}, {_ZERO: _ONE}
    if node.op not in ("+", "*", "/"):
        raise _OtherForm
    (top, bottom), (other_top, other_bottom) = (_as_ratio(arg, prey) for arg in node.args)
    if node.op == "+":
        return _sum(_product(top, other_bottom), _product(other_top, bottom)), _product(bottom, other_bottom)
    if node.op == "*":
        return _product(top, other_top), _product(bottom, other_bottom)
    return _product(top, other_bottom), _product(bottom, other_top)


def _sum(first: Polynomial, second: Polynomial) -> Polynomial:
    """The coefficients of equal powers add."""
    both = {power: Expression("+", (first[power], second[power])) for power in first if power in second}
    return first | second | both


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    """Each term of the first times each of the second: their powers add, and their coefficients multiply."""
    total: Polynomial = {}
    for power, coefficient in first.items():
        terms = {_added_powers(power, other): _times(coefficient, factor) for other, factor in second.items()}
        total = _sum(total, terms)
    return total


def _added_powers(first: Expression, second: Expression) -> Expression:
    if _ZERO in (first, second):
        return second if first == _ZERO else first
    if first.names or second.names:
        raise _OtherForm
    return constant(float(first.evaluate({}) + second.evaluate({})))


def _times(first: Expression, second: Expression) -> Expression:
    if _ONE in (first, second):
        return second if first == _ONE else first
    return Expression("*", (first, second))


@np.errstate(all="ignore")
def rogers_depletion(attacks: Any, relative_density: Any) -> Any:
    """A formula for z where q = 0. The arguments broadcast, and a negative density gives NaN.

    With b the relative density, z = attacks - b + W(exp(x)) for x = log(b) + b - attacks, where W is
    Lambert's function. The approximation of Winitzki (2003), "Uniform approximations for transcendental
    functions", gives a first z to 0.02. At that z, let r = b exp(-z), and let g be the equation's right side
    less its left. The correction d solves d + r (1 - exp(-d)) = g. One step of Halley's method from 0 gives d
    = g / (1 + r - g r / (2 + 2 r)), and one of Newton's follows. The relative error is then under 1e-6.

    There is no loop, so the formula compiles. `kept` only keeps SymPy from rearranging it.
    """
    log_density = log(relative_density)
    x = kept(log_density + relative_density - attacks)
    softplus = kept(maximum(x, 0) + log(kept(1 + exp(-absolute(x)))))
    lambert = kept(softplus * (1 - log(kept(1 + softplus)) / (2 + softplus)))
    # The two are equal at the root. The first loses no digits if W is large, nor the second if it underflows.
    z = if_positive(x, log_density - log(lambert), attacks - relative_density + lambert)
    r = kept(relative_density * exp(-z))
    gap = kept(attacks - z - kept(relative_density - r))
    step = kept(gap / kept(1 + r - gap * r / kept(2 + 2 * r)))
    fall = kept(r * small_one_less_exp(step))
    z = kept(z + step + kept(gap - step - fall) / kept(1 + r - fall))
    undepleted = kept(attacks / (1 + relative_density))
    return if_positive(_HARDLY_DEPLETED - undepleted, undepleted, z)


@np.errstate(all="ignore")
def holling_depletion(attacks: Floats, relative_density: Floats, q: Floats) -> Floats:
    """z for any q > -1, by Newton's method in s = (exp(q z) - 1) / q. The arguments broadcast.

    With b the relative density, the equation is s + b (1 - exp(-z)) = attacks. Its left side is concave in s,
    so the steps rise to the root from any point below it. The share eaten is at most s and at most 1, which
    gives two such points: attacks / (1 + b), and attacks - b. It is NaN for a negative argument, for q <= -1,
    and if the steps do not end.
    """
    q = np.where(np.abs(q) < _NEARLY_ZERO, _NEARLY_ZERO, q)
    shape = np.broadcast_shapes(np.shape(attacks), np.shape(relative_density), q.shape)
    attacks, b, q = (np.broadcast_to(x, shape).ravel() for x in (attacks, relative_density, q))
    s = np.maximum(attacks / (1 + b), attacks - b)
    s[~((attacks >= 0) & (b >= 0) & (q > -1))] = np.nan
    depletion = np.empty(len(s))
    places = np.arange(len(s))
    for _ in range(_MOST_STEPS):
        change = np.maximum(q * s, _NOTHING_LEFT - 1)  # exp(q z) - 1
        z = np.log1p(change) / q
        eaten = -np.expm1(-z)
        step = (attacks - s - b * eaten) / (1 + b * (1 - eaten) / (1 + change))
        are_all_eaten = change == _NOTHING_LEFT - 1
        step[are_all_eaten | ~np.isfinite(step)] = 0
        moving = np.abs(step) > _LAST_STEP * s
        z = np.where(are_all_eaten, _MOST_DEPLETION, z + step / (1 + change))
        depletion[places] = np.where(moving, np.nan, z)
        if not moving.any():
            break
        s = s + step
        if moving.mean() < _SHARE_WORTH_GATHERING:
            places, s, attacks, b, q = (x[moving] for x in (places, s, attacks, b, q))
    return depletion.reshape(shape)
