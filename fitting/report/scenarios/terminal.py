"""The scenarios as the terminal gives them. Imports no plotting library."""

from fitting.report.diagnostics.rules import diagnose
from fitting.report.findings import warnings_of
from fitting.report.names import titles
from fitting.report.scenarios.diagnostics import about_scenarios
from fitting.report.scenarios.statements import findings, shown_fit
from fitting.report.scenarios.tables import outcomes_table
from fitting.report.text import plain, with_titles
from fitting.results.run import Results

_MOST_ROWS = 16


def finding_lines(results: Results) -> list[str]:
    """If the user asked for scenarios or risks."""
    name = shown_fit(results)
    projection = results.fits[name].projection if name else None
    if not (projection and projection.asked):
        return []
    return [plain(with_titles(one.marked, titles(results))) for one in findings(results)]


def summarise(results: Results) -> list[str]:
    """The table, the findings, and the warnings that bear on them."""
    name = shown_fit(results)
    if name is None:
        return ["The run has no scenarios."]
    table = outcomes_table(results, name, _MOST_ROWS)
    rows = [[plain(str(cell)) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    codes = {"not_converged", "process_noise_needed", *(one.code for one in about_scenarios(results, name))}
    records = [
        one
        for one in diagnose(results)
        if (one.fit == name and one.code in codes) or one.code == "scenario_left_out"
    ]
    warnings = [f"Warning: {one.text}" for one in warnings_of(results, records)]
    return [
        plain(with_titles(table.caption, titles(results))),
        *lines,
        "",
        *finding_lines(results),
        *warnings,
    ]
