"""The posterior of twelve flasks in Rosenbaum and Fronhofer, "Confronting population models with
experimental microcosm data", written apart from lynxfit and also as a study."""

import csv
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from scipy.integrate import odeint

from benchmarks.posteriors import Posterior

# The mean and sd that their tutorial gives, and half a unit of its last digit.
PUBLISHED = {
    "r": (0.103, 0.004, 5e-4),
    "K": (19872, 507, 0.5),
    "h": (0.514, 0.024, 5e-4),
    "e": (0.046, 0.003, 5e-4),
    "d": (0.048, 0.002, 5e-4),
    "dispersion_prey": (25.1, 3.15, 0.05),
    "dispersion_predator": (46.7, 12.0, 0.05),
}
_GAMMA, _WIDE_GAMMA, _START = "gamma(shape=2, scale=1)", "gamma(shape=2, scale=10)", "halfnormal(sd=2000)"
_PRIORS = {
    "r": "lognormal(median=0.13534, sigma=1)",
    "K": "lognormal(median=8103.1, sigma=1)",
    "b": _GAMMA,
    "h": _GAMMA,
    "e": "uniform(min=0, max=1)",
    "d": _GAMMA,
    "dispersion_prey": _WIDE_GAMMA,
    "dispersion_predator": _WIDE_GAMMA,
}
_USUAL = [0.103, 19872, 3.7e-4, 0.514, 0.046, 0.048, 25, 47]
_MODEL = {
    "equations": {"N": "r*N*(1 - N/K) - f*P", "P": "e*f*P - d*P"},
    "define": {"f": "b*N/(1 + b*h*N)"},
    "observe": {"prey": "0.1*N", "predator": "0.1*P"},
}


def rates(y: Any, p: Any) -> Any:
    (N, P), (r, K, b, h, e, d) = y, p
    eaten = b * N * P / (1 + b * h * N)
    return r * N * (1 - N / K) - eaten, e * eaten - d * P


class Microcosms(Posterior):
    """The file has the columns flask, hour, prey and predator. Every flask is counted at the same hours."""

    title, fit, forward = "flasks", "flasks", False

    def __init__(self, data: Path) -> None:
        self.data, rows = data, list(csv.DictReader(data.read_text("utf-8").splitlines()))
        flasks = list(dict.fromkeys(row["flask"] for row in rows))
        self.times = np.unique([float(row["hour"]) for row in rows])
        counts = np.full((len(flasks), len(self.times), 2), np.nan)
        for row in rows:
            place = flasks.index(row["flask"]), self.times.searchsorted(float(row["hour"]))
            counts[place] = [float(row[name].replace("NA", "") or "nan") for name in ("prey", "predator")]
        self.present = np.nansum(counts, axis=1) > 0  # [flask, species]
        self.seen, self.counts = np.isfinite(counts) & self.present[:, None], np.nan_to_num(counts)
        self.absent = {flasks[i]: {"NP"[k] + "0": 0} for i, k in np.argwhere(~self.present)}
        self.names = (*_PRIORS, *(f"{'NP'[k]}0[{flasks[i]}]" for i, k in np.argwhere(self.present)))
        self.guess = np.log([*_USUAL, *(10 * self.counts[:, 0][self.present])])
        # For each flask and species, its place among the initial values; the last place holds 0.
        self.slots = np.where(self.present, np.cumsum(self.present).reshape(-1, 2) - 1, self.present.sum())

    def study_in(self, folder: Path, **settings: Any) -> dict[str, Any]:
        model = folder / "microcosm.toml"
        model.write_text(tomli_w.dumps(_MODEL), "utf-8")
        priors = {name: {"prior": text} for name, text in (_PRIORS | {"N0": _START, "P0": _START}).items()}
        fit = {"model": str(model), "noise": "negative_binomial", "parameters": priors, "ess": 20_000}
        return {
            "data": {"file": str(self.data), "experiments": ["flask"]},
            "experiments": {name: {"set": held} for name, held in self.absent.items()},
            "fits": {self.fit: fit | settings},
        }

    def solver(self, rtol: float) -> Any:
        def solve(theta: Any) -> Any:
            starts = np.append(theta[8:], 0)[self.slots]

            def all_rates(y: Any, _: float) -> Any:
                return np.ravel(rates(y.reshape(2, -1), theta[:6]))

            flat = odeint(all_rates, starts.T.ravel(), self.times, rtol=rtol, atol=1e-9, mxstep=5000)
            return flat.reshape(len(self.times), 2, -1).transpose(2, 0, 1)

        return solve

    def jax_solver(self, rtol: float) -> Any:
        """A flask with one species is solved in closed form."""
        import jax
        import jax.numpy as jnp

        from benchmarks.peers.diffrax import solve_states

        def flask(values: Any) -> Any:
            return solve_states(rates, "Tsit5", self.times, values[6:], values[:6], rtol, rtol)

        def with_slopes(values: Any) -> Any:
            """Linear about the values, so that a gradient costs 8 tangents a flask and not all 26."""
            at = jax.lax.stop_gradient(values)
            slopes, curves = jax.jacfwd(lambda x: (flask(x),) * 2, has_aux=True)(at)
            return curves + slopes @ (values - at)

        def solve(theta: Any) -> Any:
            starts, since = jnp.append(theta[8:], 0)[self.slots], self.times - self.times[0]
            both = self.present.all(axis=1)
            prey = (
                theta[1]
                * starts[:, :1]
                / (starts[:, :1] + (theta[1] - starts[:, :1]) * jnp.exp(-theta[0] * since))
            )
            alone = jnp.stack([prey, starts[:, 1:] * jnp.exp(-theta[5] * since)], axis=2)
            values = jnp.hstack([jnp.tile(theta[:6], (both.sum(), 1)), starts[both]])
            return alone.at[both].set(jax.vmap(with_slopes)(values))

        return solve

    def stan(self) -> tuple[str, dict[str, Any]]:
        sizes = {"F": len(self.slots), "T": len(self.times), "times": self.times, "slots": self.slots + 1}
        return "microcosms", sizes | {"counts": self.counts.astype(int), "seen": self.seen.astype(int)}

    def log_prior(self, u: Any, xp: Any) -> Any:
        theta, gamma = xp.exp(u), np.array([2, 3, 5, 6, 7])  # e lies far below its bound of 1
        lognormal = u[:2] - np.log([0.13534, 8103.1])
        gammas = 2 * u[gamma] - theta[gamma] / np.array([1, 1, 1, 10, 10])
        return gammas.sum() - lognormal @ lognormal / 2 + u[4] + (u[8:] - (theta[8:] / 2000) ** 2 / 2).sum()

    def log_likelihood(self, curves: Any, theta: Any, xp: Any) -> Any:
        gammaln = import_module("scipy.special" if xp is np else "jax.scipy.special").gammaln
        mean, k, y = xp.where(self.seen, 0.1 * curves, 1), theta[6:8], self.counts
        each = gammaln(y + k) - gammaln(k) + k * xp.log(k) + y * xp.log(mean) - (y + k) * xp.log(mean + k)
        return (each * self.seen).sum()


def simulated(path: Path, seed: int = 1) -> Path:
    """Like the published flasks: six with both species, and three with each alone."""
    rng, hours, lines = np.random.default_rng(seed), np.r_[0:72:12, 72:337:24], ["flask,hour,prey,predator"]
    for flask, held in enumerate([(1, 1)] * 6 + [(1, 0)] * 3 + [(0, 1)] * 3):
        start = np.multiply(held, [2000, 450]) * rng.lognormal(0, 0.2, 2)
        means = 0.1 * odeint(lambda y, _: rates(y, _USUAL[:6]), start, hours, rtol=1e-10, atol=1e-10)
        counts = rng.poisson(np.maximum(means, 0) * rng.gamma(_USUAL[6:], size=means.shape) / _USUAL[6:])
        lines += [f"f{flask},{hour},{n},{p}" for hour, (n, p) in zip(hours, counts, strict=True)]
    path.write_text("\n".join(lines), "utf-8")
    return path
