"""The posterior of the main response, as priors for a fit to a time series."""

import math

from fitting.levels import FIXED_LEVEL, normal_half_width
from fitting.report.document import Cell, Paragraph, Section, Table
from fitting.report.estimates.statements import free_names
from fitting.report.samples import Draws
from fitting.report.text import called, code, maths
from fitting.report.trials.support import preferred_response
from fitting.results.fits import Marginal
from fitting.results.run import Results


def section(results: Results, _: Draws) -> Section:
    title = "As priors for a time series"
    name = preferred_response(results)
    fit = results.fits[name] if name else None
    if not (name and fit and fit.posterior and fit.posterior.converged):
        return Section(title, [])
    rows: list[list[Cell]] = []
    records: list[dict[str, Cell]] = []
    for parameter in free_names(fit, noise=False):
        info = fit.parameters[parameter]
        if parameter.removesuffix("_sd") not in fit.variation or parameter in fit.variation:
            prior = as_prior(
                fit.posterior.parameters[parameter], positive=info.min is not None and info.min >= 0
            )
            rows.append([maths(parameter), info.about, info.unit, code(prior)])
            records.append({"parameter": parameter, "unit": info.unit, "prior": prior})
    text = (
        "Counts over time often cannot determine a handling time, and these trials can supply it. Each prior "
        "below has the posterior’s median and the width of its central 90\u00a0%. Convert the median to the "
        "time "
        "series’ units first; a lognormal’s sigma needs no converting. An attack rate is in arenas searched, "
        "so it also depends on the arena’s size. Widen the priors if the field differs from the arena."
    )
    caption = f"The posterior of {called(name)}, one parameter at a time."
    table = Table("as priors", caption, ["", "Meaning", "Unit", "Prior"], rows, "llll", records)
    return Section(title, [Paragraph(text), table] if rows else [])


def as_prior(marginal: Marginal, positive: bool) -> str:
    sds = 2 * normal_half_width(FIXED_LEVEL)  # between the 5 % and 95 % points
    if positive:
        return (
            f"lognormal(median={marginal.q50:.3g}, sigma={math.log(marginal.q95 / marginal.q05) / sds:.2g})"
        )
    return f"normal(mean={marginal.q50:.3g}, sd={(marginal.q95 - marginal.q05) / sds:.2g})"
