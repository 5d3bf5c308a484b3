"""Arithmetic as a tree of plain data, and its value on arrays."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "step": lambda x: np.heaviside(x, 0.0),
}
OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}
_APPLY = OPERATORS | FUNCTIONS


@dataclass(frozen=True)
class Expression:
    """A node. `op` is "number", "name", "change", or a key of OPERATORS or FUNCTIONS applied to `args`."""

    op: str
    args: tuple["Expression", ...] = ()
    name: str = ""  # also set on the number pi, for display
    number: float = 0.0

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names used, in order of first appearance."""
        if self.op == "name":
            return (self.name,)
        return tuple(dict.fromkeys(name for arg in self.args for name in arg.names))

    @cached_property
    def size(self) -> int:
        return 1 + sum(arg.size for arg in self.args)

    @cached_property
    def depth(self) -> int:
        return 1 + max((arg.depth for arg in self.args), default=0)

    @cached_property
    def non_smooth(self) -> bool:
        """Whether it holds a function with a corner or a jump."""
        return self.op in ("abs", "min", "max", "step") or any(arg.non_smooth for arg in self.args)

    @cached_property
    def changes(self) -> tuple["Expression", ...]:
        """Each change(...) within it, which only a solver can give a value."""
        return (self,) if self.op == "change" else tuple(x for arg in self.args for x in arg.changes)

    def substitute(self, replacements: Mapping[str, "Expression"]) -> "Expression":
        if self.op == "name":
            return replacements.get(self.name, self)
        if not self.args:
            return self
        return Expression(self.op, tuple(arg.substitute(replacements) for arg in self.args))

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """The value for numbers or arrays that broadcast. What is undefined gives inf or NaN."""
        if self.op == "name":
            return values[self.name]
        with np.errstate(all="ignore"):
            return self._evaluate(values)

    def _evaluate(self, values: Mapping[str, Any]) -> Any:
        if self.op == "name":
            return values[self.name]
        if self.op == "number":
            return self.number
        return _APPLY[self.op](*[arg._evaluate(values) for arg in self.args])


def symbol(name: str) -> Expression:
    return Expression("name", name=name)


def constant(number: float) -> Expression:
    return Expression("number", number=number)
