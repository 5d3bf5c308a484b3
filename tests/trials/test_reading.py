"""Finding the columns of feeding trials, and settling the rows that no trial could give."""

import re

import pytest

from fitting.errors import InputError
from fitting.tables import DataFile, ReadOptions, Request

ROWS = ["5,3,24", "10,10,24", "20,8,24", "40,0,24"]


@pytest.fixture
def read(tmp_path):
    def read(header, rows=ROWS, levels=(), inputs=(), data=(), **trials):
        path = tmp_path / "trials.csv"
        path.write_text("\n".join([header, *rows]), "utf-8")
        options = ReadOptions(trials=trials, **dict(data))
        return DataFile(path, options).read(options, Request(["eaten"], inputs=inputs, levels=levels))

    return read


def columns(group):
    return {one.name: one.values.tolist() for one in (*group.series, *group.inputs)}


def codes(group):
    return [one.code for one in group.diagnostics]


@pytest.mark.parametrize(
    "header",
    ["N0,NE,Time", "density,eaten,duration (h)", "Nprey,Nconsumed,Hours", "Initial prey,No. killed,time_h"],
)
def test_the_usual_names_are_found(read, header):
    (group,) = read(header)
    assert columns(group) == {
        "eaten": [3, 10, 8, 0],
        "N0": [5, 10, 20, 40],
        "P": [1] * 4,
        "duration": [24] * 4,
    }
    assert codes(group) == ["predators_assumed"]


def test_the_eaten_follow_from_those_alive_and_the_offered_from_both(read):
    assert columns(read("offered,survivors,time")[0])["eaten"] == [2, 0, 12, 40]
    assert columns(read("alive,eaten,time")[0])["N0"] == [8, 20, 28, 40]


def test_a_number_overrules_a_column_and_a_missing_duration_is_warned_of(read):
    (group,) = read("N0,NE,Time", duration="40/24", predators=2)
    assert (columns(group)["duration"][0], columns(group)["P"][0], codes(group)) == (40 / 24, 2, [])
    (group,) = read("N0,NE,size")
    assert "duration_assumed" in codes(group) and group.time_unit == "trial"


@pytest.mark.parametrize(
    ("header", "option"),
    [("x,y,time", "--eaten"), ("x,eaten,time", "--offered"), ("N0,eaten,killed", "--eaten")],
)
def test_what_is_not_clear_is_asked(read, header, option):
    with pytest.raises(InputError, match=option):
        read(header)


def test_predators_that_are_numbered_are_not_taken_for_counts(read):
    with pytest.raises(InputError, match="--predators 1"):
        read("N0,NE,Predator", [f"10,3,{n}" for n in range(1, 9)])


@pytest.mark.parametrize(
    ("row", "option", "setting", "eaten"),
    [
        ("10,12,24", "excess", "cap", [10]),
        ("10,12,24", "excess", "drop", []),
        ("10,-1,24", "excess", "cap", [0]),
        ("10,2.5,24", "fractions", "round", [3]),
        ("9.5,2,24", "fractions", "drop", []),
        ("10,2,0", "bad_durations", "drop", []),
        ("10,2,-3", "bad_durations", "drop", []),
    ],
)
def test_a_faulty_row_is_named_with_the_option_that_settles_it(read, row, option, setting, eaten):
    rows = ["5,3,24", row, "20,8,24"]
    with pytest.raises(InputError, match=f"line 3: .*{re.escape(option.replace('_', '-'))} {setting}"):
        read("N0,NE,Time", rows)
    (group,) = read("N0,NE,Time", rows, **{option: setting})
    assert columns(group)["eaten"] == [3, *eaten, 8]
    assert group.account.summary.unused == 1 - len(eaten)


def test_shares_are_not_rounded_to_0_and_1(read):
    rows = ["5,0.6,24", "10,1,24", "20,0.25,24"]
    with pytest.raises(InputError, match="--fractions shares"):
        read("N0,NE,Time", rows)
    assert columns(read("N0,NE,Time", rows, fractions="shares")[0])["eaten"] == [3, 10, 5]


def test_replaced_prey_may_be_a_density_and_be_eaten_many_times_over(read):
    assert columns(read("N0,NE,Time", ["0.5,3,24", "2,9,24"], replaced=True)[0])["N0"] == [0.5, 2]


def test_controls_and_blanks_are_accounted_for(read):
    rows = ["5,3,24,1", "10,,24,1", "20,2,24,0", "20,8,,1", "0,0,24,1", "40,9,24,2"]
    (group,) = read("N0,NE,Time,Predators", rows)
    assert columns(group)["eaten"] == [3, 9]
    assert [entry.line for entry in group.account.set_aside] == [4, 5, 6]
    assert codes(group) == ["losses_in_controls", "counts_set_aside"]


def test_groups_are_split_by_levels_or_else_warned_of(read):
    rows = [f"{n},{n // 4},{species},{n + 0.5}" for n in (16, 4, 8) for species in ("pulex", "duebeni")]
    header = "N0,NE,species,Head width (mm)"
    groups = read(header, rows, levels=["species"], inputs=["Head_width"])
    assert [one.levels for one in groups] == [{"species": "pulex"}, {"species": "duebeni"}]
    assert columns(groups[0])["Head_width"] == [4.5, 8.5, 16.5]
    assert "trials_merged" not in codes(groups[0])
    assert "trials_merged" in codes(read(header, rows)[0])
    assert "trials_merged" not in codes(read(header, rows, data={"pool": True})[0])


@pytest.mark.parametrize(("header", "cell"), [("Hours", "48"), ("Duration", "2 d"), ("Time", "48 h")])
def test_a_unit_that_the_file_states_is_converted(read, header, cell):
    (group,) = read(f"N0,NE,{header}", [f"5,3,{cell}", f"10,4,{cell}"], data={"time_unit": "day"})
    assert (columns(group)["duration"], group.time_unit) == ([2, 2], "day")


def test_percents_are_not_taken_for_counts(read):
    rows = ["200,60,24", "100,25,24"]
    with pytest.raises(InputError, match="--fractions percents"):
        read("N0,Eaten (%),Time", rows)
    assert columns(read("N0,Eaten (%),Time", rows, fractions="percents")[0])["eaten"] == [25, 120]


@pytest.mark.parametrize(
    ("header", "last", "code"),
    [
        ("Density (per L),NE,Duration", (24, 24), "offered_is_a_density"),
        ("N0,Alive,Dead not eaten", (1, 0), "dead_taken_as_eaten"),
        ("N0,NE,Time", (900, 1400), "duration_may_be_clock_time"),
        ("N0,NE,Alive", (1, 2), "trials_do_not_add_up"),
        ("N0,NE,tt", (24, 24), "trial_column_guessed"),
        ("N0,NE,Size", (1, 2), "trials_merged"),
    ],
)
def test_a_column_that_may_mean_something_else_is_warned_of(read, header, last, code):
    rows = [f"{n},3,{x}" for n in (5, 10, 20) for x in last]
    assert code in codes(read(header, rows)[0])


def test_controls_that_a_label_marks_can_be_left_out(read):
    rows = [f"{n},3,{x}" for n in (5, 10, 20) for x in ("control", "fish")]
    assert "--where Treatment=fish" in read("N0,NE,Treatment", rows)[0].warnings[-1]
