"""Does the set that `lynxfit explore` supports hold the truth? `python -m benchmarks.exploration`

The series are simulated apart from lynxfit's solver, and none is drawn from the priors that the screening
uses. Even sets have good data and odd ones poor.
"""

import argparse
import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.markdown import table
from fitting.arrays import Floats
from fitting.inference.tasks import generator
from fitting.models import Model, parse, parse_model
from fitting.models.candidates import CANDIDATES, NO_INTERACTION
from fitting.models.responses import RESPONSES
from fitting.problem.builder import ProblemBuilder
from fitting.problem.spec import FitSpec
from fitting.study.screening import Variant, best_variant, by_candidate, in_window, screen, weights
from fitting.tables import Observations, Series


class Quality(NamedTuple):
    times: Floats
    sigma: float  # of the lognormal errors


# A cycle takes about 9 units of time.
QUALITIES = {"good": Quality(np.arange(80) * 0.5, 0.05), "poor": Quality(np.arange(25.0), 0.2)}
_LEVELS = np.array([30.0, 10.0])  # of prey and predators at equilibrium
_TAU = 0.1
_SUBSTEPS = 20  # of Heun's method, between two counts
_WIDEST_SWING = math.log(100)  # from those levels; a system that goes further dies out or explodes
_SHARE_SELF_LIMITED = 0.75


def _path(rates: Callable[[Floats], Floats], start: Floats, times: Floats, kicks: Floats) -> Floats:
    """The logarithms [time, species], given their rates, and increments of noise [gap, substep, species]."""
    logs = [start]
    for step, increments in zip(np.diff(times) / _SUBSTEPS, kicks, strict=True):
        x = logs[-1]
        for increment in increments * math.sqrt(step):
            slope = rates(x)
            x = x + increment + step * (slope + rates(x + increment + step * slope)) / 2
        logs.append(x)
    return np.array(logs)


def _kicks(tau: float, times: Floats, rng: np.random.Generator, correlation: float = 0.0) -> Floats:
    covariance = np.array([[1, correlation], [correlation, 1]])
    return tau * rng.multivariate_normal([0, 0], covariance, (len(times) - 1, _SUBSTEPS))


def _log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _feeding(response: str, eaten: float, rng: np.random.Generator) -> Callable[[float, float], float]:
    """A response with a random shape, by which a predator eats `eaten` at the equilibrium.

    Predators there spend from 23 to 60 % of their time handling prey.
    """
    formula = parse(RESPONSES[response].formula)
    values = {"q": rng.uniform(0.3, 0.7), "m": rng.uniform(0.3, 0.7)}
    values["w"] = _log_uniform(0.3, 2, rng) / _LEVELS[1]
    at_rest = values | {"N": _LEVELS[0], "P": _LEVELS[1]}
    saturation = _log_uniform(0.3, 1.5, rng)
    # Every response is a g / (1 + a h k) for some g and k, which three evaluations give.
    unsaturated = float(formula.evaluate(at_rest | {"a": 1.0, "h": 0.0}))
    k = unsaturated / float(formula.evaluate(at_rest | {"a": 1.0, "h": 1.0})) - 1
    if response == "linear":
        values["a"] = eaten / unsaturated
    else:
        values["a"] = eaten * (1 + saturation) / unsaturated
        values["h"] = saturation / (values["a"] * k)
    return lambda prey, predators: float(formula.evaluate(values | {"N": prey, "P": predators}))


@np.errstate(all="ignore")
def interacting(response: str, tau: float, times: Floats, rng: np.random.Generator) -> tuple[str, Floats]:
    """The true candidate, and its logarithms [time, species]. Systems are drawn until one persists."""
    while True:
        self_limited = rng.random() < _SHARE_SELF_LIMITED
        r = rng.lognormal(0, 0.2)
        d = rng.lognormal(math.log(0.7), 0.2)
        capacity = _LEVELS[0] * _log_uniform(3, 10, rng) if self_limited else math.inf
        eaten = r * (1 - _LEVELS[0] / capacity) * _LEVELS[0] / _LEVELS[1]
        feeding = _feeding(response, eaten, rng)

        def rates(x: Floats, system: Any = (r, d, capacity, eaten, feeding)) -> Floats:
            r, d, capacity, eaten, feeding = system
            prey, predators = np.exp(x)
            f = feeding(prey, predators)
            return (
                np.array([r * (1 - prey / capacity) - f * predators / prey, d * f / eaten - d]) - tau**2 / 2
            )

        angle = rng.uniform(0, 2 * math.pi)
        start = np.log(_LEVELS) + 1.2 * np.array([math.cos(angle), math.sin(angle)])
        logs = _path(rates, start, times, _kicks(tau, times, rng))
        if (np.abs(logs - np.log(_LEVELS)) < _WIDEST_SWING).all():
            return response + ("_logistic" if self_limited else ""), logs


def _logistic(tau: float, times: Floats, rng: np.random.Generator, correlation: float = 0.0) -> Floats:
    r = rng.lognormal(math.log(0.5), 0.4, 2)
    start = np.log(_LEVELS) + rng.uniform(-2.5, 1, 2)
    kicks = _kicks(tau, times, rng, correlation)
    return _path(lambda x: r * (1 - np.exp(x) / _LEVELS) - tau**2 / 2, start, times, kicks)


def _random_walks(times: Floats, rng: np.random.Generator) -> Floats:
    drift = rng.normal(0, 0.04, 2)
    return _path(lambda _: drift, np.log(_LEVELS), times, _kicks(0.2, times, rng))


def _autocorrelated(times: Floats, rng: np.random.Generator) -> Floats:
    """Each logarithm is an Ornstein-Uhlenbeck process, with an sd of 0.2 to 1 and a memory of 1 to 6."""
    sd = rng.uniform(0.2, 1)
    memory = rng.uniform(1, 6)
    start = np.log(_LEVELS) + rng.normal(0, sd, 2)
    kicks = _kicks(sd * math.sqrt(2 / memory), times, rng)
    return _path(lambda x: (np.log(_LEVELS) - x) / memory, start, times, kicks)


def _shared_trend(times: Floats, rng: np.random.Generator) -> Floats:
    """Both rise or fall by factors of 4 to 20, with autocorrelated noise of their own."""
    changes = rng.choice([-1, 1]) * rng.uniform(math.log(4), math.log(20), 2)
    return _autocorrelated(times, rng) + np.outer(times / times[-1] - 0.5, changes)


def _separate_cycles(times: Floats, rng: np.random.Generator) -> Floats:
    """The prey of one noisy predator-prey system, and the predators of another."""
    first, second = (interacting("holling2", _TAU, times, rng)[1] for _ in range(2))
    return np.column_stack([first[:, 0], second[:, 1]])


WITHOUT_INTERACTION: dict[str, Callable[[Floats, np.random.Generator], Floats]] = {
    "Logistic growth": lambda times, rng: _logistic(0.0, times, rng),
    "Logistic growth, process noise": lambda times, rng: _logistic(0.2, times, rng),
    "The same, with noises correlated at 0.7": lambda times, rng: _logistic(0.2, times, rng, 0.7),
    "Random walks with drift": _random_walks,
    "Autocorrelated noise": _autocorrelated,
    "Autocorrelated noise on a shared trend": _shared_trend,
    "Cycles from two separate systems": _separate_cycles,
}
CASES = [
    *((name, noisy) for name in RESPONSES for noisy in (False, True)),
    *((x, None) for x in WITHOUT_INTERACTION),
]


@dataclass(frozen=True)
class Trial:
    case: str
    process_noise: bool | None  # the truth; None where the species do not interact
    number: int
    quality: str
    truth: str  # the candidate
    weights: dict[str, float]  # the best is first
    found_noise: bool

    @property
    def supported(self) -> list[str]:
        return in_window(self.weights)

    @property
    def responses(self) -> set[str]:
        return {CANDIDATES[name].response for name in self.supported}


def simulated(case: str, process_noise: bool | None, number: int) -> tuple[str, str, Floats]:
    """The data's quality, the true candidate, and the table [row, (time, prey, predator)]."""
    rng = generator(1, "exploration", case, str(process_noise), number)
    quality = list(QUALITIES)[number % len(QUALITIES)]
    times, sigma = QUALITIES[quality]
    if case in RESPONSES:
        truth, logs = interacting(case, _TAU if process_noise else 0.0, times, rng)
    else:
        truth = NO_INTERACTION
        logs = WITHOUT_INTERACTION[case](times, rng)
    return quality, truth, np.column_stack([times, np.exp(logs + rng.normal(0, sigma, logs.shape))])


@cache
def _model(name: str) -> Model:
    return parse_model(CANDIDATES[name].text, name)


def trial(case: str, process_noise: bool | None, number: int) -> Trial:
    quality, truth, counts = simulated(case, process_noise, number)
    times, prey, predators = np.ascontiguousarray(counts.T)
    data = Observations((Series("prey", times, prey), Series("predator", times, predators)))
    specs = {noisy: FitSpec.model_validate({"process_noise": noisy}) for noisy in (True, False)}
    problems = {
        Variant(name, noisy): ProblemBuilder(_model(name), data, spec).problem
        for name in CANDIDATES
        for noisy, spec in specs.items()
    }
    found = weights(CANDIDATES, screen(CANDIDATES, problems, number))
    totals = by_candidate(found)
    found_noise = best_variant(found).process_noise
    return Trial(case, process_noise, number, quality, truth, totals, found_noise)


def _tally(outcomes: list[bool]) -> str:
    return f"{sum(outcomes)} of {len(outcomes)}"


def _interacting_row(title: str, trials: list[Trial]) -> list[str]:
    sizes = [[len(one.responses) for one in trials if one.quality == quality] for quality in QUALITIES]
    return [
        title,
        _tally([one.case in one.responses for one in trials]),
        _tally([one.truth in one.supported for one in trials]),
        *(f"{np.mean(each):.1f}" if each else "" for each in sizes),
        _tally([NO_INTERACTION not in one.responses for one in trials]),
        _tally([one.found_noise == one.process_noise for one in trials]),
    ]


def _null_row(title: str, trials: list[Trial]) -> list[str]:
    return [
        title,
        _tally([NO_INTERACTION not in one.responses for one in trials]),
        _tally([CANDIDATES[one.supported[0]].response != NO_INTERACTION for one in trials]),
    ]


def report(trials: list[Trial]) -> None:
    def of(case: str, noisy: bool | None) -> list[Trial]:
        return [one for one in trials if (one.case, one.process_noise) == (case, noisy)]

    header = ["Truth", "Response supported", "Candidate supported", "Responses in the set, good data"]
    header += ["The same, poor data", "Interaction found", "Noise right"]
    rows = [
        _interacting_row(f"`{case}`, process noise" if noisy else f"`{case}`", of(case, noisy))
        for case, noisy in CASES
        if case in RESPONSES
    ]
    table(header, [*rows, _interacting_row("All", [one for one in trials if one.case in RESPONSES])])
    rows = [_null_row(case, of(case, None)) for case in WITHOUT_INTERACTION]
    rows.append(_null_row("All", [one for one in trials if one.case in WITHOUT_INTERACTION]))
    table(["No interaction", "Interaction claimed", "Best candidate interacts"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=6, help="of each kind with an interaction")
    parser.add_argument("--log", type=Path, help="Keep each set's result here, and resume from it.")
    parser.add_argument("--null-sets", type=int, default=10, help="of each kind without an interaction")
    options = parser.parse_args()
    trials = []
    if options.log and options.log.exists():
        trials = [Trial(**json.loads(line)) for line in options.log.read_text().splitlines()]
    done = {(one.case, one.process_noise, one.number) for one in trials}
    for number in range(max(options.sets, options.null_sets)):
        for case, noisy in CASES:
            wanted = options.sets if case in RESPONSES else options.null_sets
            if number >= wanted or (case, noisy, number) in done:
                continue
            trials.append(trial(case, noisy, number))
            if options.log:
                with options.log.open("a") as log:
                    print(json.dumps(asdict(trials[-1])), file=log)
    report(trials)


if __name__ == "__main__":
    main()
