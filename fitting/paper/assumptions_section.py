"""How sure is each value? The steps from the paper's protocol, in one table and one figure."""

from functools import partial

from fitting.paper import assumptions
from fitting.paper.assumptions import Step
from fitting.paper.figures import StepIntervals, draw_steps
from fitting.paper.questions import HOW_SURE
from fitting.paper.records import StudyResults
from fitting.report import appendices
from fitting.report.adequacy import failed_checks
from fitting.report.document import AppendixPart, Block, Cell, Figure, Paragraph, Section, Table, paragraphs
from fitting.report.estimates.statements import intervals
from fitting.report.estimates.tables import estimate_table
from fitting.report.models.section import STOCHASTIC, stochastic_equations
from fitting.report.names import parameter_axis
from fitting.report.samples import Draws
from fitting.report.text import (
    MISSING,
    called,
    decimals,
    known,
    level_words,
    lines,
    listing,
    maths,
    number,
    reference,
)

_SMALLEST_P = 0.001


def section(results: StudyResults, _: Draws) -> Section:
    steps = assumptions.steps(results) if results.paper else []
    if not steps:
        return Section(HOW_SURE, [])
    lead = [
        "That depends on what is assumed.",
        *assumptions.recommendation(results),
        f"{reference('assumptions')} and {reference('assumptions plot')} show each step."
        if steps[1:]
        else "",
    ]
    featured = results.featured
    verdict = [
        f"{reference(f'estimates {featured}')} has all the estimates of fit {called(featured or '')}.",
        *assumptions.published_against_featured(results),
        *assumptions.step_that_matters(results),
        *assumptions.other_methods(results),
        *assumptions.singly_and_together(results),
    ]
    others = [assumptions.alternative(results, step) for step in steps if step.is_alternative]
    blocks: list[Block] = paragraphs([lead])
    if featured in results.fits and results.fits[featured].noise.process_noise:
        blocks += [
            Paragraph(f"In fit {called(featured)}, {STOCHASTIC}"),
            stochastic_equations(results.fits[featured]),
        ]
    blocks += [_table(results, steps), *paragraphs([verdict, *others])]
    blocks += _figure(results, steps)
    if steps[0].name != featured:
        blocks.append(AppendixPart(appendices.PAPER, estimate_table(steps[0].name, steps[0].fit)))
    return Section(HOW_SURE, blocks)


def _labels(steps: list[Step]) -> dict[str, str]:
    """1, 2, 3 along the way, and 1a for an alternative from step 1."""
    labels = {step.name: str(n) for n, step in enumerate(steps, 1) if not step.is_alternative}
    for step in steps:
        if step.is_alternative and step.after:
            earlier = sum(label.rstrip("abcdefghij") == labels[step.after] for label in labels.values())
            labels[step.name] = labels[step.after] + chr(ord("a") + earlier - 1)
    return labels


def _change(step: Step, labels: dict[str, str]) -> str:
    if step.after is None:
        return "the paper’s protocol"
    change = listing(step.changes) or "no change in the assumptions"
    return f"{labels[step.after]} with {change}" if step.is_alternative else f"+ {change}"


def _table(results: StudyResults, steps: list[Step]) -> Table:
    assert results.paper
    method = assumptions.interval_method(results)
    labels = _labels(steps)
    total = len(assumptions.published_values(results))
    scores = {step.name: assumptions.ranked(results, step.name) for step in steps}
    rows: list[list[Cell]] = []
    records: list[dict[str, Cell]] = []
    for step in steps:
        faults = failed_checks(results.data, step.fit)
        values = assumptions.against_intervals(results, step.fit, method)
        inside = f"{len(values.inside)} of {total - len(values.unknown)}"
        test = results.paper.tests.get(step.name)
        chance = test.p_value if test else None
        shown = f"<\u00a0{_SMALLEST_P}" if known(chance) and chance < _SMALLEST_P else number(chance, 2)
        change = lines([_change(step, labels), called(step.name)])
        rows.append([labels[step.name], change, lines(faults) or "none", inside, shown])
        records.append({"step": labels[step.name], "fit": step.name, "change": listing(step.changes)})
        records[-1] |= {"failed_checks": "; ".join(faults), "inside": len(values.inside), "p_value": chance}
        score = scores[step.name]
        if score:
            error = f" ± {decimals(score.delta_se)}" if score.delta_se > 0 else ""
            rows[-1].append(decimals(score.delta_elpd) + error)
            records[-1] |= {"delta_elpd": score.delta_elpd, "delta_se": score.delta_se}
        elif any(scores.values()):
            rows[-1].append(MISSING)
    header = ["", "Assumptions, and fit", "Checks find", "Inside", maths("p")]
    caption = (
        f"From the paper’s protocol, step by step. “Inside” counts the published values in their "
        f"{level_words(results.level)} {method} intervals, and {maths('p')} is of a likelihood-ratio test of "
        "them all together. Both are only a guide where a check fails."
    )
    if any(scores.values()):
        header.append("Δelpd")
        caption += f" Δelpd is the loss in predictive score from the first fit of {reference('comparison')}."
    return Table("assumptions", caption, header, rows, "lll", records)


def _figure(results: StudyResults, steps: list[Step]) -> list[Block]:
    method = assumptions.interval_method(results)
    labels = _labels(steps)
    panels = []
    for parameter, value in assumptions.published_values(results).items():
        rows = {}
        for step in steps:
            converged = step.fit.posterior and step.fit.posterior.converged
            wanted = (method, "posterior") if converged else (method,)
            found = intervals(step.fit, parameter)
            rows[labels[step.name]] = {kind: found[kind] for kind in wanted if kind in found}
        if any(rows.values()) and parameter in steps[0].fit.parameters:
            panels.append(StepIntervals(parameter_axis(steps[0].fit, parameter), value, rows))
    if not panels:
        return []
    caption = (
        f"The {level_words(results.level)} intervals at each step of {reference('assumptions')}. An arrow "
        "marks a side on which the data set no limit; there, the posterior’s limit comes from the prior."
    )
    recommended = labels.get(results.recommended or "", "")
    return [Figure("assumptions plot", caption, partial(draw_steps, panels, recommended))]
