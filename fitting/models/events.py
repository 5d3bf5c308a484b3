"""The [[events]] of a model file."""

from collections.abc import Callable, Collection
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, FiniteFloat, model_validator

from fitting.errors import InputError, did_you_mean
from fitting.models.expression import Expression
from fitting.models.model import Event
from fitting.schema import Schema

# Each table is compiled and each time stops the solver, so both are limited.
MAX_EVENTS = 50  # tables
MAX_TIMES = 5000  # at which events happen in one experiment
_TIMES_SHOWN = 8  # about as many as fit on a line of the report


def _names(given: Any) -> Any:
    """One name or several. An experiment may be named by a number."""
    names = given if isinstance(given, list) else [given]
    if not names:
        raise ValueError("name at least one experiment, or remove the key.")
    return [str(name) if type(name) in (int, float) else name for name in names]


class EventEntry(Schema):
    at: Annotated[list[FiniteFloat | str], BeforeValidator(lambda x: x if isinstance(x, list) else [x])] = []
    every: FiniteFloat | None = Field(None, gt=0)
    first: FiniteFloat | str | None = Field(None, alias="from")
    until: FiniteFloat | str | None = None
    set: dict[str, FiniteFloat | str] = Field(min_length=1)
    only: Annotated[list[str], BeforeValidator(_names)] = []
    exempt: Annotated[list[str], BeforeValidator(_names)] = Field([], alias="except")

    @model_validator(mode="after")
    def _one_timing(self) -> Any:
        if bool(self.at) == (self.every is not None):
            raise ValueError("give its times either as at = [10, 20] or as every = 7.")
        if self.at and (self.first, self.until) != (None, None):
            raise ValueError("from and until go with every, not with at. Remove them.")
        return self

    @property
    def where(self) -> str:
        """The experiments that it is limited to, in words that can follow `when`."""
        limits = {"in": self.only, "except in": self.exempt}
        return "".join(f" ({words} {', '.join(names)})" for words, names in limits.items() if names)

    @property
    def when(self) -> str:
        def shown(time: float | str) -> str:
            return time if isinstance(time, str) else f"{time:.10g}"

        if self.at:
            listed = "at " + ", ".join(map(shown, self.at[:_TIMES_SHOWN]))
            more = len(self.at) - _TIMES_SHOWN
            return f"{listed} and {more} more" if more > 0 else listed
        ends = {"from": self.first, "until": self.until}
        return " ".join(
            [f"every {self.every:.10g}", *(f"{k} {shown(x)}" for k, x in ends.items() if x is not None)]
        )


def read_events(
    entries: list[EventEntry], states: Collection[str], read: Callable[[str, str], Expression], place: str
) -> list[Event]:
    """`read` takes an expression's text and its key."""
    if len(entries) > MAX_EVENTS or sum(len(entry.at) for entry in entries) > MAX_TIMES:
        raise InputError(
            f"{place}: events: past the limit of {MAX_EVENTS} events or {MAX_TIMES} times. Use fewer."
        )
    events = []
    for number, entry in enumerate(entries, 1):
        key = f"event {number}"
        for state in entry.set:
            if state not in states:
                raise InputError(f"{place}: {key}: set.{state}: no such state. {did_you_mean(state, states)}")
        changes = tuple((state, read(str(body), f"{key}: set.{state}")) for state, body in entry.set.items())
        at = tuple(
            read(str(time), f"{key}: its time") for time in (*entry.at, entry.first) if time is not None
        )
        until: dict[str, Any] = (
            {} if entry.until is None else {"until": read(str(entry.until), f"{key}: until")}
        )
        written = (entry.when + entry.where, tuple((state, str(body)) for state, body in entry.set.items()))
        limits: dict[str, Any] = {"only": tuple(entry.only), "exempt": tuple(entry.exempt)}
        events.append(Event(changes, at, entry.every or 0.0, written=written, **until, **limits))
    return events
