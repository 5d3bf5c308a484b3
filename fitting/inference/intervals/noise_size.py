"""The small-sample law of a fitted sigma or dispersion, which every kind of interval shares.

The curve is fitted to the errors too, so their fitted variance is too small. Over n observations,
n * fitted variance / true variance is taken to be chi-squared, with n less the curve's leverage on
them as its degrees of freedom. That is exact for a linear model with one normal sigma.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.inference.intervals.curvature import jacobian, noise_hessian
from fitting.problem import HasMisfit, Problem, Space, require

_TAILS = np.array([0.025, 0.975])
_NO_EFFECT = 1e-4  # on z, of a parameter that has run off
_REDUNDANT = 1e-5  # a direction this much weaker than the strongest is only the error of differencing
_LEAST_FREEDOM = 0.5
_LEAST_CURVATURE = 0.25  # with less, the nll is too far from a parabola for its curvature to say anything


@dataclass(frozen=True, eq=False)
class NoiseSize:
    """A free parameter that sets the size of the errors. A `gain` is log(variance / fitted variance)."""

    u: Floats  # the best fit
    unbiased: Floats  # the same, with the first-order bias of a fitted correlation taken out
    index: int
    names: list[str]  # it, and the quantities that follow from it alone
    served: list[int]  # tracks
    power: float  # d log(its part of the variance) / d coordinate
    share: float  # that part; the rest is the counts' Poisson variance
    count: float
    freedom: float
    spread: float  # the gain's standard error, over what independent normal errors would give

    def gain(self, coordinate: Floats) -> Floats:
        return np.log(self.share * np.exp(self.power * (coordinate - self.u[self.index])) + (1 - self.share))

    def coordinate(self, gain: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            part = np.maximum(np.exp(gain) - (1 - self.share), 0) / self.share
            return self.u[self.index] + np.log(part) / self.power

    @property
    def unbiased_gain(self) -> float:
        return math.log(self.count / self.freedom)

    def ends(self) -> Floats:
        """The 95 % interval, as gains."""
        return self.spread * self._normal_ends()

    def _normal_ends(self) -> Floats:
        return np.log(self.count / special.chdtri(self.freedom, _TAILS))

    def intervals(self, space: Space, gains: Floats) -> dict[str, tuple[float | None, float | None]]:
        """For each of `names`, between two gains. An infinite end is None."""
        u = np.tile(self.u, (2, 1))
        u[:, self.index] = np.clip(self.coordinate(gains), *space.bounds[:, self.index])
        values, found = space.unchecked(u), {}
        for name in self.names:
            ends = np.clip(np.sort(values[name]), *space.quantities.range_of(name))
            low, high = (x if math.isfinite(x) else None for x in ends.tolist())
            found[name] = (low, high)
        return found

    def _root(self, gain: Floats) -> Floats:
        """The signed root of the rise in nll that independent normal errors would give."""
        return np.sign(gain) * np.sqrt(self.count / 2 * (np.expm1(-gain) + gain))

    def end_roots(self) -> Floats:
        """The signed roots of the rise in nll at which the profile interval ends."""
        return self._root(self._normal_ends())

    def corrected(self, coordinate: Floats, delta: Floats) -> Floats:
        """The profile, rescaled so that it is 1.92 at the interval's ends as any other is."""
        roots = np.sign(self.gain(coordinate)) * np.sqrt(np.maximum(delta, 0))
        gains = np.sinh(np.linspace(-4, 6, 4001)) / math.sqrt(self.count)
        pivots = self.count * np.exp(-np.interp(roots, self._root(gains), gains))
        tails = np.minimum(special.chdtr(self.freedom, pivots), special.chdtrc(self.freedom, pivots))
        return special.ndtri(np.maximum(tails, 1e-300)) ** 2 / 2


def noise_sizes(problem: Problem, u: Floats) -> list[NoiseSize]:
    space, tracks = problem.space, problem.data.tracks
    roots = [_only_root(space, track.size) for track in tracks]
    noise = np.flatnonzero(space.noise_only)
    indices = [int(i) for i in noise if space.logarithmic[i] and space.names[i] in roots]
    if not indices:
        return []
    slopes, hessian = jacobian(problem, u), noise_hessian(problem, u)
    inverse = _inverse(slopes)
    leverages, excess = (
        (slopes * inverse).sum(axis=1),
        require(problem.conditional, HasMisfit, "An interval for sigma")
        .misfit(space.values(u[None]))
        .controlled_share,
    )
    # A marginal likelihood has allowed already for what the pooled copies take.
    pooled = (slopes * _inverse(slopes * space.latent)).sum(axis=1) if space.latent.any() else 0 * leverages
    curved = np.diag(hessian) > _LEAST_CURVATURE
    covariance = np.linalg.pinv(hessian * np.outer(curved, curved), hermitian=True)
    bias = np.zeros(len(noise))
    if len(noise) > len(indices):  # a correlation is biased too, and takes the size with it
        bias = covariance @ _score_bias(problem, u, slopes, inverse)
    unbiased = u.copy()
    unbiased[noise] = np.clip(u[noise] + bias, *space.box[:, noise])
    values, sizes = space.unchecked(np.vstack([u, u + 1e-3 * np.eye(len(u))])), []
    for index in indices:
        served = [i for i, root in enumerate(roots) if root == space.names[index]]
        level, raised = values[tracks[served[0]].size][[0, 1 + index]]
        power = tracks[served[0]].power * math.log(raised / level) / 1e-3
        if not abs(power) > 0:
            continue
        columns = np.r_[tuple(tracks[i].columns for i in served)]
        share = float(np.sqrt(np.mean(excess[columns] ** 2)))
        count, place = max(len(columns) - pooled[columns].sum(), 1), noise.searchsorted(index)
        error, lost = (
            math.sqrt(max(covariance[place, place], 0)),
            float(sum((leverages - pooled)[tracks[i].columns].sum() for i in served)),
        )
        if error:
            lost = max(lost, math.copysign(math.sqrt(2 * count), power) * bias[place] / error)
        names = [name for name in space.quantities.varying if _only_root(space, name) == space.names[index]]
        spread = max(abs(power) * share * error * math.sqrt(count / 2), 1)
        freedom = max(count - lost, _LEAST_FREEDOM)
        sizes.append(NoiseSize(u, unbiased, index, names, served, power, share, count, freedom, spread))
    return sizes


def _only_root(space: Space, name: str) -> str | None:
    """The one free parameter that a quantity depends on."""
    return roots[0].name if len(roots := space.quantities.roots(name)) == 1 else None


def _inverse(slopes: Floats) -> Floats:
    """The transposed pseudo-inverse, over the directions that move the curve, whatever their sizes."""
    norms = np.linalg.norm(slopes, axis=0)
    scales = (norms > _NO_EFFECT) / np.maximum(norms, _NO_EFFECT)
    return np.linalg.pinv(slopes * scales, _REDUNDANT).T * scales


def _score_bias(problem: Problem, u: Floats, slopes: Floats, inverse: Floats) -> Floats:
    """Cox and Reid's adjustment: minus half the slope of log det(J'J) along each noise parameter."""
    found = []
    for index in np.flatnonzero(problem.space.noise_only):
        h = -1e-3 if u[index] + 1e-3 > problem.space.bounds[1, index] else 1e-3
        moved = jacobian(problem, u + h * np.eye(len(u))[index])
        found.append(-np.sum(inverse * (moved - slopes)) / h)
    return np.array(found)
