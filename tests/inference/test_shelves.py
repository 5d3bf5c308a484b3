"""Long, low tails that every ensemble would lack alike."""

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.ablation.cases import gause_with_a_shelf
from fitting.inference.least_squares import fit
from fitting.inference.sampling.adaptation import InitialProposal
from fitting.inference.sampling.ensemble import EnsembleSampler
from fitting.inference.sampling.mode_proposal import ModeProposal
from fitting.inference.sampling.posterior import sample
from fitting.inference.sampling.shelves import with_shelves
from fitting.inference.sampling.student_mixture import StudentMixture
from tests.support import REAL_FILES, needs_real_files

pytestmark = pytest.mark.slow

# The first coordinate x is 0.8 N(0, 1) + 0.2 N(2, 3), which has one peak. Given x, the six others are normal.
# Beyond the peak their means bend away, and half of their sds shrink by as much as the other half grow.
SIGNS = np.array([1, -1] * 3)
SHELF_BEGINS = 4
SHELF_SHARE = 0.8 * stats.norm.sf(SHELF_BEGINS) + 0.2 * stats.norm.sf(SHELF_BEGINS, 2, 3)


def means_and_sds(x):
    along = special.expit(2 * (x[:, None] - 3))
    return along * SIGNS, np.exp(-2 * along * SIGNS)


def with_a_shelf(u, _rng):
    x = u[:, 0]
    of_x = np.logaddexp(np.log(0.8) + stats.norm.logpdf(x), np.log(0.2) + stats.norm.logpdf(x, 2, 3))
    return of_x + stats.norm.logpdf(u[:, 1:], *means_and_sds(x)).sum(axis=1)


def normal_at(x):
    """About the highest point with that x, with the sds there."""
    means, sds = means_and_sds(np.array([x]))
    return ModeProposal.untransformed(StudentMixture.single(np.append(x, means), np.diag(np.append(1, sds))))


def sampled(initial, seed):
    def quantities(u):
        return {f"u{i}": column for i, column in enumerate(u.T)}

    return EnsembleSampler(with_a_shelf, initial, quantities, 4000, 600, seed, walkers=128).run()


@pytest.mark.parametrize("seed", [1, 2])
def test_a_shelf_gets_its_share_and_is_no_mode(seed):
    peak = InitialProposal.of_one_mode(normal_at(0.0))
    chains = sampled(with_shelves(with_a_shelf, peak, [normal_at(x) for x in (-4.0, 4.0, 7.0)], seed), seed)
    assert chains.converged and not chains.modes.any()
    # Three standard errors, at the effective size that is asked for.
    assert (chains.draws[..., 0] > SHELF_BEGINS).mean() == pytest.approx(SHELF_SHARE, abs=0.011)


def test_a_normal_density_has_no_shelf():
    peak = InitialProposal.of_one_mode(normal_at(0.0))
    assert with_shelves(lambda u, _: -0.5 * (u**2).sum(axis=1), peak, [normal_at(-3.0)], 1) is peak


@needs_real_files
def test_the_shelf_of_gauses_series_is_found():
    """Long runs give a share of 13 to 15 %. Walkers with no proposal for the shelf give 8 to 10 %."""
    one = gause_with_a_shelf(REAL_FILES)
    found = sample(one, fit(one, 1), 1)
    assert found.summary.converged and not found.summary.modes
    assert (one.space.named(found.draws)["P0"] > 3).mean() == pytest.approx(0.14, abs=0.025)
