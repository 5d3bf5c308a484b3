"""Responses of the form f = a N**(1 + q) / (1 + a h N**(1 + q)), whose depletion needs no ODE solver.

All the named responses have it, with an a and an h that may depend on the predators. The time of a trial is
then that spent searching plus that spent handling. With z = -log(share left) and N0 prey offered,

    P T = (exp(q z) - 1) / (q a N0**q) + h N0 (1 - exp(-z)).

For q = 0 this is the random predator equation of Rogers (1972), "Random search and insect population models".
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
    """Expressions that do not depend on the prey."""

    search_time: Expression  # 1 / a
    handling_time: Expression  # h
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
    search, handling = (Expression("/", (denominator.get(key, _ZERO), factor)) for key in (_ZERO, power))
    return HollingForm(search, handling, power)


def _as_ratio(node: Expression, prey: str) -> tuple[Polynomial, Polynomial]:
    if prey not in node.names:
        return {_ZERO: node}, {_ZERO: _ONE}
    if node.op == "name":
        return {_ONE: _ONE}, {_ZERO: _ONE}
    if node.op == "**" and node.args[0].name == prey and prey not in node.args[1].names:
        return {node.args[1]: _ONE}, {_ZERO: _ONE}
    if node.op not in ("+", "*", "/"):
        raise _OtherForm
    (a, b), (c, d) = (_as_ratio(arg, prey) for arg in node.args)
    if node.op == "+":
        return _sum(_product(a, d), _product(c, b)), _product(b, d)
    if node.op == "*":
        return _product(a, c), _product(b, d)
    return _product(a, d), _product(b, c)


def _sum(first: Polynomial, second: Polynomial) -> Polynomial:
    both = {power: Expression("+", (first[power], second[power])) for power in first if power in second}
    return first | second | both


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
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
def rogers_depletion(attack: Any, handling: Any) -> Any:
    """A formula for the z that solves z + handling * (1 - exp(-z)) = attack, which is the case q = 0.

    `attack` is a P T and `handling` is a h N0. With Lambert's function, z = attack - handling + W(exp(x)) for
    x = log(handling) + handling - attack. The approximation of Winitzki (2003), "Uniform approximations for
    transcendental functions", gives z to 0.02. One step of Halley's method and one of Newton's follow, in
    which exp(-z) changes by a series. There is no loop, so it compiles. It is NaN for a negative handling.
    """
    log_handling = log(handling)
    x = kept(log_handling + handling - attack)
    softplus = kept(maximum(x, 0) + log(kept(1 + exp(-absolute(x)))))
    w = kept(softplus * (1 - log(kept(1 + softplus)) / (2 + softplus)))
    # The two are equal at the root. The first loses no digits if W is large, and the second if it underflows.
    z = if_positive(x, log_handling - log(w), attack - handling + w)
    w = kept(handling * exp(-z))
    gap = kept(attack - z - kept(handling - w))
    step = kept(gap / kept(1 + w - gap * w / kept(2 + 2 * w)))
    fall = kept(w * small_one_less_exp(step))
    z = kept(z + step + kept(gap - step - fall) / kept(1 + w - fall))
    undepleted = kept(attack / (1 + handling))
    return if_positive(_HARDLY_DEPLETED - undepleted, undepleted, z)


@np.errstate(all="ignore")
def holling_depletion(search: Floats, handling: Floats, q: Floats) -> Floats:
    """The z that solves search * s + handling * (1 - exp(-z)) = 1, where s = (exp(q z) - 1) / q.

    `search` is 1 / (a N0**q P T) and `handling` is h N0 / (P T). All broadcast. The left side is concave in
    s, so Newton's method rises to the root from any point below it. It is NaN for a negative time, or q <=
    -1.
    """
    q = np.where(np.abs(q) < _NEARLY_ZERO, _NEARLY_ZERO, q)
    shape = np.broadcast_shapes(np.shape(search), np.shape(handling), q.shape)
    search, handling, q = (np.broadcast_to(x, shape).ravel() for x in (search, handling, q))
    s = np.maximum(1 / (search + handling), (1 - handling) / search)
    s[~((search >= 0) & (handling >= 0) & (q > -1))] = np.nan
    depletion = np.empty(len(s))
    places = np.arange(len(s))
    for _ in range(_MOST_STEPS):
        change = np.maximum(q * s, _NOTHING_LEFT - 1)
        z = np.log1p(change) / q
        eaten = -np.expm1(-z)
        step = (1 - search * s - handling * eaten) / (search + handling * (1 - eaten) / (1 + change))
        are_all_eaten = change == _NOTHING_LEFT - 1
        step[are_all_eaten | ~np.isfinite(step)] = 0
        depletion[places] = np.where(are_all_eaten, _MOST_DEPLETION, z + step / (1 + change))
        moving = np.abs(step) > _LAST_STEP * s
        if not moving.any():
            break
        s = s + step
        if moving.mean() < _SHARE_WORTH_GATHERING:
            places, s, search, handling, q = (x[moving] for x in (places, s, search, handling, q))
    return depletion.reshape(shape)
