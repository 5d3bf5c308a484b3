"""The fit step: search, polish, and say what was found."""

import math

import numpy as np

from fitting.arrays import Floats
from fitting.errors import RunError
from fitting.inference.checks.residuals import (
    describe_residuals,
    explained,
    flat_line_nll,
    hardly_better_than_flat,
)
from fitting.inference.fitted_values import fitted_values
from fitting.inference.intervals.linearised import estimates
from fitting.inference.search.edges import best_values
from fitting.inference.search.polish import polish
from fitting.inference.search.rivals import describe_rival, find_rivals, fine_curves
from fitting.inference.search.rounds import SAME_OPTIMUM, focus, leaders, refine, search, too_fast
from fitting.inference.tasks import Map, generator
from fitting.problem import (
    FINE,
    AccurateNll,
    HasAccurateNll,
    HasMisfit,
    HasUnbiasedEstimate,
    Problem,
    Values,
)
from fitting.results.base import Number, Record
from fitting.results.diagnostics import Diagnostic
from fitting.results.fits import LeastSquares, Residuals, Search

_UNSURE_NLL = 1.0  # a Monte Carlo error beyond which an nll cannot decide between models
_SET_ASIDE = (
    "Some starts reached a lower nll ({:.2f}) with a cycle faster than the observation times can show. "
    "They were set aside as artefacts of the sampling interval, and a posterior leaves them out too."
)


class BestFit(Record):
    """The fit step's result, with the coordinates that later steps start from."""

    summary: LeastSquares
    warnings: list[Diagnostic]
    notes: list[str]
    anchor: list[float]  # the other coordinates are those of the problem `around` this point
    u: list[float]
    rivals: list[list[float]]
    ends: list[list[float]]  # the leading distinct ends of the search
    end_nlls: list[Number]  # of every start, but for those in
    aliased: list[float]


def fit(problem: Problem, seed: int, map_tasks: Map = map) -> BestFit:
    ends = search(problem, seed, map_tasks)
    anchor, problem, u = focus(problem, ends)
    nll = problem.nll(u)
    unlike = find_rivals(problem, u[0], nll[0], u)
    kept = np.vstack([u[leaders(nll, 12, 0.01)], *([refine(problem, np.array(unlike)).u] if unlike else [])])
    kept = kept[np.argsort(problem.nll(kept), kind="stable")] if len(kept) else u[:1]
    return _summarise(
        problem, anchor.tolist(), kept, ends.every, ends.aliased.tolist(), ends.experiments, improved=False
    )


def adopt(problem: Problem, old: BestFit, better: Floats) -> BestFit:
    """Replace the best fit by the optimum near a better point."""
    ends = np.vstack([refine(problem, better[None]).u, old.u, old.ends])
    return _summarise(
        problem,
        old.anchor,
        ends,
        np.array(old.end_nlls),
        old.aliased,
        old.summary.search.experiments,
        improved=True,
    )


def _summarise(
    problem: Problem,
    anchor: list[float],
    ends: Floats,
    end_nlls: Floats,
    aliased: list[float],
    searched: int,
    improved: bool,
) -> BestFit:
    edges = polish(problem, ends[0])
    values = best_values(problem, edges.u)
    nll = -float(problem.likelihood.log_density(values, FINE).sum())
    if not math.isfinite(nll):
        raise RunError(f"{problem.name} cannot be solved accurately at its best fit. Bound its parameters.")
    parameters, correlations = estimates(problem, edges)
    fitted = fitted_values(problem, values)
    shares = explained(problem, fitted)
    residuals: dict[str, Residuals] = {}
    autocorrelated, flat_nll = False, math.nan
    if isinstance(problem.conditional, HasMisfit):
        residuals, autocorrelated = describe_residuals(problem, problem.conditional.misfit(values, FINE))
        flat_nll = flat_line_nll(problem, edges.u)
    rivals = find_rivals(problem, edges.u, nll, ends)
    solved = np.sort(end_nlls[np.isfinite(end_nlls)])
    exact, error, hardest = accurate_nll(problem, values)
    summary = LeastSquares(
        sse=((fitted - problem.data.y) ** 2).sum(),
        nll=exact,
        nll_se=error,
        approximate_nll=nll if isinstance(problem.conditional, HasUnbiasedEstimate) else math.nan,
        parameters=parameters,
        observations=len(problem.data.y),
        free_parameters=int((~problem.space.latent).sum()),
        converged=_converged(problem, edges.u),
        correlations=correlations,
        flat_nll=flat_nll,
        hardly_better_than_flat=math.isfinite(flat_nll)
        and hardly_better_than_flat(problem, flat_nll - nll, shares),
        explained=shares,
        autocorrelated=autocorrelated,
        residuals=residuals,
        curves=fine_curves(problem, values),
        search=Search(
            starts=len(end_nlls) + len(aliased),
            failed=len(end_nlls) - len(solved),
            reached_best=int(
                (
                    solved
                    < (nll if problem.accuracy.tolerance_factor == 1 and not problem.pilot else solved[0])
                    + SAME_OPTIMUM
                ).sum()
            ),
            nlls=solved.tolist(),
            rivals=[describe_rival(problem, u, exact - nll) for u in rivals],
            experiments=searched,
        ),
        improved_by_profile=improved,
    )
    return BestFit(
        summary=summary,
        warnings=_warnings(problem, edges.u, error, hardest),
        notes=[_SET_ASIDE.format(min(aliased))] if min(aliased, default=math.inf) < nll else [],
        aliased=aliased,
        anchor=anchor,
        u=edges.u.tolist(),
        rivals=[u.tolist() for u in rivals],
        ends=ends.tolist(),
        end_nlls=end_nlls.tolist(),
    )


def accurate_nll(problem: Problem, values: Values) -> AccurateNll:
    """The nll that is reported. Its seed is fixed, so that equal fits report equal numbers."""
    if isinstance(problem.likelihood, HasAccurateNll):
        return problem.likelihood.accurate_nll(values, generator(0, "exact"))
    return AccurateNll(-float(problem.likelihood.log_density(values, FINE).sum()), 0.0)


def _warnings(problem: Problem, u: Floats, nll_error: float, hardest: str) -> list[Diagnostic]:
    found = []
    if too_fast(problem, u[None])[0]:
        message = (
            "The fitted curve cycles faster than the observation times can show, so it may be an artefact of "
            "the sampling interval."
        )
        found.append(Diagnostic(code="aliased", severity="warning", message=message))
    if hardest and nll_error > _UNSURE_NLL:
        found.append(
            Diagnostic(
                code="uncertain_nll",
                severity="warning",
                message=f"The exact nll is only roughly known (± {nll_error:.1f}), and may be too high: few "
                f"particles fit the counts at {hardest}.",
                remedy="Check those counts.",
                numbers={"nll_se": nll_error},
            )
        )
    return found


def _converged(problem: Problem, u: Floats) -> bool:
    """Would carrying on gain anything that could matter?"""
    return bool(problem.nll(u[None])[0] - refine(problem, u[None], tolerance=1e-5).cost[0] < 0.01)
