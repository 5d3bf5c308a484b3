"""The steps of a fit: each calls a method, under a key of all that its result depends on."""

import time
from collections.abc import Sequence
from functools import partial

import numpy as np

from fitting.inference import least_squares
from fitting.inference.checks import compare as comparing
from fitting.inference.checks import forecast as forecasting
from fitting.inference.checks.posterior_checks import check
from fitting.inference.intervals import bootstrap as resampling
from fitting.inference.intervals import profiles
from fitting.inference.sampling import posterior
from fitting.problem import Free, Problem
from fitting.problem.builder import ProblemBuilder
from fitting.results.fits import Posterior
from fitting.results.uncertainty import Bootstrap, Checks, Forecast
from fitting.study.folder import digest
from fitting.study.job import Job
from fitting.study.process_noise import with_process_noise
from fitting.study.store import Arrays, key_of
from fitting.study.work import decode, encode
from fitting.tables import Series

CHECKPOINT_SECONDS = 1.0  # at least, between checkpoints, so that writing them costs little


def fit(job: Job) -> None:
    job.key = key_of(fit_inputs(job.builder), job.seed, job.builder.spec.level)
    compute = partial(least_squares.fit, job.problem, job.seed, job.map_tasks)
    best = job.work.record("fit", "fit", job.key, least_squares.BestFit, compute)
    if best:
        job.best = best
        job.problem = least_squares.centred_problem(job.problem, best)


def fit_inputs(builder: ProblemBuilder) -> object:
    """All that a best fit depends on.

    That is no setting of a later step, and no prior but those that it integrates.
    """
    spec = builder.spec
    entries = {
        name: entry.model_dump(exclude={"prior"}, exclude_none=True)
        for name, entry in spec.parameters.items()
    }
    data = [
        (
            one.name,
            one.start,
            one.held,
            one.window_lengths,
            one.data.levels,
            list(map(_fingerprint, (*one.data.series, *one.data.inputs))),
        )
        for one in builder.experiments
    ]
    coordinates = [(p.name, p.size, p.powers, p.wraps, p.block) for p in builder.problem.space.free]
    starts = [p.prior for p in builder.problem.space.quantities.integrated]
    noise = (spec.noise, spec.shared_sigma, spec.ar1, spec.detection_limit, spec.process_noise, starts)
    given = {name: entry for name, entry in entries.items() if entry}
    return builder.model.text, data, noise, given, coordinates, spec.starts, spec.method


def _fingerprint(series: Series) -> tuple[str, str]:
    parts = (
        series.times,
        series.values,
        series.censored,
        () if series.sd is None else series.sd,
        series.listed,
    )
    return series.name, digest(b"|".join(np.asarray(part, float).tobytes() for part in parts))


def _can_refit(problem: Problem) -> bool:
    """Under a noise floor, intervals from refits would only describe the Gaussian filter's false optimum."""
    return not problem.space.latent.all() and not problem.noise_floor


def profile(job: Job) -> None:
    assert job.best
    compute = partial(profiles.profile, job.problem, job.best, job.map_tasks)
    found = None
    if _can_refit(job.problem):
        found = job.work.record("profile", "profile", job.key, profiles.Profiles, compute)
    if found:
        job.best = found.best
        job.found |= {"profiles": found.profiles, "combinations": found.combinations}
    job.key = job.sample_key = key_of(job.key, job.best.u)


def bootstrap(job: Job) -> None:
    assert job.best
    if _can_refit(job.problem):
        compute = partial(resampling.bootstrap, job.problem, job.best, job.seed, job.map_tasks)
        key = key_of(job.key, job.problem.effort.refits)
        job.found["bootstrap"] = (
            job.work.record("bootstrap", "bootstrap", key, dict[str, Bootstrap], compute) or {}
        )


def sample(job: Job) -> None:
    problem = job.problem
    work = job.work
    if problem.space.latent.all():
        return
    key = key_of(job.key, [p.prior for p in problem.space.free], problem.effort.ess, problem.effort.max_steps)
    slot = work.slot("checkpoint")
    saved = time.monotonic()

    def after_stage(checkpoint: Arrays, done: float) -> None:
        nonlocal saved
        work.progress(f"{work.label}: sample", done, "")
        if time.monotonic() - saved > CHECKPOINT_SECONDS:
            work.store.save(slot, key, checkpoint)
            saved = time.monotonic()

    def compute() -> Arrays:
        assert job.best
        resume = work.store.load(slot, key)
        if resume:
            work.progress(f"{work.label}: checkpoint", None, f"resuming after {resume['steps']} steps")
        drawn = posterior.sample(problem, job.best, job.seed, job.map_tasks, resume, after_stage)
        return {"json": encode(Posterior, drawn.summary), "draws": drawn.draws}

    arrays = work.arrays("sample", "sample", key, compute)
    if arrays:
        work.store.drop(slot)
        job.sample = posterior.Sample(decode(Posterior, arrays["json"]), arrays["draws"])
        job.sample_key = key
        checking = job.elsewhere(check, problem, job.sample.draws, job.seed)
        job.found |= {
            "posterior": job.sample.summary,
            "checks": work.record("sample", "checks", key, Checks, checking),
        }


def compare(job: Job) -> None:
    to_integrate: Sequence[Free] = []
    # A fit with process noise is serially dependent, so in any other study there is none to be ranked with.
    if job.leave_future_out and not job.builder.spec.process_noise:
        noisy = with_process_noise(job.builder)
        if noisy:
            to_integrate = noisy.problem.space.quantities.integrated
    compute = job.elsewhere(
        comparing.evidence, job.problem, job.best, job.sample, job.seed, job.leave_future_out, to_integrate
    )
    key = key_of(job.sample_key, job.leave_future_out, [p.prior for p in to_integrate])
    job.evidence = job.work.record("compare", "compare", key, comparing.Evidence, compute)


def forecast(job: Job) -> None:
    if job.sample:
        compute = partial(forecasting.forecast, job.problem, job.sample.draws, job.seed, job.map_tasks)
        job.found["forecast"] = job.work.record("forecast", "forecast", job.sample_key, Forecast, compute)
