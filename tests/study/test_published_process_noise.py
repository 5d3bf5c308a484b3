"""The exact posterior on published series that the Gaussian filter gets wrong."""

import numpy as np
import pytest

import fitting
from tests.support import REAL_FILES, needs_real_files

pytestmark = [pytest.mark.slow, needs_real_files, pytest.mark.filterwarnings("ignore::fitting.FitWarning")]

# Each lognormal prior's median and sigma, and the posterior's quartiles from 96 pseudo-marginal chains on
# another particle filter. Those chains filled the shelf of low sigma_prey only to about 3 %.
NINETY_ONE_YEARS = {
    "r": (0.64, 2, 0.926, 1.060, 1.202),
    "K": (37, 2, 81.7, 96.6, 114.2),
    "kappa": (0.026, 2, 0.0290, 0.0355, 0.0430),
    "chi": (1, 2, 0.405, 0.584, 0.833),
    "d": (0.64, 2, 0.964, 1.187, 1.545),
    "c": (0.67, 2, 1.40, 1.92, 2.87),
    "tau_N": (0.24, 1, 0.287, 0.342, 0.406),
    "tau_P": (0.24, 1, 0.273, 0.307, 0.341),
    "sigma_prey": (0.3, 1, 0.828, 0.898, 0.967),
    "sigma_predator": (0.3, 1, 0.0467, 0.0691, 0.0966),
}


def test_the_91_years_have_their_shelf_and_off_it_the_published_quartiles():
    priors = {
        name: {"prior": f"lognormal(median={x[0]}, sigma={x[1]})"} for name, x in NINETY_ONE_YEARS.items()
    }
    run = fitting.fit(
        REAL_FILES / "hl_1845_crlf.csv",
        "limit",
        parameters=priors,
        process_noise=True,
        steps="sample",
        seed=2,
    )
    assert run.results.fits["limit"].posterior.converged
    draws = {name: np.ravel(run.fits["limit"].arviz.posterior[name]) for name in NINETY_ONE_YEARS}
    on_shelf = draws["sigma_prey"] < 0.5
    # Importance sampling of the two parts apart gives 18 %. `benchmarks/peers/bridge_filter.py` agrees with
    # our likelihood on the shelf to 0.1.
    assert on_shelf.mean() == pytest.approx(0.18, abs=0.05)
    weights = np.where(on_shelf, 0.03 / on_shelf.mean(), 0.97 / (1 - on_shelf.mean()))
    for name, (_, _, *quartiles) in NINETY_ONE_YEARS.items():
        found = np.quantile(draws[name], [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf")
        assert found == pytest.approx(quartiles, abs=(quartiles[2] - quartiles[0]) / 4), name


def test_gauses_zeros_end_in_a_posterior_and_a_best_fit_that_says_what_it_is():
    run = fitting.fit(REAL_FILES / "gause_1934_f32.csv", "limit", process_noise=True, steps="sample")
    fit = run.results.fits["limit"]
    assert not fit.errors and fit.posterior.converged and fit.least_squares.nll_se < 0.2
    assert "noise_floor" in [one.code for one in run.diagnostics]
