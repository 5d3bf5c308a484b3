"""Feeding trials from the command, from Python and from a study file."""

import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fitting
from benchmarks.feeding_trials import TRUTH, depletion, write_pooled
from fitting.errors import InputError
from fitting.study.loading import StudyDefinition, load
from fitting.study.trial_study import define_trials
from tests.support import REAL_FILES, ROOT, needs_real_files

pytestmark = pytest.mark.filterwarnings("ignore::fitting.FitWarning")
EXAMPLE = ROOT / "data" / "trials.csv"
ONE = {"duration": 1, "predators": 1, "workers": 1}
EXPONENTIAL = {"prior": "exponential(mean=1)"}


def simulated(densities, a=1.0, h=0.05, dispersion=20, repeats=8, seed=0):
    rng, offered = np.random.default_rng(seed), np.repeat(densities, repeats)
    left = np.exp(-depletion(a, h, offered))
    eaten = rng.binomial(offered, rng.beta(dispersion * (1 - left), dispersion * left))
    return pd.DataFrame({"offered": offered, "eaten": eaten})


def codes(run):
    return {one.code for one in run.diagnostics}


@pytest.mark.parametrize(
    ("densities", "predators", "count"),
    [
        ([8], [1], 1),
        ([4, 8], [1], 2),
        ([4, 8, 16], [1], 4),
        ([4, 8, 16], [1, 2], 7),
        ([4, 8, 16], [1, 2, 4], 8),
    ],
)
def test_the_design_chooses_the_responses(densities, predators, count):
    data = pd.concat([simulated(densities).assign(predators=number) for number in predators])
    assert len(define_trials(data, [], {"trials": {}}, {}).spec.fits) == count


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response": "holing2"}, "Did you mean 'holling2'"),
        ({"response": "a*P"}, "must use N"),
        ({"noise": "poisson"}, "--replaced"),
        ({"process_noise": True}, "for time series"),
        ({"steps": "forecast"}, "for time series"),
        ({"scale": 10}, "for time series"),
        ({"parameters": {"hh": 1}}, "Did you mean 'h'"),
        ({"parameters": {"a": {"spread": "lognormal"}}}, "--per a=COLUMN"),
        ({"parameters": {"h": {"expr": "exp(b0 + b1*Temp)"}}}, "Did you mean 'Temperature'"),
        ({"time_unit": "generation"}, "cannot be converted"),
        ({"covariates": {"h": "Hours"}}, "same in every trial"),
    ],
)
def test_what_does_not_apply_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fitting.trials(EXAMPLE, **options)


def test_a_time_series_refuses_the_noise_of_trials():
    with pytest.raises(InputError, match="lynxfit trials"):
        fitting.fit(ROOT / "data" / "hare_lynx.csv", noise="binomial")


@pytest.mark.parametrize("origin", [0, 273.15])
def test_a_slopes_default_prior_is_wide_wherever_its_covariate_starts(origin):
    data = pd.read_csv(EXAMPLE)
    data["Temperature"] += origin
    entries = {"a": {"expr": f"exp(b0 + b1*(Temperature - {20 + origin}))"}}
    definition = define_trials(
        data, ["holling2"], {"trials": {}}, {"parameters": entries, "covariates": {"h": "Temperature"}}
    )
    sds = {p.name: p.prior.arguments[1] for p in load(definition).fits["holling2"].problem.space.free}
    assert sds["h_Temperature"] == pytest.approx(2, rel=0.01)
    assert sds["b1"] == pytest.approx(2 / data.Temperature.std(), rel=0.01)


@pytest.mark.parametrize(
    ("densities", "expected"),
    [
        ([2, 4, 8, 16], {"never_saturated"}),
        ([100, 200, 400], {"densities_too_high"}),
        ([2, 8, 32, 128, 256], set()),
    ],
)
def test_the_limits_of_a_design_are_told(densities, expected):
    run = fitting.trials(simulated(densities), ["linear", "holling2", "holling3"], steps="fit", **ONE)
    assert codes(run) & {"never_saturated", "densities_too_high"} == expected


def test_overdispersion_and_a_wrong_response_are_told():
    data = simulated([2, 8, 32, 128, 256], dispersion=8)
    assert "overdispersed" in codes(fitting.trials(data, "holling2", noise="binomial", steps="fit", **ONE))
    assert "lack_of_fit" in codes(fitting.trials(data, "linear", steps="fit", **ONE))
    assert not codes(fitting.trials(data, "holling2", steps="fit", **ONE))


def test_a_group_in_which_nothing_is_eaten_has_an_attack_rate_of_0():
    fed = simulated([4, 16, 64])
    data = pd.concat([fed.assign(kind="fed"), fed.assign(kind="sated", eaten=0)])
    run = fitting.trials(data, "holling2", parameters={"a": {"per": "kind"}}, steps="fit", **ONE)
    best = run.results.fits["holling2"].least_squares
    assert best.parameters["a[sated]"].status == "lower_bound" and np.isfinite(best.sse)


def test_residuals_are_normal_although_many_trials_are_emptied():
    data = simulated([1, 2, 4, 64], a=3, repeats=100)
    (residuals,) = (
        fitting.trials(data, "holling2", steps="fit", **ONE)
        .results.fits["holling2"]
        .least_squares.residuals.values()
    )
    assert (data.eaten == data.offered).mean() > 0.5 and stats.kstest(
        residuals.standardised, "norm"
    ).pvalue > 0.05


@pytest.mark.slow
def test_the_command_recovers_the_example_and_its_folder_opens_again(lynxfit, tmp_path):
    out = tmp_path / "run"
    options = [
        "--response",
        "linear",
        "--response",
        "holling2",
        "--covariate",
        "h=Temperature",
        "--workers",
        "1",
    ]
    status, shown, _ = lynxfit("trials", EXAMPLE, *options, "--steps", "all", "--out", out)
    assert status == 0 and "the data support 'holling2'; 'linear' does worse" in shown
    fit = json.loads((out / "results.json").read_text("utf-8"))["fits"]["holling2"]
    truth = {
        "a": TRUTH["a"],
        "h": TRUTH["h"],
        "h_per_Temperature": -TRUTH["warming"],
        "dispersion": TRUTH["dispersion"],
    }
    for name, value in truth.items():
        marginal = fit["posterior"]["parameters"][name]
        assert marginal["q025"] < value < marginal["q975"], name
        for ends in (fit["profiles"][name], fit["bootstrap"]["parametric"]["intervals"][name]):
            assert ends["lower"] < marginal["q50"] < ends["upper"]
    assert [fit["parameters"][name]["unit"] for name in "ah"] == ["1/(predator·hour)", "predator·hour/prey"]
    report = (out / "report.html").read_text("utf-8")
    assert not re.search(
        "could not be drawn|process noise|forecast|initial value|autocorrel", report, re.IGNORECASE
    )

    again = fitting.load_run(out).fits["holling2"]
    mean, count = (again.predict([0, 16], observed=observed) for observed in (False, True))
    best = {name: fit["least_squares"]["parameters"][name]["value"] for name in "ah"}
    assert mean.q50.tolist() == pytest.approx(
        [0, -16 * np.expm1(-depletion(*best.values(), 16, 48))], abs=0.15
    )
    assert count.q05[1] < mean.q05[1] < mean.q95[1] < count.q95[1] <= 16
    stored = fitting.run(out / "study.toml", steps="fit", workers=1).results.fits["holling2"]
    assert stored.least_squares.nll == pytest.approx(fit["least_squares"]["nll"], abs=1e-6)


@pytest.mark.slow
def test_pooled_individuals_give_back_their_spreads(tmp_path):
    # `write_pooled` draws them with sds of 0.74 and 0.42.
    pooled = {"per": "ID", "spread": "lognormal"}
    data = write_pooled(tmp_path / "pooled.csv", individuals=20)
    run = fitting.trials(
        data,
        "holling2",
        noise="binomial",
        parameters={"a": pooled, "h": pooled},
        steps="sample",
        ess=500,
        **ONE,
    )
    fit = run.results.fits["holling2"]
    for name, sd in (("a_sd", 0.74), ("h_sd", 0.42)):
        assert fit.posterior.parameters[name].q025 < sd < fit.posterior.parameters[name].q975
    assert fit.variation["a"].p_value < 1e-6 and len(fit.trials.panels) == 1


@pytest.mark.slow
def test_a_parameter_for_each_group_is_a_fit_to_each_alone():
    entries = {name: {"per": "Temperature"} for name in ("a", "h", "dispersion")}
    together = fitting.trials(EXAMPLE, "holling2", parameters=entries, steps="fit", workers=1).results.fits[
        "holling2"
    ]
    alone = [
        fitting.trials(EXAMPLE, "holling2", where={"Temperature": x}, steps="fit", workers=1)
        for x in (15, 20, 25)
    ]
    nlls = [run.results.fits["holling2"].least_squares.nll for run in alone]
    assert together.least_squares.nll == pytest.approx(sum(nlls), abs=1e-3)
    assert [panel.label for panel in together.trials.panels] == [f"Temperature {x}" for x in (15, 20, 25)]


def test_the_studies_in_the_manual_load():
    of_trials, of_flasks = re.findall(
        r"```toml\n(.*?)```", (ROOT / "docs" / "trials.md").read_text("utf-8"), re.DOTALL
    )
    assert (
        load(StudyDefinition(tomllib.loads(of_trials), ROOT / "data")).fits["warming"].spec.noise
        == "beta_binomial"
    )
    space = load(StudyDefinition(tomllib.loads(of_flasks), ROOT)).fits["with_trials"].problem.space
    assert space.free[space.names.index("m")].prior.arguments == (6.8, 0.3)


# The least nlls of published trials, found apart from this project with SciPy. The last is beta-binomial.
BEST = {
    "gammarus": (
        {"where": {"spp": "G.pulex"}, "duration": 40 / 24},
        [378.186, 291.577, 310.116, 288.718, 216.028],
    ),
    "sentis": ({"where": {"ID": "Figure 1e"}, "duration": 1}, [None, 337.830, 319.841, 316.824, 220.722]),
    "lang": ({}, [949.381, 559.701, 630.273, 558.907, 534.015, 532.845, 534.581, 537.855, 494.153]),
}


@pytest.mark.slow
@needs_real_files
@pytest.mark.parametrize("name", BEST)
def test_published_trials_reach_their_best_fits(name):
    options, expected = BEST[name]
    path = REAL_FILES / f"trials_{name}.csv"
    runs = (
        fitting.trials(path, noise="binomial", steps="fit", workers=1, **options),
        fitting.trials(path, "holling2", steps="fit", workers=1, **options),
    )
    found = [fit.least_squares.nll for run in runs for fit in run.results.fits.values()]
    for nll, best in zip(found, expected, strict=True):
        assert best is None or nll == pytest.approx(best, abs=0.02)


POOLED, WIDE = EXPONENTIAL | {"per": "ID", "spread": "lognormal"}, {"prior": "exponential(mean=10)"}
FIGURE_1E = {"where": {"ID": "Figure 1e"}, "parameters": {"a": EXPONENTIAL, "h": EXPONENTIAL}}
# Estimates and 95 % intervals that come with Rosenbaum's BayesFR.
PUBLISHED = [
    ("sentis", "holling2", FIGURE_1E, {"a": (1.91, 1.72, 2.12)}),
    (
        "sentis",
        "generalised",
        FIGURE_1E | {"parameters": FIGURE_1E["parameters"] | {"q": {"prior": "normal(mean=0, sd=1)"}}},
        {"q": (0.64, 0.42, 0.88)},
    ),
    (
        "davidson",
        "holling2",
        {
            "where": {"Predator": "Erythemis simplicicollis"},
            "parameters": {"a": EXPONENTIAL},
            "covariates": {"h": "HeadWidth"},
        },
        {"h_HeadWidth": (-0.32, -0.38, -0.27)},
    ),
    (
        "schroeder",
        "holling2",
        {"excess": "cap", "parameters": {"a": POOLED, "h": POOLED, "a_sd": WIDE, "h_sd": WIDE}},
        {"a_sd": (0.74, 0.60, 0.91), "h_sd": (0.42, 0.34, 0.52)},
    ),
]


@pytest.mark.slow
@needs_real_files
@pytest.mark.parametrize(("name", "response", "options", "published"), PUBLISHED)
def test_published_posteriors_come_back(name, response, options, published):
    run = fitting.trials(
        REAL_FILES / f"trials_{name}.csv", response, noise="binomial", steps="sample", **options, **ONE
    )
    for parameter, (estimate, lower, upper) in published.items():
        one = run.results.fits[response].posterior.parameters[parameter]
        assert (one.mean, one.q025, one.q975) == pytest.approx(
            (estimate, lower, upper), abs=(upper - lower) / 10
        )
