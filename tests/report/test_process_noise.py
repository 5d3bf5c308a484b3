"""What the report and the terminal say of fits with process noise, from made-up results."""

from pathlib import Path

import pytest

from fitting.report.build import compose
from fitting.report.diagnostics.rules import diagnose
from fitting.report.findings import findings
from fitting.report.render.html import render_html
from fitting.report.render.numbering import numbering
from fitting.terminal.summary import summarise
from tests.report import synthetic as made
from tests.support import ROOT

PARTICLE_FILTER = {"particles": 12, "log_likelihood_sd": 0.5, "time_step": 0.25}
PARTICLE_FILTER |= {"time_step_error": 0.1, "time_step_error_sd": 0.04}
CORRECTION = {"draws": 4000, "particles": 12, "ess": 3000, "pareto_k": 0.2}


def noisy(**changes):
    noise = made.fit().noise.model_dump() | {"process_noise": "environmental"}
    return made.fit(
        **{"noise": noise, "posterior": made.posterior(particle_filter=PARTICLE_FILTER)} | changes
    )


def outputs(results):
    """The terminal's text, and the report's."""
    document = compose(results, {})
    page = render_html(document, numbering(document), {}).decode()
    return " ".join(summarise(results, Path("out"), verbose=False).split()), " ".join(page.split())


def codes(results):
    found = [record.code for record in diagnose(results)]
    assert all(f"`{code}`" in (ROOT / "docs" / "reports.md").read_text("utf-8") for code in found)
    return found


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (
            {"particle_filter": PARTICLE_FILTER},
            "pseudo-marginal MCMC with 12 particles and time steps of 0.25",
        ),
        (
            {"particle_filter": PARTICLE_FILTER, "correction": CORRECTION},
            "importance sampling with 12 particles and",
        ),
        ({"correction": CORRECTION}, "importance sampling with 12 particles"),  # an older run folder
    ],
)
def test_every_output_says_how_the_posterior_was_sampled(fields, words):
    for text in outputs(made.results({"a": noisy(posterior=made.posterior(**fields))})):
        assert words in text


def test_the_terminal_and_the_first_page_say_what_the_prior_decides():
    results = made.results({"a": noisy(checks=made.checks())})
    assert "The prior mainly sets K" in outputs(results)[0]
    assert any("the prior mainly sets K" in one.text for one in compose(results, {}).front.findings)


@pytest.mark.parametrize(
    ("code", "sd", "cause"),
    [("low_ess", 0.5, "too few steps"), ("low_ess", 2.5, "is noisy (sd 2.5"), ("time_step", 0.5, "too long")],
)
def test_a_posterior_that_has_not_converged_names_its_cause_and_a_next_step(code, sd, cause):
    posterior = made.posterior(
        converged=False,
        shortfalls=[{"code": code, "severity": "error", "message": "a test failed"}],
        particle_filter=PARTICLE_FILTER | {"log_likelihood_sd": sd},
    )
    terminal, page = outputs(made.results({"a": noisy(posterior=posterior)}))
    assert cause in terminal and cause in page
    assert "Next: Set 'max_steps = 5000'" in terminal


@pytest.mark.parametrize(("autocorrelated", "code"), [(False, "steady_population"), (True, "flat_line")])
def test_a_flat_fit_is_an_error_only_if_it_misses_a_pattern(autocorrelated, code):
    best = made.least_squares(hardly_better_than_flat=True, autocorrelated=autocorrelated)
    assert codes(made.results({"a": noisy(least_squares=best)}))[0] == code


@pytest.mark.parametrize(
    "fault", [{"reliable": False}, {"converged": False}]
)  # the second is an older folder's
def test_a_failed_comparison_is_a_warning_and_no_finding(fault):
    ranking = made.ranking({"a": 0, "b": 1}, "leave-future-out")
    ranking["rows"][1] |= fault
    results = made.results({"a": noisy(), "b": noisy()}, comparison=[ranking])
    assert codes(results) == ["comparison_failed"]
    for text in (*outputs(results), *(one.text for one in findings(results))):
        assert "told apart" not in text and "not converged" not in text


def test_nlls_of_both_kinds_are_explained_where_they_stand_side_by_side():
    ranking = made.ranking({"a": 0, "b": 9}, "AICc") | {"marginal": True}
    terminal, page = outputs(made.results({"a": noisy(), "b": made.fit()}, comparison=[ranking]))
    assert "initial values integrated out" in terminal
    assert "Marginal nll" in page and "cannot be set against" in page


def test_of_many_parameters_that_feel_the_prior_the_most_sensitive_come_first():
    checks = made.checks()
    for place, check in enumerate(checks["priors"].values(), 1):
        check |= {"source": "both", "prior_sensitivity": 0.1 * place}
    terminal, _ = outputs(made.results({"a": noisy(checks=checks)}))
    assert "The prior has a say in 6 quantities, most in sigma, chi, kappa, K and r" in terminal
