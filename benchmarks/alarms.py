"""How often does the test for process noise fire? `python -m benchmarks.alarms`"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import fitting
from benchmarks.process_noise import ProcessNoise
from benchmarks.series import with_process_noise
from fitting.study.executor import open_executor

SETS = 100
_RATES = np.exp(ProcessNoise.guess[:4])
# The parameters, the rows, and how many of the species are counted.
CASES = {
    "None, 71 rows": ([*_RATES, 0, 0, 0.3, 0.3], 71, 2),
    "None, 21 rows": ([*_RATES, 0, 0, 0.25, 0.25], 21, 2),
    "None, 40 rows of prey alone": ([*_RATES, 0, 0, 0.2, 0.2], 40, 1),
    "As in Veilleux's series, 71 rows": (np.exp(ProcessNoise.guess), 71, 2),
}


def fires(case: str, number: int) -> bool:
    theta, rows, species = CASES[case]
    table = with_process_noise(np.array(theta), np.arange(rows) / 2, np.random.default_rng(number))[
        :, : 1 + species
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fitting.FitWarning)
        frame = pd.DataFrame(table, columns=["day", "prey", "predator"][: 1 + species])
        run = fitting.fit(frame, "lotka_volterra", steps="fit", starts=32, workers=1)
    return run.results.fits["lotka_volterra"].checks.process_noise.needed


def main() -> None:
    print(f"| Process noise | It fired, in {SETS} sets |\n|---|---|")
    with open_executor(may_fork=True) as executor:
        for case in CASES:
            print(f"| {case} | {np.mean(executor.map(partial(fires, case), range(SETS))):.1%} |", flush=True)


if __name__ == "__main__":
    main()
