"""A density whose draws and distribution functions are known in closed form, and one test against it.

It has two modes, a curved and skewed ridge, and two blocks of unequal size, of which one has two optima:

    shared   s ~ 0.7 N(0, 1) + 0.3 N(7, 0.5)       t = 0.3 s^2 + log Gamma(3)
    block 0  a ~ N(s, 1)                           b ~ logistic(a, 1)
    block 1  c ~ 0.6 N(t - 2, 0.5) + 0.4 N(t + 2, 0.5)

Each coordinate's conditional distribution function, from SciPy, makes it uniform and independent of the
others (Rosenblatt 1952, "Remarks on a multivariate transformation").
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from fitting.inference.sampling.adaptation import InitialProposal
from fitting.inference.sampling.block_proposal import BlockProposal
from fitting.inference.sampling.mixture_proposal import MixtureProposal
from fitting.inference.sampling.mode_proposal import ModeProposal
from fitting.inference.sampling.noncentring import NonCentring
from fitting.inference.sampling.student_mixture import StudentMixture

# Weights, means and sds.
S = np.array([[0.7, 0.3], [0, 7], [1, 0.5]])
C = np.array([[0.6, 0.4], [-2, 2], [0.5, 0.5]])
LEAST_P = 1e-4  # a right sampler fails one of the 15 comparisons for about one seed in 700


def _draw_mixture(mixture, count, rng):
    which = rng.choice(2, count, p=mixture[0])
    return rng.normal(mixture[1, which], mixture[2, which])


def _log_mixture(mixture, x):
    logs = np.log(mixture[0] / mixture[2]) - 0.5 * ((x[:, None] - mixture[1]) / mixture[2]) ** 2
    return np.logaddexp(*logs.T)


def _mixture_cdf(mixture, x):
    return stats.norm.cdf(x[:, None], mixture[1], mixture[2]) @ mixture[0]


@dataclass(frozen=True)
class KnownDensity:
    blocks: bool = True  # if not, the same density is given as a whole
    noisy: bool = False
    scale: float = 1.0  # of every coordinate

    def draw(self, count, rng):
        s = _draw_mixture(S, count, rng)
        t = 0.3 * s**2 + np.log(rng.gamma(3, size=count))
        a = rng.normal(s)
        return self.scale * np.column_stack([s, t, a, rng.logistic(a), t + _draw_mixture(C, count, rng)])

    def _exact(self, u):
        s, t, a, b, c = u.T / self.scale
        log_gamma = t - 0.3 * s**2
        with np.errstate(over="ignore"):
            shared = _log_mixture(S, s) + 3 * log_gamma - np.exp(log_gamma)
        first = -0.5 * (a - s) ** 2 - np.logaddexp(0, b - a) - np.logaddexp(0, a - b)
        parts = np.column_stack([shared + first, _log_mixture(C, c - t)])
        return parts if self.blocks else parts.sum(axis=1, keepdims=True)

    def _noise_sd(self, u):
        """It varies with the point, or a sampler that evaluates its walkers afresh would be nearly right."""
        s, t, a, _, c = u.T / self.scale
        sds = 1.2 * special.expit(3 * np.column_stack([a - s, c - t]))
        return self.noisy * (sds if self.blocks else sds[:, :1])

    def __call__(self, u, rng):
        """Lognormal noise with a mean of 1 leaves the estimate unbiased."""
        sd = self._noise_sd(u)
        return self._exact(u) + rng.normal(-(sd**2) / 2, sd)

    def held_values(self, u, rng):
        """The estimates that walkers hold in equilibrium, whose log noise has a mean of +sd^2/2."""
        sd = self._noise_sd(u)
        return self._exact(u) + rng.normal(sd**2 / 2, sd)

    def least_p_value(self, u):
        """Kolmogorov-Smirnov tests of independent draws: of each uniform, and of each pair's sum modulo 1."""
        s, t, a, b, c = u.T / self.scale
        uniforms = [
            _mixture_cdf(S, s),
            stats.gamma(3).cdf(np.exp(t - 0.3 * s**2)),
            stats.norm.cdf(a - s),
            stats.logistic.cdf(b - a),
            _mixture_cdf(C, c - t),
        ]
        pairs = [(uniforms[i] + uniforms[j]) % 1 for i in range(5) for j in range(i)]
        return min(stats.kstest(x, "uniform").pvalue for x in uniforms + pairs)

    def initial_proposal(self, rng):
        """It is off centre and has the wrong weights, so that every ratio matters."""
        draws = self.draw(4000, rng) + self.scale * np.array([0.2, 0.3, 0.6, 0, 0.5])
        in_second = draws[:, 0] > 4 * self.scale
        groups = [draws[~in_second], draws[in_second]]
        modes = [self._blank_mode(own.mean(axis=0)).fitted_to(own, rng) for own in groups]
        return InitialProposal(MixtureProposal(modes, np.array([0.4, 0.6])), groups)

    def _blank_mode(self, centre):
        if not self.blocks:
            return ModeProposal.untransformed(StudentMixture.single(centre, np.eye(5)))
        local = np.array([[2, 3], [4, -1]])
        noncentring = NonCentring(
            shared=np.arange(2),
            local=local,
            mode=centre,
            shared_slopes=np.array([[[0.7, 0], [0, 0]], [[0, 0.9], [0, 0]]]),
            slot_slopes=np.array([[[0, 0], [0.8, 0]], [[0, 0], [0, 0]]]),
            sds=self.scale * np.array([[1, 1.5], [2, 1]]),
            pool_sd=np.full((2, 2), -1),
            pool_median=np.full((2, 2), -1),
            median_over_sd=np.zeros((2, 2)),
        )
        blocks = BlockProposal.standard(local >= 0, jump=np.array([0, 0, 2.0]))
        return ModeProposal.untransformed(StudentMixture.single(centre[:2], np.eye(2)), noncentring, blocks)
