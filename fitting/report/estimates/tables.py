"""One fit's estimates: every method's interval in one table and one plot."""

import math
from functools import partial

from fitting.report.document import Block, Cell, Figure, Table, paragraphs
from fitting.report.estimates.agreement import disagreements
from fitting.report.estimates.figures import METHODS, Intervals, draw_intervals
from fitting.report.estimates.statements import (
    compact_interval,
    determined,
    estimated_names,
    free_names,
    held_values,
    intervals,
    lost,
    main_fit,
    preferred_methods,
    shown_interval,
    shown_value,
    undetermined,
    unlisted_copies,
)
from fitting.report.names import parameter_axis, symbols
from fitting.report.posterior.statements import predictive_checks, prior_influence
from fitting.report.text import (
    MISSING,
    called,
    digits_for,
    known,
    level_words,
    listing,
    maths,
    number,
    power_of_ten,
    reference,
    strong,
)
from fitting.results.run import Data, Fit, Results

MOST_PLOTTED = 24  # parameters in the plot of intervals, which must fit on a page
MOST_HEADLINED = 8  # rows of the first page's table, which leaves room for the findings
_STATUS = {"lower_bound": "on bound", "upper_bound": "on bound", "flat": "flat", "follows_bound": "via bound"}


def estimate_blocks(data: Data, name: str, fit: Fit) -> list[Block]:
    sentences = [
        [determined(fit), undetermined(fit)],
        disagreements(fit),
        prior_influence(fit) + predictive_checks(data, fit),
    ]
    if fit.posterior and not fit.posterior.converged:
        sentences.insert(
            0, [f"Sampling has {strong('not converged')}, so the posterior below is not reliable."]
        )
    blocks = paragraphs(sentences)
    names = estimated_names(fit)
    blocks += estimate_table(name, fit)
    plotted = [_plotted(fit, parameter) for parameter in names if intervals(fit, parameter)][:MOST_PLOTTED]
    if plotted and free_names(fit, noise=False):
        caption = f"{level_words(fit.level)} intervals of fit {called(name)}."
        if any(None in ends for one in plotted for ends in one.ends.values()):
            caption += " An arrow marks a side on which that method finds no limit."
        if any(lost(end) for one in plotted for ends in one.ends.values() for end in ends):
            caption += " A question mark is a side on which the profile could not be followed."
        blocks.append(Figure(f"intervals {name}", caption, partial(draw_intervals, plotted)))
    return blocks


def headline_table(results: Results) -> list[Block]:
    """The main fit's free parameters, with the one kind of interval that is best to quote."""
    main = main_fit(results)
    if main is None:
        return []
    fit = results.fits[main]
    every = free_names(fit)
    ours = [
        name
        for name in every
        if fit.parameters[name].kind == "model"
        or any(name == own[-1] for own in fit.noise.trade_offs.values() if own)
    ]
    names = (ours if len(every) > MOST_HEADLINED and ours else every)[:MOST_HEADLINED]
    order = preferred_methods(fit)
    method = next((one for one in order if any(one in intervals(fit, name) for name in names)), "linearised")
    rows: list[list[Cell]] = []
    for name in names:
        ends = intervals(fit, name).get(method)
        value = shown_value(fit, name)
        estimate = fit.least_squares.parameters.get(name) if fit.least_squares else None
        best = number(value, digits_for(value, estimate.stderr if estimate else None))
        if estimate and estimate.status in _STATUS:
            best += f" ({_STATUS[estimate.status].removeprefix('on ')})"
        cells = [best, compact_interval(*ends) if ends else MISSING]
        grouped = not fit.parameters[name].point_in_time  # years have no thousands separator
        rows.append(
            [maths(name), fit.parameters[name].unit, *(x if grouped else x.replace(",", "") for x in cells)]
        )
    more = f"; {reference(f'estimates {main}')} has the rest" if len(names) < len(every) else ""
    header = ["", "Unit", "Best fit", f"{level_words(fit.level)} {method} interval"]
    return [Table("headline", f"Estimates{more}.", header, rows, "ll")] if rows else []


def _plotted(fit: Fit, name: str) -> Intervals:
    estimate = fit.least_squares.parameters.get(name) if fit.least_squares else None
    meaningful = estimate and estimate.status in ("ok", "lower_bound", "upper_bound")
    best = shown_value(fit, name) if meaningful else None
    return Intervals(parameter_axis(fit, name), best, intervals(fit, name))


def estimate_table(name: str, fit: Fit) -> list[Block]:
    names = estimated_names(fit)
    if not names:
        return []
    methods = [
        method for method in METHODS if any(method in intervals(fit, parameter) for parameter in names)
    ]
    header = [
        "",
        "Unit",
        "Best fit ± s.e.",
        *(method.capitalize().replace(" bootstrap", " boot.") for method in methods),
    ]
    header += ["Median"] if "posterior" in methods else []
    caption = f"Estimates and {level_words(fit.level)} intervals of fit {called(name)}."
    if "posterior" in methods:
        caption += " The median is the posterior’s."
    many = sorted({fit.parameters[key].copy_of for key in unlisted_copies(fit)})
    if many:
        caption += f" The copies of {symbols(many)} are in the CSV file."
    held = held_values(fit)
    if held:
        caption += f" Held: {held}."
    if fit.bootstrap:
        runs = [
            f"{run.failed:,} of {run.refits:,} "
            f"({kind}{f', blocks of {run.block_length}' if run.block_length else ''})"
            for kind, run in fit.bootstrap.items()
        ]
        caption += f" Bootstrap refits that failed: {listing(runs)}."
    if fit.least_squares and any(e.status == "follows_bound" for e in fit.least_squares.parameters.values()):
        caption += " “Via bound” marks what is derived from a parameter on a bound."
    rows = [_row(fit, parameter, methods) for parameter in names]
    records = [_record(fit, parameter) for parameter in fit.parameters]
    return [Table(f"estimates {name}", caption, header, rows, "ll", records)]


def _row(fit: Fit, name: str, methods: list[str]) -> list[Cell]:
    """A power of ten that the row's numbers share moves into the unit, to keep the table narrow."""
    ends = intervals(fit, name)
    info = fit.parameters[name]
    estimate = fit.least_squares.parameters.get(name) if fit.least_squares else None
    value = shown_value(fit, name)
    sizes = sorted(abs(x) for pair in ends.values() for x in (*pair, value) if known(x) and x)
    power = math.floor(math.log10(sizes[len(sizes) // 2])) if sizes else 0
    power = 0 if -3 < power < 5 or abs(power) > 300 else power

    def scaled(x: float | None) -> float | None:
        return None if x is None else x / 10.0**power

    best = MISSING
    if estimate:
        best = number(scaled(value), digits_for(value, estimate.stderr)) if value is not None else "undefined"
        if estimate.status in _STATUS:
            best += f" ({_STATUS[estimate.status]})"
        elif known(estimate.stderr):
            best += f" ± {number(scaled(estimate.stderr), 2)}"
    unit = info.unit
    if power:
        unit = power_of_ten(power) + (unit[1:] if unit.startswith("1/") else f" {unit}")
    row: list[Cell] = [maths(name), unit, best]
    row += [shown_interval(*map(scaled, ends[method])) if method in ends else MISSING for method in methods]
    if fit.posterior and "posterior" in methods:
        marginal = fit.posterior.parameters[name]
        median = number(scaled(marginal.q50), digits_for(marginal.q50, marginal.sd))
        row.append(median if "posterior" in ends else MISSING)
    return row


def _record(fit: Fit, name: str) -> dict[str, Cell]:
    record: dict[str, Cell] = {
        "parameter": name,
        "unit": fit.parameters[name].unit,
        "role": fit.parameters[name].role,
    }
    if fit.least_squares and name in fit.least_squares.parameters:
        record |= fit.least_squares.parameters[name].model_dump(include={"value", "stderr", "status"})
    for method, ends in intervals(fit, name).items():
        lower, upper = (end if known(end) else None for end in ends)
        record |= {f"{method.replace(' ', '_')}_lower": lower, f"{method.replace(' ', '_')}_upper": upper}
    if name in fit.profiles:
        record["profile_verdict"] = fit.profiles[name].verdict
    if fit.posterior and name in fit.posterior.parameters:
        record["posterior_median"] = fit.posterior.parameters[name].q50
    return record
