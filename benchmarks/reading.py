"""How long large files take to read, with their account, in CPU seconds."""

import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.harness import Options
from benchmarks.markdown import Target, number, table
from fitting.tables import DataFile, ReadOptions, Request

_REPEATS = 3  # the quickest is given, since other work can only add to a time
_FLASKS = 100


def _write(path: Path, header: str, rows: Iterable[str]) -> Path:
    path.write_text("\n".join([header, *rows]) + "\n")
    return path


def _seconds(path: Path, options: ReadOptions) -> float:
    times = []
    for _ in range(_REPEATS):
        began = time.process_time()
        DataFile(path, options).read(options, Request(["prey", "predator"]))
        times.append(time.process_time() - began)
    return min(times)


def run(options: Options) -> list[Target]:
    size = 1000 if options.quick else 50_000
    counts = np.random.default_rng(1).lognormal(3, 1, (size, 2))
    folder = options.new_folder()
    pairs = [f"{prey:.3f},{predator:.3f}" for prey, predator in counts]
    wide = _write(folder / "wide.csv", "time,prey,predator", (f"{i / 10},{x}" for i, x in enumerate(pairs)))
    joint = _write(
        folder / "joint.csv",
        "flask,time,prey,predator",
        (f"F{i % _FLASKS},{i // _FLASKS},{x}" for i, x in enumerate(pairs)),
    )
    rows = [
        ["One experiment", f"{size:,}", number(_seconds(wide, ReadOptions()))],
        [f"{_FLASKS} experiments", f"{size:,}", number(_seconds(joint, ReadOptions(experiments=["flask"])))],
    ]
    table(["Table of two series", "Rows", "CPU seconds"], rows)
    return []
