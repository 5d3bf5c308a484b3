"""What the fitted models imply, for the first page."""

from fitting.report.finding import Finding
from fitting.results.run import Results


def dynamics_findings(results: Results) -> list[Finding]:
    return []
