"""Which columns of a table of feeding trials hold what."""

import math
import re
from dataclasses import dataclass

from fitting.errors import InputError
from fitting.tables.layout.table import DataTable
from fitting.tables.options import TrialOptions
from fitting.tables.recognition.cells import any_number
from fitting.tables.recognition.durations import hours_in
from fitting.tables.recognition.names import split_unit, words
from fitting.tables.remarks import Remarks, listed, quoted

_NUMBER_OF = "(n|no|nr|num|number|numberof|count|total)?"
_EATEN = "eaten|consumed|killed|attacked|captured|ingested|parasiti[sz]ed"
_ALIVE = "alive|left|remain(ing|ed)?|surviv(ors?|ed|ing)|uneaten|noteaten"
_OFFERED = "offered|supplied|provided|initial|init|start(ing)?"
_PREDATOR = "pred|predator|consumer|parasitoid"
_UNIT_OF_TIME = "(in)?(s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?)"
# For each role, patterns of a header in lower case and without punctuation. The first are its usual names.
# The second could mean something else, so they are tried only if no header has a usual name, with a warning.
_NAMES = {
    "eaten": (
        f"ne|{_NUMBER_OF}(prey)?({_EATEN})(prey)?|kills|consumption",
        f"(?!.*(un|not)eaten).*({_EATEN}).*|{_NUMBER_OF}dead",
    ),
    "alive": (f"{_NUMBER_OF}(prey)?({_ALIVE}|leftalive)(prey)?|n(final|end)", f".*({_ALIVE}).*|final.*|nt"),
    "predators": (
        f"p0?|({_PREDATOR})s|(n|no|nr|num|number|numberof)({_PREDATOR})s?"
        f"|({_PREDATOR})s?(density|dens|number|num|count|abundance)",
        _PREDATOR,
    ),
    "offered": (
        f"n0|{_NUMBER_OF}(prey)?({_OFFERED})(prey)?(n|density|number|abundance)?"
        "|(prey|resource)?dens(ity)?|(n|no|num|number|numberof)prey|prey(number|abundance)",
        f"n|prey|resources?|total|(?!.*({_PREDATOR})).*(offered|density).*",
    ),
    "duration": (
        f"(trial|exposure|feeding)?(duration|time)({_UNIT_OF_TIME})?|exposure|hours|hrs|days|minutes",
        "t|tt|.*duration.*",
    ),
}
_MEANINGS = {
    "offered": "the number of prey offered",
    "eaten": "the number eaten",
    "alive": "the number left alive",
    "duration": "the duration",
    "predators": "the number of predators",
}
_NOT_COUNTS = {"percents": r"%|per ?cent|\bpct|pct\b", "shares": "prop|share|fraction"}
_PER_VOLUME = re.compile(
    r"(/|(?<![a-z])per[ _]?) ?(\d+ ?)?([mcdµ]?l|lit(re|er)|[cd]?m\^?[23²³])(?![a-z])", re.IGNORECASE
)
_FEWEST_LABELS = 6  # a column 'predator' that runs through 1, 2, ... this far looks like their names


@dataclass(frozen=True)
class TrialColumns:
    """Each role's column, or else the number that holds for every trial. A role may have neither."""

    columns: dict[str, int]
    numbers: dict[str, float]


def option_name(role: str) -> str:
    return f"--{role.replace('_', '-')} ([data.trials] {role})"


def find_columns(table: DataTable, options: TrialOptions, remarks: Remarks) -> TrialColumns:
    columns: dict[str, int] = {}
    numbers: dict[str, float] = {}
    for role in _NAMES:
        given = getattr(options, role)
        if given is None:
            continue
        number = _as_number(given) if role in ("duration", "predators") else None
        if number is None:
            columns[role] = table.find(given, option_name(role))
        elif 0 < number < math.inf:
            numbers[role] = number
        else:
            raise InputError(
                f"{option_name(role)}: {given} is not above 0. Give a number that is, or a column."
            )
    if len(set(columns.values())) < len(columns):
        raise table.ask("one column is given for two things", "Give each its own.")

    wanted = [role for role in _NAMES if role not in columns and role not in numbers]
    if options.alive is not None:
        wanted.remove("eaten")
    if options.replaced:
        wanted.remove("alive")
    for role in wanted:
        is_needed = role != "alive" or "eaten" not in columns
        column = _named_column(table, role, set(columns.values()), is_needed, remarks)
        if column is not None:
            columns[role] = column

    if "eaten" not in columns and "alive" not in columns:
        fix = "Name it with --eaten COLUMN"
        if not options.replaced:
            fix += ", or that of the prey left with --alive COLUMN"
        raise table.ask("no column seems to hold the number eaten", f"{fix} ([data.trials]).")
    if "offered" not in columns and not {"eaten", "alive"} <= set(columns):
        raise table.ask(
            "no column seems to hold the number of prey offered",
            "Name it with --offered COLUMN ([data.trials] offered).",
        )
    _check_headers(table, columns, options, remarks)
    uses = [f"{table.name(column)} is {_MEANINGS[role]}" for role, column in columns.items()]
    uses += [f"{_MEANINGS[role]} is {number:g}" for role, number in numbers.items()]
    remarks.notes.append(f"A row is a trial: {listed(uses)}.")
    return TrialColumns(columns, numbers)


def _check_headers(
    table: DataTable, columns: dict[str, int], options: TrialOptions, remarks: Remarks
) -> None:
    """A header may say that its numbers are not the counts that the fit takes them for."""
    counted = columns.get("eaten", columns.get("alive"))
    assert counted is not None
    for setting, pattern in _NOT_COUNTS.items():
        if options.fractions not in _NOT_COUNTS and re.search(pattern, table.header[counted], re.IGNORECASE):
            raise InputError(
                f"{table.source}: {table.name(counted)} seems to hold {setting} of the prey offered, not "
                "counts. "
                f"Give --fractions {setting} ([data.trials] fractions), or if they are counts, rename it."
            )
    offered = columns.get("offered")
    if offered is not None and not options.replaced and _PER_VOLUME.search(table.header[offered]):
        remarks.warn(
            "offered_is_a_density",
            f"The numbers in {table.name(offered)} were taken as the prey in each arena, but its header "
            "gives a density.",
            "Unless an arena has just that size, add a column of the numbers offered, and name it with "
            "--offered.",
            numbers={"column": offered + 1},
        )
    dead = [c for c, name in enumerate(table.header) if "dead" in words(name) and c not in columns.values()]
    if dead and "eaten" not in columns:
        remarks.warn(
            "dead_taken_as_eaten",
            f"Every prey that is not alive was taken as eaten, and so were those in {table.name(dead[0])}.",
            "If they were not eaten, add a column of the prey that were, and name it with --eaten.",
            numbers={"column": dead[0] + 1},
        )


def _as_number(given: str | float) -> float | None:
    """Such as 24, or 40/24 for forty hours in days."""
    parts = [any_number(part.strip()) for part in str(given).split("/")]
    numbers = [part for part in parts if part is not None]
    if len(numbers) < len(parts) or len(parts) > 2:
        return None
    if len(numbers) == 1:
        return numbers[0]
    return numbers[0] / numbers[1] if numbers[1] else math.inf


def _named_column(
    table: DataTable, role: str, taken: set[int], is_needed: bool, remarks: Remarks
) -> int | None:
    keys = {
        column: re.sub(r"[\W_]", "", split_unit(name)[0]).casefold()
        for column, name in enumerate(table.header)
        if column not in taken and (table.holds_numbers(column) or _holds_durations(table, column, role))
    }
    usual, doubtful = ([c for c, key in keys.items() if re.fullmatch(names, key)] for names in _NAMES[role])
    if not is_needed:  # it serves only as a check
        return usual[0] if len(usual) == 1 else None
    found = usual or doubtful
    choice = f"--{role} COLUMN" + (" or NUMBER" if role in ("duration", "predators") else "")
    if len(found) > 1:
        names = " or ".join(quoted(table.header[column]) for column in found)
        raise table.ask(
            f"{_MEANINGS[role]} could be {names}", f"Choose with {choice} ([data.trials] {role})."
        )
    if not found:
        return None
    if not usual:
        if role == "predators" and _counts_up(table, found[0]):
            raise table.ask(
                f"{table.name(found[0])} could number the predators of a trial, or name them",
                f"Give {choice} ([data.trials] predators), such as --predators 1.",
            )
        remarks.warn(
            "trial_column_guessed",
            f"{_MEANINGS[role].capitalize()} was taken to be {table.name(found[0])}.",
            f"Confirm or correct that with {choice}.",
            numbers={"column": found[0] + 1},
        )
    return found[0]


def _holds_durations(table: DataTable, column: int, role: str) -> bool:
    """Such as '24 h'. Cells such as 09:30 may be times of day, so they count only in a column 'duration'."""
    cells = table.samples[column]
    if role != "duration" or not cells or any(hours_in(cell) is None for cell in cells):
        return False
    return "duration" in table.header[column].casefold() or not any(":" in cell for cell in cells)


def _counts_up(table: DataTable, column: int) -> bool:
    values = {any_number(cell) for cell in table.cells(column)} - {None}
    return len(values) >= _FEWEST_LABELS and values == set(range(1, len(values) + 1))
