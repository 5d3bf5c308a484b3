"""A step that is added from outside, as a contributor would add one."""

import pytest

import fitting
from fitting import topics
from fitting.report.document import Paragraph, Section
from fitting.results.base import Record
from tests.support import LOTKA, TABLE

pytestmark = pytest.mark.filterwarnings("ignore::fitting.FitWarning")
QUICK = {"model": "lotka_volterra", "parameters": LOTKA}


class Tally(Record):
    counts: int


def tally(job):
    step = stored_as = "tally"
    counts = len(job.problem.data.y)
    job.found["tally"] = job.work.record(step, stored_as, job.key, Tally, lambda: Tally(counts=counts))


def broken(job):
    job.work.record("tally", "tally", job.key, Tally, lambda: job.no_such_thing)


def section(results, _):
    """It is called for every report, whether or not its step has run."""
    records = [getattr(fit, "tally", None) for fit in results.fits.values()]
    tallies = [Tally.model_validate(one) for one in records if one is not None]
    return Section("Tally", [Paragraph(f"{one.counts} were tallied.") for one in tallies])


@pytest.fixture
def add(monkeypatch):
    """In the package, a topic would name its functions as "study.tally:run". Here they are in this file."""
    resolve = topics.resolve_name
    monkeypatch.setattr(topics, "resolve_name", lambda name: globals().get(name[8:]) or resolve(name))
    before = list(topics.TOPICS)
    yield lambda **parts: topics.TOPICS.append(topics.Topic("tally", ("fit",), **parts))
    topics.TOPICS[:] = before


def test_one_entry_adds_a_step_and_its_section(add, tmp_path):
    add(run="tally", section="section")
    fitting.fit(TABLE, **QUICK, steps="tally,report", out=tmp_path)
    assert "42 were tallied." in (tmp_path / "report.html").read_text("utf-8")
    assert fitting.load_results(tmp_path).steps == ["fit", "report", "tally"]
    fitting.fit(TABLE, **QUICK, steps="report", out=tmp_path / "without")
    assert "tallied" not in (tmp_path / "without" / "report.html").read_text("utf-8")


def test_a_bug_fails_the_tests_and_otherwise_leaves_its_traceback(add, tmp_path, monkeypatch):
    add(run="broken")
    with pytest.raises(AttributeError):
        fitting.fit(TABLE, **QUICK, steps="tally")
    monkeypatch.delenv("LYNXFIT_RAISE")
    (found,) = fitting.fit(TABLE, **QUICK, steps="tally", out=tmp_path).results.fits.values()
    saved = tmp_path / found.errors["tally"].rpartition(" is in ")[2]
    assert found.least_squares and "job.no_such_thing" in saved.read_text("utf-8")
