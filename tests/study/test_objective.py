"""`fitting.objective` in the hands of plain lmfit and emcee."""

import pickle
import tomllib

import emcee
import lmfit
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fitting
from tests.support import LOTKA, ROOT, START, TABLE, scipy_solve

pytestmark = pytest.mark.filterwarnings("ignore::fitting.FitWarning")

PAPER = {"scale": 1000, "noise": "normal", "shared_sigma": True}
LEVEL = {"equations": {"x": "0*x"}}  # so that the curve is x0
COUNTS = pd.DataFrame({"time": np.arange(8.0), "x": [9, 12, 8, 11, 10, 14, 7, 10]})


@pytest.mark.parametrize("method", ["leastsq", "least_squares"])
@pytest.mark.parametrize("starts", [{}, {"r": 0.6567, "kappa": 3.2e-5, "d": 0.87, "c": 1.0164, "sigma": 2e4}])
def test_plain_lmfit_refits_table_2(method, starts):
    parameters = START | {"K": 303000, "chi": 0.11} | {name: {"start": x} for name, x in starts.items()}
    objective = fitting.objective(TABLE, "limit", parameters=parameters, starts=32, **PAPER)
    first = objective.parameters()
    assert list(first) == objective.names == ["r", "kappa", "d", "c", "sigma"]
    assert starts.items() <= first.valuesdict().items()
    result = lmfit.minimize(objective.residuals, first, method=method)
    # From SciPy's integrator and optimiser, as pipelines/check_table_2.py finds them.
    assert result.chisqr == pytest.approx(943.159e6, rel=1e-5) and result.ndata == 42
    expected = [0.6696, 3.3175e-5, 0.85916, 0.97286, np.sqrt(943.159e6 / 42)]
    assert list(result.params.valuesdict().values()) == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_plain_emcee_gives_posteriordbs_means():
    study = tomllib.loads((ROOT / "pipelines" / "stan-lynx-hare.toml").read_text("utf-8"))
    priors = study["fits"]["lotka_volterra"]["parameters"]
    objective = fitting.objective(TABLE, "lotka_volterra", parameters=priors, starts=32)
    best = list(objective.parameters().valuesdict().values())
    start = best * np.random.default_rng(0).normal(1, 0.02, (128, len(best)))
    sampler = emcee.EnsembleSampler(
        *start.shape, objective.log_posterior, vectorize=True, moves=emcee.moves.DEMove()
    )
    sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(0).get_state()), 1800)
    # posteriordb, hudson_lynx_hare-lotka_volterra.
    means = [0.546864, 0.0277473, 0.800095, 0.0240859, 34.0352, 5.93590, 0.248057, 0.251017]
    sds = [0.063055, 0.0041547, 0.089370, 0.0035281, 2.9169, 0.53055, 0.043263, 0.043590]
    assert objective.names == [*LOTKA, "sigma_prey", "sigma_predator"]
    assert np.abs((sampler.get_chain(discard=400, flat=True).mean(axis=0) - means) / sds).max() < 0.08


def test_the_nll_is_scipys():
    alpha, beta, gamma, delta, *start = LOTKA.values()
    table = pd.read_csv(TABLE)
    curves = scipy_solve(
        lambda _, x: [x[0] * (alpha - beta * x[1]), x[1] * (delta * x[0] - gamma)], start, np.arange(21.0)
    )
    expected = -stats.lognorm(0.25, scale=curves).logpdf(table[["Hares", "Lynx"]].T).sum()
    objective = fitting.objective(TABLE, "lotka_volterra", shared_sigma=True)
    assert objective.nll(LOTKA | {"sigma": 0.25}) == pytest.approx(expected, abs=1e-6)
    assert objective.nll(LOTKA | {"sigma": -1}) == np.inf


def test_the_log_posterior_is_a_density_in_natural_units():
    parameters = {
        "x0": {"prior": "gamma(shape=3, scale=4)", "max": 20},
        "sigma_x": {"prior": "lognormal(median=2, sigma=0.5)"},
        "ar1_x": {"prior": "beta(a=2, b=3)"},
    }
    objective = fitting.objective(COUNTS, LEVEL, noise="normal", ar1=True, parameters=parameters)
    theta = np.array([[10, 2, 0.1], [3, 5, 0.5], [19, 0.7, 0.9]])
    lags = np.abs(np.subtract.outer(COUNTS.time.values, COUNTS.time.values))
    expected = [
        stats.multivariate_normal(np.full(8, x0), sigma**2 * rho**lags).logpdf(COUNTS.x)
        + stats.gamma(3, scale=4).logpdf(x0)
        + stats.lognorm(0.5, scale=2).logpdf(sigma)
        + stats.beta(2, 3).logpdf(rho)
        for x0, sigma, rho in theta
    ]
    found = pickle.loads(pickle.dumps(objective)).log_posterior(theta)
    assert np.ptp(found - expected) < 1e-8 and objective.log_posterior(theta[1]) == pytest.approx(found[1])
    outside = [[21, 2, 0.1], [-1, 2, 0.1], [10, 0, 0.1], [10, 2, 1.5], [np.nan, 2, 0.1]]
    assert (objective.log_posterior(outside) == -np.inf).all()


def test_with_no_noise_parameter_the_sum_of_squares_is_the_deviance():
    objective = fitting.objective(COUNTS, LEVEL, noise="poisson")
    result = lmfit.minimize(objective.residuals, objective.parameters(search=False))
    mean = COUNTS.x.mean()
    assert result.params["x0"].value == pytest.approx(mean, rel=1e-5)
    assert result.chisqr == pytest.approx(2 * (COUNTS.x * np.log(COUNTS.x / mean)).sum())


def test_a_pooled_fits_nll_is_marginal_and_its_names_suit_lmfit():
    rng = np.random.default_rng(2)
    y = rng.normal(10, 2, (4, 1)) + rng.normal(0, 1, (4, 5))
    table = pd.DataFrame({"jar": np.repeat(list("abcd"), 5), "time": np.tile(range(5), 4), "x": y.ravel()})
    objective = fitting.objective(
        table, LEVEL, noise="normal", experiments="jar", parameters={"x0": {"spread": "normal"}}, starts=8
    )
    assert "x0_score_a" in objective.names and "Laplace" in objective.likelihood
    # A random intercept: the counts of a jar are jointly normal, and Laplace's approximation is exact.
    expected = -stats.multivariate_normal(np.full(5, 9.0), 1.5**2 + 1.2**2 * np.eye(5)).logpdf(y).sum()
    assert objective.nll({"x0": 9, "x0_sd": 1.5, "sigma_x": 1.2}) == pytest.approx(expected, abs=1e-5)
    start = objective.parameters(search=False)
    assert lmfit.minimize(objective.residuals, start).params["x0"].value == pytest.approx(y.mean(), rel=1e-3)


def test_bad_input_is_a_short_error():
    objective = fitting.objective(COUNTS, LEVEL, parameters={"sigma_x": 0.2}, steps="fit", workers=1)
    with pytest.raises(fitting.InputError, match="no value for x0"):
        objective.nll({"xO": 1})
    with pytest.raises(fitting.InputError, match=r"sigma_x is held at 0\.2"):
        objective.nll({"x0": 1, "sigma_x": 0.3})
    with pytest.raises(fitting.InputError, match="rows of 1 values"):
        objective.log_posterior([[1, 2]])
    with pytest.raises(fitting.InputError, match="one model"):
        fitting.objective(TABLE, ["limit", "lotka_volterra"])
