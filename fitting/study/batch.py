"""One study on many files, or on each group of rows in a file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fitting.errors import InputError, RunError
from fitting.paper.records import StudyResults
from fitting.paths import user_path
from fitting.report.batch import build_summary
from fitting.study.confinement import inside
from fitting.study.executor import Executor
from fitting.study.exploration import load_explored
from fitting.study.folder import open_folder
from fitting.study.loading import StudyDefinition, load_models
from fitting.study.names import file_names
from fitting.study.runner import run_study
from fitting.study.work import Progress

SUMMARIES = ("summary.csv", "summary.html")


def _split(
    definition: StudyDefinition, files: Sequence[Path], by: Sequence[str]
) -> list[tuple[str, StudyDefinition | str]]:
    """Each run's label, with its definition or what is wrong with its file."""
    definitions = [definition.changed(data={"file": str(user_path(file).absolute())}) for file in files] or [
        definition
    ]
    parts: list[tuple[str, StudyDefinition | str]] = []
    for one in definitions:
        stem = Path(one.spec.data.file or "").stem
        try:
            groups = one.groups(list(by)) if by else [{}]
        except InputError as error:
            if len(definitions) == 1:
                raise
            parts.append((stem, str(error)))
            continue
        for group in groups:
            words = list(group.values())
            if len(definitions) > 1 or not by:
                words.insert(0, stem)
            label = " ".join(words)
            kind = "Feeding trials" if one.spec.data.trials else "Fit"
            title = f"{one.spec.title}: {label}" if one.spec.title else f"{kind} of {label}"
            parts.append((label, one.changed(data={"where": one.spec.data.where | group}, title=title)))
    return parts


def run_batch(
    definition: StudyDefinition,
    files: Sequence[Path],
    by: Sequence[str],
    out: Path,
    executor: Executor,
    progress: Progress,
) -> dict[str, StudyResults | str]:
    """By subfolder, each run's results or why it could not start. One bad file does not stop the rest."""
    if definition.spec.experiments or not definition.spec.data.file:
        raise InputError(
            f"{definition.place}: a batch replaces [data] file, which [experiments] tables rule out. "
            "Drop one."
        )
    try:  # a fault in the models is everyone's, whichever of their names are columns
        load_models(definition, lambda _: False)
    except InputError:
        load_models(definition, lambda _: True)
    parts = _split(replace(definition, lenient=True), files, by)
    names = file_names(label for label, _ in parts)

    def one_run(job: tuple[str, StudyDefinition | str]) -> StudyResults | str:
        name, part = job
        if isinstance(part, str):
            return part

        def named_progress(what: str, done: float | None, outcome: str) -> None:
            progress(f"{name}: {what}", done, outcome)

        try:
            subfolder = inside(out, name, folder=True)
            study = load_explored(part, subfolder, executor, named_progress)
            return run_study(study, subfolder, executor, named_progress, alone=False).results
        except (InputError, RunError) as error:
            return str(error)

    kind = "Feeding trials" if definition.spec.data.trials else "A batch of fits"
    with open_folder(out) as folder:
        folder.check_free(SUMMARIES)
        jobs = [(name, part) for name, (_, part) in zip(names, parts, strict=True)]
        runs = dict(zip(names, executor.coordinate(one_run, jobs), strict=True))
        folder.publish(build_summary(definition.spec.title or kind, runs))
    return runs
