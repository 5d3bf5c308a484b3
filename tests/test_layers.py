import ast
import re
from graphlib import CycleError, TopologicalSorter
from typing import Protocol

import pytest

import fitting
from fitting.problem.likelihoods import interface
from tests.support import ROOT

PACKAGE = ROOT / "fitting"
BELOW_ALL = {"errors", "differences", "levels", "arrays", "paths", "schema", "results", "topics"}
MAY_IMPORT = {
    "results": set(),
    "models": set(),
    "tables": set(),
    "solve": {"models"},
    "dynamics": {"solve", "models"},
    "problem": {"solve", "tables", "models"},
    "inference": {"problem", "models"},
    "report": {"tables", "models"},
    "paper": {"report", "inference", "problem", "solve", "models"},
    "study": {"paper", "report", "inference", "problem", "dynamics", "solve", "tables", "models"},
    "terminal": {"study", "report", "solve", "models", "cli"},  # process.py starts the command
}
METHODS_MAY_IMPORT = {
    "search": set(),
    "sampling": {"search"},
    "intervals": {"search"},
    "checks": {"search", "sampling"},
    "external": {"search", "sampling", "intervals"},
}


def imports(source):
    """Every module of ours that it imports, less the package's name."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import"
            for alias in node.names:
                path = ROOT.joinpath(*node.module.split("."), alias.name)
                is_module = path.is_dir() or path.with_suffix(".py").exists()
                found.add(f"{node.module}.{alias.name}" if is_module else node.module)
    return {name.removeprefix("fitting.") for name in found if name.startswith("fitting.")}


def imports_in(folder):
    return {name for path in (PACKAGE / folder).rglob("*.py") for name in imports(path.read_text("utf-8"))}


def behind_the_interface(modules):
    allowed = {"problem", "models.expression"}
    return {name for name in modules - allowed if name.split(".")[0] not in BELOW_ALL | {"inference"}}


def test_every_folder_has_its_rule():
    for folder, rules in ((PACKAGE, MAY_IMPORT), (PACKAGE / "inference", METHODS_MAY_IMPORT)):
        assert {path.parent.name for path in folder.glob("*/__init__.py")} == set(rules)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    assert {name.split(".")[0] for name in imports_in(layer)} <= MAY_IMPORT[layer] | BELOW_ALL | {layer}


@pytest.mark.parametrize("activity", METHODS_MAY_IMPORT)
def test_so_do_those_among_the_methods(activity):
    used = {
        name.split(".")[1] for name in imports_in(f"inference/{activity}") if name.startswith("inference.")
    }
    assert used & set(METHODS_MAY_IMPORT) <= METHODS_MAY_IMPORT[activity] | {activity}


def circle_in(sources):
    """A circle among modules, given as {name: source}; empty if there is none. A package is its __init__."""
    graph = {}
    for module, source in sources.items():
        by_name = re.findall(r'import_module\("fitting\.([\w.]+)"\)', source)
        graph[module] = imports(source) | set(by_name)
        if any(imports_the_package(node) for node in ast.walk(ast.parse(source))):
            graph[module].add("")
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def imports_the_package(node):
    """Does it import `fitting` itself, or one of its public names?"""
    if isinstance(node, ast.Import):
        return any(alias.name == "fitting" for alias in node.names)
    if isinstance(node, ast.ImportFrom) and node.module == "fitting":
        return any(alias.name in fitting.__all__ for alias in node.names)
    return False


def test_no_modules_import_each_other_in_a_circle():
    sources = {}
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        sources[".".join(part for part in parts if part != "__init__")] = path.read_text("utf-8")
    assert circle_in(sources) == []


@pytest.mark.parametrize(
    "hidden",
    [
        "if TYPE_CHECKING:\n    from fitting.first import First",
        "def late():\n    import fitting.first",
        'import_module("fitting.first")',
    ],
)
def test_that_rule_catches_a_hidden_import(hidden):
    sources = {"first": "import fitting.second", "second": "import fitting.third", "third": hidden}
    assert set(circle_in(sources)) == set(sources)


def test_a_method_sees_nothing_behind_the_likelihood():
    assert not behind_the_interface(imports_in("inference"))
    offered = imports((PACKAGE / "problem" / "__init__.py").read_text("utf-8"))
    assert not [name for name in offered if re.search("noise|trajectory|builder|experiment", name)]


@pytest.mark.parametrize(
    "line",
    [
        "from fitting.solve import solve_model",
        "import fitting.tables",
        "from fitting import solve",
        "from fitting.problem import noise",
        "from fitting.problem.noise.gaussian import Gaussian",
    ],
)
def test_that_rule_catches_the_solver_the_tables_and_a_noise(line):
    assert behind_the_interface(imports(line))


def test_a_method_asks_a_likelihood_only_for_its_operations_and_protocols():
    offered = {
        name
        for kind in vars(interface).values()
        if isinstance(kind, type) and (kind is interface.Likelihood or Protocol in kind.__bases__)
        for name in vars(kind)
    }
    protocols = {name for name, kind in vars(interface).items() if Protocol in getattr(kind, "__bases__", ())}
    for path in (PACKAGE / "inference").rglob("*.py"):
        source = path.read_text("utf-8")
        assert set(re.findall(r"\b(?:problem|self)\.(?:likelihood|conditional)\.(\w+)", source)) <= offered, (
            path
        )
        assert set(re.findall(r"isinstance\([\w.]*(?:likelihood|conditional), (\w+)", source)) <= protocols, (
            path
        )
        assert not re.search(r"(?:hasattr|getattr|type)\([\w.]*(?:likelihood|conditional)\b", source), path
