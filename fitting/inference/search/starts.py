"""Starting points for the search: fresh ones from the likelihood's hints, and shaken copies of old ones."""

from dataclasses import replace

import numpy as np

from fitting.arrays import Floats
from fitting.inference.search.descent import descend_curve
from fitting.inference.search.slopes import Ground
from fitting.inference.tasks import generator
from fitting.problem import Problem, SurrogateObjective, given_start, pulled_in, total, unit_exponents


def fresh_starts(problem: Problem, seed: int, group: int, count: int) -> Floats:
    space = problem.space
    u, stages = problem.hints.starts(space, count, group, generator(seed, "starts", group))
    if stages:
        # The best of each of `count` equal lots, which keeps more variety than the best overall would.
        cost = total(stages[0].residuals(space.values(u)), np.zeros(1)).reshape(count, -1)
        u = u.reshape(count, -1, u.shape[1])[np.arange(count), cost.argmin(axis=1)]
    if group == 0:
        u[0] = given_start(space)
    for stand in stages:
        u = _fit_stand(problem, stand, u)
    if group == 0 and any(p.start is not None for p in space.free):
        u[-1] = given_start(space)  # also tried just as given
    return u


def _fit_stand(problem: Problem, stand: SurrogateObjective, u: Floats) -> Floats:
    """The sizes of the noise and of any spread play no part."""
    space, ground = problem.space, replace(Ground.of(problem), term_blocks=stand.blocks)
    moving = np.array([p.role not in ("noise", "spread") for p in space.free])
    return descend_curve(
        lambda x, _: stand.residuals(space.values(x)), u, ground, moving, stand.iterations, 1e-2
    )


def shaken(problem: Problem, u: Floats, rng: np.random.Generator) -> Floats:
    """Copies that run a cycle faster or slower, with some coordinates jolted."""
    space, shape = problem.space, u.shape
    base = np.where(rng.random((len(u), 1)) < 0.5, pulled_in(space, u), u)
    one_cycle = min(problem.data.period / problem.data.duration, 0.3)
    stretch = rng.normal(0, one_cycle, (len(u), 1)) * unit_exponents(space)[:, 0]
    jolt = rng.normal(size=shape) * rng.choice([0.1, 0.4, 1.2], (len(u), 1)) * (rng.random(shape) < 0.5)
    return base + (stretch + jolt) * ~space.noise_only
