"""Units, known sds, and options that do nothing. Expected values are closed forms of the input."""

import numpy as np
import pytest

from fitting.errors import InputError
from fitting.tables import DataSpec, ExperimentSpec, Request, Sources

ROWS = "0,5\n1,6\n2,7\n"


def two_files(tmp_path, first, second, own=None, **options):
    (tmp_path / "a.csv").write_text(f"{first}\n{ROWS}", "utf-8")
    (tmp_path / "b.csv").write_text(f"{second}\n{ROWS}", "utf-8")
    tables = {"a": ExperimentSpec(file="a.csv"), "b": ExperimentSpec(file="b.csv", **(own or {}))}
    return Sources(DataSpec(**options), tables, tmp_path, {}, "study").read(Request(["N"]))


@pytest.mark.parametrize("options", [{}, {"unit": "cells/ml"}])
def test_files_in_different_units_are_refused_until_one_is_scaled(tmp_path, options):
    headers = ("day,N (cells/ml)", "day,N (10^3 cells/ml)")
    with pytest.raises(InputError, match=r"units of N differ.*`scale`"):
        two_files(tmp_path, *headers, **options)
    assert two_files(tmp_path, *headers, own={"scale": 1000})[1].series[0].values[0] == 5000


@pytest.mark.parametrize("unit", ["Cells / mL", "cell per ml", "cells ml-1"])
def test_other_spellings_of_a_unit_are_the_same(tmp_path, unit):
    assert len(two_files(tmp_path, "day,N (cells/ml)", f"day,N ({unit})")) == 2


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("time (h),N", "time (min),N", "the time units differ"),
        ("day,N (g)", "day,N (kg)", "the units differ"),
        ("time,N\nh,g", "time,N\nmin,g", "the time units differ"),
        ("hours,N", "minutes,N", "the time units differ"),
        ("time,N", "time (min),N", "the time units differ"),
    ],
)
def test_stacked_tables_in_different_units_are_refused(read_joint, first, second, message):
    content = f"Jar A\n{first}\n{ROWS}\nJar B\n{second}\n{ROWS}"
    with pytest.raises(InputError, match=message):
        read_joint(content, experiments=["experiment"])
    assert read_joint(content, where={"experiment": "Jar B"})[0].series[0].values.tolist() == [5, 6, 7]


@pytest.mark.parametrize("header", ["t_1 (h),N_1,t_2 (min),N_2", "day,N_1 (g),temp,N_2 (kg)"])
def test_replicates_in_different_units_are_refused(read_joint, header):
    content = f"{header}\n0,1,0,5\n1,2,60,6\n2,3,120,7\n"
    with pytest.raises(InputError, match="the units differ between"):
        read_joint(content, experiments=["replicate"])
    assert read_joint(content, time=1, columns={"N": 2})[0].times.tolist() == [0, 1, 2]


def test_a_column_of_units_must_agree(read_joint):
    with pytest.raises(InputError, match="units of N differ"):
        read_joint("day,N,unit\n0,5,g\n1,6,g\n2,7,kg\n")


def test_an_input_cannot_be_a_limit(read_joint):
    with pytest.raises(InputError, match=r"line 2.*an input cannot be one"):
        read_joint("day,food,N\n0,<2,5\n1,3,6\n2,4,7\n", Request(["N"], inputs=["food"]))


def relative_sd(found):
    """The sigma of a lognormal whose mean and sd are the series'."""
    series = found[0].series[0]
    return np.sqrt(np.log1p((series.sd / series.values) ** 2))


def test_the_sd_of_logarithms_becomes_the_sigma_of_lognormal_noise(read_joint):
    found = read_joint("day,log10 N,SD\n0,5,0.1\n1,6,0.1\n2,7,0.1\n", sd={"N": "SD"})
    assert relative_sd(found) == pytest.approx(0.1 * np.log(10))
    assert [record.code for record in found[0].diagnostics] == ["sd_scale_guessed"]
    found = read_joint("day,N,sd ln\n0,5,0.1\n1,6,0.1\n2,7,0.1\n", sd={"N": "sd ln"})
    assert relative_sd(found) == pytest.approx(0.1)


def test_an_sd_that_suits_both_scales_is_a_question(read_joint):
    content = "day,ln N,SD\n0,1,0.3\n1,2,0.3\n2,3,0.3\n"
    with pytest.raises(InputError, match="--sd-of counts or --sd-of logarithms"):
        read_joint(content, sd={"N": "SD"})
    assert read_joint(content, sd={"N": "SD"}, sd_of="counts")[0].series[0].sd.tolist() == [0.3] * 3
    assert relative_sd(read_joint(content, sd={"N": "SD"}, sd_of="logarithms")) == pytest.approx(0.3)


IDLE = {
    "sheet": {"sheet": 2},
    "comments": {"comments": "all"},
    "dates": {"dates": "dmy"},
    "time_unit": {"time_unit": "hour"},
    "log": {"log": "2"},
    "pool": {"pool": True},
    "time_marks": {"time_marks": "start"},
    "case": {"case": "keep"},
    "sd_of": {"sd_of": "counts"},
    "sd": {"sd": {"P": "sd"}},
    "times": {"times": {"P": "day"}},
    "time": {"time": "sd", "times": {"N": "day"}, "columns": {"P": "none"}},
}


@pytest.mark.parametrize("key", IDLE)
def test_an_option_that_does_nothing_is_refused(read_joint, tmp_path, key):
    with pytest.raises(InputError, match=rf"\[data\] {key}\) has no effect"):
        read_joint("day,log10 N,sd\n0,1,1\n1,2,1\n2,3,1\n", ["N", "P"], **IDLE[key])
    lenient = Sources(DataSpec(file="a.csv", **IDLE[key]), {}, tmp_path, {}, "study", lenient=True)
    assert f"{key}_ignored" in [record.code for record in lenient.read(Request(["N", "P"]))[0].diagnostics]


def test_an_option_need_act_in_only_one_file(tmp_path):
    found = two_files(tmp_path, "# a jar\nday,N", "day,N", comments="all")
    assert [one.warnings for one in found] == [(), ()]
