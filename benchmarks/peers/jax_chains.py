"""Run a JAX function as one chain a core, with its compiling timed apart."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from benchmarks.harness import CORES, Stopwatch

jax.config.update("jax_cpu_enable_async_dispatch", False)  # each chain runs on the thread that calls it


def run_side_by_side(chain: Callable[[Any], Any]) -> tuple[list[Any], Stopwatch, float]:
    """Return each output of `chain(key)` as [chain, ...], the time of running, and that of compiling."""
    keys, began = list(jax.random.split(jax.random.key(1), CORES)), time.perf_counter()
    compiled = jax.jit(chain).lower(keys[0]).compile()
    compiling = time.perf_counter() - began
    with Stopwatch() as spent, ThreadPoolExecutor(CORES) as pool:
        chains = list(pool.map(lambda key: jax.block_until_ready(compiled(key)), keys))
    return [np.array(part) for part in zip(*chains, strict=True)], spent, compiling
