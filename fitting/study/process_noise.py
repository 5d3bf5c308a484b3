"""The steps that process noise adds: a test for fits without it, and risks for those with it."""

import numpy as np

from fitting.errors import InputError
from fitting.inference.checks.process_noise import check_process_noise
from fitting.inference.checks.risk import risks
from fitting.problem.builder import ProblemBuilder
from fitting.problem.parameters.copies import split_name
from fitting.results.uncertainty import Checks, ProcessNoiseCheck, Risk
from fitting.study.job import Job
from fitting.study.store import key_of


def step(job: Job) -> None:
    (_risks if job.builder.spec.process_noise else _test)(job)


def _risks(job: Job) -> None:
    assert job.best
    spec = job.builder.spec
    u = job.sample.draws if job.sample else np.tile(job.best.u, (1000, 1))
    compute = job.elsewhere(risks, job.problem, u, spec.threshold, spec.horizon, job.seed)
    key = key_of(job.sample_key, spec.threshold, spec.horizon)
    # Risks that the user has asked for are given whichever steps run.
    step = "fit" if spec.threshold or spec.horizon else "dynamics"
    job.found["risks"] = job.work.record(step, "risks", key, list[Risk], compute) or []


def _test(job: Job) -> None:
    """Left out where nothing is fitted, the match is exact, or the model cannot have process noise."""
    assert job.best
    builder = job.builder
    if job.problem.space.of_noise.all() or job.problem.noiseless_tracks:
        return
    spec = builder.spec.model_copy(update={"process_noise": "environmental", "ar1": False})
    memories = {one.names.get("ar1") for one in builder.observed}
    entries = {name: one for name, one in spec.parameters.items() if split_name(name)[0] not in memories}
    try:
        noisy = ProblemBuilder(
            builder.source, builder.given, spec.model_copy(update={"parameters": entries}), trial=True
        )
    except InputError:
        return
    taus = np.array([p.stem in noisy.model.noise_sources for p in noisy.problem.space.free])
    compute = job.elsewhere(check_process_noise, job.problem, np.array(job.best.u), noisy.problem, taus)
    if found := job.work.record("fit", "process-noise test", job.key, ProcessNoiseCheck, compute):
        job.found["checks"] = (job.found.get("checks") or Checks()).model_copy(
            update={"process_noise": found}
        )
