"""Whether a parameter differs between experiments or levels, and what is shared."""

import math
from collections.abc import Iterator

from fitting.report.estimates.statements import (
    Ends,
    copies,
    fitted,
    intervals,
    main_fit,
    preferred_methods,
    shown_interval,
    shown_value,
)
from fitting.report.finding import Finding, Rank
from fitting.report.names import symbols
from fitting.report.text import called, interval, known, level_words, maths, number, p_value, percent
from fitting.results.fits import Variation
from fitting.results.run import Fit, Results

SIGNIFICANT = 0.05  # the usual level of a test
_LARGEST_LOG_SD = 10  # past this, exp(sd) is too large a factor to mean anything


def findings(results: Results) -> Iterator[Finding]:
    """For each parameter, by the main fit or else the first that lets it vary."""
    main = main_fit(results)
    said = set()
    for name, fit in sorted(fitted(results).items(), key=lambda item: item[0] != main):
        for parameter in (key for key, one in fit.variation.items() if (key, one.per) not in said):
            said.add((parameter, fit.variation[parameter].per))
            scope = f"In fit {called(name)}: " if name != main else ""
            short = _in_short(fit, parameter)
            yield Finding(
                scope + verdict(fit, parameter),
                rank=Rank.FIRST,
                short=scope + short if short else "",
            )


def _in_short(fit: Fit, name: str) -> str:
    one = fit.variation[name]
    among = "experiments" if one.per == "experiment" else f"levels of {one.per}"
    if not (known(one.p_value) and one.p_value < SIGNIFICANT):
        return ""
    ends = one.contrast_interval
    if known(one.contrast) and one.ratio and ends:
        first, second = one.copies
        return (
            f"{maths(name)} is {number(one.contrast)} times as large for {second} as for {first} "
            f"({interval(ends.lower, ends.upper)})."
        )
    sd = shown_value(fit, f"{name}_sd") if one.spread == "lognormal" else None
    if known(sd) and sd < _LARGEST_LOG_SD:
        return f"{maths(name)} differs between {among}, typically by a factor of {number(math.exp(sd), 2)}."
    return f"{maths(name)} differs between {among}."


def best_interval(fit: Fit, name: str) -> tuple[str, Ends]:
    """By the most trustworthy method that has one."""
    found = intervals(fit, name)
    order = preferred_methods(fit)
    return next(((method, found[method]) for method in order if method in found), ("", (None, None)))


def verdict(fit: Fit, name: str) -> str:
    one = fit.variation[name]
    among = "experiments" if one.per == "experiment" else f"the levels of {one.per}"
    lead = f"Whether {maths(name)} differs between {among} could not be tested."
    if known(one.p_value):
        test = f"({p_value(one.p_value)} against one value for all)"
        lead = (
            f"{maths(name)} differs between {among} {test}."
            if one.p_value < SIGNIFICANT
            else f"The data do not show that {maths(name)} differs between {among} {test}."
        )
    return f"{lead} {_spread(fit, name, one) if one.spread else _range(fit, one)}".strip()


def _spread(fit: Fit, name: str, one: Variation) -> str:
    sd = f"{name}_sd"
    method, ends = best_interval(fit, sd)
    value = (
        fit.posterior.parameters[sd].q50 if fit.posterior and method == "posterior" else shown_value(fit, sd)
    )
    if not known(value):
        return ""
    doubt = f" ({level_words(fit.level)} {method} interval: {shown_interval(*ends)})" if method else ""
    text = (
        f"The sd of {'its logarithm' if one.spread == 'lognormal' else 'its copies'} is "
        f"{number(value)}{doubt}"
    )
    if one.spread == "lognormal" and 0 < value < _LARGEST_LOG_SD:
        return (
            f"{text}, so about two in three lie within a factor of {number(math.exp(value))} of the median."
        )
    median = shown_value(fit, name)
    return text + (
        f", or {percent(value / abs(median))} of the median." if known(median) and median and value else "."
    )


def _range(fit: Fit, one: Variation) -> str:
    if known(one.contrast):
        (first, second), ends = one.copies, one.contrast_interval
        doubt = (
            f" ({level_words(fit.level)} {one.contrast_method} interval: {interval(ends.lower, ends.upper)})"
            if ends
            else ""
        )
        if one.ratio:
            return f"For {second} it is {number(one.contrast)} times that for {first}{doubt}."
        return f"For {second} less that for {first}, it is {number(one.contrast)}{doubt}."
    by_owner = {owner: shown_value(fit, key) for owner, key in one.copies.items()}
    values = sorted((value, owner) for owner, value in by_owner.items() if known(value))
    if len(values) < 2:
        return ""
    (low, lowest) = values[0]
    (high, highest) = values[-1]
    return f"Its best values run from {number(low)} ({lowest}) to {number(high)} ({highest})."


def sharing(fit: Fit) -> str:
    """Which fitted parameters the experiments have in common."""
    pooled = {name for name, one in fit.variation.items() if one.spread}
    own = [
        name
        for name, names in copies(fit).items()
        if any(fit.parameters[key].role == "free" for key in names)
    ]
    shared = [
        n
        for n, p in fit.parameters.items()
        if p.role == "free" and not p.copy_of and n.removesuffix("_sd") not in pooled
    ]
    kinds: dict[str, list[str]] = {"the experiments share {}": shared}
    for name in (*own, *sorted(pooled)):
        per = fit.variation[name].per if name in fit.variation else "experiment"
        whose = (
            "each experiment"
            if per == "experiment"
            else f"each level of {per}".replace("{", "{{").replace("}", "}}")
        )
        pooling = ", partly pooled" if name in pooled else ""
        kinds.setdefault(f"{whose} has its own {{}}{pooling}", []).append(name)
    return "; ".join(text.format(symbols(names)) for text, names in kinds.items() if names)
