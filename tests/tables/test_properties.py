import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fitting.errors import InputError
from fitting.tables import Observations, Series, observations_csv

seeded = settings(
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=150,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
counts = st.floats(0, 1e30)
series_points = st.dictionaries(st.floats(-1e5, 1e5), counts, min_size=3, max_size=8)


@seeded
@given(
    rows=st.lists(st.tuples(st.integers(0, 10**8), st.integers(0, 10**8)), min_size=3, max_size=12),
    separator=st.sampled_from([",", ";", "\t", "|", "   "]),
    marks=st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (".", "'")]),
    order=st.permutations(range(3)),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    title=st.sampled_from(["", "# a comment, 1, 2\n", "Counts of 1990\n\n"]),
)
def test_spelling_does_not_change_the_numbers(
    read, points, rows, separator, marks, order, ending, encoding, title
):
    def spell(hundredths):
        text = f"{hundredths / 100:,.2f}".translate({ord("."): marks[0], ord(","): marks[1]})
        return f'"{text}"' if separator in text else text

    lines = [["Year", "Moose", "Wolves"], *([str(1990 + i), *map(spell, row)] for i, row in enumerate(rows))]
    text = title + ending.join(separator.join(line[column] for column in order) for line in lines)
    assert points(read(text.encode(encoding))) == {
        name: [(1990 + i, row[column] / 100) for i, row in enumerate(rows)]
        for column, name in enumerate(("prey", "predator"))
    }


@seeded
@given(st.dictionaries(st.sampled_from(["prey", "predator", "N", "n", "time"]), series_points, min_size=1))
def test_written_observations_read_back_exactly(read, points, data):
    written = Observations(
        tuple(Series(name, *np.array(sorted(pairs.items())).T) for name, pairs in data.items())
    )
    assert points(read(observations_csv(written), series=list(data))) == points(written)


@pytest.mark.parametrize(
    "sample",
    [
        "Year,Hare,Lynx\n1900,30,4\n1901,47.2,6.1\n1902,70.2,9.8\n1903,7,3\n",
        "date;site;species;n\n"
        + "".join(f"1{d}.02.2020;A;{s};1,5\n" for d in "345" for s in ("fox", "vole")),
        "# year month a b\n2001  1  30   4\n2001  2  47   6\n2001  3  70   9\n2002  1   7  13\n",
    ],
)
def test_damaged_text_reads_soundly_or_gets_a_message(read, sample):
    random = np.random.default_rng(3)
    pieces = [*',;\t\n"# -.:/|e0²\0', "", "", "NA", "1e999", "Total", "time", "Jan", "\n\n", "99999"]
    for _ in range(400):
        text = sample
        for start in random.integers(len(sample), size=random.integers(1, 5)):
            text = text[:start] + pieces[random.integers(len(pieces))] + text[start + random.integers(6) :]
        try:
            observations = read(text)
        except InputError as error:
            assert "counts.csv" in str(error)
            continue
        for series in observations.series:
            assert np.isfinite([series.times, series.values]).all()
            assert (series.values >= 0).all() and (np.diff(series.times) >= 0).all()
