"""Starts, events and windows follow from the design, and only the model can make a species absent.

The counts come from closed forms with errors of 1 %, so the references are the values that made them.
"""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fitting
from tests.support import results_in

pytestmark = pytest.mark.filterwarnings("ignore::fitting.FitWarning", "error::RuntimeWarning")

GROWTH = 'equations.N = "r*N"\n'
DECAY = 'equations.C = "-k*C"\ninitial.C = 0\n'
TALLIES = (
    'equations = { I = "r*I", A = "I", B = "f*I" }\nobserve = { all = "change(A)", bad = "change(B)" }\n'
)
RIVALS = 'equations = { x = "r*x - a*y", y = "-d*y" }\n'
DAYS = np.arange(0.0, 12, 2)


def event(timing, change='N = "keep*N"'):
    return f"[[events]]\n{timing}\nset = {{ {change} }}\n"


def noisy(values, seed=0):
    return values * np.random.default_rng(seed).lognormal(0, 0.01, np.shape(values))


def jars(**columns_by_jar):
    return pd.concat([pd.DataFrame({"jar": jar, **own}) for jar, own in columns_by_jar.items()])


@pytest.fixture
def model(tmp_path):
    def write(text):
        (tmp_path / "m.toml").write_text(text, "utf-8")
        return tmp_path / "m.toml"

    return write


@pytest.fixture
def fit(model):
    def run(table, text, **options):
        if "jar" in table:
            options["experiments"] = "jar"
        return fitting.fit(table, model(text), **({"steps": "fit", "starts": 16} | options))

    return run


def record(run):
    assert not run.results.fits["m"].errors
    return run.results.fits["m"]


def best(run, *names):
    return [record(run).least_squares.parameters[name].value for name in names]


def doubts(run):
    return {one.code: one for one in run.diagnostics if one.severity == "set_up"}


# Absent species


def tadpoles():
    rng = np.random.default_rng(1)
    young = {jar: rng.poisson(80 * np.exp(-0.3 * DAYS)) for jar in "abc"}
    frogs = {"a": [0, 1, 0, 2, 1, 1], "b": [0] * 6, "c": [0] * 6}
    return jars(**{jar: {"day": DAYS, "young": young[jar], "frogs": frogs[jar]} for jar in "abc"})


@pytest.mark.parametrize("kept", ["abc", "bc"])
def test_zeros_are_data_where_the_equations_make_the_species(fit, kept):
    """The reference is the Poisson likelihood of the closed form, minimised by SciPy."""
    table = tadpoles().query(f"jar in {list(kept)}")
    text = 'equations = { young = "-m*young", frogs = "s*m*young" }'
    run = fit(table, text, noise="poisson", parameters={"frogs0": 0, "young0": {"per": "study"}})

    def nll(logs):
        m, s, first = np.exp(logs)
        young = first * np.exp(-m * table.day)
        return -stats.poisson.logpmf([table.young, table.frogs], [young, s * (first - young)]).sum()

    expected = optimize.minimize(nll, np.log([0.3, 0.01, 80]), method="Nelder-Mead", tol=1e-9)
    assert record(run).least_squares.nll == pytest.approx(expected.fun, abs=1e-3)
    assert run.results.data.account.used == 2 * len(table)
    assert "flat_line" not in [one.code for one in run.diagnostics]


def rivals(y0_by_jar, added_on_day=None):
    """x grows, and y, which decays, holds it back."""
    tables = {}
    for seed, (jar, y0) in enumerate(y0_by_jar.items()):
        since = DAYS if added_on_day is None else np.maximum(DAYS - added_on_day, 0)
        y = y0 * np.exp(-0.2 * since) * np.where((added_on_day or -1) < DAYS, 1, 0)
        x = 20 * np.exp(0.1 * DAYS) - 0.5 * y0 * (np.exp(0.1 * since) - np.exp(-0.2 * since)) / 0.3
        tables[jar] = {"day": DAYS, "x": noisy(x, seed), "y": noisy(y, seed + 9)}
    return jars(**tables)


def test_a_species_that_the_model_keeps_at_zero_is_absent_and_in_the_account(fit):
    run = fit(rivals({"mixed": 5, "alone": 0}), RIVALS)
    assert best(run, "y0[alone]") == [0] and not doubts(run)
    (group,) = run.results.data.account.set_aside
    assert (group.counts, group.could_be_data) == (6, False) and "absent" in group.reason


def test_an_experiment_of_nothing_but_zeros_is_warned_of(fit):
    table = jars(a={"day": DAYS, "N": noisy(np.exp(0.2 * DAYS))}, b={"day": DAYS, "N": 0})
    run = fit(table, GROWTH)
    assert doubts(run)["counts_set_aside"].numbers["counts"] == 6
    assert any("took no part" in note for note in record(run).notes)


@pytest.mark.parametrize("entry", [5, {"per": "study"}])
def test_zeros_do_not_overrule_a_start_that_is_held_or_shared(fit, entry):
    table = rivals({"mixed": 5, "alone": 0})
    run = fit(table, RIVALS, parameters={"y0": entry})
    assert record(run).least_squares.observations == 24
    assert "--set 'y0[alone]=0'" in doubts(run)["zeros_are_data"].remedy
    mended = fit(table, RIVALS, parameters={"y0": entry, "y0[alone]": 0})
    assert best(mended, "r", "d") == pytest.approx([0.1, 0.2], rel=0.05) and not doubts(mended)


def test_zeros_do_not_remove_what_another_series_needs(fit):
    text = 'equations = { x = "-k*x", y = "k*x" }\ninitial.y = 0'
    seen = {"day": DAYS[1:], "x": [9, 5, 2, 1, 0], "y": [6, 11, 13, 15, 14]}
    run = fit(jars(a=seen, b=seen | {"x": 0, "y": [1, 1, 2, 1, 1]}), text, noise="poisson", start=0)
    assert record(run).least_squares.observations == 20 and best(run, "x0[b]")[0] > 0.5


@pytest.mark.parametrize("limit", ['except = ["alone"]', 'only = "mixed"'])
def test_an_event_that_reaches_a_control_is_named_first_and_can_be_limited(fit, limit):
    table, text = rivals({"mixed": 5, "alone": 0}, added_on_day=3), RIVALS + event("at = 3", 'y = "y + 5"')
    first = fit(table, text, parameters={"y0": 0}).diagnostics[0]
    assert first.code == "zeros_are_data" and 'except = ["alone"]' in first.remedy
    mended = fit(table, text + limit, parameters={"y0": 0})
    assert best(mended, "r", "a", "d") == pytest.approx([0.1, 0.5, 0.2], rel=0.1) and not doubts(mended)
    with pytest.raises(fitting.InputError, match=r"event 1: there is no experiment 'Alone'.*'alone'"):
        fit(table, text + 'only = "Alone"')


def test_a_count_that_meets_a_curve_of_zero_is_named_first_and_the_advice_works(fit):
    day = np.arange(8.0)
    table = pd.DataFrame({"day": day, "C": noisy(np.where(day >= 2, 9 * np.exp(-0.3 * (day - 2)), 0))})
    text = DECAY + event("at = 2", 'C = "C + dose"')
    run = fit(table, text)
    first = run.diagnostics[0]
    assert (first.code, first.numbers["time"]) == ("count_at_zero_curve", 2) and "just before" in first.text
    assert run.warnings[0] == first.text and "set-up" in run._repr_html_()
    table.loc[2, "day"] = float(re.search(r"its time as ([\d.]+\d)", first.remedy)[1])
    assert best(fit(table, text), "k", "dose") == pytest.approx([0.3, 9], rel=0.03)


# Starts and events


def thinned(day, every=5):
    return 10 * np.exp(0.2 * day) * 0.5 ** np.maximum(np.ceil(day / every) - 1, 0)


def two_thinned_jars():
    return jars(a={"day": DAYS, "N": noisy(thinned(DAYS))}, b={"day": DAYS, "N": noisy(thinned(DAYS), 1)})


def test_a_blank_first_count_moves_no_event(fit):
    table = two_thinned_jars().reset_index(drop=True)
    table.loc[6, "N"] = np.nan
    run = fit(table, GROWTH + event("every = 5"))
    assert best(run, "r", "keep", "N0[b]") == pytest.approx([0.2, 0.5, 10], rel=0.04) and not doubts(run)


def test_a_missing_first_row_that_moves_a_repeating_event_is_warned_of(fit):
    table = two_thinned_jars().reset_index(drop=True).drop(6)
    assert "add from = 5 " in doubts(fit(table, GROWTH + event("every = 5")))["repeats_out_of_step"].remedy
    run = fit(table, GROWTH + event("every = 5\nfrom = 5"))
    assert best(run, "r", "keep") == pytest.approx([0.2, 0.5], rel=0.04) and not doubts(run)


def three_jars():
    columns = {jar: {"day": DAYS, "N": noisy(10 * np.exp(0.2 * DAYS), n)} for n, jar in enumerate("abc")}
    return jars(**columns).reset_index(drop=True)


@pytest.mark.parametrize("entry", [{"per": "study"}, {"spread": "lognormal"}])
@pytest.mark.parametrize("rows_are_kept", [True, False])
def test_a_shared_or_pooled_initial_value_holds_at_one_time(fit, entry, rows_are_kept):
    table = three_jars()
    table.loc[[6, 12, 13], "N"] = np.nan
    run = fit(table if rows_are_kept else table.dropna(), GROWTH, parameters={"N0": entry})
    assert best(run, "N0") == pytest.approx([10], rel=0.02) and set(record(run).starts.values()) == {0}
    assert list(doubts(run)) == ([] if rows_are_kept else ["start_moved"])


def test_a_held_initial_value_at_different_starts_is_warned_of(fit):
    table = three_jars().drop(6)
    assert "--start 0" in doubts(fit(table, GROWTH, parameters={"N0": 10}))["starts_differ"].remedy
    assert best(fit(table, GROWTH, parameters={"N0": 10}, start=0), "r") == pytest.approx([0.2], rel=0.01)


def test_empty_rows_long_before_the_counts_are_warned_of(fit):
    table = pd.DataFrame({"day": [-30, *DAYS], "N": [np.nan, *noisy(np.exp(0.2 * DAYS))]})
    assert list(doubts(fit(table, GROWTH))) == ["early_start"] and not doubts(fit(table, GROWTH, start=0))


def runs_a_month_apart():
    def run(first, seed):
        dates = pd.Timestamp(first) + pd.to_timedelta(DAYS, "D")
        return {"date": dates.strftime("%Y-%m-%d"), "N": noisy(thinned(DAYS), seed)}

    return jars(a=run("2023-05-01", 0), b=run("2023-06-01", 1))


@pytest.mark.parametrize("time", [5, 36])
def test_an_event_that_misses_a_run_is_warned_of(fit, time):
    run = fit(runs_a_month_apart(), GROWTH + event(f"at = {time}"))
    assert "--own-clocks" in doubts(run)["event_without_effect"].remedy


def test_each_experiment_can_be_timed_from_its_own_start(fit):
    table, text = runs_a_month_apart(), GROWTH + event("at = 5")
    shared = {"parameters": {"N0": {"per": "study"}}}
    with pytest.raises(fitting.InputError, match=r"holds at one time.*--own-clocks"):
        fit(table, text, **shared)
    table.iloc[6, 2] = np.nan
    run = fit(table, text, own_clocks=True, **shared)
    assert best(run, "r", "keep", "N0") == pytest.approx([0.2, 0.5, 10], rel=0.04) and not doubts(run)
    with pytest.raises(fitting.InputError, match="--start gives them all one"):
        fit(table, text, own_clocks=True, start=0)


def test_a_dose_before_the_first_count_is_warned_of_with_no_contradiction(fit):
    hour = np.array([1.0, 3, 5, 7, 9, 11])
    levels = 8 * np.exp(-0.2 * hour) + np.where(hour > 6, 8 * np.exp(-0.2 * (hour - 6)), 0)
    table = pd.DataFrame({"hour": hour, "C": noisy(levels)})
    text = DECAY + event("every = 6\nfrom = 0", 'C = "C + dose"')
    run = fit(table, text)
    assert "--start 0" in run.diagnostics[0].remedy
    for estimate in record(run).least_squares.parameters.values():
        assert estimate.status != "lower_bound" or estimate.value < 1e-6
    assert best(fit(table, text, start=0), "k", "dose") == pytest.approx([0.2, 8], rel=0.03)


def test_a_column_can_give_the_time_of_an_event(fit):
    def subject(given, seed):
        levels = np.where(given < DAYS, 8 * np.exp(-0.2 * (DAYS - given)), np.nan)
        return {"day": DAYS, "given": given, "C": noisy(levels, seed)}

    table = jars(a=subject(1, 0), b=subject(5, 1))
    text = DECAY + event('at = "given"', 'C = "C + dose"')
    run = fit(table, text)
    assert best(run, "k", "dose") == pytest.approx([0.2, 8], rel=0.03) and not doubts(run)
    with_control = pd.concat([table, jars(c={"day": DAYS, "C": 0})])
    with pytest.raises(fitting.InputError, match=r'add except = \["c"\]'):
        fit(with_control.assign(C=with_control.C.replace(0, 0.1)), text)
    assert best(fit(with_control, text + 'except = "c"'), "k") == pytest.approx(best(run, "k"), rel=1e-4)
    with pytest.raises(fitting.InputError, match="several values in experiment 'a'"):
        fit(table.assign(given=table.day), text)


def test_a_parameter_that_only_sets_a_start_has_a_copy_in_each_experiment(fit):
    table = jars(**{jar: {"day": DAYS, "C": noisy(25 * np.exp(-0.2 * DAYS), ord(jar))} for jar in "ab"})
    text = 'equations.C = "-k*C"\ninitial.C = "100/V"'
    assert best(fit(table, text), "V[a]", "V[b]") == pytest.approx([4, 4], rel=0.03)
    assert best(fit(table, text, parameters={"V": {"per": "study"}}), "V") == pytest.approx([4], rel=0.02)


def test_hundreds_of_events_are_fitted_and_a_prediction_does_not_depend_on_the_other_times(fit):
    day = np.arange(0.0, 900, 100)
    table = pd.DataFrame({"day": day, "N": noisy(np.exp(0.012 * day) * 0.99 ** np.maximum(day - 1, 0))})
    run = fit(table, GROWTH + event("every = 1", 'N = "0.99*N"'), starts=32)
    r, first = best(run, "r", "N0")
    assert r == pytest.approx(0.012, rel=0.01)
    for times in ([14.01], [14.01, 20_000]):
        assert run.fits["m"].predict(times).q50[0] == pytest.approx(first * np.exp(r * 14.01) * 0.99**14)
    with pytest.raises(fitting.InputError, match="earlier times"):
        run.fits["m"].predict([1e9])


# Windows of change()


def tallies(days=21):
    day = np.arange(1.0, days + 1)
    total = 100 * np.exp(0.05 * np.arange(days + 1)) / 0.05
    weekly = np.full(days, np.nan)
    weekly[6::7] = 0.1 * np.diff(total[::7])
    return pd.DataFrame({"day": day, "all": noisy(np.diff(total)), "bad": noisy(weekly, 1)})


def test_weekly_totals_among_daily_rows_are_asked_about_and_each_answer_works(lynxfit, model, tmp_path):
    tallies().to_csv(tmp_path / "n.csv", index=False)
    command = [
        "fit",
        tmp_path / "n.csv",
        "--model",
        model(TALLIES),
        "--steps",
        "fit",
        "--out",
        tmp_path / "o",
    ]
    status, _, err = lynxfit(*command)
    assert status == 2
    for answer in (shlex.split(re.search(r"--change-over \S+", err)[0]), ["--change-over", "bad=count"]):
        assert lynxfit(*command, *answer)[0] == 0
        found = results_in(tmp_path / "o")["fits"]["m"]
        values = [found["least_squares"]["parameters"][name]["value"] for name in ("f", "I0")]
        assert values == pytest.approx([0.1, 100], rel=0.03) and not found["warnings"]


def test_blanks_can_be_declared_missing_and_a_few_are_warned_of(fit):
    table = tallies().assign(bad=lambda t: 0.1 * t["all"])
    table.loc[[4, 9], "bad"] = np.nan
    assert list(doubts(fit(table, TALLIES))) == ["change_after_blanks"]
    run = fit(table, TALLIES, change_over={"bad": "row"})
    assert best(run, "f") == pytest.approx([0.1], rel=0.01) and not doubts(run)


def test_a_blank_first_row_of_a_change_is_a_missing_count_and_says_so(fit):
    table = tallies().assign(bad=lambda t: 0.1 * t["all"])
    table.loc[0, ["all", "bad"]] = np.nan
    run = fit(table, TALLIES)
    assert best(run, "I0") == pytest.approx([100], rel=0.02)
    assert "--start 1." in doubts(run)["first_change_blank"].remedy
    assert not doubts(fit(table, TALLIES, start=1))


def test_a_time_window_starts_a_change_at_the_row_before_it(fit):
    run = fit(tallies().assign(bad=lambda t: 0.1 * t["all"]), TALLIES, since=8)
    assert record(run).start == 7 and not doubts(run)


def test_a_reset_within_a_change_is_refused_but_a_tally_of_jumps_is_not(fit, model):
    table = tallies()[["day", "all"]]
    text = 'equations = { I = "r*I", A = "I" }\nobserve.all = "change(A)"\ninitial.A = 0\n'
    with pytest.raises(fitting.InputError, match="event 1 resets A"):
        fit(table, text + event("every = 7", "A = 0"))
    values = {"r": 0, "I0": 1}
    with pytest.raises(fitting.InputError, match="event 1 resets A"):
        fitting.simulate(model(text + event("every = 7", "A = 0")), values, until=9)
    solved = fitting.simulate(model(text + event("at = 1.5", 'A = "A + 5"')), values, until=3, points=4)
    assert solved["all"].tolist() == pytest.approx([0, 1, 6, 1])


# Statistics


def test_tests_and_aicc_count_only_the_parameters_that_act(fit):
    """The reference is the F test with one degree of freedom, from the two fits' own nlls."""
    table = rivals({"a": 5, "b": 4, "c": 0})
    options = {"shared_sigma": True, "parameters": {"d": {"per": "experiment"}}}
    run, shared = fit(table, RIVALS, **options), fit(table, RIVALS, shared_sigma=True)
    found = record(run)
    assert list(found.variation["d"].copies) == ["a", "b"] and not found.parameters["d[c]"].acts
    assert found.least_squares.free_parameters == record(shared).least_squares.free_parameters + 1 == 10
    gain = record(shared).least_squares.nll - found.least_squares.nll
    expected = stats.f.sf(np.expm1(2 * gain / 30) * 21, 1, 21)
    assert found.variation["d"].p_value == pytest.approx(expected, rel=0.02)
    assert "d[c]" not in " ".join([*run.findings, *run.warnings])


def test_a_level_and_an_experiment_may_have_the_same_name(fit):
    rates = {"1": 0.2, "2": 0.2, "3": 0.1}
    columns = {
        jar: {"food": round(10 * r), "day": DAYS, "N": noisy(np.exp(r * DAYS))} for jar, r in rates.items()
    }
    table = jars(**columns)
    run = fit(table, GROWTH, parameters={"r": {"per": "food"}, "r[1]": 0.1})
    assert best(run, "r[1]") == [0.1] and best(run, "r[2]") == pytest.approx([0.2], rel=0.02)
    assert best(run, "sigma_N")[0] < 0.02


def test_an_experiment_that_holds_a_value_does_not_take_over_a_level_of_its_name(model, tmp_path):
    rates = {"1": (2, 0.3), "2": (2, 0.2), "3": (1, 0.1)}
    columns = {jar: {"food": f, "day": DAYS, "N": noisy(np.exp(r * DAYS))} for jar, (f, r) in rates.items()}
    jars(**columns).to_csv(tmp_path / "n.csv", index=False)
    model(GROWTH)
    (tmp_path / "s.toml").write_text(
        'data = { file = "n.csv", experiments = "jar" }\nexperiments.1.set.r = 0.3\n'
        'fits.m = { model = "m.toml", starts = 16, parameters.r.per = "food" }'
    )
    run = fitting.run(tmp_path / "s.toml", steps="fit")
    assert best(run, "r[experiment 1]", "r[2]", "r[1]") == pytest.approx([0.3, 0.2, 0.1], rel=0.03)


@pytest.mark.parametrize(
    ("share", "outlier", "warned"), [(0.01, 1, False), (0.002, 1, True), (0.01, 1.08, True)]
)
def test_residuals_far_beyond_given_sds_are_a_warning(fit, share, outlier, warned):
    day = np.arange(60.0)
    table = pd.DataFrame({"day": day, "N": noisy(np.exp(0.02 * day)), "SD": share * np.exp(0.02 * day)})
    table.loc[30, "N"] *= outlier
    assert ("beyond_given_sds" in doubts(fit(table, GROWTH, sd={"N": "SD"}))) == warned


# Options


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"noise": "poisson", "shared_sigma": True}, "shared_sigma has no effect"),
        ({"detection_limit": 15}, "detection_limit has no effect on N"),
        ({"parameters": {"r": {"value": 0.2, "per": "experiment"}}}, "r.per has no effect"),
        ({"parameters": {"r": {"expr": "1/N", "max": 1}}}, "r.max has no effect"),
        ({"parameters": {"N0": {"start": 3}, "N0[a]": 9, "N0[b]": 9, "N0[c]": 9}}, "every experiment sets"),
        ({"change_over": {"N": 7}}, "has no change.. named 'N'"),
        ({"change_over": {"N": "week"}}, "give a length of time"),
        ({"scheduler": "unused", "workers": 2}, "--workers: with --scheduler"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(fit, options, words):
    with pytest.raises(fitting.InputError, match=words):
        fit(three_jars().round(), GROWTH, **options)


@pytest.mark.parametrize("flags", ["--set r=1 --set r=2", "--noise normal --noise poisson"])
def test_a_flag_does_not_overrule_itself(lynxfit, model, tmp_path, flags):
    status, _, err = lynxfit("fit", tmp_path / "n.csv", "--model", model(GROWTH), *flags.split())
    assert status == 2 and err.startswith(f"Error: {flags.split()[0]}:")


def test_an_option_of_a_step_that_does_not_run_is_warned_of(fit):
    (warning,) = fit(three_jars(), GROWTH, refits=50).diagnostics
    assert (warning.code, warning.names) == ("option_without_effect", ["refits"])


def test_a_threshold_gives_a_risk_whichever_steps_run(fit):
    table = three_jars().query("jar == 'a'").drop(columns="jar")
    (risk,) = record(fit(table, GROWTH, process_noise=True, threshold={"N": 5})).risks
    assert risk.threshold == 5


# Stored runs


@pytest.mark.parametrize("column", ["N", "day", "food"])
def test_a_stored_run_is_refused_once_any_experiments_data_are_edited(fit, tmp_path, column):
    table = three_jars().assign(food=lambda t: 1 + t.day / 100)
    run = fit(table, 'equations.N = "r*food*N"', out=tmp_path / "o")
    (file,) = (tmp_path / "o" / "data").iterdir()
    file.write_bytes(file.read_bytes().replace(b"\n", b"\n\n"))  # which changes no count
    pd.testing.assert_frame_equal(
        fitting.load_run(tmp_path / "o").fits["m"].predict([3]), run.fits["m"].predict([3])
    )
    table.loc[17, column] += 0.01
    table.to_csv(file, index=False)
    with pytest.raises(fitting.RunError, match="its data were edited"):
        fitting.load_run(tmp_path / "o").fits["m"].predict([3])
