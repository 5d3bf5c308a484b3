"""What one fit's data determine."""

import math
from collections.abc import Iterable

from fitting.report.names import symbols
from fitting.report.text import MISSING, interval, known, listing, maths, number, percent
from fitting.results.fits import Estimate, ParameterInfo
from fitting.results.run import Data, Fit, Results
from fitting.results.uncertainty import Combination

Ends = tuple[float | None, float | None]


def fitted(results: Results) -> dict[str, Fit]:
    return {name: fit for name, fit in results.fits.items() if fit.least_squares}


def main_fit(results: Results) -> str | None:
    """The fit that the first page speaks of: the paper's free one, the best ranked, or the most studied."""
    fits = fitted(results)
    if results.paper and results.paper.free in fits:
        return results.paper.free
    ranked = [row.fit for ranking in results.comparison for row in ranking.rows]

    def merit(name: str) -> tuple[float, ...]:
        fit = fits[name]
        place = ranked.index(name) if name in ranked else len(ranked)
        return (-place, bool(fit.profiles), bool(fit.posterior), bool(free_names(fit, noise=False)))

    return max(fits, key=merit, default=None)


def free_names(fit: Fit, noise: bool = True) -> list[str]:
    """The model's parameters first, then initial states, then the noise's."""
    kinds = ("model", "initial", "noise") if noise else ("model", "initial")
    return [n for kind in kinds for n, p in fit.parameters.items() if p.role == "free" and p.kind == kind]


def estimated_names(fit: Fit) -> list[str]:
    """The free parameters, and the derived ones that depend on them."""
    estimates = fit.least_squares.parameters if fit.least_squares else {}
    derived = [
        name
        for name, info in fit.parameters.items()
        if info.role == "derived" and name in estimates and estimates[name].status != "fixed"
    ]
    return sorted([*free_names(fit), *derived], key=lambda name: is_noise(fit, name))


def is_noise(fit: Fit, name: str) -> bool:
    return name in fit.parameters and fit.parameters[name].kind == "noise"


def shown_value(estimate: Estimate, info: ParameterInfo | None) -> float | None:
    """On a bound, the bound itself: the search stops near 0 or infinity, at a number that means nothing."""
    if info and estimate.status == "lower_bound":
        return -math.inf if info.min is None else info.min
    if info and estimate.status == "upper_bound":
        return math.inf if info.max is None else info.max
    return estimate.value


def with_status(fit: Fit, *statuses: str) -> list[str]:
    estimates = fit.least_squares.parameters if fit.least_squares else {}
    return [name for name, estimate in estimates.items() if estimate.status in statuses]


def bound_phrases(fit: Fit) -> list[str]:
    """Such as "chi = 0" and "K → ∞"."""
    phrases = []
    for name in with_status(fit, "lower_bound", "upper_bound"):
        assert fit.least_squares
        value = shown_value(fit.least_squares.parameters[name], fit.parameters.get(name))
        phrases.append(f"{maths(name)}\u00a0{'=' if known(value) else '→'}\u00a0{number(value)}")
    return phrases


def intervals(fit: Fit, name: str) -> dict[str, Ends]:
    """Each method's 95 % interval, where it has one. An open end is None."""
    found: dict[str, Ends] = {}
    estimate = fit.least_squares.parameters.get(name) if fit.least_squares else None
    if estimate and estimate.status == "ok" and known(estimate.lower) and known(estimate.upper):
        found["linearised"] = (estimate.lower, estimate.upper)
    if name in fit.profiles:
        found["profile"] = (fit.profiles[name].lower, fit.profiles[name].upper)
    for kind, bootstrap in fit.bootstrap.items():
        if name in bootstrap.intervals:
            found[f"{kind} bootstrap"] = (bootstrap.intervals[name].lower, bootstrap.intervals[name].upper)
    marginal = fit.posterior.parameters.get(name) if fit.posterior else None
    if marginal and known(marginal.q025) and known(marginal.q975):
        found["posterior"] = (marginal.q025, marginal.q975)
    return {method: (_end(lower), _end(upper)) for method, (lower, upper) in found.items()}


def _end(value: float | None) -> float | None:
    return value if known(value) else None


def explained(data: Data, fit: Fit) -> str:
    """Such as "90 % of the variance in Hares and 93 % in Lynx"; empty if that is not known."""
    shares = fit.least_squares.explained if fit.least_squares else {}
    pairs = [(max(v, 0.0), data.series[s].label) for s, v in shares.items() if known(v) and s in data.series]
    if len(pairs) > 3:
        return f"{percent(min(pairs)[0])} to {percent(max(pairs)[0])} of the variance in each series"
    return listing(
        f"{percent(share) if share else 'none'}{'' if index else ' of the variance'} in {label}"
        for index, (share, label) in enumerate(pairs)
    )


def determination(fit: Fit) -> list[str]:
    """What the profiles say, as sentences. The noise's parameters are left out."""
    names: dict[str, list[str]] = {}
    for name, profile in fit.profiles.items():
        if not is_noise(fit, name):
            names.setdefault(profile.verdict, []).append(name)

    def with_ends(chosen: Iterable[str]) -> str:
        ends = {name: interval(fit.profiles[name].lower, fit.profiles[name].upper) for name in chosen}
        return listing(f"{maths(name)} ({shown})" for name, shown in ends.items())

    sentences = []
    if determined := names.get("determined"):
        sentences.append(f"The data determine {with_ends(determined)}.")
    one_sided = [
        f"{article if len(names[verdict]) == 1 else ''}{side} limit{'s' * (len(names[verdict]) > 1)} only "
        f"on {with_ends(names[verdict])}"
        for verdict, article, side in (("upper_only", "an ", "upper"), ("lower_only", "a ", "lower"))
        if verdict in names
    ]
    if one_sided:
        sentences.append(f"{'They' if sentences else 'The data'} set {', and '.join(one_sided)}.")
    if open_names := names.get("not_determined"):
        sentences.append(
            f"{'They' if sentences else 'The data'} do not determine {symbols(open_names, 'or')}."
        )
    return sentences + [_combination(combination) for combination in fit.combinations]


def combination_formula(combination: Combination) -> str:
    above = [name for name, power in combination.powers.items() if power > 0]
    below = [name for name, power in combination.powers.items() if power < 0]
    return "/".join(["*".join(above) or "1", *below])


def _combination(combination: Combination) -> str:
    kind = "product" if len(set(combination.powers.values())) == 1 else "ratio"
    ends = interval(combination.profile.lower, combination.profile.upper)
    return (
        f"Of {symbols(combination.powers)}, only the {kind} {maths(combination_formula(combination))} is "
        f"determined: {number(combination.value)} ({ends})."
    )


def headline_estimates(fit: Fit, most: int = 6) -> str:
    """For a fit without profiles: the model's free parameters, from the posterior if it converged."""
    assert fit.least_squares
    method = "posterior" if fit.posterior and fit.posterior.converged else "linearised"
    parts = []
    for name in free_names(fit, noise=False):
        if fit.parameters[name].kind == "model" and (ends := intervals(fit, name).get(method)):
            if fit.posterior and method == "posterior":
                value: float | None = fit.posterior.parameters[name].q50
            else:
                value = fit.least_squares.parameters[name].value
            parts.append(f"{maths(name)}\u00a0=\u00a0{number(value)} ({interval(*ends)})")
    lead = "Posterior medians, with" if method == "posterior" else "Best values, with linearised"
    return f"{lead} 95\u00a0% intervals: {listing(parts, most=most)}." if parts else ""


def held_values(fit: Fit) -> str:
    estimates = fit.least_squares.parameters if fit.least_squares else {}
    return listing(
        f"{maths(name)}\u00a0=\u00a0{number(estimates[name].value, 5) if name in estimates else MISSING}"
        for name, info in fit.parameters.items()
        if info.role == "fixed"
    )
