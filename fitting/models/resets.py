"""Events that reset a state whose change() is observed."""

from collections.abc import Iterable

from fitting.errors import InputError
from fitting.models.model import Model
from fitting.models.zeros import simplified


def check_no_reset(model: Model, series: Iterable[str], place: str) -> None:
    """A change() takes in the jumps in its window, as a tally of culls needs. A reset's would spoil it."""
    for name in series:
        inside = {state for change in model.observe[name].changes for state in change.names}
        for number, event in enumerate(model.events, 1):
            for state, body in event.changes:
                if state in inside and state not in simplified(body, {}).names:
                    raise InputError(
                        f"{place}: event {number} resets {state}, and {name} is a change() of it, which "
                        f"would count the reset too. A change() needs no reset: take {state} out of the "
                        "event, or tally the flow in a state that no event sets."
                    )
