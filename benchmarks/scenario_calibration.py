"""Do a scenario's intervals and risks come true as often as they claim?

`python -m benchmarks.scenario_calibration [plain|process_noise]`. Parameters are drawn from the priors that
the fit then uses. The counts and the true future come from a simulator here, which shares no code with
lynxfit's.
"""

import argparse
import math
import sys
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import fitting
from benchmarks.markdown import table
from fitting.arrays import Floats
from fitting.study.executor import open_executor

# name: the median and sigma of its lognormal prior
PRIORS = {"r": (0.6, 0.3), "K": (200, 0.4), "N0": (20, 0.4), "sigma_N": (0.15, 0.3)}
TAU_PRIOR = (0.15, 0.3)
YEARS, HORIZON, THRESHOLD = 20, 10, 70
KEPT, DROUGHT = 0.8, 0.7  # the share that a yearly cull leaves, and that of the capacity which is left
SCENARIO = {"set": {"K": f"{DROUGHT}*K"}, "events": [{"every": 1, "set": {"N": f"{KEPT}*N"}}]}
STEPS_IN_A_YEAR = 2000  # so many that the lowest of them is within half a per cent of the true minimum


class Trial(NamedTuple):
    final_covered: bool
    difference_covered: bool
    risk: float
    fell: bool


def grown(start: float, r: float, capacity: float, tau: float, increments: Floats) -> Floats:
    """The solution of dN = r N (1 - N/K) dt + tau N dW after each of a year's `increments` of W.

    With g = exp((r - tau**2 / 2) t + tau W), it is N = g / (1 / N0 + r / K * integral of g).
    """
    step = 1 / len(increments)
    g = np.exp(np.cumsum((r - tau**2 / 2) * step + tau * increments))
    integral = (np.cumsum(g) - g / 2 + 1 / 2) * step
    return g / (1 / start + r / capacity * integral)


def trial(noisy: bool, seed: int, number: int) -> Trial:
    rng = np.random.default_rng([seed, number, noisy])
    priors = PRIORS | {"tau_N": TAU_PRIOR} if noisy else PRIORS
    truth = {name: rng.lognormal(math.log(median), sigma) for name, (median, sigma) in priors.items()}
    r, capacity, tau = truth["r"], truth["K"], truth.get("tau_N", 0.0)
    increments = rng.normal(0, STEPS_IN_A_YEAR**-0.5, (YEARS + HORIZON, STEPS_IN_A_YEAR))
    sizes = [truth["N0"]]
    for year in increments:
        sizes.append(grown(sizes[-1], r, capacity, tau, year)[-1])
    changed = lowest = sizes[YEARS]
    for index, year in enumerate(increments[YEARS:]):
        start = KEPT * changed if index else changed
        path = grown(start, r, DROUGHT * capacity, tau, year)
        lowest = min(lowest, start, path.min())
        changed = path[-1]

    counts = np.array(sizes[: YEARS + 1]) * rng.lognormal(0, truth["sigma_N"], YEARS + 1)
    entries = {name: {"prior": f"lognormal(median={m}, sigma={s})"} for name, (m, s) in priors.items()}
    with warnings.catch_warnings(action="ignore", category=fitting.FitWarning):
        run = fitting.fit(
            pd.DataFrame({"year": np.arange(YEARS + 1), "N": counts}),
            {"equations": {"N": "r*N*(1 - N/K)"}},
            parameters=entries,
            process_noise=noisy,
            ess=400,
            starts=8,
            steps="sample",
            seed=number,
            workers=1,
        ).add_scenarios({"changed": SCENARIO}, horizon=HORIZON, threshold={"N": THRESHOLD}, workers=1)
    outcome = run.results.fits["model"].scenarios["changed"]["N"]
    found = Trial(
        bool(outcome.final.q05 <= changed <= outcome.final.q95),
        bool(outcome.difference.q05 <= changed - sizes[-1] <= outcome.difference.q95),
        outcome.risk,
        bool(lowest < THRESHOLD),
    )
    print(number, *found, file=sys.stderr, flush=True)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", choices=["plain", "process_noise"], default="plain")
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    with open_executor(None, given.workers, may_fork=True) as executor:
        trials = list(
            executor.map(partial(trial, given.case == "process_noise", given.seed), range(given.sets))
        )
    finals, differences, risks, fell = np.array(trials).T
    low, high = stats.binom.interval(0.95, given.sets, 0.9)
    chance = f"{low:.0f} to {high:.0f}"
    spread = 1.96 * math.sqrt(np.sum(risks * (1 - risks)))
    rows = [
        ["90 % interval of the final value holds the truth", f"{finals.sum():.0f}", chance],
        ["90 % interval of the difference holds the truth", f"{differences.sum():.0f}", chance],
        ["The truth fell below the threshold", f"{fell.sum():.0f}", f"{risks.sum():.0f} ± {spread:.0f}"],
    ]
    table([f"Of {given.sets} sets", "Found", "Expected, 19 times in 20"], rows)


if __name__ == "__main__":
    main()
