"""A family of noise that the package does not have, written here alone, with and without process noise."""

import numpy as np
import pytest
from scipy import stats

from fitting.errors import InputError
from fitting.models import parse_model
from fitting.problem.noise import NoiseFamily, NoiseParameter
from fitting.solve.functions import log
from tests.problem.grid_filter import logistic_nll
from tests.support import observations, problem


class Gamma(NoiseFamily):
    name = "gamma"
    parameters = (NoiseParameter("shape", "shape of the errors{of_series}", size=10.0),)
    variance_power = -1
    support = "positive"

    def deviance(self, y, curve, settings):
        return 2 * settings["shape"] * (y / curve - 1 - log(y / curve))

    def variance(self, curve, settings):
        return curve**2 / settings["shape"]

    def distribution(self, curve, settings):
        return stats.gamma(settings["shape"], scale=curve / settings["shape"])


NoiseFamily.registry.pop("gamma")  # so that other tests see only the package's own


@pytest.fixture(autouse=True)
def _with_gamma(monkeypatch):
    monkeypatch.setitem(NoiseFamily.registry, "gamma", Gamma())


LOGISTIC = parse_model('[equations]\nN = "r*N*(1 - N/K)"', "logistic")
YEARS = np.arange(11)
COUNTS = np.array([2, 1.2, 0.9, 3, 7, 4, 12, 6, 2.5, 2, 5.0])
HELD = {"r": 0.8, "K": 6, "shape_N": 7}
NOTHING_FREE = np.empty((1, 0))


def test_without_process_noise_it_has_scipys_density_about_the_closed_form():
    one = problem(LOGISTIC, observations(YEARS, N=COUNTS), noise="gamma", parameters=HELD | {"N0": 2})
    curve = 6 / (1 + 2 * np.exp(-0.8 * YEARS))
    np.testing.assert_allclose(
        one.pointwise(NOTHING_FREE)[0], stats.gamma(7, scale=curve / 7).logpdf(COUNTS), atol=1e-5
    )
    drawn = one.likelihood.simulate(one.space.values(NOTHING_FREE), 4000, np.random.default_rng(0))
    np.testing.assert_allclose(drawn.std(axis=0), curve / np.sqrt(7), rtol=0.06)


def test_with_process_noise_it_agrees_with_a_filter_on_a_grid():
    entries = HELD | {"tau_N": 0.6, "N0": {"prior": "halfnormal(sd=20)"}}
    one = problem(
        LOGISTIC, observations(YEARS, N=COUNTS), noise="gamma", process_noise=True, parameters=entries
    )
    expected = logistic_nll(COUNTS, lambda y, x: stats.gamma.pdf(y, 7, scale=x / 7), r=0.8, K=6, tau=0.6)
    particles = one.likelihood.accurate_nll(one.space.values(NOTHING_FREE), np.random.default_rng(0))
    assert particles.nll == pytest.approx(expected, abs=0.05 + 3 * particles.error) and particles.error < 0.05
    assert one.nll(NOTHING_FREE)[0] == pytest.approx(expected, abs=0.5)  # the Gaussian filter's


def test_a_censored_count_is_refused_since_it_has_no_tail():
    with pytest.raises(InputError, match=r"gamma noise cannot take zeros.*'N'"):
        problem(LOGISTIC, observations(YEARS, N=np.append(0, COUNTS[1:])), noise="gamma", process_noise=True)
