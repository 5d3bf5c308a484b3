"""What the user is told about a reading, and how a message shows the user's own text."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from fitting.results.diagnostics import Diagnostic

IGNORED = "_ignored"  # after an option's key, the code of the warning that it did nothing
_LONGEST_QUOTE = 60  # characters, so that a message stays readable


@dataclass
class Remarks:
    """What the user is told about the reading: `notes` are facts, `diagnostics` are guesses and oddities."""

    notes: list[str] = field(default_factory=list)
    diagnostics: list[Diagnostic] = field(default_factory=list)
    passed_over: set[int] = field(default_factory=set)  # unused columns that a warning names already
    has_replicates: bool = False  # whether rows were pooled, or repeat a time

    def warn(
        self,
        code: str,
        message: str,
        remedy: str = "",
        *,
        numbers: Mapping[str, float] | None = None,
        names: Iterable[str] = (),
    ) -> None:
        """Record a warning, unless the same words have been said. Programs may rely on its code."""
        diagnostic = Diagnostic(
            code=code,
            severity="set_up",
            message=message,
            remedy=remedy,
            numbers=dict(numbers or {}),
            names=list(names),
        )
        if all(earlier.text != diagnostic.text for earlier in self.diagnostics):
            self.diagnostics.append(diagnostic)

    def ignored(self, option: str, cause: str) -> None:
        """Record that an option did nothing in this reading. If it acts in none, `Sources` refuses it."""
        flag = option.replace("_", "-")
        self.warn(option + IGNORED, f"--{flag} ([data] {option}) has no effect: {cause}.", "Leave it out.")


def quoted(cell: object) -> str:
    """A user's text as a message shows it."""
    text = str(cell)
    if len(text) > _LONGEST_QUOTE:
        text = text[: _LONGEST_QUOTE - 3] + "..."
    return f"'{text}'"


def listed(items: Iterable[object], most: int = 12) -> str:
    """The first `most` items with commas between them, and how many more there are."""
    words = [str(item) for item in items]
    shown = ", ".join(words[:most])
    if len(words) > most:
        return f"{shown} and {len(words) - most} more"
    return shown
