"""What the data determine, what the priors add, and what correlated errors change."""

import math
from functools import partial

from fitting.report.document import Block, Cell, Figure, Paragraph, Section, Table
from fitting.report.figures.posterior import draw_overlay
from fitting.report.names import parameter_axis, symbols
from fitting.report.samples import Draws, thinned
from fitting.report.sections.intervals import estimate_blocks
from fitting.report.statements.estimates import fitted, free_names, intervals, main_fit
from fitting.report.statements.uncertainty import Widening, error_memory, widenings
from fitting.report.text import code, decimals, interval, known, listing, maths, number, reference, strong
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
MOST_FEATURED = 3
MOST_OVERLAID = 12
NOTABLE_SHIFT = 0.5  # of a median, in standard deviations


def featured_fits(results: Results) -> list[str]:
    """Those whose estimates are in the main text; the others' are in the appendix."""
    fits, main = fitted(results), main_fit(results)
    chosen = [name for name, fit in fits.items() if fit.profiles or fit.bootstrap or len(fits) <= 2]
    chosen = [name for name in chosen if name != main and not fits[name].independent_twin]
    return [] if main is None else [main, *(chosen if len(chosen) < MOST_FEATURED else [])]


def uncertainty_section(results: Results, draws: Draws) -> Section:
    fits, featured = fitted(results), featured_fits(results)
    if not featured:
        return Section("Estimates and their uncertainty", [])
    used = {method for fit in fits.values() for name in fit.parameters for method in intervals(fit, name)}
    sentences = [text for method, text in _METHODS.items() if method in used]
    if len(featured) < len(fits):
        sentences.append("The appendix has the estimates of the other fits.")
    blocks: list[Block] = [Paragraph(" ".join(sentences))] if sentences else []
    blocks += [
        Section(f"Fit {code(name)}", estimate_blocks(results.data, name, fits[name])) for name in featured
    ]
    blocks += [
        _overlay(results, draws, position, overlay) for position, overlay in enumerate(results.overlays, 1)
    ]
    blocks.append(
        Section("Correlated errors", [b for one in widenings(results) for b in _widening(results, one)])
    )
    return Section("Estimates and their uncertainty", blocks)


def other_estimates_section(results: Results) -> Section:
    featured = featured_fits(results)
    others = {name: fit for name, fit in fitted(results).items() if name not in featured}
    blocks = [
        Section(f"Fit {code(name)}", estimate_blocks(results.data, name, fit)) for name, fit in others.items()
    ]
    return Section("Estimates of the other fits", blocks)


def _overlay(results: Results, draws: Draws, position: int, overlay: Overlay) -> Section:
    fits = {name: results.fits[name] for name in overlay.fits if name in results.fits}
    posteriors = {name: fit.posterior for name, fit in fits.items() if fit.posterior}
    samples = {name: thinned(draws, name) for name in posteriors}
    candidates = dict.fromkeys(
        p for noise in (False, True) for fit in fits.values() for p in free_names(fit, noise)
    )
    shared = [
        p for p in candidates if all(p in samples[n] and p in one.parameters for n, one in posteriors.items())
    ][:MOST_OVERLAID]
    if len(posteriors) < 2 or not shared:
        return Section(overlay.title, [])
    shifts = {}
    for parameter in shared:
        marginals = [posterior.parameters[parameter] for posterior in posteriors.values()]
        spread = (
            min(marginal.q95 - marginal.q05 for marginal in marginals) / 3.29
        )  # the sd, if it were normal
        if spread > 0 and all(known(marginal.q50) for marginal in marginals):
            shifts[parameter] = (max(m.q50 for m in marginals) - min(m.q50 for m in marginals)) / spread
    names = listing(map(code, posteriors))
    text = f"{reference(f'overlay {position}')} lays the posteriors of {names} over each other."
    if moved := [parameter for parameter, shift in shifts.items() if shift > NOTABLE_SHIFT]:
        most = max(moved, key=lambda parameter: shifts[parameter])
        medians = (f"{number(one.parameters[most].q50)} in {code(name)}" for name, one in posteriors.items())
        text += (
            f" Their medians differ by more than half a standard deviation for {symbols(moved)}; the median "
            f"of {maths(most)} is {listing(medians)}."
        )
    elif shifts:
        text += (
            " They agree: no median differs by more than "
            f"{decimals(math.ceil(10 * max(shifts.values())) / 10)} standard deviations."
        )
    if unconverged := [name for name, posterior in posteriors.items() if not posterior.converged]:
        text += f" Sampling has {strong('not converged')} for {listing(map(code, unconverged))}."
    first = next(iter(posteriors))
    panels = {
        parameter_axis(fits[first], p): {name: samples[name][p].ravel() for name in posteriors}
        for p in shared
    }
    return Section(
        overlay.title,
        [
            Paragraph(text),
            Figure(f"overlay {position}", f"Posterior densities of {names}.", partial(draw_overlay, panels)),
        ],
    )


def _widening(results: Results, widening: Widening) -> list[Block]:
    fit, twin = results.fits[widening.fit], results.fits[widening.twin]
    sentences = [widening.summary, error_memory(fit)]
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
        f"95\u00a0% {widening.method} intervals with independent errors ({code(widening.twin)}) and AR(1) "
        f"errors ({code(widening.fit)}). Widths are on the log scale where all ends are positive."
    )
    header = ["", "Unit", "Independent", "AR(1)", "Ratio of widths"]
    table = Table(f"ar1 {widening.fit}", caption, header, rows, "ll", records)
    return [Paragraph(" ".join(filter(None, sentences))), table]
