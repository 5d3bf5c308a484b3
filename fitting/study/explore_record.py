"""From the candidates' modes to the record of an exploration."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from fitting.arrays import Floats
from fitting.inference.checks.model_evidence import Mode, least_nll, normal_intervals
from fitting.inference.tasks import Map
from fitting.models import parse
from fitting.models.candidates import NO_INTERACTION, Candidate
from fitting.models.responses import RESPONSES
from fitting.problem import Problem
from fitting.problem.builder import ProblemBuilder
from fitting.results.base import CentralInterval
from fitting.results.exploration import CandidateRecord, Conclusion, Exploration, LeftOut, RoughEstimate
from fitting.study.explore_candidates import Problems, file_of
from fitting.study.screening import WINDOW, Variant, best_variant, by_candidate, in_window, weights

_GRID_POINTS = 60


class _Fitted(NamedTuple):
    problem: Problem
    mode: Mode


def rank_candidates(
    candidates: Mapping[str, Candidate],
    built: Problems,
    modes: Mapping[Variant, Mode],
    seed: int,
    map_tasks: Map,
) -> Exploration:
    """Weigh the candidates, find the least nll and rough estimates of each, and draw the conclusions."""
    fitted = {variant: _Fitted(built.builders[variant].problem, mode) for variant, mode in modes.items()}
    variant_weights = weights(candidates, modes)
    best = best_variant(variant_weights)
    totals = by_candidate(variant_weights)
    # These are weighed afresh, since a weight beside a far better candidate's rounds to 0.
    interacting = {one: x for one, x in modes.items() if candidates[one.candidate].response != NO_INTERACTION}
    given_interaction = by_candidate(weights(candidates, interacting)) if interacting else {}
    supported = in_window(totals)
    supported_if_interacting = in_window(given_interaction)

    comparable = [variant for variant in modes if variant.process_noise == best.process_noise]
    nlls = dict(zip(comparable, map_tasks(_least_nll, [fitted[one] for one in comparable]), strict=True))
    preferred = {
        name: max((one for one in modes if one.candidate == name), key=lambda one: modes[one].log_evidence)
        for name in totals
    }
    intervals = map_tasks(partial(_intervals, seed), [fitted[variant] for variant in preferred.values()])
    estimates = {
        name: _estimates(built.builders[variant], modes[variant], own)
        for (name, variant), own in zip(preferred.items(), intervals, strict=True)
    }
    prey = np.linspace(0, _counts(built, "prey").max(), _GRID_POINTS + 1)[1:]
    predators = _counts(built, "predator")
    usual_predators = float(np.median(predators[predators > 0])) if predators.any() else 0.0

    def log_evidence(variant: Variant) -> float:
        return modes[variant].log_evidence if variant in modes else math.nan

    def record(name: str) -> CandidateRecord:
        candidate = candidates[name]
        own = estimates[name]
        return CandidateRecord(
            name=name,
            title=candidate.title,
            response=candidate.response,
            file=file_of(name),
            self_limitation=candidate.self_limitation,
            nll=nlls.get(Variant(name, best.process_noise), math.nan),
            log_evidence=log_evidence(Variant(name, False)),
            log_evidence_with_process_noise=log_evidence(Variant(name, True)),
            weight=totals[name],
            process_noise=preferred[name].process_noise,
            supported=name in supported,
            weight_if_interacting=given_interaction.get(name, 0.0),
            supported_if_interacting=name in supported_if_interacting,
            estimates=own,
            eaten=_eaten(candidate.response, own, prey, usual_predators)
            if name in supported_if_interacting
            else [],
        )

    records = list(map(record, totals))
    unsolved = [
        LeftOut(candidate=name, process_noise=noisy, reason="it could not be solved from any start.")
        for name, noisy in built.builders
        if Variant(name, noisy) not in modes
    ]
    return Exploration(
        candidates=records,
        best=best.candidate,
        process_noise=best.process_noise,
        window=WINDOW,
        conclusions=_conclusions(records, variant_weights),
        prey=prey.tolist(),
        predators=usual_predators,
        left_out=built.left_out + unsolved,
    )


def _counts(built: Problems, species: str) -> Floats:
    return np.concatenate([one.values for data in built.data for one in data.series if one.name == species])


def _least_nll(fitted: _Fitted) -> float:
    return least_nll(*fitted)


def _intervals(seed: int, fitted: _Fitted) -> dict[str, CentralInterval]:
    return normal_intervals(*fitted, seed)


def _estimates(
    builder: ProblemBuilder, mode: Mode, intervals: Mapping[str, CentralInterval]
) -> dict[str, RoughEstimate]:
    values = builder.problem.space.named(np.array([mode.u]))
    estimates = {}
    for name, interval in intervals.items():
        quantity = builder.quantities.get(name)  # an experiment's own copy has none
        words = {"unit": quantity.unit, "about": quantity.declared.about} if quantity else {}
        estimates[name] = RoughEstimate(value=values[name][0], interval=interval, **words)
    return estimates


def _eaten(
    response: str, estimates: Mapping[str, RoughEstimate], prey: Floats, predators: float
) -> list[float]:
    """Empty unless the candidate has one response, with one value of each parameter."""
    if response not in RESPONSES or not set(RESPONSES[response].parameters) <= set(estimates):
        return []
    values = {name: estimates[name].value for name in RESPONSES[response].parameters}
    return np.asarray(
        parse(RESPONSES[response].formula).evaluate(values | {"N": prey, "P": predators})
    ).tolist()


def _is_sigmoid(one: CandidateRecord) -> bool | None:
    """The generalised response is so if q > 0, and leaves the question open if its interval holds 0."""
    if one.response != "generalised":
        return one.response == "holling3"
    q = one.estimates.get("q")
    if q is None or q.interval.lower <= 0 < q.interval.upper:
        return None
    return q.value > 0


# What each candidate with a built-in response says of each question; None if it does not say.
_QUESTIONS: dict[str, Callable[[CandidateRecord], bool | None]] = {
    "self_limitation": lambda one: one.self_limitation,
    "saturation": lambda one: one.response != "linear",
    "sigmoid": _is_sigmoid,
    "interference": lambda one: RESPONSES[one.response].depends_on_predators,
}


def _conclusions(
    records: Sequence[CandidateRecord], of_variants: Mapping[Variant, float]
) -> dict[str, Conclusion]:
    found = {}
    interacts = {one.name: one.response != NO_INTERACTION for one in records}
    if len(set(interacts.values())) > 1:
        weight = sum(one.weight for one in records if interacts[one.name])
        verdict = _verdict({interacts[one.name] for one in records if one.supported})
        found["interaction"] = Conclusion(verdict=verdict, weight=weight)
    if len({variant.process_noise for variant in of_variants}) > 1:
        weight = sum(x for variant, x in of_variants.items() if variant.process_noise)
        answers = in_window({True: weight, False: 1 - weight})
        found["process_noise"] = Conclusion(verdict=_verdict(set(answers)), weight=weight)
    interacting = [one for one in records if interacts[one.name]]
    for question, answer in _QUESTIONS.items():
        says = {one.name: answer(one) if one.response in RESPONSES else None for one in interacting}
        if len({says[one.name] for one in interacting if one.response in RESPONSES}) > 1:
            weight = sum(one.weight_if_interacting for one in interacting if says[one.name])
            verdict = _verdict({says[one.name] for one in interacting if one.supported_if_interacting})
            found[question] = Conclusion(verdict=verdict, weight=weight)
    return found


def _verdict(answers: set[bool | None]) -> Literal["yes", "no", "open"]:
    if answers == {True}:
        return "yes"
    return "no" if answers == {False} else "open"
