"""The step that sets a fitted response against its trials: the curves to draw, and two tests of the fit."""

import math
from functools import partial

import numpy as np
from scipy import special

from fitting.arrays import Floats, Ints
from fitting.inference.sampling.predictive import band, some_draws
from fitting.inference.tasks import generator
from fitting.problem import Problem, Values
from fitting.problem.parameters.copies import Copies
from fitting.problem.trials.builder import TrialsBuilder
from fitting.problem.trials.covariates import slopes_of
from fitting.problem.trials.depletion import Conditions
from fitting.problem.trials.likelihood import FeedingTrials, Moments
from fitting.results.trials import DURATION, OFFERED, PREDATORS, TrialFit, TrialPanel
from fitting.study.job import Job
from fitting.study.store import key_of

_MOST_PANELS = 12  # into which conditions split the trials; groups with their own parameters may add to that
_MOST_VALUES = 6  # of a condition that each get a panel; with more, the trials are split in three
_GRID_POINTS = 40
_DRAWS = 1000  # 25 of them lie beyond each end of a 95 % band
_NEW_TRIALS_PER_DRAW = 4  # whole counts make a band's edge ragged, and these are cheap
_CEILING_SEARCH = np.geomspace(1, 1e9, 200)  # times the fewest offered, or more: where intake is greatest
_MOST_BINS = 10  # of the numbers offered, in the test for lack of fit


def step(job: Job) -> None:
    key = key_of(job.sample_key, job.problem.effort.level, job.builder.spec.covariates)
    job.found["trials"] = job.work.record("fit", "curves", key, TrialFit, partial(_describe, job))


def _describe(job: Job) -> TrialFit:
    assert job.best
    assert isinstance(job.builder, TrialsBuilder)
    problem = job.problem
    likelihood = problem.conditional
    assert isinstance(likelihood, FeedingTrials)
    moments = likelihood.moments(problem.space.values(np.array([job.best.u])))
    ratio, p_value = _variance_test(problem, moments)
    return TrialFit(
        response=job.builder.spec.response,
        panels=[_panel(job, label, rows) for label, rows in _panel_rows(job.builder).items()],
        slopes=slopes_of(job.builder.spec.covariates, job.builder.process.trials.inputs, job.builder.place),
        variance_ratio=ratio,
        variance_p_value=p_value,
        lack_of_fit_p_value=_lack_of_fit(job.builder.process.trials.offered, problem.data.y, moments),
    )


def _panel_rows(builder: TrialsBuilder) -> dict[str, Ints]:
    """Each panel's label and trials. They are split by group, and by as many conditions as there is room for.

    Pooled copies split nothing, since a panel shows their median.
    """
    trials, copies = builder.process.trials, builder.copies
    splitting = [name for name in copies.per if name not in copies.pools]
    of_group = [
        tuple(
            dict.fromkeys(
                _level_in_words(copies, name, index) for name in splitting if copies.owners[name][index]
            )
        )
        for index in range(len(builder.experiments))
    ]
    keys = [of_group[index] for index in trials.group]
    ranks = [list(dict.fromkeys(keys)).index(key) for key in of_group]
    order = [np.array(ranks)[trials.group]]
    covariates = [name for name in builder.model.inputs if name not in (OFFERED, PREDATORS, DURATION)]
    for name in (PREDATORS, DURATION, *covariates):
        values = trials.inputs[name]
        if np.ptp(values) == 0:
            continue
        for most in (_MOST_VALUES, 0):
            classes = _classes(values, most, 3)
            words = {one: _condition_in_words(name, values[classes == one]) for one in np.unique(classes)}
            split = [(*key, words[one]) for key, one in zip(keys, classes, strict=True)]
            if len(set(split)) <= _MOST_PANELS:
                keys = split
                order.append(classes)
                break
    rows: dict[str, list[int]] = {}
    for index in np.lexsort(order[::-1]).tolist():
        rows.setdefault(", ".join(keys[index]), []).append(index)
    return {label: np.array(own) for label, own in rows.items()}


def _level_in_words(copies: Copies, name: str, group: int) -> str:
    """A level that is a number says little without its column."""
    level = copies.owners[name][group]
    return level if any(map(str.isalpha, level)) else f"{copies.per[name]} {level}"


def _classes(values: Floats, most: int, count: int) -> Ints:
    """A class for each distinct value, if there are at most `most`; or else `count` of about equal size."""
    distinct = np.unique(values)
    if len(distinct) <= most:
        return distinct.searchsorted(values)
    return np.quantile(values, np.arange(1, count) / count).searchsorted(values)


def _condition_in_words(name: str, values: Floats) -> str:
    span = f"{values.min():.3g}" if np.ptp(values) == 0 else f"{values.min():.3g}–{values.max():.3g}"
    if name == PREDATORS:
        return "1 predator" if span == "1" else f"{span} predators"
    return f"{name} {span}"


def _panel(job: Job, label: str, rows: Ints) -> TrialPanel:
    """Pooled parameters are at their medians for the mean, and are drawn afresh for a new trial."""
    assert job.best
    assert isinstance(job.builder, TrialsBuilder)
    problem, process = job.problem, job.builder.process
    space = problem.space
    own = process.trials[rows]
    grid = _grid(own.offered, whole=not process.replaced)
    trials = own.typical(grid)

    def at_medians(u: Floats) -> Values:
        return space.unchecked(np.where(space.latent, 0, u))

    best = at_medians(np.array([job.best.u]))
    lowest, highest = _saturation(job.builder, best, own)
    panel = TrialPanel(
        label=label,
        offered=own.offered.tolist(),
        eaten=problem.data.y[rows].tolist(),
        grid=grid.tolist(),
        best=process.mean_eaten(process.curves(best, trials), trials)[0].tolist(),
        saturation_at_lowest=lowest,
        saturation_at_highest=highest,
    )
    if not job.sample:
        return panel
    likelihood = problem.conditional
    assert isinstance(likelihood, FeedingTrials)
    rng = generator(job.seed, "trial panel", int(rows[0]))
    u = some_draws(job.sample.draws, _DRAWS)
    means = process.mean_eaten(process.curves(at_medians(u), trials), trials)
    u = np.repeat(u, _NEW_TRIALS_PER_DRAW, axis=0)
    u[:, space.latent] = rng.standard_normal((len(u), space.latent.sum()))
    counts = likelihood.sample_trials(space.unchecked(u), trials, rng)
    bands = {}
    for name, drawn in (("credible", means), ("predictive", counts)):
        solved = np.isfinite(drawn).all(axis=1)
        bands[name] = band(drawn[solved], problem.effort.level) if solved.any() else None
    return panel.model_copy(update=bands)


def _grid(offered: Floats, whole: bool) -> Floats:
    """From 0 to the most that were offered, and closer where they are few, since the curve bends there."""
    grid = offered.max() * np.linspace(0, 1, _GRID_POINTS) ** 2
    return np.unique(np.round(grid)) if whole else grid


def _saturation(builder: TrialsBuilder, values: Values, trials: Conditions) -> tuple[float, float]:
    """The intake at the fewest and at the most prey offered, over the greatest at any number.

    A user's response may be dome-shaped, so the greatest is sought on a wide logarithmic grid of prey.
    """
    ends = np.array([trials.offered.min(), trials.offered.max()])
    offered = np.concatenate([ends, np.outer(ends, _CEILING_SEARCH).ravel()])
    intake = builder.process.intake(values, trials.typical(offered))[0]
    ceiling = np.max(intake, where=np.isfinite(intake), initial=0)
    if not ceiling > 0:
        return math.nan, math.nan
    return intake[0] / ceiling, intake[1] / ceiling


@np.errstate(all="ignore")
def _variance_test(problem: Problem, moments: Moments) -> tuple[float, float]:
    """Pearson's statistic, sum((y - mean)**2 / variance), over its degrees of freedom; and its p-value."""
    squares = (problem.data.y - moments.mean[0]) ** 2
    statistic = np.sum(squares / moments.variance[0], where=moments.variance[0] > 0)
    freedom = max(len(squares) - int((~problem.space.noise_only).sum()), 1)
    return statistic / freedom, special.chdtrc(freedom, statistic)


def _lack_of_fit(offered: Floats, y: Floats, moments: Moments) -> float:
    """The p-value of sum((total eaten - its mean)**2 / its variance) over classes of the number offered.

    It follows Hosmer and Lemeshow (1980), "Goodness of fit tests for the multiple logistic regression
    model", but takes off one degree of freedom where they take two, since a fit may have one parameter. A
    variance is taken to be at least 1, below which a total is far from normal.
    """
    classes = np.unique(_classes(offered, _MOST_BINS, _MOST_BINS), return_inverse=True)[1]
    gaps, variances = (np.bincount(classes, x) for x in (y - moments.mean[0], moments.variance[0]))
    if len(gaps) < 2:
        return math.nan
    return float(special.chdtrc(len(gaps) - 1, np.sum(gaps**2 / np.maximum(variances, 1))))
