"""What a user asks of one fit: a [fits.NAME] table of a study file."""

import math
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, FiniteFloat, field_validator, model_validator

from fitting.errors import did_you_mean
from fitting.levels import DEFAULT_LEVEL
from fitting.problem.lmfit_methods import DEFAULT_METHOD, Method
from fitting.problem.noise import noise_families
from fitting.schema import Schema

_ESS_WITH_PROCESS_NOISE = 1000  # half the usual, since each draw costs a particle filter
# Past the highest, the ends of a band would each rest on a handful of draws.
_LOWEST_LEVEL, _HIGHEST_LEVEL = 0.5, 0.99


def copy_name(name: str, owner: str) -> str:
    return f"{name}[{owner}]" if owner else name


class ParameterSpec(Schema):
    value: FiniteFloat | None = None  # fixes it
    start: FiniteFloat | None = None
    min: float | None = None
    max: float | None = None
    prior: str | None = None
    expr: str | None = None
    per: str | None = None  # "study", "experiment" or a column
    spread: Literal["lognormal", "normal"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare_number(cls, entry: Any) -> Any:
        if isinstance(entry, str | bool):
            raise ValueError('give a number to fix it, or a table such as { start = 1 } or { expr = "2*r" }.')
        return entry if isinstance(entry, dict | cls) else {"value": entry}

    @model_validator(mode="after")
    def _one_role(self) -> "ParameterSpec":
        roles = (
            self.value is not None,
            self.expr is not None,
            self.start is not None or self.prior is not None,
        )
        if sum(roles) > 1:
            raise ValueError("it is fixed (value), derived (expr) or free (start, prior). Keep one of these.")
        if self.expr is not None and (self.per or self.spread):
            raise ValueError("an expr varies as its parts do. Give per or spread to those instead.")
        if self.spread and self.per == "study":
            raise ValueError('a spread needs several copies. Write per = "experiment", or name a column.')
        return self


def _checked_level(level: float) -> float:
    if not _LOWEST_LEVEL <= level <= _HIGHEST_LEVEL:
        raise ValueError(f"give a share from {_LOWEST_LEVEL} to {_HIGHEST_LEVEL}, such as 0.9 for 90 %.")
    return level


Level = Annotated[float, AfterValidator(_checked_level)]


class Effort(Schema):
    """How hard the methods try, and how far into the tails they go."""

    starts: int | None = Field(None, ge=1, le=100_000)
    method: Method = DEFAULT_METHOD  # lmfit's, which finishes the best fit
    ess: int = Field(2000, ge=1, le=1_000_000)
    max_steps: int = Field(5000, ge=10, le=10_000_000)
    refits: int = Field(400, ge=40, le=100_000)
    level: Level = Field(DEFAULT_LEVEL, exclude=True)  # a study has one, which it gives to all its fits


class FitSpec(Effort):
    model: str = "limit"
    response: str = ""  # of feeding trials, in place of a model: its name, or an expression in N and P
    covariates: dict[str, list[str]] = {}  # of feeding trials: the columns that each parameter follows
    noise: str | dict[str, str] = "lognormal"  # for all series, or for each that it names
    shared_sigma: bool = False
    ar1: bool = False
    process_noise: Literal["environmental"] | None = None
    # Of each series that it names, for the chance of falling below it.
    threshold: dict[str, Annotated[FiniteFloat, Field(gt=0)]] = {}
    horizon: FiniteFloat | None = Field(None, gt=0)  # of that chance and of scenarios, after the data
    detection_limit: FiniteFloat | None = Field(None, gt=0)
    # Of a series with a change(): the time that each count covers, or whether it is since a row or a count.
    change_over: dict[str, Annotated[FiniteFloat, Field(gt=0)] | Literal["row", "count"]] = {}
    parameters: dict[str, ParameterSpec] = {}

    @field_validator("noise")
    @classmethod
    def _known_noise(cls, noise: str | dict[str, str]) -> str | dict[str, str]:
        for name in noise.values() if isinstance(noise, dict) else [noise]:
            if name not in noise_families(of_trials=True):
                hint = did_you_mean(name, noise_families(of_trials=True))
                raise ValueError(f"there is no noise '{name}'. {hint}")
        return noise

    @field_validator("covariates", mode="before")
    @classmethod
    def _one_covariate(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        return {name: [given] if isinstance(given, str) else given for name, given in table.items()}

    @field_validator("change_over", mode="before")
    @classmethod
    def _known_windows(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        windows = {}
        for name, over in table.items():
            with suppress(TypeError, ValueError):
                over = float(over)
            if over not in ("row", "count") and not (isinstance(over, float) and 0 < over < math.inf):
                raise ValueError(f'{name}: give a length of time above 0, or "row", or "count".')
            windows[name] = over
        return windows

    @field_validator("process_noise", mode="before")
    @classmethod
    def _on_or_off(cls, given: Any) -> Any:
        if given is True:
            return "environmental"
        return None if given in (False, "none") else given

    @model_validator(mode="before")
    @classmethod
    def _fewer_costly_draws(cls, table: Any) -> Any:
        if isinstance(table, dict) and cls._on_or_off(table.get("process_noise")):
            return {"ess": _ESS_WITH_PROCESS_NOISE} | table
        return table

    def noise_of(self, series: str) -> str:
        return self.noise.get(series, "lognormal") if isinstance(self.noise, dict) else self.noise

    @property
    def columns(self) -> list[str]:
        """Those whose levels have parameters of their own."""
        return [p.per for p in self.parameters.values() if p.per and p.per not in ("study", "experiment")]
