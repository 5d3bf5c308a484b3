"""Draw up the account by subtraction, so that no stage can lose a count by failing to report it.

What is used is read off the finished series, whose counts each carry an address. Every other number in a
file's inventory is set aside. The stages only help to say why; where none can, the user is warned.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from fitting.tables.account import Account, Entry, Reason
from fitting.tables.addresses import column_of, line_of
from fitting.tables.files.inventory import Inventory
from fitting.tables.observations import Observations

_UNEXPLAINED = Reason(
    "outside the table's rows and columns", True, "If they are counts, move them into the table."
)
_NOT_FITTED = Reason("that no fit has a use for", True, "Check that a model observes their series.")


@dataclass(frozen=True, eq=False)
class Explanation:
    """What one reading of a file knows about its numbers, by their addresses."""

    inventory: Inventory
    other_roles: set[int]  # times, labels, inputs and sds, which are not counts
    reasons: dict[int, Reason]


def draw_up(explanations: Sequence[Explanation], experiments: Iterable[Observations]) -> Account:
    """The account of all the files that the readings came from. Several may be of one file."""
    uses: dict[int, list[tuple[str, str, float]]] = {}
    for experiment in experiments:
        for series in experiment.series:
            for cell, time in zip(series.addresses.tolist(), series.times.tolist(), strict=True):
                uses.setdefault(cell, []).append((experiment.name, series.name, time))
    entries: list[Entry] = []
    for inventory in dict.fromkeys(one.inventory for one in explanations):
        own = [one for one in explanations if one.inventory is inventory]
        other_roles = set().union(*(one.other_roles for one in own))
        first_column = inventory.grid.first_column
        for cell, text in sorted(inventory.numbers.items()):
            if cell in other_roles and cell not in uses:
                continue
            place = (cell, inventory.name, line_of(cell), first_column + column_of(cell), text)
            if cell in uses:
                entries += [Entry(*place, *use) for use in uses[cell]]
            else:
                reasons = [one.reasons[cell] for one in own if cell in one.reasons]
                # What one reading was told to leave out, another need not warn of.
                reason = min(reasons, key=lambda one: one.could_be_data, default=_UNEXPLAINED)
                entries.append(Entry(*place, reason=reason))
    return Account(tuple(entries))


def with_account(explanations: Sequence[Explanation], experiments: list[Observations]) -> list[Observations]:
    """The experiments, each with the account of them all and its warnings."""
    account = draw_up(explanations, experiments)
    return [
        replace(one, account=account, diagnostics=(*one.diagnostics, *account.diagnostics))
        for one in experiments
    ]


def as_fitted(account: Account, fits: Mapping[str, Sequence[Observations]]) -> Account:
    """The account once each fit has taken its counts. One that no fit takes is set aside.

    A fit gives its reason through `Observations.set_aside`.
    """
    taken: set[int] = set()
    reasons: dict[int, Reason] = {}
    for experiments in fits.values():
        for experiment in experiments:
            for series in experiment.series:
                taken.update(series.addresses.tolist())
            for addresses, reason in experiment.left_out:
                reasons |= dict.fromkeys(addresses.tolist(), reason)
    entries = (
        entry
        if entry.reason or entry.address in taken
        else entry._replace(reason=reasons.get(entry.address, _NOT_FITTED))
        for entry in account.entries
    )
    return Account(tuple(entries))
