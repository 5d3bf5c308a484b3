"""The one list of steps and report sections, in the order in which they are shown.

Functions are named, not imported, so that each is loaded only if it is used: a report needs no solver,
and a fit no plotting library.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import Any

from fitting.errors import InputError, did_you_mean


@dataclass(frozen=True)
class Topic:
    name: str
    needs: tuple[str, ...] | None = None  # other steps, if it is a step itself
    run: str = ""  # (Job) -> None, for each fit
    findings: str = ""  # (Results) -> Findings, for the first page
    section: str = ""  # (Results, Draws) -> Section
    headline: str = ""  # (Results) -> Blocks, which replace the first page's figure and table
    methods: str = ""  # (Results) -> sentences, for the Methods section
    detail: str = ""  # in report/appendices.py: where its section goes, if the report is built on questions
    appendix: bool = False
    order: int = 0  # among the steps whose results others start from; the rest then run side by side


_SAMPLED = ("fit", "sample")
TOPICS = [
    Topic(
        "paper",
        findings="paper.statements:findings",
        section="paper.section:section",
        headline="paper.tables:headline",
    ),
    Topic(
        "assumptions",
        findings="paper.statements:certainty_findings",
        section="paper.assumptions_section:section",
    ),
    Topic("epsilon", findings="paper.statements:epsilon_findings", section="paper.epsilon_section:section"),
    Topic("conclusions", findings="paper.conclusions:findings", section="paper.conclusions:section"),
    Topic("data", section="report.data.section:section", detail="PRIORS"),
    Topic(
        "explore",
        findings="report.explore.statements:findings",
        section="report.explore.section:section",
        methods="report.explore.methods:sentences",
    ),
    Topic(
        "models",
        section="report.models.section:section",
        methods="report.methods.statements:model",
        detail="PRIORS",
    ),
    Topic(
        "fit",
        (),
        "study.steps:fit",
        "report.fits.statements:findings",
        "report.fits.section:section",
        methods="report.methods.statements:best_fit",
        detail="FITS",
        order=1,
    ),
    Topic(
        "sample",
        ("fit",),
        "study.steps:sample",
        "report.posterior.statements:findings",
        "report.estimates.section:section",
        methods="report.methods.statements:posterior",
        detail="FITS",
        order=3,
    ),
    Topic(
        "experiments",
        None,
        "study.variation:variation",
        "report.experiments.statements:findings",
        "report.experiments.section:section",
    ),
    Topic("profile", ("fit",), "study.steps:profile", order=2),
    Topic("bootstrap", ("fit",), "study.steps:bootstrap"),
    Topic(
        "compare",
        _SAMPLED,
        "study.steps:compare",
        "report.comparison.statements:findings",
        "report.comparison.section:section",
        methods="report.methods.statements:comparison",
        detail="FITS",
    ),
    Topic(
        "forecast",
        _SAMPLED,
        "study.steps:forecast",
        "report.forecast.statements:findings",
        "report.forecast.section:section",
        methods="report.methods.statements:forecast",
        detail="FORECASTS",
    ),
    Topic(
        "dynamics",
        _SAMPLED,
        "study.conditions:dynamics",
        "report.dynamics.statements:findings",
        "report.dynamics.section:section",
        methods="report.methods.statements:dynamics",
        detail="DYNAMICS",
    ),
    Topic(
        "process noise",
        None,
        "study.process_noise:step",
        "report.process_noise.statements:findings",
        "report.process_noise.section:section",
        detail="FITS",
    ),
    Topic(
        "scenarios",
        ("fit",),
        "study.scenarios:step",
        "report.scenarios.statements:findings",
        "report.scenarios.section:section",
        methods="report.scenarios.statements:methods",
    ),
    Topic("published protocol", methods="paper.methods:methods"),
    Topic("methods", section="report.methods.section:section", methods="report.methods.statements:software"),
    Topic("residuals", section="report.residuals.section:section", appendix=True),
    Topic("chains", section="report.posterior.section:section", appendix=True),
    Topic("report", ("fit",), section="report.record.section:section", appendix=True),
]
DEFAULT_STEPS = ("fit", "sample", "profile", "compare", "dynamics", "report")


def _as_for_series(name: str, **changes: Any) -> Topic:
    return replace(next(topic for topic in TOPICS if topic.name == name), **changes)


# Those of a study of feeding trials, which have no dynamics and no future.
TRIAL_TOPICS = [
    Topic("data", section="report.trials.data:section"),
    Topic("models", section="report.trials.responses:section", methods="report.trials.responses:methods"),
    Topic("fit", (), "study.steps:fit", methods="report.methods.statements:best_fit", order=1),
    Topic(
        "trials",
        run="study.trials:step",
        findings="report.trials.statements:findings",
        section="report.trials.section:section",
        headline="report.trials.section:headline",
    ),
    _as_for_series("sample"),
    _as_for_series("experiments", section="report.trials.groups:section"),
    _as_for_series("profile"),
    _as_for_series("bootstrap"),
    _as_for_series("compare", findings=""),
    Topic("priors", section="report.trials.priors:section"),
    Topic("residuals", section="report.trials.residuals:section", appendix=True),
    _as_for_series("methods"),
    _as_for_series("chains"),
    _as_for_series("report"),
]


def topics(of_trials: bool) -> list[Topic]:
    return TRIAL_TOPICS if of_trials else TOPICS


def find(name: str) -> Any:
    return resolve_name(f"fitting.{name}")


def all_steps(of_trials: bool = False) -> dict[str, tuple[str, ...]]:
    """Each step, and those that it needs."""
    return {topic.name: topic.needs for topic in topics(of_trials) if topic.needs is not None}


def check_steps(steps: Iterable[str]) -> list[str]:
    names, known = list(steps), all_steps()
    if not names:
        raise InputError(f"no step is named. Choose from: {', '.join(known)}.")
    for name in names:
        if name not in known:
            raise InputError(f"there is no step '{name}'. {did_you_mean(name, known)}")
    return names


def with_needs(steps: Iterable[str]) -> list[str]:
    wanted = {needed for step in steps for needed in (step, *all_steps()[step])}
    return [step for step in all_steps() if step in wanted]
