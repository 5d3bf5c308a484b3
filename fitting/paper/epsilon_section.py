"""How the model with searching and handling predators approaches its limit."""

from functools import partial

from fitting.paper import questions
from fitting.paper.assumptions import against_intervals
from fitting.paper.figures import draw_convergence, draw_states
from fitting.paper.records import EpsilonStudy, Paper, StudyResults
from fitting.paper.section import printed_equations
from fitting.paper.statements import best_fit, epsilon_order, versions_overlay
from fitting.paper.tables import interval_table
from fitting.report import appendices
from fitting.report.document import AppendixPart, Block, Cell, Figure, Paragraph, Section, Table, paragraphs
from fitting.report.estimates.section import overlay_section
from fitting.report.fits.figures import draw_alternatives
from fitting.report.names import series_axis, series_label, symbols, with_unit
from fitting.report.posterior.statements import pressed_phrases
from fitting.report.samples import Draws
from fitting.report.text import called, known, listing, maths, number, percent, reference, sentence
from fitting.results.run import Overlay

EPSILON = maths("epsilon")
_PREDATORS = {"P_S": f"Searching, {maths('P_S')}", "P_H": f"Handling, {maths('P_H')}"}


def section(results: StudyResults, draws: Draws) -> Section:
    study = results.epsilon
    paper = results.paper
    title = questions.approaches(results) if paper else "The limit of fast handling"
    blocks: list[Block] = printed_equations(results, paper.models[1:]) if paper else []
    if study:
        sentences = [
            f"The limit model is what remains when {EPSILON}, the length of a spell of handling, goes to "
            f"zero. With the values of fit {called(study.fit)} in both, their solutions can be compared.",
            epsilon_order(results),
        ]
        gaps = _gaps(results, study)
        detail = Section(
            "The limit of fast handling", [*gaps[1:], *_curves(results, study), *_refits(results, study)]
        )
        blocks += [*paragraphs([sentences]), *gaps[:1], AppendixPart(appendices.PAPER, [detail])]
    if paper and paper.models and best_fit(results, paper.fit):
        blocks += _fits_side_by_side(results, paper, draws)
        title = title if study else "The paper’s models, side by side"
    return Section(title, blocks)


def _fits_side_by_side(results: StudyResults, paper: Paper, draws: Draws) -> list[Block]:
    """Each of the paper's models by least squares and by its posterior."""
    table = interval_table(results, paper)
    sentences = [f"{reference(table.name)} sets their fits side by side."]
    if results.featured not in {one.least_squares for one in paper.models} | {
        one.posterior for one in paper.models
    }:
        sentences.append(
            f"Its intervals serve to compare the models; for those to quote, see {reference('§assumptions')}."
        )
    sampled = [one.posterior for one in paper.models if one.posterior and one.posterior in results.fits]
    for name in sampled[:1]:
        fit = results.fits[name]
        if fit.about and fit.posterior:
            sentences.append(f"Fit {called(name)} is {sentence(fit.about)}")
        if pressed_phrases(fit):
            sentences.append(
                f"Its posterior piles up against {listing(pressed_phrases(fit))}, so that limit, and not the "
                "counts alone, sets these values."
            )
        outside = against_intervals(results, fit, "posterior").outside
        if outside:
            sentences.append(f"Its intervals leave out the published {symbols(outside)}.")
    overlay = versions_overlay(results)
    compared = (
        overlay_section(results, draws, _position(results, overlay), overlay, paper.parameters).blocks
        if overlay
        else []
    )
    return [*paragraphs([sentences]), table, *compared]


def _position(results: StudyResults, overlay: Overlay) -> int:
    """The number of its figure: that of the study's own overlay of the same fits, or else the next."""
    same = (n for n, one in enumerate(results.overlays, 1) if set(one.fits) == set(overlay.fits))
    return next(same, len(results.overlays) + 1)


def _curves(results: StudyResults, study: EpsilonStudy) -> list[Block]:
    curves = {f"{EPSILON} = {number(one.epsilon)}": one.curves for one in study.curves}
    if not curves:
        return []
    leads = [
        results.paper.caption_start(figure) if results.paper else "The"
        for figure in ("epsilon curves", "searching and handling")
    ]
    caption = f"{leads[0]} model at {listing(curves)}, against the data."
    blocks: list[Block] = [
        Figure("epsilon curves", caption, partial(draw_alternatives, results.data, curves))
    ]
    if all(state in one.states for one in curves.values() for state in _PREDATORS):
        draw = partial(draw_states, results.data, curves, _PREDATORS, series_axis(results.data, "predator"))
        blocks.append(
            Figure("searching and handling", f"{leads[1]} searching and the handling predators.", draw)
        )
    return blocks


def _gaps(results: StudyResults, study: EpsilonStudy) -> list[Block]:
    gaps = results.epsilon_convergence
    if not gaps:
        return []
    prey, predator = (series_label(results.data, name) for name in ("prey", "predator"))
    lines = {
        prey: [(g.epsilon, g.prey_gap) for g in gaps],
        predator: [(g.epsilon, g.predator_gap) for g in gaps],
    }
    units = {series.unit for series in results.data.series.values()}
    plots = {f"Largest gap ({(len(units) == 1 and units.pop()) or 'data’s units'})": lines}
    caption = f"The largest gap between the {EPSILON}-model and its limit"
    if known(study.order):
        caption += f", of order {study.order:.2f} for {EPSILON} up to {number(study.order_up_to)}"
    if study.refits:
        plots["Distance (relative)"] = {
            "refitted parameters": [(r.epsilon, r.distance) for r in study.refits]
        }
        caption += " (left), and the distance between their refitted parameters (right)"
    draw = partial(draw_convergence, plots, with_unit(EPSILON, results.data.time_unit))
    rows = [[gap.epsilon, gap.prey_gap, gap.predator_gap, gap.sse] for gap in gaps]
    header = [EPSILON, f"Gap in {prey}", f"Gap in {predator}", "SSE"]
    return [
        Figure("epsilon convergence", caption + ".", draw),
        Table(
            "epsilon gaps",
            f"The gaps of {reference('epsilon convergence')}, and the SSE against the data.",
            header,
            rows,
        ),
    ]


def _refits(results: StudyResults, study: EpsilonStudy) -> list[Block]:
    if not study.refits:
        return []
    largest, smallest = (choose(study.refits, key=lambda refit: refit.epsilon) for choose in (max, min))
    text = (
        f"Fit {called(study.refit or '')} was repeated with the {EPSILON}-model. Its parameters differ from "
        f"the limit’s by up to {percent(largest.distance)} at {EPSILON} = {number(largest.epsilon)}"
    )
    if smallest is not largest:
        text += f" and {percent(smallest.distance)} at {number(smallest.epsilon)}"
    text += f", with order {study.refit_order:.2f}." if known(study.refit_order) else "."
    names = list(dict.fromkeys(name for refit in study.refits for name in refit.parameters))
    rows: list[list[Cell]] = [
        [r.epsilon, *map(r.parameters.get, names), r.sse, r.distance] for r in study.refits
    ]
    limit = best_fit(results, study.refit)
    if limit:
        values = [limit.parameters[name].value if name in limit.parameters else None for name in names]
        rows.append(["limit", *values, limit.sse, None])
    caption = (
        f"Best values at each {EPSILON}. The distance is the largest relative difference from the limit’s."
    )
    return [
        Paragraph(text),
        Table("epsilon refits", caption, [EPSILON, *map(maths, names), "SSE", "Distance"], rows),
    ]
