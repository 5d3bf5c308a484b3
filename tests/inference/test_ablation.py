"""The ablation benchmark replaces functions by name, so a rename or a change of arguments could blunt it."""

import numpy as np
import pytest

from benchmarks.ablation.cases import built_in_cases
from benchmarks.ablation.heuristics import SAMPLER, SEARCH
from benchmarks.ablation.runs import run_search
from fitting.inference.sampling.first_proposals import first_proposals
from fitting.inference.search.best_fit import search

HEURISTICS = {one.name: one for one in SEARCH + SAMPLER}


@pytest.mark.parametrize("name", HEURISTICS)
def test_what_is_replaced_exists(name):
    for owner, attribute, _ in HEURISTICS[name].replacements:
        assert hasattr(owner, attribute)


@pytest.fixture
def cases(tmp_path):
    return {case.name: case for case in built_in_cases(tmp_path)}


@pytest.mark.slow
def test_an_alias_wins_only_without_its_penalty(cases):
    problem = cases["alias"].build()
    full = run_search(problem, None, 1)
    assert full.cost.solves > 0 and not full.aliased
    assert run_search(problem, HEURISTICS["Alias penalty"], 1).aliased


@pytest.mark.slow
def test_a_block_jumps_to_its_other_optimum(cases):
    problem = cases["two frequencies a block"].build()
    mode = first_proposals(problem, search(problem, 1).u[:1], 1).proposals[0].proposal.modes[0]
    transformed = np.zeros((2, mode.size))
    transformed[1, mode.shared_size :] = mode.blocks.jump[mode.blocks.used]
    before, after = problem.space.natural(mode.inverse(transformed)[0])
    frequencies = [name.startswith("w[") for name in problem.space.names]
    # cos(2 pi w) is the same for w and 1 - w.
    sums = (before + after)[frequencies]
    assert np.isclose(sums, 1, atol=0.02).mean() > 0.5
