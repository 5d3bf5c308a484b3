"""NumPyro's NUTS on the latent path of a model with process noise, one chain a core.

Time is cut into legs by Strang's splitting: the drift for half a leg, the leg's whole noise, and the drift
for the other half. Given the log states at the ends of a leg, its noise is the gap between the drift run
backward from the end and forward from the start. So all the legs are solved at once.

With the states themselves as coordinates, the taus and sigmas mix slowly. The coordinates are therefore
partly non-centred; see Papaspiliopoulos, Roberts and Sköld (2007), "A general framework for the
parametrization of hierarchical models". They are then whitened, which acts as a dense metric.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import NUTS
from scipy import optimize

from benchmarks.peers.numpyro import run_chains
from benchmarks.posteriors import Draws
from benchmarks.process_noise import ProcessNoise

# What the drift tells of a log state, roughly. It only shapes the coordinates, and not the posterior.
_DRIFT_PRECISION = 1.0


class LatentPath:
    """The posterior of the log parameters u and the path's scores [node, species].

    The first scores give the measurement errors, in the eigenvectors of a random walk's precision. There each
    has a simple mean and sd given tau and sigma. The other scores give Brownian bridges between the counts.
    """

    def __init__(self, posterior: ProcessNoise) -> None:
        self.posterior = posterior
        self.rows, legs = len(posterior.logs), posterior.legs
        gaps = np.diff(posterior.series[:, 0])
        self.nodes = self.rows + len(gaps) * (legs - 1)
        self.leg = gaps / legs
        differences = np.diff(np.eye(self.rows), axis=0) / np.sqrt(gaps)[:, None]
        self.eigenvalues, self.eigenvectors = np.linalg.eigh(differences.T @ differences)
        inner = np.arange(1, legs)
        bridge_covariance = np.minimum.outer(inner, inner) - np.outer(inner, inner) / legs
        self.bridge_root = np.pad(np.linalg.cholesky(bridge_covariance), ((1, 1), (0, 0)))

    def error_moments(self, u: Any) -> tuple[Any, Any]:
        """[eigenvector, species]: the share of the counts' scatter that is error, and the error's sd."""
        taus, sigmas = jnp.exp(u[-4:-2]), jnp.exp(u[-2:])
        precision = self.eigenvalues[:, None] / taus**2 + _DRIFT_PRECISION
        variance = 1 / (precision + 1 / sigmas**2)
        return precision * variance, jnp.sqrt(variance)

    def potential(self, u: Any, scores: Any, scatter: Any) -> Any:
        """Minus the log density. `scatter` [eigenvector, species] sets the errors at scores of 0."""
        posterior, theta, legs = self.posterior, jnp.exp(u), self.posterior.legs
        share, sd = self.error_moments(u)
        rotated_errors = share * scatter + sd * scores[: self.rows]
        at_counts = posterior.logs - self.eigenvectors @ rotated_errors
        noise_sd = theta[-4:-2, None, None] * np.sqrt(self.leg)

        # These are [species, place in the gap, gap].
        fraction = np.linspace(0, 1, legs + 1)[:, None]
        path = at_counts.T[:, None, :-1] * (1 - fraction) + at_counts.T[:, None, 1:] * fraction
        bridge_scores = scores[self.rows :].T.reshape(2, legs - 1, self.rows - 1)
        path += noise_sd * (self.bridge_root[:, :, None] * bridge_scores[:, None]).sum(axis=2)

        def drift(x: Any) -> Any:
            return jnp.stack(posterior.drift(x[0], x[1], theta, jnp))

        def flow(x: Any, span: Any) -> Any:
            """One step of the midpoint rule."""
            return x + span * drift(x + span / 2 * drift(x))

        after_noise, linear = jax.linearize(lambda x: flow(x, -self.leg / 2), path[:, 1:])
        by_prey, by_predator = (linear(jnp.zeros_like(after_noise).at[i].set(1)) for i in range(2))
        determinants = by_prey[0] * by_predator[1] - by_prey[1] * by_predator[0]
        shocks = (after_noise - flow(path[:, :-1], self.leg / 2)) / noise_sd

        squares = (shocks**2).sum() + ((rotated_errors / theta[-2:]) ** 2).sum()
        squares += ((at_counts[0] - posterior.logs[0]) ** 2).sum()  # the initial states' prior
        # The bridges' Jacobian cancels the taus of all but one leg in each gap.
        normalisers = (self.rows - 1) * u[-4:-2].sum() + self.rows * u[-2:].sum()
        log_jacobian = jnp.log(sd).sum() + jnp.log(determinants).sum()
        return squares / 2 + normalisers - log_jacobian - posterior.log_prior(u, jnp)


def whitened_potential(posterior: ProcessNoise) -> tuple[Any, int]:
    """Return the potential in coordinates that are roughly standard normal, and their number.

    The parameters are whitened by the pilot. The scores are whitened by their Laplace approximation at the
    pilot's centre, whose mean is taken to be linear in the parameters. The bridges' scores are white already.
    """
    path, (centre, root) = LatentPath(posterior), posterior.pilot
    size, errors = len(centre), 2 * path.rows

    def potential(point: Any, scatter: Any) -> Any:
        return path.potential(posterior.from_polar(point[:size], jnp), point[size:].reshape(-1, 2), scatter)

    with_gradient = jax.jit(jax.value_and_grad(potential))

    def at_centre(scores: Any) -> tuple[float, Any]:
        value, gradient = with_gradient(np.append(centre, scores), np.zeros((path.rows, 2)))
        return float(value), np.array(gradient)[size:]

    mode = optimize.minimize(at_centre, np.zeros(2 * path.nodes), jac=True, method="L-BFGS-B").x
    share, sd = jax.jit(path.error_moments)(posterior.from_polar(centre, np))
    scatter = mode[:errors].reshape(-1, 2) * np.array(sd) / np.array(share)
    mode[:errors] = 0  # since `scatter` takes their place
    origin = np.append(centre, mode)
    curvature = np.array(jax.jit(jax.hessian(potential))(origin, scatter))
    covariance = np.linalg.inv(curvature[size:, size:])
    with_parameters = np.vstack([root, -covariance @ curvature[size:, :size] @ root])
    errors_root = np.linalg.cholesky(covariance[:errors, :errors])

    def whitened(z: Any) -> Any:
        own = jnp.concatenate([jnp.zeros(size), errors_root @ z[size : size + errors], z[size + errors :]])
        return potential(origin + with_parameters @ z[:size] + own, scatter)

    return whitened, len(origin)


def sample(posterior: ProcessNoise, _rtol: float, warm_up: int, steps: int) -> Draws:
    centre, root = posterior.pilot
    potential, size = whitened_potential(posterior)
    kernel = NUTS(potential_fn=potential, target_accept_prob=posterior.acceptance, adapt_mass_matrix=False)

    def natural(z: Any) -> Any:
        return np.exp(posterior.from_polar(centre + z[..., : len(centre)] @ root.T, np))

    return run_chains(kernel, size, warm_up, steps, natural)
