"""A mixture of multivariate Student-t densities, fitted by expectation-maximisation.

    q(x) = sum_k w_k |L_k|^-1 (1 + |L_k^-1 (x - m_k)|^2 / nu)^(-(nu + d)/2),    up to a constant.

The fit is that of a Gaussian mixture (Dempster, Laird and Rubin 1977, "Maximum likelihood from incomplete
data via the EM algorithm"). Its components are then given Student-t tails, because an independence sampler
sticks wherever the proposal's tails are lighter than the target's.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fitting.arrays import Floats

Random = np.random.Generator | np.random.RandomState  # emcee gives its moves the latter

_DEGREES_OF_FREEDOM = 12  # polynomial tails, yet close enough to a normal for most proposals to be accepted
_EM_ITERATIONS = 12  # a proposal need only be roughly right
_JITTER = 1e-10  # of a variance, added so that a covariance has a Cholesky factor


@dataclass(frozen=True, eq=False)
class StudentMixture:
    weights: Floats  # [component]
    means: Floats  # [component, coordinate]
    cholesky: Floats  # [component, coordinate, coordinate]: the lower factors L of the scale matrices

    @classmethod
    def single(cls, mean: Floats, cholesky: Floats) -> "StudentMixture":
        return cls(np.ones(1), mean[None], cholesky[None])

    @cached_property
    def _whitening(self) -> tuple[Floats, Floats]:
        """Every L^-1 and L^-1 m, stacked so that one matrix product serves all the components."""
        inverse: Any = np.linalg.inv(self.cholesky)
        return inverse.reshape(-1, inverse.shape[2]), (inverse @ self.means[:, :, None]).reshape(-1, 1)

    @cached_property
    def log_heights(self) -> Floats:
        """log(w / |L|), as [component, 1]."""
        log_determinants = np.log(np.einsum("kii->ki", self.cholesky)).sum(axis=1)
        return (np.log(self.weights) - log_determinants)[:, None]

    def squared_distances(self, x: Floats) -> Floats:
        """Return the squared Mahalanobis distances [component, point] of x [point, coordinate]."""
        matrix, shift = self._whitening
        whitened = matrix @ x.T - shift
        whitened *= whitened
        return whitened.reshape(*self.means.shape, -1).sum(axis=1)

    def log_density(self, x: Floats) -> Floats:
        """Return log q [point], up to a constant that depends on the dimension alone."""
        exponent = (_DEGREES_OF_FREEDOM + x.shape[1]) / 2
        logs = self.log_heights - exponent * np.log1p(self.squared_distances(x) / _DEGREES_OF_FREEDOM)
        largest = logs.max(axis=0)  # SciPy's logsumexp costs more than all the rest
        return largest + np.log(np.exp(logs - largest).sum(axis=0))

    def draw(self, rng: Random, count: int) -> Floats:
        """Return independent draws, [count, coordinate]."""
        cumulative = np.cumsum(self.weights)
        component = cumulative.searchsorted(rng.random(count) * cumulative[-1])
        normal = rng.standard_normal((count, self.means.shape[1]))
        student = normal * np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1)))
        return self.means[component] + np.einsum("nij,nj->ni", self.cholesky[component], student)

    def mixed_with(self, other: "StudentMixture", share: float) -> "StudentMixture":
        """Return (1 - share) times this density plus `share` times the other."""
        return StudentMixture(
            np.append(self.weights * (1 - share), other.weights * share),
            np.vstack([self.means, other.means]),
            np.vstack([self.cholesky, other.cholesky]),
        )

    def widened(self, factor: float) -> "StudentMixture":
        return StudentMixture(self.weights, self.means, self.cholesky * factor)


def fit_mixture(
    x: Floats, components: int, rng: np.random.Generator, iterations: int = _EM_ITERATIONS
) -> StudentMixture:
    """Fit at most so many components to x [point, coordinate]. One that loses all its points is dropped."""
    centre = x.mean(axis=0)
    covariance = np.atleast_2d(np.cov(x.T))
    cholesky = np.linalg.cholesky(covariance + np.diag(_JITTER * np.diag(covariance) + 1e-24))
    whitened = np.linalg.solve(cholesky, (x - centre).T).T
    outer_products = (whitened[:, :, None] * whitened[:, None, :]).reshape(len(x), -1)
    mixture = _maximisation(whitened, outer_products, _first_responsibilities(whitened, components, rng))
    if components > 1:
        for _ in range(iterations - 1):
            mixture = _maximisation(whitened, outer_products, _expectation(whitened, mixture))
    return StudentMixture(mixture.weights, centre + mixture.means @ cholesky.T, cholesky @ mixture.cholesky)


def _first_responsibilities(x: Floats, components: int, rng: np.random.Generator) -> Floats:
    """Give each point to its nearest seed, as [component, point].

    The seeds are those of Arthur and Vassilvitskii (2007), "k-means++: the advantages of careful seeding".
    """
    distances = [((x - x[rng.integers(len(x))]) ** 2).sum(axis=1)]
    while len(distances) < components:
        nearest = np.min(distances, axis=0)
        if not nearest.any():
            break
        seed = x[rng.choice(len(x), p=nearest / nearest.sum())]
        distances.append(((x - seed) ** 2).sum(axis=1))
    return (np.argmin(distances, axis=0) == np.arange(len(distances))[:, None]).astype(float)


def _expectation(x: Floats, mixture: StudentMixture) -> Floats:
    """Return each Gaussian component's responsibility for each point, [component, point]."""
    logs = mixture.log_heights - 0.5 * mixture.squared_distances(x)
    densities = np.exp(logs - logs.max(axis=0))
    return densities / densities.sum(axis=0)


def _maximisation(x: Floats, outer_products: Floats, responsibilities: Floats) -> StudentMixture:
    """Return the components' weighted moments.

    Each covariance is shrunk to the pooled one with the weight of one point a coordinate, so that no
    component collapses onto a few walkers.
    """
    count, size = x.shape
    responsibilities = responsibilities[responsibilities.sum(axis=1) > 0.5]
    members = responsibilities.sum(axis=1)
    means = responsibilities @ x / members[:, None]
    second_moments = (responsibilities @ outer_products / members[:, None]).reshape(-1, size, size)
    covariances = second_moments - means[:, :, None] * means[:, None, :]
    pooled = np.tensordot(members / count, covariances, 1) + _JITTER * np.eye(size)
    shrinkage = (size / (members + size))[:, None, None]
    shrunk = (1 - shrinkage) * covariances + shrinkage * pooled
    return StudentMixture(members / count, means, np.linalg.cholesky(shrunk))
