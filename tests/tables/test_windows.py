"""The time window, and the windows of change(). Expected times come from the calendar."""

import math
import warnings

import pandas as pd
import pytest

import fitting
from fitting.errors import InputError
from fitting.tables import Request, read_observations

CHANGE = Request(["N"], changes=["N"])


def table(header, times):
    return f"{header},N\n" + "".join(f"{time},{count}\n" for count, time in enumerate(times.split("|"), 1))


@pytest.mark.parametrize(
    ("header", "times", "since", "until"),
    [
        ("year", "1844|1845|1870|1900|1901", 1845, 1900),
        ("year", "1844|1845|1870|1900|1901", "1845", "1900"),
        ("date", "1844-12-01|1845-01-01|1870-06-01|1900-12-01|1901-01-01", 1845, 1900),
        ("date", "2020-12-31|2021-01-01|2021-01-02|2021-01-03 18:00|2021-01-04", 2021, "2021-01-03"),
        ("date", "27/02/2021|01/03/2021|15/03/2021|31/03/2021|01/04/2021", "28/02/2021", "2021-03"),
        ("date", "2021-01-01|2021-01-02|2021-01-03|2021-01-04|2021-01-05", 1, 3),
        ("week", "2021-W01|2021-W02|2021-W03|2021-W04|2021-W05", "2021-W02", "2021-W04"),
        ("week", "50|51|52|1|2", 51, 1),
        ("time", "0:00|0:30|1:00|1:30|2:00", "0:30", 1.5),
        ("year,season", "1999,fall|2000,spring|2000,summer|2000,fall|2001,spring", "2000", 2000),
    ],
)
def test_the_window_keeps_both_its_ends(read_joint, header, times, since, until):
    (whole,) = read_joint(table(header, times))
    (part,) = read_joint(table(header, times), since=since, until=until)
    assert part.series[0].values.tolist() == [2, 3, 4]
    assert list(part.series[0].listed) == part.times.tolist() == whole.times[1:4].tolist()
    assert repr(part.account) == "3 counts were used and 2 set aside: 2 outside the time window."


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"since": 3, "until": 2}, "Exchange them"),
        ({"since": 9}, "no counts from '9'. The times run from 1 to 4"),
        ({"since": 3}, "Widen it"),
        ({"until": "soon"}, "--until.*is not a time"),
    ],
)
def test_a_bad_window_is_refused(read_joint, options, message):
    with pytest.raises(InputError, match=message):
        read_joint(table("time", "1|2|3|4"), **options)


def test_a_window_leaves_the_inputs_and_the_row_before_a_change(read_joint):
    content = "day,food,N\n0,1,5\n3,2,6\n4,3,7\n5,4,8\n6,5,9\n"
    (found,) = read_joint(content, CHANGE._replace(inputs=["food"]), since=2, until=5)
    assert (found.series[0].listed, found.inputs[0].times.tolist()) == ((0, 3, 4, 5), [0, 3, 4, 5, 6])


def test_a_run_with_a_window_runs_again_and_reopens(tmp_path):
    (tmp_path / "m.toml").write_text('[equations]\nN = "r*N"\n')
    (tmp_path / "a.csv").write_text(
        "year,N\n1900,900\n1901,10\n1902,20\n1903,41\n1904,79\n1905,160\n1906,3\n"
    )
    out = tmp_path / "run"
    first = fitting.fit(tmp_path / "a.csv", tmp_path / "m.toml", since=1901, until=1905, out=out, steps="fit")
    again = fitting.run(out / "study.toml", out=out, steps="fit")
    assert again.results.data == first.results.data
    # The counts within the window double each year.
    assert fitting.load_run(out).fits["m"].predict([1906])["q50"].item() == pytest.approx(320, rel=0.03)


@pytest.mark.parametrize(
    ("header", "times", "ends", "listed"),
    [
        ("week", "2021-W01|2021-W02|2021-W04", [7, 14, 28], [0, 7, 14, 21, 28]),
        ("year", "1990|1991|1993", [1991, 1992, 1994], [1990, 1991, 1992, 1993, 1994]),
        ("month", "2021-01|2021-02|2021-12", [2021 + 31 / 365, 2021 + 59 / 365, 2022], None),
        ("year,month", "2021,1|2021,2|2021,12", [2021 + 31 / 365, 2021 + 59 / 365, 2022], None),
        ("quarter", "2021Q1|2021Q2|2021Q4", [2021 + 90 / 365, 2021 + 181 / 365, 2022], None),
        ("day", "7|14|21", [7, 14, 21], [7, 14, 21]),
        ("week", "1|2|3", [1, 2, 3], [1, 2, 3]),
    ],
)
def test_a_period_names_the_window_of_a_change(read_joint, header, times, ends, listed):
    (found,) = read_joint(table(header, times), CHANGE)
    assert found.times.tolist() == pytest.approx(ends, abs=1e-9)
    assert listed is None or list(found.series[0].listed) == listed


def test_the_user_can_say_which_end_a_time_marks(read_joint):
    assert read_joint(table("day", "0|7|14"), CHANGE, time_marks="start")[0].times.tolist() == [7, 14, 21]
    assert read_joint(table("year", "1990|1991|1992"), CHANGE, time_marks="end")[0].times[0] == 1990
    (found,) = read_joint(table("date", "2021-01-01|2021-02-01|2021-03-01"), CHANGE)
    assert [record.code for record in found.diagnostics] == ["window_may_follow_date"]


def test_a_numbered_week_covers_the_same_days_as_its_input(read_joint):
    (found,) = read_joint("week,shut,N\n1,0,9\n2,1,3\n3,0,9\n", CHANGE._replace(inputs=["shut"]))
    assert (found.times.tolist(), found.inputs[0].times.tolist()) == ([2, 3, 4], [1, 2, 3])
    assert [record.code for record in found.diagnostics] == ["numbered_periods_guessed"]


@pytest.mark.parametrize("header", ["region", "species"])
def test_weeks_that_begin_in_the_new_year_share_the_axis(read_joint, header):
    rows = [("N", week) for week in (50, 51, 52, 1, 2, 3)] + [("P", week) for week in (1, 2, 3)]
    content = f"{header},week,count\n" + "".join(f"{label},{week},5\n" for label, week in rows)
    if header == "region":
        found = read_joint(content, experiments=["region"])
    else:
        found = read_joint(content, ["N", "P"])
    assert found[-1].series[-1].times.tolist() == [53, 54, 55]


@pytest.mark.parametrize("frequency", ["W", "W-WED", "Q-MAR", "Q", "M", "D", "Y-JUN"])
@pytest.mark.parametrize("as_index", [False, True])
def test_a_pandas_period_is_its_first_day(frequency, as_index):
    periods = pd.period_range("2019-05-06", periods=4, freq=frequency, name="date")

    def times(dates):
        frame = pd.DataFrame({"N": [5, 6, 7, 8]}, index=dates.rename("date"))
        found = read_observations(frame if as_index else frame.reset_index(), series=["N"])
        return found.times.tolist(), found.origin

    assert times(periods) == times(periods.to_timestamp())


def test_a_window_on_each_experiments_own_clock(read_joint):
    content = "run,day,N\n" + "".join(f"{run},{run + day},{day}\n" for run in (0, 40) for day in range(6))
    found = read_joint(content, experiments=["run"], own_clocks=True, since=1, until=3)
    assert [(one.times.tolist(), one.series[0].values.tolist()) for one in found] == [([1, 2, 3],) * 2] * 2


def test_a_window_that_moves_repeating_events_is_a_warning(tmp_path):
    # N doubles each day, and is halved just after days 2, 4 and 6.
    counts = pd.DataFrame({"day": range(8), "N": [10, 20.1, 40, 39.8, 80, 80.5, 160, 159]})

    def fitted(timing):
        model = tmp_path / "m.toml"
        model.write_text(f'[equations]\nN = "r*N"\n[[events]]\n{timing}\nset = {{ N = "N/2" }}\n')
        with warnings.catch_warnings(action="ignore"):
            run = fitting.fit(counts, model, since=1, steps="fit")
        return run, [one.remedy for one in run.diagnostics if one.code == "repeats_moved_by_window"]

    assert fitted("every = 2")[1] == ["To keep them, give it from = 2."]
    run, remedies = fitted("every = 2\nfrom = 2")
    assert remedies == []
    assert run.fits["m"].estimates.loc["r", "value"] == pytest.approx(math.log(2), rel=0.01)


def test_cells_outside_the_window_need_not_be_counts(read_joint):
    content = "hour,N\n0,-0.01\n1,5\n2,-9\n3,6\n4,7\n5,OVRFLW\n"
    (found,) = read_joint(content, since=1, until=4, missing=["-9"])
    assert found.series[0].values.tolist() == [5, 6, 7]
    reasons = [entry.reason.text for entry in found.account.set_aside]
    assert reasons == ["outside the time window", "that --missing gives as no value"]
