"""The fit step: maximum likelihood by a multistart search and a final polish, and a summary of the result.

The methods are in `search/`. This file joins them to the standard errors and the checks of a best fit.
"""

import math
from typing import NamedTuple

import numpy as np

from fitting.arrays import Floats
from fitting.errors import RunError
from fitting.inference.checks.null_model import (
    explained_by_last_count,
    explained_variance,
    flat_line_nll,
    hardly_better_than_flat,
)
from fitting.inference.checks.residuals import describe_residuals
from fitting.inference.external.minimizer import finish
from fitting.inference.fitted_values import fitted_curves, fitted_values
from fitting.inference.intervals.linearised import estimates
from fitting.inference.search.active_bounds import BoundedOptimum, best_values
from fitting.inference.search.aliases import is_aliased
from fitting.inference.search.best_fit import SAME_OPTIMUM, centre_on_best, search
from fitting.inference.search.multistart import best_distinct
from fitting.inference.search.polish import polish
from fitting.inference.search.refinement import refine
from fitting.inference.search.rivals import describe_rival, find_rivals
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
from fitting.results.fits import LeastSquares, Residuals, Rival, Search

_MOST_OPTIMA = 12  # that are kept for later steps to start from; each adds to their cost
_DISTINCT_NLL = 0.01  # optima whose nlls are closer than this are kept only once
# A fit has converged if a further descent, to a tolerance well below this gain in nll, gains less than it.
_NEGLIGIBLE_GAIN, _CONVERGENCE_TOLERANCE = 0.01, 1e-5
_UNSURE_NLL = 1.0  # a Monte Carlo error beyond which an nll cannot decide between models
# An optimum of the Gaussian filter is false if the particles put its nll higher by this much, and so much
# more for each count. At true optima of real series the gap is up to 0.01 a count.
_FALSE_OPTIMUM_GAP, _APPROXIMATION_ERROR = 3.0, 0.02
_NOISE_FLOORS = (0.1, 0.3)  # times each natural size, in turn: errors of about 3 % and 10 %
_SET_ASIDE = (
    "Some starts reached a lower nll ({:.2f}) with a cycle faster than the observation times can show. "
    "They were set aside as artefacts of the sampling interval, and a posterior leaves them out too."
)
_METHOD_FAILED = "lmfit's method {} ended at a worse fit than it was started from, so {} finished it instead."


class BestFit(Record):
    """The fit step's result, with the coordinates that later steps start from."""

    summary: LeastSquares
    warnings: list[Diagnostic]
    notes: list[str]
    anchor: list[float]  # the other coordinates are those of the problem `around` this point
    noise_floor: float = 0.0  # and `with_noise_floor` of this
    hardest: str = ""  # the place in the data where a particle filter had most trouble
    u: list[float]  # the best fit
    rivals: list[list[float]]  # optima that fit about as well, with visibly different curves
    ends: list[list[float]]  # the leading distinct optima of the search
    end_nlls: list[Number]  # where each start ended, unless it is among the aliased
    aliased: list[float]  # the nlls of the ends that were set aside for cycling too fast


class _SearchRecord(NamedTuple):
    """What the search found, which stays the same when a profile finds a better fit."""

    anchor: list[float]
    noise_floor: float
    end_nlls: Floats
    aliased: list[float]
    experiments: int  # that the starts were tried on


def fit(problem: Problem, seed: int, map_tasks: Map = map) -> BestFit:
    """The best fit. Later steps take it together with `centred_problem(problem, best)`.

    A Gaussian filter can have a false optimum where noises vanish: it then lets one count explain the next
    in ways that no path could. The particle filter shows that, and the search is made again with floors
    under the noises.
    """
    best = _fit_with_floor(problem, 0.0, seed, map_tasks)
    for floor in _NOISE_FLOORS:
        if not _is_false_optimum(best.summary):
            break
        if (np.array(best.anchor) < problem.with_noise_floor(floor).space.box[0]).any():
            other = _fit_with_floor(problem, floor, seed, map_tasks)
            if other.summary.nll < best.summary.nll - _FALSE_OPTIMUM_GAP:
                best = other
    if not math.isfinite(best.summary.nll):
        raise RunError(
            f"No particle fits the counts at {best.hardest}. Check those counts, or let the sigmas and taus "
            "be larger."
        )
    return best


def centred_problem(problem: Problem, best: BestFit) -> Problem:
    """The problem whose coordinates the best fit is in."""
    return problem.with_noise_floor(best.noise_floor).around(np.array(best.anchor))


def _is_false_optimum(summary: LeastSquares) -> bool:
    """The approximation's ordinary error grows with the number of counts."""
    if math.isnan(summary.approximate_nll):
        return False
    allowed = _FALSE_OPTIMUM_GAP + _APPROXIMATION_ERROR * summary.observations
    return summary.nll > summary.approximate_nll + allowed or summary.nll_se > _UNSURE_NLL


def _fit_with_floor(problem: Problem, floor: float, seed: int, map_tasks: Map) -> BestFit:
    problem = problem.with_noise_floor(floor)
    ends = search(problem, seed, map_tasks)
    anchor, problem, u = centre_on_best(problem, ends)
    record = _SearchRecord(anchor.tolist(), floor, ends.every, ends.aliased.tolist(), ends.experiments)
    return _summarise(problem, _distinct_optima(problem, u), record, improved=False)


def _distinct_optima(problem: Problem, u: Floats) -> Floats:
    """Those of the optima `u` [optimum, free] that differ in nll or in their curves. Both are best first."""
    nll = problem.nll(u)
    kept = u[best_distinct(nll, _MOST_OPTIMA, _DISTINCT_NLL)]
    rivals = find_rivals(problem, u[0], nll[0], u)
    if rivals:
        kept = np.vstack([kept, refine(problem, np.array(rivals)).u])
    if not len(kept):
        return u[:1]
    return kept[np.argsort(problem.nll(kept), kind="stable")]


def adopt(problem: Problem, old: BestFit, better: Floats) -> BestFit:
    """Replace the best fit by the optimum near a better point."""
    ends = np.vstack([refine(problem, better[None]).u, old.u, old.ends])
    record = _SearchRecord(
        old.anchor, old.noise_floor, np.array(old.end_nlls), old.aliased, old.summary.search.experiments
    )
    return _summarise(problem, ends, record, improved=True)


def _finish(problem: Problem, u: Floats) -> tuple[BoundedOptimum, str]:
    """The optimum near `u` [free], and the lmfit method that gave it: the user's, unless that does worse."""
    method = problem.effort.method
    if method != "least_squares":
        optimum = finish(problem, u, method)
        if optimum:
            return optimum, method
    return polish(problem, u), "least_squares"


def _summarise(problem: Problem, ends: Floats, record: _SearchRecord, improved: bool) -> BestFit:
    """Finish the first of the optima `ends` [optimum, free], and describe it."""
    optimum, method = _finish(problem, ends[0])
    values = best_values(problem, optimum.u)
    nll = -float(problem.likelihood.log_density(values, FINE).sum())
    if not math.isfinite(nll):
        raise RunError(f"{problem.name} cannot be solved accurately at its best fit. Bound its parameters.")
    parameters, correlations = estimates(problem, optimum)
    fitted = fitted_values(problem, values)
    explained = explained_variance(problem.data, fitted)
    residuals: dict[str, Residuals] = {}
    autocorrelated = False
    flat_nll = math.nan
    if isinstance(problem.conditional, HasMisfit):
        residuals, autocorrelated = describe_residuals(problem, problem.conditional.misfit(values, FINE))
        flat_nll = flat_line_nll(problem, optimum.u)
    rivals = find_rivals(problem, optimum.u, nll, ends)
    accurate = accurate_nll(problem, values)
    nearly_flat = math.isfinite(flat_nll) and hardly_better_than_flat(problem, flat_nll - nll, explained)
    summary = LeastSquares(
        sse=((fitted - problem.data.y) ** 2).sum(),
        nll=accurate.nll,
        nll_se=accurate.error,
        approximate_nll=nll if isinstance(problem.conditional, HasUnbiasedEstimate) else math.nan,
        parameters=parameters,
        observations=len(problem.data.y),
        free_parameters=int(problem.space.counted.sum()),
        converged=_converged(problem, optimum.u),
        correlations=correlations,
        flat_nll=flat_nll,
        hardly_better_than_flat=nearly_flat,
        explained=explained,
        explained_by_last_count=explained_by_last_count(problem),
        autocorrelated=autocorrelated,
        residuals=residuals,
        curves=fitted_curves(problem, values),
        search=_describe_search(
            problem, record, nll, [describe_rival(problem, u, accurate.nll - nll) for u in rivals]
        ),
        method=method,
        improved_by_profile=improved,
    )
    best_aliased = min(record.aliased, default=math.inf)
    notes = [_SET_ASIDE.format(best_aliased)] if best_aliased < nll else []
    if method != problem.effort.method:
        notes.append(_METHOD_FAILED.format(problem.effort.method, method))
    return BestFit(
        summary=summary,
        warnings=_warnings(problem, optimum.u, accurate.error, accurate.hardest),
        notes=notes,
        aliased=record.aliased,
        anchor=record.anchor,
        noise_floor=record.noise_floor,
        hardest=accurate.hardest,
        u=optimum.u.tolist(),
        rivals=[u.tolist() for u in rivals],
        ends=ends.tolist(),
        end_nlls=record.end_nlls.tolist(),
    )


def _describe_search(problem: Problem, record: _SearchRecord, nll: float, rivals: list[Rival]) -> Search:
    solved = np.sort(record.end_nlls[np.isfinite(record.end_nlls)])
    # After a pilot, or with tighter tolerances, the starts' nlls can be set only against each other.
    comparable = problem.accuracy.tolerance_factor == 1 and not problem.pilot
    best = nll if comparable else solved[0]
    return Search(
        starts=len(record.end_nlls) + len(record.aliased),
        failed=len(record.end_nlls) - len(solved),
        reached_best=int((solved < best + SAME_OPTIMUM).sum()),
        nlls=solved.tolist(),
        rivals=rivals,
        experiments=record.experiments,
    )


def accurate_nll(problem: Problem, values: Values) -> AccurateNll:
    """The nll that is reported. Its seed is fixed, so that equal fits report equal numbers."""
    if isinstance(problem.likelihood, HasAccurateNll):
        return problem.likelihood.accurate_nll(values, generator(0, "exact"))
    return AccurateNll(-float(problem.likelihood.log_density(values, FINE).sum()), 0.0)


def _warnings(problem: Problem, u: Floats, nll_error: float, hardest: str) -> list[Diagnostic]:
    found = []
    if problem.noise_floor:
        found.append(
            Diagnostic.headed(
                "noise_floor",
                "warning",
                "The best fit and its standard errors are only a rough guide",
                detail=f"each sigma and tau was kept above {problem.noise_floor:g} times its natural size, "
                "since the Gaussian filter has a false optimum where they vanish. Profiles and the bootstrap "
                "would rest on that, and are left out",
                remedy="Quote the posterior, which has no such floor.",
                numbers={"floor": problem.noise_floor},
            )
        )
    if is_aliased(problem, u[None])[0]:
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
                message=f"The nll is only roughly known (± {nll_error:.1f}), and may be too high: few "
                f"particles fit the counts at {hardest}.",
                remedy="Check those counts.",
                numbers={"nll_se": nll_error},
            )
        )
    return found


def _converged(problem: Problem, u: Floats) -> bool:
    """Would carrying on gain anything that could matter?"""
    further = refine(problem, u[None], tolerance=_CONVERGENCE_TOLERANCE)
    return bool(problem.nll(u[None])[0] - further.cost[0] < _NEGLIGIBLE_GAIN)
