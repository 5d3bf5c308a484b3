"""Do the published values hold up as the paper's assumptions are changed, one at a time?"""

import math
from typing import NamedTuple

from fitting.paper.records import StudyResults
from fitting.report.adequacy import failed_checks, needs_noise
from fitting.report.estimates.agreement import widenings
from fitting.report.estimates.statements import fitted, intervals, lost, shown_interval
from fitting.report.experiments.statements import SIGNIFICANT
from fitting.report.models.statements import differences
from fitting.report.names import symbols
from fitting.report.text import (
    called,
    count,
    decimals,
    known,
    level_words,
    listing,
    maths,
    p_value,
    reference,
)
from fitting.results.run import Fit
from fitting.results.uncertainty import Ranked


class Step(NamedTuple):
    name: str
    fit: Fit
    after: str | None  # the fit that it changes
    changes: list[str]
    is_alternative: bool  # not in the chain from the paper's protocol


class PublishedValues(NamedTuple):
    """The published parameters, by where each value lies against one fit's interval."""

    inside: list[str]
    outside: list[str]
    unknown: list[str]  # there is no interval, or the profile was lost before it reached the value


def steps(results: StudyResults) -> list[Step]:
    """The chain from the paper's protocol, then each alternative beside the step that is most like it."""
    assert results.paper
    fits = fitted(results)
    found: list[Step] = []
    if results.paper.free not in fits:
        return []
    for name in filter(fits.__contains__, results.paper.chain):
        changes = differences(found[-1].fit, fits[name]) if found else []
        found.append(Step(name, fits[name], found[-1].name if found else None, changes, False))
    chain = list(found)
    for name in filter(fits.__contains__, results.paper.alternatives if chain else []):
        nearest = min(chain, key=lambda step: len(differences(step.fit, fits[name])))
        found.append(Step(name, fits[name], nearest.name, differences(nearest.fit, fits[name]), True))
    return found


def published_values(results: StudyResults) -> dict[str, float]:
    assert results.paper
    best = results.fits[results.paper.fit].least_squares if results.paper.fit in results.fits else None
    estimates = best.parameters if best else {}
    values = {name: estimates[name].value for name in results.paper.parameters if name in estimates}
    return {name: value for name, value in values.items() if known(value)}


def interval_method(results: StudyResults) -> str:
    """One kind for all the steps. Profile intervals come first, since no prior enters them."""
    return "profile" if all(step.fit.profiles for step in steps(results)) else "linearised"


def against_intervals(results: StudyResults, fit: Fit, method: str) -> PublishedValues:
    found = PublishedValues([], [], [])
    for name, value in published_values(results).items():
        ends = intervals(fit, name).get(method)
        if ends is None:
            found.unknown.append(name)
            continue
        lower, upper = ends
        reached = fit.profiles[name].values if method == "profile" else []
        past_lost_end = (lost(lower) and value < min(reached, default=math.inf)) or (
            lost(upper) and value > max(reached, default=-math.inf)
        )
        if (known(lower) and value < lower) or (known(upper) and value > upper):
            found.outside.append(name)
        elif past_lost_end:
            found.unknown.append(name)
        else:
            found.inside.append(name)
    return found


def ranked(results: StudyResults, name: str) -> Ranked | None:
    """Its row, if it was ranked with the featured fit by a cross-validation that can be trusted."""
    for ranking in results.comparison:
        rows = {row.fit: row for row in ranking.rows}
        if name in rows and results.featured in rows:
            row = rows[name]
            return row if known(row.delta_elpd) and row.converged and row.reliable else None
    return None


def recommendation(results: StudyResults) -> list[str]:
    """Which checks the paper's protocol fails, and which fit is recommended."""
    chain = [step for step in steps(results) if not step.is_alternative]
    if not chain:
        return []
    faults = failed_checks(results.data, chain[0].fit)
    unmade = (
        []
        if all(step.fit.posterior for step in chain)
        else ["Without posteriors, predictions were not checked."]
    )
    if not faults:
        return [
            f"The paper’s protocol, in fit {called(chain[0].name)}, passes the checks, and is recommended.",
            *unmade,
        ]
    sentences = [f"The paper’s protocol, in fit {called(chain[0].name)}, gives {listing(faults)}."]
    if results.recommended:
        sentences.append(
            f"Changing its assumptions in turn, the first fit that passes the checks is "
            f"{called(results.recommended)}, so that is the recommended fit."
        )
    else:
        tried = "No step from it passes the checks either, so" if chain[1:] else "So"
        sentences.append(f"{tried} no fit is recommended, and the intervals are only a guide.")
    return sentences + unmade


def where_published(results: StudyResults, name: str, method: str) -> str:
    """The start of a sentence that ends with the intervals, such as "All 6 published values lie inside"."""
    found = against_intervals(results, results.fits[name], method)
    total = len(published_values(results))
    if len(found.inside) == total:
        return f"All {total} published values lie inside" if total > 1 else "The published value lies inside"
    if found.outside:
        return f"The published {symbols(found.outside)} {'lie' if found.outside[1:] else 'lies'} outside"
    return f"Of the published values, {symbols(found.unknown)} cannot be placed in" if found.unknown else ""


def published_against_featured(results: StudyResults) -> list[str]:
    name = results.featured
    if name is None or name not in fitted(results) or not published_values(results):
        return []
    method = interval_method(results)
    lead = where_published(results, name, method)
    priors = ", which do not rest on the priors of those values" if method == "profile" else ""
    return [f"{lead} its {level_words(results.level)} {method} intervals{priors}."] if lead else []


def other_methods(results: StudyResults) -> list[str]:
    """Under the paper's protocol, the bootstrap may place the published values otherwise."""
    protocol = steps(results)[0]
    shown = against_intervals(results, protocol.fit, interval_method(results)).inside
    counts = {
        kind: len(against_intervals(results, protocol.fit, f"{kind} bootstrap").inside)
        for kind in protocol.fit.bootstrap
    }
    differing = {kind: inside for kind, inside in counts.items() if inside != len(shown)}
    if not differing:
        return []
    parts = listing(f"{inside} inside those of the {kind} bootstrap" for kind, inside in differing.items())
    return [
        f"Under the protocol the kind of interval matters too: {len(shown)} lie inside the "
        f"{interval_method(results)} intervals, but {parts} ({reference(f'estimates {protocol.name}')})."
    ]


def step_that_matters(results: StudyResults) -> list[str]:
    """The change that moves the most published values into their intervals, or out of them."""
    method = interval_method(results)
    chain = [step for step in steps(results) if not step.is_alternative]
    inside = {step.name: against_intervals(results, step.fit, method).inside for step in chain}
    moved = {step.name: set(inside[step.name]) ^ set(inside[step.after]) for step in chain if step.after}
    if not any(moved.values()):
        return ["No step changes which published values lie inside."] if moved else []
    step = max(chain[1:], key=lambda step: len(moved[step.name]))
    assert step.after
    sentences = [
        f"The change that matters most is to {listing(step.changes) or called(step.name)}, which takes the "
        f"number inside from {len(inside[step.after])} to {len(inside[step.name])}."
    ]
    first, last = chain[0].fit, chain[-1].fit
    shifts = {name: _end_ratio(first, last, name, method) for name in published_values(results)}
    shifted = [name for name in shifts if first.parameters[name].role == "free" and shifts[name] > 1]
    if shifted:
        name = max(shifted, key=shifts.__getitem__)
        before, after = (shown_interval(*intervals(fit, name)[method]) for fit in (first, last))
        sentences.append(
            f"Over all the steps, the interval of {maths(name)} goes from “{before}” to “{after}”."
        )
    return sentences


def _end_ratio(first: Fit, last: Fit, name: str, method: str) -> float:
    """The largest factor by which an end of the interval moves."""
    before, after = (intervals(fit, name).get(method, (None, None)) for fit in (first, last))
    ratios = [a / b for a, b in zip(before, after, strict=True) if known(a) and known(b) and a * b > 0]
    return max((max(ratio, 1 / ratio) for ratio in ratios), default=1.0)


def singly_and_together(results: StudyResults) -> list[str]:
    """Explains a table that passes as a whole, in a fit whose intervals exclude its values singly."""
    assert results.paper
    method = interval_method(results)
    for step in steps(results):
        test = results.paper.tests.get(step.name)
        if test and test.p_value >= SIGNIFICANT and against_intervals(results, step.fit, method).outside:
            return [
                "A table can pass as a whole while single values lie outside, since a test of "
                f"{count(test.held, 'value')} allows a larger loss of fit than a test of one."
            ]
    return []


def alternative(results: StudyResults, step: Step) -> list[str]:
    """What an alternative says, and why it is or is not the one to quote."""
    assert results.paper and step.after
    sentences = [f"Fit {called(step.name)} branches from {called(step.after)}."]
    sentences += [one.effect for one in widenings(results) if (one.fit, one.twin) == (step.name, step.after)]
    featured = results.fits.get(results.featured or "")
    if featured and featured.noise.process_noise and step.fit.noise.ar1 and not needs_noise(step.fit):
        sentences.append("They account for the same drift from the curve as process noise does.")
    lead = predictive_lead(results, step.name)
    test = results.paper.tests.get(step.name)
    claims = []
    if lead:
        claims.append(
            f"predicts held-out counts better than {called(lead.fit)} (by "
            f"{decimals(lead.delta_elpd)}\u00a0±\u00a0{decimals(lead.delta_se)} in elpd)"
        )
    if test and known(test.p_value):
        verb = "rejects" if test.p_value < SIGNIFICANT else "does not reject"
        claims.append(f"{verb} the published table ({p_value(test.p_value)})")
    if claims:
        sentences.append(f"This fit {', and '.join(claims)}.")
    faults = failed_checks(results.data, step.fit)
    if faults:
        sentences.append(f"It is not recommended, since it gives {listing(faults)}.")
    else:
        where = where_published(results, step.name, interval_method(results))
        sentences.append(
            "It fails no check, so it may be quoted too." + (f" {where} its intervals." if where else "")
        )
    if step in with_another_verdict(results):
        sentences.append("Still, it shows that the verdict on the table rests on what is assumed.")
    return sentences


def predictive_lead(results: StudyResults, name: str) -> Ranked | None:
    """The featured fit's row, if this fit ranks first and clearly above it."""
    own = ranked(results, name)
    featured = ranked(results, results.featured or "")
    if own and featured and own.delta_elpd == 0 and not featured.tied_with_best:
        return featured
    return None


def with_another_verdict(results: StudyResults) -> list[Step]:
    """The alternatives whose verdict on the whole table is not the featured fit's."""
    assert results.paper
    rejects = {
        name: test.p_value < SIGNIFICANT for name, test in results.paper.tests.items() if known(test.p_value)
    }
    if results.featured not in rejects:
        return []
    return [
        step
        for step in steps(results)
        if step.is_alternative and step.name in rejects and rejects[step.name] != rejects[results.featured]
    ]
