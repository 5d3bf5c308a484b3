"""Natural magnitudes: the sizes at which each term of a model matters, and none swamps the rest.

This is scaling by balancing terms (Segel 1972, "Simplification and scaling"). Each relation of
relations.py asks that a product of powers be near 1. In the logarithms x of the sizes, that is a linear
equation, r_i = A[i] . x + b_i = 0. The equations conflict when, say, a hidden state is a million times the
observed one. A term may then be too small to matter, but not too large. So the sizes minimise sum_i (w_i
r_i)**2, where the weight w_i depends on the sign of r_i.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from fitting.arrays import Floats
from fitting.models.dimensions import declared_unit, series_key
from fitting.models.expression import Expression
from fitting.models.model import TIME, Model
from fitting.models.relations import Product, Relation, Relations, divide
from fitting.models.time_parameters import summands

# The weights rank the relations: of two that conflict, the heavier all but decides.
_SURE = 1e3  # a series has the size of its expression
_LIMIT = 1e2  # a term cannot exceed its sum, nor a state change much faster than the time scale
_USUAL = 1.0  # a term is large enough to matter
_DECLARED = 0.3  # a declared unit suggests a size, but yields to the equations
_SLIGHT = 3e-2  # a term that may well be negligible
_FAINT = 3e-3  # a guess, for what no term settles
_LAST_RESORT = 1e-4  # whatever is left is as large as the series

_ACTIVE = 1e-6  # a logarithm of a ratio above this is more than the solution's own error
_MAX_LOG_SIZE = 300  # the product of two sizes then stays finite
_RANK_TOLERANCE = 1e-11  # of singular values: below the weights' ratio of 1e-7, and above rounding
_STEP_TOLERANCE = 1e-7  # in logarithms; far finer than a magnitude needs to be
_MAX_ITERATIONS = 200  # only a guard, since the method ends once the residuals keep their signs
_BISECTIONS = 40  # to 1e-12 of a step, since a heavy weight may start to act very early in it


@dataclass(frozen=True)
class _Row:
    ratio: Product
    too_large: float  # the weight of a ratio above 1
    too_small: float
    state: str = ""  # whose equation it comes from
    level: float = 0.0  # the logarithm that the ratio should have


class Magnitudes:
    """The natural magnitudes of a model whose known values have been replaced by numbers.

    `time` is the time scale on which each term should act. `powers` and `origins` are as for `Relations`.
    """

    def __init__(
        self, model: Model, time: float, powers: Mapping[str, float], origins: Collection[str]
    ) -> None:
        self._model = model
        self._time = time
        self._relations = Relations(model.states, powers, origins)
        for state, equation in model.equations.items():
            self._relations.add_equation(state, equation)
        self._relations.add_events(model)

    def typical(
        self, series: Mapping[str, float], given: Mapping[str, float], targets: Mapping[Expression, float]
    ) -> dict[str, float]:
        """Of states and parameters, from the series' typical values, `given` sizes and those of `targets`."""
        model = self._model
        rows = self._observed(series) + self._declared()
        for expression, size in targets.items():
            product = self._relations.product(expression)
            if product is not None:
                rows.append(_Row(product, _USUAL, _USUAL, level=math.log(size)))
        measured = [model.observe[name].names for name in series]
        seen = {state for names in measured if set(names) <= set(model.states) for state in names}
        # A state that starts small may grow, so its start is only a lower limit.
        starts = self._starts([state for state in model.states if state not in seen], _FAINT)
        middle = float(np.mean(np.log(np.abs(list(series.values())))))
        unmeasured = [*model.states, *(series_key(name) for name in model.observe if name not in series)]
        rows += [
            *starts.values(),
            *(_Row({name: 1}, _LAST_RESORT, _LAST_RESORT, level=middle) for name in unmeasured),
        ]
        fixed = {**given} | {series_key(name): abs(size) for name, size in series.items()}
        rows += self._structure()
        logs = self._solve(rows, fixed)
        # A state that is held up by its start is a reservoir, which the rest need not drain.
        reservoirs = {state for state, row in starts.items() if _log_ratio(row, logs) > _ACTIVE}
        if reservoirs:
            logs = self._solve(
                [replace(r, too_small=_SLIGHT) if r.state in reservoirs else r for r in rows], fixed
            )
        return _sizes(logs, [*model.states, *model.parameters])

    def at_start(
        self, series: Mapping[str, float], typical: Mapping[str, float], wanted: Collection[str]
    ) -> dict[str, float]:
        """Of the `wanted` parameters, which only set initial values, from the series' first values."""
        rows = self._observed(series) + list(self._starts(self._model.states, _LIMIT).values())
        rows += [_Row({name: 1}, _FAINT, _FAINT, level=math.log(size)) for name, size in typical.items()]
        fixed = {name: typical[name] for name in self._model.parameters if name not in wanted}
        fixed |= {series_key(name): abs(size) for name, size in series.items()}
        return _sizes(self._solve(rows + self._structure(), fixed), wanted)

    def _observed(self, series: Mapping[str, float]) -> list[_Row]:
        rows = []
        for name, size in series.items():
            expression = self._model.observe[name]
            terms = list(summands(expression))
            varying = [(factor, term) for factor, term in terms if term.names]
            if len(varying) == 1 and varying[0][1].op == "log" and varying[0][0]:
                level = (size - sum(factor for factor, term in terms if not term.names)) / varying[0][0]
                rows += [_Row(p, _SURE, _SURE, level=level) for p in self._products(varying[0][1].args[0])]
            else:
                rows += [
                    _Row(divide(p, {series_key(name): 1}), _SURE, _SURE) for p in self._products(expression)
                ]
        return rows

    def _products(self, expression: Expression) -> list[Product]:
        product = self._relations.product(expression)
        return [] if product is None else [product]

    def _starts(self, states: Collection[str], too_small: float) -> dict[str, _Row]:
        return {
            state: _Row(divide(product, {state: 1}), _LIMIT, too_small)
            for state in states
            for product in self._products(self._model.initial[state])
        }

    def _declared(self) -> list[_Row]:
        declared = {name: declared_unit(p.unit, self._model) for name, p in self._model.parameters.items()}
        return [
            _Row(divide({n: 1}, unit), _DECLARED, _DECLARED)
            for n, unit in declared.items()
            if unit is not None
        ]

    def _structure(self) -> list[_Row]:
        known = self._known_logs()
        fastest = dict.fromkeys(self._model.states, 0.0)  # what feeds a state must keep up with a known loss
        for relation in self._relations.found:
            if relation.state and set(relation.ratio) <= set(known):
                fastest[relation.state] = max(
                    fastest[relation.state], _log_ratio(_Row(relation.ratio, 0, 0), known)
                )
        return [self._row(relation, fastest.get(relation.state, 0.0)) for relation in self._relations.found]

    def _row(self, relation: Relation, fastest: float) -> _Row:
        adjustable = any(name in self._model.parameters for name in relation.names)
        match relation.kind:
            case "part":
                return _Row(relation.ratio, _LIMIT, _USUAL if adjustable else _SLIGHT)
            case "argument":
                weight = _USUAL if adjustable else _FAINT
                return _Row(relation.ratio, weight, weight)
        # The parts of a difference may be far larger than it is.
        too_large = _FAINT if relation.kind == "net change" else _LIMIT
        level = fastest if relation.state in relation.ratio else 0.0
        return _Row(relation.ratio, too_large, _USUAL, relation.state, level)

    def _known_logs(self) -> dict[str, float]:
        return {name: math.log(size) for name, size in (self._relations.numbers | {TIME: self._time}).items()}

    def _solve(self, rows: list[_Row], fixed: Mapping[str, float]) -> dict[str, float]:
        """The logarithm of every size in the rows, given the `fixed` sizes."""
        known = self._known_logs() | {name: math.log(size) for name, size in fixed.items()}
        names = list(dict.fromkeys(name for row in rows for name in row.ratio if name not in known))
        rows = [row for row in rows if not set(row.ratio) <= set(known)]
        matrix = np.array([[row.ratio.get(name, 0.0) for name in names] for row in rows])
        offsets = np.array([_log_ratio(row, known) for row in rows])
        weights = np.array([(row.too_small, row.too_large) for row in rows])
        return known | dict(
            zip(
                names,
                _asymmetric_least_squares(matrix, offsets, weights).tolist() if names else [],
                strict=True,
            )
        )


def _log_ratio(row: _Row, logs: Mapping[str, float]) -> float:
    return sum(power * logs.get(name, 0.0) for name, power in row.ratio.items()) - row.level


def _sizes(logs: Mapping[str, float], names: Collection[str]) -> dict[str, float]:
    return {name: math.exp(min(max(logs.get(name, 0.0), -_MAX_LOG_SIZE), _MAX_LOG_SIZE)) for name in names}


def _asymmetric_least_squares(matrix: Floats, offsets: Floats, weights: Floats) -> Floats:
    """The x [unknown] that minimises sum_i (w_i r_i)**2, where r = matrix @ x + offsets.

    The cost is that of Newey and Powell (1987), "Asymmetric least squares estimation and testing". It is
    convex and piecewise quadratic. Each Newton step is a weighted least-squares solution with the weights
    of the current signs, and its length is found by bisection on the cost's slope.

        matrix: [row, unknown].
        offsets: [row].
        weights: [row, 2]; w_i where r_i is at most 0, and where it is above.
    """

    def weighted(residuals: Floats) -> Floats:
        return np.where(residuals > 0, weights[:, 1], weights[:, 0])

    def newton(x: Floats, row_weights: Floats) -> np.ndarray:
        return -np.linalg.lstsq(
            matrix * row_weights[:, None], (matrix @ x + offsets) * row_weights, rcond=_RANK_TOLERANCE
        )[0]

    x = newton(np.zeros(matrix.shape[1]), weights.min(axis=1))
    for _ in range(_MAX_ITERATIONS):
        residuals = matrix @ x + offsets
        step = newton(x, weighted(residuals))
        if np.abs(step).max() < _STEP_TOLERANCE:
            break
        change = matrix @ step
        low, high = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            moved = residuals + middle * change
            if (weighted(moved) ** 2 * moved) @ change < 0:  # the cost is still falling
                low = middle
            else:
                high = middle
        x = x + high * step
    return x
