"""Stan through PyStan, one chain a core."""

import time
from pathlib import Path

import numpy as np
import stan

from benchmarks.harness import CORES
from benchmarks.posteriors import Draws, Posterior


def sample(posterior: Posterior, rtol: float, warm_up: int, steps: int) -> Draws:
    mode, root = posterior.laplace
    name, data = posterior.stan()
    data |= {"D": len(mode), "mode": mode, "root": root, "rtol": rtol}
    began = time.perf_counter()
    program = stan.build(Path(__file__).with_name(f"{name}.stan").read_text(), data, random_seed=1)
    ready = time.perf_counter()
    starts = [{"z": np.zeros(len(mode))} for _ in range(CORES)]
    fit = program.sample(
        num_chains=CORES, num_warmup=warm_up, num_samples=steps, init=starts, delta=posterior.acceptance
    )
    seconds = time.perf_counter() - ready
    z = fit["z"].reshape(len(mode), steps, CORES).T  # PyStan interleaves the chains
    divergent = fit["divergent__"].sum()
    note = f"{divergent:.0f} divergent" if divergent else ""
    return Draws(posterior.natural(mode + z @ root.T), seconds, ready - began, note)
