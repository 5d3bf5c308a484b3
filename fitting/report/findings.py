"""The few sentences on the first page and in the terminal. Imports no plotting library."""

from collections.abc import Iterator

from fitting.report.dynamics_findings import dynamics_findings
from fitting.report.finding import Finding, Rank
from fitting.report.names import duration, symbols
from fitting.report.statements.cautions import cautions
from fitting.report.statements.estimates import determination, explained, headline_estimates, main_fit
from fitting.report.statements.paper import epsilon_order, optimality, recovery
from fitting.report.statements.uncertainty import prior_sources
from fitting.report.statements.verdicts import baseline_wins, forecast_verdict, ranking_verdict
from fitting.report.text import code, known, listing, number
from fitting.results.run import Results

__all__ = ["Finding", "findings"]

MOST_PRIOR_FINDINGS = 2  # the section on uncertainty has the rest


def findings(results: Results) -> list[Finding]:
    """The findings, then the warnings, each with the most important first."""
    found = [
        *_main_fit(results),
        *_paper(results),
        *_comparison(results),
        *_priors(results),
        *dynamics_findings(results),
        *_forecast(results),
        Finding(epsilon_order(results), rank=Rank.LOW),
        *cautions(results),
    ]
    return sorted((f for f in found if f.marked), key=lambda finding: (finding.warning, finding.rank))


def _main_fit(results: Results) -> Iterator[Finding]:
    name = main_fit(results)
    if name is None:
        yield Finding("No model was fitted to the data.", warning=True, rank=Rank.FIRST)
        return
    fit, data = results.fits[name], results.data
    subject = f"The {code(fit.model.name)} model" + (f" (fit {code(name)})" if name != fit.model.name else "")
    share = explained(data, fit)
    text = f"{subject} explains {share}." if share else f"{subject} was fitted."
    if known(data.period):
        text += f" The data’s main cycle takes about {duration(data, number(data.period, 2))}."
    yield Finding(text, rank=Rank.FIRST)
    scope = f" for fit {code(name)}" if len(results.fits) > 1 else ""
    if sentences := determination(fit):
        yield Finding(f"{' '.join(sentences)} These are 95\u00a0% profile intervals{scope}.", rank=Rank.HIGH)
    elif estimates := headline_estimates(fit):
        yield Finding(estimates.replace(" intervals:", f" intervals{scope}:", 1), rank=Rank.HIGH)


def _paper(results: Results) -> Iterator[Finding]:
    if results.paper:
        yield Finding(" ".join([recovery(results), *optimality(results)]).strip(), rank=Rank.FIRST)


def _comparison(results: Results) -> Iterator[Finding]:
    for ranking in results.comparison:
        if len(ranking.rows) > 1:
            models = {results.fits[row.fit].model.name for row in ranking.rows if row.fit in results.fits}
            contest = len(models) == len(ranking.rows)  # rather than variants of one model
            yield Finding(ranking_verdict(ranking), rank=Rank.FIRST if contest else Rank.NORMAL)


def _priors(results: Results) -> Iterator[Finding]:
    """For the main fit, and for those that the study lays over one another."""
    chosen = [main_fit(results), *(name for overlay in results.overlays for name in overlay.fits)]
    fits: dict[str, list[str]] = {}
    for name in dict.fromkeys(chosen):
        if name is not None and name in results.fits:
            sources = prior_sources(results.fits[name])
            phrases = (("prior", "mainly sets"), ("both", "partly sets"))
            parts = [f"{verb} {symbols(sources[source])}" for source, verb in phrases if source in sources]
            if parts:
                fits.setdefault(", and ".join(parts), []).append(name)
    sentences = [
        f"In the posterior of {listing(map(code, names))}, the prior {effect}."
        for effect, names in list(fits.items())[:MOST_PRIOR_FINDINGS]
    ]
    yield Finding(" ".join(sentences))


def _forecast(results: Results) -> Iterator[Finding]:
    """One forecast that beats the baselines; those that do not are among the warnings."""
    main = main_fit(results)
    for name in sorted(results.fits, key=lambda name: name != main):
        forecast = results.fits[name].forecast
        if forecast and forecast.validation and not baseline_wins(forecast.validation):
            scope = f"Forecast of fit {code(name)}. " if name != main else ""
            yield Finding(scope + forecast_verdict(forecast.validation))
            return
