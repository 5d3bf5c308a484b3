"""What a fitted model implies, at the best fit and over posterior draws."""

import math
from collections.abc import Mapping
from typing import Any, get_args

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.dynamics.analysis import analyse_at, check_autonomous, sizes_of
from fitting.dynamics.attractors import (
    ALL_ROUNDS,
    CYCLE,
    EQUILIBRIUM,
    NEUTRAL,
    QUICK_ROUNDS,
    UNBOUNDED,
    find_attractors,
)
from fitting.dynamics.batch import argmin_by_group, logs
from fitting.dynamics.conditions import fit_conditions
from fitting.dynamics.enrichment import capacity_parameter, hopf_factors, prey_alone
from fitting.dynamics.equilibria import find_equilibria, from_starts
from fitting.dynamics.invariant_sets import EquilibriaAndSections
from fitting.dynamics.sections import sections_through
from fitting.levels import DEFAULT_LEVEL
from fitting.models import Model
from fitting.results.base import CentralInterval
from fitting.results.dynamics import DrawDynamics, Enrichment, FitDynamics, Outcome, Spread

MAX_DRAWS = 4000  # a share of so many independent draws has a standard error below 0.01
# A few draws are searched closely, to give the rest their starting points.
_PILOT_DRAWS = 12
_PILOT_STARTS = 32  # on each face
_INOCULUM = 1e-9  # of its typical size, for a state that starts at zero: orbits are followed in logarithms


def fit_dynamics(
    model: Model,
    best: Mapping[str, float],
    draws: Mapping[str, Floats] | None,
    start: Mapping[str, float],
    seed: int,
    level: float = DEFAULT_LEVEL,
) -> FitDynamics:
    """`best` and `draws` hold every model parameter; `start` is the typical size of each state.

    Where they also hold a state, by its own name, it starts from that value and not from the model's formula.
    The seed picks which draws are used when there are more than MAX_DRAWS.
    """
    check_autonomous(model)
    best = model.with_defaults(best)
    sizes = sizes_of(model, start)
    sizes = np.ones(len(model.states)) if sizes is None else sizes
    with np.errstate(all="ignore"):
        first = _starts(model, best, sizes, 1)
        found, dynamics = analyse_at(model, best, sizes, first)
        fit = _Outcomes(found, best, first)
        sample = None
        if draws is not None:
            draws = _thinned({**best, **draws}, seed)
            sample = _outcomes_of_draws(found, draws, sizes)
        gaps = [abs(cycle.period - fit.cycle_period[0]) for cycle in dynamics.cycles]
        return FitDynamics(
            best=dynamics,
            outcome=fit.outcome[0],
            lost=[state for state, gone in zip(model.states, fit.lost[0], strict=True) if gone],
            equilibrium=int(fit.principal[0]) if fit.principal[0] >= 0 else None,
            period=fit.period[0],
            half_life=fit.half_life[0],
            cycle=int(np.argmin(gaps)) if fit.outcome[0] == "cycles" else None,
            posterior=None if sample is None else _summary(sample, fit, level),
            enrichment=_enrichment(fit, sample, sizes, level),
            conditions=fit_conditions(model, best, draws),
        )


def _thinned(values: Mapping[str, Any], seed: int) -> dict[str, Floats]:
    columns = np.broadcast_arrays(*(np.ravel(value).astype(float) for value in values.values()))
    chosen = np.sort(np.random.default_rng(seed).permutation(len(columns[0]))[:MAX_DRAWS])
    return {name: column[chosen] for name, column in zip(values, columns, strict=True)}


def _starts(model: Model, values: Mapping[str, Any], sizes: Floats, count: int) -> Floats:
    """The states at the first time. Where one is unknown, or is zero but will not stay so, a substitute."""
    x = np.tile(sizes, (count, 1))
    for i, (state, start) in enumerate(model.initial.items()):
        if state in values:
            x[:, i] = values[state]
        elif set(start.names) <= set(values):
            x[:, i] = start.evaluate(values)
    return np.select([x > 0, x == 0], [x, _INOCULUM * sizes], sizes)


class _Outcomes:
    """The outcome from each start, and the interior equilibrium that matters to it. Arrays are [row].

    If the leading complex eigenvalues there are s +- iw, small oscillations have the period 2 pi / w and,
    if the equilibrium is stable, the half-life -log(2) / s.
    """

    def __init__(self, found: EquilibriaAndSections, values: Mapping[str, Any], starts: Floats) -> None:
        self.found = found
        points = found.equilibria
        reached = find_attractors(
            found, np.arange(len(starts)), starts, rounds=ALL_ROUNDS if len(starts) == 1 else QUICK_ROUNDS
        )
        self.cycle_period = reached.period
        centre = reached.centre
        self.outcome = self._classify(values, reached.kind, _take(points.x, centre))
        self.lost = _take(points.x, centre) == 0
        # The one that is reached or circled; failing that, the nearest to the start.
        inner = np.flatnonzero(points.interior & points.isolated)
        distance = np.abs(logs(points.x[inner]) - logs(starts[points.parameter_set[inner]])).max(axis=1)
        inner = inner[
            argmin_by_group(
                points.parameter_set[inner],
                np.where(centre[points.parameter_set[inner]] == inner, -1, distance),
            )
        ]
        self.principal = np.full(len(starts), -1)
        self.principal[points.parameter_set[inner]] = inner
        self.x = _take(points.x, self.principal)
        self.unstable = _take(points.unstable, self.principal) == 1
        self.stable = _take(points.stable, self.principal) == 1
        rates = _take(points.eigenvalues, self.principal)
        pair = rates[np.arange(len(rates)), (rates.imag > 0).argmax(axis=1)]
        self.period = np.where(pair.imag > 0, 2 * np.pi / pair.imag, np.nan)
        self.half_life = np.where(self.stable & (pair.imag > 0), -np.log(2) / pair.real, np.nan)

    def _classify(self, values: Mapping[str, Any], kind: Ints, x: Floats) -> Any:
        model = self.found.field.model
        alive = np.isfinite(x).all(axis=1) & (x > 0).all(axis=1)
        known = {**values, **dict(zip(model.states, x.T, strict=True))}
        predators = [
            s for s in model.states if "predator" in model.observe and s in model.observe["predator"].names
        ]
        gone = np.all([known[state] == 0 for state in predators] or [np.zeros(len(x), bool)], axis=0)
        cases = {
            "predator_extinction": gone,
            "damped": alive & (kind == EQUILIBRIUM),
            "cycles": alive & (kind == CYCLE),
            "neutral": alive & (kind == NEUTRAL),
            "other": (kind == UNBOUNDED) | np.isfinite(x).all(axis=1),
        }
        return np.select(list(cases.values()), list(cases), "undecided").tolist()


def _take(table: Any, index: Ints) -> Any:
    """Rows of a table, and NaN for the index -1."""
    return np.concatenate([table, np.full((1, *table.shape[1:]), np.nan)])[index]


def _outcomes_of_draws(best: EquilibriaAndSections, draws: Mapping[str, Floats], sizes: Floats) -> _Outcomes:
    """Each draw's outcome, without a full search of each.

    Newton's method starts from the best fit's equilibria, from those of the pilot draw that has the most,
    and from a few points of the draw's own.
    """
    field = best.field
    model = best.field.model
    count = len(next(iter(draws.values())))
    p = np.array([draws[name] for name in model.rate_parameters]).reshape(-1, count).T
    pilot = find_equilibria(field, p[:: math.ceil(count / _PILOT_DRAWS)], sizes, _PILOT_STARTS)
    most_complete = pilot.x[pilot.parameter_set == np.bincount(pilot.parameter_set, minlength=1).argmax()]
    own = find_equilibria(field, p, sizes, 1)
    guesses = np.vstack([best.equilibria.x, most_complete])
    parameter_set = np.concatenate([own.parameter_set, np.repeat(np.arange(count), len(guesses))])
    points = from_starts(field, p, parameter_set, np.vstack([own.x, np.tile(guesses, (count, 1))]))
    found = EquilibriaAndSections(field, p, points, sections_through(field, p, points))
    return _Outcomes(found, draws, _starts(model, draws, sizes, count))


def _spread(values: Floats, level: float) -> Spread | None:
    known = np.isfinite(values)
    if not known.any():
        return None
    low, median, high = np.quantile(values[known], [0.05, 0.5, 0.95])
    return Spread(
        q05=low, q50=median, q95=high, share=known.mean(), at_level=CentralInterval.of(values[known], level)
    )


def _percentiles(values: Floats) -> list[float]:
    """The percentiles 1 to 99 of the values that exist."""
    known = values[np.isfinite(values)]
    return list(np.percentile(known, range(1, 100)).tolist()) if len(known) else []


def _summary(sample: _Outcomes, fit: _Outcomes, level: float) -> DrawDynamics:
    count = len(sample.outcome)
    spreads = zip(sample.found.field.model.states, (_spread(x, level) for x in sample.x.T), strict=True)
    return DrawDynamics(
        draws=count,
        shares={outcome: sample.outcome.count(outcome) / count for outcome in get_args(Outcome)},
        unstable=sample.unstable.mean(),
        same_loss=(sample.lost == fit.lost).all(axis=1).mean() if fit.lost.any() else np.nan,
        equilibrium={state: spread for state, spread in spreads if spread},
        period=_spread(sample.period, level),
        half_life=_spread(sample.half_life, level),
        cycle_period=_spread(sample.cycle_period, level),
        cycle_period_percentiles=_percentiles(sample.cycle_period),
        # The spectrum has a peak if the eigenvalues turn faster than they decay.
        resonant=np.mean(
            np.equal(sample.outcome, "damped") & (sample.half_life > sample.period * np.log(2) / (2 * np.pi))
        ),
    )


def _enrichment(fit: _Outcomes, sample: _Outcomes | None, sizes: Floats, level: float) -> Enrichment | None:
    field = fit.found.field
    typical = fit.found.p[0] if sample is None else np.median(sample.found.p, axis=0)
    recognised = capacity_parameter(field, typical, sizes) if field.n > 1 else None
    if recognised is None:
        return None
    column, power = recognised

    def locate(outcomes: _Outcomes) -> tuple[Floats, Floats]:
        p = outcomes.found.p
        x = np.where((outcomes.stable | outcomes.unstable)[:, None], outcomes.x, np.nan)
        capacity = p[:, column] if power == 1 else prey_alone(field, p, sizes)
        return capacity, capacity * hopf_factors(field, p, x, column, power)

    capacity, hopf = locate(fit)
    name = field.model.rate_parameters[column]
    result = Enrichment(parameter=name, inverse=power < 0, capacity=capacity[0], hopf=hopf[0])
    if sample is None:
        return result
    capacity, hopf = locate(sample)
    over_draws = {
        "hopf_spread": _spread(hopf, level),
        "ratio_spread": _spread(capacity / hopf, level),
        "ratio_percentiles": _percentiles(capacity / hopf),
    }
    return result.model_copy(update=over_draws)
