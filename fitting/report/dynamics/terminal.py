"""An analysis of a model's dynamics, for the terminal."""

import math
import textwrap
from collections.abc import Mapping

from fitting.report.text import printable
from fitting.results.dynamics import Bifurcation, Complex, Condition, Cycle, Dynamics, Equilibrium

_WIDTH = 100  # columns: notes are wrapped to about the length of the other lines


def describe(dynamics: Dynamics) -> str:
    parts = {
        "Equilibria": [line for point in dynamics.equilibria for line in _equilibrium(point)]
        or ["none found"],
        "Limit cycles": [line for cycle in dynamics.cycles for line in _cycle(cycle)] or ["none found"],
    }
    scan = dynamics.scan
    if scan:
        points = [_bifurcation(scan.parameter, point) for point in dynamics.bifurcations]
        parts[f"Bifurcations for {scan.parameter} from {scan.low:g} to {scan.high:g}"] = points or [
            "none found"
        ]
    parts["Conditions"] = [line for condition in dynamics.conditions for line in _condition(condition)]
    parts["Notes"] = [
        line for note in dynamics.notes for line in textwrap.wrap(note, _WIDTH, subsequent_indent="  ")
    ]
    return "\n\n".join(
        "\n".join([title, *(f"  {printable(line)}" for line in lines)])
        for title, lines in parts.items()
        if lines
    )


def kind_name(point: Equilibrium) -> str:
    """Its kind, with its stability where the kind does not say."""
    if point.kind == "weak focus":
        return f"{'stable' if point.stable else 'unstable'} weak focus"
    if point.kind == "degenerate" and point.stable is False:
        return "degenerate, unstable"
    return "centre (neutral)" if point.kind == "centre" and point.stable is False else point.kind


def bifurcation_name(point: Bifurcation) -> str:
    return f"{point.criticality or ''} Hopf".strip() if point.kind == "hopf" else point.kind


def _state(state: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.7g}" for name, value in state.items())


def _complex(numbers: list[Complex]) -> str:
    shown = [f"{x:.6g} ± {y:.6g}i" if y else f"{x:.6g}" for x, y in numbers if y >= 0 and not math.isnan(x)]
    return ", ".join(shown) or "undefined"


def _equilibrium(point: Equilibrium) -> list[str]:
    return [f"{_state(point.state)}: {kind_name(point)}", f"  eigenvalues {_complex(point.eigenvalues)}"]


def _cycle(cycle: Cycle) -> list[str]:
    return [
        f"{'stable' if cycle.stable else 'unstable'}, period {cycle.period:.6g}",
        *(f"  {state} from {low:.6g} to {cycle.max[state]:.6g}" for state, low in cycle.min.items()),
        f"  Floquet multipliers 1, {_complex(cycle.multipliers)}",
    ]


def _bifurcation(parameter: str, point: Bifurcation) -> str:
    born = f"; period {point.period:.6g}" if point.period else ""
    return f"{parameter} = {point.value:.7g}: {bifurcation_name(point)} at {_state(point.state)}{born}"


def _condition(condition: Condition) -> list[str]:
    verdict = {True: "holds", False: "fails", None: "is undefined here"}[condition.holds]
    about = [f"  when it holds: {condition.about}"] if condition.about else []
    return [f"{condition.name} {verdict}: {condition.text}", *about]
