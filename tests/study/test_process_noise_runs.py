"""Whole runs with process noise, and the test that asks for it."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import fitting
from benchmarks import alarms
from benchmarks.process_noise import ProcessNoise
from benchmarks.series import read
from fitting.inference import least_squares
from fitting.report.findings import findings
from fitting.study.reopening import refitted
from fitting.terminal.summary import summarise
from tests.support import LOTKA, REAL_FILES, line_data, needs_real_files, simulated

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::fitting.FitWarning")]
NOISY = {"process_noise": "environmental"}


def only(run):
    (fit,) = run.results.fits.values()
    assert not fit.errors
    return fit


def test_a_random_walk_has_its_posterior_profile_forecast_and_risk(tmp_path):
    path = tmp_path / "m.toml"
    path.write_text('[equations]\nN = "r*N"\n[parameters]\nr.min = -inf')
    steps = np.random.default_rng(0).normal(0.02, 0.2, 40)
    table = pd.DataFrame({"year": np.arange(41), "N": 100 * np.exp(np.append(0, np.cumsum(steps)))})
    entries, last = {"sigma_N": 0, "tau_N": 0.2, "r": {"prior": "normal(mean=0, sd=10)"}}, table.N[40]
    options = {
        "threshold": {"N": last / 2},
        "horizon": 10,
        "steps": "profile,bootstrap,dynamics",
        "refits": 200,
    }
    run = fitting.fit(table, path, parameters=entries, **NOISY, **options)
    fit, rate, error = only(run), steps.mean() + 0.02, 0.2 / 40**0.5
    found = fit.posterior.parameters["r"]
    assert (found.mean, found.sd, fit.least_squares.parameters["r"].stderr) == pytest.approx(
        (rate, error, error), abs=0.003
    )
    for ends in (fit.profiles["r"], fit.bootstrap["parametric"].intervals["r"]):
        assert (ends.lower, ends.upper) == pytest.approx(rate + 1.96 * error * np.array([-1, 1]), abs=0.015)
    ahead = run.fits["m"].predict([50, 40])
    spread = 1.645 * np.hypot(0.2 * 10**0.5, 10 * error)
    assert np.log(ahead.loc[0, ["q05", "q95"]].astype(float) / last).tolist() == pytest.approx(
        10 * steps.mean() + np.array([-spread, spread]), abs=0.15
    )
    assert ahead.q05[1] == pytest.approx(last, rel=0.01)
    drifts, width = stats.norm(steps.mean(), error).ppf(np.linspace(0.01, 0.99, 50)), 0.2 * 10**0.5
    crossing = special.ndtr((-np.log(2) - 10 * drifts) / width) + 2 ** (-drifts / 0.02) * special.ndtr(
        (10 * drifts - np.log(2)) / width
    )
    assert fit.risks[0].probability == pytest.approx(crossing.mean(), abs=0.05)


def test_pooled_sites_with_an_absent_and_a_hidden_species_take_every_step(tmp_path):
    path = tmp_path / "m.toml"
    path.write_text(
        '[equations]\nx = "r*x*(1 - x/K) - 0.002*x*y"\ny = "h - y"\nh = "-0.1*h"\n[observe]\nx = "x"\ny = "y"'
    )
    parts = []
    for site in range(4):
        truth = {
            "r": 0.8,
            "K": 200 + 60 * site,
            "x0": 30,
            "y0": 50 * bool(site),
            "h0": 100 * bool(site),
            "tau_x": 0.15,
            "tau_y": 0.1,
            "tau_h": 0,
        }
        path_ = fitting.simulate(path, truth, until=14, points=15, seed=site)
        parts.append(
            path_.assign(site=site, **{k: np.random.default_rng(site).poisson(path_[k]) for k in "xy"})[
                ["site", "time", "x", "y"]
            ]
        )
    entries = {"K": {"spread": "lognormal"}, "tau_h": 0, "h0[0]": 0, "tau_y": 0.1}
    options = {
        "experiments": "site",
        "noise": "poisson",
        "steps": "all",
        "ess": 200,
        "refits": 40,
        "starts": 16,
    }
    run = fitting.fit(pd.concat(parts), path, parameters=entries, out=tmp_path / "out", **NOISY, **options)
    fit = only(run)
    assert fit.posterior.converged
    assert fit.posterior.parameters["tau_x"].q025 < 0.15 < fit.posterior.parameters["tau_x"].q975
    assert fit.forecast.validation.scores["model"].coverage > 0.75
    assert not [text for text in run.warnings if "could not be drawn" in text]
    again = fitting.load_run(tmp_path / "out").fits["m"].predict([20])
    assert again.q50.tolist() == pytest.approx(run.fits["m"].predict([20]).q50.tolist(), rel=0.1)


def test_the_test_fires_with_process_noise_and_not_without():
    *without, noisy = alarms.CASES
    assert [alarms.fires(case, 1) for case in (*without, noisy)] == [False, False, False, True]


def test_a_serially_dependent_fit_has_all_ranked_by_leave_future_out(tmp_path):
    (tmp_path / "m.toml").write_text(
        '[equations]\nx = "slope"\n[parameters]\nslope.min = -inf\nx0.min = -inf'
    )
    data = line_data()
    pd.DataFrame({"t": data.times, "x": data.series[0].values}).to_csv(tmp_path / "d.csv", index=False)
    fit = 'model = "m.toml"\nnoise = "normal"\nparameters = { sigma_x = 2, '
    fit += 'slope.prior = "normal(mean=0, sd=10)", x0.prior = "normal(mean=0, sd=100)"'
    (tmp_path / "s.toml").write_text(
        f'data.file = "d.csv"\n[fits.a]\n{fit} }}\n[fits.b]\nar1 = true\n{fit}, ar1_x = 0.6 }}'
    )
    (ranking,) = fitting.run(tmp_path / "s.toml", steps="compare").results.comparison
    assert (ranking.criterion, ranking.predicted) == ("leave-future-out", 12)
    for row in ranking.rows:
        t, y = data.times, data.series[0].values
        covariance = 100 * np.outer(t, t) + 1e4 + 4 * {"a": 0, "b": 0.6}[row.fit] ** np.abs(t[:, None] - t)
        whole, early = (stats.multivariate_normal(cov=covariance[:n, :n]).logpdf(y[:n]) for n in (25, 13))
        assert row.elpd_loo == pytest.approx(whole - early, abs=0.15)


@needs_real_files
def test_veilleuxs_series_asks_for_process_noise_and_has_the_exact_posterior(tmp_path):
    file = REAL_FILES / "veilleux_causemap.txt"
    plain = fitting.fit(file, "lotka_volterra", steps="fit")
    test = only(plain).checks.process_noise
    assert test.marginal_nll - test.gain == pytest.approx(623.62, abs=0.2)  # the filter's best, as below
    gravest = next(one for one in plain.diagnostics if one.severity != "set_up")  # the file has no header
    assert "--process-noise" in gravest.remedy
    priors = ProcessNoise(read(file)).study_in(tmp_path)["fits"]["process_noise"]["parameters"]
    run = fitting.fit(file, "lotka_volterra", parameters=priors, steps="sample", **NOISY)
    fit = only(run)
    means = np.array([1.622, 0.02786, 0.653, 0.00747, 0.295, 0.461, 0.132, 0.114])
    sds = np.array([0.134, 0.00246, 0.137, 0.00109, 0.060, 0.050, 0.027, 0.028])
    assert fit.posterior.converged and fit.least_squares.approximate_nll == pytest.approx(623.62, abs=0.01)
    assert (np.abs([fit.posterior.parameters[name].mean for name in priors] - means) < 0.2 * sds).all()
    assert run.fits["lotka_volterra"].lmfit.params["alpha"].value == pytest.approx(
        fit.least_squares.parameters["alpha"].value, rel=1e-3
    )


@needs_real_files
def test_the_great_tits_grow_logistically_with_poisson_counts(tmp_path):
    path = tmp_path / "m.toml"
    path.write_text('[equations]\nN = "r*N*(1 - N/K)"')
    fit = only(fitting.fit(REAL_FILES / "parus.csv", path, noise="poisson", steps="sample", **NOISY))
    assert fit.posterior.converged and fit.least_squares.nll_se < 0.1
    assert 170 < fit.least_squares.parameters["K"].value < 240


@pytest.mark.parametrize("sigma", [3e-5, 1e-3])
def test_the_solvers_errors_do_not_pass_for_process_noise(sigma):
    data = simulated("lotka_volterra", LOTKA, np.arange(0, 60.0, 2), sigma)
    table = pd.DataFrame({"year": data.times} | {one.name: one.values for one in data.series})
    assert not only(fitting.fit(table, "lotka_volterra", steps="fit", starts=32)).checks.process_noise.needed


def test_the_alarm_speaks_of_no_cycles_in_a_growth_curve_and_dates_its_start(tmp_path):
    path = tmp_path / "m.toml"
    path.write_text('[equations]\nN = "r*N"')
    logs = np.cumsum(np.random.default_rng(0).normal(0.2, 0.2, 60))
    table = pd.DataFrame({"date": pd.date_range("2021-02-01", periods=60), "N": 100 * np.exp(logs)})
    with pytest.warns(fitting.FitWarning) as caught:
        run = fitting.fit(table, path, steps="fit", start="2021-01-30")
    (alarm,) = [str(one.message) for one in caught if "show process noise" in str(one.message)]
    assert "The intervals, tests and p-values are not to be trusted" in alarm
    assert "(2021-01-30)" in summarise(run.results, tmp_path, verbose=False)


def fit_counts(tmp_path, equation, counts, **options):
    path = tmp_path / "m.toml"
    path.write_text(f'[equations]\nN = "{equation}"')
    table = pd.DataFrame({"year": 1960 + np.arange(len(counts)), "N": counts})
    return fitting.fit(table, path, **{"steps": "fit", "starts": 16} | NOISY | options)


def random_walk(count=25, drift=0.05):
    return 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(drift, 0.1, count)))


def test_a_steady_population_can_be_well_fitted(tmp_path):
    rng = np.random.default_rng(0)
    run = fit_counts(tmp_path, "r*N*(1 - N/K)", rng.poisson(rng.lognormal(5.3, 0.25, 30)), noise="poisson")
    assert only(run).least_squares.explained["N"] < 0.2
    assert not {"flat_line", "steady_population"} & {one.code for one in run.diagnostics}


def test_skill_is_given_beside_the_last_count_and_an_outlier_by_its_time(tmp_path):
    counts = random_walk(50)
    counts[30:] *= 3
    run = fit_counts(tmp_path, "r*N", counts)
    logs = np.log(counts)
    baseline = 1 - (np.diff(logs) ** 2).sum() / (len(logs) * logs.var())
    assert only(run).least_squares.explained_by_last_count["N"] == pytest.approx(baseline)
    assert f"the last count alone explains {100 * baseline:.0f}" in findings(run.results)[0].text
    (record,) = [one for one in run.diagnostics if one.code == "outliers"]
    assert "N at 1990 (" in record.message and record.numbers["outliers"] == 1


def test_a_fit_with_all_held_has_its_nll_and_refuses_a_far_prediction_with_a_time_that_works(tmp_path):
    counts = random_walk()
    entries = {"r": 0.05, "tau_N": 0.1, "sigma_N": 0.05, "N0": {"prior": "lognormal(median=100, sigma=1)"}}
    run = fit_counts(tmp_path, "r*N*(1 - N/1e12)", counts, parameters=entries)
    assert only(run).least_squares.nll == pytest.approx(walk_nll(counts, 0.05, 0.1, 0.05), abs=0.05)
    with pytest.raises(fitting.InputError, match="Ask for times up to") as refusal:
        run.fits["m"].predict([1e5])
    latest = float(re.search(r"up to (\S+)\.$", str(refusal.value))[1])
    assert run.fits["m"].predict([latest]).q50[0] > counts[-1]


def walk_nll(counts, rate, tau, sigma):
    """In closed form: under exponential growth the log counts are jointly normal, from a median of 100."""
    t = np.arange(len(counts))
    covariance = 1 + tau**2 * np.minimum.outer(t, t) + sigma**2 * np.eye(len(t))
    normal = stats.multivariate_normal(np.log(100) + (rate - tau**2 / 2) * t, covariance)
    return np.log(counts).sum() - normal.logpdf(np.log(counts))


def test_the_gain_and_a_ranking_of_both_kinds_have_initial_values_integrated_out(tmp_path):
    counts = random_walk()
    pd.DataFrame({"t": np.arange(len(counts)), "N": counts}).to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "m.toml").write_text('[equations]\nN = "r*N"')
    fit = 'model = "m.toml"\nstarts = 16\ness = 200\nparameters.N0.prior = "lognormal(median=100, sigma=1)"'
    (tmp_path / "s.toml").write_text(
        f'data.file = "d.csv"\n[fits.plain]\n{fit}\n[fits.noisy]\nprocess_noise = true\n{fit}'
    )
    results = fitting.run(tmp_path / "s.toml", steps="compare").results
    plain = optimize.minimize(lambda x: walk_nll(counts, x[0], 0, x[1]), [0.05, 0.1], method="Powell").fun
    noisy = optimize.minimize(lambda x: walk_nll(counts, *x), [0.05, 0.1, 0.05], method="Powell").fun
    assert results.fits["plain"].checks.process_noise.gain == pytest.approx(plain - noisy, abs=0.1)
    (ranking,) = results.comparison
    rows = {row.fit: (row.parameters, row.nll) for row in ranking.rows}
    assert rows == {"plain": (2, pytest.approx(plain, abs=0.02)), "noisy": (3, pytest.approx(noisy, abs=0.1))}
    assert ranking.marginal and ranking.criterion == "leave-future-out"
    assert all(row.converged and row.reliable for row in ranking.rows)


def test_dynamics_start_from_the_smoothed_state_and_forecasts_from_the_last_counts(tmp_path):
    # It starts below an Allee threshold of 20 and crosses that by chance, so its typical size is above it.
    counts = np.array([8, 9, 12, 17, 25, 38, 60, 80, 95, 102, 96, 105, 99, 93, 101, 104, 97, 100, 55.0])
    entries = {"sigma_N": 0.02, "r": {"prior": "lognormal(median=0.05, sigma=0.3)", "max": 0.1}}
    entries["N0"] = {"prior": "lognormal(median=60, sigma=2)"}
    options = {"parameters": entries, "steps": "dynamics", "ess": 200}
    run = fit_counts(tmp_path, "r*N*(N/20 - 1)*(1 - N/100)", counts, **options)
    dynamics = only(run).dynamics
    assert dynamics.lost == ["N"] and dynamics.posterior.same_loss == 1
    assert run.fits["m"].predict([1978.01]).q50[0] == pytest.approx(55, rel=0.05)


def test_too_few_steps_are_named_with_a_number_that_suffices(tmp_path):
    options = {"steps": "sample", "ess": 4000}
    run = fit_counts(tmp_path, "r*N", random_walk(), max_steps=10, **options)
    (record,) = [one for one in run.diagnostics if one.code == "not_converged"]
    assert "too few steps" in record.message
    steps = int(re.search(r"max_steps = (\d+)", record.remedy)[1])
    assert only(fit_counts(tmp_path, "r*N", random_walk(), max_steps=steps, **options)).posterior.converged


def test_a_fit_with_a_noise_floor_reopens_at_its_stored_values(tmp_path, monkeypatch):
    def with_floor(problem, seed, map_tasks):
        return least_squares._fit_with_floor(problem, 0.3, seed, map_tasks)

    monkeypatch.setattr(least_squares, "fit", with_floor)
    run = fit_counts(tmp_path, "r*N", random_walk(), out=tmp_path / "out", steps="profile,report")
    fit = only(run)
    assert fit.noise_floor == 0.3 and not fit.profiles
    sigma = fit.least_squares.parameters["sigma_N"]
    assert sigma.status == "lower_bound" and f"sigma_N\u00a0=\u00a0{sigma.value:.2g}" in " ".join(
        run.warnings
    )
    again = fitting.load_run(tmp_path / "out").fits["m"].lmfit.params
    for name, estimate in fit.least_squares.parameters.items():
        assert again[name].value == pytest.approx(estimate.value, rel=1e-3)


def test_a_stored_fit_is_known_by_its_predictions_and_not_by_its_smoothed_path(tmp_path):
    run = fit_counts(tmp_path, "r*N", random_walk(), out=tmp_path / "out")
    record = only(run).model_copy(deep=True)
    best = record.least_squares
    best.curves.series["N"][5] *= 1.5  # as another smoother might give it
    problem, u = refitted(tmp_path / "out", "m", record, run.results.data)
    assert problem.nll(u[None])[0] == pytest.approx(best.approximate_nll, abs=0.01)
    best.residuals["N"].fitted[5] *= 1.5
    with pytest.raises(fitting.RunError, match="no longer gives"):
        refitted(tmp_path / "out", "m", record, run.results.data)
