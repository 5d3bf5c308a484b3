import numpy as np
import pytest

from fitting.errors import InputError
from fitting.models import apply_settings, catalogue_names, load_model, parse_model
from fitting.models.dimensions import dimensions
from tests.support import TABLE_2

GOOD = '[equations]\nN = "r*N - a*N*P"\nP = "a*N*P - death*P"\n[parameters]\nr = {}\na = {}\ndeath = {}\n'


def test_a_minimal_file_gets_defaults():
    model = parse_model('[equations]\nN = "r*N - a*N*P"\nP = "a*N*P - d*P"', "mine")
    assert list(model.parameters) == ["r", "a", "d", "N0", "P0"]
    assert list(model.observe) == ["prey", "predator"]


def test_table_2_follows_from_the_limit_parameters():
    """Hsu, Liu and Magal, Table 2. Its delta is a misprint, so that one is r / K."""
    model = load_model("limit")
    found = {name: f.expression.evaluate(model.with_defaults(TABLE_2)) for name, f in model.derived.items()}
    assert found == pytest.approx(
        {"beta_N": 1.6567, "delta": 2.1673e-6, "eta": 9.24, "beta_P": 8.5127}, rel=2e-5
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD.replace("[equations]", "[equation]"), "equation: unknown key. Did you mean 'equations'"),
        (GOOD.replace("death*P", "daeth*P"), "equations.P: unknown name 'daeth'. Did you mean 'death'"),
        (GOOD + "spare = {}", "parameters.spare: no equation uses it"),
        (GOOD.replace("r = {}", "r = {uint = '1'}"), "parameters.r.uint: unknown key. Did you mean 'unit'"),
        (GOOD.replace("r = {}", "r = {min = 2, max = 1}"), "parameters.r: min"),
        (GOOD + "N = {}", "'N' is already"),
        (GOOD + "t = {}", "already time"),
        (GOOD + '[define]\nu = "v"\nv = "u"', "circle"),
        (GOOD + '[derived]\nx = "r*N"', "changes with time"),
        (GOOD + "[[", "not valid TOML"),
        ("[equations]\n" + "".join(f'x{i}_ = "1"\n' for i in range(51)), "limit of 50 states"),
        (
            '[equations]\nx = "a40"\n[define]\na0 = "x"\n'
            + "".join(f'a{i + 1} = "a{i}*a{i}"\n' for i in range(40)),
            "limit of 5000",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_bad_files_name_the_place(text, message):
    with pytest.raises(InputError, match=f"^mine.toml: .*{message}"):
        parse_model(text, "mine", "mine.toml")


def test_an_unknown_model_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'holling_tanner'"):
        load_model("holling-taner")


def test_a_parameter_may_become_an_expression_of_the_states():
    """By hand: -d P + beta N P - f P**2, with f = 1/5."""
    model, values = apply_settings(load_model("falcone"), {"f": "1/(s*N + 1)", "s": 2, "d": "1/2", "beta": 1})
    assert "f" not in model.parameters
    assert model.equations["P"].evaluate(values | {"N": 2, "P": 5}) == pytest.approx(-2.5 + 10 - 5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"kapa": 1}, "Did you mean 'kappa'"), ({"r": -1}, "outside its range"), ({"eta": 1}, "follows from")],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        apply_settings(load_model("limit"), settings)


@pytest.mark.parametrize("name", sorted(set(catalogue_names()) - {"chang_shim"}))  # that one is scaled
def test_dimensions_make_the_equations_invariant(name):
    """By dimensional homogeneity, new units scale each rate as they do its state per unit of time."""
    model, rng = load_model(name), np.random.default_rng(0)
    values = {key: rng.uniform(0.5, 2) for key in [*model.states, *model.parameters]}
    exponents, units = dimensions(model, values), np.log([12.0, 1000.0, 0.3])
    converted = {key: value * np.exp(exponents[key] @ units) for key, value in values.items()}
    for state, equation in model.equations.items():
        factor = np.exp(exponents[state] @ units - units[0])
        assert equation.evaluate(converted) == pytest.approx(equation.evaluate(values) * factor, rel=1e-5)
