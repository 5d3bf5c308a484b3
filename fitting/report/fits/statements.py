"""The first findings: how well the main fit does, and what it determines."""

from collections.abc import Iterator

from fitting.report.estimates.statements import (
    determined,
    explained,
    headline_estimates,
    limits_in_short,
    main_fit,
    undetermined,
)
from fitting.report.finding import Finding, Rank
from fitting.report.names import duration
from fitting.report.text import called, code, known, level_words, listing, number, percent
from fitting.results.run import Data, Fit, Results

_MOST_BASELINES = 3  # series; as many as have their own shares given


def _baseline(data: Data, fit: Fit) -> str:
    """What the naive forecast explains. Older run folders lack it."""
    by_series = fit.least_squares.explained_by_last_count if fit.least_squares else {}
    shares = [
        max(share, 0.0) for series, share in by_series.items() if known(share) and series in data.series
    ]
    if not shares:
        return ""
    if not any(shares):
        return "; the last count alone explains none"
    if len(shares) > _MOST_BASELINES:
        return f"; the last count alone explains {percent(min(shares))} to {percent(max(shares))}"
    return f"; the last count alone explains {listing(map(percent, shares))}"


def findings(results: Results) -> Iterator[Finding]:
    name = main_fit(results)
    if name is None:
        return
    fit = results.fits[name]
    data = results.data
    subject = f"Fit {called(name)}" if fit.title else f"The {code(fit.model.name)} model"
    if not fit.title and name != fit.model.name and len(results.fits) > 1:
        subject += f" (fit {called(name)})"
    share = explained(data, fit)
    ahead = f", one step ahead{_baseline(data, fit)}" if fit.noise.process_noise else ""
    text = f"{subject} explains {share}{ahead}." if share else f"{subject} was fitted."
    if fit.exact:
        text += " The match is exact."
    if known(data.period):
        text += f" The data’s main cycle takes about {duration(data, number(data.period, 2))}."
    yield Finding(text, rank=Rank.FIRST, evidence="fits")
    scope = f" for fit {called(name)}" if len(results.fits) > 1 else ""
    if not fit.profiles:
        yield Finding(headline_estimates(fit, scope), rank=Rank.LOW, evidence="sample")
        return
    limits = " ".join(filter(None, (determined(fit, True), undetermined(fit, True))))
    if limits:
        text = f"{limits} Limits are those of {level_words(fit.level)} profile intervals{scope}."
        yield Finding(
            text, rank=Rank.HIGH, evidence="sample", short=limits_in_short(fit, results.featured_parameters)
        )
