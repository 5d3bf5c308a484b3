"""What the user is told about a reading, and how a message shows the user's own text."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class Remarks:
    """What the user is told about the reading: `notes` are facts, `warnings` are guesses and oddities."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def quoted(cell: object) -> str:
    """A user's text as a message shows it."""
    text = str(cell)
    return f"'{text[:57]}...'" if len(text) > 60 else f"'{text}'"


def listed(items: Iterable[object], most: int = 12) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
