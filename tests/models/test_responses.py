import pytest

from fitting.errors import InputError
from fitting.models import build_model, parse
from fitting.models.responses import RESPONSES, find_response

POINT = {"N": 3.0, "P": 2.0, "a": 0.5, "h": 0.4, "q": 2.0, "w": 0.25, "m": 3.0}
# Each formula, worked out as a fraction at that point.
EATEN = {
    "linear": 1.5,
    "holling2": 1.5 / 1.6,
    "holling3": 4.5 / 2.8,
    "generalised": 13.5 / 6.4,
    "beddington_deangelis": 1.5 / 2.1,
    "crowley_martin": 1.5 / 2.4,
    "hassell_varley": 1.5 / 8.6,
    "ratio": 1.5 / 2.6,
}


def eaten(formula, **changes):
    return float(parse(formula).evaluate(POINT | changes))


@pytest.mark.parametrize("name", RESPONSES)
def test_a_response_is_its_formula_and_makes_a_model(name):
    response = RESPONSES[name]
    assert eaten(response.formula) == pytest.approx(EATEN[name])
    assert response.depends_on_predators == ("P" in parse(response.formula).names)
    tables = {
        "equations": {"N": f"-({response.formula})*P", "P": "0"},
        "parameters": response.parameter_table(),
    }
    parameters = build_model(tables, name).parameters
    assert {key: parameters[key] for key in response.parameters} == response.parameters


@pytest.mark.parametrize("name", RESPONSES)
def test_special_cases_are_the_simpler_responses(name):
    response = RESPONSES[name]
    for simpler, values in response.special_cases.items():
        assert eaten(response.formula, **values) == pytest.approx(EATEN[simpler])
    assert response.contains("linear") == (name not in ("linear", "holling3", "ratio"))


@pytest.mark.parametrize("name", ["beddington_deangelis", "crowley_martin"])
def test_a_lone_predator_does_not_interfere_with_itself(name):
    assert eaten(RESPONSES[name].trial_formula, P=1.0) == pytest.approx(EATEN["holling2"])
    assert eaten(RESPONSES[name].trial_formula, P=3.0) == pytest.approx(EATEN[name])


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="holling2"):
        find_response("holing2")
