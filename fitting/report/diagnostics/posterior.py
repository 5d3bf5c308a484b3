"""Rules about a posterior and its checks."""

from collections.abc import Iterator

from fitting.report.diagnostics.best_fit import MOST_LISTED, TOLERATED_FAILURES
from fitting.report.names import symbols
from fitting.report.posterior.statements import (
    cause_under_process_noise,
    feature_name,
    pressed_phrases,
    surprising_checks,
)
from fitting.report.text import decimals, known, level_words, listing, maths, number, percent, strong
from fitting.results.diagnostics import Diagnostic
from fitting.results.run import Results

_MOST_PER_MODE = 3  # parameters that say where a mode lies; the first are those that differ most


def not_converged(results: Results, name: str) -> Iterator[Diagnostic]:
    posterior = results.fits[name].posterior
    if posterior is None or posterior.converged:
        return
    shortfalls = posterior.shortfalls
    if shortfalls:
        reasons = f"after {posterior.steps:,} steps, {listing(one.message for one in shortfalls)}"
    else:  # older run folders hold the reasons only as part of the verdict's sentence
        reasons = f"the verdict is “{posterior.verdict}”"
    remedies = ["Do not quote those posterior intervals, or anything computed from them."]
    remedies += dict.fromkeys(one.remedy for one in shortfalls if one.remedy)
    cause = cause_under_process_noise(posterior)
    if cause:
        reasons += f". {cause.words}"
        remedies.append(cause.remedy)
    numbers = {"min_ess": posterior.min_ess, "max_rhat": posterior.max_rhat, "steps": posterior.steps}
    for shortfall in shortfalls:
        numbers |= shortfall.numbers
    yield Diagnostic.headed(
        "not_converged",
        "error",
        f"Sampling has {strong('not converged')}",
        detail=reasons,
        remedy=" ".join(remedies),
        numbers=numbers,
        names=list(dict.fromkeys(parameter for one in shortfalls for parameter in one.names)),
    )


def prior_conflict(results: Results, name: str) -> Iterator[Diagnostic]:
    fit = results.fits[name]
    if fit.posterior is None or fit.posterior.conflict is None:
        return
    conflict = fit.posterior.conflict
    defaults = [parameter for parameter in conflict.priors if fit.parameters[parameter].default_prior]
    if defaults:
        cause = f"the {strong('default prior')} of {symbols(defaults)} conflicts with the data"
        remedy = "Give a prior that allows the best value, or quote the profile intervals."
    elif conflict.priors:
        cause = f"the prior of {symbols(conflict.priors)} conflicts with the data"
        remedy = "Check that prior and its units."
    else:
        cause = "the best fit is too narrow a peak to hold much of the posterior"
        remedy = ""
    yield Diagnostic.headed(
        "prior_conflict",
        "error",
        f"The posterior lies {strong('far from the best fit')}",
        detail=f"a typical draw has an nll {decimals(conflict.nll_above_best)} higher, and {cause}",
        remedy=remedy,
        numbers={"nll_above_best": conflict.nll_above_best},
        names=conflict.priors,
    )


def several_modes(results: Results, name: str) -> Iterator[Diagnostic]:
    posterior = results.fits[name].posterior
    if posterior is None or len(posterior.modes) < 2:
        return
    heaviest, *others = posterior.modes
    phrases = []
    for index, mode in enumerate(others):
        place = listing(
            f"{maths(key)}\u00a0=\u00a0{number(mode.medians[key])} (against {number(heaviest.medians[key])})"
            for key in mode.differs_in[:_MOST_PER_MODE]
        )
        subject = "a second" if index == 0 else "another"
        phrases.append(f"{subject} holds {percent(mode.share)} of the draws, near {place}")
    yield Diagnostic.headed(
        "several_modes",
        "warning",
        f"The posterior has {strong('several modes')}",
        detail="; ".join(phrases),
        remedy="Quote them apart: the intervals span them, and the means may lie between them.",
        numbers={"modes": len(posterior.modes), "largest_share": heaviest.share},
        names=list(dict.fromkeys(key for mode in others for key in mode.differs_in)),
    )


def predictive_misfit(results: Results, name: str) -> Iterator[Diagnostic]:
    fit = results.fits[name]
    if fit.checks is None:
        return
    failed = surprising_checks(fit)
    features = [f"the {feature_name(results.data, check)}" for check in failed]
    if not fit.checks.coverage_ok:
        coverage = fit.checks.shown_coverage
        features.append(
            f"the scatter ({level_words(coverage.level)} intervals hold {percent(coverage.share)} of the "
            "data)"
        )
    if features:
        yield Diagnostic.headed(
            "predictive_misfit",
            "caution",
            "Data simulated from the posterior do not match the observations",
            detail=listing(features),
            numbers={"coverage_90": fit.checks.coverage_90},
            names=list(dict.fromkeys(check.series for check in failed if check.series)),
        )


def against_limit(results: Results, name: str) -> Iterator[Diagnostic]:
    fit = results.fits[name]
    checks = fit.checks.priors if fit.checks else {}
    limits = {key: check.pressed_against for key, check in checks.items() if known(check.pressed_against)}
    if limits:
        yield Diagnostic.headed(
            "against_limit",
            "caution",
            "The posterior piles up against a limit of its prior or range",
            detail=listing(pressed_phrases(fit), most=MOST_LISTED),
            numbers=limits,
            names=list(limits),
        )


def failed_solves(results: Results, name: str) -> Iterator[Diagnostic]:
    posterior = results.fits[name].posterior
    if posterior and posterior.failed_solves > TOLERATED_FAILURES:
        yield Diagnostic.headed(
            "failed_solves",
            "detail",
            "The model could not be solved for some of the sampler’s proposals",
            detail=f"{percent(posterior.failed_solves)} were refused for that",
            numbers={"share": posterior.failed_solves},
        )
