"""A user's file or DataFrame in, `Observations` out. Knows no models.

`reader.py` takes one file through these stages, in order. Each imports only those before it.

1. `files/`        bytes -> a `Grid` of cells, as text
2. `layout/`       a grid -> a `DataTable`: one header, and rows of data
3. `roles/`        a table -> a `Selection` for each series: its rows, its column and its time columns
4. `values/`       the selected cells -> `Counts`
5. `times/`        their rows' time cells -> `Times` on one axis
6. `experiments/`  counts and times -> `Observations` for each experiment

A table of feeding trials has no times, so `trials/` takes the place of stages 3 to 6.

`sources.py` joins the readings of a study's several files, with `agreement.py`. `writing.py` writes CSV.

Every count keeps its cell's address (`addresses.py`) through all the stages. `accounting.py` takes those
that arrive from all the numbers in the file, and `explaining.py` says why the rest did not. The result is an
`Account`. A stage that moves cells must do so with `Row.rearranged`, which moves their addresses too.

Every stage may use `recognition/` (what a piece of text could mean), `options.py` (what the user and the
models ask for), `limits.py`, and `remarks.py`, which collects the notes and warnings of a reading.
The rest of the package imports only the names below.
"""

from fitting.tables.account import Account
from fitting.tables.accounting import as_fitted
from fitting.tables.observations import Observations, Series
from fitting.tables.options import DataSpec, ExperimentSpec, ReadOptions, Request, TrialOptions
from fitting.tables.reader import DataFile, read_observations
from fitting.tables.remarks import listed, quoted
from fitting.tables.sources import Sources
from fitting.tables.trials.reading import identifier
from fitting.tables.writing import account_csv, csv_text, frame_to_csv, observations_csv

__all__ = [
    "Account",
    "DataFile",
    "DataSpec",
    "ExperimentSpec",
    "Observations",
    "ReadOptions",
    "Request",
    "Series",
    "Sources",
    "TrialOptions",
    "account_csv",
    "as_fitted",
    "csv_text",
    "frame_to_csv",
    "identifier",
    "listed",
    "observations_csv",
    "quoted",
    "read_observations",
]
