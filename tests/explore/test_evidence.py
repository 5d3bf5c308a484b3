"""Laplace's evidence, where it is exact or can be integrated numerically."""

import numpy as np
import pytest
from scipy import integrate, stats

from fitting.inference.checks.model_evidence import Mode, find_mode
from fitting.models import parse_model
from fitting.models.candidates import CANDIDATES, own_candidate
from fitting.problem.experiment import Experiment
from fitting.study.screening import Variant, by_candidate, in_window, weights
from fitting.tables import Observations, Series
from tests.support import LINE, line_data, observations, problem

LINE_PRIORS = {
    "slope": {"prior": "normal(mean=1, sd=3)"},
    "x0": {"prior": "normal(mean=40, sd=20)"},
    "sigma_x": 2.0,
}


def log_evidence(model, data, **spec):
    return find_mode(problem(model, data, **spec), 1, (4,), [], None).log_evidence


def test_a_line_with_normal_priors_has_its_closed_form():
    data = line_data()
    (x,) = data.series
    covariance = 9 * np.outer(x.times, x.times) + 400 + 4 * np.eye(len(x.times))
    exact = stats.multivariate_normal(40 + x.times, covariance).logpdf(x.values)
    assert log_evidence(LINE, data, noise="normal", parameters=LINE_PRIORS) == pytest.approx(exact, abs=0.01)


def test_pooled_copies_are_integrated_out_once():
    """With normal slopes of known spread, the counts of all the sites are jointly normal."""
    rng = np.random.default_rng(1)
    times = np.arange(6.0)
    counts = 50 + np.outer(rng.normal(1.5, 0.5, 4), times) + rng.normal(0, 2, (4, 6))
    sites = [
        Experiment(Observations((Series("x", times, y),), name=f"site{i}")) for i, y in enumerate(counts)
    ]
    entries = LINE_PRIORS | {"slope": LINE_PRIORS["slope"] | {"spread": "normal"}, "slope_sd": 0.5}
    every = np.tile(times, 4)
    own = 0.25 * np.outer(times, times) + 400 + 4 * np.eye(6)
    exact = stats.multivariate_normal(40 + every, 9 * np.outer(every, every) + np.kron(np.eye(4), own))
    found = log_evidence(LINE, sites, noise="normal", parameters=entries)
    assert found == pytest.approx(exact.logpdf(counts.ravel()), abs=0.1)  # for the ridge on H


def test_a_truncated_prior_on_a_positive_parameter_agrees_with_quadrature():
    times = np.arange(12.0)
    counts = 5 * np.exp(0.3 * times + np.random.default_rng(2).normal(0, 0.1, 12))
    prior = stats.gamma(2, scale=0.5)

    def joint(r):
        return (
            stats.lognorm(0.1, scale=5 * np.exp(r * times)).pdf(counts).prod() * prior.pdf(r) / prior.cdf(1)
        )

    exact = np.log(integrate.quad(joint, 0.25, 0.35, epsabs=0)[0])
    entries = {"r": {"prior": "gamma(shape=2, scale=0.5)", "max": 1}, "N0": 5, "sigma_N": 0.1}
    model = parse_model('[equations]\nN = "r*N"', "growth")
    assert log_evidence(model, observations(times, N=counts), parameters=entries) == pytest.approx(
        exact, abs=0.01
    )


@pytest.mark.slow
def test_a_filter_with_no_process_noise_has_the_evidence_of_one_curve():
    """Their best nlls differ, since only the filter's has the initial values integrated out."""
    times = np.arange(20.0)
    prey, predator = np.exp(
        np.array([[3], [1]])
        + np.outer([0.1, -0.05], times)
        + np.random.default_rng(3).normal(0, 0.2, (2, 20))
    )
    data = observations(times, prey=prey, predator=predator)
    model = parse_model(CANDIDATES["none"].text, "none")
    held = {"sigma_prey": 0.2, "sigma_predator": 0.2}
    filtered = log_evidence(model, data, process_noise=True, parameters=held | {"tau_N": 0, "tau_P": 0})
    assert filtered == pytest.approx(log_evidence(model, data, parameters=held), abs=0.02)


def test_an_interaction_is_not_favoured_for_having_more_candidates():
    tie = Mode(u=[], values={}, cost=0, log_evidence=-100)
    modes = {Variant(name, noisy): tie for name in CANDIDATES for noisy in (False, True)}
    found = by_candidate(weights(CANDIDATES, modes))
    assert sum(weight for name, weight in found.items() if name.startswith("none")) == pytest.approx(0.5)


def test_the_window_keeps_what_has_a_twentieth_of_the_best_weight():
    assert in_window({"a": 0.8, "b": 0.041, "c": 0.039}) == ["a", "b"]


@pytest.mark.parametrize("name", CANDIDATES)
def test_a_candidate_is_a_model_that_interacts_as_it_says(name):
    candidate = CANDIDATES[name]
    model = parse_model(candidate.text, name)
    assert (own_candidate(name, model).response == "none") == (candidate.response == "none")
    point = {key: 0.3 + 0.1 * index for index, key in enumerate("NPrKahqwmed")}
    for simpler, values in candidate.special_cases.items():
        for state, rate in parse_model(CANDIDATES[simpler].text, simpler).equations.items():
            assert model.equations[state].evaluate(point | values) == pytest.approx(rate.evaluate(point))
