"""The command `lynxfit scenario`. It imports what it needs when it is called, so that --help is quick."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from fitting.errors import InputError
from fitting.paths import user_path
from fitting.terminal import options as o
from fitting.terminal.light_imports import import_lightly
from fitting.terminal.text import say


def _option(flag: str, metavar: str, help: str) -> Any:
    return Option(flag, metavar=metavar, help=help, show_default=False)


def scenario(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder.")],
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The scenario to add or replace.")] = None,
    settings: Annotated[
        list[str] | None, _option("--set", "NAME=EXPR", "A parameter's or input's new value, as K=0.7*K.")
    ] = None,
    event: Annotated[
        list[str] | None, _option("--event", "STATE=EXPR", "What an event does to a state, as N=0.9*N.")
    ] = None,
    every: Annotated[float | None, _option("--every", "T", "The event repeats at this interval.")] = None,
    at: Annotated[
        list[float] | None, _option("--at", "T", "Or it happens at this time; repeat for more.")
    ] = None,
    until: Annotated[float | None, _option("--until", "T", "A repeated event stops after this time.")] = None,
    start: Annotated[
        float | None, _option("--from", "T", "When the scenario starts. Default: the last count's time.")
    ] = None,
    scan: Annotated[
        str | None, _option("--scan", "NAME=LOW:HIGH", "Outcome and risk over a range of a name.")
    ] = None,
    acceptable_risk: Annotated[
        float | None, _option("--acceptable-risk", "P", "What a scan's limit keeps under. Default: 0.05.")
    ] = None,
    fits: Annotated[list[str] | None, _option("--fit", "NAME", "Only for this fit. Default: all.")] = None,
    thresholds: o.Thresholds = None,
    horizon: o.Horizon = None,
    remove: Annotated[bool, Option("--remove", help="Remove the scenario.")] = False,
    workers: o.Workers = None,
) -> None:
    """Ask "what if?" of a finished run. Nothing is fitted again."""
    table: dict[str, Any] = {
        "set": o.pairs("--set", settings) or None,
        "events": _events(o.pairs("--event", event), every, at, until),
        "from": start,
        "acceptable_risk": acceptable_risk,
        "fits": fits or None,
    }
    if scan:
        scanned, low, high = o.scan_range(scan)
        table["scan"] = {scanned: [low, high]}
    table = {key: value for key, value in table.items() if value is not None}
    threshold = {
        key: o.number(f"--threshold {key}", x) for key, x in o.pairs("--threshold", thresholds).items()
    }
    if name is None and (table or remove or not (threshold or horizon is not None)):
        raise InputError(
            f"Name the scenario and say what it changes, as in: lynxfit scenario {folder} cull "
            '--event "N=0.9*N" --every 1'
        )
    if remove and table:
        raise InputError("--remove takes only the scenario's name. Leave out its other options.")
    scenarios: dict[str, Any] = {}
    if name is not None:
        scenarios[name] = None if remove else table
    raise typer.Exit(_amend_and_print(user_path(folder), scenarios, horizon, threshold, workers))


def _events(
    changes: dict[str, str], every: float | None, at: list[float] | None, until: float | None
) -> list[dict[str, Any]] | None:
    timing = {"every": every, "at": at or None, "until": until}
    given = {key: value for key, value in timing.items() if value is not None}
    if not changes:
        if given:
            raise InputError(f'--{next(iter(given))} times an event. Add one, such as --event "N=0.9*N".')
        return None
    if (every is None) == (not at):
        raise InputError("--event: say when it happens, with either --every 1 or --at TIME.")
    return [given | {"set": changes}]


def _amend_and_print(
    folder: Path,
    scenarios: dict[str, Any],
    horizon: float | None,
    threshold: dict[str, float],
    workers: int | None,
) -> int:
    import_lightly()
    from fitting.report.scenarios.terminal import summarise
    from fitting.solve import load_kernels
    from fitting.study.executor import open_executor
    from fitting.study.outputs import load_drawing
    from fitting.study.run import reopen
    from fitting.study.what_if import Amendment, amend_folder
    from fitting.terminal.progress import progress_display

    run = reopen(folder)
    load_kernels()  # before the workers are forked
    if "report" in run.results.steps:
        load_drawing()
    amendment = Amendment(scenarios, horizon, threshold)
    try:
        with open_executor(None, workers, may_fork=True) as executor, progress_display() as progress:
            results = amend_folder(folder, run.results, run.fits, amendment, executor, progress)
    except KeyboardInterrupt:
        say("Stopped. Run the same command again.", error=True)
        return 1
    written = (
        f"{folder / 'report.html'} and report.pdf" if "report" in results.steps else folder / "results.json"
    )
    say("\n".join([*summarise(results), f"Wrote {written}."]))
    return 0
