"""What becomes of the populations, as things are and under each scenario."""

import math
import re
from collections.abc import Sequence
from functools import partial

from fitting.report import appendices
from fitting.report.document import AppendixPart, Block, Bullets, Figure, Section, paragraphs
from fitting.report.names import duration, series_axis, time_axis
from fitting.report.samples import Draws
from fitting.report.scenarios.figures import Row, draw_bands, draw_risks, draw_scan
from fitting.report.scenarios.statements import (
    basis,
    headline,
    limit_in_words,
    outcome_label,
    present_outcomes,
    projection_of,
    scenario_label,
    shown_fit,
    stored_risk,
)
from fitting.report.scenarios.tables import outcomes_table, stored_risks_table
from fitting.report.text import called, count, known, level_words, maths, number, printable, strong
from fitting.results.run import Results
from fitting.results.scenarios import BASELINE

_MOST_ROWS, _MOST_COLUMNS = 4, 4  # of panels in a figure, which then fits on a page
_MOST_LINES = 12  # scenarios in the figure of risks; more could not be told apart


def section(results: Results, _: Draws) -> Section:
    name = shown_fit(results)
    if name is None:
        stored = [stored_risks_table(results, key) for key, fit in results.fits.items() if fit.risks]
        return Section("Risk of low numbers", [*paragraphs([[stored_risk(results)]]), *stored[:1]])
    projection = projection_of(results, name)
    scans = [one for one, info in projection.scenarios.items() if info.limit]
    blocks = paragraphs([[*(limit_in_words(results, name, one) for one in scans), headline(results, name)]])
    if projection.scenarios:
        described = []
        for one, info in projection.scenarios.items():
            about = printable(info.table.get("about", ""))
            described.append(f"{strong(one)}: {_with_unit(results, info.description)}. {about}".strip())
        blocks.append(Bullets(described))
    blocks += paragraphs([_method(results, name)])
    blocks += [*_bands(results, name), outcomes_table(results, name), *_risks(results, name)]
    blocks += [_scan(results, name, one) for one in scans]
    whole = Section("Scenarios" if projection.scenarios else "Risk of low numbers", blocks)
    if results.featured and not projection.asked:  # the main text keeps to the study's own questions
        return Section(whole.title, [AppendixPart(appendices.FITS, [whole])])
    return whole


def _with_unit(results: Results, description: str) -> str:
    """ "every 2" as "every 2 years"."""
    return re.sub(
        r"\bevery (\d[\d.e+-]*)", lambda x: f"every {duration(results.data, x[1])}", printable(description)
    )


def _method(results: Results, name: str) -> list[str]:
    fit, projection = results.fits[name], projection_of(results, name)
    horizon = duration(results.data, number(projection.horizon))
    sentences = [
        basis(results, name),
        f"A {strong('risk')} is the chance that the true population is below its threshold at any instant "
        f"in the {horizon} after the last count, even if it then recovers.",
    ]
    if projection.scenarios:
        sentences.append("A change is the difference from the baseline, path by path.")
    if projection.draws and not projection.random:
        sentences.append(
            "This fit has no process noise, so its risks reflect only doubt about the parameters, and "
            "not good and bad years."
        )
    if projection.new_experiment:
        sentences.append(
            f"The new experiment repeats {printable(projection.repeats)}, with fresh pooled values."
        )
    if fit.posterior and not fit.posterior.converged:
        sentences.append(f"It all rests on sampling that has {strong('not converged')}.")
    others = [one for key, one in results.fits.items() if one.projection and key != name]
    if others:
        what = (
            "the same"
            if all(list(one.scenarios) == list(fit.scenarios) for one in others)
            else "what was run"
        )
        sentences.append(f"The table’s CSV file has {what} for {count(len(others), 'other fit')}.")
    return sentences


def _rows(results: Results, name: str, keys: Sequence[str], scenarios: Sequence[str]) -> list[Row]:
    data, found = results.data, results.fits[name].scenarios
    rows = []
    for key in keys:
        first = found[BASELINE][key]
        if first.experiment:
            experiment = data.experiments.get(first.experiment)
            counts = experiment.series.get(first.series) if experiment else None
            label = outcome_label(results, name, first)
        else:
            counts = data.series.get(first.series)
            label = series_axis(data, first.series)
        rows.append(Row(label, counts, [found[one][key] for one in scenarios]))
    return rows


def _which(results: Results, name: str, shown: int) -> str:
    every = len(present_outcomes(results, name))
    return f" It shows {shown} of the {every} series." if shown < every else ""


def _bands(results: Results, name: str) -> list[Block]:
    """In as many figures as the scenarios need, each with the baseline."""
    projection = projection_of(results, name)
    keys = present_outcomes(results, name, _MOST_ROWS)
    others = list(projection.scenarios)
    figures = max(math.ceil(len(others) / (_MOST_COLUMNS - 1)), 1)
    size = math.ceil(len(others) / figures)
    blocks: list[Block] = []
    for index in range(figures):
        own = [BASELINE, *others[index * size : (index + 1) * size]]
        colours = [[BASELINE, *others].index(one) for one in own]
        labels = [scenario_label(projection, one) for one in own]
        draw = partial(draw_bands, _rows(results, name, keys, own), labels, colours, time_axis(results.data))
        caption = f"The true populations from the last count to the horizon, in fit {called(name)}."
        title = f"scenarios {index + 1}" if index else "scenarios"
        blocks.append(Figure(title, caption + _which(results, name, len(keys)), draw))
    return blocks


def _risks(results: Results, name: str) -> list[Block]:
    projection, scenarios = projection_of(results, name), results.fits[name].scenarios
    keys = present_outcomes(results, name, _MOST_ROWS)
    keys = [
        key for key in keys if known(scenarios[BASELINE][key].risk) and scenarios[BASELINE][key].paths > 1
    ]
    if not keys:
        return []
    own = list(scenarios)[:_MOST_LINES]
    labels = [scenario_label(projection, one) for one in own]
    caption = (
        "Left, the chance of having been below the threshold by each time. Right, the chance by the horizon, "
        f"for any threshold.{_which(results, name, len(keys))}"
    )
    draw = partial(draw_risks, _rows(results, name, keys, own), labels, time_axis(results.data))
    return [Figure("risk", caption, draw)]


def _scan(results: Results, name: str, scenario: str) -> Figure:
    limit = projection_of(results, name).scenarios[scenario].limit
    assert limit
    rows = _rows(results, name, present_outcomes(results, name, _MOST_ROWS), [scenario])
    caption = f"Outcome and risk against {maths(limit.name)}, under “{printable(scenario)}”."
    first = rows[0].outcomes[0]
    if first.paths > 1:
        level = level_words(first.final.shown.level)
        caption += f" The bands are {level} of the paths, and two Monte Carlo errors of the risk."
    return Figure(
        f"scan {scenario}", caption + _which(results, name, len(rows)), partial(draw_scan, rows, limit)
    )
