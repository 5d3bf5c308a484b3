"""What one fit's data determine."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from fitting.models import parse
from fitting.report.names import symbols
from fitting.report.text import MISSING, interval, known, level_words, listing, maths, number, percent
from fitting.report.trials.support import preferred_response
from fitting.results.run import Data, Fit, Results
from fitting.results.uncertainty import Combination, Profile

Ends = tuple[float | None, float | None]  # None where open, and NaN where a profile could not be followed

MOST_COPIES = 12  # of one parameter in a table; with more, they are left to a plot and the CSV file
MOST_DETAILED = 6  # parameters in one sentence of the first page


def fitted(results: Results) -> dict[str, Fit]:
    return {name: fit for name, fit in results.fits.items() if fit.least_squares}


def paged(results: Results) -> dict[str, Fit]:
    """The fits that have pages of their own."""
    return {name: results.fits[name] for name in results.paged_fits if results.fits[name].least_squares}


def main_fit(results: Results) -> str | None:
    """The fit that the first page speaks of: the study's choice, the best ranked, or the most studied."""
    fits = fitted(results)
    if results.featured in fits:
        return results.featured
    if results.of_trials:
        return preferred_response(results)
    ranked = [row.fit for ranking in results.comparison for row in ranking.rows]

    def merit(name: str) -> tuple[float, ...]:
        fit = fits[name]
        place = ranked.index(name) if name in ranked else len(ranked)
        return (-place, bool(fit.profiles), bool(fit.posterior), bool(free_names(fit, noise=False)))

    return max(fits, key=merit, default=None)


def copies(fit: Fit) -> dict[str, list[str]]:
    """Of each parameter that has any."""
    found: dict[str, list[str]] = {}
    for name, info in fit.parameters.items():
        if info.copy_of:
            found.setdefault(info.copy_of, []).append(name)
    return found


def unlisted_copies(fit: Fit) -> set[str]:
    """The copies that are too many to list."""
    every = copies(fit)
    most = MOST_COPIES if sum(map(len, every.values())) <= 2 * MOST_COPIES else 4
    return {
        name
        for names in every.values()
        if len(names) > most or (most < MOST_COPIES and fit.parameters[names[0]].kind == "initial")
        for name in names
    }


def free_names(fit: Fit, noise: bool = True) -> list[str]:
    """The model's parameters first, then initial states, then the noise's.

    A copy on which no count depends is left out, since its value means nothing.
    """
    kinds = ("model", "initial", "noise") if noise else ("model", "initial")
    many = unlisted_copies(fit)
    return [
        n
        for kind in kinds
        for n, p in fit.parameters.items()
        if p.role == "free" and p.kind == kind and n not in many and (p.acts or not p.copy_of)
    ]


def estimated_names(fit: Fit) -> list[str]:
    """The free parameters, and the derived ones that depend on them."""
    estimates = fit.least_squares.parameters if fit.least_squares else {}
    derived = [
        name
        for name, info in fit.parameters.items()
        if info.role == "derived" and name in estimates and estimates[name].status != "fixed"
    ]
    many = unlisted_copies(fit)
    return sorted(
        [*free_names(fit), *(name for name in derived if name not in many)],
        key=lambda name: is_noise(fit, name),
    )


def is_noise(fit: Fit, name: str) -> bool:
    return name in fit.parameters and fit.parameters[name].kind == "noise"


def shown_value(fit: Fit, name: str) -> float | None:
    """The best value; on a bound, the bound itself, since a search only gets near 0 or infinity."""
    estimate = fit.least_squares.parameters.get(name) if fit.least_squares else None
    info = fit.parameters.get(name)
    if estimate is None or info is None:
        return estimate.value if estimate else None
    if estimate.status == "lower_bound" and fit.noise_floor and info.kind == "noise":
        return estimate.value
    if estimate.status == "lower_bound":
        return -math.inf if info.min is None else info.min
    if estimate.status == "upper_bound":
        return math.inf if info.max is None else info.max
    if estimate.status == "follows_bound" and info.expr and not info.copy_of:
        formula = parse(info.expr, declared=fit.parameters)
        parts = {part: shown_value(fit, part) for part in formula.names}
        value = formula.evaluate({part: math.nan if x is None else x for part, x in parts.items()})
        return estimate.value if math.isnan(value) else float(value)
    return estimate.value


def with_status(fit: Fit, *statuses: str) -> list[str]:
    estimates = fit.least_squares.parameters if fit.least_squares else {}
    return [name for name, estimate in estimates.items() if estimate.status in statuses]


def bound_phrases(fit: Fit) -> list[str]:
    """Such as "chi = 0" and "K → ∞"."""
    phrases = []
    for name in with_status(fit, "lower_bound", "upper_bound"):
        value = shown_value(fit, name)
        phrases.append(f"{maths(name)}\u00a0{'=' if known(value) else '→'}\u00a0{number(value)}")
    return phrases


def intervals(fit: Fit, name: str) -> dict[str, Ends]:
    """Each method's interval, where it has one. An open end is None."""
    found: dict[str, Ends] = {}
    estimate = fit.least_squares.parameters.get(name) if fit.least_squares else None
    if estimate and estimate.status == "ok" and (known(estimate.lower) or known(estimate.upper)):
        found["linearised"] = (_end(estimate.lower), _end(estimate.upper))
    if name in fit.profiles:
        found["profile"] = profile_ends(fit.profiles[name])
    for kind, bootstrap in fit.bootstrap.items():
        if name in bootstrap.intervals:
            found[f"{kind} bootstrap"] = (
                _end(bootstrap.intervals[name].lower),
                _end(bootstrap.intervals[name].upper),
            )
    marginal = fit.posterior.parameters.get(name) if fit.posterior else None
    if marginal and known(marginal.shown.lower) and known(marginal.shown.upper):
        found["posterior"] = (marginal.shown.lower, marginal.shown.upper)
    return found


def preferred_methods(fit: Fit) -> list[str]:
    """The kinds of interval to quote, the most trustworthy first."""
    if fit.posterior and fit.posterior.converged:
        return ["posterior", "profile", "linearised"]
    return ["profile", "linearised"]


def profile_ends(profile: Profile) -> Ends:
    return (
        _end(profile.lower) if profile.lower_followed else math.nan,
        _end(profile.upper) if profile.upper_followed else math.nan,
    )


def lost(end: float | None) -> bool:
    return end is not None and math.isnan(end)


def shown_interval(lower: float | None, upper: float | None) -> str:
    """As `interval`, but never passing off a side that was not followed as open."""
    if lost(lower) and lost(upper):
        return "could not be followed"
    if lost(lower):
        return f"{f'below {number(upper)}' if known(upper) else 'no upper limit'}; could not be followed down"
    if lost(upper):
        return f"{f'above {number(lower)}' if known(lower) else 'no lower limit'}; could not be followed up"
    return interval(lower, upper)


def compact_interval(lower: float | None, upper: float | None) -> str:
    """With a dash, unless that could be misread beside a minus sign."""
    text = shown_interval(lower, upper)
    return text.replace(" to ", "–") if (lower or 0) >= 0 else text


def meaning(about: str) -> str:
    """A parameter's description, without its asides."""
    return re.split("[,;]", about)[0]


def _end(value: float | None) -> float | None:
    return value if known(value) else None


def explained(data: Data, fit: Fit) -> str:
    """Such as "90 % of the variance in Hares and 93 % in Lynx"; empty if that is not known."""
    shares = fit.least_squares.explained if fit.least_squares else {}
    pairs = [(max(v, 0.0), data.series[s].label) for s, v in shares.items() if known(v) and s in data.series]
    if len(pairs) > 1 and len({percent(share) for share, _ in pairs}) == 1 and pairs[0][0]:
        return (
            f"{percent(pairs[0][0])} of the variance in each of "
            f"{listing((label for _, label in pairs), most=3)}"
        )
    if len(pairs) > 3:
        return f"{percent(min(pairs)[0])} to {percent(max(pairs)[0])} of the variance in each series"
    return listing(
        f"{percent(share) if share else 'none'}{'' if index else ' of the variance'} in {label}"
        for index, (share, label) in enumerate(pairs)
    )


def _by_verdict(fit: Fit) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    many = unlisted_copies(fit)
    for name, profile in fit.profiles.items():
        if not is_noise(fit, name) and (name not in many or profile.verdict != "determined"):
            names.setdefault(profile.verdict, []).append(name)
    return names


def _described(fit: Fit, name: str, amount: str) -> str:
    """Such as "r (prey growth rate, 0.5 to 0.6/year)", for a reader who has not seen the model yet."""
    info = fit.parameters.get(name)
    about, unit = (meaning(info.about), info.unit) if info else ("", "")
    if info and info.point_in_time:
        amount = amount.replace(",", "")  # years have no thousands separator, and are no number of years
    if amount and unit and not (info and info.point_in_time and not info.period):
        amount += unit[1:] if unit.startswith("1/") else f" {unit}"
    details = ", ".join(filter(None, (about, amount)))
    return f"{maths(name)} ({details})" if details else maths(name)


def _profiled(fit: Fit, names: Sequence[str], detailed: bool) -> str:
    if not detailed:
        whole = {stem: own for stem, own in copies(fit).items() if len(own) > 3 and set(own) <= set(names)}
        single = [name for name in names if not any(name in own for own in whole.values())]
        return listing([*map(maths, single), *(f"each copy of {maths(stem)}" for stem in whole)])
    ends = {name: (fit.profiles[name].lower, fit.profiles[name].upper) for name in names}
    amounts = {name: interval(*pair) if any(map(known, pair)) else "" for name, pair in ends.items()}
    return listing((_described(fit, name, amount) for name, amount in amounts.items()), most=MOST_DETAILED)


def determined(fit: Fit, detailed: bool = False) -> str:
    """What has a closed profile interval. `detailed` names fewer, with their meanings and limits."""
    names = _by_verdict(fit).get("determined", [])
    if detailed:
        free = free_names(fit, noise=False)
        names = [name for name in free if name in names and fit.parameters[name].kind == "model"] or names
    return f"The data determine {_profiled(fit, names, detailed)}.{_wrapping(fit, names)}" if names else ""


def _wrapping(fit: Fit, names: Sequence[str]) -> str:
    """For each phase whose interval passes the end of its period, where it comes round to."""
    text = ""
    for name in names:
        profile = fit.profiles[name]
        period = fit.parameters[name].period if name in fit.parameters else None
        if (
            period
            and known(profile.lower)
            and known(profile.upper)
            and profile.lower // period < profile.upper // period
        ):
            text += (
                f" The interval of {maths(name)} wraps round its period of {number(period, 5)}: it runs from "
                f"{number(profile.lower % period, 4)} through 0 to {number(profile.upper % period)}."
            )
    return text


def undetermined(fit: Fit, detailed: bool = False) -> str:
    names = _by_verdict(fit)
    one_sided = [
        f"only {side} limit on {_profiled(fit, names[verdict], detailed)}"
        for verdict, side in (("upper_only", "an upper"), ("lower_only", "a lower"))
        if verdict in names
    ]
    if "not_determined" in names:
        one_sided.append(f"no limit on {_profiled(fit, names['not_determined'], detailed)}")
    sentences = [f"The data set {'; and '.join(one_sided)}."] if one_sided else []
    if "not_followed" in names:
        sentences.append(_not_followed(fit, names["not_followed"]))
    combinations = [one for one in fit.combinations if not _restates(fit, one)]
    sentences.append(_combinations(combinations, values=not detailed or len(combinations) == 1))
    return " ".join(sentences).strip()


def _not_followed(fit: Fit, names: Sequence[str]) -> str:
    parts = (f"{maths(name)} ({shown_interval(*profile_ends(fit.profiles[name]))})" for name in names)
    return f"The profiles leave it unknown whether the data determine {listing(parts, 'or', MOST_DETAILED)}."


def _restates(fit: Fit, combination: Combination) -> bool:
    """Is it, by the definitions of its factors, only another name for one of the parameters?"""
    rng = np.random.default_rng(0)
    values: dict[str, Any] = {name: rng.uniform(1, 2, 3) for name in fit.parameters}
    formulas = {
        n: parse(p.expr, declared=fit.parameters)
        for n, p in fit.parameters.items()
        if p.expr and not p.copy_of
    }
    with np.errstate(all="ignore"):
        for _ in formulas:  # one may rest on another
            values |= {n: x.evaluate(values) for n, x in formulas.items() if set(x.names) <= set(values)}
        product = math.prod(values.get(name, math.nan) ** power for name, power in combination.powers.items())
        return any(
            np.ptp(np.log(np.abs(product * x**sign))) < 1e-9 for x in values.values() for sign in (1, -1)
        )


def limits_in_short(fit: Fit, also: Sequence[str] = ()) -> str:
    """Of the free parameters, and those that are `also` wanted."""
    free = free_names(fit, noise=False)
    names = {key: [n for n in own if n in free or n in also] for key, own in _by_verdict(fit).items()}
    phrases = {
        "upper_only": "only an upper limit on",
        "lower_only": "only a lower limit on",
        "not_determined": "no limit on",
    }
    parts = [
        f"{text} {listing(map(maths, names[key]), most=4)}" for key, text in phrases.items() if names.get(key)
    ]
    if parts:
        return f"The data set {', and '.join(parts)}."
    if names.get("not_followed"):
        return (
            f"It is unknown whether the data determine {listing(map(maths, names['not_followed']), 'or', 4)}."
        )
    if not names.get("determined"):
        return ""
    noises_too = all(one.verdict == "determined" for name, one in fit.profiles.items() if is_noise(fit, name))
    return (
        "The data determine every fitted parameter of the "
        f"model{'' if noises_too else ', though not of its noise'}."
    )


def combination_formula(combination: Combination) -> str:
    above = [name for name, power in combination.powers.items() if power > 0]
    below = [name for name, power in combination.powers.items() if power < 0]
    return "/".join(["*".join(above) or "1", *below])


def _combinations(combinations: Sequence[Combination], values: bool) -> str:
    if not combinations:
        return ""
    kinds = {"product" if len(set(one.powers.values())) == 1 else "ratio" for one in combinations}
    kind = kinds.pop() if len(kinds) == 1 else "combination"
    shown = listing(
        maths(combination_formula(one))
        + (f" ({interval(one.profile.lower, one.profile.upper)})" if values else "")
        for one in combinations
    )
    if combinations[1:]:
        return f"The {kind}s {shown} are determined, although their factors are not."
    return f"{symbols(combinations[0].powers)} are determined only as a {kind}, {shown}."


def headline_estimates(fit: Fit, scope: str) -> str:
    """For a fit without profiles: the model's free parameters, from the posterior if it converged."""
    method = "posterior" if fit.posterior and fit.posterior.converged else "linearised"
    parts = []
    for name in free_names(fit, noise=False):
        ends = intervals(fit, name).get(method)
        if fit.parameters[name].kind == "model" and ends:
            parts.append(_described(fit, name, interval(*ends)))
    return (
        f"The {level_words(fit.level)} {method} intervals{scope} are: {listing(parts, most=MOST_DETAILED)}."
        if parts
        else ""
    )


def start_time(data: Data, fit: Fit) -> float:
    """When the initial values hold."""
    return min(series.times[0] for series in data.series.values()) if fit.start is None else fit.start


def held_values(fit: Fit) -> str:
    estimates = fit.least_squares.parameters if fit.least_squares else {}
    held = (
        f"{maths(name)}\u00a0=\u00a0{number(estimates[name].value, 5) if name in estimates else MISSING}"
        for name, info in fit.parameters.items()
        if info.role == "fixed"
    )
    return listing(held, most=24)
