"""Every move, and the whole sampler, must pass the one test of `known_density.py`.

Walkers start at exact draws. A right move leaves them independent and exactly distributed, however long it
runs.
"""

import importlib
import pkgutil
from dataclasses import replace

import emcee
import numpy as np
import pytest

from fitting.inference.sampling import moves
from fitting.inference.sampling.block_proposal import BlockProposal
from fitting.inference.sampling.ensemble import EnsembleSampler
from fitting.inference.sampling.mixture_proposal import MixtureProposal
from fitting.inference.sampling.moves.blocks import BlockMove
from fitting.inference.sampling.moves.differential_evolution import DifferentialEvolutionMove
from fitting.inference.sampling.moves.independence import IndependenceMove
from fitting.inference.sampling.stage import BatchSampler, Target, Walkers
from tests.inference.known_density import LEAST_P, KnownDensity

WALKERS = 4000


class Stay(emcee.moves.Move):
    def propose(self, model, state):
        return state, np.zeros(len(state.coords), bool)


MOVES = {
    IndependenceMove: lambda proposal: IndependenceMove(proposal, steps_ahead=4),
    DifferentialEvolutionMove: DifferentialEvolutionMove,
    BlockMove: lambda proposal: BlockMove(proposal, after=Stay()),
}
DENSITIES = {
    "blocks": KnownDensity(),
    "noisy blocks": KnownDensity(noisy=True),
    "small blocks": KnownDensity(scale=1e-4),
    "whole": KnownDensity(blocks=False),
    "noisy whole": KnownDensity(blocks=False, noisy=True),
    "small whole": KnownDensity(blocks=False, scale=1e-4),
    "large whole": KnownDensity(blocks=False, scale=300),
}
CASES = [
    pytest.param(move, density, id=f"{move.__name__}-{name}")
    for move in MOVES
    for name, density in DENSITIES.items()
    if density.blocks or move is not BlockMove
]


def after_moving(move, density, stages=3, steps=8, keep_values=True):
    """Return the least p-value, and the share of walkers that moved. Each stage draws new labels."""
    rng = np.random.default_rng(1)
    proposal = density.initial_proposal(rng).proposal
    target = Target(density, proposal, rng)
    start = density.draw(WALKERS, rng)
    walkers = Walkers(start, density.held_values(start, rng))
    for stage in range(stages):
        state = target.state_of(walkers)
        state.random_state = np.random.RandomState(stage).get_state()
        sampler = BatchSampler(*state.coords.shape, target, moves=MOVES[move](proposal), vectorize=True)
        state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        points, log_factor = proposal.log_factor(state.coords)
        np.testing.assert_allclose(state.log_prob, state.blobs.sum(axis=1) + log_factor, atol=1e-9)
        walkers = Walkers(points, state.blobs if keep_values else None)
    moved = np.abs(walkers.points - start).max(axis=1) > 1e-3 * density.scale
    return density.least_p_value(walkers.points), moved.mean()


def test_every_move_is_listed():
    for module in pkgutil.walk_packages(moves.__path__, f"{moves.__name__}."):
        importlib.import_module(module.name)

    def descendants(kind):
        return {kind}.union(*map(descendants, kind.__subclasses__()))

    assert {one for one in descendants(emcee.moves.Move) if one.__module__.startswith("fitting.")} == set(
        MOVES
    )


@pytest.mark.parametrize(("move", "density"), CASES)
def test_each_move_keeps_the_known_density(move, density):
    p_value, moved = after_moving(move, density)
    assert p_value > LEAST_P
    assert moved > 0.9


def test_a_walker_that_starts_with_an_estimate_of_zero_recovers():
    density = DENSITIES["noisy blocks"]
    rng = np.random.default_rng(1)
    proposal = density.initial_proposal(rng).proposal
    target = Target(density, proposal, rng)
    state = target.state_of(Walkers(density.draw(16, rng), np.tile([0, -np.inf], (16, 1))))
    state.random_state = np.random.RandomState(0).get_state()
    sampler = BatchSampler(*state.coords.shape, target, moves=MOVES[BlockMove](proposal), vectorize=True)
    assert np.isfinite(sampler.run_mcmc(state, 1, skip_initial_state_check=True).log_prob).all()


def test_the_test_catches_an_independence_move_with_no_hastings_ratio(monkeypatch):
    monkeypatch.setattr(MixtureProposal, "shared_log_density", lambda _, states: np.zeros(len(states)))
    assert after_moving(IndependenceMove, DENSITIES["blocks"])[0] < LEAST_P


def test_the_test_catches_a_block_move_with_no_hastings_ratio(monkeypatch):
    monkeypatch.setattr(BlockProposal, "_log_density", lambda _, table: np.zeros(table.shape[:2]))
    assert after_moving(BlockMove, DENSITIES["blocks"])[0] < LEAST_P


def test_the_test_catches_walkers_whose_noisy_density_is_evaluated_afresh():
    p_value, _ = after_moving(BlockMove, DENSITIES["noisy blocks"], stages=12, steps=2, keep_values=False)
    assert p_value < LEAST_P


@pytest.mark.slow
@pytest.mark.parametrize("name", ["blocks", "noisy blocks", "noisy whole"])
def test_the_sampler_draws_the_known_density(name):
    density = DENSITIES[name]
    initial = density.initial_proposal(np.random.default_rng(1))
    sampler = EnsembleSampler(
        density,
        initial,
        lambda u: dict(zip("stabc", u.T, strict=True)),
        3 * WALKERS,
        5000,
        seed=1,
        walkers=256,
    )
    # Stages are short, so that a density which was not carried from one to the next would show.
    chains = replace(sampler, longest_stage=2).run()
    draws = np.concatenate(chains.draws)
    assert chains.converged
    # With a third as many draws as the effective size, they are as good as independent.
    assert density.least_p_value(draws[np.linspace(0, len(draws) - 1, WALKERS).astype(int)]) > LEAST_P
