"""The whole hare-lynx study, and the waits before any work begins."""

import statistics
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import CORES, Options, isolated, lynxfit
from benchmarks.markdown import Target, at_most, number, paragraph, table
from benchmarks.posteriors import Posteriordb
from benchmarks.studies import fits_in

_NEW_MODEL = """
[equations]
N = "r*N*(1 - N/K) - a*N*P/(1 + b*N + w*P)"
P = "e*a*N*P/(1 + b*N + w*P) - {death}*P"

[observe]
prey = "N"
predator = "P"

[parameters]
r = {{}}
K = {{}}
a = {{}}
b = {{}}
w = {{}}
e = {{}}
"""
_VALUES = {"r": 1, "K": 10, "a": 1, "b": 0.5, "w": 0.1, "e": 0.6, "N0": 2, "P0": 1}


def first_solve(path: Path) -> tuple[float, float]:
    """The seconds to import the solver, and then to load, compile and solve a model."""
    began = time.perf_counter()
    from fitting.models import load_model
    from fitting.solve import solve_model

    imported = time.perf_counter()
    solved = solve_model(load_model(path), _VALUES, np.arange(21.0))
    if not np.isfinite(solved.series["prey"]).all():
        raise RuntimeError("the new model was not solved")
    return imported - began, time.perf_counter() - imported


def _start_up(options: Options) -> Target:
    folder = options.new_folder()
    solves: list[tuple[float, float]] = []
    for death in (0.4, 0.5):  # two models, so that only the stepper can come from the cache
        path = folder / f"new_{len(solves)}.toml"
        path.write_text(_NEW_MODEL.format(death=death))
        solves.append(isolated("study:first_solve", path, env={"LYNXFIT_CACHE": str(folder / "cache")}))
    (_, cold), (importing, cached) = solves
    helping = statistics.median(lynxfit("--help").seconds for _ in range(7))
    rows = {
        "`lynxfit --help`": helping,
        "Importing the solver, once NumPy is loaded": importing,
        "Then loading, compiling and solving a new model file": cached,
        "The same with an empty cache, as after installing": cold,
    }
    table(["In a new process", "Seconds"], [[what, number(seconds)] for what, seconds in rows.items()])
    return at_most("`lynxfit --help`", helping, 0.3, " s")


def run(options: Options) -> list[Target]:
    name, ess = ("stan-lynx-hare", 100) if options.quick else ("hare-lynx", 2000)
    folder = options.new_folder()
    used = lynxfit("run", name, "--out", folder, memory=True)
    fits = fits_in(folder).values()
    right = (folder / "report.pdf").exists() and all(
        not fit["errors"] and (not fit["posterior"] or fit["posterior"]["converged"]) for fit in fits
    )
    peer = isolated("peers.emcee:sample_with_defaults", Posteriordb(), 200, ess)
    table(
        ["Job", "Seconds", "Peak PSS, MB", "Peak summed RSS, MB"],
        [
            [f"`lynxfit run {name}`, reports included", *map(number, (used.seconds, used.pss, used.rss))],
            [
                f"emcee's defaults + odeint, to an effective size of {ess:,} on `posteriordb`",
                number(peer.seconds),
            ],
        ],
    )
    paragraph(
        f"emcee used one core. Spread perfectly over {CORES}, it would take {number(peer.seconds / CORES)} s."
    )
    return [
        at_most(f"`{name}` in the time of emcee's defaults", used.seconds, peer.seconds, " s", right),
        at_most(f"`{name}` peak memory (PSS)", used.pss, 1000, " MB", right),
        _start_up(options),
    ]
