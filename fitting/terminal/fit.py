"""The command `lynxfit fit`, whose options `explore` shares. Light on imports, so that --help is quick."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer
from typer import Argument, Option

from fitting.errors import InputError
from fitting.paths import user_path
from fitting.terminal import options as o
from fitting.terminal.light_imports import import_lightly

if TYPE_CHECKING:
    from fitting.study.loading import StudyDefinition


@dataclass(kw_only=True)
class FitOptions:
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Counts over time. Several make a batch.")]
    model: o.Models = None
    noise: o.Noises = None
    ar1: Annotated[bool, Option("--ar1", help="Let successive errors be correlated.")] = False
    process_noise: o.ProcessNoise = False
    thresholds: o.Thresholds = None
    horizon: o.Horizon = None
    change_over: o.ChangeOver = None
    settings: o.Settings = None
    method: o.Method = None
    joint: o.Joint = False
    per: o.Per = None
    spread: o.Spread = None
    title: Annotated[str | None, Option(metavar="TEXT", help="The report's title.")] = None
    level: o.Level = None
    out: o.Out = None
    seed: o.Seed = None
    steps: o.Steps = None
    by: o.By = None
    scheduler: o.Scheduler = None
    workers: o.Workers = None
    verbose: o.Verbose = False

    def __post_init__(self) -> None:
        """In `--set a=1 b=2`, Typer takes b=2 for a file."""
        if self.settings:
            more = [file for file in self.files[1:] if "=" in str(file) and not user_path(file).exists()]
            self.files = [file for file in self.files if file not in more]
            self.settings = [*self.settings, *map(str, more)]


@o.with_options(FitOptions)
def fit(options: FitOptions, reading: dict[str, Any]) -> None:
    """Fit models to a file of counts, with no starting guesses."""
    run_and_exit(define_fits(options, reading), options)


def define_fits(options: FitOptions, reading: dict[str, Any]) -> "StudyDefinition":
    """The study that the options stand for. `reading` holds those for reading a data file."""
    import_lightly()
    from fitting.study.implicit_study import parameter_entries

    if (options.per or options.spread) and not options.joint:
        raise InputError("--per and --spread are for one fit to several experiments. Add --joint.")
    entries = parameter_entries(
        o.pairs("--set", options.settings),
        per=o.pairs("--per", options.per),
        spread=o.pairs("--spread", options.spread),
    )
    thresholds = o.pairs("--threshold", options.thresholds)
    keys: dict[str, Any] = {
        "ar1": options.ar1,
        "parameters": entries,
        "process_noise": options.process_noise,
        "horizon": options.horizon,
        "change_over": o.pairs("--change-over", options.change_over),
        "threshold": {name: o.number(f"--threshold {name}", x) for name, x in thresholds.items()},
    }
    if options.method is not None:
        keys["method"] = options.method
    return study_of(options, reading, keys).changed(title=options.title, level=options.level)


def study_of(options: FitOptions, reading: dict[str, Any], keys: dict[str, Any]) -> "StudyDefinition":
    """Of the options' files, models and noise, with these further keys in each fit's table."""
    from fitting.models.files import observed_by
    from fitting.study.implicit_study import define_study, with_experiments_found

    models = options.model or ["limit"]
    table = o.reading(reading)
    if options.joint and options.by:
        table["experiments"] = options.by
    family = o.noise(options.noise, lambda: (series for name in models for series in observed_by(name)))
    data = options.files if options.joint and options.files[1:] else options.files[0]
    definition = define_study(data, models, table, keys | {"noise": family})
    return with_experiments_found(definition) if options.joint and not options.by else definition


def run_and_exit(definition: "StudyDefinition", options: FitOptions, suffix: str = "") -> NoReturn:
    """`suffix` ends the name of the default folder."""
    from fitting.terminal.running import run_and_print

    several = len(options.files) > 1
    name = options.files[0].stem
    if several:
        name = "joint" if options.joint else "batch"
    status = run_and_print(
        definition,
        files=options.files if several and not options.joint else [],
        by=options.by if options.by and not options.joint else [],
        out=options.out or Path("reports") / f"{name}{suffix}",
        seed=options.seed,
        steps=options.steps,
        scheduler=options.scheduler,
        workers=options.workers,
        verbose=options.verbose,
    )
    raise typer.Exit(status)
