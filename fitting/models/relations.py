"""Which products in a model must match: those that are added, and a state with each of its changes.

Read as equal dimensions, the relations give units. Read as similar magnitudes, they give natural sizes.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from fitting.models.expression import Expression
from fitting.models.model import TIME, Model

Product = dict[str, float]  # factor -> its power
Kind = Literal["part", "change", "net change", "argument"]

_ZERO_POWER = 1e-12  # what rounding leaves when fractional powers cancel


@dataclass(frozen=True)
class Relation:
    """A ratio that is a pure number, and not far from 1.

    part: a term over its sum. change: a term of a state's equation over the state per unit of time.
    net change: the same, for a multiple of a difference. argument: that of a function such as exp.
    """

    ratio: Product
    kind: Kind
    names: tuple[str, ...] = ()  # in the term
    state: str = ""


def multiply(*factors: tuple[Product, float]) -> Product:
    """Multiply products, each raised to a power."""
    total: Product = defaultdict(float)
    for product, power in factors:
        for name, own in product.items():
            total[name] += own * power
    return {name: power for name, power in total.items() if abs(power) > _ZERO_POWER}


def divide(above: Product, below: Product) -> Product:
    return multiply((above, 1), (below, -1))


class Relations:
    """Sums and numbers become factors of their own, under names that no model can use."""

    def __init__(
        self, states: Collection[str], powers: Mapping[str, float], origins: Collection[str] = ()
    ) -> None:
        """Exponents are 1 unless in `powers`. `origins` are points in time, which have no magnitude."""
        self.found: list[Relation] = []
        self.numbers: dict[str, float] = {}
        self._states = states
        self._powers = powers
        self._origins = origins
        self._sums: dict[Expression, str] = {}

    def add_events(self, model: Model) -> None:
        for event in model.events:
            pairs = [*event.changes, *((TIME, time) for time in event.times if time.names)]
            for name, body in pairs:
                product = self.product(body)
                if product is not None and not set(body.names) & set(self._origins):
                    self.found.append(Relation(divide(product, {name: 1}), "argument", body.names))

    def add_equation(self, state: str, equation: Expression) -> None:
        for term in _terms(equation):
            product = self.product(term)
            if product is not None:
                ratio = divide(product, {state: 1, TIME: -1})
                net = any(_is_difference(factor) for factor in _factors(term)) and all(
                    factor.op != "name" or factor.name in self._states for factor in _factors(term)
                )
                self.found.append(Relation(ratio, "net change" if net else "change", term.names, state))

    def product(self, node: Expression) -> Product | None:
        """The node as a product of powers, or None for zero, which matches anything.

        The relations that its sums and functions imply are added to `found`.
        """
        if not node.names:
            return self._number(float(node.evaluate({})))
        if node.op == "name":
            return {node.name: 1}
        if node.op in ("+", "-", "min", "max"):
            return self._sum(node)
        parts = [self.product(arg) for arg in node.args]
        first, last = parts[0], parts[-1]
        if node.op in ("neg", "abs", "change"):
            return first
        if node.op in ("*", "/"):
            if first is None or last is None:
                return None
            return multiply((first, 1), (last, 1 if node.op == "*" else -1))
        if node.op != "sqrt" and node.op != "step" and last is not None and node.args[-1].names:
            self.found.append(Relation(last, "argument", node.args[-1].names))
        if node.op not in ("**", "sqrt"):
            return {}
        return None if first is None else multiply((first, self._power(node)))

    def _power(self, node: Expression) -> float:
        if node.op == "sqrt":
            return 0.5
        exponent = node.args[1]
        power = float(exponent.evaluate({name: self._powers.get(name, 1.0) for name in exponent.names}))
        return power if math.isfinite(power) else 1.0

    def _number(self, value: float) -> Product | None:
        if value == 0 or not math.isfinite(value):
            return None
        name = f"number {len(self.numbers)}"
        self.numbers[name] = abs(value)
        return {name: 1}

    def _sum(self, node: Expression) -> Product | None:
        if node not in self._sums:
            terms = [term for arg in node.args for term in _terms(arg)]
            terms = [term for term in terms if term.op != "name" or term.name not in self._origins]
            if any(term.name == TIME for term in terms):  # a number beside t is its origin
                terms = [term for term in terms if term.names]
            products = [(term, self.product(term)) for term in terms]
            parts = [(term, product) for term, product in products if product is not None]
            if len(parts) < 2:
                return parts[0][1] if parts else None
            name = self._sums[node] = f"sum {len(self._sums)}"
            self.found += [
                Relation(divide(product, {name: 1}), "part", term.names) for term, product in parts
            ]
        return {self._sums[node]: 1}


def _terms(node: Expression) -> Iterator[Expression]:
    if node.op in ("+", "-", "neg") and node.names:
        for arg in node.args:
            yield from _terms(arg)
    else:
        yield node


def _factors(node: Expression) -> Iterator[Expression]:
    if node.op in ("*", "/", "neg"):
        for arg in node.args:
            yield from _factors(arg)
    else:
        yield node


def _is_difference(node: Expression) -> bool:
    return node.op in ("-", "neg") or (node.op == "+" and any(map(_is_difference, node.args)))
