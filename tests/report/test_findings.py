import subprocess
import sys

import pytest

from fitting.report.estimates.agreement import disagreements, widenings
from fitting.report.estimates.statements import shown_value
from fitting.report.findings import findings
from fitting.report.posterior.statements import prior_influence
from fitting.report.process_noise.section import section as noise_section
from fitting.report.text import plain
from tests.report import synthetic as made


def said(results, warning):
    return [f.text.replace("\u00a0", " ") for f in findings(results) if f.warning == warning]


def test_a_sound_fit_has_findings_and_no_warnings():
    results = made.results()
    assert said(results, True) == []
    assert "90 % of the variance in Hares and 93 % in Lynx" in said(results, False)[0]
    assert "r (a parameter, 0.492 to 0.732/year)" in said(results, False)[1]


def best(**changes):
    return {"least_squares": made.least_squares(**changes)}


TROUBLES = {
    "Sampling has not converged": {
        "posterior": made.posterior(converged=False, verdict="not converged: R-hat 1.3")
    },
    "R-hat 1.3": {"posterior": made.posterior(converged=False, verdict="not converged: R-hat 1.3")},
    "optimiser has not converged": best(converged=False),
    "'profile' step failed": {"errors": {"profile": "no solve succeeded"}},
    "chi = 0": best(parameters={"chi": {"value": 1e-13, "status": "lower_bound"}}),
    "K → ∞": best(parameters={"K": {"value": None, "status": "upper_bound"}}),
    "flat in some parameters": best(parameters={"K": {"value": 3, "status": "flat"}}),
    "hardly better than a flat line": best(hardly_better_than_flat=True),
    "rival optima": best(search=made.search(rivals=1)),
    "no second start": best(search=made.search() | {"reached_best": 1}),
    "autocorrelated": best(autocorrelated=True),
    "between the observations": {"warnings": ["The curve cycles between the observations."]},
    "“AR(2) on logs”": {"forecast": made.forecast(winner="AR(2) on logs")},
    "30 of 200 block": {"bootstrap": {"block": {"refits": 200, "failed": 30, "intervals": {}}}},
    "could not be followed to their ends": {
        "profiles": {"K": made.profile(1, "lower_only") | {"complete": False}}
    },
}


@pytest.mark.parametrize("words", TROUBLES)
def test_each_trouble_is_one_warning_however_many_fits_have_it(words):
    fits = {"good": made.fit()} | {name: made.fit(**TROUBLES[words]) for name in ("one", "two")}
    (warning,) = said(made.results(fits), True)
    assert words in warning
    assert "fits 'one' and 'two'" in warning
    assert "good" not in warning


@pytest.mark.parametrize(
    "changes",
    [
        *TROUBLES.values(),
        {"checks": made.checks() | {"process_noise": {"gain": 9, "p_value": 1e-5, "needed": True}}},
        best(parameters={name: {"value": 1, "status": "lower_bound"} for name in made.VARYING}),
    ],
)
def test_the_first_page_does_not_blame_the_main_fit_for_the_trouble_of_another(changes):
    results = made.results({"good": made.fit(), "other": made.fit(**changes)})
    (warning,) = [one for one in findings(results) if one.warning]
    assert "'other'" in plain(warning.brief)


def test_the_first_page_counts_many_fits_that_share_a_warning_with_the_main_one():
    fits = {name: made.fit(**TROUBLES["rival optima"]) for name in "abc"} | {"d": made.fit()}
    (warning,) = [one for one in findings(made.results(fits)) if one.warning]
    assert plain(warning.brief) == "There are rival optima in the main fit and 2 others."
    assert "fits 'a', 'b' and 'c'" in warning.text


def test_the_first_page_gives_the_verdict_on_a_forecast_that_is_not_the_main_fits():
    results = made.results({"main": made.fit(), "other": made.fit(forecast=made.forecast())})
    briefs = [plain(one.brief) for one in findings(results)]
    assert "On held-out data, the forecasts of fit 'other' beat the naive ones." in briefs


def test_the_section_on_process_noise_speaks_of_the_fit_that_is_warned_of():
    def tested(p_value):
        test = {"gain": 9, "p_value": p_value, "needed": p_value < 0.01}
        return made.fit(checks=made.checks() | {"process_noise": test})

    results = made.results({"good": tested(0.5), "other": tested(1e-5)})
    (paragraph,) = noise_section(results, {}).blocks
    assert "'other' has no process noise, which is needed" in plain(paragraph.text)


def test_no_warning_is_dropped_when_all_come_at_once():
    fits = {f"fit{index}": made.fit(**changes) for index, changes in enumerate(TROUBLES.values())}
    results = made.results(
        fits, data=made.data(warnings=["The reader guessed."]), errors={"compare": "broke"}
    )
    warnings = said(results, True)
    for words in (*TROUBLES, "The reader guessed.", "'compare' step failed"):
        assert words in " ".join(warnings)
    assert "failed" in warnings[0]


def test_zeros_are_a_warning_only_under_log_scale_noise():
    data = made.data()
    data["series"]["prey"]["values"][:3] = 0
    lognormal = made.fit(noise=made.fit().noise.model_dump() | {"name": "lognormal"})
    (warning,) = said(made.results({"plain": made.fit(), "logs": lognormal}, data=data), True)
    assert "3 zeros in Hares" in warning
    assert "below the detection limit, not as absence in fit 'logs'" in warning


def test_the_prior_is_not_called_harmless_when_the_posterior_is_against_its_limit():
    checks = made.checks()
    assert "hardly matters" in " ".join(prior_influence(made.fit(checks=checks)))
    checks["priors"]["beta_P"]["pressed_against"] = 8
    assert "hardly matters" not in " ".join(prior_influence(made.fit(checks=checks)))


def test_what_is_derived_from_a_bound_can_be_infinite():
    assert shown_value(made.study().fits["free"], "beta_P") == float("inf")  # 1/chi, at chi = 0


def test_profiles_and_the_published_table_are_put_in_words():
    text = " ".join(said(made.study(), False))
    assert "only an upper limit on chi" in text
    assert "only a lower limit on K (a parameter, above 986,000 Hares) and beta_P" in text
    assert "beta_P and chi are determined only as a product" in text
    assert "comes back within 4.5 % once K and chi are held" in text
    assert "not the least-squares optimum: fit 'free' lowers the sum of squares by 25 %" in text
    assert "p = 0.092" in text  # chi-squared with 4 degrees of freedom: (1 + 4) exp(-4)


@pytest.mark.parametrize(
    ("gaps", "verdict"),
    [
        ({"a": 0, "b": 1, "c": 9}, "'a' and 'b' cannot be told apart; 'c' does worse"),
        ({"a": 0, "b": 1, "c": 2}, "the 3 fits cannot be told apart"),
        ({"b": 0, "a": 8, "c": 9}, "'b' ranks first, ahead of the next, 'a' (by 8.0 ± 2.0)"),
    ],
)
def test_the_verdict_between_fits(gaps, verdict):
    results = made.results({name: made.fit() for name in "abc"}, comparison=[made.ranking(gaps)])
    assert verdict in " ".join(said(results, False))


def test_methods_are_said_to_disagree_only_when_they_do():
    assert disagreements(made.fit()) == []
    assert "agree" in disagreements(made.fit(posterior=made.posterior()))[0].split()[2]
    wide = {
        "block": {
            "refits": 9,
            "failed": 0,
            "intervals": {"r": {"lower": 0.6 * 0.82**2, "upper": 0.6 * 1.22**2}},
        }
    }
    text = plain(" ".join(disagreements(made.fit(bootstrap=wide))))
    assert "For r, the block bootstrap interval is 2.0 times as wide as the linearised one." in text


def test_ar1_intervals_are_compared_with_their_twins():
    wider = {n: {"value": 1, "status": "ok", "lower": 0.82**3, "upper": 1.22**3} for n in made.VARYING}
    fits = {"plain": made.fit(), "ar1": made.fit(independent_twin="plain", **best(parameters=wider))}
    (widening,) = widenings(made.results(fits))
    assert "widen the linearised intervals of 'plain': they become 3.0 times as wide" in plain(
        widening.summary
    )


def test_findings_do_not_import_matplotlib():
    script = "import sys, fitting.report.findings; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
