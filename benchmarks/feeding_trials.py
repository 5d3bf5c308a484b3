"""Simulated feeding trials, and the posterior of pooled ones, written apart from lynxfit.

`python -m benchmarks.feeding_trials` writes data/trials.csv.
"""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from benchmarks.harness import ROOT
from benchmarks.posteriors import Posterior

# Of the bundled example, in hours. h is that at 20 degrees, and log h falls by `warming` with each degree.
# The predator is that of flasks.py, in an arena a hundredth the size of a flask.
TRUTH = {"a": 0.0625, "h": 4.0, "warming": 0.06, "dispersion": 20}
# Like the published trials of Schröder and others: their densities, and the medians and sds of log a and log
# h.
_DENSITIES = np.round(np.geomspace(10, 2000, 14))
_POOLS = {"a": (1.3, 0.74), "h": (0.0104, 0.42)}
_SD_PRIOR_MEAN = 10.0


def depletion(a: Any, h: Any, offered: Any, duration: Any = 1.0) -> Any:
    """-log(share left) under a type II response, by Lambert's W function as Wright's omega."""
    handling = a * h * offered
    return a * duration - handling + special.wrightomega(np.log(handling) + handling - a * duration)


def write_example(path: Path, seed: int = 1) -> Path:
    rng = np.random.default_rng(seed)
    lines = ["Temperature,Offered,Eaten,Predators,Hours"]
    for temperature in (15, 20, 25):
        offered = np.repeat([1, 2, 4, 8, 16, 32, 64], 6)
        h = TRUTH["h"] * np.exp(-TRUTH["warming"] * (temperature - 20))
        left = np.exp(-depletion(TRUTH["a"], h, offered, 48))
        eaten = rng.binomial(offered, rng.beta(TRUTH["dispersion"] * (1 - left), TRUTH["dispersion"] * left))
        lines += [f"{temperature},{n},{y},1,48" for n, y in zip(offered, eaten, strict=True)]
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path


def write_pooled(path: Path, individuals: int = 49, repeats: int = 1, seed: int = 1) -> Path:
    """Each individual is tried `repeats` times at about each density."""
    rng = np.random.default_rng(seed)
    lines = ["N0,NE,ID"]
    for individual in range(1, individuals + 1):
        a, h = (median * rng.lognormal(0, sd) for median, sd in _POOLS.values())
        # No two trials of an individual are alike, so none can share a solve.
        offered = np.ravel(_DENSITIES[:, None] + np.arange(repeats)).astype(int)
        eaten = rng.binomial(offered, -np.expm1(-depletion(a, h, offered)))
        lines += [f"{n},{y},{individual}" for n, y in zip(offered, eaten, strict=True)]
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path


class PooledTrials(Posterior):
    """Type II, binomial, with log a and log h normal across individuals. The file has N0, NE and ID.

    The coordinates are the logarithms of the two medians, the two sds, and each individual's a and h. That is
    the centred form, which suits NUTS best where each individual has many trials.
    """

    title, fit, forward = "trials", "holling2", False
    closed_form = True

    def __init__(self, data: Path) -> None:
        rows = list(csv.DictReader(data.read_text("utf-8").splitlines()))
        individuals = list(dict.fromkeys(row["ID"] for row in rows))
        self.data = data
        self.individual = np.array([individuals.index(row["ID"]) for row in rows])
        self.offered = np.array([float(row["N0"]) for row in rows])
        self.counts = np.minimum([float(row["NE"]) for row in rows], self.offered)
        self.names = ("a", "h", "a_sd", "h_sd", *(f"{name}[{one}]" for name in "ah" for one in individuals))
        medians, sds = np.transpose(list(_POOLS.values()))
        self.guess = np.log([*medians, *sds, *np.repeat(medians, len(individuals))])

    def study_in(self, folder: Path, **settings: Any) -> dict[str, Any]:
        pooled = {"per": "ID", "spread": "lognormal", "prior": "exponential(mean=1)"}
        sd = {"prior": f"exponential(mean={_SD_PRIOR_MEAN})"}
        fit = {
            "noise": "binomial",
            "ess": 20_000,
            "parameters": {"a": pooled, "h": pooled, "a_sd": sd, "h_sd": sd},
        }
        trials = {"duration": 1, "predators": 1, "excess": "cap"}
        return {"data": {"file": str(self.data), "trials": trials}, "fits": {self.fit: fit | settings}}

    def solver(self, rtol: float) -> Any:
        return lambda theta: depletion(*theta[4:].reshape(2, -1)[:, self.individual], self.offered)

    def jax_solver(self, rtol: float) -> Any:
        """No ODE is solved. Omega starts from Winitzki's approximation, and takes two of Newton's steps.

        A last step on Rogers' equation carries the derivative, so none is taken through the iteration.
        """
        import jax
        import jax.numpy as jnp

        def solve(theta: Any) -> Any:
            a, h = theta[4:].reshape(2, -1)[:, self.individual]
            handling = a * h * self.offered
            steady_a, steady_handling = jax.lax.stop_gradient((a, handling))
            x = jnp.log(steady_handling) + steady_handling - steady_a
            soft = jnp.logaddexp(0, x)
            omega = soft * (1 - jnp.log1p(soft) / (2 + soft))
            for _ in range(2):
                omega *= (1 + x - jnp.log(omega)) / (1 + omega)
            z = steady_a - steady_handling + omega
            left = jnp.exp(-z)
            return z - (z + handling * (1 - left) - a) / (1 + steady_handling * left)

        return solve

    def stan(self) -> tuple[str, dict[str, Any]]:
        sizes = {"T": len(self.offered), "I": int(self.individual.max()) + 1, "sd_mean": _SD_PRIOR_MEAN}
        return "trials", sizes | {
            "individual": self.individual + 1,
            "offered": self.offered,
            "eaten": self.counts,
        }

    def log_prior(self, u: Any, xp: Any) -> Any:
        copies = u[4:].reshape(2, -1)
        scores = (copies - u[:2, None]) / xp.exp(u[2:4, None])
        exponentials = u[:4] - xp.exp(u[:4]) / np.array([1, 1, _SD_PRIOR_MEAN, _SD_PRIOR_MEAN])
        return exponentials.sum() - (scores**2).sum() / 2 - copies.shape[1] * u[2:4].sum()

    def log_likelihood(self, curves: Any, theta: Any, xp: Any) -> Any:
        return (self.counts * xp.log(-xp.expm1(-curves)) - (self.offered - self.counts) * curves).sum()


if __name__ == "__main__":
    write_example(ROOT / "data" / "trials.csv")
