"""The bundled studies against answers computed apart from this project.

Unless a test names another source, its values were computed with SciPy's solvers and optimisers from the
equations of Hsu, Liu and Magal. The `published` values are those of their Table 2.
"""

import csv
import re

import arviz
import numpy as np
import pytest
from pypdf import PdfReader
from scipy import stats

import fitting
from tests.support import TABLE, TABLE_2, results_in, run_process

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::fitting.FitWarning")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("hare-lynx")
    done = run_process("run", "hare-lynx", "--out", out)
    assert done.returncode == 0, done.stderr
    return out


@pytest.fixture(scope="module")
def results(folder):
    return results_in(folder)


@pytest.mark.parametrize(
    ("name", "sse", "values"),
    [
        ("published", 950.555, {"beta_N": 1.6567, "beta_P": 8.5127, "eta": 9.24}),
        ("refit", 943.159, {"beta_N": 1.6696, "kappa": 3.3175e-5, "beta_P": 8.1279, "eta": 8.8442}),
        ("free", 744.294, {"beta_N": 1.56823, "kappa": 2.8323e-5, "d": 0.81906, "c": 0.91413}),
        ("epsilon", 943.370, {"beta_N": 1.6694, "kappa": 3.32e-5, "beta_P": 8.1257, "eta": 8.8496}),
    ],
)
def test_the_four_fits(results, name, sse, values):
    best = results["fits"][name]["least_squares"]
    assert best["sse"] / 1e6 == pytest.approx(sse, rel=1e-5)
    assert {key: best["parameters"][key]["value"] for key in values} == pytest.approx(values, rel=1e-4)


def test_the_free_fit_has_no_handling_time_and_no_error_bar_for_it(results):
    found = results["fits"]["free"]["least_squares"]["parameters"]
    assert [(found[k]["value"], found[k]["stderr"]) for k in ("chi", "eta", "beta_P")] == [
        (0, None),
        *[(None, None)] * 2,
    ]


def test_the_epsilon_limit(results):
    gaps = {row["epsilon"]: (row["prey_gap"], row["predator_gap"]) for row in results["epsilon_convergence"]}
    expected = {
        5e-3: (57340, 57407),
        1e-3: (11218, 10249),
        1e-4: (1017.7, 914.56),
        1e-5: (102.63, 90.344),
        1e-6: (10.271, 9.0233),
    }
    for epsilon, pair in expected.items():
        assert gaps[epsilon] == pytest.approx(pair, rel=1e-3)
    assert (results["epsilon"]["order"], results["epsilon"]["refit_order"]) == pytest.approx((1, 1), abs=0.05)
    refits = {row["epsilon"]: row["sse"] / 1e6 for row in results["epsilon"]["refits"]}
    assert (refits[1e-4], refits[5e-3]) == pytest.approx((943.370, 956.004), rel=1e-5)


def test_the_effect_of_the_misprint_in_7_4(results):
    shifts = [one["gaps"]["prey"] for one in results["paper"]["misprints"] if one["where"] == "(7.4)"]
    assert shifts == pytest.approx([42, 3198], abs=0.6)


# The 5, 50 and 95 % points, from two independent samplers, each with an effective size above 50,000.
LIMIT_POSTERIOR = {
    "r": (0.526, 0.580, 0.649),
    "K": (5.05e5, 1.17e6, 5.3e6),
    "kappa": (2.615e-5, 2.904e-5, 3.252e-5),
    "chi": (0.0029, 0.0163, 0.0555),
    "d": (0.753, 0.831, 0.921),
    "c": (0.778, 0.933, 1.126),
    "sigma": (3838, 4604, 5655),
    "beta_P": (16.7, 56.5, 313),
}


def test_the_limit_posterior(results):
    found = results["fits"]["free"]["posterior"]["parameters"]
    for name, points in LIMIT_POSTERIOR.items():
        sd = np.log(points[2] / points[0]) / 3.29
        misses = np.log([found[name][q] for q in ("q05", "q50", "q95")]) - np.log(points)
        assert (np.abs(misses) < np.array([0.15, 0.1, 0.15]) * sd).all(), name


def test_every_posterior_converged_as_arviz_sees_it(folder, results):
    sampled = [name for name, fit in results["fits"].items() if fit["posterior"]]
    assert len(sampled) == 9
    for name in sampled:
        assert results["fits"][name]["posterior"]["converged"]
        data = arviz.from_netcdf(folder / "posteriors" / f"{name}.nc")
        assert float(arviz.ess(data, var_names=["r"])["r"]) > min(
            2000, results["fits"][name]["posterior"]["requested_ess"]
        )
        assert float(arviz.rhat(data, var_names=["r"])["r"]) < 1.01


def test_what_the_data_determine(results):
    free = results["fits"]["free"]
    assert (free["profiles"]["r"]["lower"], free["profiles"]["r"]["upper"]) == pytest.approx(
        (0.5079, 0.6430), rel=5e-4
    )
    assert [free["profiles"][k]["verdict"] for k in ("chi", "K", "beta_P")] == [
        "upper_only",
        "lower_only",
        "lower_only",
    ]
    assert {"chi": 1, "eta": 1} in [one["powers"] for one in free["combinations"]]
    assert (
        free["least_squares"]["autocorrelated"] and results["fits"]["free_ar1"]["independent_twin"] == "free"
    )


def test_the_equilibrium_is_unstable_in_22_percent_of_draws(results):
    """The share is from the same draws as LIMIT_POSTERIOR."""
    assert results["fits"]["free"]["dynamics"]["posterior"]["unstable"] == pytest.approx(0.22, abs=0.02)


def test_the_range_of_epsilon_in_which_assumption_2_2_holds(results):
    conditions = {one["name"]: one for one in results["fits"]["published_epsilon"]["dynamics"]["conditions"]}
    assert conditions["Assumption 2.2"]["epsilon"][0]["upper"] == pytest.approx(0.011080, rel=1e-4)


@pytest.fixture(scope="module")
def pages(folder):
    return [" ".join(page.extract_text().split()) for page in PdfReader(folder / "report.pdf").pages]


def test_a_short_first_page_answers_the_four_questions(pages):
    assert len(pages[0].split()) <= 350
    for words in (
        "Does the paper’s Table 2 come back? Yes, within 4.5 %",
        "the table is compatible with the data",
        "All 6 published values lie inside",
        "Does (7.2) approach (7.1)? Yes",
        "What may be concluded about Hares and Lynx?",
        "spells of length ε",
        "handling time",
        "initial values held at the first counts",
    ):
        assert words in pages[0]


def test_the_report_is_short_and_its_main_text_compares_the_two_models(pages):
    main = pages[: next(n for n, page in enumerate(pages) if page.startswith("Appendix A"))]
    assert len(main) <= 8 and len(pages) <= 25
    for words in ("(7.2) posterior", "Posterior densities", "largest gap", "Methods", "References", "Wiener"):
        assert words in " ".join(main)
    assert "90 % " not in " ".join(pages).replace("explains 90 %", "").replace("90 %, ", "")


def test_each_step_from_the_protocol_changes_one_assumption(folder):
    with (folder / "tables" / "assumptions.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [(row["fit"], row["change"]) for row in rows[1:]] == [
        ("free_start", "N0 and P0 estimated"),
        ("lognormal", "lognormal errors"),
        ("two_sigmas", "an error size for each series"),
        ("process_noise", "process noise"),
        ("free_ar1", "AR(1) errors"),
        ("lognormal_ar1", "AR(1) errors"),
    ]
    assert [row["fit"] for row in rows if not row["failed_checks"]] == ["process_noise", "lognormal_ar1"]
    assert (rows[0]["inside"], rows[4]["inside"]) == ("0", "6")


def test_the_joint_test_of_table_2_under_the_protocol(results):
    """With one normal sigma, twice the log likelihood ratio is n log(SSE / least SSE)."""
    statistic = 42 * np.log(950.555 / 744.294)
    test = results["paper"]["tests"]["free"]
    assert (test["held"], 2 * test["nll_rise"]) == pytest.approx((6, statistic), rel=1e-4)
    assert test["p_value"] == pytest.approx(stats.chi2.sf(statistic, 6), rel=1e-3)


def test_the_joint_test_refits_the_noise_as_a_whole_search_would(results):
    held = {name: TABLE_2[name] for name in ("r", "K", "kappa", "chi", "d", "c")}
    searched = fitting.fit(TABLE, scale=1000, parameters=held, process_noise=True, steps="fit")
    null = searched.results.fits["limit"].least_squares.approximate_nll
    rise = null - results["fits"]["process_noise"]["least_squares"]["approximate_nll"]
    assert results["paper"]["tests"]["process_noise"]["nll_rise"] == pytest.approx(rise, abs=0.02)


def test_a_fit_with_no_pages_keeps_its_tables_and_figures(folder):
    assert (folder / "tables" / "posterior-litter.csv").exists()
    assert not (folder / "figures" / "corner-litter.svg").exists()
    run = fitting.load_run(folder)
    assert run.plot("corner", fit="litter").axes and run.plot("forecast").axes


def test_the_lead_of_correlated_errors_is_judged_from_the_past_alone(results):
    (ranking,) = results["comparison"]
    assert (
        ranking["criterion"] == "leave-future-out" and max(row["delta_elpd"] for row in ranking["rows"]) < 15
    )


def test_the_reports_are_rebuilt_from_the_folder(folder):
    before = (folder / "report.html").read_text("utf-8")
    assert not re.search(r'(src|href)="https?:', before)
    for name in ("report.html", "report.pdf"):
        (folder / name).unlink()
    assert run_process("report", folder).returncode == 0
    assert (folder / "report.html").read_text("utf-8") == before
    assert (folder / "report.pdf").read_bytes().startswith(b"%PDF")


# Means and sds of the 10,000 Stan draws in posteriordb's hudson_lynx_hare-lotka_volterra.
POSTERIORDB = {
    "alpha": (0.546864, 0.063055),
    "beta": (0.0277473, 0.0041547),
    "gamma": (0.800095, 0.089370),
    "delta": (0.0240859, 0.0035281),
    "N0": (34.0352, 2.9169),
    "P0": (5.93590, 0.53055),
    "sigma_prey": (0.248057, 0.043263),
    "sigma_predator": (0.251017, 0.043590),
}


def test_the_posteriordb_problem():
    found = fitting.run("stan-lynx-hare", steps="sample").results.fits["lotka_volterra"].posterior
    assert found.converged
    for name, (mean, sd) in POSTERIORDB.items():
        assert found.parameters[name].mean == pytest.approx(mean, abs=0.1 * sd)
        assert found.parameters[name].sd == pytest.approx(sd, rel=0.05)


def test_every_model_of_the_comparison_is_fitted():
    """The references are the best of 600 starts each, with SciPy."""
    fits = fitting.run("model-comparison", steps="fit").results.fits
    assert all(fit.least_squares for fit in fits.values())
    assert (fits["lotka_volterra"].least_squares.nll, fits["limit"].least_squares.nll) == pytest.approx(
        (122.926, 122.351), abs=1e-3
    )
