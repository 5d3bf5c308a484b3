"""Rows that no feeding trial could give. Each kind is refused, until an option says what to do with it."""

from dataclasses import dataclass, field

import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.errors import InputError
from fitting.tables.account import Reason, line_ranges
from fitting.tables.options import TrialOptions
from fitting.tables.remarks import Remarks

_WHOLE_WITHIN = 1e-6  # a count this near a whole number is one, but for a spreadsheet's rounding
_WHOLES = {"shares": 1, "percents": 100}  # what stands for all the prey


@dataclass(eq=False)
class TrialRows:
    """The numbers of every row, with NaN for an empty cell, and why some rows are set aside."""

    source: str
    lines: Ints
    offered: Floats
    counted: Floats  # the prey eaten, or if `counts_alive` those left
    counts_alive: bool
    duration: Floats
    predators: Floats
    reasons: dict[int, Reason] = field(default_factory=dict)  # by the row's index

    @property
    def eaten(self) -> Floats:
        return self.offered - self.counted if self.counts_alive else self.counted

    @property
    def kept(self) -> Bools:
        return ~np.isin(np.arange(len(self.lines)), list(self.reasons))

    def set_aside(self, which: Bools, reason: Reason) -> None:
        self.reasons |= dict.fromkeys(np.flatnonzero(which & self.kept).tolist(), reason)

    def where(self, which: Bools) -> str:
        return line_ranges(self.lines[which].tolist())


def settle_faults(rows: TrialRows, options: TrialOptions, remarks: Remarks) -> None:
    """Mend or set aside the faulty rows as the options say, or else raise one error that names them all."""
    for name, numbers in (("prey offered", rows.offered), ("predators", rows.predators)):
        negative = rows.kept & (numbers < 0)
        if negative.any():
            raise InputError(
                f"{rows.source}, {rows.where(negative)}: the number of {name} is below 0. Correct it, or if "
                f"it stands for no value, give --missing={numbers[negative][0]:g} ([data] missing)."
            )
    _set_aside_controls(rows, remarks)
    faults = [settle(rows, options, remarks) for settle in (_durations, _fractions, _excess)]
    if any(faults):
        raise InputError(f"{rows.source}, " + " Also ".join(filter(None, faults)))
    rows.set_aside(rows.offered == 0, Reason("in trials with no prey"))


def _set_aside_controls(rows: TrialRows, remarks: Remarks) -> None:
    controls = rows.kept & (rows.predators == 0)
    rows.set_aside(controls, Reason("in controls, which have no predator"))
    lost = rows.eaten[controls].sum()
    if lost > 0:
        share = lost / max(rows.offered[controls].sum(), lost)
        remarks.warn(
            "losses_in_controls",
            f"Without predators, {100 * share:.2g} % of the prey were lost ({rows.where(controls)}). The fit "
            "takes every loss in the other trials as eaten, so it overstates feeding.",
            numbers={"share": share},
        )


def _durations(rows: TrialRows, options: TrialOptions, remarks: Remarks) -> str:
    faulty = rows.kept & (rows.duration <= 0)
    if not faulty.any():
        return ""
    if not options.bad_durations:
        return (
            f"{rows.where(faulty)}: the duration is 0 or negative. Correct it, or leave such trials out with "
            "--bad-durations drop ([data.trials] bad_durations)."
        )
    rows.set_aside(faulty, Reason("in trials whose duration is not above 0"))
    return ""


def _fractions(rows: TrialRows, options: TrialOptions, remarks: Remarks) -> str:
    """Where prey are replaced, what is offered is a density, and need not be whole."""
    are_shares = bool(((rows.counted >= 0) & (rows.counted <= 1))[rows.kept].all())
    if options.fractions in _WHOLES:
        whole = _WHOLES[options.fractions]
        outside = rows.kept & ((rows.counted < 0) | (rows.counted > whole))
        if outside.any():
            return (
                f"{rows.where(outside)}: {options.fractions} run from 0 to {whole}. Correct these, or choose "
                "between --fractions shares and --fractions percents."
            )
        rows.counted = rows.counted * rows.offered / whole
        remarks.notes.append(f"The counts were read as {options.fractions} of the prey offered.")
    faulty = _is_fraction(rows.counted)
    if not options.replaced:
        faulty |= _is_fraction(rows.offered)
    faulty &= rows.kept
    if faulty.any() and not options.fractions:
        fix = "Correct them, round them with --fractions round, or leave them out with --fractions drop"
        if are_shares:
            fix = "If they are shares of the prey offered, give --fractions shares. If not, --fractions round"
        return (
            f"{rows.where(faulty)}: prey are counted in whole numbers, but these are fractions. {fix} "
            "([data.trials] fractions)."
        )
    if options.fractions == "drop":
        rows.set_aside(faulty, Reason("in trials with a fraction of a prey"))
    elif faulty.any():
        remarks.notes.append(f"Fractions of a prey were rounded ({rows.where(faulty)}).")
    rows.counted = np.floor(rows.counted + 0.5)
    if not options.replaced:
        rows.offered = np.floor(rows.offered + 0.5)
    return ""


def _is_fraction(numbers: Floats) -> Bools:
    return np.abs(numbers - np.round(numbers)) > _WHOLE_WITHIN


def _excess(rows: TrialRows, options: TrialOptions, remarks: Remarks) -> str:
    most = np.where(rows.offered > 0, np.inf, 0) if options.replaced else rows.offered
    too_many = rows.kept & (rows.counted > most)
    negative = rows.kept & (rows.counted < 0)
    faulty = too_many | negative
    if not faulty.any():
        return ""
    if options.excess == "drop":
        rows.set_aside(faulty, Reason("above the number offered, or below 0"))
        return ""
    if options.excess == "cap":
        rows.counted = np.clip(rows.counted, 0, most)
        remarks.notes.append(
            f"Counts were capped to lie between 0 and the number offered ({rows.where(faulty)})."
        )
        return ""
    what = "left alive" if rows.counts_alive else "eaten"
    causes = []
    if too_many.any():
        causes.append(f"{rows.where(too_many)}: more prey were {what} than offered.")
    if negative.any():
        causes.append(f"{rows.where(negative)}: the number {what} is below 0.")
    text = (
        f"{' Also '.join(causes)} Correct such counts, take the nearest possible with --excess cap, or leave "
        "them out with --excess drop ([data.trials] excess)."
    )
    if too_many.any() and not rows.counts_alive and not options.replaced:
        text += " If prey were replaced as they were eaten, give --replaced."
    return text
