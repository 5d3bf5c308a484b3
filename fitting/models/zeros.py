"""What a model's form implies once some of its parameters are 0: which states stay at 0, and what matters.

A set of states that start at 0 stays there if each one's rate, and its value after each event, is 0 whenever
they all are. The largest such set is found by striking out states until none is left to strike out. The
test is by the expressions' form, so it may miss a zero that needs cancelling, but never claims a false one
where the expressions are defined.
"""

from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache

from fitting.models.expression import Expression, constant
from fitting.models.model import Event, Model

_ZERO = constant(0.0)


def simplified(node: Expression, known: Mapping[str, float]) -> Expression:
    """With numbers in place of the known names, and without the terms that these make 0."""
    if node.op == "name" and node.name in known:
        return constant(known[node.name])
    if not node.args:
        return node
    args = tuple(simplified(arg, known) for arg in node.args)
    if not any(arg.names for arg in args):
        return _ZERO if node.op == "change" else constant(float(Expression(node.op, args).evaluate({})))
    if node.op == "*" and any(map(is_zero, args)):
        return _ZERO
    if node.op in ("/", "**") and is_zero(args[0]):  # an unknown exponent is taken to be positive
        return _ZERO
    return Expression(node.op, args)


def is_zero(node: Expression) -> bool:
    return node.op == "number" and node.number == 0


class Reduced:
    """A model in which the parameters and inputs `zeros` are 0, and the `skipped` events do not happen."""

    def __init__(self, model: Model, zeros: Collection[str], skipped: Collection[int]) -> None:
        self._model = model
        self._events = {index: one for index, one in enumerate(model.events) if index not in skipped}
        given = dict.fromkeys(zeros, 0.0)
        self.starting_at_zero = {
            state for state, start in model.initial.items() if is_zero(simplified(start, given))
        }
        self.staying_at_zero = set(self.starting_at_zero)
        while True:
            self._known = given | dict.fromkeys(self.staying_at_zero, 0.0)
            rising = {state for state in self.staying_at_zero if not self._stays(state)}
            if not rising:
                break
            self.staying_at_zero -= rising

    def _stays(self, state: str) -> bool:
        rate = simplified(self._model.equations[state], self._known)
        return is_zero(rate) and not self.events_that_add_to([state])

    def events_that_add_to(self, states: Collection[str]) -> list[int]:
        """The indices of those that may move any of these states away from 0."""
        known = self._known | dict.fromkeys(states, 0.0)
        return [
            index
            for index, event in self._events.items()
            if any(not is_zero(simplified(body, known)) for body in _changes_to(event, states))
        ]

    def keeps_at_zero(self, series: str) -> bool:
        return is_zero(simplified(self._model.observe[series], self._known))

    def names_behind(self, series: Iterable[str]) -> set[str]:
        """The states, parameters and inputs that can have any effect on these series."""
        waiting = [self._model.observe[name] for name in series]
        found: set[str] = set()
        while waiting:
            new = set(simplified(waiting.pop(), self._known).names) - found
            found |= new
            for state in new.intersection(self._model.states):
                waiting += [self._model.equations[state], self._model.initial[state]]
                for event in self._events.values():
                    changes = _changes_to(event, [state])
                    if changes:
                        waiting += [*changes, *event.times]
        return found


def _changes_to(event: Event, states: Collection[str]) -> list[Expression]:
    return [body for state, body in event.changes if state in states]


@lru_cache(maxsize=256)  # hundreds of experiments have only a few kinds of design
def reduced(model: Model, zeros: frozenset[str], skipped: frozenset[int]) -> Reduced:
    return Reduced(model, zeros, skipped)
