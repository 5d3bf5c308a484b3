"""The appendix on best fits: residuals, the search, correlations and profile curves."""

import math
from collections.abc import Mapping
from functools import partial
from itertools import zip_longest
from statistics import fmean

from scipy import special

from fitting.levels import profile_threshold
from fitting.report.document import Block, Cell, Figure, Paragraph, Section, Table
from fitting.report.estimates.figures import draw_profiles
from fitting.report.estimates.statements import (
    combination_formula,
    free_names,
    is_noise,
    paged,
    unlisted_copies,
)
from fitting.report.names import parameter_axis, series_label, time_axis
from fitting.report.process_noise.statements import noisy_fit
from fitting.report.residuals.figures import draw_diagnostics
from fitting.report.samples import Draws
from fitting.report.text import called, count, decimals, known, level_words, listing, maths, number
from fitting.results.fits import Residuals
from fitting.results.run import Data, Fit, Results

MOST_PROFILES = 24  # panels, which must fit on a page
MOST_CORRELATED = 14  # columns of the table, which must fit across a page
_HOW_TO_READ = (
    "Standardised residuals should scatter about zero with no pattern, and their autocorrelation should "
    "mostly stay inside the grey band. In the waterfall of starts, a long green floor means that many "
    "reached the same best fit."
)


def section(results: Results, _: Draws) -> Section:
    fits = paged(results)
    if not fits:
        return Section("Diagnostics of the best fits", [])
    blocks: list[Block] = []
    for name, fit in fits.items():
        shown = bool(fit.noise.process_noise) and name == noisy_fit(results)  # in its own section
        blocks += [] if shown else [residual_figure(results.data, name, fit)]
        blocks += [*profile_figures(name, fit), *correlation_table(name, fit)]
    if any(isinstance(block, Figure) and block.name.startswith("residuals") for block in blocks):
        blocks.insert(0, Paragraph(_HOW_TO_READ))
    return Section("Diagnostics of the best fits", blocks)


def residual_figure(data: Data, name: str, fit: Fit) -> Figure:
    best = fit.least_squares
    assert best
    search = best.search
    by_series = _pooled(best.residuals) if data.experiments else best.residuals
    residuals = {series_label(data, series): one for series, one in by_series.items()}
    if len(residuals) < len(by_series):  # two series share a label
        residuals = dict(by_series)
    caption = f"Fit {called(name)}: {'innovations of the AR(1) errors' if fit.noise.ar1 else 'residuals'}"
    if fit.noise.process_noise:
        caption += " one step ahead"
    caption += (
        ", their autocorrelation, and where each start ended."
        if search.nlls[1:]
        else " and their autocorrelation."
    )
    lags = [
        f"{decimals(one.autocorrelation[0], 2)} for {label} "
        f"({maths('p')}\u00a0=\u00a0{number(one.p_value, 2)})"
        for label, one in residuals.items()
        if one.autocorrelation and known(one.autocorrelation[0])
    ]
    if lags:
        caption += f" At lag 1 the autocorrelation is {listing(lags, most=4)}."
    if search.starts > 1:
        caption += f" Of {count(search.starts, 'start')}, {search.reached_best:,} reached the best"
        caption += f" and {search.failed:,} could not be solved." if search.failed else "."
    return Figure(
        f"residuals {name}",
        caption,
        partial(draw_diagnostics, residuals, search, time_axis(data), not data.experiments),
    )


def _pooled(tracks: Mapping[str, Residuals]) -> dict[str, Residuals]:
    """Each series through all the experiments, with their mean autocorrelation and Stouffer's p-value."""
    pooled = {}
    for series in dict.fromkeys(name.partition("[")[0] for name in tracks):
        own = [one for name, one in tracks.items() if name.partition("[")[0] == series]
        lags = zip_longest(*(one.autocorrelation for one in own))
        scores = special.ndtri([max(one.p_value, 1e-300) for one in own if known(one.p_value)])
        pooled[series] = Residuals(
            **{
                key: [x for one in own for x in getattr(one, key)]
                for key in ("times", "fitted", "standardised")
            },
            autocorrelation=[fmean(x for x in lag if x is not None) for lag in lags],
            p_value=special.ndtr(scores.sum() / len(scores) ** 0.5) if len(scores) else math.nan,
        )
    return pooled


def profile_figures(name: str, fit: Fit) -> list[Block]:
    many = unlisted_copies(fit)
    profiles = {
        parameter_axis(fit, parameter): profile
        for parameter, profile in fit.profiles.items()
        if parameter not in many
    }
    profiles |= {maths(combination_formula(one)): one.profile for one in fit.combinations}
    shown = dict([item for item in profiles.items() if item[1].values][:MOST_PROFILES])
    caption = (
        f"Profiles of fit {called(name)}: the rise in nll when one quantity is held and the rest refitted. "
        f"The {level_words(fit.level)} interval lies below the dashed line; a curve that does not cross it "
        "leaves that side open"
    )
    followed = all(one.lower_followed and one.upper_followed for one in shown.values())
    caption += "." if followed else ", unless a question mark shows that it could not be followed."
    is_corrected = not fit.noise.process_noise and fit.noise.name != "beta_binomial"
    if is_corrected and any(is_noise(fit, parameter) for parameter in fit.profiles):
        caption += " The curve of a sigma or dispersion is corrected for the small sample."
    if fit.combinations:
        caption += " A product or ratio is in the units of its factors."
    return (
        [Figure(f"profiles {name}", caption, partial(draw_profiles, shown, profile_threshold(fit.level)))]
        if shown
        else []
    )


def correlation_table(name: str, fit: Fit) -> list[Block]:
    assert fit.least_squares
    matrix = fit.least_squares.correlations
    names = [parameter for parameter in free_names(fit, noise=False) if parameter in matrix]
    if len(names) < 2:
        return []
    shown = names[:MOST_CORRELATED]
    rows = [
        [maths(a), *(decimals(matrix[a].get(b), 2) if j <= i else "" for j, b in enumerate(shown[:-1]))]
        for i, a in enumerate(shown[1:])
    ]
    records: list[dict[str, Cell]] = [{"parameter name": a, **matrix[a]} for a in matrix]
    caption = (
        f"Linearised correlations of fit {called(name)}, among the free parameters that have a standard "
        "error."
    )
    return [Table(f"correlations {name}", caption, ["", *map(maths, shown[:-1])], rows, records=records)]
