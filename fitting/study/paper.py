"""The parts of a study that go back to a paper: its misprints, and the ε-limit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.dynamics.epsilon import fitted_order, largest_gaps
from fitting.inference.least_squares import BestFit, fine_times, sum_of_squares
from fitting.inference.linearised import values_at
from fitting.inference.polish import polish
from fitting.inference.problem import FINE, Problem
from fitting.inference.search import refine
from fitting.inference.spec import ParameterSpec
from fitting.models import Model, apply_settings, load_model, require_values
from fitting.results.base import Curves, Record
from fitting.results.paper import EpsilonCurves, EpsilonGap, EpsilonRefit, EpsilonStudy, Misprint, Paper
from fitting.solve import solve_model
from fitting.study.spec import EpsilonSpec, MisprintSpec, PaperSpec

Fitted = tuple[Problem, BestFit]
_SATURATED = 0.25  # a gap above this share of the prey's peak has stopped growing with ε


class EpsilonResults(Record):
    gaps: list[EpsilonGap]
    study: EpsilonStudy


def _sse(problem: Problem, model: Model, values: Mapping[str, Any]) -> Floats:
    """Of any model against a problem's data."""
    series = solve_model(model, values, problem.times, rtol=FINE).series
    return sum_of_squares(problem, [series[one.series.name][:, one.time_index] for one in problem.observed])


def study_epsilon(spec: EpsilonSpec, fit: Fitted, refit: Fitted | None) -> EpsilonResults:
    problem, model = fit[0], load_model("epsilon")
    values, span = values_at(problem, fit[1].u), (problem.times[0], problem.times[-1])
    epsilons = np.array(sorted(set(spec.values), reverse=True))
    gaps = largest_gaps((model, values | {"epsilon": epsilons}), (problem.model, values), span)
    sse = _sse(problem, model, values | {"epsilon": epsilons})
    small = gaps["prey"] < _SATURATED * max(fit[1].summary.curves.series["prey"])
    up_to = float(epsilons[small].max() if small.sum() > 1 else epsilons.max())
    refits = _refits(model, *refit, epsilons.tolist()) if refit else []
    near = [one for one in refits if one.epsilon <= up_to]
    return EpsilonResults(
        gaps=[
            EpsilonGap(
                epsilon=epsilon, prey_gap=gaps["prey"][i], predator_gap=gaps["predator"][i], sse=sse[i]
            )
            for i, epsilon in enumerate(epsilons)
        ],
        study=EpsilonStudy(
            fit=spec.fit,
            order=fitted_order(
                epsilons[epsilons <= up_to].tolist(), gaps["prey"][epsilons <= up_to].tolist()
            ),
            order_up_to=up_to,
            curves=[_curves(problem, model, values, epsilon) for epsilon in spec.show],
            refit=spec.refit,
            refits=refits,
            refit_order=fitted_order([one.epsilon for one in near], [one.distance for one in near]),
        ),
    )


def _curves(problem: Problem, model: Model, values: dict[str, float], epsilon: float) -> EpsilonCurves:
    times = fine_times(problem, problem.times[0], problem.times[-1])
    return EpsilonCurves(
        epsilon=epsilon, curves=Curves.of(times, solve_model(model, values | {"epsilon": epsilon}, times))
    )


def _refits(model: Model, limit: Problem, best: BestFit, epsilons: list[float]) -> list[EpsilonRefit]:
    """From the smallest ε up, each started at the one before."""
    target = limit.space.everything(np.array([best.u]))
    names = [
        name
        for name in limit.space.varying
        if limit.quantities.get(name) and limit.quantities[name].kind != "noise"
    ]
    refits, start = [], target
    for epsilon in sorted(epsilons):
        entries = limit.spec.parameters | {"epsilon": ParameterSpec(value=epsilon)}
        problem = Problem(model, limit.data, limit.spec.model_copy(update={"parameters": entries}))
        u = problem.space.coordinates(np.column_stack([start[name] for name in problem.space.names]))
        u = polish(problem, refine(problem, u).u[0]).u[None]
        start = problem.space.everything(u)
        refits.append(
            EpsilonRefit(
                epsilon=epsilon,
                sse=_sse(limit, model, start)[0],
                parameters={name: start[name][0] for name in names},
                distance=max((abs(start[name][0] / target[name][0] - 1) for name in names), default=0.0),
            )
        )
    return refits[::-1]


def study_paper(spec: PaperSpec, fit: Fitted, models: Mapping[str, Model]) -> Paper:
    problem, values = fit[0], values_at(fit[0], fit[1].u)
    misprints = [
        _misprint(one, problem, models[one.model] if one.model else problem.model, values)
        for one in spec.misprints
    ]
    return Paper(**spec.model_dump(exclude={"misprints"}), misprints=misprints)


def _misprint(spec: MisprintSpec, problem: Problem, model: Model, values: dict[str, float]) -> Misprint:
    settings = {name: value for name, value in values.items() if name in model.parameters} | spec.corrected
    corrected, printed = apply_settings(model, settings), apply_settings(model, settings | spec.printed)
    for version, given in (corrected, printed):
        require_values(version, given, version.parameters)
    gaps = largest_gaps(printed, corrected, (problem.times[0], problem.times[-1]))
    return Misprint(
        where=spec.where,
        about=spec.about,
        case=spec.case,
        gaps={name: gap[0] for name, gap in gaps.items()},
        sse_printed=_sse(problem, *printed)[0],
        sse_corrected=_sse(problem, *corrected)[0],
    )
