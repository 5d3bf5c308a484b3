"""A published table beside our fits, and the paper's misprints."""

import re
from functools import partial

from fitting.paper.records import Paper, StudyResults
from fitting.paper.statements import best_fit, optimality, outside_profiles, recovery
from fitting.paper.tables import interval_table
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
)
from fitting.report.estimates.section import overlay_section
from fitting.report.fits.figures import Panel, draw_alternatives, draw_fits
from fitting.report.names import series_label
from fitting.report.samples import Draws
from fitting.report.text import (
    listing,
    maths,
    reference,
    sentence,
    strong,
)


def section(results: StudyResults, draws: Draws) -> Section:
    paper = results.paper
    if paper is None:
        return Section("The published fit", [])
    blocks: list[Block] = [
        Paragraph(sentence(f"This report checks {paper.table} of {paper.source}")),
        *_equations(results, paper),
    ]
    detail: list[Block] = []
    published = best_fit(results, paper.fit)
    if published:
        sentences = [recovery(results), *optimality(results), outside_profiles(results)]
        blocks += [interval_table(results, paper), Paragraph(" ".join(filter(None, sentences)))]
        panels = [Panel(series, "", published.curves) for series in published.curves.series]
        caption = "The paper’s Figure 1, redrawn: the model at the published values, against the data."
        detail.append(
            Figure(
                "published fit",
                caption,
                partial(draw_fits, results.data, panels, 2, 2.0, curve_name="published values"),
            )
        )
        refits = {one.name: best_fit(results, one.least_squares) for one in paper.models}
        fits = {name: best for name, best in refits.items() if best}
        curves = {"published": published.curves} | {
            f"{name}, refitted": best.curves for name, best in fits.items()
        }
        caption = "The published curves and ours. Where one seems to be missing, another lies on it."
        if fits:
            blocks.append(
                Figure("published curves", caption, partial(draw_alternatives, results.data, curves, 1.7))
            )
    for position, overlay in enumerate(results.overlays, 1):
        if set(overlay.fits) <= results.compared_first:
            blocks += overlay_section(results, draws, position, overlay, paper.parameters).blocks
    detail.append(Section("Misprints", _misprints(results, paper)))
    return Section("The published fit", [*blocks, AppendixPart(appendices.PAPER, detail)])


def _equations(results: StudyResults, paper: Paper) -> list[Block]:
    """Each model as it is printed; the first also as it is fitted."""
    blocks: list[Block] = []
    for one in (one for one in paper.models if one.equations and one.least_squares in results.fits):
        fit = results.fits[one.least_squares]
        first = not blocks
        blocks += [
            Paragraph(f"Its model {one.name} is"),
            Equations([Equation(*pair, "rate") for pair in one.equations.items()]),
        ]
        if first and fit.model.equations != one.equations:
            links = [
                f"{maths(name)}\u00a0=\u00a0{maths(info.expr)}"
                for name, info in fit.parameters.items()
                if info.expr and any(name in re.findall(r"\w+", body) for body in one.equations.values())
            ]
            definitions = f", with {listing(links)}" if links else ""
            blocks.append(Paragraph(f"We fit it in this form{definitions}:"))
            blocks.append(Equations([Equation(*pair, "rate") for pair in fit.model.equations.items()]))
    return blocks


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
        Paragraph(
            f"Our fits use the corrected forms; {reference('misprints')} gives the effect of each slip."
        ),
        Bullets(list(items)),
        Table("misprints", caption, [*header, "SSE as printed", "SSE corrected"], rows),
    ]
