"""The steps of a study, and what each needs."""

from collections.abc import Iterable

from fitting.errors import InputError, did_you_mean

NEEDS = {
    "fit": (),
    "sample": ("fit",),
    "profile": ("fit",),
    "bootstrap": ("fit",),
    "compare": ("fit", "sample"),
    "forecast": ("fit", "sample"),
    "dynamics": ("fit", "sample"),
    "report": ("fit",),
}
DEFAULT_STEPS = ("fit", "sample", "profile", "compare", "dynamics", "report")


def check_steps(steps: Iterable[str]) -> list[str]:
    names = list(steps)
    if not names:
        raise InputError(f"no step is named. Choose from: {', '.join(NEEDS)}.")
    for name in names:
        if name not in NEEDS:
            raise InputError(f"there is no step '{name}'. {did_you_mean(name, NEEDS)}")
    return names


def with_needs(steps: Iterable[str]) -> list[str]:
    wanted = {needed for step in steps for needed in (step, *NEEDS[step])}
    return [step for step in NEEDS if step in wanted]
