"""The command `lynxfit explore`. Light on imports, so that --help is quick."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from fitting.errors import InputError
from fitting.terminal import options as o
from fitting.terminal.fit import FitOptions, define_fits, run_and_exit


@dataclass(kw_only=True)
class ExploreOptions(FitOptions):
    model: Annotated[
        list[str] | None,
        Option(metavar="NAME|FILE", show_default=False, help="A further candidate; repeat for more."),
    ] = None
    process_noise: Annotated[
        bool,
        Option("--process-noise", help="Try the candidates only with process noise. Default: both ways."),
    ] = False
    out: Annotated[
        Path | None,
        Option(metavar="DIR", show_default=False, help="The run folder. Default: reports/NAME-explore."),
    ] = None
    no_process_noise: Annotated[bool, Option("--no-process-noise", help="Try them only without it.")] = False
    responses: Annotated[
        list[str] | None,
        Option(
            "--response",
            metavar="NAME",
            show_default=False,
            help="Try only this; repeat for more. Of linear, holling2, holling3, generalised, "
            "beddington_deangelis, crowley_martin, hassell_varley, ratio, and none for no interaction.",
        ),
    ] = None


@o.with_options(ExploreOptions)
def explore(options: ExploreOptions, reading: dict[str, Any]) -> None:
    """Find which functional responses a file of counts supports, and fit the best."""
    as_fits = define_fits(options, reading)
    from fitting.study.explore_candidates import as_exploration

    if options.process_noise and options.no_process_noise:
        raise InputError("--process-noise and --no-process-noise rule each other out. Give one, or neither.")
    definition = as_exploration(
        as_fits,
        options.responses or None,
        own_models=bool(options.model),
        try_process_noise=not options.no_process_noise,
    )
    # A folder of its own, or fitting a candidate to the same file would replace this report.
    run_and_exit(definition, options, suffix="-explore")
