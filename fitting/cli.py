"""The lynxfit command: parse, call, print. Each command imports what it needs, so that --help is quick."""

import errno
import os
import sys
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import fitting
from fitting.errors import InputError, RunError
from fitting.paths import user_path
from fitting.terminal import options as o
from fitting.terminal.explore import explore
from fitting.terminal.fit import FitOptions, fit, study_of
from fitting.terminal.light_imports import import_lightly
from fitting.terminal.scenario import scenario
from fitting.terminal.text import say
from fitting.terminal.trials import trials

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
ModelName = Annotated[str, Argument(metavar="MODEL", help="A catalogue model or a model file.")]
MoreSettings = Annotated[
    list[str] | None, Argument(metavar="[NAME=VALUE]...", help="Further values after --set.")
]


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"lynxfit {fitting.__version__}")
        raise typer.Exit


@app.callback()
def _before_any(
    _version: Annotated[
        bool, Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Fit predator-prey models to population counts, and write a report."""


app.command()(fit)
app.command()(explore)
app.command()(trials)


@app.command()
def run(
    study: Annotated[
        str, Argument(metavar="STUDY", help="A study file, or a bundled study such as hare-lynx.")
    ],
    level: o.Level = None,
    out: o.Out = None,
    seed: o.Seed = None,
    steps: o.Steps = None,
    data: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Run it on these files, as a batch.")
    ] = None,
    by: o.By = None,
    process_noise: o.ProcessNoise = False,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    verbose: o.Verbose = False,
) -> None:
    """Run a study file. Run it again to resume, or to reuse what is finished."""
    import_lightly()
    from fitting.study.implicit_study import with_process_noise
    from fitting.study.loading import read_study
    from fitting.terminal.running import run_and_print

    out = out or Path("reports") / Path(study).stem
    definition = read_study(study).changed(level=level)
    definition = with_process_noise(definition) if process_noise else definition
    raise typer.Exit(
        run_and_print(definition, data or [], by or [], out, seed, steps, scheduler, workers, verbose)
    )


@app.command()
@o.with_reading_options
def data(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Several need --joint.")],
    model: o.Models = None,
    noise: o.Noises = None,
    joint: o.Joint = False,
    by: o.By = None,
    account: Annotated[bool, Option("--account", help="Print what became of every count instead.")] = False,
    **reading: Any,
) -> None:
    """Show how a file is read, as CSV. Notes go to standard error."""
    from fitting.study.implicit_study import read_study_data
    from fitting.tables import account_csv, observations_csv

    if len(files) > 1 and not joint:
        raise InputError("Several files are read together only with --joint. Add it, or give one file.")
    options = FitOptions(files=files, model=model, noise=noise, joint=joint or bool(by), by=by)
    found = read_study_data(study_of(options, reading, {}))
    lines: list[str] = []
    for observations in found:
        lines += observations.notes
        lines += [f"Warning: {text}" for text in observations.warnings]
    whole = found[0].account
    assert whole
    for line in dict.fromkeys([*lines, whole.summary.sentence]):
        say(line, error=True)
    text = account_csv(whole) if account else observations_csv(*found)
    say(text.replace("\r\n", "\n").rstrip("\n"))


@app.command()
def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder.")], workers: o.Workers = None
) -> None:
    """Rebuild the reports from a run folder's stored results."""
    from fitting.study.outputs import rebuild_report

    folder = user_path(folder)
    rebuild_report(folder, workers, may_fork=True)
    say(f"Wrote {folder / 'report.html'}, {folder / 'report.pdf'}")


app.command()(scenario)


@app.command()
def models(name: Annotated[str | None, Argument(metavar="[NAME]")] = None) -> None:
    """List the catalogue, or print one model's file."""
    from fitting.models import catalogue_names, load_model

    if name is not None:
        say(load_model(name).text.rstrip("\n"))
        return
    for model in map(load_model, catalogue_names()):
        say(f"{model.name:<24} {model.title}\n{'':<24} {', '.join(model.parameters)}")


@app.command()
def simulate(
    model: ModelName,
    until: Annotated[float, Option(metavar="T", help="The last time.")],
    more: MoreSettings = None,
    settings: o.Settings = None,
    start: Annotated[float, Option(metavar="T", help="The first time.")] = 0.0,
    points: Annotated[int, Option(metavar="N", help="How many evenly spaced times to print.")] = 201,
    data: Annotated[Path | None, Option(metavar="FILE", help="A table of the inputs over time.")] = None,
    inputs: o.Inputs = None,
    process_noise: o.ProcessNoise = False,
    seed: o.Seed = None,
) -> None:
    """Solve a model for given values, and print the solution as CSV."""
    from fitting.study.simulation import simulate
    from fitting.tables import csv_text

    columns = simulate(
        model,
        o.pairs("--set", (settings or []) + (more or [])),
        start,
        until,
        points,
        data,
        o.pairs("--input", inputs),
        process_noise,
        seed,
    )
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    say(csv_text(list(columns), rows).replace("\r\n", "\n").rstrip("\n"))


@app.command()
def dynamics(
    model: ModelName,
    more: MoreSettings = None,
    settings: o.Settings = None,
    scan: Annotated[
        str | None, Option(metavar="NAME=LOW:HIGH", help="Follow equilibria along a parameter.")
    ] = None,
    json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw it in a new .png, .svg or .pdf file.")
    ] = None,
) -> None:
    """Find a model's equilibria, cycles and bifurcations."""
    from fitting.api import analyse_dynamics
    from fitting.report.dynamics.terminal import describe

    values = o.pairs("--set", (settings or []) + (more or []))
    found = analyse_dynamics(model, values, scan=o.scan_range(scan) if scan else None, plot=plot)
    say(found.summary_json() if json else describe(found))


def main() -> None:
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # the work is spread over the cores already
        os.environ.setdefault(variable, "1")
    # corner imports all of ArviZ if it can, which takes seconds and which the command never needs.
    modules: dict[str, Any] = sys.modules
    modules.setdefault("corner.arviz_corner", None)
    try:
        app(prog_name="lynxfit")
    except InputError as error:
        _fail(str(error), 2)
    except RunError as error:
        _fail(str(error), 1)
    except (MemoryError, BrokenExecutor):
        _fail(
            "Out of memory, or a worker was killed. Finished steps are kept: run again with fewer --workers.",
            1,
        )
    except OSError as error:
        fix = "Make room" if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else "Mend that"
        place = f"{error.filename}: " if error.filename else ""
        _fail(f"{place}{error.strerror or error}. {fix}, and run the same command to resume.", 1)


def _fail(message: str, status: int) -> None:
    say(f"Error: {message}", error=True)
    sys.exit(status)
