"""Rules that pass on what went wrong, or was warned of, while the run was made."""

from collections.abc import Iterator, Mapping, Sequence

from fitting.report.estimates.statements import main_fit
from fitting.report.text import code, sentence, strong
from fitting.results.diagnostics import Diagnostic
from fitting.results.run import Results


def nothing_fitted(results: Results) -> Iterator[Diagnostic]:
    if main_fit(results) is None:
        yield Diagnostic.headed("nothing_fitted", "error", "No model was fitted to the data")


def failed_study_steps(results: Results) -> Iterator[Diagnostic]:
    return _failures(results.errors)


def failed_steps(results: Results, name: str) -> Iterator[Diagnostic]:
    return _failures(results.fits[name].errors)


def _failures(errors: Mapping[str, str]) -> Iterator[Diagnostic]:
    for step, cause in errors.items():
        headline = f"The {code(step)} step {strong('failed')}"
        yield Diagnostic.headed("step_failed", "error", headline, detail=cause, names=[step])


def raised_by_the_reader(results: Results) -> Iterator[Diagnostic]:
    yield from results.data.diagnostics
    for text in _without_record(results.data.warnings, results.data.diagnostics):
        yield Diagnostic(code="data_warning", severity="set_up", message=text)


def raised_by_the_fit(results: Results, name: str) -> Iterator[Diagnostic]:
    fit = results.fits[name]
    yield from fit.diagnostics
    for text in _without_record(fit.warnings, fit.diagnostics):
        yield Diagnostic(code="fit_warning", severity="warning", message=text)


def _without_record(warnings: Sequence[str], records: Sequence[Diagnostic]) -> list[str]:
    """Older run folders hold a warning's sentences but not its record."""
    recorded = {record.text for record in records}
    return [sentence(text) for text in dict.fromkeys(warnings) if text not in recorded]
