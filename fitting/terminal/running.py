"""A run as the command line does it: progress, a summary and an exit status."""

from pathlib import Path

from fitting.paths import user_path
from fitting.results.run import Results
from fitting.solve import load_kernels
from fitting.study.executor import open_executor
from fitting.study.exploration import load_explored
from fitting.study.implicit_study import with_run_options
from fitting.study.loading import StudyDefinition, load
from fitting.study.outputs import load_drawing
from fitting.study.runner import run_study
from fitting.terminal.progress import progress_display
from fitting.terminal.summary import summarise, summarise_batch
from fitting.terminal.text import say
from fitting.topics import TOPICS, find


def run_and_print(
    definition: StudyDefinition,
    files: list[Path],
    by: list[str],
    out: Path,
    seed: int | None,
    steps: str | None,
    scheduler: str | None,
    workers: int | None,
    verbose: bool,
) -> int:
    definition = with_run_options(definition, seed, steps)
    out = user_path(out)
    is_batch = bool(files or by)
    study = None if is_batch or definition.spec.explore else load(definition)
    load_kernels()
    for topic in TOPICS:  # before the workers are forked
        if topic.run:
            find(topic.run)
    if "report" in definition.spec.steps:
        load_drawing()
    try:
        with open_executor(scheduler, workers, may_fork=True) as executor, progress_display() as progress:
            if not is_batch:
                study = study or load_explored(definition, out, executor, progress)
                results = run_study(study, out, executor, progress).results
            else:
                from fitting.study.batch import run_batch

                runs = run_batch(definition, files, by, out, executor, progress)
    except KeyboardInterrupt:
        say("Stopped. Run the same command to resume.", error=True)
        return 1
    if not is_batch:
        say(summarise(results, out, verbose))
        return _status(results)
    say(summarise_batch(runs, out))
    return max(map(_status, runs.values()))


def _status(run: Results | str) -> int:
    if isinstance(run, str):
        return 2
    return int(bool(run.errors) or any(fit.errors for fit in run.fits.values()))
