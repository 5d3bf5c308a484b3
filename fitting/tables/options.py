"""What a user can say about a data file: a study's [data] table, and the flags of the same names."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class ReadOptions(BaseModel):
    """How to read a table. A column is a name or a position from 1; what is left out is detected."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    time: str | int | None = None  # "row" numbers the rows
    columns: dict[str, str | int] = {}  # series -> column, or species in long format, or "none"
    times: dict[str, str | int] = {}  # series -> its own time column
    scale: float = Field(default=1, gt=0, allow_inf_nan=False)  # factor on the counts
    where: dict[str, str | int | float] = {}  # column -> the value that a row must have
    pool: bool = False  # take several experiments as replicate counts of one
    sheet: str | int | None = None
    species: str | int | None = None  # long format: the column that names the species
    value: str | int | None = None  # long format: the column of counts
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    missing: list[str] = []  # further spellings of "no value", such as -999
    time_unit: str | None = None
    unit: str | None = None  # of the counts, after scaling
