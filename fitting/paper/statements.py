"""How a published fit and the ε-limit come out."""

import math
from collections.abc import Iterator

from scipy.special import chdtrc

from fitting.paper import assumptions, questions
from fitting.paper.records import StudyResults
from fitting.report.adequacy import failed_checks
from fitting.report.estimates.statements import bound_phrases, fitted
from fitting.report.experiments.statements import SIGNIFICANT
from fitting.report.finding import Finding, Rank
from fitting.report.names import series_label, symbols
from fitting.report.posterior.statements import posteriors_agree
from fitting.report.text import called, known, listing, maths, number, p_value, percent, sentence
from fitting.results.fits import LeastSquares
from fitting.results.run import Fit, Overlay

SAME_SSE = 1e-3  # a relative gain below this is rounding in the printed values
_RECOVERED = 0.25  # a convention: a refit that moves no value by more than this share gives the table back
_CLEAR_ORDER = 0.5  # with a lower order of convergence, a plain "yes" would claim too much
_CLOSE = 0.02  # of the highest count: a gap between curves that a plot hardly shows


def findings(results: StudyResults) -> Iterator[Finding]:
    paper = results.paper
    if paper is None:
        return
    texts = [text for text in (recovery(results), optimality(results), *compatibility(results)) if text]
    short = [recovery(results, as_answer=True)]
    gain = _gain(results)
    chance = _joint_p(results, results.featured)
    clauses = [f"freeing all cuts the squared error by {percent(gain)}"] if gain > SAME_SSE else []
    if known(chance):
        verdict = "is compatible with" if chance >= SIGNIFICANT else "is rejected by"
        under = "recommended fit, " if results.featured != paper.free else ""
        clauses.append(f"the table {verdict} the data ({under}{p_value(chance)})")
    text = (", yet " if chance >= SIGNIFICANT else ", and ").join(clauses)
    short.append(sentence(text[:1].upper() + text[1:]))
    yield Finding(
        " ".join(texts),
        rank=Rank.CONTEST,
        short=" ".join(filter(None, short)),
        question=questions.comes_back(paper),
    )


def certainty_findings(results: StudyResults) -> Iterator[Finding]:
    name = results.featured
    if results.paper is None or name is None or name not in fitted(results):
        return
    sentences = [_determined(results.fits[name], results.paper.parameters)]
    lead = assumptions.where_published(results, name, assumptions.interval_method(results))
    if lead:
        sentences.append(f"{lead} the intervals.")
    if not results.recommended:
        sentences.append("That fit fails checks, so this is only a guide.")
    sentences += [_other_verdict(results, step) for step in assumptions.with_another_verdict(results)[:1]]
    text = " ".join(sentences)
    yield Finding(text, rank=Rank.CONTEST, short=text, question=questions.HOW_SURE)


def _determined(fit: Fit, parameters: list[str]) -> str:
    """Only a profile can say: a linearised interval is always closed."""
    verdicts = {name: fit.profiles[name].verdict for name in parameters if name in fit.profiles}
    closed = [name for name, verdict in verdicts.items() if verdict == "determined"]
    if not verdicts:
        return "Without profiles, it is not known which the data determine."
    if len(closed) == len(parameters):
        return "The data determine them all."
    if len(verdicts) < len(parameters) or "not_followed" in verdicts.values():
        return f"The data are known to determine {symbols(closed) or 'none'} of them."
    return f"Of these, the data determine {f'only {symbols(closed)}' if closed else 'none'}."


def _other_verdict(results: StudyResults, step: assumptions.Step) -> str:
    assert results.paper
    noise = step.fit.noise
    subject = (
        f"{noise.name.capitalize()} AR(1) errors" if noise.ar1 else f"The assumptions of {called(step.name)}"
    )
    better = "predict better and " if assumptions.predictive_lead(results, step.name) else ""
    verb = "reject" if results.paper.tests[step.name].p_value < SIGNIFICANT else "allow"
    faults = failed_checks(results.data, step.fit)
    return f"{subject} {better}{verb} the table{f', but give {faults[0]}' if faults else ''}."


def epsilon_findings(results: StudyResults) -> Iterator[Finding]:
    study = results.epsilon
    if not (results.paper and study and study.order >= _CLEAR_ORDER):
        yield Finding(epsilon_order(results), rank=Rank.FIRST)
        return
    short = f"Yes, with order {study.order:.2f} in {maths('epsilon')}."
    overlay = versions_overlay(results)
    if overlay and posteriors_agree(results, overlay):
        short += " Their posteriors agree."
    yield Finding(
        epsilon_order(results), rank=Rank.CONTEST, short=short, question=questions.approaches(results)
    )


def versions_overlay(results: StudyResults) -> Overlay | None:
    """The posteriors of the paper's models."""
    names = [one.posterior for one in results.paper.models if one.posterior] if results.paper else []
    return Overlay(title="", fits=names) if names[1:] else None


def _joint_p(results: StudyResults, name: str | None) -> float:
    """Older run folders hold no tests, but under the paper's protocol the two fits' nlls give one."""
    paper = results.paper
    assert paper
    if name in paper.tests:
        return paper.tests[name].p_value
    published = best_fit(results, paper.fit)
    free = best_fit(results, paper.free)
    if not (published and free and name and name == paper.free):
        return math.nan
    freed = free.free_parameters - published.free_parameters
    if freed <= 0 or results.fits[paper.fit].noise != results.fits[name].noise:
        return math.nan
    return float(chdtrc(freed, max(2 * (published.nll - free.nll), 0)))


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


def recovery(results: StudyResults, as_answer: bool = False) -> str:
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
        lead = "Yes," if as_answer else f"The paper’s {paper.table} comes back"
        return f"{lead} within {percent(abs(moved[worst]))}{condition}."
    size = f"by {percent(abs(moved[worst]))}" if known(moved[worst]) else "without limit"
    return f"The published {paper.table} does not come back{condition}: {maths(worst)} moves {size}."


def optimality(results: StudyResults) -> str:
    paper = results.paper
    assert paper
    gain = _gain(results)
    if not (paper.free and known(gain)):
        return ""
    if gain <= SAME_SSE:
        return f"Fit {called(paper.free)} finds no lower sum of squares than the published values give."
    bounds = bound_phrases(results.fits[paper.free])
    return (
        f"The published values are not the least-squares optimum: fit {called(paper.free)} lowers the sum of "
        f"squares by {percent(gain)}{f', at {listing(bounds)}' if bounds else ''}."
    )


def compatibility(results: StudyResults) -> list[str]:
    """Whether the data rule the published values out, by the fit that is most to be trusted."""
    paper = results.paper
    assert paper
    chance = _joint_p(results, results.featured)
    if not known(chance):
        return []
    verdict = (
        "Taken together, they are compatible with the data"
        if chance >= SIGNIFICANT
        else "The data count against them"
    )
    under = "the recommended fit" if results.recommended else "the paper’s protocol, where it is only a guide"
    sentences = [f"{verdict}: a likelihood-ratio test gives {p_value(chance)} under {under}."]
    of_protocol = _joint_p(results, paper.free)
    if results.featured != paper.free and known(of_protocol):
        sentences.append(f"Under the paper’s protocol, it gives {p_value(of_protocol)}.")
    return sentences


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
