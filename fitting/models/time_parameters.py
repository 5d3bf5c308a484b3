"""Parameters that the equations compare with the time: onsets, peaks and phases."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitting.models.expression import Expression, constant
from fitting.models.model import TIME

_INTEGER_TOLERANCE = 1e-9  # a ratio of frequencies this near a whole number is one, but for rounding


@dataclass(frozen=True)
class TimeParameter:
    """The parameter stands for the time at which it equals `offset + scale * t`."""

    scale: float = 1.0
    offset: float = 0.0
    frequencies: tuple[Expression, ...] = ()  # of a phase: how fast each wave's angle moves with it

    @property
    def fixed_period(self) -> bool:
        return bool(self.frequencies) and not any(one.names for one in self.frequencies)

    def period(self, values: Mapping[str, Any]) -> Any:
        """By how much a phase can move and change nothing; NaN if its waves are not harmonics."""
        frequencies = np.abs(np.broadcast_arrays(*(one.evaluate(values) for one in self.frequencies)))
        with np.errstate(all="ignore"):
            multiples = frequencies / frequencies.min(axis=0)
            harmonic = (np.abs(multiples - multiples.round()) < _INTEGER_TOLERANCE).all(axis=0)
            return np.where(harmonic, 2 * math.pi / frequencies.min(axis=0), np.nan)


def find_time_parameters(
    expressions: Iterable[Expression], states: Collection[str]
) -> dict[str, TimeParameter]:
    """The parameters that stand for points in time or for phases, by matching patterns in the expressions.

    A point in time is subtracted from t, as in step(t - onset), or compared with it by min or max. A phase
    appears only in the angles of sines and cosines of t, and linearly. `states` are the names, other than
    t, that change with time.
    """
    expressions = [one for one in expressions if one.names]
    comparisons = [found for one in expressions for found in _comparisons(one, states, nested=False)]
    alone = {name for coefficients, _ in comparisons if len(coefficients) == 1 for name in coefficients}
    found: dict[str, list[tuple[float, float]]] = {}
    for coefficients, shift in comparisons:
        # In t - t_on - length, a t_on that is compared alone elsewhere makes the other a duration.
        if len(coefficients) == 1 or alone.isdisjoint(coefficients):
            for name, coefficient in coefficients.items():
                scale = 1 / (coefficient * len(coefficients))
                found.setdefault(name, []).append((scale, shift * scale))
    timings = {
        name: TimeParameter(*min(ways, key=lambda way: (abs(way[1]), way))) for name, ways in found.items()
    }
    for name in dict.fromkeys(name for one in expressions for name in one.names):
        slopes = [slope for one in expressions for slope in _phase_derivatives(one, name)]
        frequencies = [s for s in slopes if s is not None and {TIME, *states}.isdisjoint(s.names)]
        if name not in (TIME, *states) and len(frequencies) == len(slopes):
            known = timings.get(name, TimeParameter())
            timings[name] = TimeParameter(known.scale, known.offset, tuple(dict.fromkeys(frequencies)))
    return timings


def summands(node: Expression, factor: float = 1.0) -> Iterator[tuple[float, Expression]]:
    """The terms of a sum, each with its numeric factor. A number is a multiple of 1."""
    if not node.names:
        yield factor * float(node.evaluate({})), constant(1.0)
    elif node.op in ("+", "-"):
        yield from summands(node.args[0], factor)
        yield from summands(node.args[1], factor if node.op == "+" else -factor)
    elif node.op == "neg":
        yield from summands(node.args[0], -factor)
    elif node.op == "*" and not all(arg.names for arg in node.args):
        number, rest = sorted(node.args, key=lambda arg: bool(arg.names))
        yield from summands(rest, factor * float(number.evaluate({})))
    elif node.op == "/" and not node.args[1].names and node.args[1].evaluate({}):
        yield from summands(node.args[0], factor / float(node.args[1].evaluate({})))
    else:
        yield factor, node


def _comparisons(
    node: Expression, states: Collection[str], nested: bool
) -> Iterator[tuple[dict[str, float], float]]:
    """Each part that is a multiple of t + shift - sum(coefficient * parameter).

    It is given as the coefficients and the shift. `nested` says that the node is within a function.
    """
    if TIME not in node.names or node.op == "name":
        return
    terms = list(summands(Expression("-", node.args) if node.op in ("min", "max") else node))
    time_factor = sum(factor for factor, term in terms if term.name == TIME)
    if time_factor and all(not term.args and term.name not in states for _, term in terms):
        coefficients = {t.name: -factor / time_factor for factor, t in terms if t.names and t.name != TIME}
        # t + p measures from another origin, and p - 0.01*t outside any function is a trend.
        if coefficients and all(
            coefficient == 1 or (coefficient > 0 and nested) for coefficient in coefficients.values()
        ):
            yield coefficients, sum(factor for factor, term in terms if not term.names) / time_factor
        return
    for arg in node.args:
        yield from _comparisons(arg, states, nested or node.op not in ("+", "-", "neg", "*", "/"))


def _phase_derivatives(node: Expression, name: str) -> Iterator[Expression | None]:
    """For each use of a name: d(angle)/d(name) if it is in a wave in time, and otherwise None."""
    if node.op in ("sin", "cos") and {TIME, name} <= set(node.names):
        yield _linear_coefficient(node.args[0], name)
    elif node.op == "name" and node.name == name:
        yield None
    elif name in node.names:
        for arg in node.args:
            yield from _phase_derivatives(arg, name)


def _linear_coefficient(node: Expression, name: str) -> Expression | None:
    """The derivative of the node by the name, or None unless the node is linear in it."""
    if name not in node.names or node.op == "name":
        return constant(1.0 if name in node.names else 0.0)
    inside = [name in arg.names for arg in node.args]
    if node.op in ("+", "-", "neg"):
        parts = [_linear_coefficient(arg, name) for arg in node.args]
    elif (node.op == "*" and not all(inside)) or (node.op == "/" and not inside[1]):
        parts = [
            _linear_coefficient(arg, name) if has else arg for arg, has in zip(node.args, inside, strict=True)
        ]
    else:
        return None
    return None if None in parts else Expression(node.op, tuple(part for part in parts if part))
