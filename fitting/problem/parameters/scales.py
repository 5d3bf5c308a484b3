"""Natural sizes and units for parameters, from the equations and the data's own scales."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np
import sympy

from fitting.models import TIME, Expression, Model, Parameter
from fitting.models.dimensions import declared_unit, dimensions, exponent_parameters, series_key, units
from fitting.models.expression import symbol
from fitting.models.magnitudes import Magnitudes
from fitting.models.time_parameters import TimeParameter, find_time_parameters
from fitting.problem.experiment import Experiment
from fitting.problem.noise import NoiseParameter
from fitting.problem.parameters.free import NARROW, WIDE, Scale
from fitting.problem.parameters.priors import Prior
from fitting.problem.periodogram import least, typical
from fitting.problem.processes.interface import ProcessParameter
from fitting.solve import to_sympy
from fitting.tables import Observations, Series

_COUNTING_WORDS = {"": "", "animals": "", "individuals": "", "thousands": "10³ ", "millions": "10⁶ "}
_MOST_SIMPLIFIED = 150  # terms; SymPy can take very long to factor more
_NEAR_THE_START = 0.05  # of the data's span: a count this early says what the initial value is
_TRIAL_EXPONENT = 2.0  # one more than the usual 1, so that the change in a logarithm is its slope
_SAME_DIMENSION = 1e-3  # exponents this close differ only by the pull of overruled rules
_UNSEEN = 0.1  # the size of a series whose whole counts are all 0: mostly too small to be seen
_LEAST_POWER = 0.01  # a size that follows an exponent less than this is taken not to


@dataclass(frozen=True)
class Quantity:
    """What a name is, as the report lists it."""

    declared: Parameter
    kind: Literal["model", "initial", "noise"] = "model"
    unit: str = ""
    dimension: tuple[float, ...] = ()  # exponents of time and each series


def model_quantities(model: Model, data: Observations) -> dict[str, Quantity]:
    """Every parameter and derived quantity."""
    words = {TIME: data.time_unit or "time"} | {series_key(name): name for name in model.observe}
    words |= {series_key(series.name): _word(series) for series in data.series}
    words |= {one.name: _word(one) for one in data.inputs}
    base, certain = dimensions(model), units(model)
    shifted = {name: dimensions(model, {name: _TRIAL_EXPONENT}) for name in exponent_parameters(model)}
    declared = model.parameters | {name: Parameter(f.unit, f.about) for name, f in model.derived.items()}
    initial = model.initial_parameters
    quantities = {}
    for name, parameter in declared.items():
        unit = _unit_text(certain.get(name, {}), words)
        powers = [
            power
            for power, other in shifted.items()
            if not np.allclose(other[name], base[name], atol=_SAME_DIMENSION)
        ]
        if powers:
            unit = f"depends on {', '.join(powers)}"
        if parameter.unit and declared_unit(parameter.unit, model) is None:
            unit = parameter.unit
        kind: Literal["model", "initial"] = "initial" if name in initial else "model"
        quantities[name] = Quantity(parameter, kind, unit, tuple(base[name].tolist()))
    return quantities


class Scales:
    """Of every state, and of the parameters of a model in which only the free and the `given` ones are left.

    Each term is sized to turn over once a period. `given` and `targets` are as for `Magnitudes.typical`.
    """

    def __init__(
        self,
        model: Model,
        series: Sequence[Series],
        experiments: Sequence[Experiment],
        period: float,
        given: Mapping[str, float],
        targets: Mapping[Expression, float],
    ) -> None:
        self._experiments = experiments
        self._time_parameters = find_time_parameters(model.expressions, model.states)
        time = period / (2 * math.pi)
        levels = {one.name: typical(one) or _UNSEEN for one in series}
        # A change over one gap is a part of what accumulates in the time scale.
        gaps = {name: one.course(model).usual_window(name) for one in experiments for name in one.rows(model)}
        levels |= {name: levels[name] * time / min(gap, period) for name, gap in gaps.items()}

        def magnitudes(**powers: float) -> Magnitudes:
            return Magnitudes(model, time, powers, self._time_parameters)

        sizes = magnitudes().typical(levels, given, targets)
        shifted = {
            n: magnitudes(**{n: _TRIAL_EXPONENT}).typical(levels, given, targets)
            for n in exponent_parameters(model)
        }
        self._common = {}
        for name, size in sizes.items():
            slopes = {
                power: math.log(other[name] / size) for power, other in shifted.items() if power not in given
            }
            self._common[name] = Scale(
                size, powers={power: x for power, x in slopes.items() if abs(x) > _LEAST_POWER}
            )
        self._initial = [
            _initial_scales(model, one.data, one.start, magnitudes(), sizes, given) for one in experiments
        ]

    def of(self, name: str, users: Collection[int] = ()) -> Scale:
        """For the experiments that use it, which are all unless they are named."""
        users = users or range(len(self._experiments))
        if name in self._time_parameters:
            times = np.concatenate([self._experiments[index].times[[0, -1]] for index in users])
            return _time_parameter_scale(self._time_parameters[name], times.min(), times.max())
        own = [self._initial[index][name] for index in users if name in self._initial[index]]
        own = [scale for scale in own if scale.first_value] or own
        if len(own) < 2:
            return own[0] if own else self._common[name]
        logs = np.log([scale.size for scale in own])
        return replace(own[0], size=math.exp(logs.mean()), spread=math.hypot(own[0].spread, logs.std()))


def _initial_scales(
    model: Model,
    data: Observations,
    start: float,
    magnitudes: Magnitudes,
    sizes: dict[str, float],
    given: Mapping[str, float],
) -> dict[str, Scale]:
    """Of the parameters that set one experiment's initial values, from its first counts."""
    wanted = (
        set(model.initial_parameters) - {n for one in model.observe.values() for n in one.names} - set(given)
    )
    first_time = data.times[0]
    near = _NEAR_THE_START * (data.times[-1] - start)
    firsts = {
        s.name: _first_value(s)
        for s in data.series
        if s.times[0] - first_time <= near and not model.observe[s.name].changes
    }
    scales = {
        # What differs much between the start and later on is that much less certain.
        name: Scale(size, math.hypot(WIDE, math.log(size / sizes[name]) / 2))
        for name, size in (magnitudes.at_start(firsts, sizes, wanted) if wanted else {}).items()
    }
    seen: dict[str, list[float]] = {}
    for series, value in firsts.items():
        factor, name = _as_multiple(model.observe[series].substitute(model.initial))
        if name in model.parameters and name not in given:
            seen.setdefault(name, []).append(math.log(value / factor))
    spread = NARROW if first_time - start <= near else WIDE
    return scales | {
        n: Scale(math.exp(np.mean(x)), spread, first_value=spread < WIDE) for n, x in seen.items()
    }


def _first_value(series: Series) -> float:
    """Of replicate counts, the mean."""
    return abs(float(series.values[series.times == series.times[0]].mean())) or least(series) / 2


@lru_cache(maxsize=256)
def _as_multiple(expression: Expression) -> tuple[float, str]:
    """The factor and the name, if the expression simplifies to a multiple of one name."""
    simplest = to_sympy(_with_numbers_named(expression))
    if simplest.is_Add and expression.size <= _MOST_SIMPLIFIED:
        simplest = sympy.factor_terms(sympy.together(simplest))
    rest = simplest.as_independent(*map(sympy.Symbol, expression.names), as_Add=False)[1]
    factor = abs(float(expression.evaluate(dict.fromkeys(expression.names, 1.0))))
    return factor, rest.name if rest.is_Symbol and 0 < factor < math.inf else ""


def _with_numbers_named(node: Expression) -> Expression:
    """So that products of them cancel exactly, however they are grouped."""
    if node.op == "number" and node.number not in (0, 1):
        return symbol(repr(node.number))
    if node.op == "**":
        return Expression("**", (_with_numbers_named(node.args[0]), node.args[1]))
    return Expression(node.op, tuple(map(_with_numbers_named, node.args))) if node.args else node


def _time_parameter_scale(time_parameter: TimeParameter, first: float, last: float) -> Scale:
    """Two sizes either way from the origin cover a phase's period, or else the data's span."""
    period = float(time_parameter.period({})) if time_parameter.fixed_period else math.inf
    if 0 < period < math.inf:
        return Scale(period / 4, time_parameter=time_parameter, origin=period / 2)
    origin = time_parameter.offset + time_parameter.scale * (first + last) / 2
    return Scale(time_parameter.scale * (last - first) / 4, time_parameter=time_parameter, origin=origin)


def noise_parameter(parameter: NoiseParameter, series: list[Series]) -> tuple[Quantity, Scale]:
    """A parameter of the observation noise that serves the given series."""
    whose = f" of {series[0].label or series[0].name}" if len(series) == 1 else ""
    declared = Parameter(
        about=parameter.about.replace("{of_series}", whose),
        min=parameter.min,
        max=parameter.max,
        default=parameter.size if parameter.held else None,
        fixed=parameter.held,
    )
    unit, data_size = "", 1.0
    if parameter.in_data_units:
        unit = " or ".join(dict.fromkeys(map(_word, series)))
        data_size = float(np.mean([one.values.std() or typical(one) for one in series]))
    scale = Scale(
        parameter.size * data_size,
        parameter.spread,
        prior=Prior("uniform", (parameter.min, parameter.max)) if parameter.uniform else None,
        data_range=data_size if parameter.is_error_sd else 0.0,
    )
    return Quantity(declared, "noise", unit), scale


def process_parameter(parameter: ProcessParameter, model: Model, data: Observations) -> Quantity:
    time = data.time_unit or "time"
    if parameter.time_power == -0.5:
        unit = f"1/√{time}"
    else:
        unit = _unit_text({TIME: parameter.time_power}, {TIME: time})
    dimension = (parameter.time_power, *[0.0] * len(model.observe))
    return Quantity(Parameter(about=parameter.about), "noise", unit, dimension)


def _word(series: Series) -> str:
    name = series.label or series.name
    prefix = _COUNTING_WORDS.get(series.unit.lower())
    if prefix is not None:
        return prefix + name
    return f"{name} [{series.unit}]"


def _unit_text(unit: Mapping[str, float], words: Mapping[str, str]) -> str:
    pairs = [(words.get(base, base), unit[base]) for base in sorted(unit, key=TIME.__eq__)]
    above, below = (
        [word if abs(power) == 1 else f"{word}^{abs(power)}" for word, power in pairs if sign * power > 0]
        for sign in (1, -1)
    )
    numerator, denominator = "·".join(above), "·".join(below)
    if not below:
        return numerator
    if len(below) > 1:
        denominator = f"({denominator})"
    return f"{numerator or 1}/{denominator}"
