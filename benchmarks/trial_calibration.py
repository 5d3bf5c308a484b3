"""Do 90 % intervals from feeding trials cover at their rate? `python -m benchmarks.trial_calibration [SETS]`

Every set has its own design and its own true values. It is simulated apart from lynxfit, and fitted with no
guesses and the default priors. Each set's outcome goes to standard error as it ends.
"""

import sys
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd

import fitting
from benchmarks.feeding_trials import depletion
from benchmarks.markdown import paragraph, table

LEVEL = 0.9
SETS = 600
_METHODS = ("posterior", "profile", "linearised", "linearised, binomial noise")


def simulated(seed: int) -> tuple[pd.DataFrame, dict[str, float]]:
    """Type II trials of one unit of time: 5 to 8 densities that double, with 3 to 8 trials at each."""
    rng = np.random.default_rng(seed)
    densities = rng.integers(2, 6) * 2 ** np.arange(rng.integers(5, 9))
    offered = np.repeat(densities, rng.integers(3, 9))
    a, reach, dispersion = np.exp(rng.uniform(np.log([0.3, 3, 2]), np.log([3, 30, 50])))
    h = reach / (a * densities.max())  # the highest density is `reach` times that of half saturation
    left = np.exp(-depletion(a, h, offered))
    eaten = rng.binomial(offered, rng.beta(dispersion * (1 - left), dispersion * left))
    return pd.DataFrame({"offered": offered, "eaten": eaten}), {"a": a, "h": h, "dispersion": dispersion}


def covered(seed: int) -> tuple[dict[tuple[str, str], bool], bool]:
    """Whether each method's interval holds each true value, and whether the posterior converged."""
    data, truth = simulated(seed)
    options = {"duration": 1, "predators": 1, "level": LEVEL, "seed": seed, "workers": 1}
    fit = fitting.trials(data, "holling2", steps="sample,profile", **options).results.fits["holling2"]
    plain = fitting.trials(data, "holling2", noise="binomial", steps="fit", **options).results.fits[
        "holling2"
    ]
    assert fit.posterior and fit.least_squares and plain.least_squares
    marginals = {name: one.shown for name, one in fit.posterior.parameters.items()}
    intervals = (marginals, fit.profiles, fit.least_squares.parameters, plain.least_squares.parameters)
    found = {}
    for method, ends in zip(_METHODS, intervals, strict=True):
        for name in truth.keys() & ends.keys():
            found[method, name] = (ends[name].lower or 0) <= truth[name] <= (ends[name].upper or np.inf)
    return found, fit.posterior.converged


def main() -> None:
    sets = int(sys.argv[1]) if sys.argv[1:] else SETS
    warnings.simplefilter("ignore", fitting.FitWarning)
    hits: dict[tuple[str, str], int] = defaultdict(int)
    converged = 0
    for seed in range(sets):
        found, has_converged = covered(seed)
        converged += has_converged
        for key, hit in found.items():
            hits[key] += hit
        print(f"{seed}: missed {[key for key, hit in found.items() if not hit]}", file=sys.stderr, flush=True)
    margin = 200 * np.sqrt(LEVEL * (1 - LEVEL) / sets)
    paragraph(f"{sets} sets, of which {converged} converged. Chance allows 90 ± {margin:.1f} %.")
    names = ("a", "h", "dispersion")
    rows = [
        [method, *(f"{100 * hits[method, name] / sets:.1f} %" for name in names if (method, name) in hits)]
        for method in _METHODS
    ]
    table(["Interval", *names], rows)


if __name__ == "__main__":
    main()
