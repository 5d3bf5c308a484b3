"""The step `scenarios`: what becomes of a fit's populations, as things are and under each scenario.

Each draw of the posterior goes on from its own last state, with the same random numbers under every scenario,
so that their differences are paired. `outcomes.py` makes and summarises one scenario's paths, `scan.py`
repeats that over a range, and `checks/risk.py` gives each risk its error.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fitting.arrays import Floats
from fitting.errors import InputError
from fitting.inference.checks.risk import batch_count, default_threshold
from fitting.inference.draws import Draws
from fitting.inference.outcomes import Simulation
from fitting.inference.scan import Point, Points, scan
from fitting.inference.tasks import Map, generator
from fitting.problem import DataLayout, HasHiddenPath, Origin, Problem, Projector, Projects, Scenario, require
from fitting.results.base import Record
from fitting.results.scenarios import BASELINE, Outcome, Projection, ScenarioInfo

PATHS = 10_000  # if independent, they give any risk to within 0.005
_PATHS_WITHOUT_A_POSTERIOR = 10_240  # their error is binomial, and these few more bring it under that
# Of risks that nobody asked for, the experiments share the paths, but each has at least these.
_FEWEST_PATHS = 500
# How many draws are used for each effective one. More would add little, and under process noise each costs a
# particle filter.
_DRAWS_FOR_AN_EFFECTIVE_ONE, _COSTLY_DRAWS_FOR_AN_EFFECTIVE_ONE = 4, 2
# Curves have about this many times in a period of the data, in hundreds, and within this range.
_TIMES_IN_A_PERIOD, _HUNDREDS_OF_TIMES = 20, (2, 5)
_MANY_EXPERIMENTS = 6  # with more, curves have a hundred times, which keeps results.json small

Outcomes = dict[str, Outcome]  # by series, or series[experiment]
Finals = Sequence[Mapping[str, Floats]]  # for each experiment, each series' final value on each path


@dataclass(frozen=True, eq=False)
class Question:
    """What is asked of one fit."""

    scenarios: Mapping[str, tuple[Scenario, ScenarioInfo]]
    left_out: Mapping[str, str]  # why each of the study's other scenarios does not suit it
    thresholds: Mapping[str, float]
    horizon: float
    asked: bool  # False if there is no scenario, threshold or horizon


class Answer(Record):
    projection: Projection
    scenarios: dict[str, Outcomes]


def projector_of(problem: Problem, purpose: str) -> Projector:
    return require(problem.conditional, Projects, purpose).projector()


def new_experiment_name(data: DataLayout) -> str:
    name = "new"
    while name in data.experiments:
        name += "'"
    return name


def project(
    problem: Problem,
    draws: Draws,
    question: Question,
    seed: int,
    map_tasks: Map = map,
    earlier: Answer | None = None,
) -> Answer:
    """A scenario of an `earlier` answer is kept, if neither it nor the baseline has changed."""
    projector = projector_of(problem, "A scenario")
    is_random = isinstance(problem.conditional, HasHiddenPath)
    simulations, used = _simulations(problem, projector, draws, question, is_random, seed)
    baseline, finals = _outcomes(simulations, None, Scenario(), map_tasks)
    found = {BASELINE: baseline}
    infos = {name: info for name, (_, info) in question.scenarios.items()}
    shown = {name: scenario for name, (scenario, _) in question.scenarios.items()}

    if earlier and _are_the_same(earlier.scenarios[BASELINE], baseline):
        for name, info in earlier.projection.scenarios.items():
            if name in infos and infos[name].table == info.table:
                found[name] = earlier.scenarios[name]
                infos[name] = info
                del shown[name]

    curves = {}
    for name, scenario in shown.items():
        if scenario.scan:
            evaluate = partial(_scan_point, simulations, scenario)
            acceptable_risk = scenario.acceptable_risk
            curves[name], limit = scan(
                evaluate, scenario.scan, scenario.scan_values, _judged(baseline), acceptable_risk, map_tasks
            )
            infos[name] = infos[name].model_copy(update={"limit": limit})
            shown[name] = scenario.at(limit.value)
    each = map_tasks(partial(_outcomes, simulations, finals), shown.values())
    for name, (outcomes, _) in zip(shown, each, strict=True):
        scanned = curves.get(name, {})
        found[name] = {
            key: one.model_copy(update={"scan": scanned.get(key)}) for key, one in outcomes.items()
        }

    names = problem.data.experiments
    is_pooled = len(simulations) > len(names)
    projection = Projection(
        horizon=question.horizon,
        asked=question.asked,
        draws=used,
        random=is_random,
        new_experiment=simulations[-1].experiment if is_pooled else "",
        repeats=names[simulations[-1].origin.experiment] if is_pooled else "",
        inputs_held=projector.inputs_held(question.horizon),
        scenarios=infos,
        left_out=dict(question.left_out),
    )
    return Answer(projection=projection, scenarios={name: found[name] for name in (BASELINE, *infos)})


def _are_the_same(first: Outcomes, second: Outcomes) -> bool:
    """As stored, where NaN equals NaN."""
    stored = [{key: one.model_dump_json() for key, one in outcomes.items()} for outcomes in (first, second)]
    return stored[0] == stored[1]


def _simulations(
    problem: Problem, projector: Projector, draws: Draws, question: Question, is_random: bool, seed: int
) -> tuple[list[Simulation], int]:
    """One for each experiment, and one for a new one if any parameter is pooled; and the draws they use."""
    data = problem.data
    is_pooled = bool(problem.space.latent.any())
    count, paths = _counts(draws, is_random or (is_pooled and not draws.total), is_random)
    if not question.asked:
        paths = max(paths // len(data.experiments), _FEWEST_PATHS)
        count = min(count, paths)
    values = draws.values(draws.rows(count))
    scenarios = [scenario for scenario, _ in question.scenarios.values()]
    for scenario in scenarios:
        projector.check(scenario, values, question.horizon)
    from_the_past = any(one.start is not None and one.start < data.spans[:, 1].max() for one in scenarios)
    origins = projector.origins(values, np.empty(0), from_the_past, generator(seed, "scenario origins"))
    names = list(data.experiments) if len(origins) > 1 else [""]
    if is_pooled:
        origins.append(projector.new_experiment(origins, generator(seed, "new experiment")))
        names.append(new_experiment_name(data))

    rows = np.arange(paths) * count // paths
    batches = rows * batch_count(draws.ess) // count if draws.total else rows
    thresholds = {
        name: question.thresholds.get(name) or default_threshold(data, name) for name in projector.series
    }
    examined = tuple(name for name in problem.space.quantities.examined if name in draws.posterior)
    simulations = []
    for name, origin in zip(names, origins, strict=True):
        # At the best fit and with no noise, only a new experiment's paths differ from each other.
        differ = draws.total or is_random or (is_pooled and origin is origins[-1])
        own = slice(None if differ else 1)
        simulations.append(
            Simulation(
                projector,
                projector.alone(origin, examined),
                name,
                _times(data, origin, question.horizon),
                thresholds,
                frozenset(question.thresholds),
                rows[own],
                batches[own],
                more_rounds=is_random and question.asked,
                examined=examined,
                level=problem.effort.level,
                seed=seed,
            )
        )
    return simulations, count if draws.total else 0


def _counts(draws: Draws, varies_at_the_best_fit: bool, is_random: bool) -> tuple[int, int]:
    """How many draws to go on from, and how many paths to take."""
    if not draws.total:
        paths = _PATHS_WITHOUT_A_POSTERIOR if varies_at_the_best_fit else 1
        return paths, paths
    if is_random:
        count = min(draws.total, max(math.ceil(_COSTLY_DRAWS_FOR_AN_EFFECTIVE_ONE * draws.ess), PATHS // 4))
        return count, max(count, PATHS)
    count = min(draws.total, max(math.ceil(_DRAWS_FOR_AN_EFFECTIVE_ONE * draws.ess), PATHS))
    return count, count


def _times(data: DataLayout, origin: Origin, horizon: float) -> Floats:
    hundreds = np.clip(math.ceil(_TIMES_IN_A_PERIOD * horizon / data.period / 100), *_HUNDREDS_OF_TIMES)
    if len(data.experiments) > _MANY_EXPERIMENTS:
        hundreds = 1
    last = data.spans[origin.experiment, 1]
    gaps = 100 * hundreds
    if horizon == round(horizon) and horizon <= gaps:  # so that events at whole times fall on them
        gaps = horizon * round(gaps / horizon)
    return np.linspace(last, last + horizon, int(gaps) + 1)


def _outcomes(
    simulations: Sequence[Simulation],
    baseline: Finals | None,
    scenario: Scenario,
    map_tasks: Map = map,
    curves: bool = True,
) -> tuple[Outcomes, Finals]:
    tasks = [(one, baseline[index] if baseline else None) for index, one in enumerate(simulations)]
    each = list(map_tasks(partial(_of_experiment, scenario, curves), tasks))
    found = {}
    for outcomes, _ in each:
        for series, one in outcomes.items():
            found[f"{series}[{one.experiment}]" if one.experiment else series] = one
    return found, [finals for _, finals in each]


def _of_experiment(
    scenario: Scenario, curves: bool, task: tuple[Simulation, Mapping[str, Floats] | None]
) -> tuple[Outcomes, dict[str, Floats]]:
    simulation, baseline = task
    return simulation.outcomes(scenario, baseline, curves)


def _scan_point(simulations: Sequence[Simulation], scenario: Scenario, value: float) -> Points:
    outcomes, _ = _outcomes(simulations, None, scenario.at(value), curves=False)
    return {key: Point.of(one) for key, one in outcomes.items()}


def _judged(baseline: Outcomes) -> list[str]:
    """The outcomes whose thresholds are the user's or, with none such, all. Absent species do not count."""
    with_risk = {key: one for key, one in baseline.items() if math.isfinite(one.threshold)}
    if not with_risk:
        raise InputError("A scan looks for an acceptable risk, and no series has a threshold. Give one.")
    present = {key: one for key, one in with_risk.items() if not one.is_absent} or with_risk
    return [key for key, one in present.items() if one.threshold_given] or list(present)
