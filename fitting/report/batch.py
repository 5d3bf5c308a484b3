"""One table for a batch of runs."""

from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

from fitting.report.diagnostics.rules import diagnose
from fitting.report.estimates.statements import free_names, shown_value
from fitting.report.findings import warnings_of
from fitting.report.render.html import render_page
from fitting.report.text import MISSING, count, decimals, digits_for, maths, number, plain, strong
from fitting.results.run import Fit, Results
from fitting.tables import csv_text

_COLUMNS = ("run", "fit", "model", "status", "converged", "nll", "sse", "min_ess", "max_rhat")
_STATUSES = {  # by the code of a diagnostic
    "not_converged": "not converged",
    "optimiser_not_converged": "not converged",
    "flat_line": "hardly better than flat",
}


def build_summary(title: str, runs: Mapping[str, Results | str]) -> dict[str, bytes]:
    """summary.csv and summary.html. A key of `runs` is a subfolder; a string is that run's error."""
    finished = {run: results for run, results in runs.items() if isinstance(results, Results)}
    warnings = {run: [one.marked for one in warnings_of(results)] for run, results in finished.items()}
    failures = {run: message for run, message in runs.items() if isinstance(message, str)}
    anchors = {run: f"run-{index}" for index, run in enumerate(finished, 1)}
    names = dict.fromkeys(name for results in finished.values() for name in results.fits)
    page = render_page(
        "summary.html",
        {},
        title=title,
        subtitle=f"{count(len(runs), 'run')}, of which {len(failures) or 'none'} failed. Estimates are best "
        "values ± standard errors, each in its own run’s units; nll is not comparable between runs.",
        failures=failures,
        fits={name: _page_table(name, finished, warnings, anchors) for name in names},
        warnings=[(run, anchors[run], texts) for run, texts in warnings.items() if texts],
    )
    return {"summary.csv": _csv(runs, warnings), "summary.html": page}


def _status(results: Results, name: str) -> str:
    problems = []
    for record in diagnose(results):
        if record.fit != name:
            continue
        if record.code == "step_failed":
            problems.append(f"{record.names[0]} failed")
        elif record.code in _STATUSES:
            problems.append(_STATUSES[record.code])
    if problems:
        return "; ".join(dict.fromkeys(problems))
    return "converged" if results.fits[name].least_squares else "not fitted"


def _emphasised(status: str) -> str:
    return status if status == "converged" else strong(status)


def _csv(runs: Mapping[str, Results | str], warnings: Mapping[str, list[str]]) -> bytes:
    records: list[dict[str, object]] = []
    for run, results in runs.items():
        if isinstance(results, str):
            records.append({"run": run, "status": "failed", "warnings": results})
        else:
            text = " ".join(map(plain, warnings[run]))
            records += [
                {"run": run, "fit": name, "status": _status(results, name), "warnings": text} | _record(fit)
                for name, fit in results.fits.items()
            ]
    estimates = [key for record in records for key in record if key != "warnings"]
    header = list(dict.fromkeys([*_COLUMNS, *estimates, "warnings"]))
    rows = ([record.get(key) for key in header] for record in records)
    return csv_text(header, rows).encode(errors="replace")


def _record(fit: Fit) -> dict[str, object]:
    """A parameter's columns have a dot in their names, so none can be taken for a fixed column."""
    record: dict[str, object] = {"model": fit.model.name}
    best = fit.least_squares
    if best:
        record |= {"nll": best.nll, "sse": best.sse, "converged": str(best.converged).lower()}
        for name, estimate in best.parameters.items():
            record |= {f"{name}.{field}": getattr(estimate, field) for field in ("value", "stderr", "status")}
    posterior = fit.posterior
    if posterior:
        converged = posterior.converged and (best is None or best.converged)
        record |= {
            "converged": str(converged).lower(),
            "min_ess": posterior.min_ess,
            "max_rhat": posterior.max_rhat,
        }
        for name, marginal in posterior.parameters.items():
            record |= {f"{name}.{field}": getattr(marginal, field) for field in ("q05", "q50", "q95")}
    return record


def _page_table(
    name: str, runs: Mapping[str, Results], warnings: Mapping[str, list[str]], anchors: Mapping[str, str]
) -> tuple[list[str], list[dict[str, Any]]]:
    fits = {run: results.fits[name] for run, results in runs.items() if name in results.fits}
    parameters = list(dict.fromkeys(parameter for fit in fits.values() for parameter in free_names(fit)))
    rows = [
        {
            "run": run,
            "link": f"./{quote(run, errors='replace')}/report.html",
            "status": _emphasised(_status(runs[run], name)),
            "cells": [
                decimals(fit.least_squares.nll if fit.least_squares else None, 2),
                *(_estimate(fit, parameter) for parameter in parameters),
            ],
            "warnings": len(warnings[run]),
            "anchor": anchors[run],
        }
        for run, fit in fits.items()
    ]
    return [maths(parameter) for parameter in parameters], rows


def _estimate(fit: Fit, name: str) -> str:
    estimate = fit.least_squares.parameters.get(name) if fit.least_squares else None
    if estimate is None:
        return MISSING
    value = number(shown_value(fit, name), digits_for(estimate.value, estimate.stderr))
    if estimate.status == "ok":
        return f"{value} ± {number(estimate.stderr, 2)}"
    return f"{value} ({estimate.status.rpartition('_')[2]})"
