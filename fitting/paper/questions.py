"""The reader's questions of a study that checks a paper. Each heads a section, and a finding."""

from fitting.paper.records import Paper, StudyResults
from fitting.report.text import listing

HOW_SURE = "How sure is each value?"


def comes_back(paper: Paper) -> str:
    return f"Does the paper’s {paper.table} come back?"


def model_names(results: StudyResults) -> tuple[str, str]:
    """What the paper calls the ε-model and its limit."""
    versions = results.paper.models if results.paper else []
    fits = results.fits
    names = {fits[one.least_squares].model.name: one.name for one in versions if one.least_squares in fits}
    return names.get("epsilon", "the ε-model"), names.get("limit", "its limit")


def approaches(results: StudyResults) -> str:
    return "Does {} approach {}?".format(*model_names(results))


def conclusion(results: StudyResults) -> str:
    labels = [series.label for series in results.data.series.values()]
    return f"What may be concluded about {listing(labels, most=3)}?"
