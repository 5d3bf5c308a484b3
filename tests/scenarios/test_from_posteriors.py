"""Draws, paths and scenarios of sampled fits: single, joint and pooled."""

import pickle

import numpy as np
import pandas as pd
import pytest

import fitting
from tests.scenarios.cases import CULL, HELD, LOGISTIC, YEARS, counts, fit, logistic, outcomes

pytestmark = [pytest.mark.filterwarnings("ignore::fitting.FitWarning"), pytest.mark.slow]
DROUGHT = {"set": {"K": "0.7*K"}}


@pytest.fixture(scope="module")
def sampled():
    run = fit(counts(), LOGISTIC, "sample", ess=400)
    return run.add_scenarios({"drought": DROUGHT}, horizon=5, threshold={"N": 72}, workers=1)


def after_drought(draws, time=15):
    return logistic(time - 10, logistic(10, draws.N0, draws.r, draws.K), draws.r, 0.7 * draws.K)


def test_each_path_is_that_of_its_own_row_of_the_draws(sampled):
    one = sampled.fits["model"]
    draws, paths = one.draws(), one.paths([15, 12], draws=50, scenario="drought")
    assert len(draws) == sampled.results.fits["model"].posterior.draws
    assert list(paths) == ["draw", "time", "series", "value"] and paths.draw.nunique() == 50
    expected = after_drought(draws.loc[paths.draw].reset_index(), paths.time)
    assert paths.value.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-5)
    assert (
        pickle.loads(pickle.dumps(sampled)).fits["model"].paths([15, 12], 50, scenario=DROUGHT).equals(paths)
    )


def test_outcomes_are_those_of_the_closed_form_over_the_draws(sampled):
    draws, found = sampled.fits["model"].draws(), outcomes(sampled, "drought")["N"]
    final = after_drought(draws)
    difference = final - logistic(15, draws.N0, draws.r, draws.K)
    for stored, true in ((found.final, final), (found.difference, difference)):
        assert [stored.q05, stored.q50, stored.q95] == pytest.approx(
            np.quantile(true, [0.05, 0.5, 0.95]), rel=2e-3
        )
    assert found.risk == pytest.approx(np.mean(final < 72), abs=0.005)
    assert found.influences["K"] > 0.9


def test_a_risks_error_is_that_of_the_posteriors_effective_size(sampled):
    """ArviZ's error of a mean allows for the chains' autocorrelation in its own way."""
    from arviz_stats.base import array_stats

    below = (after_drought(sampled.fits["model"].draws()) < 72).to_numpy(float).reshape(4, -1)
    assert outcomes(sampled, "drought")["N"].risk_se == pytest.approx(array_stats.mcse(below), rel=0.3)
    (advice,) = [one for one in sampled.diagnostics if one.code == "risk_error"]
    longer = fit(counts(), LOGISTIC, "sample", ess=int(advice.numbers["needed_ess"]))
    longer = longer.add_scenarios({"drought": DROUGHT}, horizon=5, threshold={"N": 72}, workers=1)
    assert outcomes(longer, "drought")["N"].risk_se <= 0.005


def test_predict_names_its_quantiles(sampled):
    one = sampled.fits["model"]
    found = one.predict([15], quantiles=[0.025, 0.1, 0.5, 0.975], scenario="drought")
    assert list(found) == ["time", "series", "q025", "q10", "q50", "q975"]
    expected = np.quantile(after_drought(one.draws()), [0.025, 0.1, 0.5, 0.975])
    assert found.iloc[0, 2:].tolist() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda one: one.predict([1], quantiles=[5, 95]), "between 0 and 1"),
        (lambda one: one.paths([1], draws=0), "draws is 0"),
        (lambda one: one.paths([-1]), "paths: give finite times from 0"),
        (lambda one: one.paths([1], scenario="drougt"), "Did you mean 'drought'"),
        (lambda one: one.paths([1], scenario={"scan": {"K": [1, 2]}}), "paths are of one value"),
        (lambda one: one.paths([1], new_experiment=True), "needs a parameter with a spread"),
    ],
)
def test_a_wrong_argument_is_refused(sampled, call, words):
    with pytest.raises(fitting.InputError, match=words):
        call(sampled.fits["model"])


def test_predicted_counts_scatter_about_their_own_draws_curves(sampled):
    tree = sampled.fits["model"].arviz
    r, capacity, start, sigma = (
        tree.posterior[name].values[..., None] for name in ("r", "K", "N0", "sigma_N")
    )
    scores = np.log(tree.posterior_predictive["y"].values / logistic(YEARS, start, r, capacity)) / sigma
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.02)


def test_paths_of_counts_keep_their_errors_autocorrelation():
    run = fit(counts(), LOGISTIC, ar1=True, parameters=HELD | {"ar1_N": 0.8})
    paths = run.fits["model"].paths([60, 61], 4000, observed=True)
    errors = np.log(paths.pivot(index="draw", columns="time", values="value"))
    assert errors.corr().iloc[0, 1] == pytest.approx(0.8, abs=0.03)


def test_an_event_at_a_fitted_time_comes_at_each_draws_own(sampled):
    table = {"events": [{"at": "K/8", "set": {"N": "N/2"}}]}
    draws = sampled.fits["model"].draws()
    just_after = logistic(draws.K / 8, draws.N0, draws.r, draws.K) / 2
    found = outcomes(sampled.add_scenarios({"late": table}, workers=1), "late")["N"]
    assert found.lowest[49] == pytest.approx(just_after.median(), rel=1e-3)


def test_a_path_that_fails_counts_as_having_fallen(sampled):
    """With r below 0, a population above K blows up: here, in the draws whose K is under 97."""
    table = {"set": {"r": -3}, "events": [{"at": 10, "set": {"N": 97}}]}
    run = sampled.add_scenarios({"wild": table}, horizon=10, threshold={"N": 1e-30}, workers=1)
    found = outcomes(run, "wild")["N"]
    assert (
        0
        < found.risk
        == found.failed_paths / found.paths
        == pytest.approx(found.over_time.risk[-1], rel=1e-4)
    )
    assert found.risk == pytest.approx(np.mean(sampled.fits["model"].draws().K < 97), abs=0.01)


def test_a_scenario_that_rests_on_the_prior_or_leaves_the_data_is_warned_of(sampled):
    assert not {one.code for one in sampled.diagnostics} & {"scenario_rests_on_prior", "outside_data_range"}
    prior = {"K": {"prior": "lognormal(median=1e5, sigma=0.5)"}}  # the counts come nowhere near it
    run = fit(counts(capacity=1e5), LOGISTIC, "sample", ess=400, parameters=prior)
    found = {one.code: one for one in run.add_scenarios({"dry": DROUGHT}, horizon=30, workers=1).diagnostics}
    assert found["scenario_rests_on_prior"].names == ["K"]
    assert "dry" in found["outside_data_range"].names


def jars():
    tables = [
        counts(seed=n, capacity=size).assign(jar=jar) for n, (jar, size) in enumerate(CAPACITIES.items())
    ]
    return pd.concat([tables[0].iloc[:9], *tables[1:]])


CAPACITIES = {"a": 60, "b": 90, "c": 120, "d": 150}


@pytest.mark.parametrize("process_noise", [False, True])
def test_each_experiment_goes_on_from_its_own_end_and_a_new_one_from_the_pool(process_noise):
    entries = {"K": {"spread": "lognormal"}, "K_sd": 0.4} | ({"tau_N": 1e-3} if process_noise else {})
    run = fit(jars(), LOGISTIC, experiments=["jar"], parameters=entries, process_noise=process_noise)
    spared = {"events": [CULL["events"][0] | {"except": ["b"]}]}
    run = run.add_scenarios({"cull": spared}, horizon=30, workers=1)
    best = run.fits["model"].estimates.value
    base, culled = outcomes(run), outcomes(run, "cull")
    assert list(base) == ["N[a]", "N[b]", "N[c]", "N[d]", "N[new]"]
    assert (base["N[a]"].over_time.times[-1], base["N[b]"].over_time.times[-1]) == (38, 40)
    share = (0.9 * np.exp(best.r) - 1) / (0.9 * (np.exp(best.r) - 1))
    assert culled["N[a]"].final.q50 == pytest.approx(share * best["K[a]"], rel=1e-3)
    assert culled["N[b]"].difference.q95 == pytest.approx(0, abs=1e-6)
    new = base["N[new]"].final
    assert [new.q05, new.q50, new.q95] == pytest.approx(best.K * np.exp([-0.658, 0, 0.658]), rel=0.03)
    paths = run.fits["model"].paths([40], 2000, new_experiment=True)
    assert set(paths.experiment) == {"new"} and np.log(paths.value).std() == pytest.approx(0.4, rel=0.06)


def test_an_experiment_that_a_scenario_misses_is_named():
    """Jar a ends at 8, and the others at 10."""
    run = fit(jars(), LOGISTIC, experiments=["jar"], horizon=5)
    tables = {"early": {"events": [{"at": 9, "set": {"N": "N/2"}}]}, "late": DROUGHT | {"from": 14}}
    found = run.add_scenarios(tables, workers=1).diagnostics
    assert [one.names for one in found if one.code == "scenario_missed"] == [["b", "c", "d"], ["a"]]
