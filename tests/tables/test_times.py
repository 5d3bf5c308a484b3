import io

import openpyxl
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


@pytest.mark.parametrize(
    ("header", "cells", "times"),
    [
        ("epiweek", "202052|202053|202101", [0, 7, 14]),
        ("epiweek", "202101|202102|202103", [0, 7, 14]),
        ("period", "201951|201952|202001", [0, 7, 14]),
        ("week", "2020-52|2020-53|2021-01", [0, 7, 14]),
        ("when", "2020-W52|2020-W53|2021-W01", [0, 7, 14]),
        ("week", "2020W51|2020W52|2021W01", [0, 7, 21]),
        ("Woche", "KW 52/2020|KW 53/2020|KW 1/2021", [0, 7, 14]),
        *(("year,week", f"{y},52|{y},53|{y + 1},1", [0, 7, 14]) for y in (2014, 2015, 2020, 2021)),
        *(("år,uke", f"{y},51|{y},52|{y + 1},1", [0, 7, 14]) for y in (2014, 2015, 2019)),
        ("week", "51|52|1|2", [51, 52, 53, 54]),
        ("month", "200112|200201|200202", [2001 + 334 / 365, 2002, 2002 + 31 / 365]),
        ("mois", "nov.|déc.|janv.|févr.", [11, 12, 13, 14]),
        ("year,season", "2000,Spring|2000,autumn|2001,spring", [2000.25, 2000.75, 2001.25]),
        ("Jahr,Fang", "2000,Herbst|2000,Winter|2001,Frühjahr", [2000.75, 2001, 2001.25]),
        ("year,season", "2000,wet|2000,dry|2001,wet", [2000, 2000.5, 2001]),
        ("year,season", "2000,spring|2001,fall|2002,spring", [2000.25, 2001.75, 2002.25]),
        ("year,period", "2000,early|2000,late|2001,early", [2000, 2000.5, 2001]),
        ("year,quarter", "2000,3|2000,4|2001,1", [2000.5, 2000.75, 2001]),
        ("year,half", "2000,H1|2000,H2|2001,H1", [2000, 2000.5, 2001]),
        ("census", "spring 2000|fall 2000|spring 2001", [2000.25, 2000.75, 2001.25]),
        ("period", "2000-S1|2000-S2|2001-S1", [2000, 2000.5, 2001]),
        ("period", "Q3 2000|Q4 2000|Q1 2001", [2000.5, 2000.75, 2001]),
        ("timepoint", "T0|T1|T2", [0, 1, 2]),
        ("sample", "tp_1|tp_2|tp_10", [1, 2, 10]),
        ("Time", "22:00:00|1.00:00:00|2.01:30:00", [22, 24, 49.5]),
        ("Time", '22:00:00|"1 day, 0:00:00"|2 days 01:30:00', [22, 24, 49.5]),
        ("Time", "22:00:00|1900-01-01|1900-01-02 01:30:00", [22, 24, 49.5]),
        ("Time", "0|30 min|1 h|1 h 30 min", [0, 0.5, 1, 1.5]),
        ("time", "22:00|23:00|00:00|01:30", [22, 23, 24, 25.5]),
        ("time", "10:00 PM|11:00 PM|12:00 AM|1:00 AM", [22, 23, 24, 25]),
        ("time", "11:00|12:00|1:00|2:00", [11, 12, 13, 14]),
        ("time", "08:00|20:00|08:00|20:00|08:00", [8, 20, 32, 44, 56]),
        ("time", "09:00|13:00|17:00|09:00|13:00", [9, 13, 17, 33, 37]),
        ("time", "09:00|11:00|10:00|12:00", [9, 10, 11, 12]),
        ("day,time", "1,06:00|1,18:00|2,06:00", [1.25, 1.75, 2.25]),
    ],
)
def test_weeks_seasons_labels_and_clocks(read, header, cells, times):
    assert read(table(header, cells)).series[0].times.tolist() == pytest.approx(times, rel=1e-12)


@pytest.mark.parametrize(
    ("cells", "guess"),
    [
        ("T0|T1|T2", "evenly spaced"),
        ("22:00|23:00|00:00|01:00", "midnight"),
        ("202101|202102|202103", "year and month"),
        ("2020-W51|2020-W52|2021-W01", "week 53"),
    ],
)
def test_guessed_times_are_warnings(read, cells, guess):
    assert guess in read(table("time", cells)).warnings[0]


def test_each_experiment_passes_midnight_on_its_own(read):
    cells = "|".join(f"{flask},{hour}:00" for flask in "AB" for hour in (16, 22, 4, 10))
    assert read(table("flask,time", cells), pool=True).times.tolist() == [16, 22, 28, 34]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time", "22:00:00|23:00:00|1.0:00|1.02:00:00"),
        ("time", "Day 1|Day 2|Dya 3|Day 4"),
        ("week", "2020-W01|2020-W02|2020-W63|2020-W04"),
        ("date", "20230227|20230228|20230229|20230301|20230302"),
        ("year,month", "2001,1|2001,2|2001,13|2001,4|2001,5"),
    ],
)
def test_the_odd_time_is_blamed(read, header, cells):
    with pytest.raises(InputError, match="line 4"):
        read(table(header, cells))


@pytest.mark.parametrize(
    "months",
    [
        "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
        "janv. fevr. mars avr. mai juin juil. aout sept. oct. nov. dec.",
        "Jänner Februar März April Mai Juni Juli August September Oktober November Dezember",
        "Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "ene feb mar abr may jun jul ago set oct nov dic",
        "gen feb marzo apr mag giu lug ago set ott nov dic",
        "janeiro fev março abril maio junho julho agosto setembro out nov dez",
        "januari februari mrt april mei juni juli augustus sep okt nov dec",
        "januar februar marts april maj juni juli augusti sep okt nov des",
        "tammikuu helmikuuta maalis huhti touko kesäkuu heinä elo syys loka marraskuuta joulu",
        "janúar febrúar mars apríl maí júní júlí ágúst september október nóvember desember",
    ],
)
@pytest.mark.parametrize(
    ("header", "form"),
    [("date", "1. {} 2001"), ("date", "1 de {} de 2001"), ("x", "{}-2001"), ("year,month", "2001,{}")],
)
def test_months_in_other_languages(read, months, header, form):
    expected = read(table("date", "|".join(f"2001-{month:02}-01" for month in range(1, 13)))).times
    assert read(table(header, "|".join(map(form.format, months.split())))).times.tolist() == expected.tolist()


@pytest.mark.parametrize("form", ["h:mm:ss", "[h]:mm:ss"])
def test_a_workbook_time_past_24_hours(read, form):
    book = openpyxl.Workbook()
    book.active.append(["Time", "hare"])
    times = [0, 8, 16, 24, 32, 40, 48, 56.5]
    for row, hours in enumerate(times, 2):
        book.active.append([hours / 24, 5])
        book.active.cell(row, 1).number_format = form
    stream = io.BytesIO()
    book.save(stream)
    assert read(stream.getvalue()).times.tolist() == pytest.approx(times)
