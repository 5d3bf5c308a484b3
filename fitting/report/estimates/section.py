"""What the data determine, what the priors add, and what correlated errors change."""

from collections.abc import Sequence
from functools import partial

from fitting.report import appendices
from fitting.report.document import AppendixPart, Block, Cell, Figure, Paragraph, Section, Table
from fitting.report.estimates.agreement import Widening, error_correlation, widenings
from fitting.report.estimates.statements import intervals, main_fit, paged
from fitting.report.estimates.tables import estimate_blocks
from fitting.report.names import parameter_axis
from fitting.report.posterior.figures import draw_overlay
from fitting.report.posterior.statements import overlaid, overlay_verdict
from fitting.report.samples import Draws, thinned
from fitting.report.text import called, decimals, interval, level_words, listing, maths
from fitting.results.run import Overlay, Results

_METHODS = {
    "linearised": "The linearised interval takes the likelihood to be a parabola at the best fit.",
    "profile": "The profile interval follows the likelihood itself, and so can be open on one side.",
    "parametric bootstrap": "The parametric bootstrap refits data simulated from the best fit.",
    "block bootstrap": (
        "The block bootstrap resamples runs of residuals, which keeps some of their correlation."
    ),
    "posterior": "The posterior interval combines the data with the priors.",
}
MOST_OVERLAID = 12  # panels: three rows of four


def section(results: Results, draws: Draws) -> Section:
    """The main fit's estimates, and what other priors or errors change. The rest is in the appendix."""
    fits = paged(results)
    main = main_fit(results)
    if main is None:
        return Section("Estimates and their uncertainty", [])
    used = {method for fit in fits.values() for name in fit.parameters for method in intervals(fit, name)}
    sentences = [text for method, text in _METHODS.items() if method in used]
    own = estimate_blocks(results.data, main, fits[main])
    detail: list[Block] = [Paragraph(" ".join(sentences))] if sentences else []
    detail += [block for block in own if isinstance(block, Figure)]
    detail += [
        Section(f"Fit {called(n)}", estimate_blocks(results.data, n, fit))
        for n, fit in fits.items()
        if n != main
    ]
    blocks = [
        *(block for block in own if not isinstance(block, Figure)),
        AppendixPart(appendices.FITS, detail),
    ]
    blocks += [
        overlay_section(results, draws, position, one)
        for position, one in enumerate(results.overlays, 1)
        if set(one.fits) <= set(results.paged_fits)
    ]
    blocks.append(
        Section(
            "Correlated errors",
            [b for one in widenings(results) if one.fit in fits for b in _widening(results, one)],
        )
    )
    return Section("Estimates and their uncertainty", blocks)


def overlay_section(
    results: Results, draws: Draws, position: int, overlay: Overlay, wanted: Sequence[str] = ()
) -> Section:
    """Of the `wanted` parameters, or else of those that are free."""
    posteriors, shared = overlaid(results, overlay)
    if not shared:
        return Section(overlay.title, [])
    blocks: list[Block] = [Paragraph(overlay_verdict(results, overlay))]
    samples = {name: thinned(draws, name) for name in posteriors}
    first = results.fits[next(iter(posteriors))]
    panels = {
        parameter_axis(first, parameter): {
            results.fits[name].title or name: sample[parameter].ravel() for name, sample in samples.items()
        }
        for parameter in (wanted or shared)[:MOST_OVERLAID]
        if all(parameter in sample for sample in samples.values())
    }
    if panels:
        caption = f"Posterior densities of {listing(map(called, posteriors))}, laid over each other."
        blocks.append(Figure(f"overlay {position}", caption, partial(draw_overlay, panels)))
    return Section(overlay.title, blocks)


def _widening(results: Results, widening: Widening) -> list[Block]:
    fit = results.fits[widening.fit]
    twin = results.fits[widening.twin]
    sentences = [widening.summary, error_correlation(fit, twin)]
    if fit.least_squares and twin.least_squares:
        sentences.append(
            f"The nll goes from {decimals(twin.least_squares.nll)} to {decimals(fit.least_squares.nll)}."
        )
    rows: list[list[Cell]] = []
    records: list[dict[str, Cell]] = []
    for name, (before, after, ratio) in widening.rows.items():
        rows.append(
            [maths(name), fit.parameters[name].unit, interval(*before), interval(*after), decimals(ratio, 2)]
        )
        keys = (
            "parameter",
            "independent_lower",
            "independent_upper",
            "ar1_lower",
            "ar1_upper",
            "width_ratio",
        )
        records.append(dict(zip(keys, (name, *before, *after, ratio), strict=True)))
    caption = (
        f"{level_words(fit.level)} {widening.method} intervals with independent errors "
        f"({called(widening.twin)}) and AR(1) errors ({called(widening.fit)}). "
        "Widths are on the log scale where all ends are positive."
    )
    header = ["", "Unit", "Independent", "AR(1)", "Ratio of widths"]
    table = Table(f"ar1 {widening.fit}", caption, header, rows, "ll", records)
    return [Paragraph(" ".join(filter(None, sentences))), AppendixPart(appendices.FITS, [table])]
