"""Columns such as prey_1, prey_2, prey_3 -> one column, and a column that names each row's replicate."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from string import ascii_uppercase

from fitting.tables import limits
from fitting.tables.layout.table import DataTable
from fitting.tables.options import ReadOptions
from fitting.tables.recognition import names
from fitting.tables.recognition.logarithms import without_logarithm
from fitting.tables.remarks import Remarks, listed, quoted
from fitting.tables.roles.matching import match_names

_MARK = rf"(?i:{'|'.join(sorted(names.GROUP_COLUMN | {'r', 'repl', 'well'}, key=len, reverse=True))})[ _.#-]*"
_LABEL = r"(?P<label>\d{1,3}|(?<![^\W_])[A-Za-z]|(?<=[a-z])[A-Z])"
_PATTERNS = (
    re.compile(
        rf"(?P<stem>.*?)[ _.#(-]*(?P<mark>(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z])){_MARK})?(?<!\d){_LABEL}\)?"
    ),
    re.compile(rf"(?P<mark>{_MARK})?{_LABEL}[ _.:-]+(?P<stem>.+)"),
)
_KINDS = frozenset({"species", "sp", "spp", "taxon", "strain", "stage", "instar", "class"})  # not replicates

_MOST_GAPS = 2  # in the labels 1, 2, 3..., since a replicate or two may have been lost
_LONGEST_NAME = 100  # characters; the patterns are slow on long text

ReplicateSets = dict[
    str, dict[str, int]
]  # what the columns' names share -> each replicate's label -> its column


def stack_replicates(
    table: DataTable, options: ReadOptions, series: Sequence[str], by: Collection[str], remarks: Remarks
) -> DataTable:
    """The table with a row for each replicate, unless its numbered columns seem to be different series."""
    name = names.unused_name("replicate", table.header)
    replicate_sets = _replicate_sets(table)
    given = [*options.columns.values(), *options.times.values(), options.time, options.value, options.species]
    if _names_a_member(table, replicate_sets, [one for one in given if one is not None], series):
        return table
    counts = [stem for stem in replicate_sets if not names.is_time_name(stem)]
    is_asked = any(
        names.same_name(str(one), own) for one in (*by, *options.where, *given) for own in (name, *counts)
    )
    if not counts or not (is_asked or _are_series(table, counts, series)):
        return table
    return _stacked(table, replicate_sets, name, remarks)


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
    for stem, members in found.items():
        is_free = not any(set(members.values()) & set(other.values()) for other in replicate_sets.values())
        is_count = not (names.is_metadata(without_logarithm(stem)) or names.mentions(stem, _KINDS))
        if len(members) > 1 and is_free and is_count and (stem in marked or _count_up(members)):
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
