"""What the scenarios show, in sentences."""

import math
from collections.abc import Iterator

from fitting.report.adequacy import needs_noise
from fitting.report.estimates.statements import main_fit
from fitting.report.finding import Finding, Rank
from fitting.report.methods.references import cite
from fitting.report.names import duration, series_label
from fitting.report.text import (
    called,
    count,
    interval,
    known,
    level_words,
    listing,
    maths,
    number,
    percent,
    printable,
)
from fitting.results.run import Results
from fitting.results.scenarios import BASELINE, Outcome, Projection, Quantiles, ScanLimit

_FOUND = ("largest", "smallest")  # the kinds of a scan's limit that lie within its range


def shown_fit(results: Results) -> str | None:
    """The fit to speak of: of those with the most scenarios, the one whose uncertainty is most complete."""
    main = main_fit(results)

    def merit(name: str) -> tuple[int, ...]:
        fit = results.fits[name]
        assert fit.projection
        has_posterior = fit.projection.draws > 0
        return len(fit.scenarios), fit.projection.asked, has_posterior, not needs_noise(fit), name == main

    return max((name for name, fit in results.fits.items() if fit.projection), key=merit, default=None)


def projection_of(results: Results, name: str) -> Projection:
    projection = results.fits[name].projection
    assert projection
    return projection


def present_outcomes(results: Results, name: str, most: int | None = None) -> list[str]:
    """Their keys, without species that are absent throughout.

    Of more than `most`, those are kept that the user gave a threshold, that are new, or most at risk.
    """
    scenarios, new = results.fits[name].scenarios, projection_of(results, name).new_experiment
    keys = [key for key in scenarios[BASELINE] if not all(one[key].is_absent for one in scenarios.values())]

    def interest(key: str) -> tuple[float, ...]:
        outcome = scenarios[BASELINE][key]
        risks = [one[key].risk for one in scenarios.values() if known(one[key].risk)]
        return outcome.threshold_given, bool(new) and outcome.experiment == new, max(risks, default=-1)

    kept = sorted(keys, key=interest, reverse=True)[:most]
    return [key for key in keys if key in kept] or list(scenarios[BASELINE])[:1]


def outcome_label(results: Results, name: str, outcome: Outcome) -> str:
    label = series_label(results.data, outcome.series)
    if not outcome.experiment:
        return label
    if outcome.experiment == projection_of(results, name).new_experiment:
        return f"{label} in a new experiment"
    word = "" if outcome.experiment[0].isalpha() else "experiment "
    return f"{label} in {word}{printable(outcome.experiment)}"


def scenario_label(projection: Projection, scenario: str) -> str:
    """With the value at which a scan is shown."""
    limit = projection.scenarios[scenario].limit if scenario in projection.scenarios else None
    if limit is None:
        return printable(scenario)
    setting = f"{maths(limit.name)} = {limit_value(limit)}"
    return setting if scenario == limit.name else f"{printable(scenario)} ({setting})"


def in_the_past(results: Results, name: str) -> str:
    """What must be said of scenarios that start before the last count."""
    last = max(max(one.times) for one in results.data.series.values())
    scenarios = projection_of(results, name).scenarios
    early = [f"“{printable(key)}”" for key, one in scenarios.items() if one.table.get("from", last) < last]
    if not early:
        return ""
    return f"Under {listing(early)}, a fall before the last count is not part of the risk."


def limit_value(limit: ScanLimit) -> str:
    """To three figures, rounded to the acceptable side."""
    if limit.kind in ("all", "none") or not limit.value:
        return number(limit.value, 6)
    unit = 10.0 ** (math.floor(math.log10(abs(limit.value))) - 2)
    rounded = math.floor if limit.kind == "largest" else math.ceil
    return number(rounded(round(limit.value / unit, 9)) * unit)


def _is_certain(quantiles: Quantiles) -> bool:
    """Its interval is no wider than the solver's errors."""
    return math.isclose(quantiles.shown.lower, quantiles.shown.upper, rel_tol=1e-6)


def with_interval(quantiles: Quantiles) -> str:
    shown = quantiles.shown
    if not known(quantiles.q50) or _is_certain(quantiles):
        return number(quantiles.q50)
    return f"{number(quantiles.q50)} ({interval(shown.lower, shown.upper)})"


def risk_with_error(outcome: Outcome) -> str:
    if not known(outcome.risk):
        return percent(None)
    if outcome.paths == 1:
        return "yes" if outcome.risk else "no"
    if outcome.risk in (0, 1):
        return f"{'all' if outcome.risk else 'none'} of {outcome.paths:,}"
    places = 1 if outcome.risk_se >= 0.0005 else 2
    bound = "at most " if outcome.failed_paths else ""
    return f"{bound}{100 * outcome.risk:.{places}f} ± {100 * outcome.risk_se:.{places}f}\u00a0%"


def _risk_in_words(outcome: Outcome) -> str:
    if outcome.risk == 0:
        return "too small to measure"
    if outcome.failed_paths:
        return f"at most {percent(outcome.risk)}"
    return "all but certain" if outcome.risk == 1 else percent(outcome.risk)


def findings(results: Results) -> Iterator[Finding]:
    name = shown_fit(results)
    if name is None:
        yield Finding(stored_risk(results))
        return
    projection = projection_of(results, name)
    scope = "" if name == main_fit(results) else f"In fit {called(name)}: "
    texts = [limit_in_words(results, name, one) for one, info in projection.scenarios.items() if info.limit]
    first, *others = [scope + text for text in (*texts, headline(results, name)) if text] or [""]
    if projection.asked:
        # A report that is built on questions has nothing else on its first page.
        question = "What if?" if projection.scenarios else "How low may the numbers fall?"
        short = _all_limits(results, name)
        question = question if results.featured else ""
        yield Finding(first, rank=Rank.CONTEST, short=short and scope + short, question=question)
    else:
        yield Finding(first, rank=Rank.NORMAL if projection.random else Rank.LOW)
    yield from (Finding(text, rank=Rank.HIGH) for text in others)


def _all_limits(results: Results, name: str) -> str:
    """For a first page that has room for one answer alone, if several scans have found a limit."""
    projection = projection_of(results, name)
    limits = [one.limit for one in projection.scenarios.values() if one.limit and one.limit.kind in _FOUND]
    if not results.featured or len(limits) < 2 or len({one.acceptable_risk for one in limits}) > 1:
        return ""
    found = listing((f"the {one.kind} {maths(one.name)} is {limit_value(one)}" for one in limits), most=3)
    within = duration(results.data, number(projection.horizon))
    risk = level_words(limits[0].acceptable_risk)
    return f"To keep the risk of low numbers within {within} under {risk}, {found}."


def headline(results: Results, name: str) -> str:
    """The highest risk or, where scenarios leave the risks as they are, the largest change."""
    scenarios, projection = results.fits[name].scenarios, projection_of(results, name)
    plain = [one for one, info in projection.scenarios.items() if not info.limit]
    keys = present_outcomes(results, name)
    with_risk = [key for key in keys if known(scenarios[BASELINE][key].risk)]
    given = [key for key in with_risk if scenarios[BASELINE][key].threshold_given]
    if not plain:
        key = max(given or with_risk, key=lambda key: scenarios[BASELINE][key].risk, default=None)
        return _risk_sentence(results, name, BASELINE, key) if key else ""

    def change_of_risk(pair: tuple[str, str]) -> float:
        change = scenarios[pair[0]][pair[1]].risk - scenarios[BASELINE][pair[1]].risk
        return abs(change) if known(change) else 0.0

    def change_of_size(pair: tuple[str, str]) -> float:
        outcome, base = scenarios[pair[0]][pair[1]], scenarios[BASELINE][pair[1]]
        size = abs(base.final.q50) + abs(outcome.final.q50)
        return abs(outcome.difference.q50) / size if known(size) and size else 0.0

    riskiest = max(((one, key) for one in plain for key in given), key=change_of_risk, default=None)
    largest = max(((one, key) for one in plain for key in given or keys), key=change_of_size)
    if riskiest and change_of_risk(riskiest) > 0:
        return (
            f"{_risk_sentence(results, name, *riskiest)} {_change_sentence(results, name, *riskiest)}".strip()
        )
    return _change_sentence(results, name, *largest)


def _risk_sentence(results: Results, name: str, scenario: str, key: str) -> str:
    scenarios, projection = results.fits[name].scenarios, projection_of(results, name)
    outcome, base = scenarios[scenario][key], scenarios[BASELINE][key]
    label = outcome_label(results, name, outcome)
    below = f"below {number(outcome.threshold)} within {duration(results.data, number(projection.horizon))}"
    if outcome.paths == 1:
        lead = (
            "At the best fit and with no change"
            if scenario == BASELINE
            else f"Under “{printable(scenario)}”, at the best fit"
        )
        return f"{lead}, {label} {'would' if outcome.risk else 'would not'} fall {below}."
    if scenario == BASELINE:
        lead = "With no change, the" if projection.scenarios else "The"
        return f"{lead} chance of {label} falling {below} is {_risk_in_words(outcome)}."
    return (
        f"Under “{printable(scenario)}”, the chance of {label} falling {below} is {_risk_in_words(outcome)}; "
        f"with no change it is {_risk_in_words(base)}."
    )


def _change_sentence(results: Results, name: str, scenario: str, key: str) -> str:
    outcome = results.fits[name].scenarios[scenario][key]
    change = outcome.difference
    if not known(change.q50):
        return ""
    after = duration(results.data, number(projection_of(results, name).horizon))
    label = outcome_label(results, name, outcome)
    text = f"After {after}, “{printable(scenario)}” changes {label} by {number(change.q50)}"
    if _is_certain(change):
        return f"{text}, at the best fit." if outcome.paths == 1 else f"{text}."
    return f"{text} ({level_words(change.shown.level)}: {interval(change.shown.lower, change.shown.upper)})."


def limit_in_words(results: Results, name: str, scenario: str) -> str:
    projection = projection_of(results, name)
    limit, outcomes = projection.scenarios[scenario].limit, results.fits[name].scenarios[scenario]
    assert limit
    worst = outcomes[limit.limited_by or limit.judged_on[0]]
    assert worst.scan
    within = f"within {duration(results.data, number(projection.horizon))}"
    fall = f"{outcome_label(results, name, worst)} falling below {number(worst.threshold)} {within}"
    chance = f"the chance of {fall}"
    if len(limit.judged_on) > 1:
        fall = f"any series falling below its threshold {within}"
        chance = f"each series’ chance of falling below its threshold {within}"
    aim = f"keeps {chance} under {level_words(limit.acceptable_risk)}"
    if worst.paths == 1:
        aim = f"avoids {fall} at the best fit"
    scanned, span = maths(limit.name), interval(worst.scan.values[0], worst.scan.values[-1])
    where = "" if scenario == limit.name else f" in “{printable(scenario)}”"
    if limit.kind == "all":
        return f"Every {scanned} from {span}{where} {aim}. Scan further to find the limit."
    if limit.kind == "none":
        least = "" if worst.paths == 1 else f" At best, that chance is {_risk_in_words(worst)}."
        return f"No {scanned} from {span}{where} {aim}.{least}"
    text = f"The {limit.kind} {scanned}{where} that {aim} is {limit_value(limit)}."
    if len(limit.judged_on) > 1:
        label = outcome_label(results, name, worst)
        text += f" What limits it is {label} falling below {number(worst.threshold)}."
    if known(limit.value_se) and limit.value_se:
        text += f" Its Monte Carlo error is about {number(limit.value_se, 1)}."
    return text


def stored_risk(results: Results) -> str:
    """Of a folder from a release that had no scenarios, and stored only `risks`."""
    risks = [one for fit in results.fits.values() for one in fit.risks if known(one.probability)]
    if not risks:
        return ""
    worst = max(risks, key=lambda one: (one.given, one.probability))
    where = f" in {printable(worst.experiment)}" if worst.experiment else ""
    return (
        f"The chance of {series_label(results.data, worst.series)}{where} falling below "
        f"{number(worst.threshold)} within {duration(results.data, number(worst.horizon))} is "
        f"{percent(worst.probability) if worst.probability else 'too small to measure'}."
    )


def basis(results: Results, name: str) -> str:
    """What the paths are made from."""
    projection = projection_of(results, name)
    paths = count(min(one.paths for one in results.fits[name].scenarios[BASELINE].values()), "path")
    draws = count(projection.draws, "posterior draw")
    if not projection.random:
        if projection.draws:
            return f"Each of {draws} of fit {called(name)} goes on from its own last state."
        return (
            f"Fit {called(name)} has no posterior, so these are its best fit’s curves, with no uncertainty."
        )
    text = f"Fit {called(name)} has no posterior, so all {paths} are from its best fit."
    if projection.draws:
        text = f"At least {paths} go on from {draws} of fit {called(name)}, each from its own last state."
    return f"{text} The same process noise drives every scenario." if projection.scenarios else text


def methods(results: Results) -> list[str]:
    name = shown_fit(results)
    if name is None:
        return []
    projection = projection_of(results, name)
    start = "each posterior draw from its own last state" if projection.draws else "the best fit"
    sentences = [f"We projected {start} for {duration(results.data, number(projection.horizon))}."]
    if projection.scenarios:
        sentences.append("Scenarios shared their draws and random numbers, so that differences are paired.")
    sentences.append(
        f"The risk of quasi-extinction {cite('quasi_extinction')} is the share of paths that fell below the "
        "threshold at any time."
    )
    if projection.random:
        sentences.append(
            f"Between time steps, minima were drawn from a Brownian bridge {cite('brownian_bridge')}."
        )
    if projection.draws:
        sentences.append("Its Monte Carlo error is by batch means over neighbouring posterior draws.")
    return sentences
