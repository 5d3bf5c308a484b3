"""From draws under an approximate likelihood to draws under the true one, by importance sampling.

Each weight is an unbiased estimate, so the result is exact however few the particles. It may be too
uneven to use, and its effective size and Pareto k say so.
"""

import math
import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from arviz_stats.base import array_stats
from scipy import special

from fitting.arrays import Floats, Ints
from fitting.inference.sampling.convergence import diagnose, find_shortfalls, shortfall
from fitting.inference.sampling.ensemble import EnsembleSampler
from fitting.inference.sampling.predictive import some_draws
from fitting.inference.sampling.sampler import AfterStage, Chains, Checkpoint, LogDensity
from fitting.inference.tasks import generator
from fitting.problem import HasUnbiasedEstimate, Problem, Resolution, require
from fitting.results.fits import Correction

HIGH_K = 0.7
SURPLUS = 2  # the approximate draws' effective size, over that which is wanted
_FEWEST_PARTICLES, _MOST_PARTICLES = 4, 32
_NOISE = 0.25  # the variance that the particles may add to a log weight
_MOST_DRAWS = 8  # over the effective size that is wanted
_TRAINING, _A_TASK = 900, 2048  # draws
_MOST_PAIRED = 14  # parameters whose products the tilt holds


@dataclass(frozen=True, eq=False)
class Corrected:
    kept: Ints  # [ensemble, draw]: among all the approximate draws
    record: Correction
    sizes: dict[str, float]  # effective, of each quantity


def smoothed_weights(logs: Floats, efficiency: float = 1.0) -> tuple[Floats, float]:
    """Pareto-smoothed log weights, and their k. Weights that are nearly all alike have no tail to fit."""
    if not np.ptp(logs) > 1e-6:
        return logs, 0.0
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            smoothed, k = array_stats.psislw(-logs, r_eff=efficiency)
    except ValueError:
        return logs, math.inf
    return smoothed, float(k) if np.isfinite(k) else math.inf


@dataclass(frozen=True, eq=False)
class Tilt:
    """A smooth guess at the log weights.

    Added to the density that is sampled, it leaves them little to do.
    """

    columns: Ints
    centre: Floats
    spread: Floats
    coefficients: Floats

    @classmethod
    def learn(cls, u: Floats, logs: Floats, columns: Ints) -> "Tilt":
        """By ridge regression, with more care where the true posterior is."""
        x = u[:, columns]
        blank = cls(columns, x.mean(axis=0), x.std(axis=0) + 1e-300, np.empty(0))
        features, middle = blank._features(u), np.median(logs)
        logs = np.clip(np.nan_to_num(logs - middle), -6, 6)
        care = np.exp(np.clip(logs, -2, 2) / 2)
        gram = features.T @ (features * care[:, None]) + 2 * np.eye(features.shape[1])
        return replace(
            blank, coefficients=np.asarray(np.linalg.solve(gram, features.T @ (care * logs)), float)
        )

    def _features(self, u: Floats) -> Floats:
        """Level far out, where nothing was learnt."""
        x = 4 * np.tanh((u[:, self.columns] - self.centre) / self.spread / 4)
        first, second = np.triu_indices(x.shape[1], k=0 if x.shape[1] <= _MOST_PAIRED else x.shape[1])
        return np.hstack([np.ones((len(x), 1)), x, x[:, first] * x[:, second], x * x * x / 3])

    def __call__(self, u: Floats) -> Floats:
        return 5 * np.tanh(self._features(u) @ self.coefficients / 5)

    def added_to(self, log_density: LogDensity, u: Floats, rng: np.random.Generator) -> Floats:
        found = log_density(u, rng)
        found.reshape(len(u), -1 if len(u) else 1)[:, 0] += self(u)
        return found


@dataclass(frozen=True, eq=False)
class Corrector:
    problem: Problem
    sampler: EnsembleSampler  # of the tilted density
    particles: int
    tilt: Tilt

    @classmethod
    def trained(cls, problem: Problem, plain: EnsembleSampler) -> "Corrector":
        """On the draws of a warm-up."""
        start = plain.warm_up(2)
        few, u = some_draws(start.training_draws, 48), some_draws(start.training_draws, _TRAINING)
        logs = _weigh(problem, plain, _FEWEST_PARTICLES, np.vstack([few, few, u]), 0)
        with np.errstate(invalid="ignore"):  # two estimates for one draw show the particles' own noise
            gaps = np.nan_to_num(logs[: len(few)] - logs[len(few) : 2 * len(few)], nan=3)
        needed = _FEWEST_PARTICLES * np.mean(np.minimum(np.abs(gaps), 3) ** 2) / 2 / _NOISE
        tilt = Tilt.learn(u, logs[2 * len(few) :], problem.space.blocks.shared)
        sampler = replace(plain, log_density=partial(tilt.added_to, plain.log_density), start=start)
        return cls(
            problem, sampler, int(np.clip(math.ceil(needed), _FEWEST_PARTICLES, _MOST_PARTICLES)), tilt
        )


@dataclass(frozen=True, eq=False)
class CorrectedSampler:
    """The `Sampler` that draws from the tilted approximation, and then resamples by the weights."""

    problem: Problem
    approximate: EnsembleSampler
    ess: int

    def run(self, resume: Checkpoint | None = None, after_stage: AfterStage | None = None) -> Chains:
        corrector = Corrector.trained(self.problem, self.approximate)
        chains = corrector.sampler.run(resume, after_stage)
        ensembles, _, size = chains.draws.shape
        draws = chains.draws.reshape(ensembles, chains.walkers, -1, size).swapaxes(1, 2)
        modes = chains.modes.reshape(ensembles, chains.walkers, -1).swapaxes(1, 2)
        exact = correct(corrector, draws, self.ess)
        convergence = {
            name: replace(one, ess=exact.sizes.get(name, one.ess)) for name, one in chains.convergence.items()
        }
        k = exact.record.pareto_k
        shortfalls = chains.shortfalls
        if k > HIGH_K:
            message = f"the particles' weights have a Pareto k of {k:.2f} (needed: below {HIGH_K})"
            shortfalls = [shortfall("high_pareto_k", message, [], pareto_k=k, needed_pareto_k=HIGH_K)]
        elif not shortfalls:
            shortfalls = [
                one.model_copy(update={"message": f"and weighted by the particles, {one.message}"})
                for one in find_shortfalls(convergence, self.ess)
            ]
        return replace(
            chains,
            draws=draws.reshape(-1, size)[exact.kept],
            modes=modes.ravel()[exact.kept],
            convergence=convergence,
            shortfalls=shortfalls,
            correction=exact.record,
        )


def correct(corrector: Corrector, draws: Floats, wanted: int) -> Corrected:
    """`draws` are [ensemble, step, walker, free]. Whole steps are weighed, spread out, until they suffice."""
    flat, (ensembles, steps, walkers, _) = draws.reshape(-1, draws.shape[3]), draws.shape
    sampler, particles, rng = (
        corrector.sampler,
        corrector.particles,
        generator(corrector.sampler.seed, "resample"),
    )
    order = np.argsort(np.argsort(np.arange(steps) * 0.618 % 1))  # each next one falls in a wide gap
    place, logs = np.arange(len(flat)).reshape(draws.shape[:3]), np.full(len(flat), np.nan)
    done, goal, most = 0, 2.0 * wanted, min(steps, math.ceil(_MOST_DRAWS * wanted / (ensembles * walkers)))
    while True:
        count = min(max(math.ceil(goal / (ensembles * walkers)), done + 1), most)
        new = place[:, order[done:count]].ravel()
        logs[new] = _weigh(corrector.problem, sampler, particles, flat[new], count) - corrector.tilt(
            flat[new]
        )
        done, weighed = count, place[:, np.sort(order[:count])].swapaxes(1, 2).ravel()
        smoothed, k = smoothed_weights(np.maximum(logs[weighed], np.max(logs[weighed]) - 300))
        weights = special.softmax(np.nan_to_num(smoothed))
        # In order, so that a draw which is taken many times shows as autocorrelation.
        marks = (np.arange(2 * len(weighed)) + rng.random()) / (2 * len(weighed))
        kept = weighed[np.minimum(np.cumsum(weights).searchsorted(marks), len(weighed) - 1)].reshape(
            ensembles, -1
        )
        quantities = sampler.quantities(flat[kept.ravel()])
        sizes = {name: diagnose(x.reshape(*kept.shape, 1)).ess for name, x in quantities.items()}
        reached = min(sizes.values())
        goal = 1.15 * len(weighed) * wanted / max(reached, 1)
        hopeless = goal > 1.5 * _MOST_DRAWS * wanted and len(new) < len(weighed)
        if (reached >= wanted and k <= HIGH_K) or done == most or hopeless:
            break
    usual = np.isfinite(logs[weighed]).any()
    record = Correction(
        draws=len(weighed),
        particles=particles,
        ess=usual / (weights**2).sum(),
        pareto_k=min(k, 99) if usual else 99,
    )
    return Corrected(kept, record, sizes)


def _weigh(problem: Problem, sampler: EnsembleSampler, particles: int, u: Floats, round_: int) -> Floats:
    jobs = enumerate(np.array_split(u, 2 * math.ceil(len(u) / _A_TASK / 2)))
    return np.concatenate(
        list(sampler.map_tasks(partial(_log_ratios, problem, particles, sampler.seed, round_), jobs))
    )


def _log_ratios(problem: Problem, particles: int, seed: int, round_: int, job: tuple[int, Floats]) -> Floats:
    rng = generator(seed, "particles", round_, job[0])
    likelihood = require(problem.conditional, HasUnbiasedEstimate, "Importance sampling")
    estimate = likelihood.unbiased_estimate(problem.space.values(job[1]), Resolution(particles, 3), rng).sum(
        axis=1
    )
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(estimate + problem.conditional_nll(job[1]).sum(axis=1), nan=-np.inf)
