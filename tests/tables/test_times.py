import pytest

from fitting.errors import InputError


def table(header, times):
    return f"{header},hare\n" + "".join(f"{time},{count}\n" for count, time in enumerate(times.split("|"), 1))


@pytest.mark.parametrize(
    ("header", "cells", "times", "unit"),
    [
        ("Date", "2024-02-27|2024-02-29|2024-03-02", [0, 2, 4], "day"),
        ("Date", "27/02/2024|29/02/2024|02/03/2024", [0, 2, 4], "day"),
        ("Date", "2/27/24|2/29/24|3/2/24", [0, 2, 4], "day"),
        ("when", '27 Feb 2024|29-Feb-2024|"March 2nd, 2024"', [0, 2, 4], "day"),
        ("Date", "20240227|20240229|20240302", [0, 2, 4], "day"),
        ("Date", "45349|45351|45353", [0, 2, 4], "day"),
        ("Date", "2024-01-01T00:00Z|2024-01-01T14:00+02:00|2024-01-02 6:00 PM", [0, 0.5, 1.75], "day"),
        ("Date,Time", "2024-01-01,06:00|2024-01-01,18:00|2024-01-02,06:00", [0, 0.5, 1], "day"),
        ("Date", "1900-01-01|1901-01-01|1902-01-01", [1900, 1901, 1902], "year"),
        ("Month", "2001-01|2001-02|2001-03", [2001, 2001 + 31 / 365, 2001 + 59 / 365], "year"),
        ("Year,Month", "2001,Jan|,Feb|,Mar", [2001, 2001 + 31 / 365, 2001 + 59 / 365], "year"),
        ("Year,Month,Day", "2023,12,31|2024,1,1|2024,1,3", [0, 1, 3], "day"),
        ("Year,DOY", "2023,364|2023,365|2024,2", [0, 1, 3], "day"),
        ("Winter", "1998-99|1999-00|2000-01", [1998, 1999, 2000], "year"),
        ("Time", "Day 0|Day 2|Day 5", [0, 2, 5], "day"),
        ("Time", "0:00|12:30|36:00", [0, 12.5, 36], "hour"),
        ("t (h)", "-1|0|2.5", [-1, 0, 2.5], "hour"),
    ],
)
def test_times_as_people_write_them(read, header, cells, times, unit):
    observations = read(table(header, cells))
    assert observations.series[0].times.tolist() == pytest.approx(times, rel=1e-12)
    assert observations.time_unit == unit


def test_day_and_month_are_never_guessed_in_silence(read):
    unclear = table("Date", "01/02/2024|01/03/2024|01/04/2024")
    with pytest.raises(InputError, match=r"line 2.*2024-02-01 or 2024-01-02.*--dates"):
        read(unclear)
    assert read(unclear, dates="mdy").series[0].times.tolist() == [0, 1, 2]
    by_order = read(table("Date", "05/01/2024|12/01/2024|02/02/2024"))
    assert by_order.series[0].times.tolist() == [0, 7, 28]
    assert "run forward" in by_order.warnings[0]


def test_an_impossible_date_is_refused(read):
    with pytest.raises(InputError, match=r"line 3.*2023-02-30"):
        read(table("Date", "2023-02-27|2023-02-30|2023-03-02"))


def test_row_numbers_count_the_gaps(read, points):
    assert points(read("lynx\n4\nNA\n6\n5\n", time="row")) == {"predator": [(1, 4), (3, 6), (4, 5)]}
    assert "not numbered" in read("lynx\n4\n\n6\n5\n", time="row").warnings[0]
