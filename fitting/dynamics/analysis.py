"""The long-run behaviour of a model at one set of values."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.dynamics.batch import distinct, logs
from fitting.dynamics.conditions import conditions_at
from fitting.dynamics.cycles import THOROUGH, refine, trace, without_repeats
from fitting.dynamics.equilibria import MAX_FACES, faces, find_equilibria
from fitting.dynamics.fates import UNBOUNDED, UNDECIDED, Fates, fates
from fitting.dynamics.field import Field, field_of
from fitting.dynamics.portrait import extent, portrait
from fitting.dynamics.scan import follow
from fitting.dynamics.sections import next_crossing
from fitting.dynamics.survey import Survey, survey
from fitting.errors import InputError, did_you_mean
from fitting.models import Model, require_values
from fitting.results.dynamics import Cycle, Dynamics, Equilibrium, Scan

_TRIAL_ORBITS = 16
_MAX_LAPS = 8  # of a cycle that winds round several times before it closes


def analyse(
    model: Model,
    values: Mapping[str, float],
    *,
    scan: tuple[str, float, float] | None = None,
    scales: Mapping[str, float] | None = None,
) -> Dynamics:
    """Equilibria, cycles and conditions at `values`, and with `scan` = (name, low, high) the bifurcations.

    A scanned parameter without a value takes the middle of its range. `scales` are typical sizes of
    the states; they only guide the search.
    """
    check_autonomous(model)
    values = model.with_defaults(values)
    span = None if scan is None else _checked_scan(model, *scan)
    notes = []
    if span and span.parameter not in values:
        middle = math.sqrt(span.low * span.high) if span.log_scale else (span.low + span.high) / 2
        values[span.parameter] = middle
        notes.append(f"{span.parameter} was not set, so equilibria and cycles are given at {middle:g}.")
    sizes = sizes_of(model, scales)
    with np.errstate(all="ignore"):
        found, result = examine(model, values, sizes, np.empty((0, len(model.states))))
        if span is None:
            return result
        points, diagram, remarks = follow(found.field, found.p[0], span, sizes)
    notes += result.notes + remarks
    return result.model_copy(
        update={"scan": span, "bifurcations": points, "diagram": diagram, "notes": notes}
    )


def check_autonomous(model: Model) -> None:
    if model.outside_forces:
        raise InputError(
            f"{model.name}: its solution depends on {model.outside_forces}, so it has no fixed equilibria or "
            "cycles. Replace t by a constant, --set each input and leave out events; or simulate it instead."
        )


def sizes_of(model: Model, scales: Mapping[str, float] | None) -> Floats | None:
    sizes = np.array([(scales or {}).get(state, np.nan) for state in model.states], float)
    known = np.isfinite(sizes) & (sizes > 0)
    return np.where(known, sizes, sizes[known].max()) if known.any() else None


def _checked_scan(model: Model, name: str, low: float, high: float) -> Scan:
    if name not in model.rate_parameters:
        hint = did_you_mean(name, model.rate_parameters)
        raise InputError(f"scan: the equations of {model.name} have no parameter '{name}'. {hint}")
    if not (math.isfinite(high - low) and low < high):
        raise InputError(
            f"scan: {name} runs from {low:g} to {high:g}. Give two finite numbers, the lower first."
        )
    allowed = model.parameters[name]
    if low < allowed.min or high > allowed.max:
        raise InputError(
            f"scan: {name} must stay within {allowed.min:g} to {allowed.max:g}. Narrow the range."
        )
    return Scan(parameter=name, low=low, high=high, log_scale=low > 0 and high >= 100 * low)


def examine(
    model: Model, values: Mapping[str, float], sizes: Floats | None, starts: Floats
) -> tuple[Survey, Dynamics]:
    """The thorough search at one set of values. The portrait shows the orbits from `starts`, if any."""
    require_values(model, values, model.rate_parameters)
    for name in model.rate_parameters:
        if math.isnan(values[name]):
            raise InputError(f"{model.name}: {name} is not a number. Give it one.")
    field = field_of(model)
    # The solver takes no infinity, and a capacity of 1e50 acts like one.
    p = np.array([[values[name] for name in model.rate_parameters]], float)
    p = np.nan_to_num(p, posinf=1e50, neginf=-1e50)
    _check_defined(model, field, p, sizes)
    found = survey(field, p, find_equilibria(field, p, sizes, 256 if field.n <= 4 else 64), THOROUGH)
    spread = np.random.default_rng(0).uniform(0.05, 1, (_TRIAL_ORBITS, field.n))
    size = extent(found, starts)
    trials = np.vstack([size * spread, starts])
    fate = fates(found, np.zeros(len(trials), int), trials)
    if (fate.kind == UNDECIDED).any():
        before, found = len(found.cycles), _with_cycles_near(found, fate.end[fate.kind == UNDECIDED])
        if len(found.cycles) > before:
            fate, size = fates(found, np.zeros(len(trials), int), trials), extent(found, starts)
    shown = _each_cycle_once(found)
    known = {name: float(values[name]) for name in model.parameters if name in values}
    return found, Dynamics(
        model=model.name,
        states=list(model.states),
        values=known,
        equilibria=_equilibria(found),
        cycles=_cycles(shown),
        conditions=conditions_at(model, values),
        notes=_notes(found, fate),
        portrait=portrait(shown, known, size, starts),
    )


def _check_defined(model: Model, field: Field, p: Floats, sizes: Floats | None) -> None:
    x = (
        np.geomspace(1e-9, 1e9, 37)[:, None]
        * np.linspace(0.73, 1.31, field.n)
        * (1 if sizes is None else sizes)
    )
    defined = np.isfinite(field.rates(x, np.tile(p, (len(x), 1)))).any(axis=0)
    if not defined.all():
        raise InputError(
            f"{model.name}: the equation for {model.states[defined.argmin()]} is undefined at "
            "these values. Check for a parameter at 0 that it divides by."
        )


def _with_cycles_near(found: Survey, ends: Floats) -> Survey:
    """Add the cycles that trial orbits, left at log x = `ends`, have come close to."""
    field, tolerance = found.field, THOROUGH.precision
    index, row = np.divmod(np.arange(len(found.sections) * len(ends)), len(ends))
    sections, cycles = found.sections[index], found.cycles
    first = (ends[row] - np.log(sections.origin)) * sections.present
    u = first = next_crossing(field, sections, first, 1e-8)[0] * sections.present
    unclosed = np.ones(len(u), bool)
    for laps in range(1, (_MAX_LAPS if field.n > 2 else 1) + 1):
        u = next_crossing(field, sections, u, 1e-8)[0] * sections.present
        closed = unclosed & (np.abs(u - first).max(axis=1) < 1e-3)
        more = refine(field, found.sections, index[closed], u[closed], tolerance, laps)
        for fewer in range(1, laps):  # a shorter cycle gone round twice is no new one
            early = next_crossing(field, found.sections[more.section], more.u, 1e-8, fewer)[0]
            more = more[np.abs((early - more.u) * found.sections.present[more.section]).max(axis=1) > 1e-3]
        cycles, unclosed = cycles.join(more[more.stable]), unclosed & ~closed
    return replace(found, cycles=without_repeats(cycles))


def _each_cycle_once(found: Survey) -> Survey:
    """One cycle may cross several sections, or one section several times."""
    if len(found.cycles) < 2:
        return found
    marks = np.column_stack([np.log(found.cycles.period), logs(found.ranges(2049)[1])])
    return replace(found, cycles=found.cycles[distinct(np.zeros(len(marks), int), marks, 1e-3)])


def _pairs(numbers: Any) -> list[tuple[float, float]]:
    return [(float(z.real) + 0.0, float(z.imag) + 0.0) for z in numbers]


def _equilibria(found: Survey) -> list[Equilibrium]:
    points, records = found.equilibria, []
    for i, kind in enumerate(points.kinds()):
        stable = True if points.stable[i] else False if points.unstable[i] else None
        if kind == "centre" and np.isfinite(found.winding[i]):
            kind, stable = "weak focus" if found.winding[i] else kind, bool(found.winding[i] < 0)
        state = dict(zip(found.field.model.states, points.x[i].tolist(), strict=True))
        records.append(
            Equilibrium(state=state, stable=stable, kind=kind, eigenvalues=_pairs(points.eigenvalues[i]))
        )
    return records


def _cycles(found: Survey) -> list[Cycle]:
    states, cycles = found.field.model.states, found.cycles
    low, high = found.ranges(4097, THOROUGH.precision)
    multipliers = _planar_multipliers(found) if found.field.n == 2 else cycles.multipliers
    return [
        Cycle(
            period=cycles.period[i],
            min=dict(zip(states, low[i].tolist(), strict=True)),
            max=dict(zip(states, high[i].tolist(), strict=True)),
            stable=bool(cycles.stable[i]),
            multipliers=_pairs(multipliers[i]),
        )
        for i in range(len(cycles))
    ]


def _planar_multipliers(found: Survey) -> Any:
    """By Liouville's formula where they are too small or too large for differences to measure."""
    field, cycles = found.field, found.cycles
    path = trace(field, found.sections, cycles, 16385, THOROUGH.precision)[:, 1:]
    x = (np.exp(path) * found.sections.origin[cycles.section, None]).reshape(-1, 2).clip(min=1e-100)
    p = np.tile(found.p, (len(x), 1))
    divergence = np.trace(field.jacobian(x, p), axis1=1, axis2=2) - (field.rates(x, p) / x).sum(axis=1)
    exact = np.exp(cycles.period * divergence.reshape(path.shape[:2]).mean(axis=1))[:, None]
    return np.where(np.abs(np.log(np.abs(cycles.multipliers))) > 5, exact, cycles.multipliers)


def _notes(found: Survey, fate: Fates) -> list[str]:
    field, points = found.field, found.equilibria
    kinds, trials = points.kinds(), len(fate)
    undecided, unbounded = (int((fate.kind == kind).sum()) for kind in (UNDECIDED, UNBOUNDED))
    origin = field.rates(np.zeros((1, field.n)), found.p)
    circled = found.sections.centre[found.cycles.section[found.cycles.stable]]
    remarks = {
        "The orbits about the centre are neutral: as far as can be measured each closes on itself, with a "
        "size set by its start. They are not limit cycles.": (found.winding == 0).any(),
        "Some equilibria are not isolated: they fill a line or surface, of which one point is listed.": (
            not points.isolated.all()
        ),
        "Where an eigenvalue is zero or the equations have no derivative, the eigenvalues do not settle "
        "stability.": "degenerate" in kinds or "non-smooth" in kinds,
        "The equations are undefined where all states are zero, so that point is not listed, although "
        "orbits may tend to it.": np.isnan(origin).any(),
        "There are several attractors, so the outcome depends on the start.": (
            points.stable.sum() + len(set(circled)) > 1
        ),
        f"{unbounded} of {trials} trial orbits grew without bound.": unbounded > 0,
        f"The search may be incomplete: {undecided} of {trials} trial orbits reached nothing listed here. "
        "They may be irregular, very slow, or impossible to follow.": undecided > 0,
        f"The search is incomplete: only some sets of surviving states, at most {MAX_FACES}, were tried.": (
            not faces(field, found.p, np.ones(field.n))[1]
        ),
        "With more than two states, unstable cycles and attractors with small basins may be missed.": (
            field.n > 2
        ),
    }
    return [remark for remark, applies in remarks.items() if applies]
