"""The particle filter far from the best fit, with few particles, and as its steps shrink."""

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.peers import bridge_filter
from benchmarks.series import with_process_noise
from fitting.models import parse_model
from fitting.problem import Resolution
from fitting.tables import read_observations
from tests.problem.grid_filter import logistic_nll
from tests.support import REAL_FILES, needs_real_files, observations, problem

pytestmark = pytest.mark.slow  # for its compilation
LOGISTIC = parse_model('[equations]\nN = "r*N*(1 - N/K)"', "logistic")
LIMIT = ("r", "K", "kappa", "chi", "d", "c", "tau_N", "tau_P", "sigma_prey", "sigma_predator")


def accurate(one, values, seed=0):
    given = one.space.quantities.checked(np.array([[values[name] for name in one.space.names]]))
    return one.likelihood.accurate_nll(given, np.random.default_rng(seed))


def test_the_mean_of_many_estimates_with_two_particles_is_the_likelihood_on_a_grid():
    counts = np.array([2, 1, 0, 3, 7, 4, 12, 6, 0, 2, 5.0])
    held = {"r": 0.8, "K": 6, "tau_N": 0.6, "sigma_N": 0.3, "N0": {"prior": "halfnormal(sd=20)"}}
    one = problem(LOGISTIC, observations(range(11), N=counts), process_noise=True, parameters=held)

    def density(y, x):  # a zero is below the least count, 1
        return stats.lognorm.pdf(y, 0.3, 0, x) if y else stats.lognorm.cdf(1, 0.3, 0, x)

    values = one.space.values(np.empty((20_000, 0)))
    logs = one.likelihood.unbiased_estimate(values, Resolution(2, 4), np.random.default_rng(0))[:, 0]
    assert logs.std() > 0.2  # so that the mean of the logarithms would not do
    expected = -logistic_nll(counts, density, r=0.8, K=6, tau=0.6)
    assert special.logsumexp(logs) - np.log(len(logs)) == pytest.approx(expected, abs=0.04)


def test_it_agrees_with_an_independent_filter_over_a_wide_prior_and_has_no_false_peak():
    truth = np.array([1.06, 97, 0.035, 0.6, 1.2, 1.9, 0.35, 0.3, 0.4, 0.2])
    rng = np.random.default_rng(3)
    series = with_process_noise(truth, np.arange(12.0), rng, (30, 25))
    one = problem(
        "limit", observations(series[:, 0], prey=series[:, 1], predator=series[:, 2]), process_noise=True
    )
    at_truth, compared = accurate(one, dict(zip(LIMIT, truth, strict=True))).nll, 0
    for theta in truth * rng.lognormal(0, 0.7, (24, len(truth))):
        ours = accurate(one, dict(zip(LIMIT, theta, strict=True)))
        with np.errstate(all="ignore"):
            theirs = [bridge_filter.nll(series, theta, 3000, 24, rng) for _ in range(3)]
        assert ours.nll > at_truth - 10
        if np.ptp(theirs) < 0.5:  # elsewhere its own particles are too few, and it is too high
            compared += 1
            with np.errstate(all="ignore"):  # with more, since three rough runs may agree by chance
                closer = bridge_filter.nll(series, theta, 40_000, 24, rng)
            assert ours.nll == pytest.approx(closer, abs=0.5)
        else:
            assert ours.nll < np.mean(theirs) + 1
    assert compared >= 6


def test_the_error_of_the_time_steps_is_measured_and_falls_quickly():
    """In logarithms this is an Ornstein-Uhlenbeck process, for which the Gaussian filter is exact."""
    model = parse_model('[equations]\nN = "r*N*log(K/N)"', "gompertz")
    data = observations(range(9), N=[3, 5, 4, 11, 9, 30, 22, 17, 25])
    one = problem(model, data, process_noise=True, parameters={"r": 2, "K": 12, "tau_N": 1, "sigma_N": 0.2})
    values, rng = one.space.values(np.empty((1, 0))), np.random.default_rng(0)
    exact = one.likelihood.log_density(values).item()
    errors = [
        one.likelihood.unbiased_estimate(values, Resolution(2, n), rng).item() - exact for n in (1, 2, 4)
    ]
    assert abs(errors[0]) > abs(errors[1]) > 0.05 and abs(errors[2]) < 1e-3
    measured = [one.likelihood.time_step_error(values, n).item() for n in (1, 2, 4)]
    assert measured == pytest.approx(errors, rel=0.5)


def test_a_hidden_state_is_found_though_its_prior_is_centred_far_from_it():
    """The predator alone is counted, and follows prey that stay near 226. With that start held, the prior of
    the start is all that differs, and Bayes's rule bounds what that can do."""
    theta = np.array([0.034, 3e-5, 14.5, 0.064, 0.03, 0.24, 0.1, 0.15])
    series = with_process_noise(theta, np.arange(25.0), np.random.default_rng(1), (226, 270))
    data = observations(series[:, 0], predator=series[:, 2])
    values = dict(zip(("alpha", "beta", "gamma", "delta", "tau_N", "tau_P"), theta, strict=False))
    values["sigma_predator"] = 0.15
    vague = {"N0": {"prior": "lognormal(median=1160, sigma=2)"}}
    held = accurate(problem("lotka_volterra", data, process_noise=True, parameters={"N0": 226}), values)
    free = accurate(problem("lotka_volterra", data, process_noise=True, parameters=vague), values)
    # The counts place log N0 to about 0.03, a seventieth of the prior's sd: log(70) is 4.2.
    assert free.nll - held.nll == pytest.approx(4.2, abs=2)


@needs_real_files
def test_a_point_far_out_on_huffakers_series_has_its_nll():
    """Two other particle filters give 507 to 510. The Gaussian filter gives 574."""
    one = problem("limit", read_observations(REAL_FILES / "huffaker_1958.csv"), process_noise=True)
    theta = (0.115, 6300, 0.00088, 18.4, 0.002, 1.48, 0.071, 0.53, 0.26, 0.115)
    assert 507 < accurate(one, dict(zip(LIMIT, theta, strict=True))).nll < 510


@needs_real_files
def test_a_hidden_start_far_above_its_priors_middle_is_found_at_every_time_step():
    """The steps are short enough for the likelihood not to depend on them. A guide that loses the prey's
    start gives an nll that is higher by over 100."""
    one = problem(
        "lotka_volterra", read_observations(REAL_FILES / "lynx_only_rownames.csv"), process_noise=True
    )
    theta = {
        "alpha": 0.05809,
        "beta": 3.226e-05,
        "gamma": 8.568,
        "delta": 0.000486,
        "sigma_predator": 0.1523,
        "tau_N": 0.05138,
        "tau_P": 0.3598,
    }
    values = one.space.quantities.checked(np.array([[theta[name] for name in one.space.names]]))
    rng = np.random.default_rng(0)
    logs = [one.likelihood.unbiased_estimate(values, Resolution(32, n), rng).item() for n in (2, 3, 4, 8)]
    assert np.ptp(logs) < 2
