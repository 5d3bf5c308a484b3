"""The long-run behaviour of a model at one set of values."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.dynamics.attractors import UNBOUNDED, UNDECIDED, Attractors, find_attractors
from fitting.dynamics.batch import distinct, logs
from fitting.dynamics.conditions import conditions_at
from fitting.dynamics.cycles import SAME_CYCLE, THOROUGH, shoot, trace, without_repeats
from fitting.dynamics.equilibria import FEW_STATES, MAX_FACES, faces, find_equilibria, generic_point
from fitting.dynamics.invariant_sets import InvariantSets, find_invariant_sets
from fitting.dynamics.portrait import extent, portrait
from fitting.dynamics.scan import scan_parameter
from fitting.dynamics.sections import next_crossing
from fitting.dynamics.vector_field import VectorField, vector_field_of
from fitting.errors import InputError, did_you_mean
from fitting.models import Model, require_values
from fitting.results.dynamics import Cycle, Dynamics, Equilibrium, Scan

_LOG_SCALE_RATIO = 100  # a scan over two powers of ten is spaced in logarithms
_INFINITE = 1e50  # the solver takes no infinity, and a capacity this large acts like one
_PROBE_SIZES = np.geomspace(1e-9, 1e9, 37)  # a rate that is finite at none of these is undefined
# Starts for equilibria on each face. With one parameter set, many are cheap.
_STARTS = 256
_STARTS_WITH_MANY_STATES = 64

_TRIAL_ORBITS = 16  # they check that no attractor with a large basin was missed
_TRIAL_MARGIN = 0.05  # of the region's size: they start clear of the faces
_MAX_RETURNS = 8  # before a cycle closes: three period doublings
_RETURN_TOLERANCE = 1e-8  # the solver's, to tell whether an orbit closes to within SAME_CYCLE

# Points along a cycle, each a power of 2 of intervals. The more exact the use, the more.
_COMPARED_POINTS = 2049
_REPORTED_POINTS = 4097
_QUADRATURE_POINTS = 16385
_MAX_MEASURED_LOG_MULTIPLIER = 5  # beyond a factor of 150, differences of the return map lose digits
_LEAST_STATE = 1e-100  # a state that underflows in a crash is put here, so that f / x is defined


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
        found, result = analyse_at(model, values, sizes, np.empty((0, len(model.states))))
        if span is None:
            return result
        points, diagram, more_notes = scan_parameter(found.field, found.p[0], span, sizes)
    notes += result.notes + more_notes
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
    """The typical size of each state [state], with the largest for any that is unknown; None if all are."""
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
    return Scan(parameter=name, low=low, high=high, log_scale=low > 0 and high >= _LOG_SCALE_RATIO * low)


def analyse_at(
    model: Model, values: Mapping[str, float], sizes: Floats | None, starts: Floats
) -> tuple[InvariantSets, Dynamics]:
    """The thorough search at one set of values. The portrait shows the orbits from `starts`, if any."""
    require_values(model, values, model.rate_parameters)
    for name in model.rate_parameters:
        if math.isnan(values[name]):
            raise InputError(f"{model.name}: {name} is not a number. Give it one.")
    field = vector_field_of(model)
    p = np.array([[values[name] for name in model.rate_parameters]], float)
    p = np.nan_to_num(p, posinf=_INFINITE, neginf=-_INFINITE)
    _check_defined(model, field, p, sizes)
    tries = _STARTS if field.n <= FEW_STATES else _STARTS_WITH_MANY_STATES
    found = find_invariant_sets(field, p, find_equilibria(field, p, sizes, tries), THOROUGH)
    spread = np.random.default_rng(0).uniform(_TRIAL_MARGIN, 1, (_TRIAL_ORBITS, field.n))
    size = extent(found, starts)
    trials = np.vstack([size * spread, starts])
    reached = find_attractors(found, np.zeros(len(trials), int), trials)
    if (reached.kind == UNDECIDED).any():
        before = len(found.cycles)
        found = _with_cycles_near(found, reached.end[reached.kind == UNDECIDED])
        if len(found.cycles) > before:
            reached = find_attractors(found, np.zeros(len(trials), int), trials)
            size = extent(found, starts)
    shown = _each_cycle_once(found)
    known = {name: float(values[name]) for name in model.parameters if name in values}
    return found, Dynamics(
        model=model.name,
        states=list(model.states),
        values=known,
        equilibria=_equilibria(found),
        cycles=_cycles(shown),
        conditions=conditions_at(model, values),
        notes=_notes(found, reached),
        portrait=portrait(shown, known, size, starts),
    )


def _check_defined(model: Model, field: VectorField, p: Floats, sizes: Floats | None) -> None:
    x = _PROBE_SIZES[:, None] * generic_point(field.n) * (1 if sizes is None else sizes)
    defined = np.isfinite(field.rates(x, np.tile(p, (len(x), 1)))).any(axis=0)
    if not defined.all():
        raise InputError(
            f"{model.name}: the equation for {model.states[defined.argmin()]} is undefined at "
            "these values. Check for a parameter at 0 that it divides by."
        )


def _with_cycles_near(found: InvariantSets, ends: Floats) -> InvariantSets:
    """Add the stable cycles that trial orbits, left at log x = `ends` [orbit, state], have come close to.

    An orbit that nearly closes after k returns is a guess for shooting on the k-th iterate of the return
    map. This finds cycles whose period has doubled.
    """
    field = found.field
    tolerance = THOROUGH.precision
    index, row = np.divmod(np.arange(len(found.sections) * len(ends)), len(ends))
    sections = found.sections[index]
    cycles = found.cycles
    u = sections.on_face(ends[row] - np.log(sections.origin))
    first = sections.on_face(next_crossing(field, sections, u, _RETURN_TOLERANCE)[0])
    u = first
    unclosed = np.ones(len(u), bool)
    most_returns = _MAX_RETURNS if field.n > 2 else 1  # in a plane, a cycle crosses a section once
    for returns in range(1, most_returns + 1):
        u = sections.on_face(next_crossing(field, sections, u, _RETURN_TOLERANCE)[0])
        closed = unclosed & (np.abs(u - first).max(axis=1) < SAME_CYCLE)
        more = shoot(field, found.sections, index[closed], u[closed], tolerance, returns)
        for fewer in range(1, returns):  # a shorter cycle gone round twice is no new one
            early = next_crossing(field, found.sections[more.section], more.u, _RETURN_TOLERANCE, fewer)[0]
            gap = found.sections[more.section].on_face(early - more.u)
            more = more[np.abs(gap).max(axis=1) > SAME_CYCLE]
        cycles = cycles.join(more[more.stable])
        unclosed = unclosed & ~closed
    return replace(found, cycles=without_repeats(cycles))


def _each_cycle_once(found: InvariantSets) -> InvariantSets:
    """One cycle may cross several sections, or one section several times."""
    if len(found.cycles) < 2:
        return found
    marks = np.column_stack([np.log(found.cycles.period), logs(found.ranges(_COMPARED_POINTS)[1])])
    return replace(found, cycles=found.cycles[distinct(np.zeros(len(marks), int), marks, SAME_CYCLE)])


def _real_and_imaginary(numbers: Any) -> list[tuple[float, float]]:
    # Adding zero turns -0.0 into 0.0.
    return [(float(z.real) + 0.0, float(z.imag) + 0.0) for z in numbers]


def _equilibria(found: InvariantSets) -> list[Equilibrium]:
    points = found.equilibria
    records = []
    for i, kind in enumerate(points.kinds()):
        stable = None
        if points.stable[i] or points.unstable[i]:
            stable = bool(points.stable[i])
        if kind == "centre" and np.isfinite(found.lyapunov_sign[i]):
            stable = bool(found.lyapunov_sign[i] < 0)
            if found.lyapunov_sign[i] != 0:
                kind = "weak focus"
        state = dict(zip(found.field.model.states, points.x[i].tolist(), strict=True))
        records.append(
            Equilibrium(
                state=state, stable=stable, kind=kind, eigenvalues=_real_and_imaginary(points.eigenvalues[i])
            )
        )
    return records


def _cycles(found: InvariantSets) -> list[Cycle]:
    states = found.field.model.states
    cycles = found.cycles
    low, high = found.ranges(_REPORTED_POINTS, THOROUGH.precision)
    multipliers = _planar_multipliers(found) if found.field.n == 2 else cycles.multipliers
    return [
        Cycle(
            period=cycles.period[i],
            min=dict(zip(states, low[i].tolist(), strict=True)),
            max=dict(zip(states, high[i].tolist(), strict=True)),
            stable=bool(cycles.stable[i]),
            multipliers=_real_and_imaginary(multipliers[i]),
        )
        for i in range(len(cycles))
    ]


def _planar_multipliers(found: InvariantSets) -> Any:
    """The Floquet multiplier [cycle, 1], by Liouville's formula where differences cannot measure it.

    In a plane it is exp(integral of div f over a period); see Perko, "Differential Equations and Dynamical
    Systems", section 3.4. The divergence is taken in log x, as trace(Df) - sum(f / x), whose second term
    integrates to zero round a cycle. The integral is by the trapezoidal rule.
    """
    field = found.field
    cycles = found.cycles
    path = trace(field, found.sections, cycles, _QUADRATURE_POINTS, THOROUGH.precision)[:, 1:]
    x = (np.exp(path) * found.sections.origin[cycles.section, None]).reshape(-1, 2).clip(min=_LEAST_STATE)
    p = np.tile(found.p, (len(x), 1))
    divergence = np.trace(field.jacobian(x, p), axis1=1, axis2=2) - (field.rates(x, p) / x).sum(axis=1)
    exact = np.exp(cycles.period * divergence.reshape(path.shape[:2]).mean(axis=1))[:, None]
    return np.where(
        np.abs(np.log(np.abs(cycles.multipliers))) > _MAX_MEASURED_LOG_MULTIPLIER, exact, cycles.multipliers
    )


def _notes(found: InvariantSets, reached: Attractors) -> list[str]:
    field = found.field
    points = found.equilibria
    kinds = points.kinds()
    trials = len(reached)
    undecided, unbounded = (int((reached.kind == kind).sum()) for kind in (UNDECIDED, UNBOUNDED))
    origin = field.rates(np.zeros((1, field.n)), found.p)
    circled = found.sections.centre[found.cycles.section[found.cycles.stable]]
    notes = {
        "The orbits about the centre are neutral: as far as can be measured each closes on itself, with a "
        "size set by its start. They are not limit cycles.": (found.lyapunov_sign == 0).any(),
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
    return [note for note, applies in notes.items() if applies]
