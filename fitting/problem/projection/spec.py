"""What a user asks of one scenario: a [scenarios.NAME] table of a study file."""

import re
from datetime import date
from typing import Annotated, Any

from pydantic import AfterValidator, Field, FiniteFloat, field_validator, model_serializer, model_validator

from fitting.models.events import EventEntry
from fitting.models.parser import NAME
from fitting.results.scenarios import BASELINE, USUAL_ACCEPTABLE_RISK
from fitting.schema import Schema

# Each scenario and each value of a scan takes thousands of paths for every fit.
MAX_SCENARIOS, MAX_SCAN_VALUES = 24, 1000
_LONGEST_NAME = 40  # characters: it heads a panel of a figure


class ScenarioSpec(Schema):
    about: str = ""
    start: FiniteFloat | None = Field(None, alias="from")  # by default, the last count's time
    set: dict[str, FiniteFloat | str] = {}  # parameters and inputs, from the values that they would have had
    events: list[EventEntry] = []
    scan: dict[str, list[FiniteFloat]] = {}  # one name, with the ends of a range or with each of its values
    acceptable_risk: float = Field(USUAL_ACCEPTABLE_RISK, gt=0, lt=1)  # what a scan's limit keeps under
    fits: list[str] = []  # those that it is limited to

    @field_validator("start", mode="before")
    @classmethod
    def _no_date(cls, start: Any) -> Any:
        if isinstance(start, date | str):
            raise ValueError("give a number, as on the report's time axis. With dates, that counts days.")
        return start

    @field_validator("scan")
    @classmethod
    def _one_range(cls, scan: dict[str, list[float]]) -> dict[str, list[float]]:
        if len(scan) > 1:
            raise ValueError(f"it takes one name, not {' and '.join(scan)}. Write a scenario for each.")
        for name, values in scan.items():
            if not NAME.fullmatch(name):
                raise ValueError(f"{name!r} is no name. Use letters, digits or _.")
            if not 2 <= len(values) <= MAX_SCAN_VALUES or values != sorted(set(values)):
                raise ValueError(
                    f"give {name} a range such as [0, 200], or up to {MAX_SCAN_VALUES} rising values."
                )
        return scan

    @model_validator(mode="after")
    def _changes_something(self) -> "ScenarioSpec":
        if not (self.set or self.events or self.scan):
            raise ValueError('it changes nothing. Give it events, or a set such as { K = "0.7*K" }.')
        return self

    @model_serializer
    def table(self) -> dict[str, Any]:
        """As a study file has it: with the keys that a user writes, and without defaults."""
        table = {}
        for name, field in type(self).model_fields.items():
            if getattr(self, name) != field.default:
                table[field.alias or name] = getattr(self, name)
        if self.events:
            table["events"] = [one.model_dump(by_alias=True, exclude_defaults=True) for one in self.events]
        return table


def _check_names(scenarios: dict[str, ScenarioSpec]) -> dict[str, ScenarioSpec]:
    if len(scenarios) > MAX_SCENARIOS:
        raise ValueError(f"more than the limit of {MAX_SCENARIOS}. Use fewer, or a scan.")
    for name in scenarios:
        if name == BASELINE:
            raise ValueError(f"'{BASELINE}' is the case with no change, which is always there. Rename yours.")
        if not re.fullmatch(rf".{{1,{_LONGEST_NAME}}}", name.strip()):
            raise ValueError(f"{name[:_LONGEST_NAME]!r}: give a name of 1 to {_LONGEST_NAME} characters.")
    return scenarios


Scenarios = Annotated[dict[str, ScenarioSpec], AfterValidator(_check_names)]
