"""The section on equilibria, cycles and bifurcations."""

import math
from functools import partial

from fitting.report import appendices
from fitting.report.document import AppendixPart, Block, Cell, Figure, Paragraph, Section, Table
from fitting.report.dynamics.figures import fit_figure
from fitting.report.dynamics.statements import (
    OUTCOMES,
    analysed,
    best_outcome,
    draw_outcomes,
    epsilon_limits,
    leading_fit,
    long_run_outcome,
    unconverged,
)
from fitting.report.dynamics.terminal import kind_name
from fitting.report.names import duration, series_axis, series_label
from fitting.report.samples import Draws
from fitting.report.text import (
    MISSING,
    called,
    interval,
    known,
    level_words,
    listing,
    maths,
    number,
    percent,
    percents,
    reference,
)
from fitting.results.dynamics import FitCondition, FitDynamics, Spread
from fitting.results.run import Fit, Results


def section(results: Results, _: Draws) -> Section:
    fits = analysed(results)
    name = leading_fit(results)
    if name is None:
        return Section("Dynamics", [])
    fit = results.fits[name]
    dynamics = fits[name]
    texts = (_summary(results, name), _enrichment(fit, dynamics), " ".join(epsilon_limits(results)))
    blocks: list[Block] = [*(Paragraph(text) for text in texts if text), *_figure(results, name)]
    detail: list[Block] = [_quantities(results, name)]
    if len(fits) > 1 or fit.conditions:
        detail.append(_outcomes(results))
    if any(one.conditions for one in fits.values()):
        detail.append(_conditions(results, name))
    return Section("Dynamics", [*blocks, AppendixPart(appendices.DYNAMICS, detail)])


def _summary(results: Results, name: str) -> str:
    dynamics = analysed(results)[name]
    sentences = [
        "These results follow the fitted equations far beyond the data, and hold only if the model does.",
        f"From its start, fit {called(name)} {best_outcome(results.data, dynamics)}.",
    ]
    if results.fits[name].noise.process_noise:
        sentences.insert(1, "They are of the equations without their noise.")
    conditions = results.fits[name].conditions
    if conditions:
        sentences.insert(
            1,
            f"The rates differ between experiments. This is for {next(iter(conditions))}, and "
            f"{reference('outcomes')} has each condition.",
        )
    if results.data.experiments:
        sentences.append(
            "The start is that of the experiment with the most series, with a few of any absent species "
            "added."
        )
    draws = dynamics.posterior
    if draws:
        sentences.append(f"{draw_outcomes(results.data, dynamics, draws)}{unconverged(results, name)}.")
        if draws.unstable > 0:
            sentences.append(f"The interior equilibrium is unstable in {percent(draws.unstable)}.")
        if max(draws.shares.values()) < 1:
            sentences.append("These shares depend on the priors as well as on the data.")
    return " ".join(sentences + dynamics.best.notes)


def _enrichment(fit: Fit, dynamics: FitDynamics) -> str:
    found = dynamics.enrichment
    if found is None or not (known(found.hopf) or found.hopf_spread or dynamics.outcome == "damped"):
        return ""
    capacity = "the prey’s carrying capacity" + ("" if found.inverse else f" {maths(found.parameter)}")
    estimate = fit.least_squares.parameters.get(found.parameter) if fit.least_squares else None
    endless = estimate and estimate.status == ("lower_bound" if found.inverse else "upper_bound")
    fitted = "is at the top of its range" if endless else f"is {number(found.capacity)}"
    if known(found.hopf):
        text = (
            f"With all else at the best fit, the equilibrium gives way to cycles when {capacity} passes "
            f"{number(found.hopf)}, a Hopf point (the paradox of enrichment); the fitted capacity {fitted}."
        )
    else:
        text = f"At the best fit, no Hopf point (where cycles begin) was found by changing {capacity}."
    ratio = found.ratio_spread
    if found.hopf_spread and ratio:
        draws = (
            "posterior draws" if ratio.share == 1 else f"the {percent(ratio.share)} of draws that have one"
        )
        text += (
            f" Over {draws}, the Hopf point is at {_spread(found.hopf_spread)}, and the capacity is "
            f"{_spread(ratio)} times that (medians and {level_words(ratio.shown.level)} intervals)."
        )
    return text


def _spread(spread: Spread | None) -> str:
    return f"{number(spread.q50)} ({interval(spread.shown.lower, spread.shown.upper)})" if spread else MISSING


def _series_of(fit: Fit, state: str) -> str | None:
    return next((series for series, text in fit.model.observe.items() if text.strip() == state), None)


def _figure(results: Results, name: str) -> list[Block]:
    fit = results.fits[name]
    dynamics = analysed(results)[name]
    portrait = dynamics.best.portrait
    if not portrait:
        return []
    series = {axis: axis if axis in fit.model.observe else _series_of(fit, axis) for axis in portrait.axes}
    labels = {axis: series_axis(results.data, one) for axis, one in series.items() if one}
    caption = f"The orbit of fit {called(name)} from its start"
    caption += (
        ", and the nullclines, on which one species is momentarily steady." if portrait.nullclines else "."
    )
    if dynamics.enrichment and dynamics.enrichment.ratio_percentiles:
        caption += " Right: the posterior’s distance from the Hopf point, as a cumulative share of draws."
    return [
        Figure(f"dynamics {name}", caption, partial(fit_figure, dynamics.best, dynamics.enrichment, labels))
    ]


def _quantities(results: Results, name: str) -> Table:
    fit = results.fits[name]
    dynamics = analysed(results)[name]
    data = results.data
    draws, best = dynamics.posterior, dynamics.best
    point = None if dynamics.equilibrium is None else best.equilibria[dynamics.equilibrium]
    cycle = None if dynamics.cycle is None else best.cycles[dynamics.cycle]
    unit = duration(data, "").strip()
    entries: list[tuple[str, float | None, Spread | None]] = []
    for state in best.states:
        series = _series_of(fit, state)
        label = f"{series_label(data, series) if series else maths(state)} at equilibrium"
        entries.append(
            (label, point.state[state] if point else None, draws.equilibrium.get(state) if draws else None)
        )
    entries += [
        (f"Period of small oscillations ({unit})", dynamics.period, draws.period if draws else None),
        (f"Their half-life ({unit})", dynamics.half_life, draws.half_life if draws else None),
        (
            f"Period of any limit cycle ({unit})",
            cycle.period if cycle else None,
            draws.cycle_period if draws else None,
        ),
    ]
    entries = [
        (label, value, spread) for label, value, spread in entries if known(value) or spread
    ] or entries[:1]
    level = next((spread.shown.level for *_, spread in entries if spread), fit.level)
    header = [
        "Quantity",
        "Best fit",
        *([f"Median ({level_words(level)} interval)", "Draws that have it"] if draws else []),
    ]
    rows = [
        [label, number(value), _spread(s), percent(s.share if s else 0)][: len(header)]
        for label, value, s in entries
    ]
    records = [
        {
            "quantity": label,
            "best_fit": value if known(value) else None,
            **(spread.model_dump(exclude={"at_level"}) | spread.shown.model_dump() if spread else {}),
        }
        for label, value, spread in entries
    ]
    points = [f"({', '.join(map(number, one.state.values()))}), {kind_name(one)}" for one in best.equilibria]
    caption = f"{'Coexistence' if best.states[1:] else 'The steady state'} in fit {called(name)}."
    if points:
        shown = "; ".join(points[:8]) + (f"; and {len(points) - 8} more" if points[8:] else "")
        caption += f" The best fit’s equilibria ({', '.join(map(maths, best.states))}) are {shown}."
    return Table(f"coexistence {name}", caption, header, rows, records=records)


def _outcomes(results: Results) -> Table:
    fits = analysed(results)
    cases = [
        (name, *case)
        for name, fit in fits.items()
        for case in (results.fits[name].conditions or {"": fit}).items()
    ]
    seen = [o for o in OUTCOMES if any(fit.posterior and fit.posterior.shares[o] for *_, fit in cases)]
    rows: list[list[Cell]] = []
    records: list[dict[str, Cell]] = []
    for name, condition, fit in cases:
        shares = {outcome: fit.posterior.shares[outcome] if fit.posterior else None for outcome in seen}
        period = fit.period if fit.cycle is None else fit.best.cycles[fit.cycle].period
        rows.append(
            [
                f"{called(name)}, {condition}" if condition else called(name),
                long_run_outcome(fit),
                number(period),
                *percents([math.nan if share is None else share for share in shares.values()]),
            ]
        )
        records.append({"fit": name, "outcome": fit.outcome, "period": period})
        records[-1].update({"condition": condition} if condition else {})
        records[-1].update(shares.items())
    header = [
        "Fit",
        "Best fit",
        "Period",
        *(outcome.replace("predator_", "").capitalize() for outcome in seen),
    ]
    caption = "The long-run outcome of each fit" + (
        ", and the shares of its posterior draws." if seen else "."
    )
    if "cycles" in seen:
        caption += " Those count cycles of any period, like the data’s or not."
    caption += " The period is the limit cycle’s, or else that of small oscillations."
    doubtful = [called(name) for name, fit in fits.items() if fit.posterior and unconverged(results, name)]
    if doubtful:
        caption += f" Sampling has not converged for {listing(doubtful)}."
    return Table("outcomes", caption, header, rows, "ll" + "r" * (len(header) - 2), records)


def _conditions(results: Results, leading: str) -> Table:
    """The page shows one fit of each model; the CSV file has them all."""
    fits = analysed(results)
    by_model = {results.fits[name].model.name: name for name in [*reversed(fits), leading]}
    shown = [name for name in fits if name in by_model.values()]
    rows = [[called(name), *_condition(condition)] for name in shown for condition in fits[name].conditions]
    records = [
        {"fit": name, "condition": c.name, "text": c.text, "best_fit": _verdict(c), "share": c.share}
        for name, fit in fits.items()
        for c in fit.conditions
    ]
    meanings = {c.name: c.about for name in reversed(shown) for c in fits[name].conditions if c.about}
    caption = "The conditions that the models state, and the share of posterior draws that meet them. "
    caption += " ".join(f"{name}: {about}." for name, about in sorted(meanings.items()))
    header = ["Fit", "Condition", "Statement", "Best fit", "Draws"]
    return Table("conditions", caption.strip(), header, rows, "llllr", records)


def _verdict(condition: FitCondition) -> str:
    return {True: "holds", False: "fails", None: "undefined"}[condition.holds]


def _condition(condition: FitCondition) -> list[str]:
    return [condition.name, maths(condition.text), _verdict(condition), percent(condition.share)]
