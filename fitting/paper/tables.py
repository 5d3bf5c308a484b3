"""A published table beside our best fits on the first page, and beside each model's intervals."""

import math

from fitting.paper.assumptions import interval_method
from fitting.paper.records import Paper, StudyResults
from fitting.report.document import Block, Cell, Paragraph, Table
from fitting.report.estimates.statements import (
    compact_interval,
    fitted,
    intervals,
    meaning,
    shown_interval,
    shown_value,
)
from fitting.report.fits.section import lead_figure
from fitting.report.text import MISSING, called, known, level_words, lines, listing, maths, number, sentence
from fitting.results.run import Fit


def headline(results: StudyResults) -> list[Block]:
    """The first page's opening words, figure and table."""
    paper = results.paper
    if not (paper and paper.fit in fitted(results)):
        return []
    about: list[Block] = [Paragraph(sentence(paper.about))] if paper.about else []
    return [*about, *lead_figure(results, published=paper.fit), _table(results, paper)]


def _table(results: StudyResults, paper: Paper) -> Table:
    fits = fitted(results)
    names = [name for name in dict.fromkeys([paper.fit, paper.refit, paper.free]) if name and name in fits]
    featured = fits.get(results.featured or "")
    method = interval_method(results)
    rows: list[list[Cell]] = []
    records: list[dict[str, Cell]] = []
    for parameter in paper.parameters:
        info = fits[paper.fit].parameters.get(parameter)
        rows.append([maths(parameter), meaning(info.about) if info else "", info.unit if info else ""])
        records.append({"quantity": parameter})
        for name in names:
            value, text = _value(fits[name], parameter, held_mark=name != paper.fit)
            rows[-1].append(text)
            records[-1][f"fit {name}"] = value
        if featured:
            ends = intervals(featured, parameter).get(method)
            rows[-1].append(compact_interval(*ends) if ends else MISSING)
            lower, upper = (end if known(end) else None for end in ends or (None, None))
            records[-1] |= {f"{method}_lower": lower, f"{method}_upper": upper}
    best_fits = {name: fits[name].least_squares for name in names}
    records.append(
        {"quantity": "SSE"} | {f"fit {name}": best.sse for name, best in best_fits.items() if best}
    )
    header = [
        "",
        "Meaning",
        "Unit",
        "Published",
        *("Refit" if name == paper.refit else "All free" for name in names[1:]),
    ]
    parts = [f"The paper’s {paper.table}"]
    if names[1:]:
        kind = "least-squares fits" if fits[names[-1]].noise.name == "normal" else "best fits"
        parts.append(f"{kind}{_initial_values(results, fits[names[-1]])}")
    if featured:
        header.append(f"{level_words(results.level)} interval")
        parts.append("the recommended fit’s intervals" if results.recommended else "the last fit’s intervals")
    caption = sentence("; ".join(parts))
    return Table("published table", caption, header, rows, "lll", records)


def _initial_values(results: StudyResults, fit: Fit) -> str:
    roles = {info.role for info in fit.parameters.values() if info.kind == "initial"}
    if roles != {"fixed"} or fit.least_squares is None:
        return ""
    residuals = fit.least_squares.residuals
    at_first_counts = all(
        math.isclose(residuals[name].fitted[0], series.values[0], rel_tol=1e-9)
        for name, series in results.data.series.items()
        if name in residuals
    )
    return f" with the initial values held{' at the first counts' if at_first_counts else ''}"


def _value(fit: Fit, parameter: str, held_mark: bool) -> tuple[float | None, str]:
    estimate = fit.least_squares.parameters.get(parameter) if fit.least_squares else None
    if estimate is None:
        return None, MISSING
    value = shown_value(fit, parameter)
    marks = {
        "fixed": " (held)" if held_mark else "",
        "lower_bound": " (bound)",
        "upper_bound": " (bound)",
        "flat": " (flat)",
    }
    if value is None:
        return None, "undefined"
    return value, number(value, 4 if held_mark else 5) + marks.get(estimate.status, "")


def interval_table(results: StudyResults, paper: Paper) -> Table:
    """By least squares and by the posterior, for each of the paper's models."""
    fits = fitted(results)
    columns = [
        (f"{one.name} {kind}".strip(), name, kind)
        for one in paper.models
        for kind, name in (("least squares", one.least_squares), ("posterior", one.posterior))
        if name in fits and name and (kind != "posterior" or fits[name].posterior)
    ]
    rows: list[list[Cell]] = []
    records: list[dict[str, Cell]] = []
    for parameter in paper.parameters:
        rows.append([maths(parameter), _value(fits[paper.fit], parameter, False)[1]])
        for _, name, kind in columns:
            fit = fits[name]
            found = intervals(fits[name], parameter)
            value, text = _value(fit, parameter, True)
            ends = (
                found.get("posterior")
                if kind == "posterior"
                else found.get("profile") or found.get("linearised")
            )
            if kind == "posterior" and ends and fit.posterior:
                value = fit.posterior.parameters[parameter].q50
                text = number(value)
            rows[-1].append(lines([text, shown_interval(*ends)]) if ends else text)
            lower, upper = (end if known(end) else None for end in ends or (None, None))
            records.append(
                {
                    "parameter": parameter,
                    "fit": name,
                    "method": kind,
                    "value": value,
                    "lower": lower,
                    "upper": upper,
                }
            )
    caption = (
        f"The paper’s {paper.table} beside our values and {level_words(results.level)} intervals: best fits "
        "with profile or else linearised intervals, and posterior medians. The columns are fits "
        f"{listing(called(name) for _, name, _ in columns)}."
    )
    posteriors = [(name, fits[name].posterior) for _, name, kind in columns if kind == "posterior"]
    doubtful = [called(name) for name, posterior in posteriors if posterior and not posterior.converged]
    if doubtful:
        caption += f" Sampling has not converged for {listing(doubtful)}."
    return Table(
        "published intervals",
        caption,
        ["", "Published", *(title for title, _, _ in columns)],
        rows,
        records=records,
    )
