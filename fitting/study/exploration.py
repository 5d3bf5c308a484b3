"""Carry out a study's [explore] table: screen the candidates, and load the study with the best as a fit."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from fitting.errors import RunError
from fitting.inference.checks.model_evidence import Mode
from fitting.inference.tasks import Map
from fitting.problem.builder import ProblemBuilder
from fitting.results.exploration import Exploration
from fitting.study.executor import Executor
from fitting.study.explore_candidates import Candidates, Problems
from fitting.study.explore_record import rank_candidates
from fitting.study.folder import open_folder
from fitting.study.loading import Study, StudyDefinition, load
from fitting.study.screening import Variant, screen
from fitting.study.steps import fit_inputs
from fitting.study.store import Store, key_of
from fitting.study.work import Progress, T, Work


def load_explored(
    definition: StudyDefinition, out: Path | None, executor: Executor, progress: Progress
) -> Study:
    """As `load`, for any study. The screening is stored in the folder `out`, and reused from it."""
    if not definition.spec.explore:
        return load(definition)
    candidates = Candidates(definition)
    built = candidates.build()
    with open_folder(out) if out else nullcontext() as folder:
        work = Work("explore", ["fit"], Store(folder), progress, ["fit"])
        found = _explore(candidates, built, definition, work, executor.map)
    study = load(candidates.with_full_fit(Variant(found.best, found.process_noise)))
    return replace(study, models=candidates.models | study.models, exploration=found)


def _explore(
    candidates: Candidates, built: Problems, definition: StudyDefinition, work: Work, map_tasks: Map
) -> Exploration:
    seed = definition.spec.seed
    key = key_of(seed, [(variant, _inputs(builder)) for variant, builder in built.builders.items()])
    rounds = count(1)

    def once(name: str, key: str, kind: type[T], compute: Callable[[], T]) -> T:
        result = work.record("fit", name, key, kind, compute)
        if result is None:
            raise RunError(f"The candidates could not be screened: {work.errors[name]}")
        return result

    def stored_map(function: Callable[[Any], Any], tasks: Iterable[Any]) -> list[Mode | None]:
        """Each round is kept, so that a run which is stopped resumes after it."""
        name = f"screening round {next(rounds)}"
        return once(name, key, list[Mode | None], lambda: list(map_tasks(function, tasks)))

    problems = {variant: builder.problem for variant, builder in built.builders.items()}
    modes = screen(candidates.every, problems, seed, stored_map)
    return once(
        "ranking",
        key_of(key, definition.spec.level, built.left_out),
        Exploration,
        lambda: rank_candidates(candidates.every, built, modes, seed, map_tasks),
    )


def _inputs(builder: ProblemBuilder) -> object:
    """All that a variant's evidence depends on."""
    return fit_inputs(builder), [p.prior for p in builder.problem.space.free]
