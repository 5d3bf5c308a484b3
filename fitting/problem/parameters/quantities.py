"""Every named quantity of a fit, and how each follows from the free parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.models import Expression
from fitting.problem.parameters.blocks import SHARED
from fitting.problem.parameters.formula_table import FormulaTable
from fitting.problem.parameters.free import Free

Values = dict[str, Any]  # name -> number or array [batch]
MOST_COPIES = 24  # with more, they are too many to be profiled or checked one by one


@dataclass(frozen=True, eq=False)
class Quantities:
    free: Sequence[Free]
    fixed: Mapping[str, float]
    tied: Mapping[str, Expression]  # formulas that the model or the noise needs
    reported: Mapping[str, Expression]  # formulas that only the user does
    limits: Mapping[str, tuple[float, float]]  # of tied and reported quantities
    # Initial values that a filter integrates out. `fixed` has a typical value of each.
    integrated: Sequence[Free]

    @cached_property
    def _free_by_name(self) -> dict[str, Free]:
        return {p.name: p for p in self.free}

    @cached_property
    def _formulas(self) -> dict[str, Expression]:
        return {**self.tied, **self.reported}

    @cached_property
    def _needed_formulas(self) -> dict[str, Expression]:
        return {**self.tied, **{name: self.reported[name] for name in self.limits if name in self.reported}}

    @cached_property
    def _needed(self) -> FormulaTable:
        return FormulaTable(self._needed_formulas, self.fixed)

    def _given(self, theta: Floats) -> Values:
        if not self.free:  # the values must still show the size of the batch
            return {name: np.full(len(theta), x, float) for name, x in self.fixed.items()}
        columns = np.ascontiguousarray(theta.T)  # so that whatever reads one need not pass over them all
        return {**self.fixed, **dict(zip(self._free_by_name, columns, strict=True))}

    def checked(self, theta: Floats) -> Values:
        """What the model and the noise need, from the free parameters' values [batch, free].

        Where a formula leaves its range, the values of its block become NaN, and so fail to solve.
        """
        values = self._given(theta)
        values |= self._needed.evaluate(values)
        for name, (low, high) in self.limits.items():
            allowed = (values[name] >= low) & (values[name] <= high)
            if not np.all(allowed):
                block = self.block_of.get(name, SHARED)
                spoilt = [key for key in values if block in (SHARED, self.block_of.get(key))]
                values |= {key: np.where(allowed, values[key], np.nan) for key in spoilt}
        return values

    def unchecked(self, theta: Floats) -> Values:
        """Every quantity, even where a formula leaves its range."""
        values = self._given(theta)
        return values | {name: formula.evaluate(values) for name, formula in self._formulas.items()}

    def for_the_user(self, values: Mapping[str, Any], batch: int) -> dict[str, Floats]:
        """With the reported quantities and without the hidden ones, each as an array [batch]."""
        every = {**values} | {name: formula.evaluate(values) for name, formula in self.reported.items()}
        hidden = {p.name for p in self.free if p.pool} | {p.name for p in self.integrated}
        hidden |= set(self.following_integrated)
        return {
            name: np.broadcast_to(np.asarray(x, float), (batch,))
            for name, x in every.items()
            if name not in hidden
        }

    def roots(self, name: str) -> list[Free]:
        """The free parameters that a quantity depends on."""
        names = self._formulas[name].names if name in self._formulas else [name]
        return [self._free_by_name[one] for one in names if one in self._free_by_name]

    def range_of(self, name: str) -> tuple[float, float]:
        if name in self._free_by_name:
            return self._free_by_name[name].low, self._free_by_name[name].high
        return self.limits.get(name, (-math.inf, math.inf))

    @cached_property
    def block_of(self) -> dict[str, int]:
        """The block of every quantity that is not fixed."""
        every = [*self._free_by_name, *self._formulas]
        return {name: max([SHARED, *(p.block for p in self.roots(name))]) for name in every}

    @cached_property
    def following_integrated(self) -> dict[str, Expression]:
        """The formulas that use an initial value which is integrated out, and so have no value."""
        names = {p.name for p in self.integrated}
        return {name: one for name, one in self._formulas.items() if names.intersection(one.names)}

    @cached_property
    def varying(self) -> list[str]:
        """The free parameters, and the quantities that follow from them."""
        derived = [
            name for name in self._formulas if self.roots(name) and name not in self.following_integrated
        ]
        return [p.name for p in self.free if not p.pool] + derived

    @cached_property
    def examined(self) -> list[str]:
        """Those that are looked at one by one: all but the blocks' own, if these are many."""
        shared = [name for name in self.varying if self.block_of[name] == SHARED]
        return self.varying if len(self.varying) - len(shared) <= MOST_COPIES else shared
