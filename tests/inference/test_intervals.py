import numpy as np
import pytest
from scipy import stats

from benchmarks.calibration import calibrate, uniformity
from fitting.inference.intervals.bootstrap import bootstrap
from fitting.inference.intervals.profiles import profile
from fitting.inference.least_squares import fit
from fitting.models import parse_model
from tests.support import LINE, hare_lynx, line_data, observations, problem

pytestmark = pytest.mark.slow


def regression(data):
    return stats.linregress(data.times, data.series[0].values)


def test_profiles_of_a_line_are_the_likelihood_ratio_intervals():
    data = line_data()
    one = problem(LINE, data, noise="normal", parameters={"inverse": {"expr": "1/slope"}})
    found, line, n = profile(one, fit(one, 1)).profiles, regression(data), len(data.times)
    # With sigma refitted, the profile is n/2 log(1 + t**2 / (n - 2)), for the slope's t statistic.
    ends = line.slope + np.array([-1, 1]) * line.stderr * np.sqrt(
        (n - 2) * np.expm1(stats.chi2(1).ppf(0.95) / n)
    )
    assert [found["slope"].lower, found["slope"].upper] == pytest.approx(ends, abs=0.005 * line.stderr)
    assert [found["inverse"].upper, found["inverse"].lower] == pytest.approx(1 / ends, rel=2e-4)


def test_hares_alone_determine_only_the_product_of_beta_and_p0():
    one = problem("lotka_volterra", hare_lynx(columns={"predator": "none"}))
    found = profile(one, fit(one, 1))
    assert {k for k, p in found.profiles.items() if p.verdict != "determined"} == {"beta", "P0"}
    assert found.profiles["beta"].verdict == found.profiles["P0"].verdict == "not_determined"
    assert [combination.powers for combination in found.combinations] == [{"beta": 1, "P0": 1}]


def test_a_product_of_three_is_named():
    one = problem(parse_model('[equations]\nx = "a*b/c"', "three"), line_data(), noise="normal")
    (combination,) = profile(one, fit(one, 1)).combinations
    assert combination.powers == {"a": 1, "b": 1, "c": -1}
    assert combination.value == pytest.approx(regression(line_data()).slope, rel=1e-4)


def test_a_profile_that_reaches_a_bound_is_open_there_and_complete():
    line = regression(line_data())
    for margin in np.array([0.3, 0.8, 1.0, 1.5]) * line.stderr:
        one = problem(
            LINE, line_data(), noise="normal", parameters={"slope": {"max": line.slope + margin}}, starts=8
        )
        found = profile(one, fit(one, 1)).profiles["slope"]
        assert (found.verdict, found.complete) == ("lower_only", True)


def test_a_better_optimum_is_adopted():
    one = problem(LINE, line_data(), noise="normal")
    best = fit(one, 1)
    poor = (np.array(best.u) * 1.02).tolist()
    found = profile(one, best.model_copy(update={"u": poor, "ends": [poor]})).best.summary
    assert found.improved_by_profile and found.nll == pytest.approx(best.summary.nll, abs=1e-5)


def test_the_parametric_bootstrap_matches_theory():
    data = line_data()
    one, line = problem(LINE, data, noise="normal", refits=1500), regression(data)
    found = bootstrap(one, fit(one, 1), 1)["parametric"]
    interval = found.intervals["slope"]
    assert found.failed == 0
    # The refits' slopes are normal, with SciPy's standard error.
    expected = line.slope + np.array([-1.96, 1.96]) * line.stderr
    assert [interval.lower, interval.upper] == pytest.approx(expected, abs=0.2 * line.stderr)


def test_autocorrelation_is_detected_estimated_and_widens_the_block_bootstrap():
    rng, errors = np.random.default_rng(2), [0.0]
    for _ in range(799):
        errors.append(0.7 * errors[-1] + rng.normal())
    data = observations(range(800), x=50 + 0.1 * np.arange(800) + errors)
    one = problem(LINE, data, noise="normal", starts=16)
    best, with_ar1 = fit(one, 1), fit(problem(LINE, data, noise="normal", ar1=True, starts=16), 1).summary
    assert best.summary.autocorrelated and not with_ar1.autocorrelated
    assert with_ar1.parameters["ar1_x"].value == pytest.approx(
        np.corrcoef(errors[1:], errors[:-1])[0, 1], abs=0.04
    )
    widths = {
        k: b.intervals["slope"].upper - b.intervals["slope"].lower for k, b in bootstrap(one, best, 1).items()
    }
    assert widths["block"] > 1.5 * widths["parametric"]


def test_posterior_intervals_are_calibrated():
    found = calibrate(sets=16, seed=1, intervals=False)
    ranks = np.array([list(one.ranks.values()) for one in found])
    # If the truth is drawn from the prior, its rank in an exact posterior is uniform.
    assert np.mean(np.abs(ranks - 0.5) < 0.45) == pytest.approx(0.9, abs=0.09)
    assert min(uniformity(column) for column in ranks.T) > 0.002
