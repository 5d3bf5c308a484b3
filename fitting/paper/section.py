"""Does the published table come back? The paper's model and protocol, our refits, and its misprints."""

import re
from collections.abc import Sequence
from functools import partial

from fitting.paper import questions
from fitting.paper.records import Paper, StudyResults, Version
from fitting.paper.statements import best_fit, compatibility, optimality, recovery
from fitting.report import appendices
from fitting.report.document import (
    AppendixPart,
    Block,
    Bullets,
    Cell,
    Equation,
    Equations,
    Figure,
    Paragraph,
    Section,
    Table,
    paragraphs,
)
from fitting.report.estimates.statements import fitted, held_values
from fitting.report.fits.figures import Panel, draw_alternatives, draw_fits
from fitting.report.names import series_label
from fitting.report.samples import Draws
from fitting.report.text import (
    called,
    listing,
    maths,
    reference,
    sentence,
    strong,
)


def section(results: StudyResults, _: Draws) -> Section:
    paper = results.paper
    if paper is None:
        return Section("The published fit", [])
    blocks: list[Block] = [
        Paragraph(sentence(f"This report checks {paper.table} of {paper.source}")),
        *printed_equations(results, paper.models[:1]),
        *_as_fitted(results, paper),
    ]
    detail: list[Block] = []
    published = best_fit(results, paper.fit)
    if published:
        verdict = [recovery(results), optimality(results), *compatibility(results)]
        if paper.free in results.fits:
            verdict += [f"In fit {called(paper.free)}: {note}" for note in results.fits[paper.free].notes]
        if paper.misprints:
            verdict.append(
                f"Our fits correct the paper’s misprints, whose effects are in {reference('misprints')}."
            )
        blocks += paragraphs([[_protocol(results, paper)], verdict])
        panels = [Panel(series, "", published.curves) for series in published.curves.series]
        caption = f"{paper.caption_start('published fit')} model at the published values, against the data."
        draw = partial(draw_fits, results.data, panels, 2, 2.0, curve_name="published values")
        detail.append(Figure("published fit", caption, draw))
        blocks += _curves(results, paper)
    detail.append(Section("Misprints", _misprints(results, paper)))
    return Section(questions.comes_back(paper), [*blocks, AppendixPart(appendices.PAPER, detail)])


def printed_equations(results: StudyResults, versions: Sequence[Version]) -> list[Block]:
    blocks: list[Block] = []
    for one in versions:
        if one.equations and one.least_squares in results.fits:
            blocks.append(Paragraph(f"The paper’s model {one.name} is"))
            blocks.append(Equations([Equation(*pair, "rate") for pair in one.equations.items()]))
    return blocks


def _as_fitted(results: StudyResults, paper: Paper) -> list[Block]:
    """The first model, if it is fitted in another form than is printed."""
    if not paper.models or paper.models[0].least_squares not in results.fits:
        return []
    printed = paper.models[0].equations
    fit = results.fits[paper.models[0].least_squares]
    if not printed or fit.model.equations == printed:
        return []
    links = [
        f"{maths(name)}\u00a0=\u00a0{maths(info.expr)}"
        for name, info in fit.parameters.items()
        if info.expr and any(name in re.findall(r"\w+", body) for body in printed.values())
    ]
    definitions = f", with {listing(links)}" if links else ""
    return [
        Paragraph(f"We fit it in this form{definitions}:"),
        Equations([Equation(*pair, "rate") for pair in fit.model.equations.items()]),
    ]


def _protocol(results: StudyResults, paper: Paper) -> str:
    if paper.free not in fitted(results):
        return ""
    fit = results.fits[paper.free]
    observed = [
        f"{maths(body)} is {series_label(results.data, name)}" for name, body in fit.model.observe.items()
    ]
    plain_squares = fit.noise.name == "normal" and fit.noise.shared_sigma and not fit.noise.ar1
    method = "minimises the plain sum of squares (SSE), which assumes" if plain_squares else "assumes"
    held = f" It holds {held_values(fit)}." if held_values(fit) else ""
    return f"Here {listing(observed)}. The paper’s protocol {method} {fit.noise.about}.{held}"


def _curves(results: StudyResults, paper: Paper) -> list[Block]:
    names = [paper.fit, *(one.least_squares for one in paper.models), paper.refit, paper.free]
    fits = {name: best_fit(results, name) for name in names if name}
    curves = {results.fits[name].title or name: best.curves for name, best in fits.items() if best}
    if len(curves) < 2:
        return []
    caption = "The published curves and ours. Where one seems to be missing, another lies on it."
    return [Figure("published curves", caption, partial(draw_alternatives, results.data, curves, 1.9))]


def _misprints(results: StudyResults, paper: Paper) -> list[Block]:
    if not paper.misprints:
        return []
    items = dict.fromkeys(
        f"{strong(misprint.where)}: {sentence(misprint.about)}" for misprint in paper.misprints
    )
    series = list(dict.fromkeys(name for misprint in paper.misprints for name in misprint.gaps))
    header = ["Misprint", *(f"Shift in {series_label(results.data, name)}" for name in series)]
    rows: list[list[Cell]] = [
        [
            ", ".join(filter(None, (misprint.where, misprint.case))),
            *(misprint.gaps.get(name) for name in series),
            misprint.sse_printed,
            misprint.sse_corrected,
        ]
        for misprint in paper.misprints
    ]
    caption = (
        "The effect of taking each misprint as printed. A shift is the curve’s largest, in the data’s units."
    )
    return [
        Bullets(list(items)),
        Table("misprints", caption, [*header, "SSE as printed", "SSE corrected"], rows),
    ]
