"""The choice of a model: the candidates, the supported set, and what holds across it."""

from functools import partial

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
    MISSING,
    called,
    code,
    decimals,
    interval,
    level_words,
    maths,
    number,
    percent,
    reference,
    strong,
)
from fitting.results.exploration import CandidateRecord, Exploration
from fitting.results.run import Results

_MOST_CURVES = 7  # as many as there are colours
# These mean the same in every candidate with a built-in response. The attack rate a does not.
_COMMON_PARAMETERS = {
    "r": "prey growth rate",
    "K": "prey carrying capacity",
    "h": "handling time",
    "e": "conversion efficiency",
    "d": "predator decline",
}
_SUBJECTS = {"interaction": "an interaction", "process_noise": "process noise", **FEATURES}
_ANSWERS = {"yes": "yes", "no": "not supported", "open": "cannot be told"}


def section(results: Results, _: Draws) -> Section:
    found = results.explore
    if found is None:
        return Section("Choice of model", [])
    verdicts = [supported_set(found), interaction_and_noise(found), across_the_set(found)]
    if interaction_in_doubt(found):
        verdicts.append(
            "No built-in candidate with an interaction has a delay or a changing environment, so either of "
            "those in the counts can hide one."
        )
    how = [
        f"In {reference('candidates')}, a candidate’s weight is its posterior probability, and it is "
        f"supported unless the best has over {number(found.window)} times that weight.",
        "The weights compare these candidates only, and do not show that any of them is right.",
        f"The rest of this report is of {called(found.best)}, and its intervals take that model as given.",
        f"Each candidate is a file in {code('models/')}, which {code('lynxfit fit --model')} takes.",
    ]
    blocks = [*paragraphs([verdicts, how]), _candidates_table(found), *_conclusions_table(found)]
    blocks += [*_responses_figure(results, found), *_estimates_table(results, found)]
    return Section("Choice of model", blocks)


def _candidates_table(found: Exploration) -> Table:
    in_doubt = interaction_in_doubt(found)

    def verdict(one: CandidateRecord) -> str:
        if one.supported:
            return strong("supported")
        return "if they interact" if in_doubt and one.supported_if_interacting else ""

    rows: list[list[Cell]] = [
        [
            code(one.name),
            decimals(one.nll),
            decimals(one.log_evidence),
            decimals(one.log_evidence_with_process_noise),
            decimals(one.weight, 3),
            verdict(one),
        ]
        for one in found.candidates
    ]
    settled = "with process noise, by the Gaussian filter" if found.process_noise else "without process noise"
    caption = (
        f"The candidates. A response’s name ends in {code('_logistic')} if the prey limit themselves. "
        f"Where a name starts with {code('none')}, the species do not interact. Every nll is {settled}. The "
        "log evidence is given without process noise and with it; higher is better."
    )
    records = [
        {key: str(x).lower() if isinstance(x, bool) else x for key, x in fields.items()}
        for fields in (one.model_dump(exclude={"estimates", "eaten"}) for one in found.candidates)
    ]
    header = ["Candidate", "nll", "Log evidence", "With noise", "Weight", "Verdict"]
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
    axes = (series_axis(data, "prey"), f"Eaten (per predator and {data.time_unit or 'unit of time'})")
    which = f"{_MOST_CURVES} heaviest supported" if len(curves) > _MOST_CURVES else "supported"
    caption = (
        f"The {which} responses{_presumption(found)}, each at its posterior’s mode. They span the prey’s "
        f"counts, with {series_label(data, 'predator')} at the median count of {number(found.predators)}."
    )
    return [Figure("responses", caption, partial(draw_responses, found.prey, curves[:_MOST_CURVES], axes))]


def _estimates_table(results: Results, found: Exploration) -> list[Block]:
    supported = [one for one in found.supported_if_interacting if one.self_limitation is not None]
    rows: list[list[Cell]] = []
    for name, about in _COMMON_PARAMETERS.items():
        each = [one.estimates[name] for one in supported if name in one.estimates]
        each = [one for one in each if one.interval.lower < one.interval.upper]  # the others are held
        if not each:
            continue
        values = [one.value for one in each]
        own = supported[0].estimates.get(name)
        rows.append(
            [
                f"{maths(name)}, {about}",
                f"{len(each)} of {len(supported)}",
                " to ".join(dict.fromkeys(map(number, (min(values), max(values))))),
                interval(own.interval.lower, own.interval.upper) if own else MISSING,
                interval(min(one.interval.lower for one in each), max(one.interval.upper for one in each)),
            ]
        )
    if len(supported) < 2 or not rows:
        return []
    caption = (
        f"Estimates across the supported candidates{_presumption(found)}: how many have each parameter, "
        f"and the range of their modes. Then the {level_words(results.level)} interval of "
        f"{code(supported[0].name)}, and the span of all their intervals. These are rough, being normal "
        "approximations."
    )
    return [
        Table("estimates across candidates", caption, ["Parameter", "In", "Modes", "Best alone", "All"], rows)
    ]
