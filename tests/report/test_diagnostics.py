"""The terminal, the report and Python give their warnings from the same records."""

import re
import warnings
from html import unescape
from pathlib import Path

import pytest

import fitting
from fitting.report.batch import build_summary
from fitting.report.build import compose
from fitting.report.diagnostics import rules
from fitting.report.render.html import render_html
from fitting.report.render.numbering import numbering
from fitting.results.diagnostics import Diagnostic
from fitting.study.run import Run
from fitting.terminal.summary import summarise, summarise_batch
from tests.report import synthetic as made
from tests.report.test_findings import TROUBLES
from tests.support import ROOT, TABLE


def letters(text):
    """What is left of a warning without the typography, in which the outputs differ."""
    return re.sub(r"[\W_]", "", text)


def in_terminal(text):
    unwrapped = text.replace("\n  ", " ")
    return [letters(line) for line in re.findall("Warning: (.*)", unwrapped)]


def in_html(page):
    """The list that follows the last heading "Warnings"."""
    bullets = page.decode().rpartition(">Warnings</h")[2].partition("</ul>")[0]
    return [letters(unescape(re.sub("<[^>]*>", "", item))) for item in re.findall("<li>(.*?)</li>", bullets)]


def in_every_output(results):
    document = compose(results, {})
    return {
        "python": [letters(text) for text in Run(results, {}, None).warnings],
        "terminal": in_terminal(summarise(results, Path("out"), verbose=True)),
        "report": in_html(render_html(document, numbering(document), {})),
        "batch terminal": in_terminal(summarise_batch({"run": results}, Path("out")).replace("\n  W", "\nW")),
        "batch page": in_html(build_summary("Batch", {"run": results})["summary.html"]),
    }


def troubled():
    bound = {"r": {"value": 0, "status": "lower_bound"}}
    best = made.least_squares(autocorrelated=True, search=made.search(rivals=1), parameters=bound)
    fits = {
        "one": made.fit(least_squares=best, posterior=made.posterior(converged=False, verdict="too few")),
        "two": made.fit(least_squares=best, errors={"profile": "no solve succeeded"}),
    }
    return made.results(fits, data=made.data(warnings=["The reader guessed."]))


def test_every_output_gives_the_same_warnings():
    results = troubled()
    shown = in_every_output(results)
    assert len(shown["python"]) == 6
    assert shown == dict.fromkeys(shown, shown["python"])
    assert len(in_terminal(summarise(results, Path("out"), verbose=False))) == 6


def test_a_new_rule_shows_in_every_output(monkeypatch):
    def few_observations(results, name):
        observations = results.fits[name].least_squares.observations
        yield Diagnostic.headed(
            "few", "warning", "The data are few", f"{observations} counts", remedy="Add some."
        )

    monkeypatch.setattr(rules, "FIT_RULES", [*rules.FIT_RULES, few_observations])
    results = made.results({"a": made.fit(), "b": made.fit()})
    expected = [letters("The data are few in both fits: 42 counts. Add some.")]
    shown = in_every_output(results)
    assert shown == dict.fromkeys(shown, expected)
    run = Run(results, {}, None)
    assert [(one.code, one.fit) for one in run.diagnostics] == [("few", "a"), ("few", "b")]
    assert "The data are few in both fits." in run._repr_html_()


def test_python_gets_a_plain_record_for_each_fit_with_failures_and_the_set_up_first():
    records = Run(troubled(), {}, None).diagnostics
    assert [(one.severity, one.code, one.fit) for one in records[:3]] == [
        ("error", "step_failed", "two"),
        ("set_up", "data_warning", ""),
        ("error", "not_converged", "one"),
    ]
    bounds = [one for one in records if one.code == "on_bound"]
    assert [(one.fit, one.names) for one in bounds] == [("one", ["r"]), ("two", ["r"])]
    assert bounds[0].message == "The best fit lies on a bound (no standard error): r\u00a0=\u00a00."


def test_fits_that_share_a_warning_keep_their_own_details():
    fits = {
        name: made.fit(least_squares=made.least_squares(parameters={key: {"value": 3, "status": "flat"}}))
        for name, key in (("a", "r"), ("b", "K"), ("c", "K"))
    }
    (warning,) = Run(made.results(fits), {}, None).warnings
    assert warning.endswith("in all 3 fits: r (fit 'a'); K (fits 'b' and 'c').")


def test_a_stored_record_is_given_once_and_keeps_its_code():
    record = Diagnostic(code="guess", severity="set_up", message="It was guessed.", remedy="Give --time.")
    data = made.data(warnings=[record.text], diagnostics=[record])
    run = Run(made.results(data=data), {}, None)
    assert run.diagnostics == [record]
    assert run.warnings == ["It was guessed. Give --time."]


def test_the_reasons_for_no_convergence_come_from_the_shortfalls():
    shortfall = Diagnostic(
        code="rhat", severity="error", message="R-hat is 1.3", remedy="Run longer.", names=["K"]
    )
    posterior = made.posterior(converged=False, verdict="unread", shortfalls=[shortfall])
    (record,) = Run(made.results({"a": made.fit(posterior=posterior)}), {}, None).diagnostics
    assert record.message == "Sampling has not converged: after 500 steps, R-hat is 1.3."
    assert record.names == ["K"]
    assert record.remedy.endswith("Run longer.")


def test_a_fit_issues_each_of_its_warnings():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = fitting.fit(TABLE, "lotka_volterra", steps="fit", prey="Lynx", predator="Hares")
    assert "cycle_reversed" in [one.code for one in run.diagnostics]
    assert run.results.data.warnings == [one.text for one in run.results.data.diagnostics]
    assert [str(one.message) for one in caught if one.category is fitting.FitWarning] == run.warnings


@pytest.mark.filterwarnings("ignore::fitting.FitWarning")
def test_a_doubt_about_the_set_up_is_stored_as_a_record(tmp_path):
    model = tmp_path / "culled.toml"
    model.write_text(
        '[equations]\nN = "r*N"\n[observe]\nprey = "N"\n[[events]]\nat = 5\nset = { N = "N/2" }\n', "utf-8"
    )
    run = fitting.fit(TABLE, model, steps="fit")  # the counts start in 1900
    (record,) = [one for one in run.diagnostics if one.code == "event_without_effect"]
    assert (record.fit, record.numbers["time"]) == ("culled", 5)
    assert record.text in run.results.fits["culled"].warnings and record.text in run.warnings


@pytest.mark.parametrize("changes", TROUBLES.values())
def test_the_manual_lists_each_code(changes):
    (record,) = rules.diagnose(made.results({"a": made.fit(**changes)}))
    assert f"`{record.code}`" in (ROOT / "docs" / "reports.md").read_text("utf-8")
