"""Which name means which series, in wide and long tables alike."""

from collections.abc import Callable, Collection, Sequence

from fitting.tables.layout.table import DataTable
from fitting.tables.recognition import names
from fitting.tables.recognition.logarithms import logarithm_in, without_logarithm
from fitting.tables.roles.time_columns import is_row_counter, named_time_columns


def _name_tests(series: str) -> list[Callable[[str], bool]]:
    """Ways in which a name can mean the series, the surest first."""
    return [
        lambda name: name == series,
        lambda name: names.same_name(names.split_unit(name)[0], series),
        lambda name: _contains_name(name, series),
        lambda name: names.role_of(name) == series,
    ]


def _contains_name(name: str, series: str) -> bool:
    if series in names.ROLE_WORDS:
        return names.role_of(name) == series and names.mentions(name, names.ROLE_WORDS[series])
    if not series.isalpha() or len(series) < 3:
        return False
    own_words = frozenset(names.words(series))
    words = frozenset(names.words(name))
    return len(own_words) == 1 and (names.mentions(name, own_words) or names.mentions(series, words))


def match_names(wanted: Sequence[str], labels: dict[int, str]) -> dict[str, list[int]]:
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
    intermediate = [
        key for key, label in labels.items() if names.mentions(label, names.INTERMEDIATE_CONSUMER_WORDS)
    ]
    if (
        len(found) == len(rest) == len(intermediate) == 1
        and rest[0] in names.ROLE_WORDS
        and intermediate not in found.values()
    ):
        found[rest[0]] = intermediate
    if "predator" not in wanted:
        return found
    # Beside algae and rotifers, daphnia may be the one meant, unless the role's own word settles it.
    alternatives = [
        key for key in intermediate if not names.role_of(labels[key]) and [key] not in found.values()
    ]
    for role in ("predator", "prey"):
        if role in found and not any(
            names.mentions(labels[key], names.ROLE_WORDS[role]) for key in found[role]
        ):
            found[role] = list(dict.fromkeys(found[role] + alternatives))
            break
    return found


def unused_count_columns(table: DataTable, series: set[int], others: Collection[int]) -> list[int]:
    """The columns not yet in use that could be a population. `series` and `others` are in use."""
    times = {*others, *named_time_columns(table), *table.reserved}
    counts = [
        column
        for column, name in enumerate(table.header)
        if column not in times
        and table.holds_numbers(column)
        and not names.is_metadata(without_logarithm(name))
        and not is_row_counter(table, column)
        and (name or not any(table.header))
    ]
    # Beside plain counts, logarithms are most likely the same counts again.
    plain = [column for column in counts if not logarithm_in(table.header[column])]
    return [column for column in plain or counts if column not in series]
