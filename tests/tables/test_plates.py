"""Plate readers' exports, in made-up files. Well number w reads w + k / 10 at its kth time."""

import pytest

from fitting.errors import InputError
from fitting.tables import DataFile, ReadOptions, Request

WELLS = ["A1", "A2", "A10", "B1", "B2", "C1"]
SETTINGS = "Reader,Ours\nSerial,12345\nDate,3/4/2020\nTime,1:05:58 PM\n\n"
LAYOUT = "Layout\n,,1,2,3\n,A,S1,S2,S3\n,B,S4,S5,S6\n\n"
SUMMARY = "\nResults\n,,1,2,3\n,A,0.5,0.6,0.7,Max V\n,B,0.4,0.3,0.2,Max V\n"


def readings(well):
    return [WELLS.index(well) + step / 10 for step in range(1, 5)]


def line(*cells):
    return ",".join(map(str, cells)) + "\n"


def as_columns(lead, names, times):
    columns = zip(*map(readings, WELLS), strict=True)
    return line(*lead, *names, *WELLS) + "".join(
        line(*lead, *time, *own) for time, own in zip(times, columns, strict=True)
    )


def as_rows(*between):
    return "".join(line(well, *between, *readings(well)) for well in WELLS)


CLOCKED = as_columns([""], ["Time", "T° 600"], [(f"{hour}:00:00", 30 + hour) for hour in range(4)])
EXPORTS = {
    "columns": as_columns([], ["Time"], [[hour] for hour in range(4)]),
    "columns among settings": f"{SETTINGS}{LAYOUT}600\n\n{CLOCKED},0:00:00\n,0:00:00\n{SUMMARY}",
    "columns with cycles": SETTINGS
    + as_columns([], ["Cycle Nr.", "Time [s]", "Temp. [°C]"], [(k + 1, k, 30) for k in range(4)])
    + "\nEnd Time:,3/4/2020 17:00\n",
    "rows": line("", 0, 1, 2, 3) + as_rows(),
    "rows with units": line("", "0s", "1s", "2s", "3s") + line("", *["37.0 °C"] * 4) + as_rows(),
    "rows among settings": SETTINGS
    + line("Cycle Nr.", 1, 2, 3, 4)
    + line("Time [s]", 0, 1, 2, 3)
    + line("Temp. [°C]", 30, 31, 32, 33)
    + as_rows()
    + SUMMARY,
    "rows with a gap": SETTINGS
    + line("", "Cycle", 1, 2, 3, 4)
    + line("Well", "Time(s)", 0, 1, 2, 3)
    + as_rows(""),
    "a list": "Well,Time,OD\n"
    + "".join(line(well, step, readings(well)[step]) for step in range(4) for well in WELLS)
    + SUMMARY,
}


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("name", EXPORTS)
def test_each_well_is_an_experiment(read_joint, tmp_path, name, separator):
    found = read_joint(EXPORTS[name].replace(",", separator), ["OD"], experiments=["well"])
    assert {one.name: one.series[0].values.tolist() for one in found} == {w: readings(w) for w in WELLS}
    assert {tuple(one.series[0].listed) for one in found} == {(0, 1, 2, 3)}
    assert (found[0].warnings, found[0].account.summary.used) == ((), 24)
    file = DataFile(tmp_path / "a.csv", ReadOptions())
    assert [name.lower() for name in file.experiment_columns(ReadOptions(), Request(["OD"]))] == ["well"]


@pytest.mark.parametrize("name", [name for name in EXPORTS if name != "a list"])
def test_one_well_can_be_named(read_joint, name):
    for options in ({"columns": {"OD": "B2"}}, {"where": {"well": "B2"}}):
        (found,) = read_joint(EXPORTS[name], ["OD"], **options)
        assert (found.series[0].values.tolist(), found.warnings) == (readings("B2"), ())


@pytest.mark.parametrize(
    ("name", "column"), [("columns among settings", "T° 600"), ("rows among settings", "Temp. [°C]")]
)
def test_the_temperature_can_be_an_input(read_joint, name, column):
    found = read_joint(
        EXPORTS[name], Request(["OD"], inputs=["T"]), experiments=["well"], inputs={"T": column}
    )
    assert [one.inputs[0].values.tolist() for one in found] == [[30, 31, 32, 33]] * 6


@pytest.mark.parametrize(
    "content",
    [
        f"{SETTINGS}OD600\n\n{CLOCKED}\nGFP\n\n{CLOCKED}",
        line("", "Time:", 0, 1, 2, 3) + as_rows("OD600") + as_rows("GFP"),
    ],
)
def test_two_measurements_are_never_fitted_as_one(read_joint, content):
    with pytest.raises(InputError, match="several blocks of readings: 'OD600', 'GFP'"):
        read_joint(content, ["OD"], experiments=["well"])
    assert len(read_joint(content, ["OD"], experiments=["well"], where={"experiment": "OD600"})) == 6


def test_columns_named_for_the_series_are_no_wells(read_joint):
    content = "day,A1,A2,B1,B2\n" + "".join(line(day, 1, 2, 3, 4) for day in range(3))
    found = read_joint(content, ["A", "B"], experiments=["replicate"])
    assert [[series.values[0] for series in one.series] for one in found] == [[1, 3], [2, 4]]


def test_readings_with_no_times_can_be_numbered(read_joint):
    with pytest.raises(InputError, match="--time row"):
        read_joint(as_rows(), ["OD"], columns={"OD": "B2"})
    found = read_joint(as_rows(), ["OD"], experiments=["well"], time="row")
    assert [one.times.tolist() for one in found] == [[1, 2, 3, 4]] * 6


def test_flasks_named_like_wells_stay_rows(read_joint):
    rows = (line(flask, day, 10, 20) for flask in ["ctrl", *WELLS] for day in range(3))
    assert (
        len(read_joint(line("flask", "day", "N", "P") + "".join(rows), ["N", "P"], experiments=["flask"]))
        == 7
    )


def test_a_measurement_takes_the_time_to_its_left(read_joint):
    content = "Time,OD,Time,GFP\n" + "".join(line(step, 0.5, step + 0.5, 900) for step in range(3))
    assert read_joint(content, ["GFP"])[0].times.tolist() == [0.5, 1.5, 2.5]


@pytest.mark.parametrize("header", ["Time,a1,a2,b1", "Time,A1 (wild),A2 (mutant),B1 (wild)", ",A1,A2,B1"])
def test_other_ways_to_head_the_wells(read_joint, header):
    content = header + "\n" + "".join(line(2 * step, 1, 2, 3) for step in range(3))
    found = read_joint(content, ["B"], experiments=["well"])
    assert [(one.name, one.times[-1]) for one in found] == [(well, 4) for well in header.split(",")[1:]]
