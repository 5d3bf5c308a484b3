"""The command `lynxfit trials`. Light on imports, so that --help is quick."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from fitting.errors import InputError
from fitting.terminal import options as o
from fitting.terminal.light_imports import import_lightly


def _one(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help, show_default=False)


def _several(flag: str, metavar: str, help: str) -> Any:
    return Option(flag, metavar=metavar, help=help, show_default=False)


def trials(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="A row for each trial. Several make a batch.")
    ],
    offered: Annotated[str | None, _one("C", "The column of the prey offered.")] = None,
    eaten: Annotated[str | None, _one("C", "The column of the prey eaten.")] = None,
    alive: Annotated[str | None, _one("C", "Or that of the prey left alive.")] = None,
    duration: Annotated[
        str | None, _one("C|NUMBER", "How long each trial lasted, such as 24 or 40/24.")
    ] = None,
    predators: Annotated[str | None, _one("C|NUMBER", "How many predators each trial had.")] = None,
    replaced: Annotated[bool, Option("--replaced", help="Prey were replaced as they were eaten.")] = False,
    responses: Annotated[
        list[str] | None,
        _several(
            "--response",
            "NAME|EXPRESSION",
            "linear, holling2, holling3, generalised, beddington_deangelis, crowley_martin, hassell_varley, "
            "ratio, or an expression in N and P; repeat to compare. Default: all that the design can tell "
            "apart.",
        ),
    ] = None,
    noise: Annotated[
        str | None,
        _one(
            "NAME", "beta_binomial (the default) or binomial; with --replaced, negative_binomial or poisson."
        ),
    ] = None,
    settings: o.Settings = None,
    priors: Annotated[
        list[str] | None, _several("--prior", "NAME=PRIOR", "Such as 'h=lognormal(median=0.1, sigma=1)'.")
    ] = None,
    per: Annotated[
        list[str] | None,
        _several("--per", "NAME=C", "A parameter has its own value in each group of a column."),
    ] = None,
    spread: o.Spread = None,
    covariates: Annotated[
        list[str] | None,
        _several("--covariate", "NAME=C", "A parameter's logarithm is linear in a column, or in log(C)."),
    ] = None,
    excess: Annotated[str | None, _one("cap|drop", "For trials with more eaten than offered.")] = None,
    fractions: Annotated[
        str | None, _one("HOW", "For counts that are not whole: round, drop, shares or percents.")
    ] = None,
    bad_durations: Annotated[str | None, _one("drop", "For durations of 0 or less.")] = None,
    where: Annotated[list[str] | None, _several("--where", "COLUMN=VALUE", "Keep only these rows.")] = None,
    by: o.By = None,
    joint: o.Joint = False,
    pool: Annotated[bool, Option("--pool", help="Fit groups of trials as one, with no warning.")] = False,
    inputs: Annotated[
        list[str] | None, _several("--input", "NAME=C", "The column of a name in an expression.")
    ] = None,
    time_unit: Annotated[
        str | None, _one("TEXT", "The durations' unit. If the file states another, they are converted.")
    ] = None,
    sheet: Annotated[str | None, _one("NAME", "The workbook's sheet.")] = None,
    decimal: Annotated[str | None, _one(".|,", "The decimal mark.")] = None,
    encoding: Annotated[str | None, _one("NAME", "The text encoding, such as cp1251.")] = None,
    comments: Annotated[
        str | None, _one("all|none", "Which lines that start with # or % are comments.")
    ] = None,
    missing: Annotated[list[str] | None, _one("TEXT", "Another spelling of a missing value.")] = None,
    case: Annotated[str | None, _one("keep|ignore", "Whether letter case tells labels apart.")] = None,
    method: o.Method = None,
    title: Annotated[str | None, _one("TEXT", "The report's title.")] = None,
    level: o.Level = None,
    out: o.Out = None,
    seed: o.Seed = None,
    steps: Annotated[
        str | None, _one("A,B", "Of fit, sample, profile, bootstrap, compare, report; or all.")
    ] = None,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    verbose: o.Verbose = False,
) -> None:
    """Fit functional responses to feeding trials, and say which the data support."""
    import_lightly()
    from fitting.study.implicit_study import parameter_entries
    from fitting.study.trial_study import define_trials
    from fitting.terminal.running import run_and_print

    more = [str(file) for file in files[1:] if settings and "=" in str(file) and not file.exists()]
    files = [file for file in files if str(file) not in more]
    spreads = o.pairs("--spread", spread)
    # So that the report speaks of the column's levels, and not of experiments.
    implied = dict.fromkeys(spreads, by[0]) if joint and by and len(by) == len(files) == 1 else {}
    entries = parameter_entries(
        o.pairs("--set", (settings or []) + more),
        per=implied | o.pairs("--per", per),
        spread=spreads,
        prior=o.pairs("--prior", priors),
    )
    options = _given(offered=offered, eaten=eaten, alive=alive, duration=duration, predators=predators)
    options |= _given(replaced=replaced, excess=excess, fractions=fractions, bad_durations=bad_durations)
    reading = _given(where=o.pairs("--where", where), inputs=o.pairs("--input", inputs), pool=pool, case=case)
    reading |= _given(time_unit=time_unit, sheet=sheet, decimal=decimal, encoding=encoding, comments=comments)
    reading |= _given(missing=missing, experiments=by if joint else None) | {"trials": options}
    keys = _given(noise=noise, method=method, parameters=entries, covariates=_covariates(covariates))

    is_batch = len(files) > 1 and not joint
    data = files if files[1:] and joint else files[0]
    definition = define_trials(data, responses or [], reading, keys).changed(title=title, level=level)
    name = "joint" if joint else "batch"
    out = out or Path("reports") / (name if files[1:] else files[0].stem)
    groups = by if by and not joint else []
    batch = files if is_batch else []
    raise typer.Exit(run_and_print(definition, batch, groups, out, seed, steps, scheduler, workers, verbose))


def _given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value}


def _covariates(entries: list[str] | None) -> dict[str, list[str]]:
    """Unlike the other options, it may name a parameter several times."""
    found: dict[str, list[str]] = {}
    for entry in entries or []:
        ((name, column),) = o.pairs("--covariate", [entry]).items()
        if not column:
            raise InputError(f"--covariate: '{entry}' names no column. Write --covariate {name}=COLUMN.")
        found.setdefault(name, []).append(column)
    return found
