"""How much of each quantity's posterior comes from the prior, and how much from the data.

The main measure is power-scaling sensitivity, from Kallioinen, Paananen, Bürkner and Vehtari (2024),
"Detecting and diagnosing prior and likelihood sensitivity with power-scaling". Beside it stands the
posterior contraction, 1 - posterior variance / prior variance.
"""

import warnings
from typing import Any

import numpy as np
from arviz_stats.base import array_stats
from scipy import ndimage, special, stats

from fitting.arrays import Floats
from fitting.inference.sampling.predictive import some_draws
from fitting.problem import Free, Problem, Space, scale_of
from fitting.results.uncertainty import PriorCheck

_DRAWS, _DRAWS_OF_A_JOINT_FIT = 8000, 3000  # each costs a solve of every experiment
_PRIOR_DRAWS = 20_000  # these need no solve
_POWERS = (0.99, 1.01)  # near enough to 1 to give a derivative, with nearly even weights
_NOTABLE_SENSITIVITY = 0.05  # the paper's threshold
_STRONG_CONTRACTION = 0.9  # the data have then cut the sd to a third, so the prior cannot be the only source
_LOG_SCALE_RATIO = 10  # a prior whose central 90 % spans a power of ten is best seen on a log scale
# A posterior presses on a limit if 5 % of it lies within 0.2 sd. A half-normal has 10 % there, and a normal
# that is cut off 2 sd from its mean has about 1 %.
_NEAR_LIMIT, _SHARE_NEAR_LIMIT = 0.2, 0.05
_NOTABLE_CORRELATION = 0.3  # in rank; about a tenth of the variance is then shared
# A density is a histogram without the outermost draws, smoothed by a Gaussian whose sd is a number of bins.
_BINS, _SMOOTHING_BINS, _DRAWN_QUANTILES = 60, 2, (0.001, 0.999)
_VIEW = 25  # posterior sds on each side; on a wider linear axis the posterior would look like a line


def check_priors(problem: Problem, draws: Floats, rng: np.random.Generator) -> dict[str, PriorCheck]:
    """For each quantity that varies, from the posterior's draws [ensemble, draw, free]."""
    space = problem.space
    u = some_draws(draws, _DRAWS if len(problem.data.spans) == 1 else _DRAWS_OF_A_JOINT_FIT)
    posteriors = space.named(u)
    priors = space.named(space.prior.quantiles(rng.random((_PRIOR_DRAWS, len(space)))))
    log_prior = space.prior.log_density(u, latent=False).sum(axis=1)
    log_likelihood = -problem.conditional_nll(u).sum(axis=1)
    limits = {free.name: _pressed_limit(free, u[:, i]) for i, free in enumerate(space.free) if not free.pool}
    pressed = [posteriors[name] for name in space.quantities.examined if limits.get(name) is not None]

    checks = {}
    for name in space.quantities.examined:
        posterior = posteriors[name]
        if not 0 < np.ptp(posterior) < np.inf:
            continue
        prior = priors[name][np.isfinite(priors[name])]
        low, high = np.quantile(prior, [0.05, 0.95])
        follows_a_limit = any(abs(stats.spearmanr(posterior, x)[0]) > _NOTABLE_CORRELATION for x in pressed)
        log_scale = bool(
            high > _LOG_SCALE_RATIO * low and _can_take_logs(space, name, prior, posterior, high)
        )
        if log_scale:
            prior, posterior = np.log(prior[prior > 0]), np.log(posterior)
        to_prior = power_scaling_sensitivity(posterior, log_prior)
        to_likelihood = power_scaling_sensitivity(posterior, log_likelihood)
        contraction = 1 - posterior.var() / prior.var()

        source: Any = "prior"
        if to_prior < _NOTABLE_SENSITIVITY and not follows_a_limit:
            source = "data"
        elif to_likelihood >= _NOTABLE_SENSITIVITY or contraction > _STRONG_CONTRACTION:
            source = "both"
        own_prior: dict[str, Any] = {"prior_lower": np.nan, "prior_upper": np.nan}
        if name in space.names:
            own_prior = {"prior_lower": low, "prior_upper": high, **_densities(prior, posterior, log_scale)}
        checks[name] = PriorCheck(
            contraction=contraction,
            prior_sensitivity=to_prior,
            likelihood_sensitivity=to_likelihood,
            source=source,
            pressed_against=limits.get(name),
            **own_prior,
        )
    return checks


def _can_take_logs(space: Space, name: str, prior: Floats, posterior: Floats, prior_upper: float) -> bool:
    """A derived quantity may be negative at some of the prior's draws, which are then left out."""
    if scale_of(space, name).origin or not (posterior > 0).all():
        return False
    if name in space.names:
        return bool((prior > 0).all())
    return prior_upper > 0


def power_scaling_sensitivity(x: Floats, log_factor: Floats) -> float:
    """How fast the distribution of x [draw] moves as one factor of the density is raised to a power a near 1.

    The draws are weighted by exp((a - 1) log_factor). The result is the cumulative Jensen-Shannon distance
    that this moves them by, for each unit of log2(a).
    """
    finite = np.isfinite(log_factor)
    weaker, stronger = (special.softmax((power - 1) * log_factor[finite])[None] for power in _POWERS)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        sensitivity = array_stats.power_scale_sense(x[finite][None], weaker, stronger, *_POWERS)
    return float(np.nan_to_num(sensitivity))


def _pressed_limit(free: Free, u: Floats) -> float | None:
    """The prior's hard limit, other than 0, on which the coordinate's draws `u` pile up.

    Power-scaling cannot move such a limit, and so does not see it.
    """
    if free.wraps:
        return None
    for limit in np.array(free.prior_range()) * free.prior_sign:
        if limit == 0:
            continue
        near = np.abs(u - free.coordinate(limit)) < _NEAR_LIMIT * u.std()
        if near.mean() > _SHARE_NEAR_LIMIT:
            return float(limit)
    return None


def _densities(prior: Floats, posterior: Floats, log_scale: bool) -> dict[str, Any]:
    """The fields of a PriorCheck that draw both, on a grid that is fine enough for each."""
    half_width = np.inf if log_scale else _VIEW * posterior.std()
    view = (posterior.mean() - half_width, posterior.mean() + half_width)
    curves = [_smoothed_histogram(draws, view) for draws in (prior, posterior)]
    grid = np.unique(np.concatenate([centres for centres, _ in curves]))
    of_prior, of_posterior = (np.interp(grid, *curve, left=0, right=0).tolist() for curve in curves)
    return {
        "grid": (np.exp(grid) if log_scale else grid).tolist(),
        "prior_density": of_prior,
        "posterior_density": of_posterior,
        "log_scale": log_scale,
    }


def _smoothed_histogram(draws: Floats, view: tuple[float, float]) -> tuple[Floats, Floats]:
    """The bins' centres and densities, within `view` unless the draws lie wholly outside it."""
    low, high = np.quantile(draws, _DRAWN_QUANTILES)
    if low < view[1] and high > view[0]:
        low, high = np.clip([low, high], *view)
    counts, edges = np.histogram(draws, _BINS, (low, high))
    density = counts / np.diff(edges) / len(draws)
    return (edges[1:] + edges[:-1]) / 2, ndimage.gaussian_filter1d(density, _SMOOTHING_BINS)
