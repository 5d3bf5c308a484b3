"""Columns such as prey_1, prey_2, or a plate's wells -> one column, and one that labels each row."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from string import ascii_uppercase

from fitting.errors import InputError
from fitting.tables import limits
from fitting.tables.layout.table import DataTable
from fitting.tables.options import ReadOptions, Request
from fitting.tables.recognition import names
from fitting.tables.recognition.logarithms import without_logarithm
from fitting.tables.recognition.wells import wells_among
from fitting.tables.remarks import Remarks, listed, quoted
from fitting.tables.roles.columns import wanted_series
from fitting.tables.roles.matching import match_names

_MARK = rf"(?i:{'|'.join(sorted(names.GROUP_COLUMN | {'r', 'repl'}, key=len, reverse=True))})[ _.#-]*"
_LABEL = r"(?P<label>\d{1,3}|(?<![^\W_])[A-Za-z]|(?<=[a-z])[A-Z])"
_PATTERNS = (
    re.compile(
        rf"(?P<stem>.*?)[ _.#(-]*(?P<mark>(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z])){_MARK})?(?<!\d){_LABEL}\)?"
    ),
    re.compile(rf"(?P<mark>{_MARK})?{_LABEL}[ _.:-]+(?P<stem>.+)"),
)
_KINDS = frozenset({"species", "sp", "spp", "taxon", "strain", "stage", "instar", "class"})  # not replicates

_READING = "reading"  # the column of all the wells, if they could be any of several series
_MOST_GAPS = 2  # in the labels 1, 2, 3..., since a replicate or two may have been lost
_LONGEST_NAME = 100  # characters; the patterns are slow on long text

ReplicateSets = dict[
    str, dict[str, int]
]  # what the columns' names share -> each replicate's label -> its column


def stack_replicates(
    table: DataTable, options: ReadOptions, request: Request, by: Collection[str], remarks: Remarks
) -> DataTable:
    """The table with a row for each replicate or well, unless such columns seem to be different series."""
    series = wanted_series(request.series, options)
    options_given = [*options.columns.values(), *options.times.values(), options.time]
    given = [one for one in (*options_given, options.value, options.species) if one is not None]
    asked = [*by, *options.where, *map(str, given)]
    name = names.unused_name("replicate", table.header)
    if not any(names.same_name(one, name) for one in asked):
        wells = _well_set(table, series, given, asked)
        if wells:
            return _stacked_wells(table, wells, remarks)
    every_set = _replicate_sets(table)
    replicate_sets = {stem: members for stem, members in every_set.items() if _could_be_counts(stem)}
    if _names_a_member(table, replicate_sets, given, series):
        return table
    beside = [*request.inputs, *map(str, options.inputs.values()), *map(str, options.sd.values())]
    counts = [
        stem
        for stem in replicate_sets
        if not names.is_time_name(stem)
        and (stem in series or not any(names.same_name(stem, x) for x in beside))
    ]
    is_asked = any(names.same_name(one, own) for one in asked for own in (name, *counts))
    if not any(map(table.lookup, given)):
        _check_one_unit(table, series, has_replicates=bool(counts))
    if not counts or not (is_asked or _are_series(table, counts, series)):
        return table
    # An input or an sd that is numbered as the counts are goes with them: temp_2 with N_2.
    labels = {label for stem in counts for label in every_set[stem]}
    replicate_sets |= {stem: members for stem, members in every_set.items() if members.keys() <= labels}
    for option, chosen in (("input", options.inputs), ("sd", options.sd)):
        for key, column in chosen.items():
            for stem in [s for s, own in replicate_sets.items() if table.lookup(column) in _alone(own)]:
                del replicate_sets[stem]
                remarks.warn(
                    "one_column_for_all_replicates",
                    f"Column {quoted(column)} serves every replicate, although each has its own.",
                    f"To pair each with its own, give --{option} {key}={stem}.",
                    names=[key],
                )
    return _stacked(table, replicate_sets, name, remarks)


def _check_one_unit(table: DataTable, series: Sequence[str], has_replicates: bool) -> None:
    """Refuse 'N_1 (g)' beside 'N_2 (kg)', and replicates' times such as 't_1 (h)' and 't_2 (min)'."""
    first: dict[str, tuple[str, str]] = {}
    for header in table.header:
        splits = _split(header)
        if not splits:
            continue
        stem, label, _ = splits[0]
        name, unit = names.split_unit(stem)
        is_time = names.is_time_name(name)
        if unit and (name in series or (is_time and has_replicates)):
            other, other_label = first.setdefault(name, (header, label))
            unit_of = names.time_unit_of if is_time else names.plain_unit_of
            if label != other_label and unit_of(other) != unit_of(header):
                raise InputError(
                    f"{table.source}: the units differ between columns {quoted(other)} and {quoted(header)}. "
                    "Write all in one unit, or choose one replicate with --column and --time."
                )


def _alone(members: dict[str, int]) -> list[list[int]]:
    """What `lookup` gives for a name that means just one of the columns."""
    return [[column] for column in members.values()]


def _could_be_counts(stem: str) -> bool:
    return not names.is_metadata(without_logarithm(stem))


def _well_set(
    table: DataTable, series: Sequence[str], given: list[str | int], asked: Sequence[str]
) -> ReplicateSets:
    """The columns named as wells, under the name of the series that they hold. Nothing if they hold none."""
    wells = {table.header[column]: column for column in wells_among(table.header)}
    others = {column: name for column, name in enumerate(table.header) if name not in wells}
    wanted = [name for name in series if name not in match_names(series, others)]
    letters = {well[0] for well in wells}
    is_asked = any(names.same_name(one, own) for one in asked for own in ("well", _READING))
    if len(wells) < 2 or _names_a_member(table, {"": wells}, given, series):
        return {}
    if table.lookup("well") or letters <= {*series, *asked}:  # A1 and A2 may be replicates of A
        return {}
    is_plate = table.is_plate or len(letters) == len(wells) > len(wanted)
    if not is_asked and (not wanted or not is_plate or len(letters) == len(wanted) > 1):
        return {}
    is_named = len(wanted) == 1 and _READING not in asked
    return {wanted[0] if is_named else _READING: wells}


def _stacked_wells(table: DataTable, wells: ReplicateSets, remarks: Remarks) -> DataTable:
    """One column takes the place of all the wells', since a plate may have hundreds."""
    ((stem, members),) = wells.items()
    first = min(members.values())
    others = [column for column in table.columns if column not in members.values()]
    before = [column for column in others if column < first]
    after = [column for column in others if column > first]
    header = [*(table.header[c] for c in before), stem, *(table.header[c] for c in after), "well"]
    limits.check_shape(table.source, len(table.rows) * len(members), len(header))
    rows = [
        row.rearranged([*before, column, *after], well)
        for row in table.rows
        for well, column in members.items()
    ]
    remarks.notes.append(
        f"The {len(members)} wells ({listed(members, 4)}) became column {quoted(stem)}, told apart by 'well'."
    )
    return replace(table, header=header, rows=rows, origins={len(before): {well: well for well in members}})


def _names_a_member(
    table: DataTable, replicate_sets: ReplicateSets, given: list[str | int], series: Sequence[str]
) -> bool:
    """Whether an option or a series, such as N1, means one of the columns on its own."""

    def plain(name: str) -> str:
        return re.sub(r"[\W_]", "", name).casefold()

    named = [table.lookup(one) for one in given]
    own = set(map(plain, series))
    return any(
        [column] in named or (table.header[column] != stem and plain(table.header[column]) in own)
        for stem, members in replicate_sets.items()
        for column in members.values()
    )


def _are_series(table: DataTable, stems: list[str], series: Sequence[str]) -> bool:
    """Whether the series are these sets of columns. If not, x1 and x2 may be two species."""
    plain = [names.split_unit(without_logarithm(stem))[0] for stem in stems]
    others = {c: name for c, name in enumerate(table.header) if not _split(name) and name not in stems}
    wanted = [name for name in series if name not in match_names(series, others)]
    letters = {stem.casefold() for stem in plain}
    return bool(wanted) and (
        bool(match_names(wanted, dict(enumerate(plain))))
        or len(stems) == len(wanted)
        or stems == ["count"]
        or any(letters >= set(pair) for pair in names.LETTER_PAIRS)
    )


def _split(header: str) -> list[tuple[str, str, bool]]:
    """Each way to read the name as a stem and a label, and whether a word such as 'rep' marks the label."""
    label, unit = names.split_unit(header)
    found = []
    readings = [(header, "")]
    if unit:
        readings.insert(0, (label, f" ({unit})"))
    for text, ending in readings:
        if len(text) >= _LONGEST_NAME:
            continue
        for pattern in _PATTERNS:
            match = pattern.fullmatch(text)
            if match and (match["stem"] or match["mark"]):
                is_letter = not match["stem"] and len(match["mark"]) == 1
                stem = match["mark"] if is_letter else match["stem"] or "count"
                found.append((stem + ending, match["label"].upper().lstrip("0") or "0", bool(match["mark"])))
    return found


def _replicate_sets(table: DataTable) -> ReplicateSets:
    """The sets of columns whose names differ only in a replicate's label. No column is in two."""
    found: ReplicateSets = {}
    marked = set()
    for column, header in enumerate(table.header):
        if not header or not (table.holds_numbers(column) or names.is_time_name(header)):
            continue
        if table.header.count(header) > 1:
            found.setdefault(header, {})[str(table.header[: column + 1].count(header))] = column
        elif f"{header}.1" in table.header:  # as pandas and R rename repeated names
            found.setdefault(header, {})["0"] = column
        else:
            for stem, label, is_marked in _split(header):
                found.setdefault(stem, {})[label] = column
                if is_marked:
                    marked.add(stem)
    replicate_sets: ReplicateSets = {}
    for stem, members in sorted(found.items(), key=lambda item: not _could_be_counts(item[0])):
        is_free = not any(set(members.values()) & set(other.values()) for other in replicate_sets.values())
        is_numbered = len(members) > 1 and (stem in marked or _count_up(members))
        if is_numbered and is_free and not names.mentions(stem, _KINDS):
            replicate_sets[stem] = members
    return replicate_sets


def _count_up(labels: Collection[str]) -> bool:
    """Whether the labels run 1, 2, 3 or A, B, C, with few gaps. OD600 and OD750, or M and F, do not."""
    places = [int(label) if label.isdecimal() else ascii_uppercase.index(label) + 1 for label in labels]
    return max(places) <= len(places) + _MOST_GAPS


def _stacked(table: DataTable, replicate_sets: ReplicateSets, name: str, remarks: Remarks) -> DataTable:
    """Every other column keeps its position, so a set's later columns stay, unnamed and empty."""
    labels = sorted(
        {label for members in replicate_sets.values() for label in members}, key=lambda x: (len(x), x)
    )
    header = [*table.header, name]
    sources: list[dict[str, int]] = [dict.fromkeys(labels, column) for column in table.columns]
    origins = {}
    for stem, members in replicate_sets.items():
        first, *later = sorted(members.values())
        header[first] = stem
        sources[first] = members
        origins[first] = {label: table.header[column] for label, column in members.items()}
        for column in later:
            header[column] = ""
            sources[column] = {}
        shown = listed(quoted(table.header[members[label]]) for label in labels if label in members)
        remarks.notes.append(f"Columns {shown} became column {quoted(stem)}, told apart by {quoted(name)}.")
    limits.check_shape(table.source, len(table.rows) * len(labels), len(header))
    orders = {label: [source.get(label) for source in sources] for label in labels}
    rows = [row.rearranged(order, label) for row in table.rows for label, order in orders.items()]
    return replace(table, header=header, rows=rows, origins=origins)
