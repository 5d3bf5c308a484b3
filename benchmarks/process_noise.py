"""The smallest effective size a second, on a Lotka-Volterra posterior with process noise."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Options
from benchmarks.markdown import Target, paragraph
from benchmarks.posteriors import Posterior
from benchmarks.samplers import race
from benchmarks.series import read, with_process_noise, write

# name: the median and sigma of its lognormal prior, and a value near the posterior's middle
PRIORS = {
    "alpha": (1, 1, 1.6),
    "beta": (0.02, 1, 0.028),
    "gamma": (1, 1, 0.66),
    "delta": (0.02, 1, 0.0075),
    "tau_N": (0.3, 1, 0.3),
    "tau_P": (0.3, 1, 0.46),
    "sigma_prey": (0.2, 0.5, 0.13),
    "sigma_predator": (0.2, 0.5, 0.11),
}


class ProcessNoise(Posterior):
    title, fit, names = "process_noise", "process_noise", tuple(PRIORS)
    centres, spreads = np.log([x[0] for x in PRIORS.values()]), np.array([x[1] for x in PRIORS.values()])
    guess = np.log([x[2] for x in PRIORS.values()])

    def __init__(self, series: Any) -> None:
        self.series = series

    @cached_property
    def logs(self) -> Any:
        return np.log(self.series[:, 1:])

    def study_in(self, folder: Path, **settings: Any) -> dict[str, Any]:
        priors = {name: {"prior": f"lognormal(median={x[0]}, sigma={x[1]})"} for name, x in PRIORS.items()}
        fit = {"model": "lotka_volterra", "process_noise": "environmental", "parameters": priors, "ess": 4000}
        return {
            "data": {"file": str(write(self.series, folder / "series.csv"))},
            "fits": {self.fit: fit | settings},
        }

    def log_prior(self, u: Any, xp: Any) -> Any:
        return -(((u - self.centres) / self.spreads) ** 2).sum() / 2

    @staticmethod
    def flow(logs: Any, theta: Any, span: Any, xp: Any) -> Any:
        """One Runge-Kutta step of the logarithms' drift, [..., species]."""

        def rates(x: Any) -> Any:
            prey, predator = xp.exp(x[..., 0]), xp.exp(x[..., 1])
            return (
                xp.stack([theta[0] - theta[1] * predator, theta[3] * prey - theta[2]], -1)
                - theta[4:6] ** 2 / 2
            )

        a = rates(logs)
        b = rates(logs + span / 2 * a)
        c = rates(logs + span / 2 * b)
        return logs + span / 6 * (a + 2 * b + 2 * c + rates(logs + span * c))


def run(options: Options) -> list[Target]:
    paragraph("Veilleux's series." if options.series else "A simulated series.")
    truth = np.exp(ProcessNoise.guess)
    series = (
        read(options.series)
        if options.series
        else with_process_noise(truth, np.arange(71) / 2, np.random.default_rng(1))
    )
    return race(options, ProcessNoise(series))
