"""A posterior with more modes than the sampler keeps."""

import numpy as np
import pytest

from fitting.inference.least_squares import fit
from fitting.inference.sampling.dropped_modes import missing_modes
from fitting.inference.sampling.laplace import LaplaceMode
from fitting.inference.sampling.posterior import sample
from fitting.models import parse_model
from tests.support import observations, problem


def wave_posterior(highest):
    """Counts at t = 0 and 2 pi fix only cos(2 pi w), so equal modes lie at w = 1/4, 3/4, 5/4 and so on."""
    times = np.repeat([0, 2 * np.pi], 10) + np.linspace(0, 1e-5, 20)
    counts = np.where(times < 1, 4.0, 3.0) + 0.1 * np.random.default_rng(0).normal(size=20)
    frequency = {"min": 0.1, "max": highest, "prior": f"uniform(min=0.1, max={highest})"}
    model = parse_model('[equations]\nx = "-w*sin(w*t)"', "wave")
    one = problem(model, observations(times, x=counts), noise="normal", parameters={"w": frequency, "x0": 4})
    return sample(one, fit(one, 1), 1).summary


@pytest.mark.slow
@pytest.mark.parametrize(("highest", "modes"), [(4.4, 9), (5.9, 12)])
def test_too_many_modes_are_not_converged(highest, modes):
    posterior = wave_posterior(highest)
    (found,) = posterior.shortfalls
    assert not posterior.converged and found.message in posterior.verdict
    assert (found.code, found.names) == ("too_many_modes", ["w"])
    assert found.numbers == pytest.approx({"modes": modes, "missing_share": 1 - 8 / modes}, abs=0.02)
    assert "min and a max" in found.remedy


@pytest.mark.slow
def test_a_narrower_range_as_advised_converges_with_the_right_shares():
    posterior = wave_posterior(3.9)
    assert posterior.converged
    assert [mode.share for mode in posterior.modes] == pytest.approx([1 / 8] * 8, abs=0.025)


def test_a_dropped_mode_is_no_shortfall_if_it_is_light_or_the_draws_reach_it():
    def modes(last_log_mass):
        log_masses = [0.0] * 8 + [last_log_mass]
        return [LaplaceMode(np.array([10.0 * i]), 0.0, x, np.eye(1)) for i, x in enumerate(log_masses)]

    at_each = 10.0 * np.arange(9)[:, None]
    assert [one.code for one in missing_modes(modes(0.0), ["x"], at_each[:8])] == ["too_many_modes"]
    assert not missing_modes(modes(0.0), ["x"], at_each)
    assert not missing_modes(modes(-5.0), ["x"], at_each[:8])
