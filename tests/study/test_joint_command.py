"""How experiments are named, joined and refused."""

import pytest

import fitting
from tests.support import results_in

pytestmark = pytest.mark.filterwarnings("ignore::fitting.FitWarning")
JARS = "jar,food,day,N,temp\n" + "".join(
    f"{jar},{food},{day},{(10 + size) * 1.5**day + day % 2:.2f},{day + size}\n"
    for size, (jar, food) in enumerate([("a", "low"), ("b", "low"), ("c", "high")])
    for day in range(6)
)


@pytest.fixture
def files(tmp_path, monkeypatch):
    def write(**contents):
        for name, text in contents.items():
            (tmp_path / name.replace("_", ".")).write_text(text)

    monkeypatch.chdir(tmp_path)
    write(jars_csv=JARS, m_toml='[equations]\nN = "r*N"')
    return write


def fitted(lynxfit, *arguments):
    status, _, err = lynxfit(*arguments, "--steps", "fit", "--out", "out")
    assert status == 0, err
    return next(iter(results_in("out")["fits"].values()))["least_squares"]["parameters"]


def test_initial_values_are_each_experiments_own_unless_they_are_shared(lynxfit, files):
    command = ["fit", "jars.csv", "--model", "m.toml", "--joint"]
    assert set(fitted(lynxfit, *command)) == {"r", "N0[a]", "N0[b]", "N0[c]", "sigma_N"}
    names = fitted(lynxfit, *command, "--by", "jar", "--per", "N0=study", "--per", "r=food")
    assert set(names) == {"r[low]", "r[high]", "N0", "sigma_N"}


def test_files_and_replicate_columns_are_experiments(lynxfit, files):
    files(north_csv="day,N\n0,5\n1,9\n2,21\n3,39", south_csv="day,N\n4,3\n6,13\n7,23")
    found = fitted(lynxfit, "fit", "north.csv", "south.csv", "--model", "m.toml", "--joint")
    assert found["N0[south]"]["value"] == pytest.approx(3, rel=0.1)  # its first count
    files(wide_csv="day,N_1,N_2,N_3\n0,5,4,6\n1,9,8,13\n2,21,15,24\n3,39,33,50")
    assert {"N0[1]", "N0[2]", "N0[3]"} < set(
        fitted(lynxfit, "fit", "wide.csv", "--model", "m.toml", "--joint")
    )


def test_species_in_separate_files_are_one_population(lynxfit, files):
    files(
        x_csv="day,x\n0,5\n1,9\n2,21\n3,39",
        y_csv="day,y\n0.5,70\n1.5,36\n2.5,17",
        two_toml='[equations]\nx = "r*x"\ny = "-r*y"',
        s_toml='experiments.lake.files = { x = "x.csv", y = "y.csv" }\nfits.a.model = "two.toml"',
    )
    assert fitted(lynxfit, "run", "s.toml")["y0"]["value"] == pytest.approx(100, rel=0.05)  # 70 * sqrt(2)


def test_a_series_of_zeros_is_absent_and_one_with_no_counts_is_warned_of(files):
    rows = (
        f"{jar},{day},{10 * 1.4**day + day % 2:.1f},{y}\n"
        for jar, y in zip("abc", (0, "", 5), strict=True)
        for day in range(6)
    )
    files(z_csv="jar,day,x,y\n" + "".join(rows), two_toml='[equations]\nx = "r*x"\ny = "0"')
    run = fitting.fit("z.csv", "two.toml", experiments="jar", steps="fit", starts=8)
    best = run.results.fits["two"].least_squares
    assert (best.parameters["y0[a]"].value, best.observations) == (0, 24)
    assert any("set" in text and "y0" in text for text in run.warnings)


def test_simulate_takes_an_input(lynxfit, files):
    files(w_toml='[equations]\nx = "temp"', t_csv="day,Water\n0,0\n2,4")
    command = [
        "simulate",
        "w.toml",
        "--set",
        "x0=1",
        "--data",
        "t.csv",
        "--input",
        "temp=Water",
        "--points",
        "2",
    ]
    assert float(lynxfit(*command, "--until", "2")[1].split(",")[-1]) == pytest.approx(5)  # 1 + t**2
    assert "known from 0 to 2" in lynxfit(*command, "--until", "3")[2]


@pytest.mark.parametrize(
    ("model", "study", "words"),
    [
        ("", "experiments.z.set.N0 = 1", "experiments.z: there is no such experiment"),
        ("", "experiments.a.set.M0 = 1", "'M0', which is no parameter"),
        ("", 'fits.f.parameters = { r.per = "food", "r[mid]".max = 3 }', "no experiment or level 'mid'"),
        ("", 'fits.f.parameters.r.per = "temp"', "within experiment 'a'"),
        ("", 'fits.f.parameters.r.per = "soil"', "there is no such column"),
        ("", 'fits.f.parameters.r = { per = "food", spread = "normal" }', "at least 3 levels of food"),
        ('observe.N = "N*light"\ninputs.light = {}', "", "--input light=COLUMN"),
        ('[[events]]\nat = 1\nset = { M = "0" }', "", "set.M: no such state"),
        ('[[events]]\nevery = 1e-6\nset = { N = "N" }', "", "past the limit"),
    ],
)
def test_bad_input_names_its_place(lynxfit, files, model, study, words):
    files(
        m_toml=f'equations.N = "r*N"\n{model}',
        s_toml=f'data = {{ file = "jars.csv", experiments = ["jar"] }}\nfits.f.model = "m.toml"\n{study}',
    )
    status, _, err = lynxfit("run", "s.toml")
    assert (status, err.count("\n")) == (2, 1) and words in err


def test_too_many_experiments_are_refused(lynxfit, files):
    files(
        many_csv="jar,day,N\n"
        + "".join(f"j{jar},{day},{day + 1}\n" for jar in range(501) for day in range(3))
    )
    status, _, err = lynxfit("fit", "many.csv", "--model", "m.toml", "--joint", "--by", "jar")
    assert status == 2 and "500" in err
