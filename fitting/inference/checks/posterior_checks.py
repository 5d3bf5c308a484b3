"""Checks of a posterior: does it predict data like ours, and how much of it is the prior?"""

from fitting.arrays import Floats
from fitting.inference.checks.posterior_predictive import check_coverage, check_features, replicate
from fitting.inference.checks.prior_sensitivity import check_priors
from fitting.inference.tasks import generator
from fitting.problem import Problem
from fitting.results.uncertainty import Checks, Coverage


def check(problem: Problem, draws: Floats, seed: int) -> Checks:
    """From the posterior's draws [ensemble, draw, free]."""
    rng = generator(seed, "checks")
    u, replicates = replicate(problem, draws, rng)
    coverage = check_coverage(problem, u, replicates, rng)
    # Where the model matches the data exactly, a check would test only the solver's errors.
    noiseless = bool(problem.noiseless_tracks)
    level = problem.effort.level
    return Checks(
        coverage_50=coverage.of_50,
        coverage_90=coverage.of_90,
        coverage_at_level=Coverage(level=level, share=coverage.at_level),
        coverage_ok=noiseless or coverage.plausible,
        predictive=[] if noiseless else check_features(problem.data, replicates, level),
        priors=check_priors(problem, draws, rng),
    )
