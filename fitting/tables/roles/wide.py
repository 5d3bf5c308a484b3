"""Wide format: each series has a column of its own."""

from collections.abc import Sequence

from fitting.errors import InputError
from fitting.tables.layout.table import DataTable
from fitting.tables.options import ReadOptions
from fitting.tables.recognition import names
from fitting.tables.recognition.logarithms import logarithm_in, without_logarithm
from fitting.tables.remarks import Remarks, listed
from fitting.tables.roles.groups import check_one_experiment, labels_experiments, rough_times
from fitting.tables.roles.matching import match_names, unused_count_columns
from fitting.tables.roles.selection import Selection, flag
from fitting.tables.roles.time_columns import named_time_columns, shared_time_columns


def select_wide(
    table: DataTable, options: ReadOptions, wanted: Sequence[str], remarks: Remarks
) -> list[Selection]:
    """A series' column is the one that the user gave, or else the one with its name, or else by position."""
    columns = {n: table.find(options.columns[n], flag(n).strip(" =")) for n in wanted if n in options.columns}
    own = {name: table.find(column, "--times") for name, column in options.times.items() if name in wanted}
    given_time = table.lookup(options.time) if options.time is not None else []
    columns |= _columns_by_name(
        table,
        [n for n in wanted if n not in columns],
        {*columns.values(), *own.values(), *given_time, *table.reserved},
        remarks,
    )
    if options.time is None:
        _check_for_times(table, columns, wanted)
        own = _own_time_columns(table, columns) | own
    needs_shared_times = not columns or any(name not in own for name in columns)
    time_columns = (
        shared_time_columns(table, options, set(columns.values()), remarks) if needs_shared_times else ()
    )
    filters = {column for name in options.where for column in table.lookup(name)}
    spare = unused_count_columns(table, {*columns.values(), *own.values()}, (*time_columns, *filters))
    open_roles = [name for name in wanted if name not in columns]
    if open_roles:
        times = rough_times(table, time_columns) if time_columns else []
        spare = [column for column in spare if not (times and labels_experiments(table, column, times))]
        if times and spare and len(spare) != len(open_roles):
            # Of two questions, that of the experiments comes first: it explains why a column is no species.
            in_use = {*columns.values(), *time_columns, *spare}
            check_one_experiment(table, table.rows, times, in_use, options.pool, Remarks())
        if len(wanted) == len(spare) == 1:  # one series, and one column that it could be
            columns[wanted[0]] = spare[0]
        else:
            columns |= _columns_by_position(table, open_roles, spare, remarks)
    if not needs_shared_times and any(name not in own for name in columns):
        time_columns = shared_time_columns(table, options, set(columns.values()), remarks)
    if options.time is not None and not time_columns and all(name in own for name in columns):
        remarks.ignored("time", "every series has a time column of its own")
    used = [*columns.values(), *{*time_columns, *own.values()}]
    twice = [column for column in used if used.count(column) > 1]
    if twice:
        raise table.ask(
            f"{table.name(twice[0])} is given two roles", "Give each series and the time its own column."
        )
    return [
        Selection(
            name,
            columns[name],
            (own[name],) if name in own else time_columns,
            table.rows_of(columns[name]),
            names.split_unit(table.header[columns[name]])[0],
            table.name(columns[name]),
        )
        for name in wanted
        if name in columns
    ]


def _check_for_times(table: DataTable, columns: dict[str, int], wanted: Sequence[str]) -> None:
    """A lone column holds the counts, even if it rises as times do."""
    if len(table.header) > 1 or named_time_columns(table):
        return
    flags = " or ".join(f"{flag(name)}1" for name in wanted)
    species = ""
    if not columns and len(wanted) > 1:
        species = f" Say which species it is with {flags} ([data] columns)."
    raise InputError(
        f"{table.source}: there is one column of counts, and no times. If the counts are evenly spaced, "
        f"number them with --time row ([data] time); otherwise add a column of times.{species}"
    )


def _columns_by_name(
    table: DataTable, wanted: Sequence[str], taken: set[int], remarks: Remarks
) -> dict[str, int]:
    taken = taken | {column for column in named_time_columns(table) if table.header[column] not in wanted}
    free = {
        column: name
        for column, name in enumerate(table.header)
        if column not in taken and (name in wanted or not names.is_derived(without_logarithm(name)))
    }
    logs = {
        c: without_logarithm(name) for c, name in free.items() if name not in wanted and logarithm_in(name)
    }
    free = {c: name for c, name in free.items() if c not in logs}
    # A column with one or two numbers is a setting noted beside the data, unless there is no other.
    found = match_names(
        wanted, {c: name for c, name in free.items() if table.holds_numbers(c) and len(table.samples[c]) > 2}
    )
    # Logarithms stand in for a series that has no plain counts; the series found keep their columns.
    logs = {
        c: name
        for c, name in logs.items()
        if table.holds_numbers(c) and not match_names(list(found), {c: name})
    }
    if logs and len(found) < len(wanted):
        found = (
            match_names(wanted, {c: free[c] for columns in found.values() for c in columns} | logs) | found
        )
    # A named column that is empty or garbled is that series still, unless it only repeats a species' name.
    others = {
        c: name for c, name in free.items() if [c] not in found.values() and not _repeats_a_name(table, c)
    }
    found |= match_names([name for name in wanted if name not in found], others)
    for name, columns in found.items():
        # "moose" is the count beside "moose recruitment"; "hare" beside "rabbit" or "hare 2" is a question.
        columns.sort(key=lambda column: len(table.header[column]))
        plain, *longer = (
            set(names.words(names.split_unit(without_logarithm(table.header[c]))[0])) for c in columns
        )
        if longer and all(plain < words for words in longer):
            remarks.passed_over.update(columns[1:])
            remarks.warn(
                "count_column_chosen",
                f"The {name} was taken from {table.name(columns[0])}, "
                f"not {listed(map(table.name, columns[1:]))}.",
                f"To change that, give {flag(name)}COLUMN.",
                numbers={"column": columns[0] + 1},
                names=[name],
            )
        elif longer:
            raise table.ask(
                f"{listed(map(table.name, columns))} could each be the {name}",
                f"Choose with {flag(name)}COLUMN ([data] columns).",
            )
    return {name: columns[0] for name, columns in found.items()}


def _repeats_a_name(table: DataTable, column: int) -> bool:
    """Whether the column holds a few words over and over, as one that names the species does."""
    sample = table.samples[column]
    return (
        bool(sample) and not any(cell[0].isdigit() for cell in sample) and len(set(sample)) <= len(sample) / 2
    )


def _columns_by_position(
    table: DataTable, wanted: list[str], spare: list[int], remarks: Remarks
) -> dict[str, int]:
    """The spare columns in their order, or as a pair of letters such as N and P suggests."""
    if set(wanted) <= set(names.ROLE_WORDS):
        spare = [column for column in spare if names.role_of(table.header[column]) in (None, *wanted)]
    if not wanted or not spare:
        return {}
    letters = {
        names.split_unit(without_logarithm(table.header[column]))[0].casefold(): column for column in spare
    }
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
    remarks.warn(
        "roles_guessed",
        f"{cause}, so the reader guessed {shown}.",
        f"If that is wrong, give {flags}.",
        names=guessed,
    )
    return guessed


def _own_time_columns(table: DataTable, columns: dict[str, int]) -> dict[str, int]:
    """Time columns that belong to one series: 'prey_time', or a 'Year' to the left of each count."""
    times = {column: table.header[column] for column in named_time_columns(table)}
    named = {name: found[0] for name, found in match_names(list(columns), times).items() if len(found) == 1}
    if named:
        return named
    left = {name: max((c for c in times if c < column), default=-1) for name, column in columns.items()}
    is_repeated = len(times) > 1 and len(set(times.values())) == 1
    paired = -1 not in left.values() and (is_repeated or len(set(left.values())) > 1)
    return left if paired and len({names.words(times[column])[:1] for column in left.values()}) == 1 else {}
