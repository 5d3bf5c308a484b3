"""The compare step: which model do the data favour, and by enough to matter?"""

import math
from collections import defaultdict
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import special

from fitting.arrays import Floats
from fitting.errors import InputError, RunError
from fitting.inference.checks.past import foresight
from fitting.inference.least_squares import BestFit
from fitting.inference.sampling.correction import HIGH_K, smoothed_weights
from fitting.inference.sampling.posterior import Sample
from fitting.inference.sampling.predictive import some_draws
from fitting.problem import HasLeaveOneOut, Problem
from fitting.results.base import Number, Record
from fitting.results.uncertainty import Ranked, Ranking

_CLEAR = 4.0  # a difference in elpd, AICc or BIC below this decides nothing


class Evidence(Record):
    """What comparison needs of one fit."""

    measure: str
    likeness: str  # fits are comparable only if this is the same: the series, and their censoring
    nll: float
    parameters: int
    observations: int
    elpd: list[Number] = []  # for each observation
    pareto_k: list[Number] = []
    p_loo: Number = math.nan
    converged: bool = False
    remembers: bool = False
    foreseen: list[Number] = []  # the elpd of each later observation, from the past alone
    foresight_trusted: bool = False


def evidence(
    problem: Problem, best: BestFit, sample: Sample | None, seed: int = 0, by_the_past: bool = False
) -> Evidence:
    # Which counts are censored, and where. For those a likelihood is a probability, not a density.
    tracks = problem.data.tracks
    censored = {one.name: one.limits.passed(one.values).tolist() for one in tracks if one.limits.any}
    found: dict[str, Any] = {
        "measure": "counts"
        if any(one.whole for one in tracks)
        else "censored density"
        if censored
        else "density",
        "likeness": repr(
            (sorted((one.name, len(one.times), one.whole) for one in tracks), sorted(censored.items()))
        ),
        "nll": best.summary.nll,
        "parameters": best.summary.free_parameters,
        "observations": len(problem.data.y),
        "remembers": not isinstance(problem.conditional, HasLeaveOneOut),
    }
    if sample is None:
        return Evidence(**found)
    if by_the_past:
        with suppress(InputError, RunError):  # too few early counts, which leaves AICc
            ahead = foresight(problem, np.array(best.u), sample.draws, seed)
            found |= {"foreseen": ahead.elpd.tolist(), "foresight_trusted": ahead.trusted}
    if not isinstance(problem.conditional, HasLeaveOneOut):
        return Evidence(**found, converged=sample.summary.converged)
    u = some_draws(sample.draws, int(np.clip(2e7 / len(problem.data.y), 1000, 8000)))
    pointwise = problem.conditional.leave_one_out(problem.space.values(u))
    pointwise = pointwise[np.isfinite(pointwise).all(axis=1)].T
    elpd, pareto_k = psis_loo(pointwise, min(1.0, sample.summary.min_ess / len(u)))
    fitted = special.logsumexp(pointwise, axis=1) - math.log(pointwise.shape[1])
    return Evidence(
        **found,
        elpd=elpd.tolist(),
        pareto_k=pareto_k.tolist(),
        p_loo=(fitted - elpd).sum(),
        converged=sample.summary.converged,
    )


def psis_loo(pointwise: Floats, efficiency: float) -> tuple[Floats, Floats]:
    """The elpd and Pareto k of each observation, from log densities [observation, draw]."""
    log_weights, pareto_k = map(
        np.array, zip(*(smoothed_weights(-row, efficiency) for row in pointwise), strict=True)
    )
    elpd = special.logsumexp(log_weights + pointwise, axis=1) - special.logsumexp(log_weights, axis=1)
    return elpd, np.minimum(pareto_k, 99.0)


def compare(fits: dict[str, Evidence]) -> list[Ranking]:
    groups: dict[tuple[str, str], dict[str, Evidence]] = defaultdict(dict)
    for name, fit in fits.items():
        groups[fit.measure, fit.likeness][name] = fit
    return [_rank(group) for group in groups.values()]


def _rank(fits: dict[str, Evidence]) -> Ranking:
    n, predictive = next(iter(fits.values())).observations, "PSIS-LOO"
    if any(fit.remembers for fit in fits.values()):  # which leave-one-out would flatter
        fits, predictive = {name: _by_the_past(fit) for name, fit in fits.items()}, "leave-future-out"
    bic = {name: 2 * fit.nll + fit.parameters * math.log(n) for name, fit in fits.items()}
    aicc = {
        name: 2 * fit.nll + 2 * fit.parameters * n / (n - fit.parameters - 1)
        if n > fit.parameters + 1
        else math.nan
        for name, fit in fits.items()
    }
    elpd = {name: sum(fit.elpd) if fit.elpd else math.nan for name, fit in fits.items()}
    scores: dict[Any, dict[str, float]] = {
        predictive: {name: -x for name, x in elpd.items()},
        "AICc": aicc,
        "BIC": bic,
    }
    criterion = next(name for name, score in scores.items() if np.isfinite(list(score.values())).all())
    order = sorted(fits, key=scores[criterion].__getitem__)
    top_loo = max((name for name in fits if fits[name].elpd), key=elpd.__getitem__, default=None)
    least_aicc = min(filter(math.isfinite, aicc.values()), default=math.nan)
    support = {name: math.exp((least_aicc - x) / 2) for name, x in aicc.items()}
    rows = []
    for name in order:
        fit = fits[name]
        gaps = np.subtract(fits[top_loo].elpd, fit.elpd) if top_loo and fit.elpd else np.array([math.nan])
        margin = max(_CLEAR, 2 * _error_of_sum(gaps)) if criterion == predictive else _CLEAR
        rows.append(
            Ranked(
                fit=name,
                parameters=fit.parameters,
                nll=fit.nll,
                aicc=aicc[name],
                bic=bic[name],
                delta_aicc=aicc[name] - least_aicc,
                delta_bic=bic[name] - min(bic.values()),
                aicc_weight=support[name] / (np.nansum(list(support.values())) or math.nan),
                elpd_loo=elpd[name],
                elpd_se=_error_of_sum(np.array(fit.elpd or [math.nan])),
                p_loo=fit.p_loo,
                delta_elpd=gaps.sum(),
                delta_se=_error_of_sum(gaps),
                max_pareto_k=max(fit.pareto_k, default=math.nan),
                high_pareto_k=sum(k > HIGH_K for k in fit.pareto_k),
                converged=fit.converged,
                tied_with_best=scores[criterion][name] - scores[criterion][order[0]] < margin,
            )
        )
    measure: Any = fits[order[0]].measure
    return Ranking(
        measure=measure,
        criterion=criterion,
        rows=rows,
        predicted=max(len(fit.foreseen) for fit in fits.values()) * (predictive != "PSIS-LOO"),
    )


def _by_the_past(fit: Evidence) -> Evidence:
    converged = fit.converged and fit.foresight_trusted
    return fit.model_copy(
        update={"elpd": fit.foreseen, "pareto_k": [], "p_loo": math.nan, "converged": converged}
    )


def _error_of_sum(terms: Floats) -> float:
    return float(np.sqrt(len(terms) * terms.var()))
