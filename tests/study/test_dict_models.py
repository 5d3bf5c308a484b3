"""A model given as a dict, wherever one is asked for."""

import copy

import numpy as np
import pandas as pd
import pytest

import fitting

pytestmark = pytest.mark.filterwarnings("ignore::fitting.FitWarning")

LOGISTIC = {"equations": {"N": "r*N*(1 - N/K)"}}
EXPONENTIAL = {"equations": {"N": "r*N"}}
QUICK = {"steps": "fit", "starts": 8, "workers": 1}
TIMES = np.arange(15.0)


def logistic(times):
    """The closed form, for r = 0.6, K = 100 and N0 = 5."""
    return 100 / (1 + 19 * np.exp(-0.6 * times))


COUNTS = pd.DataFrame({"time": TIMES, "N": logistic(TIMES) * np.random.default_rng(1).lognormal(0, 0.03, 15)})


def test_it_is_fitted_and_its_folder_reopens_and_runs_again(tmp_path):
    model = copy.deepcopy(LOGISTIC)
    values = fitting.fit(COUNTS, model, out=tmp_path / "out", **QUICK).fits["model"].estimates.value
    assert values[["r", "K"]].tolist() == pytest.approx([0.6, 100], rel=0.05)
    assert model == LOGISTIC
    reopened = fitting.load_run(tmp_path / "out").fits["model"]
    assert reopened.predict([20]).q50[0] == pytest.approx(values["K"], rel=0.01)
    again = fitting.run(tmp_path / "out" / "study.toml", workers=1).fits["model"]
    assert again.estimates.value["r"] == pytest.approx(values["r"])


def test_a_list_may_mix_dicts_and_files(tmp_path):
    file = tmp_path / "model.toml"
    file.write_text('[equations]\nN = "r"\n')
    models = [LOGISTIC, EXPONENTIAL, file, LOGISTIC, EXPONENTIAL | {"name": "limit"}]
    fitting.fit(COUNTS, models, out=tmp_path / "out", **QUICK)
    run = fitting.load_run(tmp_path / "out")
    assert {name: fit.model.equations["N"] for name, fit in run.results.fits.items()} == {
        "model": "r*N*(1 - N/K)",
        "model-2": "r*N",
        "model-3": "r",
        "limit": "r*N",
    }
    assert all(fit.predict([3]).q50[0] > 0 for fit in run.fits.values())


def test_the_other_functions_take_one(tmp_path):
    assert fitting.read_data(COUNTS, LOGISTIC).series[0].values == pytest.approx(COUNTS.N)
    with_numpy = LOGISTIC | {"parameters": {"r": {}, "K": np.int64(100)}}
    path = fitting.simulate(with_numpy, {"r": 0.6, "N0": 5}, until=14, points=15)
    assert path.N.tolist() == pytest.approx(logistic(TIMES))
    assert "100" in fitting.analyse_dynamics(LOGISTIC, {"r": 0.6, "K": 100}).summary_json()
    sites = pd.concat([COUNTS.assign(site="a"), COUNTS.assign(site="b")])
    batch = fitting.fit_batch(sites, LOGISTIC, by="site", out=tmp_path, **QUICK)
    assert [list(results.fits) for results in batch.values()] == [["model"], ["model"]]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"equation": {"N": "r*N"}}, "model: equation: unknown key. Did you mean 'equations'"),
        ({"equations": {"N": lambda n: n}}, "model: equations.N: a model cannot hold a function"),
        (LOGISTIC | {"name": "a/b"}, "is no name"),
        (3, "is no model"),
    ],
)
def test_a_bad_one_is_a_short_error(model, message):
    with pytest.raises(fitting.InputError, match=message):
        fitting.fit(COUNTS, model)
