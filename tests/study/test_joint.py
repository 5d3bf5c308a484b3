"""Several experiments in one fit, against closed forms, SciPy and published answers."""

import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy import integrate, optimize, stats

import fitting
from tests.support import REAL_FILES, ROOT, needs_real_files

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::fitting.FitWarning", "error::RuntimeWarning"),
]
LINE = '[equations]\nx = "slope"\n[parameters]\nslope = {min = -inf}\nx0 = {min = -inf}'
GROWTH = '[equations]\nN = "r*N*(1 - N/K)"\n'


@pytest.fixture
def model(tmp_path):
    def write(text):
        path = tmp_path / "own.toml"
        path.write_text(text)
        return path

    return write


def only(run):
    (fit,) = run.results.fits.values()
    assert not fit.errors
    return fit


def values(fit):
    return {name: one.value for name, one in fit.least_squares.parameters.items()}


def lines(slopes, seed=0, count=8, sigma=1.0):
    """Sites on straight lines, each with its own intercept and times."""
    rng, parts = np.random.default_rng(seed), []
    for site, slope in enumerate(slopes):
        day = np.arange(count) * (1 + site / 10)
        x = 30 + 3 * site + slope * day + sigma * rng.normal(size=count)
        parts.append(
            pd.DataFrame({"site": f"s{site}", "soil": ("clay", "sand")[site % 2], "day": day, "x": x})
        )
    return pd.concat(parts)


def test_a_slope_for_each_level_is_the_analysis_of_covariance(model):
    table = lines([2.0, 2.3] * 7)
    options = {"experiments": "site", "noise": "normal", "steps": "profile,bootstrap", "refits": 100}
    fit = only(fitting.fit(table, model(LINE), parameters={"slope": {"per": "soil"}}, **options))
    sites, soils = (pd.get_dummies(table[name]).to_numpy(float) for name in ("site", "soil"))
    day = table[["day"]].to_numpy()
    design = np.hstack([soils * day, sites])
    (best, (apart,)), (together,) = (
        np.linalg.lstsq(design, table.x)[:2],
        np.linalg.lstsq(np.hstack([day, sites]), table.x)[1],
    )
    left = len(table) - design.shape[1]
    error = np.sqrt(apart / left * np.linalg.inv(design.T @ design)[1, 1])
    sand = fit.least_squares.parameters["slope[sand]"]
    assert (sand.value, sand.stderr) == pytest.approx((best[1], error), rel=1e-4)
    assert fit.variation["slope"].p_value == pytest.approx(
        stats.f.sf((together / apart - 1) * left, 1, left), rel=1e-2
    )
    for found in (fit.profiles["slope[sand]"], fit.bootstrap["parametric"].intervals["slope[sand]"]):
        assert (found.lower, found.upper) == pytest.approx(
            best[1] + error * np.array([-2, 2]), abs=0.7 * error
        )


def marginal_nll(table, mean, sd, sigma):
    """Of `lines` with known intercepts, whose slopes are normal."""
    total = 0
    for site, (_, one) in enumerate(table.groupby("site", sort=False)):
        day = one.day.to_numpy()
        covariance = sd**2 * np.outer(day, day) + sigma**2 * np.eye(len(day))
        total -= stats.multivariate_normal(30 + 3 * site + mean * day, covariance).logpdf(one.x)
    return total


@pytest.mark.parametrize("spread", [0.0, 0.5])
def test_pooled_slopes_have_the_closed_forms_likelihood_and_posterior(model, spread):
    table = lines(2 + spread * np.random.default_rng(1).normal(size=6), seed=2)
    entries = {
        "slope": {"spread": "normal", "prior": "normal(mean=0, sd=100)"},
        "slope_sd": {"prior": "halfnormal(sd=1)"},
        "sigma_x": 1,
    } | {f"x0[s{site}]": 30 + 3 * site for site in range(6)}
    options = {"experiments": "site", "noise": "normal", "steps": "sample", "ess": 4000}
    fit = only(fitting.fit(table, model(LINE), parameters=entries, **options))
    best = optimize.minimize(lambda p: marginal_nll(table, *p, 1), [2, 0.3], method="Nelder-Mead", tol=1e-8)
    assert fit.least_squares.nll == pytest.approx(best.fun, abs=1e-4)
    assert values(fit)["slope_sd"] == pytest.approx(abs(best.x[1]), abs=2e-3)
    assert (fit.variation["slope"].p_value < 0.05) == (spread > 0)

    sds, levels = np.geomspace(1e-4, 4, 200), []
    for sd in sds:  # the mean is integrated out: the nll is a parabola in it
        curve, slope, level = np.polyfit([1, 2, 3], [marginal_nll(table, x, sd, 1) for x in (1, 2, 3)], 2)
        levels.append(slope**2 / (4 * curve) - level - np.log(curve) / 2 - sd**2 / 2 + np.log(sd))
    weights = np.exp(levels - np.max(levels))
    below = (np.cumsum(weights) - weights / 2) / weights.sum()
    found = fit.posterior.parameters["slope_sd"]
    assert fit.posterior.converged
    assert np.interp([found.q05, found.q50, found.q95], sds, below) == pytest.approx(
        [0.05, 0.5, 0.95], abs=0.025
    )


def test_a_known_sd_gives_weighted_least_squares_and_each_series_has_its_noise(model):
    rng, day = np.random.default_rng(0), np.arange(12.0)
    sd = rng.uniform(0.5, 4, 12)
    table = pd.DataFrame(
        {"day": day, "x": 20 + 2 * day + sd * rng.normal(size=12), "SE": sd, "n": rng.poisson(7, 12)}
    )
    text = '[equations]\nx = "slope"\nn = "0"'
    noise = {"x": "normal", "n": "poisson"}
    fit = only(fitting.fit(table, model(text), sd={"x": "SE"}, noise=noise, steps="fit"))
    (slope, start), covariance = np.polyfit(day, table.x, 1, w=1 / sd, cov="unscaled")
    nll = stats.norm(start + slope * day, sd).logpdf(table.x) + stats.poisson(table.n.mean()).logpmf(table.n)
    assert values(fit) == pytest.approx({"slope": slope, "x0": start, "n0": table.n.mean()}, rel=1e-5)
    assert fit.least_squares.nll == pytest.approx(-nll.sum())
    assert fit.least_squares.parameters["slope"].stderr == pytest.approx(covariance[0, 0] ** 0.5, rel=1e-3)


def test_the_time_and_size_of_a_cull_are_found_without_a_guess(model):
    """The data are the logistic curve's closed form, with r = 0.4 and a cull in 2011."""
    day = np.arange(1990, 2030.0)

    def logistic(start, time):
        return 5e6 / (1 + (5e6 / start - 1) * np.exp(-0.4 * time))

    curve = np.where(day <= 2011, logistic(1e5, day - 1990), logistic(0.2 * logistic(1e5, 21), day - 2011))
    table = pd.DataFrame({"year": day, "N": curve * np.random.default_rng(0).lognormal(0, 0.03, len(day))})
    path = model(GROWTH + '[[events]]\nat = "when"\nset = { N = "N*0.2" }')
    run = fitting.fit(table, path, steps="profile,sample,dynamics")
    fit = only(run)
    assert fit.profiles["when"].lower < 2011 < fit.profiles["when"].upper < fit.profiles["when"].lower + 1
    assert fit.least_squares.parameters["when"].stderr > 0.01  # although the likelihood jumps beside it
    assert fit.posterior.converged and values(fit)["r"] == pytest.approx(0.4, rel=0.03)
    assert fit.dynamics is None and any("depends on events" in note for note in fit.notes)


def test_incidence_is_the_change_since_the_row_before(model):
    week = np.arange(1.0, 16)
    cases = np.random.default_rng(0).poisson(np.diff(200 * np.exp(0.2 * np.arange(16)))).astype(float)
    cases[6] = np.nan
    path = model('[equations]\nC = "r*C"\n[observe]\ncases = "change(C)"')
    fit = only(fitting.fit(pd.DataFrame({"t": week, "cases": cases}), path, noise="poisson", steps="fit"))

    def nll(p):
        return -np.nansum(stats.poisson.logpmf(cases, np.diff(p[1] * np.exp(p[0] * np.arange(16)))))

    best = optimize.minimize(nll, [0.2, 200], method="Nelder-Mead", tol=1e-9)
    assert (fit.start, fit.least_squares.nll) == pytest.approx((0, best.fun))


def test_every_step_runs_on_awkward_names_and_the_folder_runs_again(model, tmp_path):
    rng, parts = np.random.default_rng(0), []
    for name, temp in {"../a/b": 10, "<b>x</b>": 10, "#let y": 20, "=1+1": 20}.items():
        day = np.arange(16.0)
        curve = 3e-7 / (1 + 30 * np.exp(-0.05 * temp * day)) * rng.lognormal(0, 0.08, 16)
        parts.append(pd.DataFrame({"jar": name, "temp": temp, "day": day, "N": curve}))
    path, out = model('[equations]\nN = "q*temp*N*(1 - N/K)"'), tmp_path / "out"
    options = {"experiments": "jar", "parameters": {"K": {"spread": "lognormal"}}, "ess": 200, "refits": 40}
    run = fitting.fit(pd.concat(parts), path, steps="all", out=out, **options)
    fit = only(run)
    assert values(fit)["q"] == pytest.approx(0.05, rel=0.05)  # as the data were made
    assert (
        fit.forecast.validation.scores["model"].coverage > 0.7 and fit.bootstrap and len(fit.conditions) > 1
    )
    assert not [text for text in run.warnings if "could not be drawn" in text]
    assert "<b>x</b>" not in (out / "report.html").read_text("utf-8")
    assert {path.name for path in tmp_path.iterdir()} == {"out", "own.toml"}
    assert run.fits["own"].lmfit.params["q"].value == pytest.approx(values(fit)["q"], rel=1e-4)
    assert len(run.fits["own"].arviz.posterior.data_vars) == len(fit.posterior.parameters) - 4
    assert values(only(fitting.run(out / "study.toml", steps="fit"))) == pytest.approx(values(fit))


def test_a_forecast_says_what_it_assumes_of_an_input(model):
    day = np.arange(20.0)
    food = 1 + np.sin(day)
    x = 10 + np.append(0, np.cumsum(food[:-1])) * 2 + np.random.default_rng(0).normal(0, 0.1, 20)
    path = model('[equations]\nx = "k*food"\n[inputs]\nfood = { between = "step" }')
    table = pd.DataFrame({"day": day, "x": x, "Feed": food})
    options = {"inputs": {"food": "Feed"}, "noise": "normal", "steps": "forecast", "ess": 100}
    assumed = fitting.fit(table, path, **options)
    table.loc[16:, "x"] = np.nan
    known = only(fitting.fit(table, path, **options)).forecast
    assert any("assumed to stay" in text for text in assumed.warnings) and not known.assumed
    assert (known.bands.times[-1], known.bands.credible["x"].median[-1]) == pytest.approx(
        (19, x[-1]), abs=0.3
    )


def test_the_bundled_flasks_give_back_their_truth(tmp_path):
    from benchmarks import flasks

    assert pd.read_csv(flasks.write(tmp_path / "new.csv")).equals(pd.read_csv(ROOT / "data" / "flasks.csv"))
    run = fitting.run("flasks", steps="compare")
    fit, (ranking,) = run.results.fits["by_treatment"], run.results.comparison
    assert fit.posterior.converged and fit.variation["d"].p_value < 1e-3
    assert [(row.fit, row.tied_with_best) for row in ranking.rows] == [
        ("by_treatment", True),
        ("shared", False),
    ]
    for name, true in flasks.TRUTH.items():
        assert abs(fit.posterior.parameters[name].mean - true) < 3 * fit.posterior.parameters[name].sd


@needs_real_files
def test_gauses_competition(model):
    """The references are from an independent least-squares fit with SciPy."""
    path = model('[equations]\nx = "r1*x*(1 - (x + a12*y)/K1)"\ny = "r2*y*(1 - (y + a21*x)/K2)"')
    reading = {"experiments": "Treatment", "columns": {"x": "Volume_Species1", "y": "Volume_Species2"}}
    file = REAL_FILES / "gause_1934_competition.csv"
    fit = only(fitting.fit(file, path, noise="normal", shared_sigma=True, steps="fit", **reading))
    expected = {"r1": 0.9731, "r2": 0.8496, "K1": 201.01, "K2": 210.74, "a12": 1.1301, "a21": 1.0855}
    assert fit.least_squares.sse == pytest.approx(17467.33, abs=0.01)
    assert {name: values(fit)[name] for name in expected} == pytest.approx(expected, rel=2e-4)


@needs_real_files
def test_the_orange_trees(model):
    """The references maximise the marginal likelihood, which has a closed form, with SciPy."""
    path = model('[equations]\nu = "r*u*(1 - u)"\n[observe]\ncircumference = "A*u"')
    entries = {"A": {"spread": "normal"}, "u0": {"per": "study"}}
    options = {"time": "age", "experiments": "Tree", "noise": "normal", "steps": "fit"}
    fit = only(fitting.fit(REAL_FILES / "orange_trees.csv", path, parameters=entries, **options))
    expected = {"r": 0.002873, "u0": 0.14777, "A": 192.05, "A_sd": 31.646, "sigma_circumference": 7.843}
    assert fit.least_squares.nll == pytest.approx(131.572, abs=1e-3)
    assert {name: values(fit)[name] for name in expected} == pytest.approx(expected, rel=3e-4)


def test_a_column_that_the_model_names_drives_it(model):
    """log N is linear in the integral of the temperature, so the reference is a regression on that."""
    day, rng = np.arange(15.0), np.random.default_rng(0)
    temp = 15 + 5 * np.sin(day)
    degree_days = integrate.cumulative_trapezoid(temp, day, initial=0)
    table = pd.DataFrame({"day": day, "N": rng.lognormal(2 + 0.01 * degree_days, 0.05), "temp": temp})
    fit = only(fitting.fit(table, model('[equations]\nN = "q*temp*N"'), steps="fit"))
    assert values(fit)["q"] == pytest.approx(np.polyfit(degree_days, np.log(table.N), 1)[0], rel=1e-5)


@needs_real_files
def test_the_twelve_flasks_of_rosenbaum_and_fronhofer(tmp_path):
    """The references are the Stan posterior in the tutorial of Rosenbaum and Fronhofer (2023)."""
    from benchmarks.microcosms import PUBLISHED, Microcosms

    study = Microcosms(REAL_FILES / "rosenbaum_2023_flasks.csv").study_in(tmp_path, ess=2000)
    (tmp_path / "study.toml").write_text(tomli_w.dumps(study))
    fit = only(fitting.run(tmp_path / "study.toml", steps="sample"))
    assert fit.posterior.converged
    for name, (mean, sd, rounding) in PUBLISHED.items():
        found = fit.posterior.parameters[name]
        assert found.mean == pytest.approx(mean, abs=max(0.15 * sd, rounding)), name
        assert found.sd == pytest.approx(sd, abs=max(0.12 * sd, rounding)), name


@needs_real_files
def test_a_chemostat_fits_better_with_its_inflow_than_with_the_mean_of_that(model):
    path = model("""[equations]
S = "0.55*(inflow - S) - u*A"
A = "y*u*A - g*A*R - 0.55*A"
R = "e*g*A*R - m*R"
[define]
u = "v*S/(k + S)"
[inputs]
inflow = { between = "step" }
[observe]
algae = "A"
rotifers = "R"
""")
    table = pd.read_csv(REAL_FILES / "blasius_C8.csv").iloc[:, [0, 1, 2, 6]]
    table.columns = ["day", "algae", "rotifers", "inflow"]
    driven, steady = (
        only(fitting.fit(table.assign(inflow=x), path, steps="fit", starts=64)).least_squares.nll
        for x in (table.inflow, table.inflow.mean())
    )
    assert driven < steady - 10
