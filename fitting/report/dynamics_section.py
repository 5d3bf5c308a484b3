"""The section on equilibria, cycles and bifurcations."""

from fitting.report.document import Section
from fitting.results.run import Results


def dynamics_section(results: Results) -> Section:
    return Section("Dynamics", [])
