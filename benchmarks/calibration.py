"""Do the intervals cover the truth as often as they claim? `python -m benchmarks.calibration`

Parameters are drawn from the priors that the fits then use, and counts from them.
"""

import argparse
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.series import with_process_noise
from fitting.arrays import Floats
from fitting.inference.intervals.bootstrap import bootstrap
from fitting.inference.intervals.profiles import profile
from fitting.inference.least_squares import centred_problem, fit
from fitting.inference.sampling.posterior import sample
from fitting.inference.tasks import Map, generator
from fitting.models import Model, load_model, parse_model
from fitting.problem.builder import ProblemBuilder
from fitting.problem.experiment import Experiment
from fitting.problem.spec import FitSpec
from fitting.solve import solve_model
from fitting.study.executor import open_executor
from fitting.tables import Observations, Series

# name: the median and sigma of its lognormal prior
PRIORS = {
    "alpha": (0.6, 0.3),
    "beta": (0.03, 0.3),
    "gamma": (0.8, 0.3),
    "delta": (0.025, 0.3),
    "N0": (30, 0.4),
    "P0": (6, 0.4),
    "sigma_prey": (0.25, 0.3),
    "sigma_predator": (0.25, 0.3),
}
Case = tuple[Model, Any, dict[str, Any], dict[str, float]]  # with its data, its fit's keys and the truth


@dataclass(frozen=True)
class Trial:
    converged: bool
    ranks: dict[str, float]  # the share of the posterior below the truth
    covered: dict[str, dict[str, bool]] = field(default_factory=dict)  # by method, of 95 % intervals


def _entries(priors: dict[str, tuple[float, float]]) -> dict[str, Any]:
    return {name: {"prior": f"lognormal(median={m}, sigma={s})"} for name, (m, s) in priors.items()}


def _drawn(priors: dict[str, tuple[float, float]], rng: np.random.Generator) -> dict[str, float]:
    return {name: rng.lognormal(np.log(median), sigma) for name, (median, sigma) in priors.items()}


def one_table(rng: np.random.Generator) -> Case:
    """21 yearly counts of each species of the Lotka-Volterra model."""
    model, times, truth = load_model("lotka_volterra"), np.arange(21.0), _drawn(PRIORS, rng)
    series = tuple(
        Series(name, times, curve[0] * rng.lognormal(0, truth[f"sigma_{name}"], len(times)))
        for name, curve in solve_model(model, truth, times).series.items()
    )
    return model, Observations(series), {"parameters": _entries(PRIORS)}, truth


def pooled_sites(rng: np.random.Generator) -> Case:
    """Logistic growth at 8 sites, counted 10 times. The spread of their capacities may be near 0."""
    priors = {"r": (0.7, 0.3), "K": (500, 0.5), "N0": (20, 0.5), "sigma_N": (0.2, 0.3)}
    times, truth, sites = np.arange(10.0), _drawn(priors, rng) | {"K_sd": abs(rng.normal(0, 0.3))}, []
    for site in "HGFEDCBA":
        K, N0 = truth["K"] * rng.lognormal(0, truth["K_sd"]), _drawn(priors, rng)["N0"]
        counts = K / (1 + (K / N0 - 1) * np.exp(-truth["r"] * times)) * rng.lognormal(0, truth["sigma_N"], 10)
        sites.append(Experiment(Observations((Series("N", times, counts),), name=site)))
    entries = _entries(priors) | {"K_sd": {"prior": "halfnormal(sd=0.3)"}}
    entries["K"]["spread"] = "lognormal"
    truth = {name: x for name, x in truth.items() if name != "N0"} | {"K[A]": K, "N0[A]": N0}
    return parse_model('[equations]\nN = "r*N*(1 - N/K)"', "logistic"), sites, {"parameters": entries}, truth


def cycles_with_process_noise(rng: np.random.Generator) -> Case:
    """40 half-daily counts of each species of the Lotka-Volterra model, under process noise."""
    rates = {"alpha": (1.6, 0.2), "beta": (0.028, 0.2), "gamma": (0.66, 0.2), "delta": (0.0075, 0.2)}
    noise = {
        "tau_N": (0.2, 0.4),
        "tau_P": (0.2, 0.4),
        "sigma_prey": (0.15, 0.3),
        "sigma_predator": (0.15, 0.3),
    }
    starts = {"N0": (60, 0.3), "P0": (40, 0.3)}
    truth, start = _drawn(rates | noise, rng), list(_drawn(starts, rng).values())
    table = with_process_noise(np.array(list(truth.values())), np.arange(40) / 2, rng, start)
    series = tuple(
        Series(name, table[:, 0], x) for name, x in zip(("prey", "predator"), table.T[1:], strict=True)
    )
    spec = {"parameters": _entries(rates | noise | starts), "process_noise": True, "ess": 300, "starts": 16}
    return load_model("lotka_volterra"), Observations(series), spec, truth


def long_and_rough(rng: np.random.Generator) -> Case:
    """91 yearly counts of the limit model under process noise, with values like the hare and lynx's."""
    rates = {"r": (1.06, 0.25), "K": (97, 0.25), "kappa": (0.035, 0.25)}
    rates |= {"chi": (0.6, 0.4), "d": (1.2, 0.25), "c": (1.9, 0.3)}
    noise = {
        "tau_N": (0.36, 0.4),
        "tau_P": (0.31, 0.3),
        "sigma_prey": (0.85, 0.4),
        "sigma_predator": (0.1, 0.7),
    }
    starts = {"N0": (30, 0.5), "P0": (25, 0.5)}
    truth, start = _drawn(rates | noise, rng), list(_drawn(starts, rng).values())
    table = with_process_noise(np.array(list(truth.values())), np.arange(91.0), rng, start)
    series = tuple(
        Series(name, table[:, 0], x) for name, x in zip(("prey", "predator"), table.T[1:], strict=True)
    )
    spec = {"parameters": _entries(rates | noise | starts), "process_noise": True, "ess": 300, "starts": 16}
    return load_model("limit"), Observations(series), spec, truth


CASES = {
    "table": one_table,
    "sites": pooled_sites,
    "process_noise": cycles_with_process_noise,
    "long_and_rough": long_and_rough,
}


def trial(case: str, seed: int, intervals: bool, number: int) -> Trial:
    model, data, spec, truth = CASES[case](generator(seed, "calibration", number))
    problem = ProblemBuilder(model, data, FitSpec.model_validate({"ess": 1000} | spec)).problem
    best = fit(problem, number)
    problem = centred_problem(problem, best)
    posterior = sample(problem, best, number)
    draws = problem.space.named(posterior.draws)
    found = Trial(
        posterior.summary.converged, {name: float(np.mean(draws[name] < truth[name])) for name in truth}
    )
    if not intervals:
        return found
    methods = {"linearised": best.summary.parameters, "profile": profile(problem, best).profiles}
    methods |= {f"{kind} bootstrap": one.intervals for kind, one in bootstrap(problem, best, number).items()}
    covered = {
        method: {
            name: (ends[name].lower or 0) <= value <= (ends[name].upper or np.inf)
            for name, value in truth.items()
        }
        for method, ends in methods.items()
    }
    return replace(found, covered=covered)


def calibrate(
    sets: int, seed: int, intervals: bool, map_tasks: Map = map, case: str = "table"
) -> list[Trial]:
    return list(map_tasks(partial(trial, case, seed, intervals), range(sets)))


def uniformity(ranks: Floats) -> float:
    """The Kolmogorov-Smirnov p-value."""
    return float(stats.kstest(ranks, "uniform").pvalue)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", choices=CASES, default="table")
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--posterior-only", action="store_true")
    options = parser.parse_args()
    sets = options.sets
    with open_executor(may_fork=True) as executor:
        trials = calibrate(sets, 1, not options.posterior_only, executor.map, options.case)
    low, high = np.array(stats.binom(sets, 0.9).interval(0.95)) / sets
    print(f"{sets} data sets, {sum(one.converged for one in trials)} posteriors converged.")
    print(f"An exact 90 % interval covers between {low:.1%} and {high:.1%} of that many, 19 times in 20.\n")
    methods = list(trials[0].covered)
    print("| Parameter | posterior 90 % | uniform ranks, p |", *(f"{m} 95 % |" for m in methods))
    print("|---" * (3 + len(methods)) + "|")
    for name in trials[0].ranks:
        ranks = np.array([one.ranks[name] for one in trials])
        shares = [np.mean([one.covered[method][name] for one in trials]) for method in methods]
        inside = np.mean(np.abs(ranks - 0.5) <= 0.45)
        print(f"| `{name}` | {inside:.1%} | {uniformity(ranks):.2f} |", *(f"{x:.1%} |" for x in shares))


if __name__ == "__main__":
    main()
