"""Standard errors from the curvature at the best fit, and the cases in which there are none."""

import math
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.inference.intervals.curvature import jacobian, noise_hessian, probes, slopes
from fitting.inference.intervals.noise_size import noise_sizes
from fitting.inference.search.edges import Edges, values_at
from fitting.problem import HasMisfit, Problem, scale_of
from fitting.results.fits import Estimate

Z_95 = 1.959964
_FLAT = 0.02  # a direction is flat if its standard error passes 1/this, in coordinates
_TAKES_PART = 0.02  # share of a quantity's gradient along parameters on bounds that makes it follow them
_ROUNDING = 3e-4  # a smaller share along a flat direction is only the error of differencing


def _information_root(problem: Problem, u: Floats, sized: bool) -> Floats:
    """R such that R'R is the information about the coordinates. `sized` if the noise's size is fitted."""
    noise, root = np.flatnonzero(problem.space.noise_only), jacobian(problem, u)
    space, count = problem.space, len(problem.data.y)
    if isinstance(problem.conditional, HasMisfit):
        root[:count] *= np.sqrt(problem.conditional.misfit(space.values(u[None])).relative_information)[
            :, None
        ]
    if sized and not all(track.whole for track in problem.data.tracks):
        # The best sigma is too small by the usual degrees of freedom.
        root *= math.sqrt(1 - (len(u) - len(noise) - space.latent.sum()) / count)
    block = np.zeros((len(noise), len(u)))
    if len(noise):
        strengths, directions = np.linalg.eigh(noise_hessian(problem, u))
        block[:, noise] = (directions * np.sqrt(np.maximum(strengths, 0))).T
    for index in (i for i, p in enumerate(space.free) if p.role == "spread"):
        # As of any sd, the slopes show half of the information. This adds the other half.
        others = np.delete(root, index, axis=1)
        left = root[:, index] - others @ np.linalg.lstsq(others, root[:, index], rcond=None)[0]
        block = np.vstack([block, np.linalg.norm(left) * np.eye(len(u))[index]])
    return np.vstack([root, block])


def estimates(problem: Problem, edges: Edges) -> tuple[dict[str, Estimate], dict[str, dict[str, float]]]:
    """Every quantity's estimate, and the correlations among those with a standard error."""
    space, u = problem.space, edges.u
    values = values_at(problem, u)
    found = {name: Estimate(value=_finite(value), status="fixed") for name, value in values.items()}
    if not len(space):
        return found, {}
    # A coordinate on a real bound is held there. One that runs off stays in, to show what runs with it.
    held = (edges.side != 0) & np.isfinite(np.where(edges.side < 0, *space.bounds))
    sizes = noise_sizes(problem, u)
    pivotal = {name: ends for size in sizes for name, ends in size.intervals(space, size.ends()).items()}
    _, strengths, directions = np.linalg.svd(
        _information_root(problem, u, bool(sizes)) * ~held, full_matrices=False
    )
    flat = strengths < max(_FLAT, 1e-6 * strengths.max())
    strengths = np.where(flat, np.clip(strengths, _ROUNDING, _FLAT), strengths)
    points, widths = probes(problem, u)
    nearby = space.named(points)
    loadings = {}
    for name in space.quantities.varying:
        gradient, value = slopes(nearby[name], widths), values[name]
        size = np.linalg.norm(gradient)
        with np.errstate(invalid="ignore"):
            along = directions @ gradient
        loading = np.where(flat & (np.abs(along) < _ROUNDING * size), 0, along) / strengths
        side = edges.side[space.names.index(name)] if name in space.names else 0
        status: Any = "ok"
        if side:
            status = "lower_bound" if side * space.free[space.names.index(name)].size < 0 else "upper_bound"
        elif not np.isfinite(size + value) or np.linalg.norm(gradient[edges.side != 0]) > _TAKES_PART * size:
            status = "follows_bound"
        elif np.linalg.norm(loading[flat]) > size:
            status = "flat"
        if status != "ok":
            found[name] = Estimate(value=_finite(value), status=status)
            continue
        loadings[name] = loading
        stderr = float(np.linalg.norm(loadings[name]))
        lower, upper = pivotal.get(name) or _interval(problem, name, value, stderr)
        found[name] = Estimate(value=value, stderr=stderr, status="ok", lower=lower, upper=upper)
    unit = {
        n: loadings[n] / (np.linalg.norm(loadings[n]) or math.nan)
        for n in space.quantities.examined
        if n in loadings
    }
    return found, {a: {b: float(unit[a] @ unit[b]) for b in unit} for a in unit}


def _interval(problem: Problem, name: str, value: float, stderr: float) -> tuple[float, float]:
    """Symmetric in the coordinate, so that a positive parameter's interval stays positive."""
    sides = np.array([-Z_95, Z_95]) * stderr
    ends = value + sides
    if value != 0 and scale_of(problem.space, name).logarithmic:
        ends = value * np.exp(np.clip(sides / value, -200, 200))
    lower, upper = np.clip(ends, *problem.space.quantities.range_of(name))
    return float(lower), float(upper)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
