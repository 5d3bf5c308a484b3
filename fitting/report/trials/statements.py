"""The findings of feeding trials: which responses the data support, and what the best says."""

import math
from collections.abc import Iterator

from fitting.report.estimates.statements import free_names, is_noise, shown_interval, shown_value
from fitting.report.experiments.statements import best_interval
from fitting.report.finding import Finding, Rank
from fitting.report.text import called, code, interval, known, level_words, listing, maths, number, percent
from fitting.report.trials.support import preferred_response, support
from fitting.results.run import Fit, Results
from fitting.results.trials import NOISES, Slope

_MOST_NAMED = 4  # responses in a sentence of the first page
_QUOTED = ("a", "h")


def findings(results: Results) -> Iterator[Finding]:
    name = preferred_response(results)
    if name is None:
        return
    fit = results.fits[name]
    if len(support(results).gaps) > 1:
        yield Finding(support_in_words(results), rank=Rank.CONTEST, short=_support_in_short(results))
    for slope in fit.trials.slopes if fit.trials else ():
        yield Finding(_slope_in_words(fit, slope), rank=Rank.FIRST, evidence="sample")
    short = _estimates_in_words(name, fit, with_intervals=False)
    yield Finding(_estimates_in_words(name, fit), rank=Rank.HIGH, short=short)
    yield Finding(_across_the_supported(results), rank=Rank.HIGH)
    yield Finding(_without_overdispersion(results, fit), rank=Rank.HIGH, evidence="sample")
    yield Finding(saturation_in_words(results), rank=Rank.NORMAL)


def _support_in_short(results: Results) -> str:
    found = support(results)
    supported = listing(map(called, found.supported), most=_MOST_NAMED)
    others = [name for name in found.gaps if name not in found.supported]
    if not others:
        return f"The data cannot tell {supported} apart."
    if len(others) > _MOST_NAMED:
        return f"The data support {supported}, and not the other {len(others)}."
    return f"The data support {supported}, and not {listing(map(called, others), 'or')}."


def support_in_words(results: Results) -> str:
    found = support(results)
    if len(found.gaps) < 2:
        return ""
    others = [called(name) for name in found.gaps if name not in found.supported]
    text = f"By {found.criterion}, the data support {listing(map(called, found.supported))}"
    if len(found.supported) > 1:
        text += ", which they cannot tell apart"
    text += f"; {listing(others)} {'do' if others[1:] else 'does'} worse." if others else "."
    if found.ruled_out_by_aicc:
        doubtful = listing(map(called, found.ruled_out_by_aicc))
        text += f" For {doubtful} that gap is within its error, but AICc leaves no doubt."
    name = preferred_response(results)
    if name and name != found.supported[0]:
        text += f" The report is of {called(name)}, which does as well as the best with fewer parameters."
    elif name and len(found.supported) > 1:
        text += f" The report is of {called(name)}, the best of them."
    return text


def _estimates_in_words(name: str, fit: Fit, with_intervals: bool = True) -> str:
    parts = []
    for parameter in free_names(fit, noise=False):
        if parameter in _QUOTED and fit.parameters[parameter].about:
            method, ends = best_interval(fit, parameter)
            doubt = ""
            if method and with_intervals:
                doubt = f" ({level_words(fit.level)} {method} interval: {shown_interval(*ends)})"
            amount = f"{number(shown_value(fit, parameter))} {fit.parameters[parameter].unit}"
            parts.append(f"the {fit.parameters[parameter].about}, {maths(parameter)}, is {amount}{doubt}")
    return f"Under {called(name)}, {listing(parts)}." if parts else ""


def _slope_in_words(fit: Fit, slope: Slope) -> str:
    method, ends = best_interval(fit, slope.per_unit)
    doubt = f" ({shown_interval(*ends)})" if method else ""
    return (
        f"The {fit.parameters[slope.per_unit].about} is {number(shown_value(fit, slope.per_unit))}{doubt}, "
        f"or {number(shown_value(fit, slope.per_sd))} for one sd of {number(slope.sd)}."
    )


def infinite_dispersions(fit: Fit) -> list[str]:
    return [name for name in free_names(fit) if is_noise(fit, name) and shown_value(fit, name) == math.inf]


def _without_overdispersion(results: Results, fit: Fit) -> str:
    assert results.data.trials
    dispersions = [name for name in free_names(fit) if is_noise(fit, name)]
    if not dispersions or dispersions != infinite_dispersions(fit):
        return ""
    option = code(f"--noise {NOISES[results.data.trials.replaced][1]}")
    return f"The counts show no overdispersion (the best dispersion is infinite), so {option} would do."


def _across_the_supported(results: Results) -> str:
    """The handling time has one meaning in every named response, so its intervals can be joined."""
    fits = [results.fits[name] for name in support(results).supported]
    if len(fits) < 2 or not any("h" in fit.parameters for fit in fits):
        return ""
    lowers, uppers = [], []
    for fit in fits:
        if fit.trials and fit.trials.response == "linear":  # which is type II with no handling time
            lowers.append(0.0)
            continue
        if "h" not in free_names(fit) or not fit.parameters["h"].about:
            return ""
        lower, upper = best_interval(fit, "h")[1]
        lowers.append(lower if known(lower) else 0.0)
        uppers.append(upper)
    limits = [upper for upper in uppers if known(upper)]
    if len(limits) < len(uppers):
        return ""
    unit = next(fit.parameters["h"].unit for fit in fits if "h" in fit.parameters)
    return (
        f"Across the supported responses, the intervals of the handling time {maths('h')} span "
        f"{interval(min(lowers), max(limits))} {unit}."
    )


def saturation_in_words(results: Results) -> str:
    name = preferred_response(results)
    record = results.fits[name].trials if name else None
    if not (name and record):
        return ""
    ends = [(panel.saturation_at_lowest, panel.saturation_at_highest) for panel in record.panels]
    lowest, highest = min(low for low, _ in ends), max(high for _, high in ends)
    if not (known(lowest) and known(highest)) or round(highest, 2) == 0:
        return ""
    return (
        f"Under {called(name)}, a predator feeds at {percent(lowest)} of its greatest rate with the fewest "
        f"prey offered, and at {percent(highest)} with the most."
    )
