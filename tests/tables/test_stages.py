from graphlib import TopologicalSorter

import pytest

from tests.test_layers import PACKAGE, imports

TABLES = PACKAGE / "tables"
STAGES = ["files", "layout", "roles", "values", "times", "experiments"]
SHARED = ["limits", "options", "remarks", "addresses", "account", "observations", "recognition", "writing"]
ORDER = [*SHARED, *STAGES, "accounting", "explaining", "trials", "reader", "agreement", "sources"]


def imports_by_module():
    """Each module of the reader and those of the reader that it imports, named as in `files.text`."""
    found = {}
    for path in TABLES.rglob("*.py"):
        if path != TABLES / "__init__.py":
            module = ".".join(path.relative_to(TABLES).with_suffix("").parts)
            used = imports(path.read_text("utf-8"))
            found[module] = {name.removeprefix("tables.") for name in used if name.startswith("tables")}
    return found


def part_of(module):
    return module.split(".")[0]


def test_every_part_has_its_place():
    assert set(map(part_of, imports_by_module())) == set(ORDER)


@pytest.mark.parametrize("part", ORDER)
def test_a_part_imports_only_those_before_it(part):
    allowed = set(ORDER[: ORDER.index(part) + 1])
    for module, used in imports_by_module().items():
        if part_of(module) == part:
            assert set(map(part_of, used)) <= allowed, module


def test_no_modules_import_each_other():
    graph = imports_by_module()
    assert set(TopologicalSorter(graph).static_order()) == set(graph)  # a circle raises CycleError


def test_the_rest_of_the_package_imports_no_stage():
    for path in PACKAGE.rglob("*.py"):
        if TABLES not in path.parents:
            assert not [name for name in imports(path.read_text("utf-8")) if name.startswith("tables.")], path
