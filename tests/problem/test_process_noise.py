"""The likelihood under process noise, against closed forms, a grid filter and published values."""

import numpy as np
import pytest
from scipy import stats

import fitting
from fitting.errors import InputError, RunError
from fitting.inference.least_squares import fit
from fitting.models import parse_model
from fitting.problem.experiment import Experiment
from fitting.tables import Observations, Series, read_observations
from tests.problem.grid_filter import logistic_nll
from tests.support import LOTKA, REAL_FILES, TABLE_2, hare_lynx, needs_real_files, observations, problem

GOMPERTZ = '[equations]\nN = "r*N*log(K/N)"\n'
TIMES = np.array([0, 0.5, 0.5, 2, 2.3, 4, 7, 7.5, 9])
COUNTS = np.array([3, 5, 4, 11, 9, 30, 22, 17, 25.0])


def nlls(model, data, parameters, **spec):
    """The Gaussian filter's, and the exact one."""
    one = problem(
        parse_model(model, "own") if "=" in model else model,
        data,
        process_noise=True,
        parameters=parameters,
        **spec,
    )
    u = np.zeros((1, 0))
    return one.nll(u)[0], one.likelihood.accurate_nll(one.space.values(u), np.random.default_rng(0))


def gompertz_nll(times, counts, r, K, tau, sigma, shift=0):
    """The logarithm is an Ornstein-Uhlenbeck process, which starts about the first count with sd 1."""
    first, level, decay = np.log(counts[times == 0].mean()), np.log(K) - tau**2 / (2 * r), np.exp(-r * times)
    of_noise = tau**2 / (2 * r) * (np.exp(-r * np.abs(times[:, None] - times)) - np.outer(decay, decay))
    covariance = np.outer(decay, decay) + of_noise + sigma**2 * np.eye(len(times))
    mean = level + (first - level) * decay + shift
    return np.log(counts).sum() - stats.multivariate_normal(mean, covariance).logpdf(np.log(counts))


@pytest.mark.parametrize(
    ("r", "tau", "sigma", "unit"), [(0.5, 0.3, 0.2, 1), (6, 0.8, 0.1, 1e9), (0.5, 0, 0.3, 1e-9)]
)
def test_a_model_that_is_linear_in_the_logarithms_has_the_closed_form(r, tau, sigma, unit):
    values = {"r": r, "K": 25 * unit, "tau_N": tau, "sigma_N": sigma}
    gaussian, exact = nlls(GOMPERTZ, observations(TIMES, N=COUNTS * unit), values)
    expected = gompertz_nll(TIMES, COUNTS * unit, *values.values())
    assert (gaussian, exact.nll, exact.error) == pytest.approx((expected, expected, 0), abs=1e-3)


def test_so_it_does_with_no_observation_error_an_event_an_input_and_several_experiments():
    times, counts = np.delete(TIMES, 2), np.delete(COUNTS, 2)
    text = '[equations]\nN = "r*N*log(K/N) + push*N"\n[inputs]\npush.between = "step"'
    text += '\n[[events]]\nat = 2\nset.N = "N/2"'
    pushes = Series("push", np.array([0, 3.1]), np.array([0, 0.4]))
    data = [
        Experiment(Observations((Series("N", times[:n], counts[:n]),), inputs=(pushes,), name=f"jar {n}"))
        for n in (8, 5)
    ]
    shift = np.log(0.5) * np.exp(-0.5 * (times - 2)) * (times > 2) - 0.8 * np.expm1(
        -0.5 * np.maximum(times - 3.1, 0)
    )
    expected = sum(gompertz_nll(times[:n], counts[:n], 0.5, 25, 0.3, 0, shift[:n]) for n in (8, 5))
    gaussian, exact = nlls(text, data, {"r": 0.5, "K": 25, "tau_N": 0.3, "sigma_N": 0})
    assert (gaussian, exact.nll) == pytest.approx((expected, expected), abs=5e-3)


NOISES = {
    "poisson": ({}, lambda y, x: stats.poisson.pmf(y, x)),
    "negative_binomial": ({"dispersion_N": 4}, lambda y, x: stats.nbinom.pmf(y, 4, 4 / (4 + x))),
    "normal": ({"sigma_N": 1.5}, lambda y, x: stats.norm.pdf(y, x, 1.5)),
    "lognormal": (
        {"sigma_N": 0.3},
        lambda y, x: stats.lognorm.pdf(y, 0.3, 0, x) if y else stats.lognorm.cdf(1, 0.3, 0, x),
    ),
    "student_t": (
        {"sigma_N": 0.3},
        lambda y, x: (
            stats.t.pdf(np.log(y), 4, np.log(x), 0.3) / y if y else stats.t.cdf(0, 4, np.log(x), 0.3)
        ),
    ),
}


@pytest.mark.parametrize("noise", NOISES)
def test_logistic_growth_with_zeros_agrees_with_a_filter_on_a_grid(noise):
    counts, (values, density) = np.array([2, 1, 0, 3, 7, 4, 12, 6, 0, 2, 5.0]), NOISES[noise]
    expected = logistic_nll(counts, density, r=0.8, K=6, tau=0.6)
    entries = {"r": 0.8, "K": 6, "tau_N": 0.6, "N0": {"prior": "halfnormal(sd=20)"}} | values
    gaussian, exact = nlls(
        '[equations]\nN = "r*N*(1 - N/K)"', observations(range(11), N=counts), entries, noise=noise
    )
    assert exact.nll == pytest.approx(expected, abs=0.06 + 3 * exact.error) and exact.error < 0.1
    assert gaussian == pytest.approx(expected, abs=1.5)


def test_with_no_noise_and_a_held_start_it_is_the_plain_likelihood():
    values = LOTKA | {"dispersion_prey": 20, "sigma_predator": 0.3}
    data, noise = hare_lynx(scale=10), {"prey": "negative_binomial"}
    plain = problem("lotka_volterra", data, noise=noise, parameters=values).nll(np.zeros((1, 0)))[0]
    gaussian, exact = nlls("lotka_volterra", data, values | {"tau_N": 0, "tau_P": 0}, noise=noise)
    assert (gaussian, exact.nll) == pytest.approx((plain, plain), rel=1e-4)


def test_the_stiff_model_tends_to_its_limit():
    """The values are the limit model's, as in `test_published_series`."""
    values = TABLE_2 | {"tau_N": 0.15, "tau_P": 0.2, "sigma_prey": 0.1, "sigma_predator": 0.1}
    gaussian, exact = nlls("epsilon", hare_lynx(scale=1000), values | {"epsilon": 1e-6})
    assert (gaussian, exact.nll) == pytest.approx((411.62, 412.0), abs=0.15)


@needs_real_files
@pytest.mark.parametrize(
    ("file", "model", "values", "expected"),
    [
        (
            "hl_dsem.csv",
            "limit",
            (0.6567, 303000, 3.2e-5, 0.11, 0.87, 1.0164, 0.15, 0.2, 0.1, 0.1),
            (411.62, 412.0),
        ),
        (
            "veilleux_causemap.txt",
            "lotka_volterra",
            (1.6, 0.028, 0.66, 0.008, 0.32, 0.45, 0.12, 0.09),
            (623.82, 623.6),
        ),
        (
            "hl_1845_crlf.csv",
            "limit",
            (1.1, 83, 0.044, 0.83, 1.5, 2.6, 0.36, 0.27, 0.9, 0.1),
            (749.86, 751.0),
        ),
        (
            "huffaker_1958.csv",
            "lotka_volterra",
            (0.067, 1e-4, 0.057, 1.1e-4, 0.14, 0.3, 0.1, 0.1),
            (471.88, 471.4),
        ),
    ],
)
def test_published_series(file, model, values, expected):
    """From an extended Kalman filter written with SciPy, and two other particle filters (good to 0.2)."""
    names = [
        *(TABLE_2 if model == "limit" else list(LOTKA)[:4]),
        "tau_N",
        "tau_P",
        "sigma_prey",
        "sigma_predator",
    ]
    gaussian, exact = nlls(model, read_observations(REAL_FILES / file), dict(zip(names, values, strict=True)))
    assert gaussian == pytest.approx(expected[0], abs=0.01) and exact.nll == pytest.approx(
        expected[1], abs=0.25
    )


def test_a_count_that_no_particle_fits_is_named_by_its_time():
    text = GOMPERTZ.replace("r*N*log(K/N)", "r*N") + '[[events]]\nat = 3\nset.N = "0"'
    with pytest.raises(RunError, match="No particle fits the counts at time 4"):
        held = {"r": 0.2, "tau_N": 0.3}
        data = observations(TIMES, N=COUNTS)
        fit(problem(parse_model(text, "own"), data, process_noise=True, parameters=held, noise="poisson"), 1)


@pytest.mark.parametrize(
    ("model", "spec", "words"),
    [
        (GOMPERTZ, {"ar1": True}, "Drop ar1"),
        (GOMPERTZ + '[observe]\nN = "change(N)"', {}, "running total"),
        (GOMPERTZ, {"parameters": {"N0": {"min": -1}}}, "N0 may be negative"),
        (GOMPERTZ, {"threshold": {"M": 1}}, "no series 'M'"),
    ],
)
def test_what_has_no_sound_meaning_is_refused(model, spec, words):
    with pytest.raises(InputError, match=words):
        problem(parse_model(model, "own"), observations(range(9), N=COUNTS), process_noise=True, **spec)


def test_simulate_draws_seeded_paths_by_itos_rule(tmp_path):
    path = tmp_path / "m.toml"
    path.write_text('[equations]\nN = "r*N"')

    def logs(seed):
        table = fitting.simulate(path, {"r": 0.045, "N0": 1, "tau_N": 0.3}, until=300, points=1201, seed=seed)
        return np.log(table.N)

    first = logs(1)
    steps = np.diff(first)
    assert first.equals(logs(1)) and not first.equals(logs(2))
    assert stats.kstest(steps, stats.norm(0, 0.15).cdf).pvalue > 0.01 and abs(steps.mean()) < 0.01
