"""Bands past the data, and how such forecasts did on held-out data."""

from functools import partial
from typing import Any

from fitting.report import appendices
from fitting.report.document import AppendixPart, Block, Cell, Figure, Paragraph, Section, Table
from fitting.report.estimates.statements import main_fit, paged
from fitting.report.experiments.panels import small_panels
from fitting.report.fits.figures import Panel, draw_fits
from fitting.report.fits.section import band_words
from fitting.report.forecast.figures import draw_held_out
from fitting.report.forecast.statements import forecast_verdict
from fitting.report.names import series_label
from fitting.report.samples import Draws
from fitting.report.text import (
    called,
    count,
    decimals,
    interval,
    known,
    level_words,
    listing,
    moment,
    number,
    percent,
    strong,
)
from fitting.results.base import Bands
from fitting.results.run import Data, Fit, Results
from fitting.results.uncertainty import Validation


def section(results: Results, _: Draws) -> Section:
    fits = {name: fit for name, fit in paged(results).items() if fit.forecast}
    parts: list[Any] = [
        Section(f"Fit {called(name)}", _forecast(results.data, name, fit)) for name, fit in fits.items()
    ]
    if not parts:
        return Section("Forecast", [])
    main = main_fit(results)
    first = parts.pop(list(fits).index(main) if main and main in fits else 0)
    return Section("Forecast", [*first.blocks, AppendixPart(appendices.FORECASTS, parts)])


def _forecast(data: Data, name: str, fit: Fit) -> list[Block]:
    assert fit.forecast
    bands, validation = fit.forecast.bands, fit.forecast.validation
    sentences = [
        "" if data.experiments else _last_values(data, name, bands),
        "A forecast assumes that the model and its parameters go on holding.",
        fit.forecast.assumed,
    ]
    if fit.posterior and not fit.posterior.converged:
        sentences.append(f"This one rests on sampling that has {strong('not converged')}.")
    if validation is None:
        sentences.append("The series is too short to hold any of it out, so the forecast is untested.")
    blocks: list[Block] = [Paragraph(" ".join(filter(None, sentences)))]
    curves = fit.least_squares.curves if fit.least_squares else None
    panels = [Panel(series, "", curves, bands) for series in bands.credible]
    if panels:
        caption = f"The forecast of fit {called(name)}. {band_words(bands)}"
        if bands.failed_draws:
            caption += (
                f" They leave out {count(bands.failed_draws, 'draw')} for which the model could not be "
                "solved."
            )
        figure = Figure(f"forecast {name}", caption, partial(draw_fits, data, panels, 2, 2.0, forecast=True))
        blocks.append(
            small_panels(figure.name, caption, data, curves, bands, forecast=True)
            if data.experiments
            else figure
        )
    return blocks + (_validation(data, name, validation) if validation else [])


def _last_values(data: Data, name: str, bands: Bands) -> str:
    parts = [
        f"{series_label(data, series)} at {number(band.median[-1])} "
        f"({interval(band.shown.lower[-1], band.shown.upper[-1])})"
        for series, band in bands.predictive.items()
        if series in data.series and band.median and known(band.median[-1])
    ]
    if not parts:
        return ""
    text = (
        f"For the last time shown, {moment(bands.times[-1])}, fit {called(name)} puts "
        f"{listing(parts, most=4)}, with {level_words(bands.level)} predictive intervals."
    )
    if any(band.shown.lower[-1] < 0 for band in bands.predictive.values() if band.shown.lower):
        text += " A negative end means that the noise model does not suit low counts."
    return text


def _validation(data: Data, name: str, validation: Validation) -> list[Block]:
    text = (
        "Rolling-origin validation tested it: the model was refitted to the data up to each of several "
        "times, and scored on what followed. "
    )
    text += forecast_verdict(validation)
    if validation.failed_origins:
        text += (
            f" No fit could be made at {listing(map(moment, validation.failed_origins))}; the scores leave "
            "that out."
        )
    if validation.unconverged_origins:
        text += f" Sampling had not converged at {listing(map(moment, validation.unconverged_origins))}."
    blocks: list[Block] = [Paragraph(text)]
    series = list(dict.fromkeys(one for score in validation.scores.values() for one in score.crps))
    rows: list[list[Cell]] = []
    records: list[dict[str, Cell]] = []
    for method, score in validation.scores.items():
        crps = [score.crps.get(one) for one in series]
        shown = strong(method) if method == validation.winner else method
        rows.append(
            [shown, *map(number, crps), decimals(score.relative_crps, 2), percent(score.shown_coverage.share)]
        )
        records.append({"forecast": method} | {f"crps_{one}": value for one, value in score.crps.items()})
        records[-1] |= {"relative_crps": score.relative_crps, "coverage": score.coverage}
        records[-1] |= {"coverage_at_level": score.shown_coverage.share}
    header = [
        "Forecast",
        *(f"CRPS, {series_label(data, one)}" for one in series),
        "Relative CRPS",
        *{f"{level_words(one.shown_coverage.level)} coverage" for one in validation.scores.values()},
    ]
    caption = (
        f"Fit {called(name)} against naive forecasts on held-out data, with the winner in bold. CRPS is the "
        "mean error of the whole forecast distribution, in each series’ own units; lower is better."
    )
    if rows:
        blocks.append(Table(f"validation {name}", caption, header, rows, records=records))
    if validation.points:
        caption = (
            f"Forecasts of held-out data by fit {called(name)}. Each line comes from one refit to earlier "
            "data only."
        )
        points = [point for point in validation.points if point.experiment == validation.points[0].experiment]
        one = data.experiments.get(points[0].experiment)
        if one:
            data = data.model_copy(update={"series": one.series})
            caption = f"{caption} This is experiment {points[0].experiment}."
        blocks.append(Figure(f"held out {name}", caption, partial(draw_held_out, data, points)))
    return [blocks[0], AppendixPart(appendices.FORECASTS, blocks[1:])]
