"""Which column, or which species of a long table, is which series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fitting.errors import InputError, did_you_mean
from fitting.tables import names
from fitting.tables.cells import is_missing, listed, quoted
from fitting.tables.grid import Remarks, Row
from fitting.tables.options import ReadOptions
from fitting.tables.table import Table
from fitting.tables.times import Clock, is_row_counter, shared_clock, time_columns


@dataclass(frozen=True)
class Selection:
    """Where one series is in the table."""

    name: str
    column: int
    clock: Clock
    rows: list[Row]
    label: str
    origin: str  # in words, for the user
    species_column: int | None = None


def flag(series: str) -> str:
    return f"--{series} " if series in names.ROLE_WORDS else f"--column {series}="


def select_series(
    table: Table, options: ReadOptions, series: Sequence[str], remarks: Remarks
) -> list[Selection]:
    for key, given in (("columns", options.columns), ("times", options.times)):
        for name in given:
            if name not in series:
                raise InputError(
                    f"{table.source}: [data] {key} names the series {quoted(name)}, which no model observes. "
                    + did_you_mean(name, series)
                )
    wanted = [name for name in series if str(options.columns.get(name, "")).casefold() != "none"]
    species = _species_column(table, options, wanted)
    if species is None:
        return _select_wide(table, options, wanted, remarks)
    return _select_long(table, species, options, wanted, remarks)


def _name_tests(series: str) -> list[Callable[[str], bool]]:
    """Ways in which a name can mean the series, the surest first."""
    own_words = frozenset(names.words(series)) if series.isalpha() and len(series) > 2 else frozenset()
    return [
        lambda name: name == series,
        lambda name: names.same_name(names.split_unit(name)[0], series),
        lambda name: (
            names.role_of(name) == series and names.mentions(name, names.ROLE_WORDS[series])
            if series in names.ROLE_WORDS
            else names.mentions(name, own_words) or names.mentions(series, frozenset(names.words(name)))
            if own_words
            else False
        ),
        lambda name: names.role_of(name) == series,
    ]


def _match_names(wanted: Sequence[str], labels: dict[int, str]) -> dict[str, list[int]]:
    """For each series that some label names, the labels that name it most surely."""
    found: dict[str, list[int]] = {}
    for tests in zip(*map(_name_tests, wanted), strict=True):
        taken = {keys[0] for keys in found.values() if len(keys) == 1}
        for series, test in zip(wanted, tests, strict=True):
            keys = [key for key, label in labels.items() if key not in taken and test(label)]
            if keys and series not in found:
                found[series] = keys
                taken.update(keys if len(keys) == 1 else ())
    rest = [series for series in wanted if series not in found]
    middle = [key for key, label in labels.items() if names.mentions(label, names.MIDDLE_WORDS)]
    if (
        len(found) == len(rest) == len(middle) == 1
        and rest[0] in names.ROLE_WORDS
        and middle not in found.values()
    ):
        found[rest[0]] = middle
    return found


def _species_column(table: Table, options: ReadOptions, wanted: Sequence[str]) -> int | None:
    """The column that names the species, if the table is in long format."""
    if options.species is not None:
        return table.find(options.species, "--species")
    given = [options.columns[name] for name in wanted if name in options.columns]
    texts = [column for column in table.columns if table.holds_text(column)]
    for column in texts:
        values = set(table.cells(column))
        if any(
            names.same_name(value, str(name)) for name in given if not table.lookup(name) for value in values
        ):
            return column
    counts = {c: table.header[c] for c in table.columns if table.holds_numbers(c)}
    named_columns = any(map(table.lookup, given)) or any(
        not names.is_time_name(counts[column]) and not names.is_derived(counts[column])
        for columns in _match_names(wanted, counts).values()
        for column in columns
    )
    if named_columns and options.value is None:
        return None
    by_content = [c for c in texts if len(_match_names(wanted, dict(enumerate(set(table.samples[c]))))) > 1]
    by_header = [
        column
        for column in table.columns
        if names.mentions(table.header[column], names.SPECIES_COLUMN)
        and (column in texts or names.words(table.header[column]) == (table.header[column].casefold(),))
        and len(set(table.samples[column])) <= len(table.samples[column]) / 2
    ]
    if not by_content and not by_header and options.value is not None:
        raise table.ask(
            "--value needs a column that names the species", "Give --species COLUMN ([data] species)."
        )
    return next(iter(by_content + by_header), None)


def _spare_counts(table: Table, taken: set[int]) -> list[int]:
    """The columns not yet in use that could be a population."""
    taken = taken | set(time_columns(table))
    return [
        column
        for column, name in enumerate(table.header)
        if column not in taken
        and table.holds_numbers(column)
        and not names.is_bystander(name)
        and not is_row_counter(table, column)
        and (name or column > 0 or not any(table.header))
    ]


def _select_wide(
    table: Table, options: ReadOptions, wanted: Sequence[str], remarks: Remarks
) -> list[Selection]:
    columns = {n: table.find(options.columns[n], flag(n).strip(" =")) for n in wanted if n in options.columns}
    own = {name: table.find(column, "--times") for name, column in options.times.items()}
    given_time = table.lookup(options.time) if options.time is not None else []
    columns |= _columns_by_name(
        table, [n for n in wanted if n not in columns], {*columns.values(), *own.values(), *given_time}
    )
    if options.time is None:
        own = _own_time_columns(table, columns) | own
    needs_clock = not columns or any(name not in own for name in columns)
    clock = shared_clock(table, options, set(columns.values()), remarks) if needs_clock else ()
    filters = {column for name in options.where for column in table.lookup(name)}
    spare = _spare_counts(table, {*columns.values(), *own.values(), *clock, *filters})
    columns |= _columns_by_position(table, [name for name in wanted if name not in columns], spare, remarks)
    if not needs_clock and any(name not in own for name in columns):
        clock = shared_clock(table, options, set(columns.values()), remarks)
    used = [*columns.values(), *{*clock, *own.values()}]
    if twice := [column for column in used if used.count(column) > 1]:
        raise table.ask(
            f"{table.name(twice[0])} is given two roles", "Give each series and the time its own column."
        )
    return [
        Selection(
            name,
            column,
            (own[name],) if name in own else clock,
            table.rows,
            names.split_unit(table.header[column])[0],
            table.name(column),
        )
        for name in wanted
        if (column := columns.get(name)) is not None
    ]


def _columns_by_name(table: Table, wanted: Sequence[str], taken: set[int]) -> dict[str, int]:
    taken = taken | {column for column in time_columns(table) if table.header[column] not in wanted}
    free = {
        column: name
        for column, name in enumerate(table.header)
        if column not in taken and (name in wanted or not names.is_derived(name))
    }
    # A column with one or two numbers is a setting noted beside the data, unless there is no other.
    found = _match_names(
        wanted, {c: name for c, name in free.items() if table.holds_numbers(c) and len(table.samples[c]) > 2}
    )
    # A named column that is empty or garbled is that series still, unless it only repeats a species' name.
    others = {
        c: name for c, name in free.items() if [c] not in found.values() and not _repeats_a_name(table, c)
    }
    found |= _match_names([name for name in wanted if name not in found], others)
    for name, columns in found.items():
        if len(columns) > 1:
            raise table.ask(
                f"{listed(map(table.name, columns))} could each be the {name}",
                f"Choose with {flag(name)}COLUMN ([data] columns).",
            )
    return {name: columns[0] for name, columns in found.items()}


def _repeats_a_name(table: Table, column: int) -> bool:
    sample = table.samples[column]
    return (
        bool(sample) and not any(cell[0].isdigit() for cell in sample) and len(set(sample)) <= len(sample) / 2
    )


def _columns_by_position(
    table: Table, wanted: list[str], spare: list[int], remarks: Remarks
) -> dict[str, int]:
    if set(wanted) <= set(names.ROLE_WORDS):
        spare = [column for column in spare if names.role_of(table.header[column]) in (None, *wanted)]
    if not wanted or not spare:
        return {}
    letters = {names.split_unit(table.header[column])[0].casefold(): column for column in spare}
    for prey, predator in names.LETTER_PAIRS:
        if set(wanted) == set(names.ROLE_WORDS) and prey in letters and predator in letters:
            spare = [letters[prey if name == "prey" else predator] for name in wanted]
            break
    flags = " and ".join(f"{flag(name)}COLUMN" for name in wanted)
    if len(spare) != len(wanted):
        raise table.ask(
            f"the names do not say which column is the {' and which the '.join(wanted)}",
            f"Give {flags} ([data] columns), with 'none' for a series that was not counted.",
        )
    guessed = dict(zip(wanted, spare, strict=True))
    cause = "The column names do not settle the roles" if any(table.header) else "The file has no header"
    shown = listed(f"{table.name(column)} as {name}" for name, column in guessed.items())
    remarks.warnings.append(f"{cause}, so the reader guessed {shown}. If that is wrong, give {flags}.")
    return guessed


def _own_time_columns(table: Table, columns: dict[str, int]) -> dict[str, int]:
    """Time columns that belong to one series: 'prey_time', or a 'Year' to the left of each count."""
    times = {column: table.header[column] for column in time_columns(table)}
    named = {name: found[0] for name, found in _match_names(list(columns), times).items() if len(found) == 1}
    if named:
        return named
    left = {name: max((c for c in times if c < column), default=-1) for name, column in columns.items()}
    paired = -1 not in left.values() and len(set(left.values())) > 1
    return left if paired and len({names.words(times[column])[:1] for column in left.values()}) == 1 else {}


def _select_long(
    table: Table, species: int, options: ReadOptions, wanted: Sequence[str], remarks: Remarks
) -> list[Selection]:
    given = [] if options.value is None else [table.find(options.value, "--value")]
    clock = shared_clock(table, options, {species, *given}, remarks)
    value = given[0] if given else _value_column(table, {species, *clock})
    if len({species, value, *clock}) < 2 + len(clock):
        raise table.ask("one column is given two roles", "Give --time, --species and --value a column each.")
    groups: dict[str, list[Row]] = {}
    exact_case = set(wanted) <= set(table.cells(species))
    for row in table.rows:
        cell = row.cells[species]
        if not is_missing(cell):
            groups.setdefault(cell if exact_case and cell in wanted else cell.casefold(), []).append(row)
        elif not is_missing(row.cells[value]):
            raise InputError(f"{table.place(row, species)}: there is a count but no species. Fill it in.")
    blocks = list(groups.values())
    labels = {key: rows[0].cells[species] for key, rows in enumerate(blocks)}
    chosen = _choose_species(table, species, labels, options, wanted)
    if unused := [quoted(label) for key, label in labels.items() if key not in chosen.values()]:
        remarks.warnings.append(f"Rows whose {table.name(species)} is {listed(unused)} were not used.")
    return [
        Selection(
            name,
            value,
            (table.find(options.times[name], "--times"),) if name in options.times else clock,
            blocks[key],
            labels[key],
            f"{table.name(value)} where {table.name(species)} is {quoted(labels[key])}",
            species,
        )
        for name in wanted
        if (key := chosen.get(name)) is not None
    ]


def _value_column(table: Table, taken: set[int]) -> int:
    spare = _spare_counts(table, taken)
    named = [column for column in spare if names.mentions(table.header[column], names.COUNT_COLUMN)]
    if len(named or spare) != 1:
        raise table.ask(
            "the table has one row a species, but it is not clear which column holds the counts",
            "Give --value COLUMN ([data] value).",
        )
    return (named or spare)[0]


def _choose_species(
    table: Table, column: int, labels: dict[int, str], options: ReadOptions, wanted: Sequence[str]
) -> dict[str, int]:
    chosen: dict[str, int] = {}
    for name in (name for name in wanted if name in options.columns):
        given = str(options.columns[name])
        keys = [key for key, label in labels.items() if names.same_name(label, given)] or [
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
    matches = _match_names([name for name in wanted if name not in chosen], free)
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
