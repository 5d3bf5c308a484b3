"""Inputs, events and change(), against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import integrate

from fitting.errors import InputError
from fitting.models import parse_model
from fitting.solve import Course, Forcing, Plan, solve_model

GROWTH = '[equations]\nN = "r*N"\n'
TIMES = np.arange(11.0)


def culled(timing, times=TIMES, method="auto", **values):
    """How often the population has been halved by each time, from the closed form of growth."""
    model = parse_model(f'{GROWTH}[[events]]\n{timing}\nset = {{ N = "N*keep" }}', "cull")
    solved = solve_model(model, {"r": 0.3, "N0": 5, "keep": 0.5} | values, times, method=method)
    return np.log2(5 * np.exp(0.3 * (times - times[0])) / solved.series["N"])


@pytest.mark.parametrize("method", ["explicit", "stiff"])
@pytest.mark.parametrize(
    ("timing", "happened"),
    [
        ("at = [2.5, 7]", [2.5, 7]),
        ("at = 0", [0]),
        ("at = [-1, 10, 40]", []),
        ("at = [4, 4]", [4, 4]),
        ("every = 3", [3, 6, 9]),
        ("every = 3\nfrom = -5\nuntil = 7", [1, 4, 7]),
    ],
)
def test_a_count_at_an_event_is_taken_just_before_it(timing, happened, method):
    np.testing.assert_allclose(
        culled(timing, method=method)[0], np.less.outer(happened, TIMES).sum(axis=0), atol=1e-6
    )


def test_times_that_differ_by_rounding_are_the_same():
    times = np.round(np.arange(31) * 0.1, 1)
    np.testing.assert_allclose(culled("every = 0.1", times)[0], np.maximum(np.arange(31) - 1, 0), atol=1e-6)
    np.testing.assert_allclose(culled('at = "1/3"', np.array([0, 0.333334, 1]))[0], [0, 0, 1], atol=1e-6)


def test_each_solve_of_a_batch_has_its_own_event_times():
    when = np.random.default_rng(0).uniform(-1, 11, 100)
    expected = np.where((when[:, None] < TIMES) & (when[:, None] > 0), 1, 0) + np.where(TIMES > 5, 1, 0)
    np.testing.assert_allclose(culled('at = [5, "when"]', when=when), expected, atol=1e-6)
    repeats = when[:, None, None] + 4 * np.arange(4)
    expected = ((repeats < TIMES[:, None]) & (repeats > 0)).sum(axis=2)
    np.testing.assert_allclose(culled('every = 4\nfrom = "when"', when=when), expected, atol=1e-6)


def test_an_event_sets_its_states_together_and_events_follow_the_files_order():
    text = '[equations]\nA = "0"\nB = "0"\n[[events]]\nat = 1\nset = { A = "B", B = "A" }\n'
    model = parse_model(text + '[[events]]\nat = 1\nset = { A = "A + t" }', "swap")
    states = solve_model(model, {"A0": 3, "B0": 7}, np.array([0, 2.0])).states
    assert (states["A"][0, 1], states["B"][0, 1]) == (8, 3)


@pytest.mark.parametrize("method", ["explicit", "stiff"])
@pytest.mark.parametrize("between", ["linear", "step"])
def test_each_course_follows_its_own_input(between, method):
    model = parse_model(f'[equations]\nN = "r*u*N"\n[inputs]\nu = {{ between = "{between}" }}', "forced")
    rng, rates = np.random.default_rng(0), np.array([[0.1], [0.3]])
    forcings = [
        Forcing(np.sort(rng.uniform(1, 9, n)), rng.normal(size=n), between == "step") for n in (1, 4, 30)
    ]
    courses = [Course(start, {"u": one}) for start, one in zip((0, -1, 0), forcings, strict=True)]
    found = Plan(model, courses, np.tile(TIMES, (3, 1))).solve({"r": rates, "N0": 2}, 2, method=method)
    for index, (course, one) in enumerate(zip(courses, forcings, strict=True)):
        areas = [integrate.quad(one.at, course.start, t, points=one.times, limit=200)[0] for t in TIMES]
        np.testing.assert_allclose(found.series["N"][:, index], 2 * np.exp(rates * areas), rtol=1e-7)


def test_a_stiff_model_with_a_dilution_agrees_with_scipy():
    text = '[equations]\nA = "-1e5*(A - B)"\nB = "A*(1 - B/9)"\n[[events]]\nevery = 2\nset = { B = "B/3" }'
    y, expected = [1.0, 2.0], []
    for _ in range(3):
        y = integrate.solve_ivp(
            lambda _, y: [-1e5 * (y[0] - y[1]), y[0] * (1 - y[1] / 9)],
            (0, 2),
            y,
            "Radau",
            rtol=1e-10,
            atol=1e-12,
        ).y[:, -1]
        expected.append(y[1])
        y[1] /= 3
    found = solve_model(parse_model(text, "stiff"), {"A0": 1, "B0": 2}, np.arange(0, 7.0, 2))
    np.testing.assert_allclose(found.states["B"][0, 1:], expected, rtol=1e-6)


def test_change_is_since_the_row_before_and_a_tally_starts_at_zero():
    model = parse_model(GROWTH + 'C = "r*N"\n[observe]\nborn = "seen*change(C)"', "births")
    plan = Plan(model, [Course(-3, rows={"born": np.array([1, 2, 3, 4, 7.0])})], np.array([[1, 3, 7, 9.0]]))
    found = plan.solve({"r": 0.2, "N0": np.exp(-0.6), "seen": 0.5}, 1).series["born"][0, 0]
    np.testing.assert_allclose(2 * found, np.exp(0.2 * np.array([1, 3, 7, 9])) - np.exp([0, 0.4, 0.8, 1.6]))


def test_an_undefined_jump_fails_only_its_own_solve():
    assert np.isnan(culled("at = 3", keep=np.array([0.5, np.inf]))[:, -1]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[events]]\nat = 1\nset = { n = "0" }', "event 1: set.n: no such state. Did you mean 'N'"),
        ('[[events]]\nset = { N = "0" }', "either as at"),
        ('[[events]]\nat = "N"\nset = { N = "0" }', "event 1: its time uses 'N'"),
        ('[[events]]\nevery = 1e-9\nset = { N = "0" }', "past the limit of 5000"),
        ('[[events]]\nat = 1\nset = { N = "0" }\n' * 51, "limit of 50 events"),
        ("[inputs]\ntemp = {}", "inputs.temp: no equation uses it"),
        ('M = "change(N)"', "only a series under .observe."),
    ],
)
def test_bad_files_name_the_place(text, message):
    with pytest.raises(InputError, match=message):
        solve_model(parse_model(GROWTH + text, "bad"), {"r": 1, "N0": 1}, TIMES)
