"""The reader's warnings as records. Every expected number can be read off the test's own input."""

import re

import pytest

from fitting.tables import DataSpec, ExperimentSpec, Request, Sources
from tests.support import ROOT


def table(header, *columns):
    rows = zip(*(column.split("|") for column in columns), strict=True)
    return "\n".join([header, *map(",".join, rows)]) + "\n"


def at_times(times, header="time"):
    return table(f"{header},hare", times, "|".join("5" for _ in times.split("|")))


def hares(counts):
    return table("time,hare", "1|2|3|4", counts)


T = "1|2|3|4"
N = "5|7|6|9"
PREY_ONLY = {"series": ["prey"]}
# The predator peaks one step before the prey, in three cycles of four steps.
BACKWARDS = table("time,hare,lynx", "|".join(map(str, range(13))), "2|3|2|1|" * 3 + "2", "3|2|1|2|" * 3 + "3")

# code -> the file, the options, and the record's numbers and names
CASES = {
    "encoding_guessed": (at_times(T, "année").encode("cp1252"), {}, {}, []),
    "marked_lines_read": (
        table("pen,time,hare", "#a|#a|#a|#a", T, N),
        {},
        {"lines": 4, "line": 2},
        ["#a"],
    ),
    "sheet_ignored": (hares(N), {"sheet": 1}, {}, []),
    "short_lines": ("time,hare,lynx\n1,5,2\n2,7\n3,6,4\n4,9,3\n", {}, {"lines": 1, "line": 3}, []),
    "time_column_chosen": (table("day,generation,hare", T, "1|1|2|2", N), PREY_ONLY, {"column": 1}, []),
    "time_column_guessed": (at_times(T, "when"), {}, {"column": 1}, []),
    "count_column_chosen": (table("time,moose,moose calves", T, N, N), PREY_ONLY, {"column": 2}, ["prey"]),
    "roles_guessed": (table("time,foo,bar", T, N, N), {}, {}, ["prey", "predator"]),
    "species_unused": (
        table("time,species,count", "1|2|3|1|2|3|1", "hare|hare|hare|lynx|lynx|lynx|crow", "5|7|6|2|3|4|8"),
        {},
        {},
        ["crow"],
    ),
    "groups_read_as_one": (table("time,hare,site", T, N, "a|a|b|b"), {}, {"column": 3, "groups": 2}, []),
    "decimal_mark_guessed": (hares("871|1.475|920|640"), {}, {"line": 3, "column": 2}, []),
    "negative_value_may_be_code": (
        hares("40|-1|70|90"),
        {"signed": True},
        {"value": -1, "line": 3},
        ["prey"],
    ),
    "large_count_may_be_code": (hares("5|9999|6|9"), {}, {"value": 9999, "line": 3}, ["prey"]),
    "missing_may_be_zero": (hares("5|ND|6|9"), {}, {}, ["prey"]),
    "censored_counts_left_out": (hares("5|<2|6|9"), {"missing": ["<2"]}, {}, ["prey"]),
    "two_digit_years": (at_times("13/1/98|14/1/98|15/1/98"), {}, {"line": 2, "column": 1}, []),
    "year_and_month_guessed": (at_times("202001|202002|202003"), {}, {"column": 1}, []),
    "date_order_guessed": (at_times("1/2/2020|5/2/2020|2/3/2020"), {}, {"line": 2, "column": 1}, []),
    "spreadsheet_serial_dates": (at_times("45000|45001|45002", "date"), {}, {"column": 1}, []),
    "week_53_absent": (at_times("2020-W51|2020-W52|2021-W01"), {}, {"year": 2020}, []),
    "seasons_spaced_evenly": (
        table("year,season,hare", "2000|2000|2001|2001", "wet|dry|wet|dry", N),
        {},
        {"seasons": 2},
        [],
    ),
    "winter_placed_by_order": (
        at_times("summer 2000|winter 2000|summer 2001|winter 2001"),
        {},
        {"fraction_of_year": 1},
        [],
    ),
    "times_from_labels": (at_times("T0|T1|T2"), {}, {}, []),
    "times_unwrapped": (at_times("20:00|22:00|0:00|2:00"), {}, {"period": 24, "line": 4}, []),
    "blank_lines_not_numbered": ("hare\n4\n\n6\n5\n", {"time": "row"}, {}, []),
    "time_steps_back": (at_times("1|3|2|4"), {}, {"from": 3, "to": 2, "line": 4}, []),
    "cycle_reversed": (BACKWARDS, {}, {}, ["prey", "predator"]),
    "series_not_found": (table("time,hare,dead lynx", T, N, N), {}, {}, ["predator"]),
    "time_unit_ignored": (at_times(T, "year"), {"time_unit": "day"}, {}, []),
}


@pytest.mark.parametrize("code", CASES)
def test_a_warning_is_a_record(read, code):
    content, options, numbers, names = CASES[code]
    observations = read(content, **options)
    (record,) = observations.diagnostics
    assert (record.code, record.severity, record.numbers, record.names) == (code, "set_up", numbers, names)
    assert observations.warnings == (record.text,)


def test_every_code_has_a_case():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "fitting" / "tables").rglob("*.py"))
    files = [*(ROOT / "tests" / "tables").glob("*.py"), ROOT / "tests" / "trials" / "test_reading.py"]
    tests = "".join(path.read_text("utf-8") for path in files)
    warned = re.findall(r'\.warn\(\s*"(\w+)"', source)
    assert len(set(warned)) == len(warned) > 0
    assert [code for code in warned if f'"{code}"' not in tests] == []


def test_the_same_words_are_said_once(read):
    observations = read(table("time,hare,lynx", T, "5|ND|6|9", "2|3|ND|4"))
    assert [record.code for record in observations.diagnostics] == ["missing_may_be_zero"]


def test_a_record_names_the_experiment_whose_file_it_concerns(tmp_path):
    (tmp_path / "a.csv").write_text(hares(N))
    (tmp_path / "b.csv").write_text(hares("5|ND|6|9"))
    tables = {"north": ExperimentSpec(file="a.csv"), "south": ExperimentSpec(file="b.csv")}
    north, south = Sources(DataSpec(), tables, tmp_path, {}, "study").read(Request(["prey"]))
    (record,) = south.diagnostics
    assert north.diagnostics == ()
    assert record.message == "south: 'ND' was read as no value."
    assert record.remedy == "If it means that none were found, write BDL or 0."
