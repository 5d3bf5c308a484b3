"""Long format: one column names the species and one holds the counts."""

from collections.abc import Sequence

from fitting.errors import InputError, did_you_mean
from fitting.tables.files.grid import Row
from fitting.tables.layout.table import DataTable
from fitting.tables.options import ReadOptions
from fitting.tables.recognition import names
from fitting.tables.recognition.cells import is_missing
from fitting.tables.remarks import Remarks, listed, quoted
from fitting.tables.roles.matching import match_names, unused_count_columns
from fitting.tables.roles.selection import Selection, flag
from fitting.tables.roles.time_columns import TimeColumns, shared_time_columns


def find_species_column(table: DataTable, options: ReadOptions, wanted: Sequence[str]) -> int | None:
    """The column that names the species, if the table is in long format."""
    if options.species is not None:
        return table.find(options.species, "--species")
    given = [options.columns[name] for name in wanted if name in options.columns]
    texts = [column for column in table.columns if table.holds_text(column) and column not in table.reserved]
    for column in texts:
        values = set(table.cells(column))
        if any(
            names.same_name(value, str(name)) for name in given if not table.lookup(name) for value in values
        ):
            return column
    counts = {c: table.header[c] for c in table.columns if table.holds_numbers(c) and c not in table.reserved}
    named_columns = any(map(table.lookup, given)) or any(
        not names.is_time_name(counts[column]) and not names.is_derived(counts[column])
        for columns in match_names(wanted, counts).values()
        for column in columns
    )
    if named_columns and options.value is None:
        return None
    by_content = [c for c in texts if len(match_names(wanted, dict(enumerate(set(table.samples[c]))))) > 1]
    by_header = [
        column
        for column in table.columns
        if column not in table.reserved
        and names.mentions(table.header[column], names.SPECIES_COLUMN)
        and (column in texts or names.words(table.header[column]) == (table.header[column].casefold(),))
        and len(set(table.samples[column])) <= len(table.samples[column]) / 2
    ]
    if not by_content and not by_header and options.value is not None:
        raise table.ask(
            "--value needs a column that names the species", "Give --species COLUMN ([data] species)."
        )
    return next(iter(by_content + by_header), None)


def select_long(
    table: DataTable, species: int, options: ReadOptions, wanted: Sequence[str], remarks: Remarks
) -> list[Selection]:
    """Each series is the rows that have its name in the column `species`."""
    given = [] if options.value is None else [table.find(options.value, "--value")]
    time_columns = shared_time_columns(table, options, {species, *given}, remarks)
    value = given[0] if given else _value_column(table, species, time_columns)
    if len({species, value, *time_columns}) < 2 + len(time_columns):
        raise table.ask("one column is given two roles", "Give --time, --species and --value a column each.")
    groups: dict[str, list[Row]] = {}
    for row in table.rows:
        cell = row.cells[species]
        if not is_missing(cell):
            groups.setdefault(cell, []).append(row)
        elif not is_missing(row.cells[value]):
            raise InputError(f"{table.place(row, species)}: there is a count but no species. Fill it in.")
    blocks = list(groups.values())
    labels = {key: rows[0].cells[species] for key, rows in enumerate(blocks)}
    chosen = _choose_species(table, species, labels, options, wanted)
    unused = [label for key, label in labels.items() if key not in chosen.values()]
    if unused:
        message = f"Rows whose {table.name(species)} is {listed(map(quoted, unused))} were not used."
        if any(str(given).casefold() == "none" for given in options.columns.values()):
            remarks.notes.append(message)
        else:
            remarks.warn("species_unused", message, names=unused)
    return [
        Selection(
            name,
            value,
            (table.find(options.times[name], "--times"),) if name in options.times else time_columns,
            blocks[chosen[name]],
            labels[chosen[name]],
            f"{table.name(value)} where {table.name(species)} is {quoted(labels[chosen[name]])}",
            species,
        )
        for name in wanted
        if name in chosen
    ]


def _value_column(table: DataTable, species: int, time_columns: TimeColumns) -> int:
    spare = unused_count_columns(table, set(), (species, *time_columns))
    named = [column for column in spare if names.mentions(table.header[column], names.COUNT_COLUMN)]
    if len(named or spare) != 1:
        raise table.ask(
            "the table has one row a species, but it is not clear which column holds the counts",
            "Give --value COLUMN ([data] value).",
        )
    return (named or spare)[0]


def _choose_species(
    table: DataTable, column: int, labels: dict[int, str], options: ReadOptions, wanted: Sequence[str]
) -> dict[str, int]:
    """For each series that the table has, the key of its label."""
    chosen: dict[str, int] = {}
    for name in (name for name in wanted if name in options.columns):
        given = str(options.columns[name])
        keys = [key for key, label in labels.items() if label == given]
        keys = keys or [key for key, label in labels.items() if names.same_name(label, given)]
        keys = keys or [
            key
            for key, label in labels.items()
            if given and f" {given.casefold()} " in f" {' '.join(names.words(label))} "
        ]
        if len(keys) != 1 or keys[0] in chosen.values():
            problem = (
                "is given two roles" if len(keys) == 1 else f"is not one species of {table.name(column)}"
            )
            hint = "" if len(keys) == 1 else did_you_mean(given, labels.values())
            raise InputError(f"{table.source}: {flag(name)}{quoted(given)} {problem}. {hint}".strip())
        chosen[name] = keys[0]
    was_told = bool(chosen)
    free = {key: label for key, label in labels.items() if key not in chosen.values()}
    matches = match_names([name for name in wanted if name not in chosen], free)
    chosen |= {name: keys[0] for name, keys in matches.items() if len(keys) == 1}
    open_roles = [name for name in wanted if name not in chosen]
    left = [key for key in free if key not in chosen.values()]
    if was_told and len(open_roles) == len(left) == 1 and len(wanted) == len(labels):
        return chosen | {open_roles[0]: left[0]}
    if open_roles and left:
        flags = " and ".join(f"{flag(name)}SPECIES" for name in open_roles)
        raise table.ask(
            f"{table.name(column)} holds {listed(map(quoted, labels.values()))}, and the names do not say "
            f"which is the {' and which the '.join(open_roles)}",
            f"Give {flags} ([data] columns), with 'none' for a series that was not counted.",
        )
    return chosen
