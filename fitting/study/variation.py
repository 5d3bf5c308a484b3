"""Does a parameter differ between experiments or levels, and by how much?"""

import math
import operator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from fitting.inference.least_squares import accurate_nll
from fitting.inference.search.best_fit import search
from fitting.inference.search.block_search import search_blocks
from fitting.levels import normal_half_width, tails
from fitting.problem import Problem, converted, scale_of
from fitting.problem.builder import ProblemBuilder
from fitting.problem.parameters.copies import split_name
from fitting.results.base import Interval
from fitting.results.fits import Variation
from fitting.study.job import Job

_STARTS_FOR_A_TEST = 64  # fewer than a fit's own, since the best fit is a good start as well
_NO_GAIN = 1e-3  # in the nll: a spread that gains less is at 0
_LARGEST_EXPONENT = 200  # keeps exp finite


def variation(job: Job) -> None:
    """Initial values differ as a matter of course, so they are tested only if an entry has per or spread."""
    copies = job.builder.copies
    found = {}
    for name, entry in job.builder.spec.parameters.items():
        if not (entry.per or entry.spread):
            continue
        pairs = zip(copies.owners[name], copies.names(name), strict=True)
        fitted = job.builder.acting.intersection(job.problem.space.quantities.varying)
        own = {owner: key for owner, key in pairs if owner and key in fitted}
        if len(own) < 2:
            continue
        record = Variation(per=copies.per[name], spread=entry.spread or "", copies=own)
        gain = job.work.record("fit", f"one {name} for all", job.key, float, partial(_gain, job, name))
        if gain is not None:
            record = record.model_copy(update={"gain": gain, "p_value": _p_value(job, record, gain)})
        found[name] = _with_contrast(job, record) if len(own) == 2 else record
    job.found["variation"] = found


def _gain(job: Job, name: str) -> float:
    """How much the copies lower the nll. The fit with one value is searched afresh, and from the best fit."""
    assert job.best
    shared = _with_one_value(job.builder, name)
    near = converted(np.array([job.best.u]), job.problem.space, shared.space)[0]
    u = np.vstack(
        [search(shared, job.seed, job.map_tasks).u[:1], search_blocks(shared, job.seed, (0, near)).u]
    )
    exact = accurate_nll(shared, shared.space.values(u[[shared.nll(u).argmin()]]))
    return max(exact.nll - job.best.summary.nll, 0.0)


def _with_one_value(builder: ProblemBuilder, name: str) -> Problem:
    """The fit with one value in place of the fitted copies.

    The test needs it to be a special case of the whole fit. So it has the same counts and starts, and the
    copies that were held stay so.
    """
    entries = builder.spec.parameters
    spread = f"{name}_sd" if entries[name].spread else None
    kept = {key: entry for key, entry in entries.items() if split_name(key)[0] != name and key != spread}
    kept[name] = entries[name].model_copy(update={"per": "study", "spread": None})
    starts = builder.spec.starts or _STARTS_FOR_A_TEST
    spec = builder.spec.model_copy(update={"parameters": kept, "starts": starts})
    quantities = builder.problem.space.quantities
    integrated = {p.name for p in quantities.integrated}
    fixed = {key: value for key, value in quantities.fixed.items() if key not in integrated}
    experiments = [
        replace(one, held={**one.held, name: fixed[key]}) if key in fixed else one
        for one, key in zip(builder.experiments, builder.copies.names(name), strict=True)
    ]
    return type(builder)(builder.source, experiments, spec, builder.place, whole=False).problem


def _p_value(job: Job, record: Variation, gain: float) -> float:
    """The likelihood-ratio test of one value for all: twice the gain is chi-squared.

    A spread of 0 is on a bound, which halves the p-value (Self and Liang 1987, "Asymptotic properties of
    maximum likelihood estimators and likelihood ratio tests under nonstandard conditions"). With a fitted
    sigma the test is F's, as in regression, where exp(2 gain / n) is the ratio of the two sums of squares.
    """
    space, data = job.problem.space, job.problem.data
    if record.spread:
        return float(special.chdtrc(1, 2 * gain) / 2) if gain > _NO_GAIN else 1.0
    freed = len(record.copies) - 1
    if not space.noise_only.any() or any(track.whole for track in data.tracks):
        return float(special.chdtrc(freed, 2 * gain))
    left = max(len(data.y) - int((space.counted & ~space.noise_only).sum()), 1)
    excess = math.expm1(min(2 * gain / len(data.y), _LARGEST_EXPONENT))
    return float(special.fdtrc(freed, left, excess * left / freed))


def _with_contrast(job: Job, record: Variation) -> Variation:
    """Of two copies: the second over the first or, if they may change sign, the second less the first."""
    assert job.best
    space, best = job.problem.space, job.best.summary
    level = job.problem.effort.level
    first, second = record.copies.values()
    a, b = best.parameters[first], best.parameters[second]
    ratio = scale_of(space, first).logarithmic
    if a.value is None or b.value is None or (ratio and not a.value):
        return record
    compare = operator.truediv if ratio else operator.sub
    contrast = compare(b.value, a.value)
    correlation = best.correlations.get(first, {}).get(second)
    update = {"ratio": ratio, "contrast": contrast}
    if job.sample and job.sample.summary.converged:
        drawn = space.named(job.sample.draws.reshape(-1, len(space)))
        lower, upper = np.quantile(compare(drawn[second], drawn[first]), tails(level))
        update |= {"contrast_interval": Interval(lower=lower, upper=upper), "contrast_method": "posterior"}
    elif a.stderr and b.stderr and correlation is not None:
        # The delta method, on the log scale for a ratio.
        x, y = (a.stderr / a.value, b.stderr / b.value) if ratio else (a.stderr, b.stderr)
        sides = (
            np.array([-1, 1])
            * normal_half_width(level)
            * math.sqrt(max(x * x + y * y - 2 * correlation * x * y, 0))
        )
        if ratio:
            lower, upper = contrast * np.exp(np.clip(sides, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        else:
            lower, upper = contrast + sides
        update |= {"contrast_interval": Interval(lower=lower, upper=upper), "contrast_method": "linearised"}
    return record.model_copy(update=update)
