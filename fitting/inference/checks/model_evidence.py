"""A model's evidence, p(data | model), by Laplace's method at the mode of its posterior.

With k coordinates u, and the Gauss-Newton curvature H of minus the log posterior at its mode,

    log p(data) = log p(data | u) + log p(u) + (k / 2) log(2 pi) - log det(H) / 2.

See Kass and Raftery (1995), "Bayes factors". Every unknown is integrated out, the initial values too, whether
here or by a filter. So a model with process noise can be set against one without it.
The ridge that keeps H positive definite lowers the result by up to 0.05 for each coordinate that the data say
little of.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.inference.sampling.laplace import LaplaceMode, laplace_at
from fitting.inference.sampling.posterior_objective import PosteriorObjective
from fitting.inference.search.aliases import penalised
from fitting.inference.search.levenberg_marquardt import descend
from fitting.inference.search.multistart import best_distinct
from fitting.inference.search.sparsity import BoundsAndSparsity
from fitting.inference.search.starts import fresh_starts
from fitting.inference.tasks import generator
from fitting.problem import NORMAL, ROUGH, Problem, Space, total, with_new_initial_values
from fitting.results.base import CentralInterval, Record

# Of each noise's natural size, which makes errors of about 0.3 %. Below it, the solver's own errors would
# decide between models.
_NOISE_FLOOR = 0.01
_PLAUSIBLE_WIDTHS = 2.5  # from a prior's centre: where a guess of 0 or infinity is put
_GUESSES_DESCENDED = 3  # the best by their cost; trying a guess costs one solve, and descending hundreds
_REDRAWN_STARTS = 7  # the best guess with other initial values, which a filter's mode does not supply
_MOST_REFINED, _DISTINCT_COST = 2, 0.3  # the lowest end may be a narrow mode, with less mass than the next
_WORTH_REFINING = 3.0  # above the lowest cost; a difference in width seldom makes up for more
_ITERATIONS, _TOLERANCE = 60, 2e-3  # for an nll that is good to about a hundredth
_DRAWS = 2000  # of the normal approximation, which puts an interval's ends within about 0.06 sd

Guess = Mapping[str, float]  # values by name. Any may be missing, 0 or infinite


class Mode(Record):
    """Of the modes found of one model's posterior, that with most mass."""

    u: list[float]
    values: dict[str, float]  # of the free parameters
    cost: float  # minus the log posterior, up to the model's own constant
    log_evidence: float


def _objective(problem: Problem) -> PosteriorObjective:
    """Minus the log posterior, with the noises kept above their floor unless a prior is centred below it.

    It excludes aliases: cycles that are too fast for the observation times to show.
    """
    floored = problem.with_noise_floor(_NOISE_FLOOR)
    objective = PosteriorObjective.of(floored, np.zeros(len(problem.space)))
    low, high = objective.structure.box
    low = np.where(floored.space.box[0] < objective.centre, np.maximum(low, floored.space.box[0]), low)
    structure = replace(objective.structure, box=np.array([low, high]))
    return replace(objective, structure=structure, excludes_aliases=True)


def find_mode(
    problem: Problem, seed: int, fresh: Sequence[int], guesses: Sequence[Guess], known: Mode | None
) -> Mode | None:
    """Descend from fresh starts and from guesses, and return the mode with most mass, or else the `known`.

    `fresh` gives the number of starts in each numbered group of `fresh_starts`. The result is None if the
    model could not be solved from any start.
    """
    if not len(problem.space):  # everything is held, so the evidence is the likelihood
        nll = float(problem.nll(np.empty((1, 0)))[0])
        return Mode(u=[], values={}, cost=nll, log_evidence=-nll) if math.isfinite(nll) else None
    objective = _objective(problem)
    starts = [fresh_starts(problem, seed, group, count) for group, count in enumerate(fresh)]
    if guesses:
        starts.append(_starts_from(objective, guesses, generator(seed, "initial values")))
    ends = objective.descend(np.vstack(starts))
    leading = best_distinct(ends.cost, _MOST_REFINED, _DISTINCT_COST)
    leading = leading[ends.cost[leading] < ends.cost.min() + _WORTH_REFINING]
    if known:  # an end with its cost is that mode again, and one far above it cannot have more mass
        gaps = ends.cost[leading] - known.cost
        leading = leading[(np.abs(gaps) > _DISTINCT_COST) & (gaps < _WORTH_REFINING)]
    if not len(leading):
        return known
    refined = objective.descend(ends.u[leading], NORMAL)
    solved = np.isfinite(refined.cost)
    modes = [
        _mode(problem.space, one) for one in laplace_at(objective, refined.u[solved], refined.cost[solved])
    ]
    usable = [mode for mode in (known, *modes) if mode and math.isfinite(mode.log_evidence)]
    return max(usable, key=lambda mode: mode.log_evidence, default=None)


def _starts_from(objective: PosteriorObjective, guesses: Sequence[Guess], rng: np.random.Generator) -> Floats:
    """[start, free]. What a guess lacks is at its prior's centre."""
    space = objective.problem.space
    centre = space.natural(objective.centre[None])[0]
    theta = np.array(
        [[guess.get(*pair) for pair in zip(space.names, centre, strict=True)] for guess in guesses]
    )
    u = space.coordinates(theta)
    reach = _PLAUSIBLE_WIDTHS * objective.width
    u = np.where(np.isinf(u), objective.centre + np.sign(u) * reach, u)
    u = np.clip(np.where(np.isnan(u), objective.centre, u), *objective.structure.box)
    with np.errstate(all="ignore"):
        best = u[np.argsort(total(*objective.terms(ROUGH, u)), kind="stable")[:_GUESSES_DESCENDED]]
    if any(p.role == "initial" for p in space.free):
        return np.vstack([best, with_new_initial_values(space, np.tile(best[0], (_REDRAWN_STARTS, 1)), rng)])
    return best


def _mode(space: Space, laplace: LaplaceMode) -> Mode:
    """The formula at the top of this file. `laplace.log_mass` has all of it but the two constants.

    The likelihood has integrated any pooled copies out already. So they do not count in k, and their block's
    part of -log det(H) / 2, which would count twice, is given back.
    """
    of_copies = np.linalg.slogdet(laplace.curvature[np.ix_(space.latent, space.latent)])[1]
    volume = ((~space.latent).sum() * math.log(2 * math.pi) + of_copies) / 2
    return Mode(
        u=laplace.u.tolist(),
        values=dict(zip(space.names, space.natural(laplace.u[None])[0].tolist(), strict=True)),
        cost=laplace.cost,
        log_evidence=laplace.log_mass + volume + _log_prior_constant(space),
    )


def _log_prior_constant(space: Space) -> float:
    """What `space.prior.log_density` lacks of the normalised density, found by comparing them at the medians.

    That density is log p(u) = sum over the parameters of log p(value) + log |d value / du|.
    """
    u = space.prior.quantiles(np.full((1, len(space)), 0.5))
    whole = 0.0
    for p, coordinate in zip(space.free, u[0], strict=True):
        if p.role == "latent":
            continue
        value = p.size * math.exp(coordinate) if p.logarithmic else p.origin + p.size * coordinate
        slope = value if p.logarithmic else p.size
        whole += float(p.prior.log_probability(np.array(value * p.prior_sign), *p.prior_range()))
        whole += math.log(abs(slope))
    return float(whole - space.prior.log_density(u, latent=False).sum())


def least_nll(problem: Problem, mode: Mode) -> float:
    """The likelihood's optimum near the mode. Under process noise it is that of the Gaussian filter."""

    def terms(u: Floats, _rows: Ints) -> tuple[Floats, Floats]:
        return problem.gauss_newton_terms(u)

    if not mode.u:
        return mode.cost
    start = np.array([mode.u])
    end = descend(terms, start, BoundsAndSparsity.of(problem.for_search()), _ITERATIONS, _TOLERANCE)
    return float(min(penalised(problem, end).cost[0], problem.nll(start)[0]))


def normal_intervals(problem: Problem, mode: Mode, seed: int) -> dict[str, CentralInterval]:
    """Of each quantity, from the normal approximation to the posterior of the coordinates."""
    scores = generator(seed, "normal intervals").standard_normal((_DRAWS, len(mode.u)))
    draws = np.vstack([scores, -scores])
    if mode.u:
        objective = _objective(problem)
        (laplace,) = laplace_at(objective, np.array([mode.u]), np.array([mode.cost]))
        draws = np.clip(laplace.u + draws @ laplace.cholesky.T, *objective.structure.box)
    named = problem.space.named(draws)
    return {name: CentralInterval.of(x, problem.effort.level) for name, x in named.items()}
