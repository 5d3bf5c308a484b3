"""NumPyro's NUTS on the hidden path of a model with process noise, one chain a core.

Two kicks fall between counts, each in the middle of its leg. The states after them are the coordinates, which
suits precise counts, and lets every leg be solved at once.
"""

import jax.numpy as jnp
import numpy as np
from numpyro.infer import NUTS

from benchmarks.peers.numpyro import run_chains
from benchmarks.posteriors import Draws
from benchmarks.process_noise import ProcessNoise

_LEGS = 2


def sample(posterior: ProcessNoise, _rtol: float, warm_up: int, steps: int) -> Draws:
    times, logs, size = posterior.series[:, 0], posterior.logs, len(posterior.names)
    legs = np.repeat(np.diff(times) / _LEGS, _LEGS)[:, None]
    kicks = times[0] + np.cumsum(legs) - legs[:, 0] / 2
    spans = np.diff(kicks, prepend=times[0])[:, None]
    path = np.column_stack([np.interp(np.append(times[0], kicks), times, x) for x in logs.T])
    start = np.append(posterior.guess, path)

    def potential(z: jnp.ndarray) -> jnp.ndarray:
        u = start + 0.1 * z
        theta = jnp.exp(u[:size])
        x = u[size:].reshape(-1, 2)
        shocks = (x[1:] - posterior.flow(x[:-1], theta, spans, jnp)) / (theta[4:6] * np.sqrt(legs))
        seen = jnp.vstack([x[:1], posterior.flow(x[_LEGS::_LEGS], theta, legs[::_LEGS] / 2, jnp)])
        squares = (shocks**2).sum() + (((logs - seen) / theta[6:]) ** 2).sum() + ((x[0] - logs[0]) ** 2).sum()
        return (
            squares / 2
            + len(legs) * u[4:6].sum()
            + len(logs) * u[6:8].sum()
            - posterior.log_prior(u[:size], jnp)
        )

    kernel = NUTS(potential_fn=potential)
    return run_chains(
        kernel, len(start), warm_up, steps, lambda z: np.exp(start[:size] + 0.1 * z[..., :size])
    )
