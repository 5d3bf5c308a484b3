"""`simulate` and `analyse_dynamics` take a whole draw, and still refuse a misspelt name."""

import math

import pandas as pd
import pytest

import fitting

MODEL = {"equations": {"N": "r*N"}, "derived": {"doubling": "log(2)/r"}}
DRAW = {"chain": 0, "draw": 7, "r": 0.5, "N0": 2.0, "doubling": 2 * math.log(2), "sigma_N": 0.1, "ar1_N": 0.3}
AT_2 = 2 * math.e  # N0 exp(r t)


def last(values, **options):
    return fitting.simulate(MODEL, values, until=2, **options).N.iloc[-1]


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_what_the_model_does_not_need_is_left_out(kind):
    assert last(kind(DRAW)) == pytest.approx(AT_2)


def test_a_tau_in_it_gives_a_random_path_but_leaves_the_dynamics_alone():
    noisy = DRAW | {"tau_N": 0.3}
    assert last(noisy, seed=1) != pytest.approx(last(noisy, seed=2))
    plain = fitting.analyse_dynamics(MODEL, {"r": 0.5, "N0": 2.0})
    assert fitting.analyse_dynamics(MODEL, pd.Series(noisy)).summary_json() == plain.summary_json()


@pytest.mark.parametrize("name", ["rr", "sigma_prey", "sigmaN", "r_sd", "q[a]"])
def test_a_misspelt_name_is_refused(name):
    with pytest.raises(fitting.InputError, match="has no parameter"):
        last(DRAW | {name: 1.0})


def test_a_derived_value_that_disagrees_is_never_dropped_in_silence():
    with pytest.warns(fitting.FitWarning, match="doubling is not used"):
        assert last(DRAW | {"r": 1.0}) == pytest.approx(2 * math.e**2)
    with pytest.raises(fitting.InputError, match="follows from"):
        last({"r": 0.5, "N0": 2, "doubling": 9})


def test_a_joint_fits_draw_must_say_whose_copy_to_use():
    draw = {"r": 0.5, "r_sd": 0.1, "r[a]": 0.4, "r[b]": 0.6, "N0[a]": 2.0, "N0[b]": 3.0, "dispersion": 9.0}
    with pytest.raises(fitting.InputError, match='experiment="a"'):
        last(draw)
    with pytest.warns(fitting.FitWarning, match="r is the median of its pool"):
        assert last(dict(draw, N0=draw["N0[a]"])) == pytest.approx(AT_2)
    assert last(draw, experiment="b") == pytest.approx(last({"r": 0.6, "N0": 3.0}))
    with pytest.raises(fitting.InputError, match="no value belongs to 'c'"):
        last(draw, experiment="c")
