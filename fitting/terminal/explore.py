"""The command `lynxfit explore`. Light on imports, so that --help is quick."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

# The options that `fit` lacks, or describes in other words.
_OWN_OPTIONS = {
    "responses": Annotated[
        list[str] | None,
        Option(
            "--response",
            metavar="NAME",
            show_default=False,
            help="Try only these: linear, holling2, holling3, generalised, beddington_deangelis, "
            "crowley_martin, hassell_varley, ratio, or none for no interaction. Default: all.",
        ),
    ],
    "model": Annotated[
        list[str] | None,
        Option(metavar="NAME|FILE", show_default=False, help="A further candidate; repeat for more."),
    ],
    "process_noise": Annotated[
        bool | None,
        Option(
            "--process-noise/--no-process-noise",
            show_default=False,
            help="Try the candidates only with it, or only without. Default: both.",
        ),
    ],
}


def explore_command(fit: Callable[..., None]) -> Callable[..., None]:
    """It takes every option of the command `fit`, which it calls with a change to the study."""

    def explore(responses: list[str] | None, process_noise: bool | None, **options: Any) -> None:
        """Find which functional responses a file of counts supports, and fit the best."""

        def change_study(definition: Any) -> Any:
            from fitting.study.explore_candidates import as_exploration

            own_models = bool(options["model"])
            return as_exploration(definition, responses or None, own_models, process_noise is not False)

        fit(**options, process_noise=bool(process_noise), change_study=change_study)

    own = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in _OWN_OPTIONS.items()
    ]
    shared = [
        one.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for one in inspect.signature(fit).parameters.values()
        if one.name not in _OWN_OPTIONS
    ]
    command: Any = explore
    command.__signature__ = inspect.Signature([*own, *shared])
    command.__annotations__ = {}  # Typer would prefer them to the signature's
    return command
