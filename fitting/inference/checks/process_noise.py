"""Does a fit need process noise? A likelihood ratio test, with the null hypothesis on a boundary."""

import numpy as np
from scipy import special, stats

from fitting.arrays import Bools, Floats
from fitting.inference.checks.marginal_likelihood import marginal_fit
from fitting.inference.search.levenberg_marquardt import descend
from fitting.inference.search.sparsity import BoundsAndSparsity
from fitting.problem import ROUGH, Accuracy, Problem, Space, converted, pulled_in
from fitting.results.uncertainty import ProcessNoiseCheck

_LEVEL = 0.01  # stricter than the usual 5 %, since every fit is tested and the remedy is costly
_TAU_STARTS = (-2.0, -0.7, 0.3)  # coordinates: from well below a tau's natural size to a little above it
_ALL_NOISE_START = -0.5  # the coordinate of every noise in a last start, where neither kind dominates
# The test needs the nll only roughly, and every fit pays for it.
_ITERATIONS, _TOLERANCE = 25, 0.02


def check_process_noise(plain: Problem, u: Floats, noisy: Problem, taus: Bools) -> ProcessNoiseCheck:
    """Compare the plain fit with the Gaussian filter's near it, with initial values integrated out of both.

    The null is the lower of the plain fit's marginal nll and the filter's with its taus at 0. With
    independent errors these approximate the same number, so that an error in one cannot raise an alarm.
    Serially dependent errors are no special case of process noise, which must beat them too; their p-value
    is then only a guide. The gain is from the marginal nll alone, since without its taus the filter is far
    from exact on data that need them.

    Args:
        plain: The problem without process noise.
        u: Its best fit, as [free].
        noisy: The same problem with process noise, and with independent observation errors.
        taus: Which of the noisy problem's free parameters are sizes of process noise.
    """
    # On very precise data, the solver's own errors could pass for process noise.
    noisy = noisy.with_accuracy(Accuracy(plain.accuracy.tolerance_factor**2))
    marginal = marginal_fit(plain, u, noisy.space.quantities.integrated)
    starts = _starts(noisy.space, converted(marginal.u[None], plain.space, noisy.space), taus)
    nlls = descend(
        lambda x, _: noisy.gauss_newton_terms(x, ROUGH),
        starts,
        BoundsAndSparsity.of(noisy),
        _ITERATIONS,
        _TOLERANCE,
    ).cost
    least = float(nlls.min())
    p_value = boundary_p_value(2 * (min(marginal.nll, float(nlls[0])) - least), int(taus.sum()))
    gain = max(marginal.nll - least, 0.0) if np.isfinite(marginal.nll) else 0.0
    return ProcessNoiseCheck(gain=gain, p_value=p_value, needed=p_value < _LEVEL, marginal_nll=marginal.nll)


def _starts(space: Space, near: Floats, taus: Bools) -> Floats:
    """[start, free], about `near` [1, free]. The first has taus so small that a descent leaves them there."""
    null = np.where(taus, space.box[0], near)
    with_taus = np.where(taus, np.array(_TAU_STARTS)[:, None], pulled_in(space, near))
    with_all_noise = np.where(space.of_noise, _ALL_NOISE_START, with_taus[-1:])
    return np.vstack([null, with_taus, with_all_noise])


def boundary_p_value(statistic: float, count: int) -> float:
    """Of twice the log likelihood ratio, when the null hypothesis puts `count` parameters on their bounds.

    Each estimate stays on its bound half the time, so the statistic is a mixture of chi-squareds:
    p = sum over j of Binomial(j; count, 1/2) P(chi2[j] > statistic). See Self and Liang (1987), "Asymptotic
    properties of maximum likelihood estimators and likelihood ratio tests under nonstandard conditions".
    These weights take the estimates to be uncorrelated.
    """
    if statistic > 0:
        off_bounds = np.arange(1, count + 1)
        return float(stats.binom.pmf(off_bounds, count, 0.5) @ special.chdtrc(off_bounds, statistic))
    return 1.0
