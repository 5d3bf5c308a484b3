"""The one function from a run's results to its diagnostics, and the list of rules that it applies."""

from collections.abc import Callable, Iterable

from fitting.report.diagnostics import best_fit, given_errors, posterior, prediction, process_noise, stored
from fitting.report.explore.diagnostics import of_exploration
from fitting.report.names import titles
from fitting.report.scenarios.diagnostics import about_scenarios
from fitting.report.text import plain, with_titles
from fitting.report.trials import diagnostics as trials
from fitting.results.diagnostics import SEVERITIES, Diagnostic
from fitting.results.run import Results

_FAILURES = ("nothing_fitted", "step_failed")  # these come before even a doubt about the set-up
# A rule reads stored results only, so it also applies to a folder that was written before it was.
STUDY_RULES: list[Callable[[Results], Iterable[Diagnostic]]] = [
    stored.nothing_fitted,
    stored.failed_study_steps,
    stored.raised_by_the_reader,
    trials.design_limits,
    of_exploration,
]
# Each of these is given the name of every fit in turn. It need not fill in the record's `fit`.
FIT_RULES: list[Callable[[Results, str], Iterable[Diagnostic]]] = [
    process_noise.process_noise_needed,
    process_noise.rough_approximation,
    stored.failed_steps,
    posterior.not_converged,
    best_fit.optimiser_not_converged,
    best_fit.flat_line,
    trials.misfit,
    posterior.prior_conflict,
    stored.raised_by_the_fit,
    given_errors.beyond_given_sds,
    best_fit.censored_zeros,
    prediction.comparison_failed,
    about_scenarios,
    posterior.several_modes,
    best_fit.rival_optima,
    best_fit.optimum_found_once,
    best_fit.on_bound,
    best_fit.flat_parameters,
    process_noise.outliers,
    best_fit.autocorrelated,
    prediction.inputs_assumed,
    prediction.baseline_beats_forecast,
    prediction.incomplete_validation,
    posterior.predictive_misfit,
    posterior.against_limit,
    prediction.high_pareto_k,
    best_fit.failed_refits,
    posterior.failed_solves,
    best_fit.profile_not_followed,
]


def diagnose(results: Results) -> list[Diagnostic]:
    """Every diagnostic of a run, by their severities, and otherwise in the order of the rules.

    Their texts may hold the typographic marks of `fitting.report.text`, which `in_plain_text` removes.
    """
    found = [record for rule in STUDY_RULES for record in rule(results)]
    for fit_rule in FIT_RULES:
        for name in results.fits:
            found += [record.model_copy(update={"fit": name}) for record in fit_rule(results, name)]
    found = trials.with_rejected_demoted(results, found)
    return sorted(found, key=lambda record: (record.code not in _FAILURES, SEVERITIES.index(record.severity)))


def in_plain_text(results: Results, record: Diagnostic) -> Diagnostic:
    texts = record.model_dump(include={"message", "remedy", "headline", "detail"})
    fit_titles = titles(results)
    return record.model_copy(
        update={field: plain(with_titles(text, fit_titles)) for field, text in texts.items()}
    )
