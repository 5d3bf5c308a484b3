"""Rules about forecasts, and about the ranking of fits by how well they predict."""

from collections.abc import Iterator

from fitting.report.comparison.statements import PREDICTIVE
from fitting.report.forecast.statements import baseline_wins
from fitting.report.text import count, known, listing, percent, strong
from fitting.results.diagnostics import Diagnostic
from fitting.results.run import Results


def inputs_assumed(results: Results, name: str) -> Iterator[Diagnostic]:
    forecast = results.fits[name].forecast
    if forecast and forecast.assumed:
        yield Diagnostic(code="inputs_assumed", severity="caution", message=f"Forecast: {forecast.assumed}")


def baseline_beats_forecast(results: Results, name: str) -> Iterator[Diagnostic]:
    forecast = results.fits[name].forecast
    if not (forecast and forecast.validation and baseline_wins(forecast.validation)):
        return
    winner = forecast.validation.winner
    ratio = forecast.validation.scores[winner].relative_crps
    detail = f"on held-out data, the naive baseline “{winner}” beats the model"
    if known(ratio) and ratio < 1:
        detail += f", with an error (CRPS) that is {percent(1 - ratio)} lower"
    yield Diagnostic.headed(
        "baseline_beats_forecast",
        "caution",
        f"Do not rely on the {strong('forecast')}",
        detail=detail,
        numbers={"relative_crps": ratio},
    )


def incomplete_validation(results: Results, name: str) -> Iterator[Diagnostic]:
    forecast = results.fits[name].forecast
    if not (forecast and forecast.validation):
        return
    failed = len(forecast.validation.failed_origins)
    unconverged = len(forecast.validation.unconverged_origins)
    faults = []
    if failed:
        faults.append(f"{count(failed, 'refit')} failed and went unscored")
    if unconverged:
        faults.append(f"sampling had not converged for {count(unconverged, 'refit')}")
    if faults:
        yield Diagnostic.headed(
            "incomplete_validation",
            "caution",
            "The forecast’s validation is incomplete",
            detail=listing(faults),
            numbers={"failed": failed, "unconverged": unconverged},
        )


def comparison_failed(results: Results, name: str) -> Iterator[Diagnostic]:
    posterior = results.fits[name].posterior
    for ranking in results.comparison:
        row = next((row for row in ranking.rows if row.fit == name), None)
        if row is None or len(ranking.rows) < 2:
            continue
        if ranking.criterion in PREDICTIVE and not (row.converged and row.reliable):
            # Older run folders mark an unreliable score as not converged, whatever the posterior did.
            if posterior and not posterior.converged:
                cause = "the posterior has not converged"
            else:
                cause = "the earlier half of the data gave too few effective draws for leave-future-out"
            yield Diagnostic.headed(
                "comparison_failed",
                "warning",
                f"The comparison by prediction {strong('failed')}",
                detail=cause,
                remedy="Go by AICc in the comparison’s table.",
            )
        elif not row.reliable:
            yield Diagnostic.headed(
                "comparison_failed",
                "warning",
                f"The comparison by prediction {strong('failed')}",
                detail="the earlier half of the data cannot be fitted and sampled alone",
                remedy=f"The ranking is by {ranking.criterion}.",
            )


def high_pareto_k(results: Results, name: str) -> Iterator[Diagnostic]:
    for ranking in results.comparison:
        if ranking.criterion != "PSIS-LOO" or len(ranking.rows) < 2:
            continue
        for row in ranking.rows:
            if row.fit == name and row.high_pareto_k:
                yield Diagnostic.headed(
                    "high_pareto_k",
                    "detail",
                    "PSIS-LOO is unreliable (Pareto k above 0.7) for some observations",
                    detail=count(row.high_pareto_k, "observation"),
                    remedy="Check the ranking against AICc.",
                    numbers={"observations": row.high_pareto_k, "max_pareto_k": row.max_pareto_k},
                )
