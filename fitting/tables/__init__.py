"""A user's file or DataFrame in, `Observations` out. Knows no models."""

from fitting.tables.observations import Observations, Series
from fitting.tables.options import ReadOptions
from fitting.tables.reader import list_groups, read_observations
from fitting.tables.writing import csv_text, frame_to_csv, observations_csv

__all__ = [
    "Observations",
    "ReadOptions",
    "Series",
    "csv_text",
    "frame_to_csv",
    "list_groups",
    "observations_csv",
    "read_observations",
]
