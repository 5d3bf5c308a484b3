"""The responses against the trials, and what each says of the attack rate and the handling time."""

from functools import partial

from fitting.report.document import Block, Cell, Figure, Paragraph, Section, Table
from fitting.report.estimates.statements import free_names, shown_interval, shown_value
from fitting.report.estimates.tables import headline_table
from fitting.report.experiments.statements import best_interval
from fitting.report.samples import Draws
from fitting.report.text import MISSING, called, decimals, level_words, listing, maths, number, strong
from fitting.report.trials.figures import draw_responses, draw_trials
from fitting.report.trials.statements import saturation_in_words, support_in_words
from fitting.report.trials.support import preferred_response, support
from fitting.results.run import Fit, Results
from fitting.results.trials import EATEN, TrialPanel

_FIRST_PAGE_PANELS = 8
_PANELS_PER_FIGURE = 20  # five rows of four fill a page
_MOST_COMPARED_PANELS = 4  # likewise, at one a row
_MOST_ROWS_PER_FIT = 8  # the CSV file has them all


def headline(results: Results) -> list[Block]:
    """The first page's figure and table."""
    assert results.data.trials
    name = preferred_response(results)
    fit = results.fits[name] if name else None
    if name and fit and fit.trials:
        panels = fit.trials.panels
        caption = f"The trials, and the response {called(name)}{_of_whom(fit)}."
    else:
        eaten = results.data.series[EATEN]
        panels = [TrialPanel(label="", offered=eaten.times, eaten=eaten.values, grid=[], best=[])]
        caption = "The trials."
    if len(panels) > _FIRST_PAGE_PANELS:
        caption += f" These are {_FIRST_PAGE_PANELS} of {len(panels)} groups."
    draw = partial(draw_trials, panels[:_FIRST_PAGE_PANELS], results.data.trials.replaced, 2.3)
    return [Figure("fit", caption, draw), *headline_table(results)]


def _of_whom(fit: Fit) -> str:
    pooled = list(dict.fromkeys(one.per for one in fit.variation.values() if one.spread))
    return f" for the median {listing(pooled)}" if pooled else ""


def section(results: Results, _: Draws) -> Section:
    title = "Which response, and its parameters"
    name = preferred_response(results)
    if name is None:
        return Section(title, [])
    fit = results.fits[name]
    blocks: list[Block] = [Paragraph(f"{support_in_words(results)} {saturation_in_words(results)}".strip())]
    blocks += [_table(results), *_compared(results, name)]
    if fit.trials and results.data.trials:
        panels = fit.trials.panels
        blocks.append(Paragraph(_how_drawn(fit)))
        for first in range(0, len(panels) if panels[_FIRST_PAGE_PANELS:] else 0, _PANELS_PER_FIGURE):
            shown = panels[first : first + _PANELS_PER_FIGURE]
            caption = f"Groups {first + 1} to {first + len(shown)}, and the response {called(name)}."
            draw = partial(draw_trials, shown, results.data.trials.replaced, 2.3)
            blocks.append(Figure(f"groups from {first + 1}", caption, draw))
    return Section(title, blocks)


def _how_drawn(fit: Fit) -> str:
    text = (
        "In the figures, a larger circle is several trials with the same counts. Where the trials of a panel "
        "differ in duration, predators or a covariate, its curve is for their median."
    )
    if fit.posterior:
        text += (
            f" The dark band holds the mean number eaten with {level_words(fit.level)} posterior "
            "probability, and the light band the number in a new trial"
        )
        text += ", with the pooled parameters drawn afresh." if _of_whom(fit) else "."
        if not fit.posterior.converged:
            text += f" Sampling has {strong('not converged')}, so the bands are not reliable."
    return text


def _compared(results: Results, main: str) -> list[Block]:
    """A fit is left out of a panel if it groups the trials otherwise than the main fit does."""
    records = {name: results.fits[name].trials for name in support(results).gaps}
    panels = {name: record.panels for name, record in records.items() if record}
    if main not in panels:
        return []
    curves = []
    for panel in panels[main][:_MOST_COMPARED_PANELS]:
        alike = {name: one for name, own in panels.items() for one in own if one.label in (panel.label, "")}
        curves.append({main: panel} | alike)
    shown = [name for name in panels if any(name in row for row in curves)]
    titles = {name: results.fits[name].title or name for name in shown}
    caption = (
        "Each response at its best fit. On the right, the share that is eaten falls from the start under "
        "type II, and first rises under type III."
    )
    if panels[main][_MOST_COMPARED_PANELS:]:
        caption += f" These are the first {_MOST_COMPARED_PANELS} groups."
    titled = [{titles[name]: panel for name, panel in row.items()} for row in curves]
    return [Figure("responses compared", caption, partial(draw_responses, titled, list(titles.values())))]


def _table(results: Results) -> Table:
    found = support(results)
    is_contest = len(found.gaps) > 1
    rows: list[list[Cell]] = []
    records: list[dict[str, Cell]] = []
    for name, gap in found.gaps.items():
        fit = results.fits[name]
        assert fit.least_squares
        is_supported = name in found.supported
        lead: list[Cell] = [called(name), decimals(fit.least_squares.nll, 2)]
        if is_contest:
            lead += [decimals(gap), strong("yes") if is_supported else "no"]
        shared: dict[str, Cell] = {"fit": name, "nll": fit.least_squares.nll, "gap": gap}
        shared["supported"] = str(is_supported).lower()
        own: list[list[Cell]] = []
        for parameter in free_names(fit):
            method, ends = best_interval(fit, parameter)
            value, unit = shown_value(fit, parameter), fit.parameters[parameter].unit
            own.append([maths(parameter), unit, number(value), shown_interval(*ends) if method else MISSING])
            record: dict[str, Cell] = {"parameter": parameter, "unit": unit, "value": value}
            records.append(shared | record | {"lower": ends[0], "upper": ends[1], "method": method})
        if len(own) > _MOST_ROWS_PER_FIT + 1:
            own[_MOST_ROWS_PER_FIT:] = [[f"{len(own) - _MOST_ROWS_PER_FIT} more", "", "", ""]]
        for cells in own or [["", "", MISSING, MISSING]]:
            rows.append(lead + cells)
            lead = [""] * len(lead)
    methods = listing(sorted({str(record["method"]) for record in records} - {""}), "or")
    caption = (
        f"Intervals are {level_words(results.level)} {methods} ones" if methods else "No interval is known"
    )
    header = ["Fit", "nll", "", "Unit", "Best fit", "Interval"]
    if not is_contest:
        return Table(
            "response estimates", f"The response’s parameters. {caption}.", header, rows, "lrllrr", records
        )
    gap_words = "AICc" if found.criterion == "AICc" else "−2 elpd, which is on AICc’s scale"
    caption = (
        f"Every response, best first. Δ is its distance from the best in {gap_words}. {caption}, and each "
        "takes its own response to be right."
    )
    header[2:2] = ["Δ", "Supported"]
    return Table("response estimates", caption, header, rows, "lrrlllrr", records)
