import csv
import io

import numpy as np
import pandas as pd
import pytest

from fitting.errors import InputError
from fitting.tables import csv_text, frame_to_csv, read_observations

COUNTS = {"Lynx": [1 / 3, None, 2e-9], "Hare": [30, 47, 70]}


def test_numbers_stay_exact_and_formulas_stay_text():
    text = csv_text(
        ["=1+1", "b"], [[np.float64(0.1) + 0.2, None], [np.nan, -3], ["@x", 'a,"b"\n'], ["-2", " +a"]]
    )
    assert list(csv.reader(io.StringIO(text))) == [
        ["'=1+1", "b"],
        ["0.30000000000000004", ""],
        ["", "-3"],
        ["'@x", 'a,"b"\n'],
        ["-2", "' +a"],
    ]


@pytest.mark.parametrize(
    ("frame", "times"),
    [
        (pd.DataFrame({"Year": [1900, 1901, 1902], **COUNTS}), [1900, 1901, 1902]),
        (pd.DataFrame({"Year": [1900, 1901, 1902], **COUNTS}, index=[7, 3, 9]), [1900, 1901, 1902]),
        (pd.DataFrame({"# id": [5, 1, 3], "t": [0, 1, 2], **COUNTS}).convert_dtypes(), [0, 1, 2]),
        (pd.DataFrame(COUNTS, index=pd.Index([0, 1, 2], name="day")), [0, 1, 2]),
        (pd.DataFrame(COUNTS, index=[1900, 1901, 1902]), [1900, 1901, 1902]),
        (pd.DataFrame(COUNTS, index=pd.date_range("2024-01-01", periods=3, freq="7D", tz="UTC")), [0, 7, 14]),
        (pd.DataFrame(COUNTS, index=pd.period_range("1900", periods=3, freq="Y")), [1900, 1901, 1902]),
        (pd.DataFrame({"time": pd.to_timedelta([0, 12, 48], unit="h"), **COUNTS}), [0, 0.5, 2]),
        (pd.DataFrame([[0, 30, 1 / 3], [1, 47, None], [2, 70, 2e-9]]), [0, 1, 2]),
    ],
)
def test_a_frame_and_its_copy_read_alike(read, points, frame, times):
    expected = {
        "prey": list(zip(times, COUNTS["Hare"], strict=True)),
        "predator": [(times[0], 1 / 3), (times[2], 2e-9)],
    }
    assert points(read_observations(frame)) == points(read(frame_to_csv(frame))) == expected


def test_errors_in_a_frame_name_its_row():
    with pytest.raises(InputError, match="DataFrame, row 2, column 'hare'"):
        read_observations(pd.DataFrame({"t": [1, 2, 3], "hare": [1, -1, 1]}))
