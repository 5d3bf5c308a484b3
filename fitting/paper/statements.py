"""How a published fit and the ε-limit come out."""

import math
from collections.abc import Iterator

from scipy.special import chdtrc

from fitting.paper.records import StudyResults
from fitting.report.estimates.statements import bound_phrases
from fitting.report.experiments.statements import SIGNIFICANT
from fitting.report.finding import Finding, Rank
from fitting.report.names import series_label, symbols
from fitting.report.text import called, known, level_words, listing, maths, number, p_value, percent
from fitting.results.fits import LeastSquares

SAME_SSE = 1e-3  # a relative gain below this is rounding in the printed values
_RECOVERED = 0.25  # a convention: a refit that moves no value by more than this share gives the table back
_CLOSE = 0.02  # of the highest count: a gap between curves that a plot hardly shows


def findings(results: StudyResults) -> Iterator[Finding]:
    if results.paper:
        texts = [text for text in (recovery(results), *optimality(results)) if text]
        gain = _gain(results)
        short = (
            f"{texts[0]} It is not the optimum: the sum of squares can fall by {percent(gain)}."
            if recovery(results) and gain > SAME_SSE
            else ""
        )
        yield Finding(" ".join(texts), rank=Rank.CONTEST, short=short)


def epsilon_findings(results: StudyResults) -> Iterator[Finding]:
    yield Finding(epsilon_order(results), rank=Rank.FIRST)


def _gain(results: StudyResults) -> float:
    """The share of the published sum of squares that the free fit saves."""
    assert results.paper
    published = best_fit(results, results.paper.fit)
    free = best_fit(results, results.paper.free)
    return 1 - free.sse / published.sse if published and free and published.sse > 0 else math.nan


def best_fit(results: StudyResults, name: str | None) -> LeastSquares | None:
    return results.fits[name].least_squares if name is not None and name in results.fits else None


def changes(results: StudyResults) -> dict[str, float]:
    """The relative change from each published value, where the refit was free to move it."""
    assert results.paper
    published = best_fit(results, results.paper.fit)
    refit = best_fit(results, results.paper.refit)
    found = {}
    for name in results.paper.parameters:
        if published and refit and name in published.parameters and name in refit.parameters:
            before = published.parameters[name].value
            after = refit.parameters[name]
            if after.status != "fixed" and known(before) and before:
                found[name] = after.value / before - 1 if known(after.value) else float("inf")
    return found


def recovery(results: StudyResults) -> str:
    paper = results.paper
    assert paper
    refit = best_fit(results, paper.refit)
    moved = changes(results)
    if not refit or not moved:
        return ""
    held = [n for n in paper.parameters if n in refit.parameters and refit.parameters[n].status == "fixed"]
    verb = "are" if len(held) > 1 else "is"
    condition = f" once {symbols(held)} {verb} held" if held else ""
    worst = max(moved, key=lambda name: abs(moved[name]))
    if abs(moved[worst]) <= _RECOVERED:
        return f"The paper’s {paper.table} comes back within {percent(abs(moved[worst]))}{condition}."
    size = f"by {percent(abs(moved[worst]))}" if known(moved[worst]) else "without limit"
    return f"The published {paper.table} does not come back{condition}: {maths(worst)} moves {size}."


def optimality(results: StudyResults) -> list[str]:
    """Whether the published values are the optimum and, if not, whether the data rule them out."""
    paper = results.paper
    assert paper
    published = best_fit(results, paper.fit)
    free = best_fit(results, paper.free)
    if not (published and free and paper.free and published.sse > 0 and known(free.sse)):
        return []
    gain = _gain(results)
    if gain <= SAME_SSE:
        return [f"Fit {called(paper.free)} finds no lower sum of squares than the published values give."]
    bounds = bound_phrases(results.fits[paper.free])
    sentences = [
        f"The published values are not the least-squares optimum: fit {called(paper.free)} lowers the sum of "
        f"squares by {percent(gain)}{f', at {listing(bounds)}' if bounds else ''}."
    ]
    freed = free.free_parameters - published.free_parameters
    if freed > 0 and results.fits[paper.fit].noise == results.fits[paper.free].noise:
        chance = float(chdtrc(freed, max(2 * (published.nll - free.nll), 0)))
        verdict = (
            "Taken together, they are still compatible with the data"
            if chance >= SIGNIFICANT
            else "The data count against them"
        )
        sentences.append(f"{verdict} (approximate likelihood-ratio test, {p_value(chance)}).")
    return sentences


def outside_profiles(results: StudyResults) -> str:
    paper = results.paper
    assert paper
    published = best_fit(results, paper.fit)
    profiles = results.fits[paper.free].profiles if paper.free and paper.free in results.fits else {}
    inside: list[str] = []
    outside: list[str] = []
    unfollowed: list[str] = []
    for name in paper.parameters:
        if published and name in profiles and name in published.parameters:
            value = published.parameters[name].value
            profile = profiles[name]
            if known(value):
                beyond = (known(profile.lower) and value < profile.lower) or (
                    known(profile.upper) and value > profile.upper
                )
                # Past where a profile was lost, nothing is known.
                unknown = (not profile.lower_followed and value < min(profile.values, default=math.inf)) or (
                    not profile.upper_followed and value > max(profile.values, default=-math.inf)
                )
                if beyond:
                    outside.append(name)
                elif unknown:
                    unfollowed.append(name)
                else:
                    inside.append(name)
    doubt = (
        f" The profile could not be followed as far as the published {symbols(unfollowed)}."
        if unfollowed
        else ""
    )
    if not outside and doubt:
        return doubt.strip()
    if not outside:
        return (
            f"Each published value that has a profile lies inside its {level_words(results.level)} interval."
            if inside
            else ""
        )
    rest = f", and inside it for {symbols(inside)}" if inside else ""
    return (
        f"Taken one at a time, the published value is outside the {level_words(results.level)} profile "
        "interval of "
        f"fit {called(paper.free or '')} for {symbols(outside)}{rest}.{doubt}"
    )


def epsilon_order(results: StudyResults) -> str:
    study, gaps = results.epsilon, results.epsilon_convergence
    if not study or not known(study.order):
        return ""
    epsilon = maths("epsilon")
    if study.order <= 0:
        return (
            f"The {epsilon}-model does not approach its limit as {epsilon} falls (fitted order "
            f"{study.order:.2f})."
        )
    text = f"The {epsilon}-model approaches its limit with order {study.order:.2f} in {epsilon}."
    peaks = {name: max(series.values, default=0) for name, series in results.data.series.items()}
    close = [
        gap
        for gap in gaps
        if gap.prey_gap < _CLOSE * peaks.get("prey", 0)
        and gap.predator_gap < _CLOSE * peaks.get("predator", 0)
    ]
    if close:
        gap = max(close, key=lambda gap: gap.epsilon)
        text += (
            f" At {epsilon}\u00a0=\u00a0{number(gap.epsilon)} the two differ by at most "
            f"{number(gap.prey_gap)} in {series_label(results.data, 'prey')} and {number(gap.predator_gap)} "
            f"in {series_label(results.data, 'predator')}, under {percent(_CLOSE)} of the highest counts."
        )
    return text
