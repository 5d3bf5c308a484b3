"""On generated joint tables, the likelihood depends on the counts and the design, and on nothing else."""

import numpy as np
import pandas as pd
import pytest

from fitting.study.implicit_study import define_study
from fitting.study.loading import load

_BOTH = 'equations = { x = "r*x - a*x*y", y = "-d*y" }\n'
MODELS = {
    "plain": _BOTH,
    "repeating event": _BOTH + '[[events]]\nevery = 2.5\nset = { x = "keep*x" }',
    "listed events": _BOTH + '[[events]]\nat = [1, 4, "late"]\nset = { y = "y + keep" }',
    "input": 'equations = { x = "r*food*x - a*x*y", y = "-d*y" }',
    "time": 'equations = { x = "r*x*exp(-t/9)", y = "-d*y" }',
    "change": 'equations = { u = "r*u", C = "a*u" }\nobserve = { x = "change(C)", y = "u" }',
    "change, event and input": 'equations = { u = "r*food*u", C = "a*u" }\n'
    'observe = { x = "change(C)", y = "u" }\n[[events]]\nevery = 2.5\nset = { u = "keep*u" }',
}
VALUES = {"r": 0.2, "a": 0.03, "d": 0.1, "keep": 0.6, "x0": 9.0, "y0": 4.0, "u0": 6.0}
ODD_NAMES = ["#1", "AA", "Aa", "a]b[", "<i>, 'x'", "=1+1", "é/β", "2", "100%", "a.b"]
SEEDS = range(3)


def generated(seed):
    """Uneven times that differ between the jars, as numbers or as dates, and options to go with them."""
    rng = np.random.default_rng(seed)
    parts = []
    for jar in range(4):
        day = np.cumsum([jar % 2, *rng.integers(1, 4, 5)])
        counts = rng.integers(1, 30, (2, len(day)))
        columns = {"day": day, "x": counts[0], "y": counts[1], "food": rng.uniform(0.5, 2, len(day)).round(2)}
        parts.append(pd.DataFrame({"jar": f"j{jar}", "late": 5 + jar, **columns}))
    table = pd.concat(parts, ignore_index=True).astype({"x": float, "y": float})
    if seed % 3 == 2:
        dates = pd.Timestamp("2022-03-01") + pd.to_timedelta(table.day, "D")
        table = table.assign(day=dates.dt.strftime("%Y-%m-%d")).drop(12)  # one jar alone has the first date
    return table, ("lognormal", "poisson", "normal")[seed % 3], seed % 2 == 1


@pytest.fixture(params=MODELS)
def terms(request, tmp_path):
    """Gives each count's term of the nll at fixed values, by its jar, series and time, and the whole nll."""
    path = tmp_path / "m.toml"
    path.write_text(MODELS[request.param])

    def of(table, noise, shared):
        first = "u0" if "change" in request.param else "x0"
        settings = {"noise": noise, "parameters": {first: {"per": "study"}} if shared else {}}
        table.to_csv(tmp_path / "n.csv", index=False)
        definition = define_study(tmp_path / "n.csv", [path], {"experiments": "jar"}, settings)
        problem = load(definition).fits["m"].problem
        space, data = problem.space, problem.data
        u = space.coordinates(np.array([[VALUES.get(p.stem, 0.7) for p in space.free]]))
        pointwise = -problem.pointwise(u)[0]
        by_count = {
            (data.experiments[track.experiment], track.series, time): term
            for track in data.tracks
            for time, term in zip(track.times, pointwise[track.columns], strict=True)
        }
        return by_count, problem.nll(u)[0]

    return of


@pytest.mark.parametrize("seed", SEEDS)
def test_renaming_experiments_or_reordering_rows_changes_nothing(terms, seed):
    table, *options = generated(seed)
    rng = np.random.default_rng(seed)
    names = dict(zip(table.jar.unique(), ["aa", *rng.permutation(ODD_NAMES)], strict=False))
    _, nll = terms(table, *options)
    assert np.isfinite(nll)
    assert terms(table.replace({"jar": names}), *options)[1] == pytest.approx(nll, rel=1e-9)
    assert terms(table.sample(frac=1, random_state=seed), *options)[1] == pytest.approx(nll, rel=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_blanking_a_cell_takes_away_its_term_alone(terms, seed):
    table, *options = generated(seed)
    whole, nll = terms(table, *options)
    rng = np.random.default_rng(seed)
    # The first and the last of an experiment, any one, and a whole first row.
    for row, columns in [(0, ["x"]), (5, ["y"]), (rng.choice(table.index), ["x"]), (0, ["x", "y"])]:
        blanked = table.copy()
        blanked.loc[row, columns] = np.nan
        rest, rest_nll = terms(blanked, *options)
        gone = set(whole) - set(rest)
        assert len(gone) == len(columns) and set(rest) < set(whole)
        # The solver's steps end at the counts' times, so its errors differ within its tolerance.
        assert rest == pytest.approx({key: whole[key] for key in rest}, rel=1e-5)
        assert rest_nll == pytest.approx(nll - sum(whole[key] for key in gone), rel=1e-5)
