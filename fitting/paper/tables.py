"""A published table beside our best fits, and beside our intervals."""

from fitting.paper.records import Paper, StudyResults, Version
from fitting.paper.statements import changes
from fitting.report.document import Block, Cell, Table
from fitting.report.estimates.statements import fitted, intervals, shown_interval, shown_value
from fitting.report.text import MISSING, called, known, level_words, lines, listing, maths, number, percent
from fitting.results.run import Fit


def headline(results: StudyResults) -> list[Block]:
    paper = results.paper
    return [_table(results, paper)] if paper and paper.fit in fitted(results) else []


def _table(results: StudyResults, paper: Paper) -> Table:
    fits = fitted(results)
    names = [name for name in dict.fromkeys([paper.fit, paper.refit, paper.free]) if name and name in fits]
    moved = changes(results)
    rows: list[list[Cell]] = []
    records: list[dict[str, Cell]] = []
    for parameter in paper.parameters:
        info = fits[paper.fit].parameters.get(parameter)
        rows.append([maths(parameter), info.unit if info else ""])
        records.append({"quantity": parameter})
        for name in names:
            value, text = _value(fits[name], parameter, held_mark=name != paper.fit)
            change = moved.get(parameter)
            if name == paper.refit and known(change):
                text += f" ({'+' if change > 0 else ''}{percent(change).replace(chr(160), '')})"
            rows[-1].append(text)
            records[-1][f"fit {name}"] = value
    best_fits = {name: fits[name].least_squares for name in names}
    sse = {name: best.sse for name, best in best_fits.items() if best}
    rows.append(["SSE", "", *(number(value, 5) for value in sse.values())])
    records.append({"quantity": "SSE"} | {f"fit {name}": value for name, value in sse.items()})
    caption = f"The paper’s {paper.table} beside our least-squares fits."
    return Table(
        "published table", caption, ["", "Unit", "Published", *map(called, names[1:])], rows, "ll", records
    )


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
    versions = paper.models or [
        Version(name="", least_squares=paper.refit or paper.fit, posterior=paper.free)
    ]
    columns = [
        (f"{one.name} {kind}".strip(), name, kind)
        for one in versions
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
