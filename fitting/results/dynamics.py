"""What is stored of equilibria, cycles and bifurcations."""

from fitting.results.base import Record


class FitDynamics(Record):
    """What a fitted model implies."""
