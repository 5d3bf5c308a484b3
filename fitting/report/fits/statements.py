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
from fitting.report.text import called, code, known, number
from fitting.results.run import Results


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
    ahead = ", one step ahead" if fit.noise.process_noise else ""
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
        text = f"{limits} Limits are those of 95\u00a0% profile intervals{scope}."
        yield Finding(
            text, rank=Rank.HIGH, evidence="sample", short=limits_in_short(fit, results.featured_parameters)
        )
