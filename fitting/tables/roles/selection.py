"""Where a series is in a table, and the flag with which a user can say so."""

from dataclasses import dataclass

from fitting.tables.files.grid import Row
from fitting.tables.recognition import names
from fitting.tables.roles.time_columns import TimeColumns


@dataclass(frozen=True)
class Selection:
    """Where one series is in the table."""

    name: str
    column: int
    time_columns: TimeColumns
    rows: list[Row]
    label: str
    origin: str  # in words, for the user
    species_column: int | None = None


def flag(series: str) -> str:
    """The start of the flag that names the series' column, to be followed by that column."""
    return f"--{series} " if series in names.ROLE_WORDS else f"--column {series}="
