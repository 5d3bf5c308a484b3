"""The errors that users are meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the fix; the command exits with 2."""


class RunError(RuntimeError):
    """Work that could not be done although its input was sound; the command exits with 1."""


class FitWarning(UserWarning):
    """Something about a result that its user should know, such as a chain that did not converge."""

    diagnostic: object = None  # from `predict`: its record, since `run.diagnostics` cannot hold it


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them when none is near."""
    names = list(known)
    same_letters = [other for other in names if other.lower() == name.lower()]
    nearest = same_letters or get_close_matches(name[:100], names, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return f"Choose from: {listed}." if names else ""
