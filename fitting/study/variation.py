"""Does a parameter differ between experiments or levels, and by how much?"""

import math
from functools import partial

import numpy as np
from scipy import special

from fitting.inference.intervals.linearised import Z_95
from fitting.inference.least_squares import accurate_nll
from fitting.inference.search.rounds import search, settle_blocks
from fitting.problem import converted, scale_of
from fitting.problem.builder import ProblemBuilder
from fitting.problem.parameters.copies import split_name
from fitting.results.base import Interval
from fitting.results.fits import Variation
from fitting.study.job import Job


def variation(job: Job) -> None:
    """Initial values differ as a matter of course, so they are tested only if an entry has per or spread."""
    copies, space, found = job.builder.copies, job.problem.space, {}
    for name, entry in job.builder.spec.parameters.items():
        if entry.per or entry.spread:
            pairs = zip(copies.owners[name], copies.names(name), strict=True)
            own = {owner: key for owner, key in pairs if owner and key in space.quantities.varying}
            if len(own) > 1:
                test = partial(_gain, job, name)
                gain = job.work.record("fit", f"one {name} for all", job.key, float, test)
                record = Variation(per=copies.per[name], spread=entry.spread or "", copies=own)
                record = record.model_copy(
                    update={} if gain is None else {"gain": gain, "p_value": _p_value(job, record, gain)}
                )
                found[name] = _with_contrast(job, record) if len(own) == 2 else record
    job.found["variation"] = found


def _gain(job: Job, name: str) -> float:
    """The fit with one value for all is searched afresh, and also started from the best fit."""
    assert job.best
    builder, entries = job.builder, job.builder.spec.parameters
    kept = {
        k: x
        for k, x in entries.items()
        if split_name(k)[0] != name and not (entries[name].spread and k == f"{name}_sd")
    }
    kept |= {
        key: entry
        for key, entry in entries.items()
        if split_name(key)[1] in {e.name for e in builder.given} and entry.value is not None
    }
    kept[name] = entries[name].model_copy(update={"per": "study", "spread": None})
    spec = builder.spec.model_copy(update={"parameters": kept, "starts": builder.spec.starts or 64})
    shared = ProblemBuilder(builder.source, builder.given, spec).problem
    near = converted(np.array([job.best.u]), job.problem.space, shared.space)[0]
    u = np.vstack(
        [search(shared, job.seed, job.map_tasks).u[:1], settle_blocks(shared, job.seed, (0, near)).u]
    )
    nll = shared.nll(u)
    exact = accurate_nll(shared, shared.space.values(u[[nll.argmin()]]))
    return max(exact.nll - job.best.summary.nll, 0.0)


def _p_value(job: Job, record: Variation, gain: float) -> float:
    """A spread of 0 is on a bound, which halves it. A fitted sigma calls for F, not chi-squared."""
    assert job.best
    space, data, freed = job.problem.space, job.problem.data, len(record.copies) - 1
    if record.spread:
        return float(special.chdtrc(1, 2 * gain) / 2) if gain > 1e-3 else 1.0
    if not space.noise_only.any() or any(track.whole for track in data.tracks):
        return float(special.chdtrc(freed, 2 * gain))
    left = max(len(data.y) - int((~space.noise_only & ~space.latent).sum()), 1)
    return float(special.fdtrc(freed, left, math.expm1(min(2 * gain / len(data.y), 500)) * left / freed))


def _with_contrast(job: Job, record: Variation) -> Variation:
    assert job.best
    (first, second), space, best = record.copies.values(), job.problem.space, job.best.summary
    a, b = best.parameters[first], best.parameters[second]
    ratio = scale_of(space, first).logarithmic
    if a.value is None or b.value is None or (ratio and not a.value):
        return record
    contrast, ends, method = b.value / a.value if ratio else b.value - a.value, None, ""
    if job.sample and job.sample.summary.converged:
        drawn = space.named(job.sample.draws.reshape(-1, len(space)))
        ends = np.quantile(
            drawn[second] / drawn[first] if ratio else drawn[second] - drawn[first], [0.025, 0.975]
        )
        method = "posterior"
    elif a.stderr and b.stderr and (link := best.correlations.get(first, {}).get(second)) is not None:
        x, y = (a.stderr / a.value, b.stderr / b.value) if ratio else (a.stderr, b.stderr)
        sides = np.array([-Z_95, Z_95]) * math.sqrt(max(x * x + y * y - 2 * link * x * y, 0))
        ends, method = (
            contrast * np.exp(np.clip(sides, -200, 200)) if ratio else contrast + sides,
            "linearised",
        )
    interval = None if ends is None else Interval(lower=ends[0], upper=ends[1])
    return record.model_copy(
        update={
            "ratio": ratio,
            "contrast": contrast,
            "contrast_interval": interval,
            "contrast_method": method,
        }
    )
