"""The command line's options. Light on imports, so that --help is quick."""

import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from fitting.errors import InputError


def _text(help: str, metavar: str, *names: str) -> Any:
    return Option(*names, help=help, metavar=metavar, show_default=False)


Out = Annotated[Path | None, _text("The run folder. Default: reports/NAME.", "DIR")]
Level = Annotated[float | None, _text("Of every interval and band. Default: the study's, or 0.95.", "SHARE")]
Seed = Annotated[int | None, _text("Seed of every random choice. Default: the study's, or 1.", "N")]
Steps = Annotated[
    str | None,
    _text(
        "Of fit, sample, profile, bootstrap, compare, forecast, dynamics, scenarios, report; or all.", "A,B"
    ),
]
Scheduler = Annotated[str | None, _text("Work on the Dask cluster at this address.", "ADDRESS")]
Workers = Annotated[int | None, _text("How many of this machine's cores to use. Default: all.", "N")]
By = Annotated[
    list[str] | None, _text("Split the rows, such as by site: a batch, or with --joint one fit.", "COLUMN")
]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Print every fit, note and finding.")]
Joint = Annotated[bool, Option("--joint", help="One fit to all the files or groups of rows, not a batch.")]
ProcessNoise = Annotated[bool, Option("--process-noise", help="Let the populations' growth vary at random.")]
Thresholds = Annotated[
    list[str] | None,
    _text("Give the chance of falling below this.", "SERIES=X", "--threshold"),
]
Method = Annotated[
    str | None,
    _text("The lmfit method that finishes the fit, such as nelder. Default: least_squares.", "NAME"),
]
Horizon = Annotated[float | None, _text("Within this time after the data. Default: as long as they.", "T")]
ChangeOver = Annotated[
    list[str] | None,
    _text("What each count of a change() covers: a length of time, row or count.", "SERIES=WHAT"),
]
Noises = Annotated[
    list[str] | None,
    _text(
        "normal, lognormal (the default), student_t, poisson or negative_binomial; or SERIES=NAME.",
        "NAME",
        "--noise",
    ),
]
Inputs = Annotated[list[str] | None, _text("An input's column, if it has another name.", "NAME=C", "--input")]
Per = Annotated[
    list[str] | None, _text("A parameter's copies: per experiment, study or level of a column.", "NAME=WHAT")
]
Spread = Annotated[list[str] | None, _text("Pool a parameter's copies: lognormal or normal.", "NAME=FAMILY")]
Models = Annotated[
    list[str] | None,
    _text("A catalogue model or a model file; repeat to compare. Default: limit.", "NAME|FILE", "--model"),
]
Settings = Annotated[list[str] | None, _text("A parameter's value, or an expression.", "NAME=VALUE", "--set")]

_READING = {
    "time": Annotated[
        str | None, _text("The time column, by name or position from 1; 'row' numbers the rows.", "C")
    ],
    "prey": Annotated[str | None, _text("The prey's column or species, or 'none'.", "C")],
    "predator": Annotated[str | None, _text("The predator's column or species, or 'none'.", "C")],
    "column": Annotated[list[str] | None, _text("The column of any other series.", "NAME=C")],
    "times": Annotated[list[str] | None, _text("A series' own time column.", "NAME=C")],
    "input": Inputs,
    "sd": Annotated[list[str] | None, _text("The column of each count's own sd.", "SERIES=C")],
    "where": Annotated[list[str] | None, _text("Keep only these rows.", "COLUMN=VALUE")],
    "scale": Annotated[float | None, _text("Multiply the counts by this.", "X")],
    "sheet": Annotated[str | None, _text("The workbook's sheet.", "NAME")],
    "species": Annotated[str | None, _text("Long format: the column that names the species.", "C")],
    "value": Annotated[str | None, _text("Long format: the column of counts.", "C")],
    "decimal": Annotated[str | None, _text("The decimal mark.", ".|,")],
    "encoding": Annotated[str | None, _text("The text encoding, such as cp1251.", "NAME")],
    "comments": Annotated[str | None, _text("Which lines that start with # or % are comments.", "all|none")],
    "dates": Annotated[str | None, _text("The order of day, month and year.", "dmy|mdy|ymd")],
    "missing": Annotated[list[str] | None, _text("Another spelling of a missing value.", "TEXT")],
    "time_unit": Annotated[str | None, _text("The unit of time, for labels.", "TEXT")],
    "unit": Annotated[str | None, _text("The unit of the counts, for labels.", "TEXT")],
    "log": Annotated[str | None, _text("The base, if the counts are logarithms.", "10|2|e|none")],
    "start": Annotated[
        str | None, _text("When the initial values hold: a number, or a time as in the file.", "T")
    ],
    "since": Annotated[str | None, _text("Fit only the counts from this time on.", "T", "--since", "--from")],
    "until": Annotated[str | None, _text("Fit only the counts up to this time.", "T", "--until", "--to")],
    "time_marks": Annotated[str | None, _text("Which end of a change()'s window its time is.", "start|end")],
    "case": Annotated[str | None, _text("Whether letter case tells labels apart.", "keep|ignore")],
    "sd_of": Annotated[str | None, _text("What the --sd column is the sd of.", "counts|logarithms")],
    "own_clocks": Annotated[bool, Option("--own-clocks", help="Time each experiment from its own start.")],
    "pool": Annotated[bool, Option("--pool", help="Treat several experiments as replicate counts.")],
}


def with_reading_options(command: Any) -> Any:
    """Show Typer the options for reading a data file, which the command takes as **reading."""
    signature = inspect.signature(command)
    own = list(signature.parameters.values())[:-1]
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=False if name in ("pool", "own_clocks") else None,
            annotation=kind,
        )
        for name, kind in _READING.items()
    ]
    command.__signature__ = signature.replace(parameters=own + added)
    return command


def with_options(options_class: type) -> Callable[[Callable[[Any, dict[str, Any]], None]], Any]:
    """Make a command of a function of (options, reading), where a dataclass declares the options.

    Typer wants every option as a parameter of its own. The function is given an instance of the dataclass,
    and the options for reading a data file.
    """

    def decorate(function: Callable[[Any, dict[str, Any]], None]) -> Any:
        def call(**given: Any) -> None:
            reading = {name: given.pop(name) for name in _READING}
            function(options_class(**given), reading)

        rest = inspect.Parameter("reading", inspect.Parameter.VAR_KEYWORD)
        command: Any = call
        command.__name__ = function.__name__
        command.__doc__ = function.__doc__
        command.__signature__ = inspect.Signature(
            [*inspect.signature(options_class).parameters.values(), rest]
        )
        return with_reading_options(command)

    return decorate


def pairs(flag: str, entries: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for entry in entries or []:
        name, equals, value = entry.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag}: '{entry}' has no name and value. Write {flag} NAME=VALUE.")
        name, value = name.strip(), value.strip()
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag}: {name} is given twice, as '{found[name]}' and as '{value}'. Keep one.")
    return found


def number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag}: '{text}' is not a number. Give one.") from None


def reading(given: dict[str, Any]) -> dict[str, Any]:
    """A study's [data] table, from a command's arguments."""
    roles = {role: given[role] for role in ("prey", "predator") if given[role] is not None}
    table = {key: value for key, value in given.items() if key not in ("prey", "predator", "column", "input")}
    table |= {"columns": roles | pairs("--column", given["column"])}
    table |= {key: pairs(f"--{key}", given[key]) for key in ("times", "where", "sd")}
    table["inputs"] = pairs("--input", given["input"])
    return {
        key: value
        for key, value in table.items()
        if value or (key in ("scale", "start") and value is not None)
    }


def noise(given: list[str] | None, series: Callable[[], Iterable[str]]) -> str | dict[str, str]:
    """One for all, or one for each. A bare name then serves the series that are not named."""
    bare = [name for name in given or [] if "=" not in name]
    if len(set(bare)) > 1:
        raise InputError(
            f"--noise: a series has one noise, not {' and '.join(bare)}. Write --noise SERIES=NAME."
        )
    shared = bare[0] if bare else "lognormal"
    own = pairs("--noise", [name for name in given or [] if "=" in name])
    if not own:
        return shared
    if shared == "lognormal":  # the default, so the other series need not be looked up
        return own
    return dict.fromkeys(series(), shared) | own


def scan_range(text: str) -> tuple[str, float, float]:
    try:
        name, span = text.split("=")
        low, high = map(float, span.split(":"))
    except ValueError:
        raise InputError(f"--scan: '{text}' is no range. Write it as --scan K=1:10.") from None
    return name.strip(), low, high
