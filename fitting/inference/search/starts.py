"""Starting points: fresh ones by continuation from easier objectives, and perturbed copies of optima.

The problem's hints give the candidates and the surrogate objectives, such as fits to growing windows of the
data.
"""

from dataclasses import replace

import numpy as np

from fitting.arrays import Floats
from fitting.inference.search.levenberg_marquardt import descend_residuals
from fitting.inference.search.sparsity import BoundsAndSparsity
from fitting.inference.tasks import generator
from fitting.problem import Problem, SurrogateObjective, given_start, pulled_in, total, unit_exponents

_SURROGATE_TOLERANCE = 1e-2  # a surrogate need only lead into the right basin
# No one kind of perturbation suits every problem, so each copy draws its own: a size, from within a basin to
# a factor of 3, which coordinates move, and whether what has run off is first pulled back in.
_PERTURBATION_SDS = (0.1, 0.4, 1.2)
_MOVED_SHARE = 0.5
_PULLED_IN_SHARE = 0.5
_LARGEST_TIME_SD = 0.3  # of the log of the time scale, for data with too few cycles to set it


def fresh_starts(problem: Problem, seed: int, group: int, count: int) -> Floats:
    """Return a numbered group of starts, [count, free]. Group 0 holds the user's own, if there is one."""
    space = problem.space
    u, surrogates = problem.hints.starts(space, count, group, generator(seed, "starts", group))
    if surrogates:
        # The best of each of `count` equal lots, which keeps more variety than the best overall would.
        cost = total(surrogates[0].residuals(space.values(u)), np.zeros(1)).reshape(count, -1)
        u = u.reshape(count, -1, u.shape[1])[np.arange(count), cost.argmin(axis=1)]
    if group == 0:
        u[0] = given_start(space)
    for surrogate in surrogates:
        u = _fit_surrogate(problem, surrogate, u)
    if group == 0 and any(p.start is not None for p in space.free):
        u[-1] = given_start(space)  # also tried just as given
    return u


def perturbed(problem: Problem, u: Floats, rng: np.random.Generator) -> Floats:
    """Return a randomly moved copy of each point [point, free].

    Neighbouring optima of cycling data differ by one cycle over the whole series. So besides random steps in
    some coordinates, all the rates change together by about that much.
    """
    space = problem.space
    base = np.where(rng.random((len(u), 1)) < _PULLED_IN_SHARE, pulled_in(space, u), u)
    time_sd = min(problem.data.period / problem.data.duration, _LARGEST_TIME_SD)
    rescaling = rng.normal(0, time_sd, (len(u), 1)) * unit_exponents(space)[:, 0]
    steps = rng.normal(size=u.shape) * rng.choice(_PERTURBATION_SDS, (len(u), 1))
    steps = np.where(rng.random(u.shape) < _MOVED_SHARE, steps, 0)
    return base + np.where(space.noise_only, 0, rescaling + steps)


def _fit_surrogate(problem: Problem, surrogate: SurrogateObjective, u: Floats) -> Floats:
    """The sizes of the noise and of any spread play no part in a surrogate, and stay as they are."""
    space = problem.space
    return descend_residuals(
        lambda x, _: surrogate.residuals(space.values(x)),
        u,
        replace(BoundsAndSparsity.of(problem), term_blocks=surrogate.blocks),
        np.array([p.role not in ("noise", "spread") for p in space.free]),
        surrogate.iterations,
        _SURROGATE_TOLERANCE,
    )
