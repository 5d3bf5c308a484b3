"""Checks of a posterior: does it predict data like ours, and how much of it is the prior?"""

import warnings
from typing import Any

import numpy as np
from arviz_stats.base import array_stats
from scipy import ndimage, special, stats

from fitting.arrays import Floats
from fitting.inference.sampling.predictive import some_draws
from fitting.inference.tasks import generator
from fitting.problem import (
    Free,
    HasHiddenPath,
    HasMisfit,
    Periodogram,
    Problem,
    main_period,
    require,
    scale_of,
    softened,
)
from fitting.results.uncertainty import Checks, PredictiveCheck, PriorCheck

_NOTABLE = 0.05  # Kallioinen, Paananen, Bürkner and Vehtari's threshold for power-scaling sensitivity
_POWERS = (0.99, 1.01)


def check(problem: Problem, draws: Floats, seed: int) -> Checks:
    rng = generator(seed, "checks")
    y = problem.data.y
    u = some_draws(draws, int(np.clip(2e6 / len(y), 200, 1000)))
    replicas = problem.likelihood.simulate(problem.space.values(u), len(u), rng)
    replicas = replicas[np.isfinite(replicas).all(axis=1)]
    # Ties, among counts and zeros, are broken at random so that a right model covers as stated.
    rank = (replicas < y).mean(axis=0) + rng.random(len(y)) * (replicas == y).mean(axis=0)
    # Replicas take paths of their own, so counts are held to one step's prediction
    if isinstance(problem.conditional, HasHiddenPath):
        rank = special.ndtr(
            require(problem.conditional, HasMisfit, "A check of coverage")
            .misfit(problem.space.values(u[[problem.nll(u[:100]).argmin()]]))
            .scores
        )
    inside = [int((np.abs(rank - 0.5) <= level / 2).sum()) for level in (0.5, 0.9)]
    return Checks(
        coverage_50=inside[0] / len(rank),
        coverage_90=inside[1] / len(rank),
        coverage_ok=bool(problem.noiseless_tracks) or _covers(inside[1], len(rank), len(problem.space)),
        predictive=[] if problem.noiseless_tracks else _features(problem, replicas),
        priors=_priors(problem, some_draws(draws, 8000 if len(problem.data.spans) == 1 else 3000), rng),
    )


def _covers(inside: int, count: int, parameters: int) -> bool:
    """The curve was fitted to these very counts, so somewhat more than 90 % may lie inside."""
    leverage = min(parameters / count, 0.9)
    most = 2 * special.ndtr(1.645 * np.sqrt((1 + leverage) / (1 - leverage))) - 1
    return bool(min(stats.binom.cdf(inside, count, 0.9), stats.binom.sf(inside - 1, count, most)) > 0.005)


def _features(problem: Problem, replicas: Floats) -> list[PredictiveCheck]:
    """Period and lag are those of the fullest experiment, and amplitudes are means over all."""
    y, data = np.vstack([problem.data.y, replicas]), problem.data
    features: list[tuple[Any, str, Floats]] = [
        ("amplitude", name, np.mean([y[:, one.columns].std(axis=1) for one in tracks], axis=0))
        for name, tracks in data.by_series().items()
    ]
    if np.isfinite(main_period(tracks := data.fullest())):
        period, lag = Periodogram([one.times for one in tracks]).main_cycle(
            [softened(y[:, one.columns]) for one in tracks]
        )
        features = [
            ("period", tracks[0].series, period),
            *features,
            *(("lag", one.series, lag) for one in tracks[1:2]),
        ]
    checks = []
    for feature, name, (observed, *rest) in features:
        simulated = np.array(rest)
        lower, median, upper = np.quantile(simulated, [0.05, 0.5, 0.95])
        tail = min((simulated <= observed).sum(), (simulated >= observed).sum())
        p_value = min(1.0, 2 * (tail + 1) / (len(simulated) + 1))
        checks.append(
            PredictiveCheck(
                feature=feature,
                series=name,
                observed=observed,
                lower=lower,
                median=median,
                upper=upper,
                p_value=p_value,
            )
        )
    return checks


def _priors(problem: Problem, u: Floats, rng: np.random.Generator) -> dict[str, PriorCheck]:
    space = problem.space
    posterior = space.named(u)
    prior = space.named(space.prior.quantiles(rng.random((20_000, len(space)))))
    log_parts = (
        space.prior.log_density(u, latent=False).sum(axis=1),
        -problem.conditional_nll(u).sum(axis=1),
    )
    limits = {p.name: _pressed_against(p, u[:, i]) for i, p in enumerate(space.free) if not p.pool}
    pressed = {name: limit for name, limit in limits.items() if limit is not None}
    checks = {}
    for name in space.quantities.examined:
        x, x0 = posterior[name], prior[name][np.isfinite(prior[name])]
        if not 0 < np.ptp(x) < np.inf:
            continue
        is_free, (low, high) = name in space.names, np.quantile(x0, [0.05, 0.95])
        log_scale = bool(
            not scale_of(space, name).origin
            and (x > 0).all()
            and high > 10 * low
            and ((x0 > 0).all() if is_free else high > 0)
        )
        scaled, scaled_prior = (np.log(v[v > 0]) if log_scale else v for v in (x, x0))
        by_prior, by_data = (_sensitivity(scaled, part) for part in log_parts)
        contraction = 1 - scaled.var() / scaled_prior.var()
        limited = any(
            abs(stats.spearmanr(x, posterior[other])[0]) > 0.3
            for other in pressed
            if other in space.quantities.examined
        )
        source: Any = "both" if by_data >= _NOTABLE or contraction > 0.9 else "prior"
        if by_prior < _NOTABLE and not limited:
            source = "data"
        checks[name] = PriorCheck(
            prior_lower=low if is_free else np.nan,
            prior_upper=high if is_free else np.nan,
            contraction=contraction,
            prior_sensitivity=by_prior,
            likelihood_sensitivity=by_data,
            source=source,
            pressed_against=pressed.get(name),
            **(_densities(scaled_prior, scaled, log_scale) if is_free else {}),
        )
    return checks


def _sensitivity(x: Floats, log_part: Floats) -> float:
    """How far the distribution of x moves as one part of the density is raised to a power near 1."""
    x, log_part = x[np.isfinite(log_part)], log_part[np.isfinite(log_part)]
    weaker, stronger = (special.softmax((power - 1) * log_part)[None] for power in _POWERS)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        found = array_stats.power_scale_sense(x[None], weaker, stronger, *_POWERS)
    return float(np.nan_to_num(found))


def _pressed_against(free: Free, u: Floats) -> float | None:
    """Scaling a prior cannot move its hard limits, so they are looked for apart, on the sampler's scale."""
    for limit in np.array(free.prior_range()) * free.prior_sign:
        if (
            not free.wraps
            and limit != 0
            and np.mean(np.abs(u - free.coordinate(limit)) < 0.2 * u.std()) > 0.05
        ):
            return float(limit)
    return None


def _densities(prior: Floats, posterior: Floats, log_scale: bool) -> dict[str, Any]:
    """On a grid that is fine enough for each, however much narrower the posterior is."""
    curves = []
    in_view = posterior.mean() + posterior.std() * np.array([-1, 1]) * (np.inf if log_scale else 25)
    for x in (prior, posterior):
        low, high = np.quantile(x, [0.001, 0.999])
        if low < in_view[1] and high > in_view[0]:
            low, high = np.clip([low, high], *in_view)
        counts, edges = np.histogram(x, 60, (low, high))
        curves.append(
            ((edges[1:] + edges[:-1]) / 2, ndimage.gaussian_filter1d(counts / np.diff(edges) / len(x), 2))
        )
    grid = np.unique(np.concatenate([centres for centres, _ in curves]))
    on_prior, on_posterior = (np.interp(grid, *curve, left=0, right=0).tolist() for curve in curves)
    return {
        "grid": (np.exp(grid) if log_scale else grid).tolist(),
        "prior_density": on_prior,
        "posterior_density": on_posterior,
        "log_scale": log_scale,
    }
