"""A user's file or DataFrame in, `Observations` out. Knows no models."""

from fitting.tables.cells import listed, quoted
from fitting.tables.experiments import Sources
from fitting.tables.observations import Observations, Series
from fitting.tables.options import DataSpec, ExperimentSpec, ReadOptions
from fitting.tables.reader import DataFile, Request, read_observations
from fitting.tables.writing import csv_text, frame_to_csv, observations_csv

__all__ = [
    "DataFile",
    "DataSpec",
    "ExperimentSpec",
    "Observations",
    "ReadOptions",
    "Request",
    "Series",
    "Sources",
    "csv_text",
    "frame_to_csv",
    "listed",
    "observations_csv",
    "quoted",
    "read_observations",
]
