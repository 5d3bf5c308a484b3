"""Search the posterior for its modes, as the likelihood is searched for its best fit."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fitting.arrays import Floats, Ints
from fitting.errors import RunError
from fitting.inference.sampling.atlas import Atlas, Chart
from fitting.inference.sampling.ensemble import Guide
from fitting.inference.sampling.mixture import Mixture
from fitting.inference.sampling.within import Within
from fitting.inference.search.blockwise import block_optima
from fitting.inference.search.descent import descend, descend_curve
from fitting.inference.search.rounds import leaders, too_fast
from fitting.inference.search.slopes import Ground, differentiate
from fitting.inference.search.starts import fresh_starts, shaken
from fitting.inference.tasks import Map, generator
from fitting.problem import NORMAL, ROUGH, Problem, total, with_new_initial_values

_NEGLIGIBLE = 12.0  # in log mass, as curvature gives it
_MOST_MODES = 8
_MOST_ROUNDS = 6
_GROUP = 32
_TRACED = 400
_WELL_PICTURED = 0.3  # the effective share of draws from the curvature's normal
_FIRST_GROUP = 1000  # of starts; the search of the likelihood has used the first ones


class _Modes(NamedTuple):
    """Heaviest first."""

    u: Floats
    cost: Floats
    log_mass: Floats
    curvature: Floats
    roots: Floats  # of the covariances that those give


@dataclass(frozen=True, eq=False)
class _Target:
    """Minus the log posterior as least squares. A normal likeness of each prior gives its curvature."""

    problem: Problem
    centre: Floats
    width: Floats
    ground: Ground
    slow_only: bool  # aliases are set aside, as they were by the search for the best fit

    @classmethod
    def of(cls, problem: Problem, best: Floats) -> "_Target":
        space = problem.space
        low, centre, high = space.prior.quantiles(np.outer([0.16, 0.5, 0.84], np.ones(len(space))))
        width = np.abs(high - low) / 2
        inside = space.prior.bounds + np.outer([1e-5, -1e-5], width)
        box = np.clip(inside, centre - 100 * width, centre + 100 * width)
        ground = replace(Ground.of(problem), box=box).with_terms(space.blocks.of)
        return cls(problem, centre, width, ground, not too_fast(problem, best[None])[0])

    def terms(self, rtol: float, u: Floats, _rows: object = None) -> tuple[Floats, Floats]:
        z, offset = self.problem.gauss_newton_terms(u, rtol)
        space, standard = self.problem.space, (u - self.centre) / self.width * ~self.problem.space.latent
        shared, local = self.ground.split(standard**2)
        squares = local.sum(axis=2)
        squares[:, 0] += shared.sum(axis=1)
        return np.hstack([z, standard]), offset - space.prior.log_density(u, latent=False) - 0.5 * squares

    def descend(self, u: Floats, rtol: float = ROUGH, iterations: int = 30) -> tuple[Floats, Floats]:
        ends = descend(partial(self.terms, rtol), u, self.ground, iterations, 1e-2)
        aliased = too_fast(self.problem, ends.u) if self.slow_only else False
        return ends.u, np.where(aliased, np.inf, ends.cost)

    def explore(self, seed: int, job: int | Floats) -> tuple[Floats, Floats]:
        """From given points, or from a numbered group of fresh starts."""
        return self.descend(fresh_starts(self.problem, seed, job, _GROUP) if isinstance(job, int) else job)

    def with_blocks(self, u: Floats, curvature: Floats, root: Floats, rng: np.random.Generator) -> Guide:
        """Each block is searched for a second optimum, to which its walkers can leap."""
        space, shared = self.problem.space, self.ground.blocks.shared
        ends, costs = block_optima(partial(self.terms, ROUGH), self.ground, space, u, rng)
        local, moves = self.ground.blocks.local, ends - ends[0]
        apart = np.einsum("nbi,bij,nbj->nb", moves, curvature[local[..., None], local[:, None]], moves) > 9
        costs = np.where(apart & (costs < costs[0] + _NEGLIGIBLE / 2), costs, np.inf)
        leaps = moves[costs.argmin(axis=0), np.arange(len(local))] * np.isfinite(costs.min(axis=0))[:, None]
        peak = Mixture(
            np.ones(1), u[None, shared], np.array([np.linalg.cholesky(root[shared] @ root[shared].T)], float)
        )
        return Guide.of(
            peak, Within.at(space, u, curvature, u + self.ground.joined(np.zeros(len(shared)), leaps))
        )

    def trace(self, seed: int, job: tuple[int, Mixture]) -> Guide:
        """If its curvature pictures a mode poorly, refit to jolted data and priors.

        That reaches the far ends of a ridge at once, which walkers would take long to find.
        """
        (number, peak), space = job, self.problem.space
        rng = generator(seed, "trace", number)
        u = peak.draw(rng, _TRACED)
        logs = -total(*self.terms(NORMAL, u)) - peak.log_density(u)
        if np.isfinite(logs).any() and 1 / (special.softmax(logs) ** 2).sum() > _WELL_PICTURED * _TRACED:
            return Guide.of(peak)
        shape, (z, offset) = ~space.noise_only, self.terms(NORMAL, peak.means)
        jolts = rng.standard_normal((_TRACED, z.shape[1]))
        jolts[:, -len(space) :] *= 1.4
        u = np.clip(np.where(shape, peak.means, u), *self.ground.box)

        def jolted(x: Floats, rows: Ints) -> tuple[Floats, Floats]:
            z, offset = self.terms(ROUGH, x)
            return z + jolts[rows], offset

        if not space.noise_only.any():  # the offset is part of the curve's misfit
            u = descend(jolted, u, self.ground, 15, 0.05).u
        else:
            u = descend_curve(lambda x, rows: jolted(x, rows)[0], u, self.ground, shape, 15, 0.05)
        near = total(*self.terms(NORMAL, u)) < total(z, offset) + 2 * len(space) + 10
        points = u[near & ((u > self.ground.box[0]) & (u < self.ground.box[1])).all(axis=1)]
        if len(points) < 10 * len(space):
            return Guide.of(peak)
        return Guide(Atlas([Chart.learn(points, rng)], np.ones(1)), [points])


def find_modes(problem: Problem, fits: Floats, seed: int, map_tasks: Map = map) -> list[Guide]:
    """A first picture of each, heaviest first. Rounds of starts go on while they find new ones."""
    target, rng = _Target.of(problem, fits[0]), generator(seed, "modes")
    # A fit may lie where the priors allow nothing, and strong priors may favour a mode far from any fit.
    plausible = np.clip(fits, target.centre - 2 * target.width, target.centre + 2 * target.width)
    drawn = problem.space.prior.quantiles(rng.uniform(0.03, 0.97, (_GROUP // 2, len(problem.space))))
    # Many experiments outweigh the priors, and their optima were found on a few of them.
    starts = np.vstack([fits, plausible[:1]] if problem.pilot else [fits, plausible, target.centre, drawn])
    modes = _distinct(target, *target.descend(starts, NORMAL))
    if not len(modes.u):
        raise RunError(f"{problem.name} cannot be solved where the priors put their weight. Check them.")
    quiet = 0
    for round_ in range(0 if problem.space.noise_only.all() or problem.pilot else _MOST_ROUNDS):
        groups = 1 if len(modes.u) == 1 else 2
        jobs = [_FIRST_GROUP + 2 * round_ + group for group in range(groups)]
        copies = [_disturbed(problem, modes, groups * _GROUP, rng) for _ in range(groups)]
        found = list(map_tasks(partial(target.explore, seed), [*jobs, *copies]))
        ends, costs = zip((modes.u, modes.cost), *found, strict=True)
        before, modes = modes, _distinct(target, np.vstack(ends), np.hstack(costs))
        heavy = modes.cost[modes.log_mass > modes.log_mass[0] - _NEGLIGIBLE / 2]
        quiet = quiet + 1 if (np.abs(heavy[:, None] - before.cost).min(axis=1) < 0.3).all() else 0
        if quiet >= (1 if len(modes.u) == 1 else 2):
            break
    if problem.space.blocks.local.size:
        return [
            target.with_blocks(*mode, rng) for mode in zip(modes.u, modes.curvature, modes.roots, strict=True)
        ]
    peaks = [Mixture(np.ones(1), u[None], root[None]) for u, root in zip(modes.u, modes.roots, strict=True)]
    heavy = int((modes.log_mass > modes.log_mass[0] - _NEGLIGIBLE / 2).sum())
    traced = map_tasks(partial(target.trace, seed), enumerate(peaks[:heavy]))
    return [*traced, *map(Guide.of, peaks[heavy:])]


def _disturbed(problem: Problem, modes: _Modes, count: int, rng: np.random.Generator) -> Floats:
    """Twice `count` starts near the modes: some shaken, and some moved along their ridges and restarted."""
    parents = rng.choice(len(modes.u), count, p=special.softmax(modes.log_mass / 3))
    along = np.einsum("nij,nj->ni", modes.roots[parents], 2 * rng.standard_normal(modes.u[parents].shape))
    return np.vstack(
        [
            shaken(problem, modes.u[parents], rng),
            with_new_initial_values(problem.space, modes.u[parents] + along, rng),
        ]
    )


def _distinct(target: _Target, u: Floats, cost: Floats) -> _Modes:
    """The optima near these ends that could hold any weight, once each."""
    close = np.flatnonzero(cost <= cost.min() + 2 * _NEGLIGIBLE)
    # Mirror images have the same cost, so those near the best are all kept.
    u, cost = target.descend(
        u[np.union1d(close[leaders(cost[close], 16, 0.05)], np.argsort(cost)[:_GROUP])], NORMAL, 60
    )
    order = np.argsort(cost, kind="stable")[: np.isfinite(cost).sum()]
    if not len(order):
        return _Modes(u[:0], cost[:0], cost[:0], cost[:0], cost[:0])
    u, cost, terms = u[order], cost[order], partial(target.terms, NORMAL)
    curvature = differentiate(terms, target.ground, u, order, *terms(u)).curvature.dense(target.ground)
    curvature += (
        np.eye(u.shape[1]) * (0.1 / target.width**2 + 1e-12 * np.einsum("kii->ki", curvature))[:, None]
    )
    log_mass = -cost - 0.5 * np.linalg.slogdet(curvature)[1]
    kept: list[int] = []
    for i in np.flatnonzero(log_mass > log_mass.max(initial=-np.inf) - _NEGLIGIBLE):
        if all((u[i] - u[j]) @ curvature[j] @ (u[i] - u[j]) > 4 for j in kept):
            kept.append(int(i))
    kept = sorted(kept, key=lambda i: -log_mass[i])[:_MOST_MODES]
    covariance: Any = np.linalg.inv(curvature[kept])
    roots = np.linalg.cholesky((covariance + covariance.swapaxes(1, 2)) / 2)
    return _Modes(u[kept], cost[kept], log_mass[kept], curvature[kept], roots)
