"""What a run folder shows: results.json, the posteriors and the reports."""

import importlib
import json
import shlex
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fitting.arrays import Floats
from fitting.errors import InputError
from fitting.paper.records import StudyResults
from fitting.results.run import FORMAT
from fitting.study.confinement import inside, read_inside, unshared
from fitting.study.executor import open_executor
from fitting.study.figure_cache import FigureCache
from fitting.study.folder import RunFolder, open_folder
from fitting.study.names import file_names
from fitting.study.posteriors import read_draws
from fitting.study.store import key_of
from fitting.study.versions import DRAWING, versions
from fitting.topics import find, topics

RESULTS = "results.json"
REPORTS = ("report.html", "report.pdf", "report-methods.txt", "report.bib")
_REPORT_FOLDERS = ("figures/", "tables/")
_DRAWING = threading.Lock()  # matplotlib is not thread-safe


def posterior_files(fits: Iterable[str]) -> dict[str, str]:
    names = list(fits)
    return {name: f"posteriors/{stem}.nc" for name, stem in zip(names, file_names(names), strict=True)}


def _report_files(folder: RunFolder) -> list[str]:
    return [name for name in folder.written() if name in REPORTS or name.startswith(_REPORT_FOLDERS)]


def check_room_for_report(folder: RunFolder) -> None:
    folder.check_free(REPORTS)
    for name in _REPORT_FOLDERS:
        inside(folder.path, name, folder=True)


def write_results(folder: RunFolder, results: StudyResults, posteriors: dict[str, bytes]) -> None:
    content = results.model_dump_json().encode()
    if read_inside(folder.path, RESULTS) != content:
        # Nothing stays that describes other results, even if the run is stopped halfway through this.
        old = [name for name in folder.written() if name.startswith("posteriors/")]
        folder.withdraw([*_report_files(folder), RESULTS, *old])
    folder.publish(posteriors | {RESULTS: content})


def read_results(path: Path) -> StudyResults:
    file = path / RESULTS
    try:
        content = json.loads(unshared(path, RESULTS).read_bytes())
        if (
            isinstance(content, dict)
            and isinstance(content.get("format"), int)
            and content["format"] > FORMAT
        ):
            raise InputError(
                f"{file}: format {content['format']} is from a newer lynxfit. Upgrade to open it."
            )
        return StudyResults.model_validate(content)
    except OSError:
        raise InputError(f"{path}: no {RESULTS} here. Give the folder that a run wrote.") from None
    except (ValidationError, json.JSONDecodeError, UnicodeDecodeError, RecursionError):
        again = shlex.join(["lynxfit", "run", str(path / "study.toml"), "--out", str(path)])
        raise InputError(
            f"{file}: damaged, or not written by lynxfit. Move it away, and then make it again from the "
            f"finished steps with `{again}`."
        ) from None


def read_posteriors(path: Path, results: StudyResults) -> dict[str, dict[str, Floats]]:
    draws = {}
    for name, file in posterior_files(results.fits).items():
        if results.fits[name].posterior:
            draws[name] = read_draws(unshared(path, file))
    return draws


def write_report(folder: RunFolder, figure_cache: FigureCache, reuse: bool, last_work: bool) -> bool:
    """Build the reports from what the folder holds. False if they were up to date and `reuse` allows that.

    If this is the executor's `last_work`, its processes give back their memory before the PDF is set.
    """
    from fitting.report.build import build_report

    key = key_of(read_inside(folder.path, RESULTS), versions(DRAWING)).encode()
    written = _report_files(folder)
    if reuse and folder.read_private("report") == key and written and all(map(folder.owns, written)):
        return False
    check_room_for_report(folder)
    folder.remove_private("report")
    results = read_results(folder.path)
    draws = read_posteriors(folder.path, results)

    def draw(function: Callable[[Any], Any], jobs: Iterable[Any]) -> list[Any]:
        figures = figure_cache.map(function, jobs)
        if last_work:
            figure_cache.executor.close()
        return figures

    if figure_cache.executor.isolated:
        files = build_report(results, draws, draw)
    else:
        with _DRAWING:
            files = build_report(results, draws)
    folder.publish(files)
    folder.withdraw(name for name in written if name not in files)
    folder.write_private("report", key)
    return True


def rebuild_report(path: Path, workers: int | None, may_fork: bool) -> None:
    results = read_results(path)  # before anything is created in a folder that may be the wrong one
    load_drawing(results.of_trials)
    with open_executor(None, workers, may_fork) as executor, open_folder(path) as folder:
        write_report(folder, FigureCache(executor), reuse=False, last_work=True)


def load_drawing(of_trials: bool = False) -> None:
    """Import the slow libraries once, before workers are forked."""
    importlib.import_module("fitting.report.build")
    for topic in topics(of_trials):
        if topic.section:
            find(topic.section)
