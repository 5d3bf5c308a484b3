"""The methods on a likelihood with no equations in it: waiting times with an exponential law."""

import numpy as np
import pytest
from scipy import optimize, stats

from fitting.errors import RunError
from fitting.inference.intervals.bootstrap import bootstrap
from fitting.inference.intervals.profiles import profile
from fitting.inference.least_squares import fit
from fitting.inference.sampling.posterior import sample
from fitting.models import parse
from fitting.problem import DataLayout, Free, Likelihood, Prediction, Prior, Problem, Space

WAITS = np.random.default_rng(0).exponential(1 / 40, 12)


class Exponential(Likelihood):
    """It has the four operations that every likelihood must have, and no optional one."""

    def log_density(self, values, rtol=0):
        return self.pointwise(values).sum(axis=1, keepdims=True)

    def pointwise(self, values):
        rate = values["rate"][:, None]
        return np.log(rate) - rate * WAITS

    def simulate(self, values, count, rng):
        return rng.exponential(1 / values["rate"][:, None], (count, len(WAITS)))

    def predict(self, values, times, rtol=0, rng=None):
        mean = np.ones(times.shape) / values["rate"][:, None, None]
        return Prediction({"wait": mean}, {}, np.ones(len(mean), bool))


def nll(rate):
    return -stats.expon(scale=1 / rate).logpdf(WAITS).sum()


@pytest.fixture(scope="module")
def fitted():
    rate = Free("rate", 0, np.inf, 1.0, True, Prior("gamma", (2, 30)), False)
    data = DataLayout.of_one_series("wait", np.arange(float(len(WAITS))), WAITS)
    one = Problem("waits", Space([rate], reported={"wait": parse("1/rate")}), Exponential(), data)
    return one, fit(one, 1)


def test_the_fit_and_its_profiles_are_the_closed_form(fitted):
    best, found = 1 / WAITS.mean(), profile(*fitted)
    assert found.best.summary.parameters["rate"].value == pytest.approx(best, rel=1e-5)
    assert found.best.summary.nll == pytest.approx(nll(best))
    ends = [optimize.brentq(lambda x: nll(x) - nll(best) - 1.920729, best, far) for far in (1, 1000)]
    assert [found.profiles["rate"].lower, found.profiles["rate"].upper] == pytest.approx(ends, rel=1e-3)
    assert found.profiles["wait"].upper == pytest.approx(1 / ends[0], rel=1e-3)


def test_the_posterior_is_the_conjugate_gamma(fitted):
    found, exact = sample(*fitted, 1).summary, stats.gamma(2 + len(WAITS), scale=1 / (1 / 30 + WAITS.sum()))
    rate = found.parameters["rate"]
    assert found.converged and rate.mean == pytest.approx(exact.mean(), abs=4 * rate.mcse)
    assert [rate.q05, rate.q50, rate.q95] == pytest.approx(exact.ppf([0.05, 0.5, 0.95]), rel=0.03)


def test_its_sum_of_squares_and_standard_error_are_its_own_and_the_rest_is_left_out(fitted):
    best = fitted[1].summary
    assert best.sse == pytest.approx(((WAITS - WAITS.mean()) ** 2).sum(), rel=1e-6)
    scores = WAITS.mean() - WAITS  # d log p / d rate; their outer product is the information
    assert best.parameters["rate"].stderr == pytest.approx((scores @ scores) ** -0.5, rel=1e-3)
    assert best.residuals == {} and np.isnan(best.flat_nll)


def test_an_operation_that_it_lacks_raises(fitted):
    with pytest.raises(RunError, match="protocol HasResiduals, which Exponential lacks"):
        bootstrap(*fitted, 1)

    class Incomplete(Likelihood):
        log_density = Exponential.log_density

    with pytest.raises(TypeError, match="pointwise"):
        Incomplete()
