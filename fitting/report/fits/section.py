"""The fitted curves against the data."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from fitting.report import appendices
from fitting.report.document import AppendixPart, Block, Cell, Figure, Paragraph, Section, Table
from fitting.report.estimates.statements import fitted, free_names, main_fit, paged
from fitting.report.experiments.panels import FIRST_PAGE_PANELS, small_panels
from fitting.report.fits.figures import Panel, draw_alternatives, draw_fits, draw_phase_plane
from fitting.report.process_noise.statements import NLL_IS_MARGINAL
from fitting.report.samples import Draws
from fitting.report.text import (
    MISSING,
    called,
    count,
    decimals,
    level_words,
    listing,
    maths,
    number,
    percent,
    reference,
    strong,
)
from fitting.results.base import Bands
from fitting.results.run import Data, Fit, Results

MOST_PANELS = 12  # in one figure
MOST_RIVALS = 3  # with the best fit, they use up the four kinds of dash
_LONG_SERIES = 60  # counts, past which a panel needs the page's whole width
_HEIGHT_WITH_A_PAPER = 1.9  # inches, since that first page also has an introduction


def band_words(bands: Bands) -> str:
    return (
        f"The dark band holds the model’s curve with {level_words(bands.level)} posterior probability, and "
        "the light band a new observation."
    )


def lead_figure(results: Results, published: str | None = None) -> list[Block]:
    """The data and the main fit, and perhaps the curves of the fit that holds a paper's values."""
    data = results.data
    name = main_fit(results)
    fit = None if name is None else results.fits[name]
    caption = "The data."
    if fit and name is not None:
        smoothed = "the smoothed path of " if fit.noise.process_noise else ""
        subject = f"fit {called(name)}" if len(results.fits) > 1 else "the fit"
        caption = f"The data, and {smoothed}{subject}."
        if name == results.recommended:
            noisy = ", with random growth (process noise)" if fit.noise.process_noise else ""
            caption = f"The recommended fit{noisy}."
    if data.experiments:
        curves = fit.least_squares.curves if fit and fit.least_squares else None
        return [
            small_panels(
                "fit",
                caption,
                data,
                curves,
                fit.posterior.bands if fit and fit.posterior else None,
                most=FIRST_PAGE_PANELS,
            )
        ]
    panels = (_panels(fit) if fit else [Panel(series) for series in data.series])[:4]
    if len(panels) > 2:
        columns, height = 2, 1.4
    elif any(len(series.times) > _LONG_SERIES for series in data.series.values()):
        columns, height = 1, 1.35
    else:
        columns, height = 2, 2.1
    curve = "smoothed path" if fit and fit.noise.process_noise else "best fit"
    other = results.fits[published].least_squares if published and published != name else None
    if other:
        panels = [replace(panel, published=other.curves) for panel in panels]
        height = min(height, _HEIGHT_WITH_A_PAPER)
    return (
        [Figure("fit", caption, partial(draw_fits, data, panels, columns, height, curve_name=curve))]
        if panels
        else []
    )


def _joint(data: Data, title: str, name: str, fit: Fit) -> Figure:
    assert fit.least_squares
    caption = f"The data and fit {called(name)}.{_band_notes({name: fit})}"
    return small_panels(
        title, caption, data, fit.least_squares.curves, fit.posterior.bands if fit.posterior else None
    )


def _panels(fit: Fit, title: str = "") -> list[Panel]:
    assert fit.least_squares
    curves = fit.least_squares.curves
    bands = fit.posterior.bands if fit.posterior else None
    return [Panel(series, title, curves, bands) for series in curves.series]


def _band_notes(fits: Mapping[str, Fit]) -> str:
    posteriors = {name: fit.posterior for name, fit in fits.items() if fit.posterior}
    text = next((f" {band_words(one.bands)}" for one in posteriors.values()), "")
    unconverged = [name for name, posterior in posteriors.items() if not posterior.converged]
    if unconverged:
        text += f" Sampling has {strong('not converged')} for {listing(map(called, unconverged))}."
    failed = sum(posterior.bands.failed_draws for posterior in posteriors.values())
    if failed:
        text += f" The bands leave out {count(failed, 'draw')} for which the model could not be solved."
    return text


def section(results: Results, _: Draws) -> Section:
    fits = fitted(results)
    main = main_fit(results)
    if main is None:
        return Section("Fits", [])
    blocks: list[Block] = [
        Paragraph(
            f"{reference('fits')} sums up the search for the best fit, which maximises the likelihood. "
            "The nll is minus the log-likelihood, so lower is better; SSE is the plain sum of squared errors."
        )
    ]
    improved = [n for n, fit in fits.items() if fit.least_squares and fit.least_squares.improved_by_profile]
    if improved:
        text = (
            f"For {listing(map(called, improved))}, a profile found a better optimum than the search, and it "
            "was adopted."
        )
        blocks.append(Paragraph(text))
    piloted = [
        f.least_squares.search
        for f in fits.values()
        if f.least_squares and 1 < f.least_squares.search.experiments < len(f.starts)
    ]
    if piloted:
        blocks.append(
            Paragraph(
                f"The starts were tried on {piloted[0].experiments} of the experiments, and the best were "
                "then fitted to all."
            )
        )
    if any(one.spread for fit in fits.values() for one in fit.variation.values()):
        blocks.append(
            Paragraph("Where copies are pooled, the nll is the marginal one, and they do not count as free.")
        )
    if any(fit.noise.process_noise for fit in fits.values()):
        blocks.append(
            Paragraph(f"{NLL_IS_MARGINAL} A comparison of the two kinds integrates them out of both.")
        )
    blocks.append(_summary(results))
    notes = _band_notes({main: fits[main]})
    if notes:
        blocks.append(Paragraph(f"In {reference('fit')}:{notes}"))
    blocks += [*_phase_plane(results, main), *_rivals(results, main), *_other_fit_figures(results)]
    return Section("Fits", [AppendixPart(appendices.FITS, blocks)])


def _summary(results: Results) -> Table:
    rows: list[list[Cell]] = []
    records: list[dict[str, Cell]] = []
    for name, fit in results.fits.items():
        records.append({"fit": name, "model": fit.model.name, "noise": fit.noise.about})
        cells: list[Cell] = [None, None, None, None, strong("failed") if fit.errors else MISSING]
        best = fit.least_squares
        if best:
            shares = [percent(max(best.explained[s], 0)) for s in results.data.series if s in best.explained]
            reached = f"{best.search.reached_best:,} of {best.search.starts:,}"
            cells = [
                best.free_parameters,
                number(best.sse, 5),
                decimals(best.nll, 2),
                ", ".join(shares[:3]),
                reached,
            ]
            records[-1] |= {"free_parameters": best.free_parameters, "sse": best.sse, "nll": best.nll}
            records[-1] |= {f"explained_{series}": share for series, share in best.explained.items()}
            records[-1] |= best.search.model_dump(include={"starts", "failed", "reached_best"})
        sampling = strong("failed") if "sample" in fit.errors else MISSING
        if fit.posterior:
            sampling = "converged" if fit.posterior.converged else strong("not converged")
            records[-1]["posterior"] = sampling
        noise = fit.noise.name
        if fit.noise.ar1:
            noise += " AR(1)"
        if fit.noise.process_noise:
            noise += ", process"
        rows.append([called(name), noise, *cells, sampling])
    labels = listing(series.label for series in list(results.data.series.values())[:3])
    caption = (
        "The fits. “Free” counts the noise’s parameters too. “Explained” is the share of the variance of "
        f"{labels}, on the noise’s scale. “Starts” is how many ended within 0.5 of the best nll."
    )
    if any(fit.noise.process_noise for fit in results.fits.values()):
        caption += " Under process noise, the share and the SSE are of predictions one step ahead."
    header = ["Fit", "Noise", "Free", "SSE", "nll", "Explained", "Starts", "Posterior"]
    return Table("fits", caption, header, rows, records=records)


def _phase_plane(results: Results, name: str) -> list[Block]:
    best = results.fits[name].least_squares
    assert best
    if len(best.curves.series) < 2 or results.data.experiments:
        return []
    across, up, *_ = best.curves.series
    caption = f"The phase plane of fit {called(name)}. The arrow shows the direction of time."
    series = results.data.series
    if across in series and up in series and series[across].times != series[up].times:
        caption += f" The points interpolate {series[up].label} to the times of {series[across].label}."
    return [Figure("phase plane", caption, partial(draw_phase_plane, results.data, best.curves, across, up))]


def _other_fit_figures(results: Results) -> list[Block]:
    main = main_fit(results)
    pages: list[dict[str, Fit]] = []
    for name, fit in paged(results).items():
        if (name != main or _panels(fit)[4:]) and _panels(fit) and not results.data.experiments:
            if not pages or sum(len(_panels(one)) for one in (*pages[-1].values(), fit)) > MOST_PANELS:
                pages.append({})
            pages[-1][name] = fit
    others = {name: fit for name, fit in paged(results).items() if name != main and results.data.experiments}
    blocks: list[Block] = [
        _joint(results.data, f"other fit {name}", name, fit) for name, fit in others.items()
    ]
    for page, fits in enumerate(pages, 1):
        panels = [panel for name, fit in fits.items() for panel in _panels(fit, fit.title or name)]
        caption = (
            f"The data and {'fits' if len(fits) > 1 else 'fit'} "
            f"{listing(map(called, fits))}.{_band_notes(fits)}"
        )
        draw = partial(draw_fits, results.data, panels, 2, 1.4 if len(panels) > 4 else 1.9)
        blocks.append(Figure(f"other fits {page}", caption, draw))
    return blocks + [block for name in paged(results) if name != main for block in _rivals(results, name)]


def _rivals(results: Results, name: str) -> list[Block]:
    fit = results.fits[name]
    best = fit.least_squares
    if not best or not best.search.rivals:
        return []
    rivals = {f"rival {n}": rival for n, rival in enumerate(best.search.rivals[:MOST_RIVALS], 1)}
    caption = f"Fit {called(name)} has {count(len(best.search.rivals), 'rival optimum', 'rival optima')}"
    caption += f", of which the first {MOST_RIVALS} are shown." if best.search.rivals[MOST_RIVALS:] else "."
    names = [parameter for parameter in free_names(fit) if parameter in best.parameters]
    rows: list[list[Cell]] = [["nll above the best", 0, *(rival.nll - best.nll for rival in rivals.values())]]
    shares = fit.posterior.optimum_shares if fit.posterior else []
    if len(shares) > len(rivals):
        rows.append(["share of posterior draws", *shares[: len(rivals) + 1]])
    rows += [
        [maths(p), best.parameters[p].value, *(r.parameters.get(p) for r in rivals.values())] for p in names
    ]
    data = results.data
    first = next(iter(best.curves.experiments), None)
    if first:
        data = data.model_copy(update={"series": data.experiments[first].series})
        caption = f"{caption} This is experiment {first}."
    curves = {"best fit": best.curves} | {label: rival.curves for label, rival in rivals.items()}
    return [
        Figure(f"rival curves {name}", caption, partial(draw_alternatives, data, curves)),
        Table(
            f"rivals {name}",
            f"The optima of {reference(f'rival curves {name}')}.",
            ["", "best fit", *rivals],
            rows,
        ),
    ]
