"""The dimensions of parameters, worked out from the equations.

Terms that are added must have the same dimension, which gives a linear system in the exponents.
With the data's own sizes for time and counts, that yields a natural size for every parameter.
"""

from collections.abc import Mapping

import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError
from fitting.models.expression import Expression
from fitting.models.model import TIME, Model
from fitting.models.parser import parse

# Where a model is not consistent (it is scaled, or holds literal rates), the surer rule wins.
_OBSERVED, _DECLARED, _IMPLIED = 1e4, 1e2, 1.0


def exponent_parameters(model: Model) -> list[str]:
    """Parameters that appear as powers, and so change the dimensions of others."""

    def inside(node: Expression) -> set[str]:
        own = set(node.args[1].names) if node.op == "**" else set()
        return own.union(*map(inside, node.args))

    found = set().union(*map(inside, model.equations.values()))
    return [name for name in model.parameters if name in found]


def is_dimension(unit: str, model: Model) -> bool:
    """Is the unit written in time and the observed series? Any other, such as "kg", is only a label."""
    try:
        return set(parse(unit).names) <= {"time", *model.observe}
    except InputError:
        return False


def dimensions(model: Model, powers: Mapping[str, float] | None = None) -> dict[str, Floats]:
    """Exponents of (time, each observed series) for states, parameters and derived quantities.

    `powers` gives values to exponent parameters, which otherwise count as 1.
    """
    system = _System(model, powers or {})
    time = system.form[TIME]
    for series, expression in model.observe.items():
        system.require(expression, system.units[series], _OBSERVED)
    for state, equation in model.equations.items():
        system.require(equation, system.form[state] - time, _IMPLIED)
        system.require(model.initial[state], system.form[state], _IMPLIED)
    for name, parameter in model.parameters.items():
        if is_dimension(parameter.unit, model):
            declared = system.of(parse(parameter.unit), system.units)
            system.rows.append(_DECLARED * (system.form[name] - declared))
    to_base = system.solve()
    derived = {name: system.of(formula.expression, system.form) for name, formula in model.derived.items()}
    return {name: np.round(form @ to_base, 9) for name, form in (system.form | derived).items()}


class _System:
    """Dimensions as linear forms over the unknown names, followed by the base dimensions."""

    def __init__(self, model: Model, powers: Mapping[str, float]) -> None:
        unknown, bases = [*model.states, *model.parameters], ["time", *model.observe]
        identity = np.eye(len(unknown) + len(bases))
        self.count = len(unknown)
        self.form = dict(zip([*unknown, TIME], identity, strict=False))
        self.units = dict(zip(bases, identity[self.count :], strict=True))
        self.none = np.zeros(len(identity))
        self.powers = dict.fromkeys(self.form, 1.0) | {**powers}
        self.rows: list[Floats] = [self.none]

    def require(self, node: Expression, form: Floats, weight: float) -> None:
        if node.op in ("+", "-", "neg", "min", "max"):
            for arg in node.args:
                self.require(arg, form, weight)
        elif node.names:
            self.rows.append(weight * (self.of(node, self.form) - form))

    def of(self, node: Expression, forms: Mapping[str, Floats]) -> Floats:
        if not node.names:
            return self.none
        if node.op == "name":
            return forms[node.name]
        parts = [self.of(arg, forms) for arg in node.args]
        match node.op:
            case "*":
                return parts[0] + parts[1]
            case "/":
                return parts[0] - parts[1]
            case "**":
                self.rows.append(parts[1])
                power = (
                    node.args[1].evaluate(self.powers) if forms is self.form or not node.args[1].names else 1
                )
                return parts[0] * (power if np.isfinite(power) else 1)
            case "sqrt":
                return parts[0] / 2
            case "neg" | "abs":
                return parts[0]
            case "+" | "-" | "min" | "max":
                if all(arg.names or arg.evaluate({}) != 0 for arg in node.args):  # zero fits any dimension
                    self.rows.append(parts[0] - parts[1])
                return parts[0] if node.args[0].names else parts[1]
        if node.op != "step":
            self.rows.append(parts[0])
        return self.none

    def solve(self) -> Floats:
        rows = np.array(self.rows)
        unknown = np.linalg.lstsq(rows[:, : self.count], -rows[:, self.count :], rcond=1e-10)[0]
        return np.vstack([unknown, np.eye(unknown.shape[1])])
