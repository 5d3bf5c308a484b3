"""Entries, priors and natural sizes. Priors are checked against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from fitting.errors import InputError
from fitting.problem import scale_of, scatter
from tests.support import described, hare_lynx, observations, paper_problem, problem


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"kapa": 1}, "parameters.kapa: .*Did you mean 'kappa'"),
        ({"r": {"start": 5, "max": 2}}, "parameters.r: its start 5 is outside its bounds"),
        ({"r": -1}, "parameters.r: its value -1 is outside"),
        ({"r": {"min": 2, "max": 1}}, "not below max"),
        ({"beta_P": 8}, "parameters.beta_P: it follows from"),
        ({"chi": {"expr": "c/eta"}}, "circle"),
        ({"chi": {"expr": "c/kapa"}}, "chi.expr: unknown name 'kapa'"),
        ({"chi": {"expr": "1 - 2"}}, "outside 0 to inf"),
        ({"mu_N": {"start": 1}}, "no equation uses it"),
        ({"r": {"prior": "lognormel(median=1, sigma=1)"}}, "Did you mean 'lognormal'"),
        ({"r": {"prior": "normal(1, 2)"}}, "takes mean and sd"),
        ({"r": {"prior": "normal(mean=1, sd=-2)"}}, "no distribution"),
        ({"r": {"prior": "uniform(min=-2, max=-1)"}}, "no weight"),
    ],
)
def test_bad_entries_name_the_key(entries, message):
    with pytest.raises(InputError, match=message):
        paper_problem(**entries)


def test_too_few_points():
    with pytest.raises(InputError, match="too few points: 8 observations"):
        problem("limit", observations(range(4), prey=[1, 2, 3, 2], predator=[2, 1, 2, 3]))


def test_an_expr_frees_a_derived_parameter():
    one = paper_problem(chi={"expr": "c / (beta_P - mu_P + d)"}, beta_P={"min": 1, "max": 8})
    values = one.space.named(scatter(one.space, np.random.default_rng(0), 20, 1.0))
    assert "chi" not in one.space.names and (values["beta_P"] <= 8).all()
    np.testing.assert_allclose(values["eta"] + 1 / 7 - values["d"], values["beta_P"])


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        ("normal(mean=1, sd=0.5)", stats.truncnorm(-2, np.inf, 1, 0.5)),
        ("lognormal(median=2, sigma=0.7)", stats.lognorm(0.7, scale=2)),
        ("uniform(min=0.1, max=3)", stats.uniform(0.1, 2.9)),
        ("loguniform(min=0.1, max=3)", stats.loguniform(0.1, 3)),
        ("halfnormal(sd=2)", stats.halfnorm(scale=2)),
        ("exponential(mean=2)", stats.expon(scale=2)),
        ("gamma(shape=3, scale=0.5)", stats.gamma(3, scale=0.5)),
    ],
)
def test_a_prior_is_a_density_on_the_named_parameter(prior, expected):
    space, r = paper_problem(r={"prior": prior}).space, np.array([0.2, 0.9, 2.5])
    u = np.zeros((3, len(space)))
    u[:, 0] = space.free[0].coordinate(r)
    assert np.ptp(space.prior.log_density(u)[:, 0] - expected.logpdf(r) - np.log(r)) < 1e-9
    shares = np.outer([0.1, 0.5, 0.9], np.ones(len(space)))
    np.testing.assert_allclose(space.values(space.prior.quantiles(shares))["r"], expected.ppf(shares[:, 0]))


@pytest.mark.parametrize("shapes", [(2, 5), (0.5, 0.5), (1, 1)])
def test_a_beta_prior_is_scipys_and_ends_at_1(shapes):
    expected = stats.beta(*shapes)
    space = paper_problem(r={"prior": "beta(a={}, b={})".format(*shapes)}).space
    r = np.array([0.01, 0.4, 0.99, 1.01])
    u = np.zeros((4, len(space)))
    u[:, 0] = space.free[0].coordinate(r)
    density = space.prior.log_density(u)[:, 0]
    assert np.ptp(density[:3] - expected.logpdf(r[:3]) - np.log(r[:3])) < 1e-9 and density[3] == -np.inf
    medians = space.prior.quantiles(np.full((1, len(space)), 0.5))
    assert space.values(medians)["r"] == pytest.approx(expected.median())


def test_natural_sizes_follow_new_names_and_fixed_exponents():
    def size(one, name):
        return scale_of(one.space, name).size

    plain = paper_problem()
    halved = paper_problem(K={"expr": "2*half"}, half={})
    assert size(halved, "half") == pytest.approx(size(plain, "K") / 2, rel=0.15)
    squared = paper_problem("limit_power", l=2, m=2)
    assert size(squared, "kappa") == pytest.approx(size(plain, "kappa") / size(plain, "K"), rel=1e-6)


def test_units_are_given_in_the_words_of_the_data():
    parameters = described("limit", hare_lynx()).parameters
    assert [parameters[name].unit for name in ("r", "kappa", "c")] == [
        "1/year",
        "1/(Lynx·year)",
        "Lynx/Hares",
    ]
    assert parameters["K"].default_prior and parameters["K"].prior.startswith("lognormal(")
