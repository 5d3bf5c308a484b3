"""Many formulas of a few forms, such as the copies of a pooled parameter, evaluated a form at a time."""

from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import numpy as np

from fitting.models import Expression
from fitting.models.expression import symbol


class _Form(NamedTuple):
    template: Expression
    results: list[str]  # the names of the formulas that have this form
    arguments: dict[str, list[str]]  # for each name in the template: the one that all use, or each one's own


class FormulaTable:
    """The formulas must not use each other. The values of all but the `fixed` names have one shape."""

    def __init__(self, formulas: Mapping[str, Expression], fixed: Container[str]) -> None:
        alike: dict[Expression, list[str]] = {}
        for name, formula in formulas.items():
            places = {one: symbol(f"#{i}") for i, one in enumerate(formula.names) if one not in fixed}
            alike.setdefault(formula.substitute(places), []).append(name)
        self._forms = []
        for template, results in alike.items():
            arguments = {}
            for index, place in enumerate(template.names):
                names = [formulas[result].names[index] for result in results]
                arguments[place] = names if len(set(names)) > 1 else names[:1]
            self._forms.append(_Form(template, results, arguments))

    def evaluate(self, values: Mapping[str, Any]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for template, results, arguments in self._forms:
            stacked = {
                place: np.array([values[name] for name in names]) if len(names) > 1 else values[names[0]]
                for place, names in arguments.items()
            }
            result = template.evaluate(stacked)
            if any(len(names) > 1 for names in arguments.values()):
                found.update(zip(results, result, strict=True))
            else:
                found.update(dict.fromkeys(results, result))
        return found
