"""The account of a file. Every expected figure can be counted in the test's own input."""

import csv
import io

import numpy as np
import pytest
from typer.testing import CliRunner

import fitting
from fitting.cli import app
from fitting.report.data.section import section
from fitting.tables import ExperimentSpec, account_csv, as_fitted
from fitting.terminal.summary import summarise


def reasons(observations):
    return {group.reason: group.counts for group in observations.account.summary.set_aside}


def codes(observations):
    return [record.code for record in observations.diagnostics]


def test_a_used_count_has_its_place_experiment_series_and_time(read_joint):
    first, _ = read_joint("pen,day,N\na,1,7\nb,1,8\na,0,5\nb,3,9\n", experiments=["pen"])
    assert account_csv(first.account).splitlines() == [
        "file,line,column,cell,status,experiment,series,time,reason",
        "a.csv,2,3,7,used,a,N,1,",
        "a.csv,3,3,8,used,b,N,1,",
        "a.csv,4,3,5,used,a,N,0,",
        "a.csv,5,3,9,used,b,N,3,",
    ]
    assert repr(first.account) == "All 4 counts were used."


def test_each_number_that_is_left_has_a_reason(read):
    rows = "a,1,5,20\na,2,-999,21\na,3,6,22\na,4,7,20\nb,1,8,19\nTotal,,26,\n"
    found = read(
        "Plot size:,40\nsite,day,hare,temp\n" + rows, ["prey"], where={"site": "a"}, missing=["-999"]
    )
    assert reasons(found) == {
        "in titles, totals or notes": 2,
        "in the unused column 'temp'": 5,
        "that --missing gives as no value": 1,
        "in rows that --where leaves out": 1,
    }
    assert (found.account.summary.used, found.warnings) == (3, ())


@pytest.mark.parametrize(
    ("content", "lost"),
    [
        ("day,hare\n1,5\n#2,6\n3,7\n4,8\n", ["6"]),
        ("pen,day,hare\na,1,5\n#a,2,6\na,3,7\na,4,8\n", ["6"]),
        ("day hare\n1 5\n# 2 6\n3 7\n4 8\n", ["6"]),
        ("pen,day,hare\na,1,5\na,3,7\na,4,8\nMean,2,6\n", ["6"]),
        ("day,hare\n1,5\n2,6,see,44\n3,7\n", ["44"]),
        ("day,hare,crow\n1,5,1\n2,6,9\n3,7,4\n", ["1", "9", "4"]),
    ],
)
def test_what_could_be_data_is_a_warning(read, content, lost):
    found = read(content, series=["prey"])
    assert [entry.cell for entry in found.account.set_aside] == lost
    assert codes(found) == ["counts_set_aside"]


def test_naming_the_columns_settles_the_warning(read):
    found = read("day,hare,crow\n1,5,1\n2,6,9\n3,7,4\n", series=["prey"], columns={"prey": "hare"})
    assert (reasons(found), found.warnings) == ({"in the unused column 'crow'": 3}, ())


def test_a_name_with_a_hash_may_stand_between_spaces(read_joint):
    content = "day flask N\n" + "".join(f"{day} #{flask} 5 # seen\n" for flask in (1, 2) for day in range(3))
    assert [one.name for one in read_joint(content, experiments=["flask"])] == ["#1", "#2"]


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("labels", [["#1", "#2"], ["#1", "3"], ["#1", "ctrl"], ["%5", "//b", "c"]])
def test_names_that_start_with_a_comments_mark_are_data(read_joint, labels, separator):
    rows = "".join(f"{label},{day},{10 + day}\n" for label in labels for day in range(3))
    content = f"# counted in May\nflask,day,N\n{rows}".replace(",", separator)
    found = read_joint(content, experiments=["flask"])
    assert [one.name for one in found] == labels
    assert found[0].account.set_aside == []


def test_the_user_can_say_which_lines_are_comments(read_joint):
    content = "flask,day,N\n" + "".join(f"{label},{day},5\n" for label in ("#a", "b") for day in range(3))
    (found,) = read_joint(content, experiments=["flask"], comments="all")
    assert (reasons(found), codes(found)) == ({"in comments": 3}, [])
    found = read_joint(content, experiments=["flask"], comments="none")
    assert ([one.name for one in found], codes(found[0])) == (["#a", "b"], [])


def test_readings_of_one_file_share_an_account(read_joint):
    content = "day,x,y\n0,1,4\n1,2,5\n2,3,6\n"
    tables = {name: ExperimentSpec(columns={"N": name}) for name in "xy"}
    first, _ = read_joint(content, tables=tables)
    assert (first.account.summary.used, reasons(first), codes(first)) == (6, {}, [])
    tables["y"] = tables["x"]
    assert codes(read_joint(content, tables=tables)[0]) == ["counts_used_twice"]


def test_a_fit_can_set_counts_aside(read):
    found = read("day,hare,lynx\n1,5,0\n2,6,0\n3,7,0\n")
    fitted = found.set_aside("predator", "of an absent species")
    fitted = fitted.set_aside("prey", "before the dose", np.array([True, False, False]), could_be_data=True)
    assert (fitted.times.tolist(), fitted.empty_times) == ([2, 3], (1,))
    account = as_fitted(found.account, {"one": [fitted]})
    assert repr(account) == "2 counts were used and 4 set aside: 3 of an absent species; 1 before the dose."
    assert [record.numbers["counts"] for record in account.diagnostics] == [1]
    assert as_fitted(found.account, {"one": [fitted], "other": [found]}).set_aside == []


def test_a_run_folder_holds_the_account(tmp_path):
    (tmp_path / "m.toml").write_text('[equations]\nN = "r*N"\n')
    (tmp_path / "a.csv").write_text("day,N,temp\n0,10,4\n1,21,4\n2,39,5\n3,82,5\n4,158,6\n")
    run = fitting.fit(tmp_path / "a.csv", tmp_path / "m.toml", out=tmp_path / "run", steps="fit")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "run" / "account.csv").read_text())))
    assert [row["status"] for row in rows] == ["used", "set aside"] * 5
    assert (run.results.data.account.used, run.results.data.account.unused) == (5, 5)


LABELS = ["#1", "#2", "a", "A", "Aa", "aa", "%5", "x y", "é", "7", "Ctrl", "CTRL", "B2", "//c"]


def generated_table(rng):
    """A joint table in a random layout, the options that read it, and each count with its fate.

    Every count is a different number, so that it can be followed. Its fate is None if it must be set aside.
    """
    labels = [str(label) for label in rng.choice(LABELS, rng.integers(2, 6), replace=False)]
    times = sorted(rng.choice(40, rng.integers(6, 10), replace=False).tolist())
    options = {"experiments": ["flask"], "until": times[-2] if rng.random() < 0.5 else None}
    layout = rng.choice(["wide", "long", "stacked"])
    numbers = iter(rng.permutation(np.arange(1000, 5000)).tolist())
    fates = {}

    def count(label, series, time):
        if time != times[1] and rng.random() < 0.2:
            return str(rng.choice(["", "NA"]))
        number = str(next(numbers))
        is_used = series != "crow" and (options["until"] is None or time <= options["until"])
        fates[number] = (label, series, time) if is_used else None
        return number

    species = ["N", "P", "crow"]
    cells = {
        (label, time): [count(label, one, time) for one in species] for label in labels for time in times
    }
    if layout == "stacked":
        options["experiments"] = ["experiment"]
        rows = []
        for label in labels:
            rows += [[f"Jar {label}"], ["day", *species], *([time, *cells[label, time]] for time in times)]
        fates = {number: fate and (f"Jar {fate[0]}", *fate[1:]) for number, fate in fates.items()}
        return rows, options, fates
    if layout == "wide":
        header = ["flask", "day", *species]
        body = [[*key, *own] for key, own in cells.items()]
    else:
        header = ["flask", "day", "species", "count"]
        body = [[*key, *pair] for key, own in cells.items() for pair in zip(species, own, strict=True)]
    return [["Jars of ours"], header, *(body[index] for index in rng.permutation(len(body)))], options, fates


@pytest.mark.parametrize("seed", range(60))
def test_counts_used_and_set_aside_are_the_counts_in_the_file(read_joint, seed):
    rng = np.random.default_rng(seed)
    rows, options, fates = generated_table(rng)
    separator = str(rng.choice([",", ";", "\t"]))
    found = read_joint("\n".join(separator.join(map(str, row)) for row in rows), ["N", "P"], **options)
    account = found[0].account
    assert account.summary.used + account.summary.unused == len(fates)
    told = {e.cell: None if e.reason else (e.experiment, e.series, e.time) for e in account.entries}
    assert told == fates
    assert all(str(rows[e.line - 1][e.column - 1]) == e.cell for e in account.entries)
    fitted = {
        f"{value:g}": (one.name, series.name, time)
        for one in found
        for series in one.series
        for time, value in zip(series.times, series.values, strict=True)
    }
    assert fitted == {number: fate for number, fate in fates.items() if fate}


def test_the_commands_and_the_report_show_the_account(tmp_path):
    model = tmp_path / "m.toml"
    model.write_text('[equations]\nN = "r*N"\n')
    file = tmp_path / "a.csv"
    file.write_text("day,N\n0,10\n1,21\n2,39\n3,82\n4,158\n5,3\n")
    sentence = "5 counts were used and 1 set aside: 1 outside the time window."
    assert repr(fitting.read_data(file, model, until=4).account) == sentence

    shown = CliRunner().invoke(app, ["data", str(file), "--model", str(model), "--to", "4", "--account"])
    assert shown.stdout.splitlines()[-1] == "a.csv,7,2,3,set aside,,,,outside the time window"
    assert sentence in shown.stderr

    results = fitting.fit(file, model, until=4, steps="fit").results
    assert f"Data: {sentence}" in summarise(results, tmp_path, verbose=False)
    paragraph, appendix = section(results, {}).blocks
    assert sentence in paragraph.text
    assert appendix.blocks[-1].rows == [["a.csv", "line 7", "outside the time window", 1]]
