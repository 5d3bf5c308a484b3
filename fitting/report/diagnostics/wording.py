"""Diagnostics as the warnings that every output shows. One that several fits share is given once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fitting.report.appendices import FITS, IN_FULL
from fitting.report.estimates.statements import main_fit
from fitting.report.finding import Finding, Rank
from fitting.report.names import fit_names
from fitting.report.text import sentence, words_in
from fitting.results.diagnostics import Diagnostic, Severity
from fitting.results.run import Results

_RANKS: dict[Severity, Rank] = {
    "set_up": Rank.HIGH,
    "error": Rank.FIRST,
    "warning": Rank.HIGH,
    "caution": Rank.NORMAL,
    "detail": Rank.LOW,
}


@dataclass(frozen=True)
class _FirstPage:
    """How the first page gives one kind of warning."""

    evidence: str = IN_FULL  # the section that it links to, or several to choose from, between bars
    detail_words: int = 0  # a detail is shown if it has no more words than this
    names_main_fit: bool = True  # if False, no fit is named when the main fit is among them


_MOST_NAMED = 2  # fits on the first page: their titles can be long
_PHRASE = 9  # words, which fit on the line beside a headline
_ERROR_MESSAGE = 60  # words: whole, unless it would crowd out the rest of the page

# A code that is not here gets the defaults.
_FIRST_PAGE = {
    "nothing_fitted": _FirstPage("fit"),
    "chosen_model": _FirstPage("explore"),
    "no_interaction_shown": _FirstPage("explore"),
    "step_failed": _FirstPage(IN_FULL, _ERROR_MESSAGE),
    "process_noise_needed": _FirstPage("process noise|residuals"),
    "rough_approximation": _FirstPage("process noise"),
    "noise_floor": _FirstPage("process noise"),
    "outliers": _FirstPage("process noise|residuals", _ERROR_MESSAGE),
    "never_saturated": _FirstPage("trials"),
    "densities_too_high": _FirstPage("trials"),
    "too_few_densities": _FirstPage("data"),
    "overdispersed": _FirstPage("residuals", names_main_fit=False),
    "lack_of_fit": _FirstPage("residuals", names_main_fit=False),
    "steady_population": _FirstPage("fits", _PHRASE),
    "comparison_failed": _FirstPage("compare"),
    "not_converged": _FirstPage("chains|fits"),
    "optimiser_not_converged": _FirstPage("chains|fits", _PHRASE),
    "flat_line": _FirstPage("fits"),
    "prior_conflict": _FirstPage("chains"),
    "censored_zeros": _FirstPage("data", names_main_fit=False),
    "several_modes": _FirstPage("chains"),
    "rival_optima": _FirstPage(FITS),
    "optimum_found_once": _FirstPage("residuals", _PHRASE),
    "on_bound": _FirstPage("sample", _PHRASE, names_main_fit=False),
    "flat_parameters": _FirstPage("sample", _PHRASE, names_main_fit=False),
    "autocorrelated": _FirstPage("residuals", names_main_fit=False),
    "still_autocorrelated": _FirstPage("residuals"),
    "inputs_assumed": _FirstPage("forecast|scenarios"),
    "best_fit_only": _FirstPage("scenarios"),
    "scenario_missed": _FirstPage("scenarios"),
    "failed_paths": _FirstPage("scenarios"),
    "outside_data_range": _FirstPage("scenarios", names_main_fit=False),
    "scenario_rests_on_prior": _FirstPage("scenarios", names_main_fit=False),
    "baseline_beats_forecast": _FirstPage("forecast"),
    "incomplete_validation": _FirstPage("forecast"),
    "predictive_misfit": _FirstPage("chains", _PHRASE, names_main_fit=False),
    "against_limit": _FirstPage("chains", _PHRASE, names_main_fit=False),
}


def as_warnings(results: Results, records: Sequence[Diagnostic]) -> list[Finding]:
    """One warning for each headline, or for each text where there is no headline.

    The records must come in the order of their severities, as `diagnose` gives them.
    """
    groups: dict[tuple[str, bool], list[Diagnostic]] = {}
    for record in records:
        groups.setdefault((record.headline or record.text, bool(record.fit)), []).append(record)
    has_error = any(record.severity == "error" for record in records)
    warnings = []
    for group in groups.values():
        warning = _headed(results, group) if group[0].headline else _whole(results, group)
        # A doubt about the set-up goes ahead of the errors that it may have caused.
        if group[0].severity == "set_up" and has_error:
            warning = replace(warning, rank=Rank.FIRST)
        warnings.append(warning)
    return warnings


def _whole(results: Results, group: Sequence[Diagnostic]) -> Finding:
    """From records that have the same text."""
    first = group[0]
    text = f"{sentence(first.message)} {first.remedy}".strip()
    fits = dict.fromkeys(record.fit for record in group if record.fit)
    if 0 < len(fits) < len(results.fits):
        text = f"In {fit_names(results, fits)}: {text}"
    evidence = _FIRST_PAGE.get(first.code, _FirstPage()).evidence
    if first.severity == "set_up" and not fits:
        evidence = "data"
    return Finding(text, warning=True, rank=_RANKS[first.severity], evidence=evidence)


def _headed(results: Results, group: Sequence[Diagnostic]) -> Finding:
    """The headline, the fits, the details, and then each remedy once."""
    first = group[0]
    page = _FIRST_PAGE.get(first.code, _FirstPage())
    details = _details_by_fit(group)
    scope = ""
    if first.fit and len(results.fits) > 1:
        scope = f" in {fit_names(results, details)}"
    remedies = dict.fromkeys(record.remedy for record in group if record.remedy)
    text = " ".join([_joined(first.headline + scope, _all_details(results, details)), *remedies])

    main = main_fit(results)
    if main is not None and main in details and not page.names_main_fit:
        brief_lead = first.headline + (" in the recommended fit" if results.recommended else "")
        brief_detail = details[main]
    elif main in details and _MOST_NAMED < len(details) < len(results.fits):
        brief_lead = f"{first.headline} in the main fit and {len(details) - 1} others"
        brief_detail = _all_details(results, details)
    elif main not in details and len(details) > _MOST_NAMED:
        brief_lead = f"{first.headline} in {len(details)} other fits"
        brief_detail = _all_details(results, details)
    else:
        brief_lead = first.headline + scope
        brief_detail = _all_details(results, details)
    if words_in(brief_detail) > page.detail_words:
        brief_detail = ""
    brief = _joined(brief_lead, brief_detail)
    return Finding(text, warning=True, rank=_RANKS[first.severity], evidence=page.evidence, short=brief)


def _details_by_fit(group: Sequence[Diagnostic]) -> dict[str, str]:
    details: dict[str, list[str]] = {}
    for record in group:
        details.setdefault(record.fit, []).append(record.detail)
    return {fit: " and ".join(filter(None, own)) for fit, own in details.items()}


def _all_details(results: Results, details: dict[str, str]) -> str:
    """The detail that the fits share, or else such as "a (fit x); b (fits y and z)"."""
    fits_with: dict[str, list[str]] = {}
    for fit, detail in details.items():
        fits_with.setdefault(detail, []).append(fit)
    if len(fits_with) == 1:
        return next(iter(fits_with))
    return "; ".join(
        f"{detail.rstrip('.')} ({fit_names(results, fits)})" for detail, fits in fits_with.items() if detail
    )


def _joined(lead: str, detail: str) -> str:
    return sentence(f"{lead}: {detail}" if detail else lead)
