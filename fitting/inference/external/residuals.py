"""Any likelihood as a plain sum of squares, with one residual for each observation.

lmfit takes every fit to have normal errors of one unknown size, for which, with n residuals r,

    2 nll = n log(sum(r**2) / n) + n log(2 pi e).

Its `aic`, its `bic` and the test in `conf_interval` all rest on that. So the standardised residuals are
multiplied by the one factor that makes it true of our nll, whatever the noise. Box and Cox (1964), "An
analysis of transformations", scale transformed data to the same end. Under normal noise with one sigma, at
its best value, the result is the data less the curve.
"""

import math

import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.differences import SECOND_ORDER_STEP
from fitting.inference.search.levenberg_marquardt import descend
from fitting.inference.search.sparsity import BoundsAndSparsity
from fitting.problem import FINE, NORMAL, SHARED, Problem, gathered, members, pulled_in

_NLL_OF_UNIT_ERRORS = 0.5 * math.log(2 * math.pi * math.e)  # for each observation, if their mean square is 1
# Past this logarithm of the residuals' size they grow only as the nll does, so that products stay finite.
_LARGEST_LOG_SIZE = 100.0
FAILED_RESIDUAL = 1e60  # stands for one that cannot be computed; it is above any other, so a step is refused
_LEAST_CURVATURE = 1.0  # of the nll along a coordinate; with less, Newton's step says little
_FAR = 3.0  # standard errors; beyond this a distance counts only by its logarithm
_ITERATIONS, _TOLERANCE = 200, 1e-7  # as for a best fit


@np.errstate(all="ignore")
def scaled_residuals(problem: Problem, theta: Floats, with_scores: bool = False) -> Floats:
    """[observation], at the values `theta` [free]. `with_scores` adds one for each pooled copy's score.

    A noise's own parameter changes the length of the vector but hardly its direction, and at the best fit
    the length is stationary. A Gauss-Newton method would then see no curvature along that parameter. So its
    distance from its best value, in standard errors, is added along one of the highest-frequency vectors of
    the discrete cosine basis (DCT-II), which few changes of a curve resemble. With z the standardised
    residuals, d[k] those distances and c[k] those vectors, the direction is that of z / rms(z) + sum(d[k]
    c[k]). That turns the vector without changing its length, and adds nothing at the best fit.
    """
    space = problem.space
    observations = len(problem.data.y)
    count = observations + (int(space.latent.sum()) if with_scores else 0)
    noise_or_spread = np.array([p.role in ("noise", "spread") for p in space.free], bool)

    stencil = _NoiseStencil(problem, theta, noise_or_spread)
    z, remainder = problem.terms_at(space.quantities.checked(np.vstack([theta, stencil.points])), FINE)
    squares = gathered(z, members(problem.term_blocks, space.blocks.count)) ** 2
    nll = 0.5 * squares.sum(axis=2) + remainder  # [point, block]

    distances = stencil.distances_from_best(nll[1:])
    frequencies = count - 1 - np.arange(len(distances))
    cosines = math.sqrt(2 / count) * np.cos(np.outer(np.arange(count) + 0.5, frequencies) * (np.pi / count))
    direction = _with_unit_mean_square(_with_unit_mean_square(z[0, :count]) + cosines @ distances)

    log_size = nll[0].sum() / observations - _NLL_OF_UNIT_ERRORS
    if log_size > _LARGEST_LOG_SIZE:
        log_size = _LARGEST_LOG_SIZE + np.log1p(log_size - _LARGEST_LOG_SIZE)
    if not -np.inf < log_size < math.log(FAILED_RESIDUAL):
        return np.full(count, FAILED_RESIDUAL)
    return direction * np.exp(log_size)


def _with_unit_mean_square(x: Floats) -> Floats:
    if not x.any():  # the curve passes through every count
        return np.ones_like(x)
    return x / np.sqrt(np.mean(x * x))


class _NoiseStencil:
    """The points for central differences along the noise's coordinates, kept within the bounds.

    Coordinates that belong to different experiments are stepped together, in one group (a colour), since each
    changes only its own experiment's block of the nll.
    """

    def __init__(self, problem: Problem, theta: Floats, of_noise: Bools) -> None:
        space = problem.space
        self._blocks = space.blocks.among(of_noise)
        self._box = space.box[:, of_noise]
        u = space.coordinates(theta[None])[0]
        self._u = np.clip(u[of_noise], *self._box)
        self._centre = np.clip(self._u, self._box[0] + SECOND_ORDER_STEP, self._box[1] - SECOND_ORDER_STEP)
        steps = SECOND_ORDER_STEP * self._blocks.colours
        moved = np.tile(u, (1 + 2 * len(steps), 1))
        moved[:, of_noise] = np.vstack([self._centre, self._centre + steps, self._centre - steps])
        self.points = np.where(of_noise, space.natural(moved), theta)  # [point, free]

    def distances_from_best(self, nll: Floats) -> Floats:
        """[noise]: each coordinate's Newton step, cut at its bounds, times the root of its curvature.

        `nll` [point, block] is that of the `points`. A distance is 0 where it cannot be computed.
        """
        if not len(self._u):
            return np.zeros(0)
        rises = np.split(nll[1:] - nll[0], 2)
        colour = self._blocks.colours.argmax(axis=0)
        own_block = self._blocks.of
        above, below = (
            np.where(own_block == SHARED, rise.sum(axis=1)[colour], rise[colour, own_block]) for rise in rises
        )
        slope = (above - below) / (2 * SECOND_ORDER_STEP)
        curvature = np.maximum((above + below) / SECOND_ORDER_STEP**2, _LEAST_CURVATURE)
        best = np.clip(self._centre - slope / curvature, *self._box)
        # Far from the best value the parabola overstates the distance, which would swamp the residuals.
        distances = np.arcsinh((self._u - best) * np.sqrt(curvature) / _FAR) * _FAR
        return np.nan_to_num(distances, posinf=0, neginf=0)


def best_given_the_rest(problem: Problem, theta: Floats, moving: Bools) -> Floats:
    """`theta` [free], with the `moving` values at their best, by Levenberg-Marquardt from where they are.

    As in `refine`, a value that has run towards 0 or infinity is also tried from nearer in.
    """
    if not moving.any():
        return theta
    space = problem.space
    u = np.clip(np.nan_to_num(space.coordinates(theta[None])), *space.box)

    def natural(points: Floats) -> Floats:
        whole = np.repeat(u, len(points), axis=0)
        whole[:, moving] = points
        return np.where(moving, space.natural(whole), theta)

    def terms(points: Floats, _rows: Ints) -> tuple[Floats, Floats]:
        return problem.terms_at(space.quantities.checked(natural(points)), NORMAL)

    starts = np.unique(np.vstack([u, pulled_in(space, u)])[:, moving], axis=0)
    ends = descend(terms, starts, BoundsAndSparsity.of(problem).among(moving), _ITERATIONS, _TOLERANCE)
    return natural(ends.u)[np.argmin(ends.cost)]
