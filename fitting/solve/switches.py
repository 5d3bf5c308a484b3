"""The times at which `step` switches a term. A solve stops there, or it could miss a short pulse."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.models import TIME, Expression, Model


@lru_cache(maxsize=64)
def switches(model: Model) -> tuple[Expression, ...]:
    """The arguments of `step` that hold the time and no state."""

    def within(node: Expression) -> Iterator[Expression]:
        if node.op == "step" and TIME in node.names and set(node.names).isdisjoint(model.states):
            yield node.args[0]
        for arg in node.args:
            yield from within(arg)

    return tuple(dict.fromkeys(arg for equation in model.equations.values() for arg in within(equation)))


def with_switch_times(
    model: Model, values: Mapping[str, Any], times: Floats, batch: int
) -> tuple[Floats, Ints]:
    """[batch, time] with the switches among the times, and where in it the given times are.

    The zero of an argument is exact if it is linear in the time, and otherwise only a harmless extra stop.
    """
    given = np.broadcast_to(times, (batch, np.shape(times)[-1]))
    first, last = given[:, 0], given[:, -1]
    stops = []
    for argument in switches(model):
        early, late = (argument.evaluate({**values, TIME: time}) for time in (first, last))
        with np.errstate(all="ignore"):
            share = np.nan_to_num(early / (early - late))
        stops.append(np.clip(first + np.clip(share, 0, 1) * (last - first), first, last))
    merged = np.column_stack([given, *stops])
    order = np.argsort(merged, axis=1, kind="stable")
    return np.take_along_axis(merged, order, axis=1), np.argsort(order, axis=1)[:, : given.shape[1]]
