"""Measure lynxfit against its peers, and print Markdown. Progress goes to standard error."""

import argparse
import os
import platform
import signal
import sys
import tempfile
import time
from dataclasses import astuple
from importlib import import_module, metadata
from pathlib import Path

import psutil

from benchmarks.harness import CORES, NoResult, Options, keep_to
from benchmarks.markdown import Target, paragraph, table
from benchmarks.studies import fill_cache

BENCHMARKS = (
    "solvers",
    "samplers",
    "experiments",
    "process_noise",
    "scenarios",
    "trials",
    "search",
    "study",
    "scaling",
    "reading",
)
_PACKAGES = "lynxfit numpy scipy numba emcee arviz-stats jax diffrax numpyro pypomp pystan httpstan pypesto"


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _describe_machine() -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = psutil.virtual_memory().total / 2**30
    paragraph(
        f"{next(names, platform.processor())}, {cores} cores, {memory:.0f} GB, "
        f"{platform.system()} {platform.machine()}; {psutil.cpu_percent(1):.0f} % busy before the run.\n"
        f"Python {platform.python_version()}, {', '.join(f'{p} {_version(p)}' for p in _PACKAGES.split())}."
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(BENCHMARKS)}; default: all")
    parser.add_argument("--quick", action="store_true", help="a smoke run, whose figures mean little")
    parser.add_argument("--series", type=Path, metavar="FILE", help="the counts for `search`")
    parser.add_argument("--flasks", type=Path, metavar="FILE", help="the counts for `experiments`")
    parser.add_argument("--published", type=Path, metavar="FOLDER", help="the series for `process_noise`")
    given = parser.parse_args()
    unknown = [name for name in given.names if name not in BENCHMARKS]
    if unknown:
        parser.error(f"there is no benchmark '{unknown[0]}'. Choose from {', '.join(BENCHMARKS)}.")
    files = [file and file.resolve() for file in (given.series, given.flasks)]
    missing = [file for file in files if file and not file.is_file()]
    if missing:
        parser.error(f"{missing[0]} is not a file.")
    published = given.published and given.published.resolve()
    if published and not published.is_dir():
        parser.error(f"{published} is not a folder.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a running peer is stopped too
    keep_to(CORES)
    _describe_machine()
    if given.quick:
        paragraph("**A smoke run: the problems are cut down, so figures and verdicts mean little.**")
    targets, failed = [], False
    with tempfile.TemporaryDirectory() as scratch:
        options = Options(given.quick, *files, published, Path(scratch))
        fill_cache(options)
        for name in given.names or BENCHMARKS:
            paragraph(f"### {name.replace('_', ' ').capitalize()}")
            began = time.perf_counter()
            try:
                targets += import_module(f"benchmarks.{name}").run(options)
            except NoResult as reason:
                paragraph(f"Not finished: {reason}")
                targets.append(Target(name, "", "", "not measured"))
                failed = True
            print(f"{name} took {time.perf_counter() - began:.0f} s", file=sys.stderr)
    paragraph("### Targets")
    table(["Measure", "Target", "Measured", "Verdict"], map(astuple, targets))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
