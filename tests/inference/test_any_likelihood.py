"""The methods on a likelihood with no equations in it: waiting times with an exponential law."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from fitting.errors import RunError
from fitting.inference.checks.compare import Evidence, compare, evidence
from fitting.inference.checks.forecast import forecast
from fitting.inference.checks.leave_future_out import leave_future_out
from fitting.inference.checks.leave_one_out import leave_one_out
from fitting.inference.checks.posterior_checks import check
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


@pytest.fixture(scope="module")
def sampled(fitted):
    return sample(*fitted, 1)


def test_the_fit_and_its_profiles_are_the_closed_form(fitted):
    best, found = 1 / WAITS.mean(), profile(*fitted)
    assert found.best.summary.parameters["rate"].value == pytest.approx(best, rel=1e-5)
    assert found.best.summary.nll == pytest.approx(nll(best))
    # The rise at the ends is half the 95 % point of chi-squared with one degree of freedom.
    ends = [optimize.brentq(lambda x: nll(x) - nll(best) - 1.920729, best, far) for far in (1, 1000)]
    assert [found.profiles["rate"].lower, found.profiles["rate"].upper] == pytest.approx(ends, rel=1e-3)
    assert found.profiles["wait"].upper == pytest.approx(1 / ends[0], rel=1e-3)


def test_the_posterior_is_the_conjugate_gamma(fitted, sampled):
    found, exact = sampled.summary, stats.gamma(2 + len(WAITS), scale=1 / (1 / 30 + WAITS.sum()))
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


def test_its_posterior_can_be_checked(fitted, sampled):
    found = check(fitted[0], sampled.draws, 1)
    assert found.coverage_ok and "amplitude" in [one.feature for one in found.predictive]
    # The variance of a gamma is shape * scale**2, for the prior and for the conjugate posterior.
    contraction = 1 - (2 + len(WAITS)) / (1 / 30 + WAITS.sum()) ** 2 / (2 * 30**2)
    assert found.priors["rate"].contraction == pytest.approx(contraction, abs=0.15)


def test_it_is_compared_by_aicc_since_it_cannot_be_cross_validated(fitted, sampled):
    one, best = fitted
    found = evidence(one, best, sampled, 1, with_future_elpd=True)
    (ranking,) = compare({"first": found, "second": found})
    assert ranking.criterion == "AICc"
    # AICc adds 2 k n / (n - k - 1), with k = 1 and n = 12.
    assert ranking.rows[0].aicc == pytest.approx(2 * nll(1 / WAITS.mean()) + 2.4)
    with pytest.raises(RunError, match="protocol HasLeaveOneOut"):
        leave_one_out(one, sampled.draws, 1000)
    with pytest.raises(RunError, match="cannot be cut at a time"):
        leave_future_out(one, np.array(best.u), sampled.draws, 1)


def test_a_forecast_says_what_it_lacks(fitted, sampled):
    one = fitted[0]
    with pytest.raises(RunError, match="cannot be cut at a time"):
        forecast(one, sampled.draws, 1)
    with pytest.raises(RunError, match="protocol SamplesCounts"):
        forecast(replace(one, until=lambda time: one), sampled.draws, 1)


def test_leave_one_out_is_the_closed_form_and_works_in_batches(fitted, sampled, monkeypatch):
    batches = []

    class Independent(Exponential):
        def leave_one_out(self, values):
            batches.append(len(values["rate"]))
            return self.pointwise(values)

    monkeypatch.setattr("fitting.problem.problem._BATCH_CELLS", 100 * len(WAITS))
    found = leave_one_out(replace(fitted[0], likelihood=Independent()), sampled.draws, 1000)
    # An exponential whose rate is gamma has a Lomax distribution.
    exact = stats.lomax(2 + len(WAITS) - 1, scale=1 / 30 + WAITS.sum() - WAITS).logpdf(WAITS)
    assert found.elpd == pytest.approx(exact, abs=0.1)
    assert max(batches) == 100


def test_evidence_is_read_under_the_field_names_of_older_run_folders():
    same = {"measure": "density", "nll": 1.0, "parameters": 1, "observations": 12}
    older = {"likeness": "key", "remembers": True, "foreseen": [-1.0], "foresight_trusted": True}
    assert Evidence.model_validate(same | older) == Evidence(
        **same, data_key="key", serially_dependent=True, future_elpd=[-1.0], future_elpd_reliable=True
    )
