"""The small-sample law of a fitted sigma or dispersion, which every kind of interval shares.

The curve is fitted to the errors too, so their fitted variance is too small. Over n observations, the pivot
n * fitted variance / true variance is taken to be chi-squared, with n less the curve's leverage on
them as its degrees of freedom. That is exact for a linear model with one normal sigma.

A `log_ratio` here is log(variance / fitted variance).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.differences import SECOND_ORDER_STEP
from fitting.inference.intervals.curvature import jacobian, noise_hessian
from fitting.levels import tails
from fitting.problem import HasMisfit, Problem, Space, require

_NO_EFFECT = 1e-4  # a parameter that moves the residuals less than this has run off, and takes no freedom
_REDUNDANT = 1e-5  # a direction this much weaker than the strongest is only the error of differencing
_LEAST_FREEDOM = 0.5  # keeps the chi-squared defined where the curve can pass through every count
_LEAST_CURVATURE = 0.25  # with less, the nll is too far from a parabola for its curvature to say anything
# Log ratios times sqrt(n), on which the signed root is inverted: dense near 0, and far into both tails.
_INVERSION_GRID = np.sinh(np.linspace(-4, 6, 4001))
_LEAST_TAIL = 1e-300  # keeps a normal quantile finite


@dataclass(frozen=True, eq=False)
class NoiseSize:
    """A free parameter that sets the size of the errors."""

    u: Floats  # the best fit
    unbiased: Floats  # the same, with the first-order bias of a fitted correlation taken out
    index: int  # of its coordinate
    names: list[str]  # it, and the quantities that follow from it alone
    tracks: list[int]  # whose errors it sizes
    power: float  # d log(its part of the variance) / d coordinate
    share: float  # that part; the rest is the counts' Poisson variance
    count: float  # n
    freedom: float  # the pivot's degrees of freedom
    inflation: float  # the log ratio's standard error, over what independent normal errors would give
    level: float  # of its intervals

    def log_ratio(self, coordinate: Floats) -> Floats:
        return np.log(self.share * np.exp(self.power * (coordinate - self.u[self.index])) + (1 - self.share))

    def coordinate(self, log_ratio: Floats) -> Floats:
        """The inverse of `log_ratio`. It is infinite where the Poisson variance alone would be too much."""
        with np.errstate(divide="ignore"):
            part = np.maximum(np.exp(log_ratio) - (1 - self.share), 0) / self.share
            return self.u[self.index] + np.log(part) / self.power

    @property
    def unbiased_log_ratio(self) -> float:
        return math.log(self.count / self.freedom)

    def ends(self) -> Floats:
        """The interval, as log ratios."""
        return self.inflation * self._normal_ends()

    def _normal_ends(self) -> Floats:
        return np.log(self.count / special.chdtri(self.freedom, tails(self.level)))

    def intervals(self, space: Space, log_ratios: Floats) -> dict[str, tuple[float | None, float | None]]:
        """For each of `names`, between two log ratios. An infinite end is None."""
        u = np.tile(self.u, (2, 1))
        u[:, self.index] = np.clip(self.coordinate(log_ratios), *space.bounds[:, self.index])
        values = space.unchecked(u)
        found = {}
        for name in self.names:
            ends = np.clip(np.sort(values[name]), *space.quantities.range_of(name))
            low, high = (x if math.isfinite(x) else None for x in ends.tolist())
            found[name] = (low, high)
        return found

    def _signed_root(self, log_ratio: Floats) -> Floats:
        """Of the rise in nll that independent normal errors give at log ratio r: n (exp(-r) - 1 + r) / 2."""
        return np.sign(log_ratio) * np.sqrt(self.count / 2 * (np.expm1(-log_ratio) + log_ratio))

    def end_roots(self) -> Floats:
        """The signed roots of the rise in nll at which the profile interval ends."""
        return self._signed_root(self._normal_ends())

    def corrected(self, coordinate: Floats, delta: Floats) -> Floats:
        """The profile's rises in nll `delta` [point], rescaled to end at the same threshold as any other's.

        Each rise gives the pivot that would cause it under normal errors. If the pivot's tail probability is
        that of a standard normal z, the corrected rise is z**2 / 2.
        """
        roots = np.sign(self.log_ratio(coordinate)) * np.sqrt(np.maximum(delta, 0))
        grid = _INVERSION_GRID / math.sqrt(self.count)
        pivots = self.count * np.exp(-np.interp(roots, self._signed_root(grid), grid))
        smaller_tail = np.minimum(special.chdtr(self.freedom, pivots), special.chdtrc(self.freedom, pivots))
        return special.ndtri(np.maximum(smaller_tail, _LEAST_TAIL)) ** 2 / 2


def noise_sizes(problem: Problem, u: Floats) -> list[NoiseSize]:
    """One for each free parameter that alone sets the size of some tracks' errors, at the fit `u` [free].

    The leverages are the diagonal of the hat matrix J (J'J)^-1 J', for the Jacobian J. Under normal errors a
    log ratio has the standard error sqrt(2 / n), which converts other biases into lost degrees of freedom.
    """
    space, tracks = problem.space, problem.data.tracks
    sized_by = [_only_root(space, track.size) for track in tracks]
    noise = np.flatnonzero(space.noise_only)
    indices = [int(i) for i in noise if space.logarithmic[i] and space.names[i] in sized_by]
    if not indices:
        return []
    likelihood = require(problem.conditional, HasMisfit, "An interval for sigma")
    controlled_share = likelihood.misfit(space.values(u[None])).controlled_share
    slopes = jacobian(problem, u)
    inverse = _pseudo_inverse(slopes)
    # A marginal likelihood has allowed already for what the pooled copies take.
    pooled_leverages = np.zeros(len(slopes))
    if space.latent.any():
        pooled_leverages = (slopes * _pseudo_inverse(slopes * space.latent)).sum(axis=1)
    leverages = (slopes * inverse).sum(axis=1) - pooled_leverages

    hessian = noise_hessian(problem, u)
    curved = np.diag(hessian) > _LEAST_CURVATURE
    covariance = np.linalg.pinv(hessian * np.outer(curved, curved), hermitian=True)
    bias = np.zeros(len(noise))
    if len(noise) > len(indices):  # a correlation is biased too, and takes the size with it
        bias = covariance @ _score_adjustment(problem, u, slopes, inverse)
    unbiased = u.copy()
    unbiased[noise] = np.clip(u[noise] + bias, *space.box[:, noise])

    # A size is as a rule a power of its parameter, so a long step adds no error and keeps rounding small.
    stepped = space.unchecked(np.vstack([u, u + SECOND_ORDER_STEP * np.eye(len(u))]))
    sizes = []
    for index in indices:
        parameter = space.names[index]
        own = [i for i, name in enumerate(sized_by) if name == parameter]
        first = tracks[own[0]]
        level, raised = stepped[first.size][[0, 1 + index]]
        power = first.power * math.log(raised / level) / SECOND_ORDER_STEP
        if not abs(power) > 0:
            continue
        columns = np.r_[tuple(tracks[i].columns for i in own)]
        share = float(np.sqrt(np.mean(controlled_share[columns] ** 2)))
        count = max(len(columns) - pooled_leverages[columns].sum(), 1)
        place = noise.searchsorted(index)
        stderr = math.sqrt(max(covariance[place, place], 0))
        lost = float(sum(leverages[tracks[i].columns].sum() for i in own))
        if stderr:
            lost = max(lost, math.copysign(math.sqrt(2 * count), power) * bias[place] / stderr)
        sizes.append(
            NoiseSize(
                u=u,
                unbiased=unbiased,
                index=index,
                names=[name for name in space.quantities.varying if _only_root(space, name) == parameter],
                tracks=own,
                power=power,
                share=share,
                count=count,
                freedom=max(count - lost, _LEAST_FREEDOM),
                inflation=max(abs(power) * share * stderr * math.sqrt(count / 2), 1),
                level=problem.effort.level,
            )
        )
    return sizes


def _only_root(space: Space, name: str) -> str | None:
    """The free parameter that a quantity depends on, if there is just one."""
    roots = space.quantities.roots(name)
    return roots[0].name if len(roots) == 1 else None


def _pseudo_inverse(slopes: Floats) -> Floats:
    """J (J'J)^-1, as [term, free], over the directions that move the curve, whatever their sizes."""
    norms = np.linalg.norm(slopes, axis=0)
    scales = np.where(norms > _NO_EFFECT, 1 / np.maximum(norms, _NO_EFFECT), 0)
    return np.linalg.pinv(slopes * scales, _REDUNDANT).T * scales


def _score_adjustment(problem: Problem, u: Floats, slopes: Floats, inverse: Floats) -> Floats:
    """[noise]: the slope of -log det(J'J) / 2 along each noise parameter, which is -trace((J'J)^-1 J' dJ).

    This term takes the first-order bias out of the profile likelihood. See Cox and Reid (1987), "Parameter
    orthogonality and approximate conditional inference".
    """
    adjustments = []
    for index in np.flatnonzero(problem.space.noise_only):
        step = SECOND_ORDER_STEP
        if u[index] + step > problem.space.bounds[1, index]:
            step = -step
        moved = jacobian(problem, u + step * np.eye(len(u))[index])
        adjustments.append(-np.sum(inverse * (moved - slopes)) / step)
    return np.array(adjustments)
