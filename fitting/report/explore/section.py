"""The choice of a model: the candidates, the supported set, and what holds across it."""

import math
from functools import partial

from fitting.models.responses import RESPONSES
from fitting.report.document import Block, Cell, Figure, Section, Table, paragraphs
from fitting.report.explore.figures import draw_responses
from fitting.report.explore.statements import (
    FEATURES,
    across_the_set,
    interaction_and_noise,
    interaction_in_doubt,
    supported_set,
)
from fitting.report.names import series_axis, series_label
from fitting.report.samples import Draws
from fitting.report.text import (
    called,
    code,
    decimals,
    interval,
    level_words,
    lines,
    maths,
    number,
    percent,
    reference,
    strong,
)
from fitting.results.exploration import CandidateRecord, Exploration, RoughEstimate
from fitting.results.run import Results

_MOST_CURVES = 7  # as many as there are colours
# In the table of estimates. Those whose units depend on an exponent cannot be set side by side.
_TABULATED = ("r", "K", "a", "h", "q", "w", "m", "e", "d")
_VARYING_UNITS = {("a", "generalised"), ("a", "hassell_varley")}
_SMALLEST_WEIGHT = 0.001  # that is printed
_SUBJECTS = {"interaction": "an interaction", "process_noise": "process noise", **FEATURES}
_ANSWERS = {"yes": "yes", "no": "not supported", "open": "cannot be told"}


def section(results: Results, _: Draws) -> Section:
    found = results.explore
    if found is None:
        return Section("Choice of model", [])
    verdicts = [
        supported_set(found),
        interaction_and_noise(found),
        across_the_set(found),
        _shape(results, found),
    ]
    if interaction_in_doubt(found):
        verdicts.append(
            "No built-in candidate with an interaction has a delay or a changing environment, so either of "
            "those in the counts can hide one."
        )
    how = [
        f"In {reference('candidates')}, a candidate’s weight is its posterior probability, and it is "
        f"supported unless the best has over {number(found.window)} times that weight.",
        "The weights compare these candidates only, and do not show that any of them is right.",
        f"The rest of this report is of {called(found.best)}, and takes that model as given: its "
        "intervals, and also its dynamics and risks, which may follow from its form and not from the counts.",
        f"Each candidate is a file in {code('models/')}, which {code('lynxfit fit --model')} takes.",
    ]
    blocks = [*paragraphs([verdicts, how]), _candidates_table(found), *_conclusions_table(found)]
    blocks += [*_responses_figure(results, found), *_estimates_table(results, found)]
    return Section("Choice of model", blocks)


def _candidates_table(found: Exploration) -> Table:
    in_doubt = interaction_in_doubt(found)

    def verdict(one: CandidateRecord) -> str:
        if one.supported:
            return strong("yes")
        return "if they interact" if in_doubt and one.supported_if_interacting else "no"

    rows: list[list[Cell]] = [
        [
            code(one.name),
            decimals(one.nll),
            decimals(one.log_evidence),
            decimals(one.log_evidence_with_process_noise),
            decimals(one.weight, 3) if one.weight >= _SMALLEST_WEIGHT else f"< {_SMALLEST_WEIGHT}",
            verdict(one),
        ]
        for one in found.candidates
    ]
    settled = "with process noise, by the Gaussian filter" if found.process_noise else "without process noise"
    caption = (
        f"The candidates. A response’s name ends in {code('_logistic')} if the prey limit themselves. "
        f"Where a name starts with {code('none')}, the species do not interact. Every nll is {settled}. The "
        "evidence is a logarithm, and higher is better. Unlike the nll, it charges for each parameter."
    )
    records = [
        {key: str(x).lower() if isinstance(x, bool) else x for key, x in fields.items()}
        for fields in (one.model_dump(exclude={"estimates", "eaten"}) for one in found.candidates)
    ]
    header = [
        "Candidate",
        "nll",
        lines(["Evidence without", "process noise"]),
        "With it",
        "Weight",
        "Supported",
    ]
    return Table("candidates", caption, header, rows, "lrrrrl", records)


def _conclusions_table(found: Exploration) -> list[Block]:
    rows: list[list[Cell]] = []
    for key, one in found.conclusions.items():
        answer = "not shown" if key == "interaction" and one.verdict != "yes" else _ANSWERS[one.verdict]
        rows.append([f"Is there {_SUBJECTS[key]}?", answer, percent(one.weight)])
    caption = "What holds across the supported candidates."
    if FEATURES.keys() & found.conclusions.keys():
        caption += " Questions about the prey’s growth and the response presume an interaction."
    header = ["Question", "Answer", "Weight for yes"]
    return [Table("conclusions", caption, header, rows, "llr")] if rows else []


def _presumption(found: Exploration) -> str:
    return ", if the species interact" if interaction_in_doubt(found) else ""


def _responses_figure(results: Results, found: Exploration) -> list[Block]:
    curves = [(one.name, one.eaten) for one in found.supported_if_interacting if one.eaten]
    if not curves:
        return []
    data = results.data
    axes = (
        series_axis(data, "prey"),
        f"{series_label(data, 'prey')} eaten (per predator and {data.time_unit or 'unit of time'})",
    )
    which = f"{_MOST_CURVES} best supported" if len(curves) > _MOST_CURVES else "supported"
    caption = (
        f"The {which} responses{_presumption(found)}, each at its posterior’s mode. They span the prey’s "
        f"counts, with {series_label(data, 'predator')} at the median count of {number(found.predators)}."
    )
    return [Figure("responses", caption, partial(draw_responses, found.prey, curves[:_MOST_CURVES], axes))]


def _shape(results: Results, found: Exploration) -> str:
    """What the counts say of q, whether or not they need it."""
    general = next((one for one in found.candidates if one.response == "generalised"), None)
    q = general.estimates.get("q") if general else None
    if not (general and q) or interaction_in_doubt(found):
        return ""
    return (
        f"In {code(general.name)}, the shape {maths('q')} is {interval(q.interval.lower, q.interval.upper)} "
        f"(a rough {level_words(results.level)} interval), where 0 is type II and 1 is type III."
    )


def _implied(name: str, supported: list[CandidateRecord]) -> list[float]:
    """The values at which supported candidates that lack the parameter are special cases of those with it."""
    if name == "K":
        return [math.inf for one in supported if not one.self_limitation]
    return [
        values[name]
        for having in supported
        for simpler, values in RESPONSES[having.response].special_cases.items()
        for one in supported
        if name in values and (one.response == simpler or RESPONSES[simpler].contains(one.response))
    ]


def _estimates_table(results: Results, found: Exploration) -> list[Block]:
    supported = [one for one in found.supported_if_interacting if one.response in RESPONSES]
    groups: dict[tuple[str, str], dict[str, RoughEstimate]] = {}  # by parameter and unit, then by candidate
    for name in _TABULATED:
        for one in supported:
            estimate = one.estimates.get(name)
            is_free = estimate and estimate.interval.lower < estimate.interval.upper
            if estimate and is_free and (name, one.response) not in _VARYING_UNITS:
                groups.setdefault((name, estimate.unit), {})[one.name] = estimate
    if len(supported) < 2 or not groups:
        return []
    rows: list[list[Cell]] = []
    for (name, unit), each in groups.items():
        values = [one.value for one in each.values()]
        ends = [end for one in each.values() for end in (one.interval.lower, one.interval.upper)]
        ends += _implied(name, supported)
        if name == "h" and any(one.response == "linear" for one in supported):
            ends.append(0.0)
        rows.append(
            [
                f"{maths(name)}, {next(iter(each.values())).about.partition(':')[0]}",
                unit,
                f"{len(each)} of {len(supported)}",
                " to ".join(dict.fromkeys(map(number, (min(values), max(values))))),
                interval(min(ends), max(ends)),
            ]
        )
    caption = (
        f"Estimates across the supported candidates{_presumption(found)}: how many have each parameter, the "
        f"range of their posterior modes, and the span of their {level_words(results.level)} intervals. That "
        "span reaches any value at which a simpler supported candidate holds the parameter. The intervals "
        "are normal approximations, and include the priors. An attack rate whose unit depends on "
        f"{maths('q')} or {maths('m')} is left out."
    )
    header = ["Parameter", "Unit", "In", "Modes", "Span"]
    return [Table("estimates across candidates", caption, header, rows, "llrrr")]
