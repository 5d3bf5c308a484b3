"""What the recommended fit says of the populations."""

from collections.abc import Iterator

from fitting.paper import questions
from fitting.paper.records import StudyResults
from fitting.report.document import Bullets, Paragraph, Section
from fitting.report.dynamics.cycles import unlike_share
from fitting.report.dynamics.statements import best_outcome, draw_outcomes, unconverged
from fitting.report.estimates.statements import bound_phrases, determined, explained, fitted, undetermined
from fitting.report.finding import Finding, Rank
from fitting.report.names import duration
from fitting.report.posterior.statements import role_of_prior
from fitting.report.process_noise.statements import kind_of_cycles, separation
from fitting.report.samples import Draws
from fitting.report.text import called, interval, known, level_words, listing, number
from fitting.results.run import Data, Fit

_MOST_DRAWS = 0.5  # of the draws must oscillate, for the populations to be said to


def findings(results: StudyResults) -> Iterator[Finding]:
    name = _featured(results)
    if name is None:
        return
    fit = results.fits[name]
    short = " ".join(filter(None, (_period(results.data), _stability(results, name))))
    short = (
        short
        or _outcomes(results, name)
        or determined(fit)
        or f"Fit {called(name)} explains {explained(results.data, fit)}."
    )
    yield Finding(short, rank=Rank.CONTEST, short=short, question=questions.conclusion(results))


def _featured(results: StudyResults) -> str | None:
    return results.featured if results.featured in fitted(results) else None


def _period(data: Data) -> str:
    return (
        f"The counts cycle about every {duration(data, number(data.period, 2))}."
        if known(data.period)
        else ""
    )


def _small_oscillations(data: Data, fit: Fit) -> str:
    draws = fit.dynamics.posterior if fit.dynamics else None
    if not (draws and draws.period and draws.period.share > _MOST_DRAWS):
        return ""
    shown = draws.period.shown
    return (
        f"The model gives small oscillations a period of {duration(data, number(draws.period.q50))} "
        f"({interval(shown.lower, shown.upper)})."
    )


def _stability(results: StudyResults, name: str) -> str:
    """Would they settle, if nothing disturbed them? It is decided if either side has the run's level."""
    fit = results.fits[name]
    draws = fit.dynamics.posterior if fit.dynamics else None
    if not (draws and draws.period and draws.period.share > _MOST_DRAWS):
        return ""
    without = " without noise" if fit.noise.process_noise else ""
    doubt = unconverged(results, name)
    if unlike_share(results.data, draws) > _MOST_DRAWS and draws.unstable >= results.level:
        return f"The model’s equilibrium is unstable, but leads to cycles unlike any in the data{doubt}."
    if draws.unstable >= results.level:
        return f"The oscillation would go on{without}{doubt}."
    if draws.shares["damped"] >= results.level:
        return f"The oscillation would die away{without}{doubt}."
    return f"The data cannot tell whether that would die away{without}{doubt}."


def _outcomes(results: StudyResults, name: str) -> str:
    fit = results.fits[name]
    if fit.noise.process_noise and kind_of_cycles(results, name):
        return kind_of_cycles(results, name)
    if fit.dynamics and fit.dynamics.posterior:
        outcomes = draw_outcomes(results.data, fit.dynamics, fit.dynamics.posterior)
        return f"{outcomes}{unconverged(results, name)}."
    return (
        f"In the long run, the best fit {best_outcome(results.data, fit.dynamics)}." if fit.dynamics else ""
    )


def section(results: StudyResults, _: Draws) -> Section:
    name = _featured(results)
    if name is None:
        return Section("Conclusions", [])
    data = results.data
    fit = results.fits[name]
    whose = "the recommended fit" if results.recommended else f"fit {called(name)}, which fails some checks"
    lead = f"These conclusions are those of {whose}, with {level_words(results.level)} intervals."
    bounds = bound_phrases(fit)
    prior = role_of_prior(fit)
    groups = [
        [determined(fit, detailed=True)],
        [
            undetermined(fit, detailed=True),
            f"The best fit has {listing(bounds)}." if bounds else "",
            f"In the posterior, the prior {prior[0]}." if prior else "",
        ],
        [_period(data), _stability(results, name), _outcomes(results, name), _small_oscillations(data, fit)],
        [separation(results, name)],
    ]
    items = [" ".join(filter(None, sentences)) for sentences in groups]
    return Section(
        questions.conclusion(results),
        [Paragraph(lead), Bullets([item for item in items if item]), Paragraph(_caveat(data))],
    )


def _caveat(data: Data) -> str:
    times = [time for series in data.series.values() for time in series.times]
    span = max(times) - min(times)
    cycles = f", or {number(span / data.period, 2)} cycles" if data.period > 0 else ""
    return (
        f"The data span {duration(data, number(span))}{cycles}. What is said of the long run follows the "
        "equations far beyond them, and holds only if the model does."
    )
