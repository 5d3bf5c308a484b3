"""The problems on which each heuristic is tried. None has process noise."""

import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from benchmarks import flasks
from benchmarks.equations import MODELS
from benchmarks.harness import ROOT
from benchmarks.microcosms import Microcosms
from benchmarks.peers import odeint
from benchmarks.tempering import SERIES
from fitting.models import load_model, parse_model
from fitting.problem import Problem
from fitting.problem.builder import ProblemBuilder
from fitting.problem.spec import FitSpec
from fitting.study.loading import load, read_study
from fitting.tables import Observations, ReadOptions, Series, read_observations

# x = x0 - 1 + cos(w t)
_WAVE = '[equations]\nx = "-w*sin(w*t)"'
_WAVE_FREQUENCY = {"min": 0.1, "max": 0.9, "prior": "uniform(min=0.1, max=0.9)"}


@dataclass(frozen=True)
class Split:
    """The true share of the posterior in each mode or shelf. They lie between edges in one quantity."""

    name: str
    edges: Sequence[float]
    shares: Sequence[float]


@dataclass(frozen=True)
class Case:
    name: str
    build: Callable[[], Problem]
    groups: set[str]  # a heuristic is tried on the cases of one group
    best_nll: float | None = None  # None where the best of the full method's runs must serve
    split: Split | None = None
    max_steps: int = 600  # far below the default, so that a sampler which fails does so soon


def _published(folder: Path, series: str, model: str, **spec: Any) -> Problem:
    file, options = SERIES[series]
    equations = load_model(model)
    data = read_observations(folder / file, ReadOptions(**options), list(equations.observe))
    return ProblemBuilder(equations, data, FitSpec(**spec)).problem


def _bundled(study: str, fit: str) -> Problem:
    return load(read_study(study)).fits[fit].problem


def _from_study(scratch: Path, study: dict[str, Any]) -> Problem:
    path = scratch / "study.toml"
    path.write_text(tomli_w.dumps(study), "utf-8")
    return _bundled(str(path), next(iter(study["fits"])))


def _wave(times: Any, counts: Any, **parameters: Any) -> Problem:
    data = Observations((Series("x", times, counts),))
    return ProblemBuilder(
        parse_model(_WAVE, "wave"), data, FitSpec(noise="normal", parameters=parameters)
    ).problem


def _alias() -> Problem:
    """At whole times, w = 1 and w = 2 pi - 1 give the same counts. The shifted times favour the alias."""
    times = np.arange(14.0)
    times[1::2] += 0.01
    counts = 3 + np.cos((2 * np.pi - 1) * times) + 0.05 * np.random.default_rng(0).normal(size=14)
    return _wave(times, counts, w={"max": 6})


def _two_frequencies(rng: np.random.Generator) -> tuple[Any, Any]:
    """Counts at t = 0 and t = 2 pi cannot tell w from 1 - w, so each mode has half the posterior."""
    times = np.repeat([0, 2 * np.pi], 5) + np.linspace(0, 1e-5, 10)
    return times, np.where(times < 1, 4.0, 3.0) + 0.1 * rng.normal(size=10)


def _two_modes() -> Problem:
    return _wave(*_two_frequencies(np.random.default_rng(0)), w=_WAVE_FREQUENCY, x0=4)


def _eight_modes() -> Problem:
    """Nor can they tell w from w + 1."""
    frequency = {"min": 0.1, "max": 3.9, "prior": "uniform(min=0.1, max=3.9)"}
    return _wave(*_two_frequencies(np.random.default_rng(0)), w=frequency, x0=4)


def _experiments(scratch: Path, tables: list[pd.DataFrame], fit: dict[str, Any]) -> Problem:
    path = scratch / "experiments.csv"
    pd.concat([table.assign(site=f"s{i}") for i, table in enumerate(tables)]).to_csv(path, index=False)
    return _from_study(scratch, {"data": {"file": str(path), "experiments": ["site"]}, "fits": {"all": fit}})


def _two_modes_a_block(scratch: Path) -> Problem:
    """Fourteen experiments like `_two_modes`, each with its own w, and so with its own two modes."""
    rng = np.random.default_rng(0)
    tables = [pd.DataFrame(dict(zip(("time", "x"), _two_frequencies(rng), strict=True))) for _ in range(14)]
    model = scratch / "wave.toml"
    model.write_text(_WAVE, "utf-8")
    parameters = {"w": _WAVE_FREQUENCY | {"per": "site"}, "x0": 4}
    return _experiments(scratch, tables, {"model": str(model), "noise": "normal", "parameters": parameters})


def _cycles_out_of_phase(scratch: Path) -> Problem:
    """Twelve Lotka-Volterra experiments of five cycles, each from its own start and with its own alpha."""
    rng, times, tables = np.random.default_rng(0), np.arange(0, 50.0, 2), []
    for _ in range(12):
        values = np.array([0.55, 0.028, 0.8, 0.024, 33, 20]) * rng.lognormal(0, [0.2, 0, 0, 0, 0.7, 0.7])
        curves = odeint.solve(MODELS["lotka_volterra"], values, times, 1e-10)
        prey, predator = (curves * rng.lognormal(0, 0.4, curves.shape)).T
        tables.append(pd.DataFrame({"time": times, "prey": prey, "predator": predator}))
    fit = {"model": "lotka_volterra", "parameters": {"alpha": {"per": "site"}}}
    return _experiments(scratch, tables, fit)


def _sixty_flasks(scratch: Path) -> Problem:
    """The bundled study of flasks, with five times as many."""
    study = tomllib.loads((ROOT / "pipelines" / "flasks.toml").read_text("utf-8"))
    data = study["data"] | {"file": str(flasks.write(scratch / "flasks.csv", 60))}
    return _from_study(scratch, {"data": data, "fits": {"by_treatment": study["fits"]["by_treatment"]}})


def _with_lognormal_priors(
    folder: Path, series: str, wide: dict[str, float], first: dict[str, float]
) -> Problem:
    """The model `limit`, given the medians of its rates and capacities and of its initial values."""
    narrow = first | {"sigma_prey": 0.3, "sigma_predator": 0.3}
    priors = {name: {"prior": f"lognormal(median={x}, sigma=2)"} for name, x in wide.items()}
    priors |= {name: {"prior": f"lognormal(median={x}, sigma=1)"} for name, x in narrow.items()}
    return _published(folder, series, "limit", parameters=priors)


def _veilleux_with_two_modes(folder: Path) -> Problem:
    """With the priors of `test_the_second_mode_of_veilleux_series_has_its_share`."""
    wide = {"r": 1.279, "K": 97.22, "kappa": 0.02559, "chi": 0.402, "d": 1.279, "c": 0.5141}
    return _with_lognormal_priors(folder, "Veilleux", wide, {"N0": 15.65, "P0": 5.76})


def gause_with_a_shelf(folder: Path) -> Problem:
    """A thin, bent shelf runs out to large K and P0. Long runs put 13 to 15 % of the posterior at P0 > 3."""
    wide = {"r": 0.754, "K": 8.047, "kappa": 0.1046, "chi": 1.188, "d": 0.754, "c": 0.8958}
    return _with_lognormal_priors(folder, "Gause 32", wide, {"N0": 2.9, "P0": 1.55})


def built_in_cases(scratch: Path) -> list[Case]:
    return [
        Case("hare-lynx, free", partial(_bundled, "hare-lynx", "free"), {"search", "sampler"}),
        Case("alias", _alias, {"search"}),
        Case("two frequencies", _two_modes, {"sampler", "modes"}, split=Split("w", [0, 0.5, 1], [0.5, 0.5])),
        Case("eight frequencies", _eight_modes, {"modes"}, split=Split("w", np.arange(9) / 2, [1 / 8] * 8)),
        Case(
            "simulated flasks", partial(_bundled, "flasks", "by_treatment"), {"block search", "block sampler"}
        ),
        Case("sixty flasks", partial(_sixty_flasks, scratch), {"block sampler"}),
        Case("twelve cycles", partial(_cycles_out_of_phase, scratch), {"block search"}),
        Case(
            "two frequencies a block",
            partial(_two_modes_a_block, scratch),
            {"block modes"},
            split=Split("w[s0]", [0, 0.5, 1], [0.5, 0.5]),
            max_steps=150,
        ),
    ]


def published_cases(folder: Path, scratch: Path) -> list[Case]:
    """Each best known nll is the lowest of 600 or more starts by SciPy, apart from lynxfit."""

    def case(series: str, model: str, groups: set[str], best_nll: float | None = None) -> Case:
        return Case(f"{series}, {model}", partial(_published, folder, series, model), groups, best_nll)

    microcosms = Microcosms(folder / "rosenbaum_2023_flasks.csv").study_in(scratch, ess=2000)
    return [
        case("hare-lynx 1845", "lotka_volterra", {"search", "sampler"}, 780.213),
        case("hare-lynx 1845", "limit", {"search"}, 775.583),
        case("Veilleux", "lotka_volterra", {"search"}, 694.934),
        case("Veilleux", "limit", {"search"}, 693.729),
        case("Huffaker 1958", "limit", {"search", "sampler", "shelves"}, 478.862),
        case("mink-muskrat", "limit", {"search"}),
        case("Huffaker 1963", "lotka_volterra", {"search", "sampler", "modes"}),
        case("lynx alone", "lotka_volterra", {"search", "sampler", "modes"}),
        Case(
            "Veilleux, two modes", partial(_veilleux_with_two_modes, folder), {"sampler", "modes", "shelves"}
        ),
        Case(
            "Gause, a shelf",
            partial(gause_with_a_shelf, folder),
            {"shelves"},
            split=Split("P0", [0, 3, np.inf], [0.86, 0.14]),
        ),
        Case(
            "Rosenbaum's flasks", partial(_from_study, scratch, microcosms), {"block search", "block sampler"}
        ),
    ]
