from fitting.report.batch import build_summary
from tests.report import synthetic as made
from tests.report.test_build import Page, csv_rows


def test_one_row_for_each_run_and_fit_with_failures_and_links():
    unconverged = made.fit(posterior=made.posterior(converged=False, verdict="not converged: R-hat 1.3"))
    runs = {
        "north #1": made.results({"a": made.fit(), "b": unconverged}),
        "javascript:x": made.results({"a": made.fit()}),
        "=1+1": "<script>too few rows</script>",
    }
    files = build_summary("<b>Sites</b>", runs)
    rows = csv_rows(files["summary.csv"])
    assert [(row["run"], row["fit"], row["status"], row["converged"]) for row in rows] == [
        ("north #1", "a", "converged", "true"),
        ("north #1", "b", "not converged", "false"),
        ("javascript:x", "a", "converged", "true"),
        ("'=1+1", "", "failed", ""),
    ]
    assert (float(rows[0]["nll"]), float(rows[0]["kappa.value"])) == (410, 3e-5)
    assert "R-hat 1.3" in rows[1]["warnings"]
    assert "too few rows" in rows[3]["warnings"]
    page = Page(files["summary.html"])
    assert {"./north%20%231/report.html", "./javascript%3Ax/report.html"} <= set(page.links)
    assert not {"script", "b"} & page.tags
    assert "<script>too few rows</script>" in page.text
