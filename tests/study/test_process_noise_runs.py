"""Whole runs with process noise, and the test that asks for it."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import fitting
from benchmarks import alarms
from benchmarks.process_noise import ProcessNoise
from benchmarks.series import read
from fitting.terminal.summary import summarise
from tests.support import LOTKA, REAL_FILES, line_data, needs_real_files, simulated

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::fitting.FitWarning")]
NOISY = {"process_noise": "environmental"}


def only(run):
    (fit,) = run.results.fits.values()
    assert not fit.errors
    return fit


def test_a_random_walk_has_its_posterior_profile_forecast_and_risk(tmp_path):
    (path := tmp_path / "m.toml").write_text('[equations]\nN = "r*N"\n[parameters]\nr.min = -inf')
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
    (path := tmp_path / "m.toml").write_text(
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


def test_a_fit_with_memory_has_all_ranked_by_the_past_alone(tmp_path):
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
    assert only(plain).checks.process_noise.gain == pytest.approx(694.93 - 623.62, abs=0.2)
    assert "--process-noise" in plain.warnings[0]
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
    (path := tmp_path / "m.toml").write_text('[equations]\nN = "r*N*(1 - N/K)"')
    fit = only(fitting.fit(REAL_FILES / "parus.csv", path, noise="poisson", steps="sample", **NOISY))
    assert fit.posterior.converged and fit.least_squares.nll_se < 0.1
    assert 170 < fit.least_squares.parameters["K"].value < 240


@pytest.mark.parametrize("sigma", [3e-5, 1e-3])
def test_the_solvers_errors_do_not_pass_for_process_noise(sigma):
    data = simulated("lotka_volterra", LOTKA, np.arange(0, 60.0, 2), sigma)
    table = pd.DataFrame({"year": data.times} | {one.name: one.values for one in data.series})
    assert not only(fitting.fit(table, "lotka_volterra", steps="fit", starts=32)).checks.process_noise.needed


def test_the_alarm_speaks_of_no_cycles_in_a_growth_curve_and_dates_its_start(tmp_path):
    (path := tmp_path / "m.toml").write_text('[equations]\nN = "r*N"')
    logs = np.cumsum(np.random.default_rng(0).normal(0.2, 0.2, 60))
    table = pd.DataFrame({"date": pd.date_range("2021-02-01", periods=60), "N": 100 * np.exp(logs)})
    with pytest.warns(fitting.FitWarning) as caught:
        run = fitting.fit(table, path, steps="fit", start="2021-01-30")
    (alarm,) = [str(one.message) for one in caught if "show process noise" in str(one.message)]
    assert "The intervals are not to be trusted" in alarm
    assert "(2021-01-30)" in summarise(run.results, tmp_path, verbose=False)
