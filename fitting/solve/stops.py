"""The times at which a solve must stop: its events, and switches, or it could miss a short pulse."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.errors import InputError
from fitting.models import TIME, Event, Expression, Model
from fitting.models.events import MAX_TIMES
from fitting.solve.driver import NO_JUMP

SAME_TIME = 1e-6  # of the span: an event this near a count is at that count's time
# A solve may go this many times as far as the limit on events allows an experiment to. The search for a
# cycle looks six periods ahead, and a period may be 2 pi times the data's span.
_MOST_SPANS = 40


@lru_cache(maxsize=64)
def switches(model: Model) -> tuple[Expression, ...]:
    """The arguments of `step` that hold the time, and nothing else that changes."""

    def within(node: Expression) -> Iterator[Expression]:
        if (
            node.op == "step"
            and TIME in node.names
            and set(node.names).isdisjoint([*model.states, *model.inputs])
        ):
            yield node.args[0]
        if node.non_smooth:
            for arg in node.args:
                yield from within(arg)

    return tuple(dict.fromkeys(arg for equation in model.equations.values() for arg in within(equation)))


def switch_time(argument: Expression, values: Mapping[str, Any], first: Floats, last: Floats) -> Floats:
    """The argument's zero: exact if it is linear in the time, and otherwise only a harmless extra stop."""
    early, late = (argument.evaluate({**values, TIME: time}) for time in (first, last))
    with np.errstate(all="ignore"):
        share = np.nan_to_num(early / (early - late))
    return np.clip(first + np.clip(share, 0, 1) * (last - first), first, last)


def check_repeats(event: Event, span: float) -> None:
    """`span` is the length of an experiment, or of a simulation."""
    if event.every and span / event.every > MAX_TIMES:
        raise InputError(
            f"An event {event.written[0]} would happen {span / event.every:.3g} times, past the limit of "
            f"{MAX_TIMES}. Check its unit of time, or write it as a rate in the equations."
        )


def event_times(
    event: Event, values: Mapping[str, Any], first: Floats, last: Floats, tolerance: Floats
) -> Floats:
    """[..., course, occurrence]; infinite for one that is past `until`. The last three are [course]."""
    given = [time.evaluate(values) + 0 * first for time in event.at]
    if not event.every:
        return np.stack(np.broadcast_arrays(*given), axis=-1)
    count = (last - first).max() / event.every
    if count > _MOST_SPANS * MAX_TIMES:
        raise InputError(
            f"An event {event.written[0]} would happen {count:.3g} times by {last.max():.7g}, past the limit "
            f"of {_MOST_SPANS * MAX_TIMES} in one solve. Ask for earlier times."
        )
    origin = given[0] if given else first + event.every
    passed = np.maximum(np.ceil((first - tolerance - origin) / event.every), 0)
    times = origin[..., None] + event.every * (passed[..., None] + np.arange(int(count) + 2))
    return np.where(times > (event.until.evaluate(values) + tolerance)[..., None], np.inf, times)


def within_courses(times: Floats, codes: Ints, asked: Floats, tolerance: Floats) -> tuple[Floats, Ints]:
    """Jumps [..., course, jump] moved onto the `asked` times that they all but equal, or off if outside."""
    times = times.copy()
    for course, (known, slack) in enumerate(zip(asked, tolerance, strict=True)):
        own = times[..., course, :]
        nearest = known[np.minimum(known.searchsorted(own - slack), len(known) - 1)]
        np.copyto(own, nearest, where=np.abs(nearest - own) <= slack)
    inside = (times >= asked[:, :1]) & (times < asked[:, -1:])
    return np.where(inside, times, asked[:, -1:]), np.where(inside, codes, NO_JUMP)


def side_by_side(parts: Sequence[Any], shape: tuple[int, ...]) -> Any:
    """Join arrays along their last axis, once the others have been broadcast to `shape`."""
    return np.concatenate([np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts], axis=-1)


def merged(stops: Floats, codes: Ints, more: Floats, more_codes: Any) -> tuple[Floats, Ints, Ints]:
    """Stops [..., course, stop] with more among them, after any at the same time; and where the old are."""
    all_stops = side_by_side([stops, more], more.shape[:-1])
    all_codes = side_by_side([codes, np.broadcast_to(more_codes, more.shape)], more.shape[:-1])
    order = np.argsort(all_stops, axis=-1, kind="stable")
    places = np.argsort(order, axis=-1)[..., : stops.shape[-1]]
    return np.take_along_axis(all_stops, order, -1), np.take_along_axis(all_codes, order, -1), places
