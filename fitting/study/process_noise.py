"""The test for process noise, in a fit that has none."""

import numpy as np

from fitting.errors import InputError
from fitting.inference.checks.process_noise import check_process_noise
from fitting.problem.builder import ProblemBuilder
from fitting.problem.parameters.copies import split_name
from fitting.results.uncertainty import Checks, ProcessNoiseCheck
from fitting.study.job import Job
from fitting.study.store import key_of


def step(job: Job) -> None:
    """Left out where nothing is fitted, the match is exact, or the model cannot have process noise."""
    assert job.best
    if job.builder.spec.process_noise or job.problem.space.of_noise.all() or job.problem.noiseless_tracks:
        return
    noisy = with_process_noise(job.builder)
    if noisy is None:
        return
    taus = np.array([p.stem in noisy.model.noise_sources for p in noisy.problem.space.free])
    compute = job.elsewhere(check_process_noise, job.problem, np.array(job.best.u), noisy.problem, taus)
    # The priors of the initial values take part, though the best fit does not depend on them.
    key = key_of(job.key, [p.prior for p in noisy.problem.space.quantities.integrated])
    found = job.work.record("fit", "process-noise test", key, ProcessNoiseCheck, compute)
    if found:
        checks = job.found.get("checks") or Checks()
        job.found["checks"] = checks.model_copy(update={"process_noise": found})


def with_process_noise(builder: ProblemBuilder) -> ProblemBuilder | None:
    """The same fit with process noise and independent errors, or None if its model cannot have that."""
    correlations = {one.names.get("ar1") for one in builder.observed}
    entries = {
        name: one for name, one in builder.spec.parameters.items() if split_name(name)[0] not in correlations
    }
    changes = {"process_noise": "environmental", "ar1": False, "parameters": entries}
    try:
        return ProblemBuilder(builder.source, builder.given, builder.spec.model_copy(update=changes))
    except InputError:
        return None
