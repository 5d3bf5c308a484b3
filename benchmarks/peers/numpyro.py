"""NumPyro's NUTS with diffrax, one chain a core."""

from typing import Any

import jax
import jax.numpy as jnp
from numpyro.infer import NUTS

from benchmarks.peers.jax_chains import run_side_by_side
from benchmarks.posteriors import Draws, Posterior

jax.config.update("jax_enable_x64", True)


def sample(posterior: Posterior, rtol: float, warm_up: int, steps: int) -> Draws:
    (mode, root), solve = posterior.laplace, posterior.jax_solver(rtol)
    kernel = NUTS(
        potential_fn=lambda z: -posterior.log_density(mode + root @ z, solve, jnp),
        target_accept_prob=posterior.acceptance,
        forward_mode_differentiation=posterior.forward,
        adapt_mass_matrix=False,  # a short warm-up would only spoil the Laplace metric
    )

    return run_chains(kernel, len(mode), warm_up, steps, lambda z: posterior.natural(mode + z @ root.T))


def run_chains(kernel: Any, size: int, warm_up: int, steps: int, natural: Any) -> Draws:
    # The kernel is driven directly since MCMC.run cannot be compiled ahead, to time that apart.
    def chain(key: Any) -> Any:
        def step(state: Any, _: None) -> Any:
            state = kernel.sample(state, (), {})
            return state, (state.z, state.diverging)

        first = kernel.init(key, warm_up, jnp.zeros(size), (), {})
        return jax.lax.scan(step, first, length=warm_up + steps)[1]

    (z, diverging), spent, compiling = run_side_by_side(chain)
    divergent = diverging[:, warm_up:].sum()
    note = f"{divergent} divergent" if divergent else ""
    return Draws(natural(z[:, warm_up:]), spent.seconds, compiling, note, spent.cpu_seconds)
