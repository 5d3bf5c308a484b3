import datetime
import tomllib

import pytest

from fitting.errors import InputError
from fitting.study.implicit_study import define_study
from fitting.study.loading import StudyDefinition, load


def table(header, times):
    return f"{header},hare\n" + "".join(f"{time},5\n" for time in times.split("|"))


@pytest.mark.parametrize(
    ("header", "cells", "start", "time"),
    [
        ("day", "2|3|4", "0", 0),
        ("day", "2|3|4", -1.5, -1.5),
        ("day", "Day 2|Day 3|Day 4", "Day 1", 1),
        ("date", "20/03/2024|21/03/2024|22/03/2024", "10/03/2024", -10),
        ("date", "20/03/2024|21/03/2024|22/03/2024", datetime.date(2024, 3, 1), -19),
        ("date", "20240320|20240321|20240322", 20240319, -1),
        ("date", "20240320|20240321|20240322", "-3", -3),
        ("date", "2024-03-20 12:00|2024-03-21 12:00|2024-03-22 12:00", datetime.time(6), -0.25),
        ("date", "2001-01-01|2002-01-01|2003-01-01", 2000, 2000),
        ("time", "22:00|23:00|00:00|01:00", "21:30", 21.5),
        ("week", "2021-W01|2021-W02|2021-W03", "2020-W52", -14),
        ("year,week", "2020,52|2020,53|2021,1", "202050", -14),
        ("year,month", "2001,1|2001,2|2001,3", "2000-01", 2000),
        ("year,season", "2001,spring|2001,fall|2002,spring", "2000 fall", 2000.75),
    ],
)
def test_the_start_lies_on_the_axis_of_the_times(read, header, cells, start, time):
    assert read(table(header, cells), start=start).start == time


@pytest.mark.parametrize(("start", "message"), [(3, "after the first count"), ("soon", "not a time")])
def test_a_bad_start_is_refused(read, start, message):
    with pytest.raises(InputError, match=f"--start.*{message}"):
        read(table("day", "2|3|4"), start=start)


@pytest.mark.parametrize(("start", "time"), [(0, 0), ("0", 0), (datetime.date(2024, 3, 18), -2)])
def test_the_start_survives_the_stored_study(tmp_path, start, time):
    (tmp_path / "data").mkdir()
    path = tmp_path / "data" / "a.csv"
    path.write_text(table("date", "|".join(f"2024-03-2{d}" for d in range(9))))
    model = tmp_path / "m.toml"
    model.write_text('[equations]\nprey = "r*prey"\n')
    stored = tomllib.loads(
        load(define_study(path, [model], {"start": start}, {})).files()["study.toml"].decode()
    )
    stored["fits"]["m"]["model"] = str(model)
    assert load(StudyDefinition(stored, tmp_path)).data[0].start == time


def test_rows_without_counts_keep_their_times_and_set_the_origin(read):
    rows = "2024-03-01,,\n2024-03-03,4,\n2024-03-04,,2\n2024-03-05,NA,\nlater,,\n2024-03-06,5,3\n"
    observations = read("date,hare,lynx\n" + rows)
    assert (observations.times.tolist(), observations.empty_times) == ([2, 3, 5], (0, 4))
    assert read("time,hare\nT0,\nT1,4\nT2,5\nT3,6\n").empty_times == (0,)
    sites = "site,t,hare\nA,0,\nB,1,\n" + "".join(f"{s},{t},4\n" for s in "AB" for t in (2, 3, 4))
    assert read(sites, where={"site": "B"}).empty_times == (1,)
