"""Labels that differ only in letter case: slips of typing are merged, and genotypes AA and Aa are not.

After this step, every label is compared exactly as it is written.
"""

import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from fitting.tables.layout.table import DataTable
from fitting.tables.options import ReadOptions
from fitting.tables.recognition import names
from fitting.tables.remarks import Remarks, listed, quoted
from fitting.tables.roles.time_columns import named_time_columns

_FEWEST_ROWS = 3  # a spelling that has this many times to itself is more than a slip
_LONGEST_SYMBOL = 2  # letters; in a label this short, case is usually meant


def unify_spellings(
    table: DataTable, options: ReadOptions, asked: Collection[int], remarks: Remarks
) -> DataTable:
    """The table with one spelling for each label. `asked` are the columns that the user gave as labels."""
    time_columns = table.lookup(options.time) if options.time is not None else named_time_columns(table)
    labels = [
        column
        for column, name in enumerate(table.header)
        if column not in time_columns
        and (column in asked or names.is_group_name(name) or table.holds_text(column))
    ]
    has_variants = False
    for column in labels:
        variants = _variants(table.cells(column))
        has_variants = has_variants or bool(variants)
        if not variants or options.case == "keep":
            continue
        others = [other for other in labels if other != column]
        slips = {}
        for usual, *rarer in variants:
            for spelling in rarer:
                if options.case == "ignore" or _is_slip(table, column, spelling, usual, time_columns, others):
                    slips[spelling] = usual
        if column in asked or not names.mentions(table.header[column], names.REMARK_COLUMN):
            _tell(table, column, variants, slips, options, remarks)
        table = _respelled(table, column, slips)
    if options.case and not has_variants:
        remarks.ignored("case", "no labels differ only in letter case")
    return table


def _variants(cells: Sequence[str]) -> list[list[str]]:
    """Each set of spellings that differ only in case, width or a final point, the commonest first."""
    sets: dict[str, list[str]] = {}
    for spelling, _ in sorted(Counter(cells).items(), key=lambda item: (-item[1], item[0])):
        sets.setdefault(unicodedata.normalize("NFKC", spelling).casefold().rstrip("."), []).append(spelling)
    return [spellings for spellings in sets.values() if len(spellings) > 1]


def _is_symbol(label: str) -> bool:
    """Whether it is like B, aa or AaBb, and not like a word."""
    letters = [character for character in label.casefold() if character.isalpha()]
    return len(letters) <= _LONGEST_SYMBOL or letters[::2] == letters[1::2]


def _is_slip(
    table: DataTable, column: int, rare: str, usual: str, time_columns: Sequence[int], others: Sequence[int]
) -> bool:
    """A slip fills a gap in the usual spelling's rows. A label of its own covers their times again."""

    def keys(spelling: str, columns: Sequence[int]) -> set[tuple[str, ...]]:
        rows = (row for row in table.rows if row.cells[column] == spelling)
        return {tuple(row.cells[one].casefold() for one in columns) for row in rows}

    time_columns = time_columns or [next((one for one in table.columns if table.holds_numbers(one)), column)]
    if keys(rare, [*time_columns, *others]) & keys(usual, [*time_columns, *others]):
        return False
    own_times = keys(rare, time_columns)
    usual_times = keys(usual, time_columns)
    if len(own_times & usual_times) >= min(_FEWEST_ROWS, len(usual_times)):
        return False
    return not (_is_symbol(rare) and len(own_times) >= _FEWEST_ROWS)


def _tell(
    table: DataTable,
    column: int,
    variants: list[list[str]],
    slips: dict[str, str],
    options: ReadOptions,
    remarks: Remarks,
) -> None:
    if slips:
        pairs = listed(f"{quoted(rare)} as {quoted(usual)}" for rare, usual in slips.items())
        message = f"In {table.name(column)}, near spellings were merged as slips of typing: {pairs}."
        if options.case:
            remarks.notes.append(message)
        else:
            remedy = "If they are different labels, give --case keep; if not, --case ignore."
            remarks.warn("spellings_merged", message, remedy, numbers={"column": column + 1}, names=slips)
    kept = ([spelling for spelling in spellings if spelling not in slips] for spellings in variants)
    words = [
        word for spellings in kept if spellings[1:] and not _is_symbol(spellings[0]) for word in spellings
    ]
    if words:
        remarks.warn(
            "spellings_kept_apart",
            f"In {table.name(column)}, {listed(map(quoted, words))} differ only in case but stay apart.",
            "If they are the same label, give --case ignore; if not, --case keep.",
            numbers={"column": column + 1},
            names=words,
        )


def _respelled(table: DataTable, column: int, slips: dict[str, str]) -> DataTable:
    rows = []
    for row in table.rows:
        cells = list(row.cells)
        cells[column] = slips.get(cells[column], cells[column])
        rows.append(row._replace(cells=cells))
    return replace(table, rows=rows)
