"""Candidates for identifiable combinations: products and ratios of quantities that are not determined alone.

Along a profile the other parameters move to make up for the one that is held, which shows how they are
related. See Eisenberg and Hayashi (2014), "Determining identifiable parameter combinations using subset
profiling". Here only products of two or three quantities, with powers of 1 and -1, are looked for.
"""

import itertools

import numpy as np

from fitting.arrays import Floats
from fitting.inference.intervals.profile_scales import Axis
from fitting.models.expression import Expression, symbol

_LEAST_LOG_RANGE = 4  # a quantity must range over a factor of about 50 for a steady product to mean much
_STEADY_SHARE = 0.35  # of its steadiest factor's range; lenient, since a candidate's own profile decides


def steady_products(values: dict[str, Floats]) -> list[dict[str, int]]:
    """The powers of each product that hardly varies, given each quantity's values [point] at good fits."""
    with np.errstate(all="ignore"):
        logs = {name: np.log(np.abs(x)) for name, x in values.items()}
    logs = {name: x for name, x in logs.items() if np.isfinite(x).all() and np.ptp(x) > _LEAST_LOG_RANGE}
    linked = {name: {name} for name in logs}  # by the products found so far
    products = []
    for names in itertools.chain(itertools.combinations(logs, 2), itertools.combinations(logs, 3)):
        groups = [linked[name] for name in names]
        if _adds_nothing(groups):
            continue
        options = [
            dict(zip(names, (1, *signs), strict=True))
            for signs in itertools.product((1, -1), repeat=len(names) - 1)
        ]
        ranges = [np.ptp(sum(power * logs[name] for name, power in powers.items())) for powers in options]
        if min(ranges) < _STEADY_SHARE * min(np.ptp(logs[name]) for name in names):
            products.append(options[np.argmin(ranges)])
            merged = set().union(*groups)
            linked |= dict.fromkeys(merged, merged)
    return products


def _adds_nothing(groups: list[set[str]]) -> bool:
    """Two of a product's factors are linked already, or each of its three is in some other product."""
    if any(a is b for a, b in itertools.combinations(groups, 2)):
        return True
    return len(groups) == 3 and all(len(group) > 1 for group in groups)


def product_axis(powers: dict[str, int], at_best: dict[str, Floats]) -> Axis:
    """A logarithmic axis, whose size is the product's value at the best fit."""
    first, *others = powers
    expression = symbol(first)
    for name in others:
        expression = Expression("*" if powers[name] > 0 else "/", (expression, symbol(name)))
    return Axis(" ".join(powers), expression, float(expression.evaluate(at_best)[0]), logarithmic=True)
