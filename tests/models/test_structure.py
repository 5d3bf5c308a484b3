"""The builder, and the structural hash by which caches know a model."""

import copy
import os
import pickle
import subprocess
import sys
import tomllib
from dataclasses import replace
from types import MappingProxyType

import pytest

from fitting.errors import InputError
from fitting.models import apply_settings, build_model, catalogue_names, load_model, parse_model

TABLES = {
    "equations": {"N": "r*N*(1 - N/K) - a*N^2*P", "P": "a*N^2*P - pi*food*P"},
    "parameters": {"r": {}, "K": {}, "a": {}},
    "inputs": {"food": {}},
    "derived": {"crowding": "r/K"},
    "conditions": {"grows": "r > 0"},
    "events": [{"every": 2, "set": {"N": "N/2"}}],
}
MODEL = build_model(TABLES, "mine")


def changed(**tables):
    """TABLES, with the given entries added or replaced."""
    merged = {
        key: TABLES.get(key, {}) | table if isinstance(table, dict) else table
        for key, table in tables.items()
    }
    return build_model(TABLES | merged, "other")


@pytest.mark.parametrize("name", catalogue_names())
def test_a_mapping_gives_the_model_that_its_file_does(name):
    from_file = load_model(name)
    from_mapping = build_model(tomllib.loads(from_file.text), name)
    assert from_mapping == from_file
    assert repr(replace(from_mapping, text=from_file.text)) == repr(from_file)


def test_the_mapping_is_neither_changed_nor_kept():
    tables = copy.deepcopy(TABLES) | {"shared_noise": {"both": ["N", "P"]}}
    before = copy.deepcopy(tables)
    model = build_model(MappingProxyType(tables), "mine")
    assert tables == before
    tables["shared_noise"]["both"].pop()
    tables["equations"]["N"] = "0"
    assert repr(model) == repr(build_model(before, "mine"))


@pytest.mark.parametrize(
    ("tables", "message"),
    [({"equation": {}}, "Did you mean 'equations'"), ({"equations": {"N": "2N"}}, "equations.N: '2N'")],
)
def test_a_bad_mapping_is_refused_by_the_models_name(tables, message):
    with pytest.raises(InputError, match=f"^mine: .*{message}"):
        build_model(tables, "mine")


@pytest.mark.parametrize(
    "tables",
    [
        {"title": "A title", "source": "A paper"},
        {"equations": {"N": "((r·N)) * (1.0 − N/K) - a*N²*P"}},
        {"equations": {"P": "eaten - 3.141592653589793*food*P"}, "define": {"eaten": "a*N**2*P"}},
        {"observe": {"prey": "N", "predator": "P"}, "initial": {"N": "N0"}},
        {"parameters": {"r": {"about": "growth", "min": 0}}},
        {"derived": {"crowding": {"expr": "r / K", "about": "competition"}}},
        {"events": [{"every": 2.0, "set": {"N": "N / 2"}}]},
    ],
    ids=str,
)
def test_how_a_model_is_written_does_not_count(tables):
    assert len({MODEL, changed(**tables)}) == 1


def test_a_copy_is_the_same_key():
    assert len({MODEL, replace(MODEL), copy.deepcopy(MODEL), pickle.loads(pickle.dumps(MODEL))}) == 1


def test_whatever_changes_behaviour_makes_another_key():
    models = [
        MODEL,
        changed(equations={"P": "a*N^2*P - 3.14159265358979*food*P"}),
        changed(equations={"P": "a*N^2*P + pi*food*P"}),
        changed(observe={"prey": "N"}),
        changed(observe={"hares": "N"}),
        changed(initial={"N": 1}),
        changed(parameters={"r": {"min": -1}}),
        changed(parameters={"r": {"min": -2}}),  # Python gives -1 and -2 one hash
        changed(parameters={"r": {"max": 5}}),
        changed(parameters={"r": {"default": 1}}),
        changed(parameters={"r": 1}),
        changed(parameters={"r": {"unit": "1/time"}}),
        changed(inputs={"food": {"between": "step"}}),
        changed(derived={"crowding": "K/r"}),
        changed(conditions={"grows": "r >= 0"}),
        changed(shared_noise={"both": ["N", "P"]}),
        changed(events=[]),
        changed(events=[{"at": 2, "set": {"N": "N/2"}}]),
        changed(events=[{"every": 3, "set": {"N": "N/2"}}]),
        changed(events=[{"every": 2, "from": 1, "set": {"N": "N/2"}}]),
        changed(events=[{"every": 2, "until": 1, "set": {"N": "N/2"}}]),
        changed(events=[{"every": 2, "set": {"P": "N/2"}}]),
        replace(MODEL, equations=dict(reversed(MODEL.equations.items()))),
        replace(MODEL, parameters=dict(reversed(MODEL.parameters.items()))),
        MODEL.with_parameters(["food"]),
        apply_settings(MODEL, {"K": "2*P"})[0],  # which keeps the text of MODEL
    ]
    assert len(set(models)) == len(models)


def test_a_model_sent_to_another_process_equals_one_built_there():
    """Python's own hash of a string differs between processes, so a stored one would not do."""
    model = parse_model('equations.N = "r*N"', "sent")
    hash(model)
    check = (
        "import pickle, sys; from fitting.models import build_model;"
        "built = build_model({'equations': {'N': 'r*N'}}, 'built');"
        "sys.exit(pickle.load(sys.stdin.buffer) not in {built})"
    )
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    done = subprocess.run([sys.executable, "-c", check], input=pickle.dumps(model), env=environment)
    assert done.returncode == 0
