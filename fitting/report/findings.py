"""The few sentences on the first page and in the terminal. Imports no plotting library."""

from collections.abc import Sequence
from dataclasses import replace

from fitting.report.diagnostics.rules import diagnose
from fitting.report.diagnostics.wording import as_warnings
from fitting.report.finding import Finding
from fitting.report.names import titles
from fitting.report.text import with_titles
from fitting.results.diagnostics import Diagnostic
from fitting.results.run import Results
from fitting.topics import find, topics


def findings(results: Results) -> list[Finding]:
    """The findings, then the warnings, each with the most important first."""
    found = [
        replace(one, evidence=one.evidence or topic.name)
        for topic in topics(results.of_trials)
        if topic.findings
        for one in find(topic.findings)(results)
        if one.marked
    ]
    return _titled_and_sorted(results, found) + warnings_of(results)


def warnings_of(results: Results, records: Sequence[Diagnostic] | None = None) -> list[Finding]:
    """The warnings for these records, which by default are all the run's diagnostics."""
    if records is None:
        records = diagnose(results)
    return _titled_and_sorted(results, as_warnings(results, records))


def _titled_and_sorted(results: Results, found: Sequence[Finding]) -> list[Finding]:
    fit_titles = titles(results)
    titled = (
        replace(one, marked=with_titles(one.marked, fit_titles), short=with_titles(one.short, fit_titles))
        for one in found
    )
    return sorted(titled, key=lambda one: one.rank)
