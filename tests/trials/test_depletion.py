"""Depletion and the two noises, against SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from fitting.models import parse
from fitting.models.responses import RESPONSES
from fitting.problem.noise import noise_families
from fitting.problem.trials.holling_form import holling_depletion, holling_form, rogers_depletion
from fitting.study.loading import load
from fitting.study.trial_study import define_trials

TRIALS = pd.DataFrame(
    {
        "offered": [1, 3, 10, 10, 40, 40, 200, 200],
        "eaten": [1, 2, 10, 6, 11, 25, 30, 0],
        "predators": [1, 2, 1, 3, 1, 4, 2, 1],
        "duration": [2, 1, 3, 1, 2, 2, 1.5, 0.1],
    }
)
VALUES = {"a": 0.6, "h": 0.07, "q": 0.4, "w": 0.3, "m": 0.7, "dispersion": 5.0}
OWN = ["a*(1 - exp(-h*N))/h", "a*N/(1 + a*h*N)*exp(-w*t)", "a*N*exp(-h*eaten)", "N/(100*w + N)/h"]


def likelihood(response, replaced=False, **settings):
    definition = define_trials(TRIALS, [response], {"trials": {"replaced": replaced}}, settings)
    (builder,) = load(definition).fits.values()
    return builder.problem.conditional


def eaten_by_scipy(response, replaced):
    formula = parse(RESPONSES[response].trial_formula if response in RESPONSES else response)

    def rate(t, eaten, offered, predators):
        prey = offered if replaced else offered - eaten[0]
        return predators * formula.evaluate(VALUES | {"N": prey, "P": predators, "t": t, "eaten": eaten[0]})

    return np.array(
        [
            solve_ivp(
                rate, (0, row.duration), [0], args=(row.offered, row.predators), rtol=1e-11, atol=1e-12
            ).y[0, -1]
            for row in TRIALS.itertuples()
        ]
    )


@pytest.mark.parametrize("response", [*RESPONSES, *OWN])
def test_the_density_is_that_of_scipys_solver_and_beta_binomial(response):
    share = eaten_by_scipy(response, False) / TRIALS.offered
    expected = stats.betabinom.logpmf(TRIALS.eaten, TRIALS.offered, 5 * share, 5 * (1 - share))
    ours = likelihood(response)
    assert ours.pointwise(VALUES)[0] == pytest.approx(expected, abs=1e-5)
    assert ours.log_density(VALUES)[0, 0] == pytest.approx(expected.sum(), abs=1e-5)
    z, remainder = ours.residuals(VALUES)
    assert (z**2).sum() / 2 + remainder.sum() == pytest.approx(-expected.sum(), abs=1e-5)


@pytest.mark.parametrize("response", ["crowley_martin", *OWN[1:3]])
def test_replaced_prey_are_not_depleted(response):
    expected = stats.poisson.logpmf(TRIALS.eaten, eaten_by_scipy(response, True))
    assert likelihood(response, True, noise="poisson").pointwise(VALUES)[0] == pytest.approx(
        expected, abs=1e-5
    )


@pytest.mark.parametrize("noise", ["binomial", "beta_binomial"])
def test_the_compiled_density_agrees_with_arrays_over_many_orders_of_magnitude(noise):
    rng = np.random.default_rng(0)
    values = {name: np.exp(rng.uniform(-15, 15, 100)) for name in ("a", "h", "w", "dispersion")}
    ours = likelihood("beddington_deangelis", noise=noise)
    assert ours.log_density(values)[:, 0] == pytest.approx(ours.pointwise(values).sum(axis=1), rel=1e-6)


@pytest.mark.parametrize("name", ["a", "h"])
def test_a_negative_response_has_no_density(name):
    ours = likelihood("holling2")
    values = VALUES | {name: -0.5}
    assert np.isnan(ours.log_density(values)).all() and np.isnan(ours.pointwise(values)).any()


def test_rogers_equation_is_solved_where_it_is_hardest():
    rng = np.random.default_rng(1)
    attack, handling = np.exp(rng.uniform(-10, 10, (2, 300)))
    handling[:100] = attack[:100] * rng.lognormal(0, 0.05, 100)  # handling takes about the whole trial
    roots = [
        brentq(lambda z, c=c, b=b: z - b * np.expm1(-z) - c, 0, 2 * c, xtol=1e-300)
        for c, b in zip(attack, handling, strict=True)
    ]
    assert rogers_depletion(attack, handling) == pytest.approx(roots, rel=1e-6, abs=0)
    assert holling_depletion(attack, handling, np.zeros(1)) == pytest.approx(roots, rel=1e-6, abs=0)


def test_a_survivor_is_possible_where_the_share_left_underflows():
    # Under a linear response the share left is exp(-a T), so one survivor of 10 has the log probability
    # log(10) - a T.
    settings = {"offered": np.array([10.0])}
    binomial = noise_families(of_trials=True)["binomial"]
    log_density = binomial.log_density(np.array([9.0]), np.array([[5000.0]]), settings)
    assert log_density == pytest.approx(np.log(10) - 5000)


@pytest.mark.parametrize("response", ["generalised", "a*N^(1 + q)/(1 + a*h*N^(1 + q)) + 0*t"])
def test_the_last_prey_can_go_in_a_finite_time(response):
    # With q = -0.5 and no handling, the root of N falls by a P T / 2, which is here more than any trial has.
    values = VALUES | {"a": 400.0, "h": 1e-9, "q": -0.5}
    each = likelihood(response, noise="binomial").pointwise(values)[0]
    emptied = (TRIALS.eaten == TRIALS.offered).to_numpy()
    assert each[emptied] == pytest.approx(0, abs=1e-9) and (each[~emptied] < -100).all()


@pytest.mark.parametrize(
    ("formula", "has_form"),
    [
        ("m*N/(k + N)", True),
        ("N^2*c/(k^2 + N*N)", True),
        ("1/(1/(a*N) + h)", True),
        ("a*N/(1 + h*N^2)", False),
    ],
)
def test_hollings_form_is_found_however_it_is_written(formula, has_form):
    assert (holling_form(parse(formula), "N") is not None) == has_form


def test_the_beta_binomial_tends_to_the_binomial():
    families = noise_families(of_trials=True)
    y, depletion = np.array([0.0, 7, 2000]), np.array([[0.001, 0.004, 9]])
    settings = {"offered": np.full(3, 2000.0), "dispersion": np.array([[1e15]])}
    expected = stats.binom.logpmf(y, 2000, -np.expm1(-depletion))
    assert families["beta_binomial"].log_density(y, depletion, settings) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["binomial", "beta_binomial"])
def test_draws_have_the_familys_mean_and_variance(name):
    family = noise_families(of_trials=True)[name]
    settings = {"offered": np.array([30.0]), "dispersion": 4.0}
    depletion = np.array([[0.8]])
    drawn = family.sample(np.random.default_rng(0), np.tile(depletion, (40_000, 1)), settings)
    mean, variance = family.distribution(depletion, settings).stats()  # SciPy's
    assert (drawn.mean(), drawn.var()) == pytest.approx((mean.item(), variance.item()), rel=0.02)
    assert family.variance(depletion, settings) == pytest.approx(variance)
