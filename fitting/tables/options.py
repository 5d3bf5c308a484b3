"""What a user can say about a data file: a study's [data] table, and the flags of the same names."""

import datetime
from collections.abc import Container, Sequence
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, field_validator, model_validator


class TrialOptions(BaseModel):
    """A study's [data.trials] table, which says that each row is a feeding trial."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    offered: str | int | None = None
    eaten: str | int | None = None
    alive: str | int | None = None
    duration: str | float | None = None  # a column's name, or a number that holds for every trial
    predators: str | float | None = None  # likewise
    replaced: bool = False  # prey were replaced as they were eaten
    excess: Literal["cap", "drop"] | None = None  # for counts above the number offered, or below 0
    fractions: Literal["round", "drop", "shares", "percents"] | None = None  # for counts that are not whole
    bad_durations: Literal["drop"] | None = None  # for durations of 0 or less

    @model_validator(mode="after")
    def _one_count(self) -> "TrialOptions":
        if self.alive is not None and self.eaten is not None:
            raise ValueError("eaten and alive each give the number eaten. Keep one.")
        if self.alive is not None and self.replaced:
            raise ValueError(
                "if prey were replaced, those left alive do not tell how many were eaten. Give eaten."
            )
        return self


class ReadOptions(BaseModel):
    """How to read a table. A column is a name or a position from 1; what is left out is detected."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    time: str | int | None = None  # "row" numbers the rows
    columns: dict[str, str | int] = {}  # series -> column, or species in long format, or "none"
    times: dict[str, str | int] = {}  # series or input -> its own time column
    scale: float = Field(default=1, gt=0, allow_inf_nan=False)  # factor on the counts
    where: dict[str, str | int | float] = {}  # column -> the value that a row must have
    experiments: list[str | int] = []  # columns that split the rows into experiments
    inputs: dict[str, str | int] = {}  # a model's input -> its column, where that has another name
    sd: dict[str, str | int] = {}  # series -> the column of each count's own sd
    pool: bool = False  # take several experiments as replicate counts of one
    sheet: str | int | None = None
    species: str | int | None = None  # long format: the column that names the species
    value: str | int | None = None  # long format: the column of counts
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    comments: Literal["all", "none"] | None = None  # which of the lines that start with # or % are comments
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    missing: list[str] = []  # further spellings of "no value", such as -999
    time_unit: str | None = None
    unit: str | None = None  # of the counts, after scaling
    log: Literal["10", "2", "e", "none"] | None = None  # the base, if the counts are logarithms
    start: str | int | float | None = None  # when the initial values hold; a number, or as the file writes it
    since: str | int | float | None = None  # the time window's first time, written likewise
    until: str | int | float | None = None  # and its last
    own_clocks: bool = False  # each experiment is timed from its own start
    time_marks: Literal["start", "end"] | None = None  # which end of a change()'s window its row's time is
    case: Literal["keep", "ignore"] | None = None  # whether labels that differ only in letter case differ
    sd_of: Literal["counts", "logarithms"] | None = None  # what the columns `sd` describe
    trials: TrialOptions | None = None  # if the rows are feeding trials, and not counts over time

    @field_validator("start", "since", "until", mode="before")
    @classmethod
    def _date_as_text(cls, time: Any) -> Any:
        if isinstance(time, bool):
            raise ValueError("give a time, such as 0 or 2024-03-01.")
        return time.isoformat() if isinstance(time, datetime.date | datetime.time) else time

    @field_validator("experiments", mode="before")
    @classmethod
    def _one_column(cls, columns: Any) -> Any:
        return [columns] if isinstance(columns, str | int) else columns

    @field_validator("log", mode="before")
    @classmethod
    def _base_as_text(cls, base: Any) -> Any:
        return str(base) if isinstance(base, int) else base


class DataSpec(ReadOptions):
    """A study's [data] table: the options, and the files that they apply to."""

    file: str | None = None
    files: dict[str, str] = {}  # series or input -> a file of its own


class ExperimentSpec(DataSpec):
    """An [experiments.NAME] table. What it leaves out is as in [data]."""

    set: dict[str, FiniteFloat] = {}  # values that hold in this experiment alone
    levels: dict[str, str] = {}  # its value in a column that its file lacks

    def over(self, data: DataSpec) -> DataSpec:
        """[data] with this table's entries in place of its own. Nested tables are merged key by key."""
        own = self.model_dump(exclude_unset=True, exclude={"set", "levels"})
        trials = own.pop("trials", None)
        tables = {key: getattr(data, key) | x for key, x in own.items() if isinstance(x, dict)}
        if trials is not None:
            tables["trials"] = (data.trials or TrialOptions()).model_copy(update=trials)
        return data.model_copy(update={"experiments": []} | own | tables)


class Request(NamedTuple):
    """What the models need of a file."""

    series: Sequence[str]
    signed: Container[str] = ()  # those that may be negative
    inputs: Sequence[str] = ()
    levels: Sequence[str] = ()  # columns that class the experiments
    alone: bool = True  # no other file adds to it
    changes: Container[str] = ()  # the series that are changes over a window of time
