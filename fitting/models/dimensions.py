"""Dimensional analysis: the dimensions of states and parameters, worked out from the equations.

By dimensional homogeneity (Bridgman 1922, "Dimensional Analysis"), terms that are added have one
dimension, and the argument of a function such as exp has none. Each such rule says that a product of
powers, prod_j q_j**A[i, j], is a pure number. With E[j, b] the exponent of base dimension b in quantity
q_j, that is the linear system A E = 0, in which the rows of E for the bases are known.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.linalg import null_space

from fitting.arrays import Floats
from fitting.errors import InputError
from fitting.models.expression import Expression
from fitting.models.model import TIME, Model
from fitting.models.parser import parse
from fitting.models.relations import Product, Relations, divide

# The weights of the rules. A scaled model is not homogeneous, so its rules conflict. Each weight is a hundred
# times the next, so that the surer rule all but decides.
_OBSERVED = 1e4  # a series has the dimension of its expression
_DECLARED = 1e2  # a unit that the model states
_IMPLIED = 1.0  # homogeneity of the equations
_PLAIN_NUMBER = 1e-2  # a number such as 1 or 2 pi has no dimension
_ANY_NUMBER = 1e-4  # nor, failing all else, has any other
_PLAIN_NUMBERS = (0.25, 1 / 3, 0.5, 1, 2, 3, 4, math.pi, 2 * math.pi, 4 * math.pi)
_NEAR_INITIAL_VALUE = 0.05  # relative: a total, as in S*I/1000, is near the initial value of its largest part
_INTEGER_TOLERANCE = 1e-3  # well above the pull of an overruled rule, which is 1e-4 by the squared weights
_RANK_TOLERANCE = 1e-11  # of singular values: below the weights' ratio of 1e-8, and above rounding
_DECIMALS = 9  # exponents are rounded, so that whole ones come out whole
_NULL_TOLERANCE = 1e-6  # a smaller part of a unit null vector is rounding


def exponent_parameters(model: Model) -> list[str]:
    """Parameters that appear as powers, and so change the dimensions of others."""

    def inside(node: Expression) -> set[str]:
        own = set(node.args[1].names) if node.op == "**" else set()
        return own.union(*map(inside, node.args))

    found = set().union(*map(inside, model.equations.values()))
    return [name for name in model.parameters if name in found]


def series_key(series: str) -> str:
    """A series' name among the factors, where a state may have the same."""
    return f"series {series}"


def declared_unit(unit: str, model: Model) -> Product | None:
    """A unit that is written in time and the observed series. Any other, such as "kg", is only a label."""
    try:
        expression = parse(unit)
    except InputError:
        return None
    if not set(expression.names) <= {"time", *model.observe}:
        return None
    product = Relations((), {}).product(expression) or {}
    keys = {name: series_key(name) for name in model.observe} | {"time": TIME}
    return {keys[name]: power for name, power in product.items() if name in keys}


def dimensions(model: Model, powers: Mapping[str, float] | None = None) -> dict[str, Floats]:
    """Exponents of (time, each observed series) for states, parameters and derived quantities.

    `powers` gives values to exponent parameters, which otherwise count as 1. What the model leaves
    open is given the smallest exponents that fit.
    """
    system = _ExponentSystem(model, powers or {})
    bases = [TIME, *map(series_key, model.observe)]
    return {name: x[: len(bases)] for name, x in system.solve([*bases, *model.inputs]).items()}


def units(model: Model, powers: Mapping[str, float] | None = None) -> dict[str, Product]:
    """The dimensions that are certain, in time, series, inputs and hidden states with their own units."""
    system = _ExponentSystem(model, powers or {})
    bases = [TIME, *map(series_key, model.observe), *model.inputs]
    unsure = system.undetermined(bases)
    while not unsure.isdisjoint(model.states):
        bases.append(min(unsure.intersection(model.states)))
        unsure = system.undetermined(bases)
    return {
        name: {base: round(power) for base, power in zip(bases, exponents, strict=True) if round(power)}
        for name, exponents in system.solve(bases).items()
        if name not in unsure and np.allclose(exponents, np.round(exponents), atol=_INTEGER_TOLERANCE)
    }


class _ExponentSystem:
    """The system A E = 0. `matrix` is A, as [rule, name], and `weights` is [rule]."""

    def __init__(self, model: Model, powers: Mapping[str, float]) -> None:
        relations = Relations(model.states, powers)
        rows: list[tuple[Product, float]] = []

        def equate(expression: Expression, name: str, weight: float) -> None:
            product = relations.product(expression)
            if product is not None:
                rows.append((divide(product, {name: 1}), weight))

        for series, expression in model.observe.items():
            equate(expression, series_key(series), _OBSERVED)
        for state, equation in model.equations.items():
            relations.add_equation(state, equation)
            equate(model.initial[state], state, _IMPLIED)
        relations.add_events(model)
        for name, formula in model.derived.items():
            equate(formula.expression, name, _IMPLIED)
        described: dict[str, str] = {n: p.unit for n, p in model.parameters.items()}
        for name, unit in (described | {n: f.unit for n, f in model.derived.items()}).items():
            declared = declared_unit(unit, model)
            if declared is not None:
                rows.append((divide({name: 1}, declared), _DECLARED))
        rows += [(relation.ratio, _IMPLIED) for relation in relations.found]
        rows += [_number_row(model, name, value) for name, value in relations.numbers.items()]
        self.wanted = [*model.states, *model.parameters, *model.derived]
        named = [TIME, *map(series_key, model.observe), *model.inputs, *self.wanted]
        self.names = list(dict.fromkeys([*named, *(name for ratio, _ in rows for name in ratio)]))
        self.weights = np.array([weight for _, weight in rows])
        self.matrix = np.array([[ratio.get(name, 0.0) for name in self.names] for ratio, _ in rows])

    def solve(self, bases: list[str]) -> dict[str, Floats]:
        """The exponents [base] of each wanted name: the weighted least-squares solution of least norm."""
        unknown = ~np.isin(self.names, bases)
        weighted = self.matrix * self.weights[:, None]
        columns = [self.names.index(base) for base in bases]
        exponents = np.zeros((len(self.names), len(bases)))
        exponents[columns] = np.eye(len(bases))
        exponents[unknown] = np.linalg.lstsq(
            weighted[:, unknown], -weighted[:, columns], rcond=_RANK_TOLERANCE
        )[0]
        return {name: np.round(exponents[self.names.index(name)], _DECIMALS) for name in self.wanted}

    def undetermined(self, bases: list[str]) -> set[str]:
        """The names whose dimensions the bases leave open: those with a part in the null space of A."""
        unknown = ~np.isin(self.names, bases)
        freedom = null_space(self.matrix[self.weights > _ANY_NUMBER][:, unknown])
        return set(np.array(self.names)[unknown][np.linalg.norm(freedom, axis=1) > _NULL_TOLERANCE].tolist())


def _number_row(model: Model, name: str, value: float) -> tuple[Product, float]:
    """A number may stand for a rate or a population, so only the plainest are sure to have no unit."""
    if any(math.isclose(value, plain) for plain in _PLAIN_NUMBERS):
        return {name: 1}, _PLAIN_NUMBER
    starts = {state: float(start.evaluate({})) for state, start in model.initial.items() if not start.names}
    near = sorted(
        state for state, start in starts.items() if abs(start - value) <= _NEAR_INITIAL_VALUE * value
    )
    return ({name: 1, near[0]: -1}, _PLAIN_NUMBER) if near else ({name: 1}, _ANY_NUMBER)
