"""One fit's steps, in order, each reused from the store if its inputs are unchanged."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np
from pydantic import TypeAdapter

from fitting.dynamics import fit_dynamics
from fitting.errors import InputError, RunError
from fitting.inference import bootstrap, checks, compare, forecast, least_squares, posterior, profiles
from fitting.inference.describe import describe
from fitting.inference.least_squares import BestFit
from fitting.inference.linearised import values_at
from fitting.inference.predictive import some_draws
from fitting.inference.problem import Problem
from fitting.results.dynamics import FitDynamics
from fitting.results.fits import Posterior
from fitting.results.run import Fit
from fitting.results.uncertainty import Bootstrap, Checks, Forecast
from fitting.study.executor import Executor
from fitting.study.folder import digest
from fitting.study.store import Arrays, Store, key_of

T = TypeVar("T")
# (what is being done, the share of it that is done, or None once it is over; how it ended)
Progress = Callable[[str, float | None, str], None]

_CHECKPOINT_SECONDS = 1.0
_DYNAMICS_DRAWS = 4000


@dataclass(eq=False)
class Work:
    """Runs steps for one fit, or for the study as a whole, and notes those that fail."""

    label: str
    wanted: list[str]
    store: Store
    progress: Progress
    allowed: list[str]
    errors: dict[str, str] = field(default_factory=dict)

    def slot(self, name: str) -> str:
        return f"{digest(self.label.encode())[:12]}-{name}"

    def arrays(self, step: str, name: str, key: str, compute: Callable[[], Arrays]) -> Arrays | None:
        """What an earlier run finished is kept even if this one did not ask for it."""
        if step not in self.allowed:
            return None
        stored, title = self.store.load(self.slot(name), key), f"{self.label}: {name}"
        if step not in self.wanted:
            return stored
        if stored is not None:
            self.progress(title, None, "reused")
            return stored
        self.progress(title, 0.0, "")
        try:
            computed = compute()
        except (InputError, RunError) as error:
            self.errors[name] = str(error)
        except (ArithmeticError, ValueError, LookupError, TypeError, AttributeError) as error:
            self.errors[name] = f"an error inside lynxfit ({type(error).__name__}: {error})"
        else:
            self.store.save(self.slot(name), key, computed)
            self.progress(title, None, "done")
            return computed
        self.progress(title, None, "FAILED")
        return None

    def record(self, step: str, name: str, key: str, kind: type[T], compute: Callable[[], T]) -> T | None:
        # A fresh result goes through JSON too, so that it cannot differ from a reused one.
        arrays = self.arrays(step, name, key, lambda: {"json": _encode(kind, compute())})
        return None if arrays is None else _decode(kind, arrays["json"])


def _encode(kind: type[T], value: T) -> np.ndarray:
    return np.frombuffer(TypeAdapter(kind).dump_json(value), np.uint8)


def _decode(kind: type[T], array: np.ndarray) -> T:
    return TypeAdapter(kind).validate_json(array.tobytes())


@dataclass(frozen=True, eq=False)
class Outcome:
    record: Fit
    best: BestFit | None = None
    sample: posterior.Sample | None = None
    evidence: compare.Evidence | None = None
    key: str = ""  # of the best fit and all that went into it


def run_fit(problem: Problem, about: str, seed: int, work: Work, executor: Executor) -> Outcome:
    record, tasks = describe(problem, about), executor.map
    best_key = key_of(_setting(problem), seed)
    best = work.record("fit", "fit", best_key, BestFit, partial(least_squares.fit, problem, seed, tasks))
    if best is None:
        return Outcome(record.model_copy(update={"errors": work.errors}))
    found: dict[str, Any] = {}
    sample, free = None, len(problem.space) > 0
    if free and (
        profiled := work.record(
            "profile", "profile", best_key, profiles.Profiles, partial(profiles.profile, problem, best, tasks)
        )
    ):
        best, found = profiled.best, {"profiles": profiled.profiles, "combinations": profiled.combinations}
    best_key = key_of(best_key, best.u)
    spec = problem.spec
    sample_key = key_of(best_key, [p.prior for p in problem.space.free], spec.ess, spec.max_steps)
    if free:
        resample = partial(bootstrap.bootstrap, problem, best, seed, tasks)
        key = key_of(best_key, spec.refits)
        found["bootstrap"] = work.record("bootstrap", "bootstrap", key, dict[str, Bootstrap], resample) or {}
        sample = _sample(problem, best, seed, work, executor, sample_key)

    def elsewhere(function: Callable[..., T], *args: Any) -> Callable[[], T]:
        return lambda: tasks(_call, [partial(function, *args)])[0]

    if sample:
        found["posterior"] = sample.summary
        found["checks"] = work.record(
            "sample", "checks", sample_key, Checks, elsewhere(checks.check, problem, sample.draws, seed)
        )
        predict = partial(forecast.forecast, problem, sample.draws, seed, tasks)
        found["forecast"] = work.record("forecast", "forecast", sample_key, Forecast, predict)
    key = sample_key if sample else best_key
    evidence = work.record(
        "compare", "compare", key, compare.Evidence, elsewhere(compare.evidence, problem, best, sample)
    )
    if problem.model.autonomous:
        found["dynamics"] = work.record(
            "dynamics", "dynamics", key, FitDynamics, elsewhere(_dynamics, problem, best, sample, seed)
        )
    elif "dynamics" in work.wanted:
        found["notes"] = [
            *record.notes,
            "The equations depend on time, so equilibria and cycles were not sought.",
        ]
    found |= {"least_squares": best.summary, "warnings": best.warnings, "errors": work.errors}
    return Outcome(record.model_copy(update=found), best, sample, evidence, best_key)


def _call(function: Callable[[], T]) -> T:
    return function()


def _setting(problem: Problem) -> object:
    """All that a best fit depends on. Priors and the settings of later steps are not among it."""
    spec = problem.spec
    entries = {
        name: entry.model_dump(exclude={"prior"}, exclude_none=True)
        for name, entry in spec.parameters.items()
    }
    data = [(one.name, digest(one.times.tobytes() + one.values.tobytes())) for one in problem.data.series]
    coordinates = [(p.name, p.size, p.powers) for p in problem.space.free]
    noise = (spec.noise, spec.shared_sigma, spec.ar1, spec.detection_limit)
    return problem.model.text, data, noise, {k: v for k, v in entries.items() if v}, coordinates, spec.starts


def _sample(
    problem: Problem, best: BestFit, seed: int, work: Work, executor: Executor, key: str
) -> posterior.Sample | None:
    slot, saved = work.slot("checkpoint"), time.monotonic()

    def after_stage(checkpoint: Arrays, done: float) -> None:
        nonlocal saved
        work.progress(f"{work.label}: sample", done, "")
        if time.monotonic() - saved > _CHECKPOINT_SECONDS:
            work.store.save(slot, key, checkpoint)
            saved = time.monotonic()

    def compute() -> Arrays:
        if resume := work.store.load(slot, key):
            work.progress(f"{work.label}: checkpoint", None, f"resuming after {resume['steps']} steps")
        sample = posterior.sample(problem, best, seed, executor.map, resume, after_stage)
        return {"json": _encode(Posterior, sample.summary), "draws": sample.draws}

    arrays = work.arrays("sample", "sample", key, compute)
    if arrays is None:
        return None
    work.store.drop(slot)
    return posterior.Sample(_decode(Posterior, arrays["json"]), arrays["draws"])


def _dynamics(problem: Problem, best: BestFit, sample: posterior.Sample | None, seed: int) -> FitDynamics:
    draws = None
    if sample:
        everything = problem.space.everything(some_draws(sample.draws, _DYNAMICS_DRAWS))
        draws = {name: everything[name] for name in problem.model.parameters}
    return fit_dynamics(problem.model, values_at(problem, best.u), draws, problem.state_sizes, seed)
