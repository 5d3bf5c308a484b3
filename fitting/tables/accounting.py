"""Draw up the account by subtraction, so that no stage can lose a count by failing to report it.

What is used is read off the finished series, whose counts each carry an address. Every other number in a
file's inventory is set aside. The stages only help to say why; where none can, the user is warned.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitting.tables.account import Account, FileNumbers, Reason, Uses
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
    uses = [
        Uses(experiment.name, series.name, series.addresses, series.times)
        for experiment in experiments
        for series in experiment.series
    ]
    used = {cell for one in uses for cell in one.addresses.tolist()}
    files = {}
    set_aside = []
    for inventory in dict.fromkeys(one.inventory for one in explanations):
        own = [one for one in explanations if one.inventory is inventory]
        file = FileNumbers(inventory.name, inventory.grid.first_column, inventory.numbers)
        files[inventory.number] = file
        for cell in sorted((inventory.numbers.keys() - used).difference(*(one.other_roles for one in own))):
            reasons = [one.reasons[cell] for one in own if cell in one.reasons]
            # What one reading was told to leave out, another need not warn of.
            reason = min(reasons, key=lambda one: one.could_be_data, default=_UNEXPLAINED)
            set_aside.append(file.entry(cell)._replace(reason=reason))
    return Account(files, uses, set_aside)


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
    kept = []
    left = []
    for one in account.uses:
        is_taken = np.array([cell in taken for cell in one.addresses.tolist()], bool)
        kept.append(one._replace(addresses=one.addresses[is_taken], times=one.times[is_taken]))
        left.append(one._replace(addresses=one.addresses[~is_taken], times=one.times[~is_taken]))
    dropped = {
        entry.address: entry._replace(reason=reasons.get(entry.address, _NOT_FITTED))
        for entry in Account(account.files, left, []).used
    }
    return Account(account.files, kept, [*account.set_aside, *dropped.values()])
