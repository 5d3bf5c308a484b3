"""The hare-lynx posteriors, written apart from lynxfit. Peers sample them in unbounded coordinates u."""

import math
import tomllib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize

from benchmarks.equations import EPSILON, MODELS, MU_P, Equations
from benchmarks.harness import ROOT
from benchmarks.peers import odeint

TABLE = np.loadtxt(ROOT / "data" / "hare_lynx.csv", delimiter=",", skiprows=1)
TIMES, THOUSANDS = TABLE[:, 0] - TABLE[0, 0], TABLE[:, 1:]


@dataclass(frozen=True)
class Draws:
    values: Any  # [chain, draw, parameter]
    seconds: float  # warm-up included
    compiling: float | None = None
    note: str = ""
    cpu_seconds: float | None = None  # of the same work as `seconds`, over all threads and processes


class Posterior:
    """`xp` is NumPy or jax.numpy. Densities are of u, up to a constant."""

    title: str
    model: Equations
    study: str  # the bundled study and its fit that pose the same problem to lynxfit
    fit: str
    names: tuple[str, ...]
    counts: Any
    guess: Any  # u, near the mode
    stiff = False
    closed_form = False  # no ODE is solved
    forward = True  # the mode in which JAX differentiates it quickest
    acceptance = 0.8  # what NUTS aims for

    def natural(self, u: Any, xp: Any = np) -> Any:
        return xp.exp(u)

    def model_values(self, theta: Any, xp: Any) -> Any:
        raise NotImplementedError

    def solver(self, rtol: float) -> Any:
        """From theta to the curves, by odeint."""
        return lambda theta: odeint.solve(self.model, self.model_values(theta, np), TIMES, rtol)

    def jax_solver(self, rtol: float) -> Any:
        import jax.numpy as jnp

        from benchmarks.peers.diffrax import solve

        method = "Kvaerno5" if self.stiff else "Tsit5"
        return lambda theta: solve(self.model, method, TIMES, self.model_values(theta, jnp), rtol, 2000)

    def stan(self) -> tuple[str, dict[str, Any]]:
        """The program's name, and its data."""
        data = {"T": len(TIMES), "times": TIMES, "counts": self.counts, "epsilon": EPSILON, "mu_P": MU_P}
        data["problem"] = 1 + ["posteriordb", "limit", "epsilon"].index(self.title)
        return "hare_lynx", data | {"centres": Limit.centres, "spreads": Limit.spreads}

    def study_in(self, folder: Path, **settings: Any) -> dict[str, Any]:
        """The same problem for lynxfit: the bundled study, cut down to one fit. `folder` takes any files."""
        study = tomllib.loads((ROOT / "pipelines" / f"{self.study}.toml").read_text("utf-8"))
        data = study["data"] | {"file": str(ROOT / "pipelines" / study["data"]["file"])}
        return {"seed": 1, "data": data, "fits": {self.fit: study["fits"][self.fit] | settings}}

    def log_prior(self, u: Any, xp: Any) -> Any:
        raise NotImplementedError

    def log_likelihood(self, curves: Any, theta: Any, xp: Any) -> Any:
        raise NotImplementedError

    def log_density(self, u: Any, solve: Any, xp: Any) -> Any:
        theta = self.natural(u, xp)
        total = self.log_prior(u, xp) + self.log_likelihood(solve(theta), theta, xp)
        return xp.where(xp.isfinite(total), total, -xp.inf)

    def by_odeint(self, u: Any, rtol: float) -> float:
        with np.errstate(all="ignore"):
            return float(self.log_density(u, self.solver(rtol), np))

    @cached_property
    def laplace(self) -> tuple[Any, Any]:
        """The mode, and a square root of the covariance there."""

        def slope(u: Any) -> Any:
            return _differences(lambda v: -self.by_odeint(v, 1e-11), u)

        mode = optimize.minimize(
            lambda u: -self.by_odeint(u, 1e-11), self.guess, jac=slope, method="BFGS", tol=1e-2
        ).x
        curvature = _differences(slope, mode)
        return mode, np.linalg.cholesky(np.linalg.inv((curvature + curvature.T) / 2))


def _differences(function: Any, u: Any, step: float = 1e-3) -> Any:
    return np.array([function(u + h) - function(u - h) for h in step * np.eye(len(u))]) / (2 * step)


class Posteriordb(Posterior):
    title, model, study, fit = "posteriordb", MODELS["lotka_volterra"], "stan-lynx-hare", "lotka_volterra"
    names = (*model.names, "sigma_prey", "sigma_predator")
    counts = THOUSANDS
    guess = np.log([0.55, 0.028, 0.8, 0.024, 34, 5.9, 0.25, 0.25])

    def model_values(self, theta: Any, xp: Any) -> Any:
        return theta[:6]

    def log_prior(self, u: Any, xp: Any) -> Any:
        rates = (xp.exp(u[:4]) - np.array([1, 0.05, 1, 0.05])) / np.array([0.5, 0.05, 0.5, 0.05])
        rest = u[4:] - np.array([math.log(10), math.log(10), -1, -1])
        return u[:4].sum() - (rates @ rates + rest @ rest) / 2

    def log_likelihood(self, curves: Any, theta: Any, xp: Any) -> Any:
        return (
            -((xp.log(curves / self.counts) / theta[6:]) ** 2).sum() / 2
            - len(TIMES) * xp.log(theta[6:]).sum()
        )


class Limit(Posterior):
    title, model, study, fit = "limit", MODELS["limit"], "hare-lynx", "free"
    names = (*model.parameters, "sigma")
    counts = 1000 * THOUSANDS
    acceptance = 0.9  # the ridge is curved, and the default diverges on it
    guess = np.log([0.58, 1e6, 2.9e-5, 0.02, 0.83, 0.93, 4500])
    centres, spreads = np.log([0.7, 3e5, 3e-5, 0.1, 0.8, 1, 5000]), np.array([1, 1.5, 1, 1.5, 1, 1, 1])

    def model_values(self, theta: Any, xp: Any) -> Any:
        return xp.concatenate([theta[:6], self.counts[0]])

    def log_prior(self, u: Any, xp: Any) -> Any:
        return -(((u - self.centres) / self.spreads) ** 2).sum() / 2

    def log_likelihood(self, curves: Any, theta: Any, xp: Any) -> Any:
        return -(((curves - self.counts) / theta[6]) ** 2).sum() / 2 - self.counts.size * xp.log(theta[6])


class Epsilon(Limit):
    """beta_P, uniform on 1 to 8, stands in chi's place. Its coordinate is a logit."""

    title, model, study, fit = "epsilon", MODELS["epsilon"], "hare-lynx", "litter_epsilon"
    names = ("r", "K", "kappa", "beta_P", "d", "c", "sigma")
    guess = np.log([0.66, 3e5, 3.3e-5, 7, 0.87, 1, 5000])
    stiff = True
    _logit = np.arange(7) == 3

    def natural(self, u: Any, xp: Any = np) -> Any:
        return xp.where(self._logit, 1 + 7 / (1 + xp.exp(-u)), xp.exp(u))

    def model_values(self, theta: Any, xp: Any) -> Any:
        chi = theta[5] / (theta[3] - MU_P + theta[4])
        return super().model_values(xp.where(self._logit, chi, theta), xp)

    def log_prior(self, u: Any, xp: Any) -> Any:
        uniform = -xp.logaddexp(0, u[3]) - xp.logaddexp(0, -u[3])
        return super().log_prior(xp.where(self._logit, self.centres, u), xp) + uniform
