"""Screening: the evidence for every candidate, with and without process noise.

A full search of each would take too long. So each gets a few fresh starts, and then the candidates are warm
started from each other's modes until none improves. That is a heuristic of lynxfit's own, which
benchmarks/exploration.py puts to the test. Process noise goes first, since a filter follows the counts and
has few local optima.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

from scipy import special

from fitting.errors import RunError
from fitting.inference.checks.model_evidence import Guess, Mode, find_mode
from fitting.inference.tasks import Map
from fitting.models.candidates import CANDIDATES, NO_INTERACTION, Candidate
from fitting.problem import Problem

# A candidate is supported unless the best has over this many times its weight. That is Occam's window, at
# the width of Madigan and Raftery (1994), "Model selection and accounting for model uncertainty in graphical
# models using Occam's window".
WINDOW = 20.0
# How many fresh starts of each kind: fitted to growing windows of the data, and matched to their period (see
# problem/hints/starts.py). A model without process noise has many more optima, and so gets both kinds.
_STARTS_WITH_PROCESS_NOISE = (4,)
_STARTS_WITHOUT_PROCESS_NOISE = (4, 4)
_STARTS_FOR_A_USERS_MODEL = (16, 16)  # no other candidate is a special case of it
_BEST_SHARED = 3  # the modes with most evidence, from which every candidate with an interaction starts
_MOST_EXCHANGES = 3  # enough to pass a mode along the longest chain of special cases
_LEAST_GAIN = 0.3  # in log evidence; a mode that gains less is not passed on again

Key = TypeVar("Key")


class Variant(NamedTuple):
    """A candidate, with process noise or without."""

    candidate: str
    process_noise: bool


class _Task(NamedTuple):
    problem: Problem
    fresh: Sequence[int]
    guesses: Sequence[Guess]
    known: Mode | None


def _run(seed: int, task: _Task) -> Mode | None:
    return find_mode(task.problem, seed, task.fresh, task.guesses, task.known)


def screen(
    candidates: Mapping[str, Candidate],
    problems: Mapping[Variant, Problem],
    seed: int,
    map_tasks: Map = map,
) -> dict[Variant, Mode]:
    """The mode of each variant that can be solved. Each call of `map_tasks` is one round."""
    modes: dict[Variant, Mode] = {}

    def improve(tasks: Mapping[Variant, _Task]) -> list[Variant]:
        if not tasks:
            return []
        improved = []
        for variant, mode in zip(tasks, map_tasks(partial(_run, seed), tasks.values()), strict=True):
            if mode is None:
                continue
            if variant not in modes or mode.log_evidence > modes[variant].log_evidence + _LEAST_GAIN:
                improved.append(variant)
            modes[variant] = mode
        return improved

    def first_task(variant: Variant) -> _Task:
        guesses = _guesses(variant, candidates, modes, list(modes))
        fresh: Sequence[int] = _STARTS_WITHOUT_PROCESS_NOISE
        if variant.process_noise:
            fresh = _STARTS_WITH_PROCESS_NOISE
        elif guesses and candidates[variant.candidate].special_cases:  # it will start from those too
            fresh = ()
        if variant.candidate not in CANDIDATES:
            fresh = _STARTS_FOR_A_USERS_MODEL
        return _Task(problems[variant], fresh, guesses, None)

    improve({variant: first_task(variant) for variant in problems if variant.process_noise})
    improve({variant: first_task(variant) for variant in problems if not variant.process_noise})
    changed = list(modes)
    for _ in range(_MOST_EXCHANGES):
        tasks = {
            variant: _Task(problem, (), _guesses(variant, candidates, modes, changed), modes.get(variant))
            for variant, problem in problems.items()
        }
        changed = improve({variant: task for variant, task in tasks.items() if task.guesses})
    if not modes:
        raise RunError("No candidate could be solved. Check the values that you have set.")
    return {variant: modes[variant] for variant in problems if variant in modes}


def _guesses(
    variant: Variant,
    candidates: Mapping[str, Candidate],
    modes: Mapping[Variant, Mode],
    changed: Sequence[Variant],
) -> list[Guess]:
    """Warm starts for the variant, from those of the `changed` modes that may lie near its own.

    These are the modes of the same candidate with the other kind of noise; of its special cases, with the
    values that make them so, such as h = 0; and of the candidates that contain it, or are the best so far.
    """
    own = candidates[variant.candidate]
    best = sorted(modes, key=lambda one: -modes[one].log_evidence)[:_BEST_SHARED]
    guesses: list[Guess] = []
    for source in changed:
        other = candidates[source.candidate]
        values = modes[source].values
        same_noise = source.process_noise == variant.process_noise
        both_interact = NO_INTERACTION not in (own.response, other.response)
        if other is own:
            if not same_noise:  # start without process noise in the two species; any other tau as usual
                guesses.append({"tau_N": 0.0, "tau_P": 0.0} | values)
        elif other.name in own.special_cases:
            if same_noise:
                guesses.append(values | own.special_cases[other.name])
        elif both_interact and (source in best or (same_noise and own.name in other.special_cases)):
            guesses.append(values)
    return guesses


def weights(candidates: Mapping[str, Candidate], modes: Mapping[Variant, Mode]) -> dict[Variant, float]:
    """Each variant's posterior probability.

    Beforehand, an interaction is as likely as none, and the variants on either side share their half equally.
    Otherwise the interaction would be favoured just for having more candidates.
    """
    interacts = {one: candidates[one.candidate].response != NO_INTERACTION for one in modes}
    sizes = Counter(interacts.values())
    logs = [mode.log_evidence - math.log(sizes[interacts[one]]) for one, mode in modes.items()]
    return dict(zip(modes, special.softmax(logs).tolist(), strict=True))


def by_candidate(variant_weights: Mapping[Variant, float]) -> dict[str, float]:
    """Each candidate's weight, with and without process noise together. The largest is first."""
    totals: dict[str, float] = {}
    for variant, weight in variant_weights.items():
        totals[variant.candidate] = totals.get(variant.candidate, 0.0) + weight
    return dict(sorted(totals.items(), key=lambda pair: -pair[1]))


def in_window(candidate_weights: Mapping[Key, float]) -> list[Key]:
    heaviest = max(candidate_weights.values(), default=0.0)
    return [name for name, weight in candidate_weights.items() if weight * WINDOW >= heaviest]


def best_variant(variant_weights: Mapping[Variant, float]) -> Variant:
    """The candidate with most weight, with process noise or without, whichever has more of its weight."""
    best = next(iter(by_candidate(variant_weights)))
    return max((one for one in variant_weights if one.candidate == best), key=variant_weights.__getitem__)
