"""What a study of feeding trials leaves unsaid, and what it may not say."""

from typing import Any

from fitting.models.responses import RESPONSES
from fitting.results.trials import NOISES
from fitting.topics import DEFAULT_STEPS, all_steps

_OF_TIME_SERIES = ("paper", "epsilon", "scenarios")  # tables of a study


def with_trial_defaults(study: Any) -> Any:
    """A study's tables before they are validated. It is of trials if it has [data.trials] or a `response`."""
    if not isinstance(study, dict):
        return study
    data, fits = study.get("data", {}), study.get("fits")
    if not (
        isinstance(data, dict) and isinstance(fits, dict) and all(isinstance(x, dict) for x in fits.values())
    ):
        return study  # the schema says what is wrong
    if data.get("trials") is None and not any(fit.get("response") for fit in fits.values()):
        return study
    for table in _OF_TIME_SERIES:
        if study.get(table):
            raise ValueError(f"{table}: it is for time series, and these are feeding trials. Drop it.")
    options = data.get("trials") or {}
    replaced = isinstance(options, dict) and options.get("replaced")
    noise = NOISES[bool(replaced)][0]
    return study | {
        "data": data | {"trials": options},
        "fits": {name: {"noise": noise} | _with_response(name, fit) for name, fit in fits.items()},
        "steps": _steps(study.get("steps", list(DEFAULT_STEPS))),
    }


def _with_response(name: str, fit: dict[str, Any]) -> dict[str, Any]:
    """A fit that is named after a response need not name it again."""
    if "model" in fit or not (fit.get("response") or name in RESPONSES):
        raise ValueError(
            f"fits.{name}: feeding trials are fitted by a response, not a model. Write response = "
            '"holling2", '
            "or another name, or an expression in N and P."
        )
    return {"response": name} | fit


def _steps(steps: Any) -> Any:
    """The default steps and "all" mean those of them that apply."""
    if not isinstance(steps, list):
        return steps
    others = [step for step in all_steps() if step in steps and step not in all_steps(of_trials=True)]
    if others and steps not in (list(DEFAULT_STEPS), list(all_steps())):
        raise ValueError(f"steps: {others[0]} is for time series, and these are feeding trials. Drop it.")
    return [step for step in steps if step not in others]
