"""The parts of a study that go back to a paper: its misprints, tests of its values, and the ε-limit."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from fitting.arrays import Floats
from fitting.inference.least_squares import BestFit
from fitting.inference.search.active_bounds import values_at
from fitting.inference.search.polish import polish
from fitting.inference.search.refinement import refine
from fitting.models import Model, apply_settings, load_model, require_values
from fitting.paper.records import (
    EpsilonCurves,
    EpsilonGap,
    EpsilonRefit,
    EpsilonStudy,
    JointTest,
    Misprint,
    Paper,
)
from fitting.paper.spec import EpsilonSpec, MisprintSpec, PaperSpec, PaperTables
from fitting.problem import FINE, Problem, converted
from fitting.problem.builder import ProblemBuilder
from fitting.problem.spec import ParameterSpec
from fitting.results.base import Curves, Record
from fitting.solve import solve_model

_COMPARED_TIMES = 2001  # close enough together to catch the peak of a gap between two solutions
_GAP_RTOL = 1e-10  # the solver's errors must lie far below the gap at the smallest ε
_SATURATED = 0.25  # a gap above this share of the prey's peak has stopped growing with ε


class Fitted(NamedTuple):
    """A finished fit of the study."""

    builder: ProblemBuilder
    problem: Problem
    best: BestFit
    key: str  # of all that went into it

    @property
    def span(self) -> tuple[float, float]:
        first, last = self.problem.data.spans[0]
        return first, last

    @property
    def values(self) -> dict[str, float]:
        everything = values_at(self.problem, np.array(self.best.u))
        return {name: everything[name] for name in self.builder.model.parameters}


class EpsilonResults(Record):
    gaps: list[EpsilonGap]
    study: EpsilonStudy


def check_paper(
    tables: PaperTables, fits: Mapping[str, Fitted], models: Mapping[str, Model], once: Callable[..., Any]
) -> dict[str, Any]:
    """The fields of StudyResults. `once(name, inputs, kind, compute)` gives a record, or None."""
    parts: dict[str, Any] = {}
    paper, epsilon = tables.paper, tables.epsilon
    if paper and paper.fit in fits:
        fit = fits[paper.fit]
        tested = {
            name: fits[name]
            for name in (paper.free, *paper.assumptions, *paper.alternatives)
            if name and name in fits
        }
        keys = [fit.key, *(one.key for one in tested.values())]
        inputs = (paper, keys, [model.text for model in models.values()])
        parts["paper"] = once(
            "published values", inputs, Paper, partial(study_paper, paper, fit, tested, models)
        )
    if epsilon and epsilon.fit in fits:
        fit = fits[epsilon.fit]
        refit = fits.get(epsilon.refit or "")
        compute = partial(study_epsilon, epsilon, fit, refit)
        found = once("epsilon limit", (epsilon, fit.key, refit and refit.key), EpsilonResults, compute)
        if found:
            parts |= {"epsilon_convergence": found.gaps, "epsilon": found.study}
    return parts


def _sse(fit: Fitted, model: Model, values: Mapping[str, Any]) -> Floats:
    """[batch]: the sum of squared errors of any model against a fit's data."""
    data = fit.problem.data
    times = fit.builder.experiments[0].times
    series = solve_model(model, values, times, rtol=FINE).series
    fitted = np.hstack([series[one.name].take(times.searchsorted(one.times), axis=1) for one in data.tracks])
    return ((fitted - data.y) ** 2).sum(axis=1)


def largest_gaps(
    first: tuple[Model, Mapping[str, object]],
    second: tuple[Model, Mapping[str, object]],
    span: tuple[float, float],
) -> dict[str, Floats]:
    """For each series, the largest distance between two models' solutions; an array over their batch."""
    times = np.linspace(*span, _COMPARED_TIMES)
    one, other = (
        solve_model(model, values, times, rtol=_GAP_RTOL).series for model, values in (first, second)
    )
    return {name: np.abs(one[name] - other[name]).max(axis=1) for name in one}


def fitted_order(epsilons: Sequence[float], gaps: Sequence[float]) -> float:
    """The order of convergence p in gap = C ε**p, by least squares on the logs; NaN without two points."""
    usable = np.array(
        [(e, gap) for e, gap in zip(epsilons, gaps, strict=True) if np.isfinite(gap) and gap > 0]
    )
    return float(np.polyfit(np.log(usable[:, 0]), np.log(usable[:, 1]), 1)[0]) if len(usable) > 1 else np.nan


def study_epsilon(spec: EpsilonSpec, fit: Fitted, refit: Fitted | None) -> EpsilonResults:
    """How the ε model's solutions, and its refitted parameters, approach the limit model's as ε falls."""
    model = load_model("epsilon")
    values = fit.values
    epsilons = np.array(sorted(set(spec.values), reverse=True))
    gaps = largest_gaps((model, values | {"epsilon": epsilons}), (fit.builder.model, values), fit.span)
    sse = _sse(fit, model, values | {"epsilon": epsilons})
    small = gaps["prey"] < _SATURATED * max(fit.best.summary.curves.series["prey"])
    up_to = float(epsilons[small].max() if small.sum() > 1 else epsilons.max())
    unsaturated = epsilons <= up_to
    refits = _refits(model, refit, epsilons.tolist()) if refit else []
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
            order=fitted_order(epsilons[unsaturated].tolist(), gaps["prey"][unsaturated].tolist()),
            order_up_to=up_to,
            curves=[_curves(fit.problem, model, values, epsilon) for epsilon in spec.show],
            refit=spec.refit,
            refits=refits,
            refit_order=fitted_order([one.epsilon for one in near], [one.distance for one in near]),
        ),
    )


def _curves(problem: Problem, model: Model, values: dict[str, float], epsilon: float) -> EpsilonCurves:
    times = problem.data.grid()[0]
    return EpsilonCurves(
        epsilon=epsilon, curves=Curves.of(times, solve_model(model, values | {"epsilon": epsilon}, times))
    )


def _refits(model: Model, fit: Fitted, epsilons: list[float]) -> list[EpsilonRefit]:
    """From the smallest ε up, each started at the one before."""
    limit = fit.builder
    space = fit.problem.space
    target = space.named(np.array([fit.best.u]))
    names = [
        name
        for name in space.quantities.varying
        if limit.quantities.get(name) and limit.quantities[name].kind != "noise"
    ]
    refits = []
    start = target
    for epsilon in sorted(epsilons):
        entries = limit.spec.parameters | {"epsilon": ParameterSpec(value=epsilon)}
        problem = ProblemBuilder(
            model, limit.given, limit.spec.model_copy(update={"parameters": entries})
        ).problem
        u = problem.space.coordinates(np.column_stack([start[name] for name in problem.space.names]))
        u = polish(problem, refine(problem, u).u[0]).u[None]
        start = problem.space.named(u)
        refits.append(
            EpsilonRefit(
                epsilon=epsilon,
                sse=_sse(fit, model, start)[0],
                parameters={name: start[name][0] for name in names},
                distance=max((abs(start[name][0] / target[name][0] - 1) for name in names), default=0.0),
            )
        )
    return refits[::-1]


def study_paper(
    spec: PaperSpec, fit: Fitted, tested: Mapping[str, Fitted], models: Mapping[str, Model]
) -> Paper:
    misprints = [
        _misprint(one, fit, models[one.model] if one.model else fit.builder.model) for one in spec.misprints
    ]
    tests = {
        name: joint_test(fit, one)
        for name, one in tested.items()
        if one.builder.model.text == fit.builder.model.text
    }
    return Paper(**spec.model_dump(exclude={"misprints"}), misprints=misprints, tests=tests)


def joint_test(published: Fitted, fit: Fitted) -> JointTest:
    """Wilks's likelihood-ratio test of the published values of the model's parameters, in another fit of it.

    Those parameters are held, and the noise and any free initial values are refitted. Twice the rise in nll
    is compared with chi-squared, with a degree of freedom for each that was free. Under process noise, both
    nlls are the Gaussian filter's.
    """
    builder = fit.builder
    kinds = {name: quantity.kind for name, quantity in builder.quantities.items()}
    entries = {
        name: entry
        for name, entry in builder.spec.parameters.items()
        if kinds.get(name) in ("initial", "noise")
    }
    entries |= {
        name: ParameterSpec(value=x) for name, x in published.values.items() if kinds[name] == "model"
    }
    null = ProblemBuilder(
        builder.source, builder.given, builder.spec.model_copy(update={"parameters": entries})
    ).problem
    best = np.array([fit.best.u])
    # A noise may lie at 0 in the fit, where a descent cannot move it, so the natural sizes are a start too.
    starts = np.vstack([converted(best, fit.problem.space, null.space), np.zeros(len(null.space))])
    refitted = refine(null, starts).u if len(null.space) else starts
    rise = max(float(null.nll(refitted).min() - fit.problem.nll(best)[0]), 0.0)
    held = len(fit.problem.space) - len(null.space)
    return JointTest(held=held, nll_rise=rise, p_value=chdtrc(held, 2 * rise) if held else np.nan)


def _misprint(spec: MisprintSpec, fit: Fitted, model: Model) -> Misprint:
    """How far the solution as printed lies from the corrected one, and from the data."""
    published = {name: value for name, value in fit.values.items() if name in model.parameters}
    corrected = apply_settings(model, published | spec.corrected)
    printed = apply_settings(model, published | spec.corrected | spec.printed)
    for version, given in (corrected, printed):
        require_values(version, given, version.parameters)
    gaps = largest_gaps(printed, corrected, fit.span)
    return Misprint(
        where=spec.where,
        about=spec.about,
        case=spec.case,
        gaps={name: gap[0] for name, gap in gaps.items()},
        sse_printed=_sse(fit, *printed)[0],
        sse_corrected=_sse(fit, *corrected)[0],
    )
