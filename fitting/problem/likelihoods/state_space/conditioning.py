"""The Gaussian filter's update step: conditioning on one count, as formulas for the solver.

Before a count, the level of its series is normal with a `mean` and a `variance`. The level is the logarithm
of the series, or the series itself if that may be negative. The update is Laplace's approximation, as in
Fahrmeir (1992), "Posterior mode estimation by extended Kalman filtering for multivariate dynamic generalized
linear models". The count's log likelihood is replaced by the parabola that matches its `score` and
`curvature` at the posterior mode, which solves

    mode = mean + variance * score(mode).

For normal errors that is Kalman's update. With no variance, the count has exactly the density that it has
without process noise.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import sympy
from sympy import Expr

from fitting.models import Expression, Model
from fitting.problem.noise import NoiseFamily, Settings
from fitting.problem.observed import Observed
from fitting.problem.processes.moment_equations import covariance_matrix, covariance_pairs
from fitting.solve import System, derivative
from fitting.solve.functions import clip, exp, if_positive, log, special, sqrt
from fitting.solve.nodes import Kept

# What the solver is given with each count. SERIES counts from 1, and is 0 at a jump that is no count. A
# censored count has its limit as its VALUE, and its SIDE is -1 below that or 1 above.
SERIES, VALUE, LOG_VALUE, SIDE, KNOWN_SD = COUNT_COLUMNS = tuple(sympy.Symbol(f"count {x}") for x in range(5))
LEAST_CURVE = 1e-150  # added to a series before its logarithm is taken; its square is still a number
LEAST_COUNT = 1e-30  # stands for a count of 0 where the errors' relative size is wanted
_NEWTON_STEPS = 3  # from the normal approximation, they converge quadratically
# For a Poisson count of 0 the mode is mean - W(x), with Lambert's W and x = variance * curve. This multiple
# of log(1 + x) is a start from which Newton's method reaches it.
_LAMBERT_FACTOR = 0.6
_LONGEST_MOVE = 30  # of a logarithm in one update, so that no state overflows
# In standard deviations. Beyond it erfc nears underflow, and the inverse Mills ratio is linear.
_FARTHEST_TAIL = 25
_MOST_SHRINKAGE = 0.999  # of a variance by one censored count, so that it stays positive after rounding


class SeriesNoise(NamedTuple):
    """How one series is counted, in the terms that compiled code needs."""

    family: NoiseFamily
    logarithmic: bool  # the scale of its level
    censored: bool  # in places
    settings: tuple[tuple[str, Expr], ...]  # a symbol for each of the family's parameters

    @classmethod
    def of(cls, model: Model, one: Observed) -> "SeriesNoise":
        settings: dict[str, Expr] = {short: sympy.Symbol(name) for short, name in one.names.items()}
        if one.series.sd is not None:
            settings["sigma"] = KNOWN_SD
        signed = one.family.support == "real" and _may_be_negative(model.observe[one.series.name])
        return cls(one.family, not signed, one.limits.any, tuple(settings.items()))

    def error_variance(self, count: Any, settings: Settings) -> Any:
        """On the level's scale, near a count of this size, by the delta method. For arrays or formulas."""
        variance = self.family.variance(count, settings)
        return variance / count**2 if self.logarithmic else variance


def _may_be_negative(node: Expression) -> bool:
    if node.op in ("-", "neg", "log", "sin", "cos", "tan", "tanh"):
        return True
    return any(map(_may_be_negative, node.args))


def of_counted_series(each: Sequence[Expr]) -> Expr:
    """The one of these formulas that belongs to the series which is being counted."""
    chosen = each[0]
    for number, formula in enumerate(each[1:], start=2):
        if formula != chosen:
            chosen = if_positive(SERIES - (number - 0.5), formula, chosen)
    return Kept(chosen)


def with_chosen_settings(noises: Sequence[SeriesNoise]) -> list[SeriesNoise]:
    """Each with the settings of whichever series is being counted, so that like series share formulas."""

    def chosen(name: str) -> Expr:
        return of_counted_series([dict(one.settings).get(name, sympy.S.One) for one in noises])

    return [one._replace(settings=tuple((name, chosen(name)) for name, _ in one.settings)) for one in noises]


def level_and_gradient(
    states: Sequence[sympy.Symbol], series: Sequence[Expr], noises: Sequence[SeriesNoise]
) -> tuple[Expr, Expr, list[Expr]]:
    """The counted series' curve, its level, and the level's slope in each state."""
    curve = Kept(of_counted_series(series) + LEAST_CURVE)
    level = of_counted_series([log(curve) if one.logarithmic else curve for one in noises])
    scale = of_counted_series([1 / curve if one.logarithmic else sympy.S.One for one in noises])
    return curve, level, [of_counted_series([derivative(one, x) for one in series]) * scale for x in states]


@cache  # by content, since every task sent to a worker brings its own copy of the model
def with_conditioning(moments: System, series: tuple[Expr, ...], noises: tuple[SeriesNoise, ...]) -> System:
    """The moment equations, with a jump that conditions on a count wherever SERIES is positive.

    With H the level's gradient, the variance is H C H'. The logarithms then move by C H' score / x, and C
    loses C H' H C curvature / (1 + variance * curvature). The jump's notes are the level's mean and variance,
    and the score and curvature. `series` are the observed series, as formulas in the states.
    """
    count = (math.isqrt(9 + 8 * len(moments.states)) - 3) // 2  # n + n (n + 1) / 2 moments
    x, c, every = moments.states[:count], covariance_matrix(count), range(count)
    _, mean, gradient = level_and_gradient(x, series, noises)
    gain = [Kept(sympy.Add(*(c[i][k] * gradient[k] for k in every))) for i in every]
    variance = Kept(clip(sympy.Add(*(gradient[i] * gain[i] for i in every)), 0, 1e300))
    score, curvature = score_and_curvature_at_mode(noises, mean, variance)
    shrinkage = Kept(curvature / (1 + variance * curvature))
    ratios = [exp(clip(gain[i] * score / Kept(x[i] + 1e-300), -_LONGEST_MOVE, _LONGEST_MOVE)) for i in every]
    after_count = [x[i] * ratios[i] for i in every]
    after_count += [
        Kept(c[i][j] - shrinkage * gain[i] * gain[j]) * ratios[i] * ratios[j]
        for i, j in covariance_pairs(count)
    ]
    jump = [if_positive(SERIES, *pair) for pair in zip(after_count, moments.jump, strict=True)]
    return System(
        moments.states, moments.parameters, moments.rates, jump=(*jump, mean, variance, score, curvature)
    )


def score_and_curvature_at_mode(
    noises: Sequence[SeriesNoise], mean: Expr, variance: Expr
) -> tuple[Expr, Expr]:
    """Of the count of whichever series is being counted, whose level has this mean and variance before it."""
    noises = with_chosen_settings(noises)
    updates = {one: _update(one, mean, variance) for one in dict.fromkeys(noises)}
    scores, curvatures = zip(*(updates[one] for one in noises), strict=True)
    return of_counted_series(scores), of_counted_series(curvatures)


def _update(noise: SeriesNoise, mean: Expr, variance: Expr) -> tuple[Expr, Expr]:
    count = Kept(if_positive(VALUE, VALUE, 0) + LEAST_COUNT)
    error_variance = Kept(noise.error_variance(count, dict(noise.settings)))
    score, curvature = _measured_update(noise, mean, variance, error_variance)
    if not noise.censored:
        return score, curvature
    censored_score, censored_curvature = _censored_update(noise, mean, variance, error_variance)
    return if_positive(SIDE**2, censored_score, score), if_positive(SIDE**2, censored_curvature, curvature)


def _measured_update(
    noise: SeriesNoise, mean: Expr, variance: Expr, error_variance: Expr
) -> tuple[Expr, Expr]:
    """Kalman's update with the errors taken as normal, and from there Newton's method for the mode."""
    family, settings = noise.family, dict(noise.settings)
    measured = LOG_VALUE if noise.logarithmic else VALUE
    score, curvature = Kept((measured - mean) / (variance + error_variance)), 1 / error_variance
    if family.normal_scale == "log" or not noise.logarithmic:
        return score, curvature
    if family.support != "positive":  # a count of 0 has no logarithm to start from
        weight = Kept(variance * Kept(family.score_and_curvature(VALUE, mean, settings)[1]))
        score = Kept(if_positive(VALUE, score, -_LAMBERT_FACTOR * log(1 + weight) / Kept(variance + 1e-300)))
    for _ in range(_NEWTON_STEPS):
        shift = Kept(variance * score)
        slope, curvature = map(Kept, family.score_and_curvature(VALUE, Kept(mean + shift), settings))
        score = Kept((slope + curvature * shift) / (1 + variance * curvature))
    return score, curvature


def _censored_update(
    noise: SeriesNoise, mean: Expr, variance: Expr, error_variance: Expr
) -> tuple[Expr, Expr]:
    """Moment matching for a count that is only known to lie beyond a limit, with its errors taken as normal.

    With s**2 = variance + error variance, a = side (mean - limit) / s and the inverse Mills ratio m = phi(a)
    / Phi(a), the mean moves by side variance m / s, and the variance falls by variance**2 m (m + a) / s**2.
    See Rasmussen and Williams (2006), "Gaussian Processes for Machine Learning", equation 3.58.
    """
    sd = Kept(sqrt(variance + error_variance))
    inside = Kept(SIDE * (mean - (LOG_VALUE if noise.logarithmic else VALUE)) / sd)
    near = Kept(clip(inside, -_FARTHEST_TAIL, _FARTHEST_TAIL))
    mills = Kept(math.sqrt(2 / math.pi) * exp(-(near**2) / 2) / special("erfc", -near / math.sqrt(2)))
    shrinkage = Kept(clip(mills * (mills + near), 0, _MOST_SHRINKAGE))
    score = SIDE * (mills + if_positive(near - inside, near - inside, 0)) / sd
    return score, shrinkage / (error_variance + variance * (1 - shrinkage))
