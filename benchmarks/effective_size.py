"""Is the reported Monte Carlo error honest? `python -m benchmarks.effective_size`"""

from functools import partial

import numpy as np

from fitting.inference.least_squares import fit
from fitting.inference.sampling.posterior import sample
from fitting.study.executor import open_executor
from fitting.study.loading import load, read_study

SEEDS = 20
FITS = (
    ("stan-lynx-hare", "lotka_volterra"),
    ("hare-lynx", "free"),
    ("hare-lynx", "litter"),
    ("hare-lynx", "free_ar1"),
)


def main() -> None:
    print(f"The sd of the posterior means over {SEEDS} seeds, divided by the reported Monte Carlo error.\n")
    print("| Study | Fit | Median over parameters | Largest |\n|---|---|---|---|")
    with open_executor(may_fork=True) as executor:
        for study, name in FITS:
            problem = load(read_study(study)).fits[name].problem
            runs = [
                one.summary.parameters
                for one in executor.map(partial(sample, problem, fit(problem, 1)), range(SEEDS))
            ]
            ratios = {
                key: np.std([run[key].mean for run in runs], ddof=1)
                / np.sqrt(np.mean([run[key].mcse ** 2 for run in runs]))
                for key in problem.space.quantities.varying
            }
            worst = max(ratios, key=ratios.__getitem__)
            median = np.median(list(ratios.values()))
            print(f"| `{study}` | `{name}` | {median:.2f} | {ratios[worst]:.2f} (`{worst}`) |")


if __name__ == "__main__":
    main()
