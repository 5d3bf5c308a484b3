"""The compare step: which model do the data favour, and by enough to matter?

Fits are ranked by the first of these that they all have: the expected log predictive density (elpd) under
cross-validation, AICc, and BIC. With k parameters and n observations,

    AICc = 2 nll + 2 k n / (n - k - 1)    Hurvich and Tsai (1989), "Regression and time series model selection
                                          in small samples"
    BIC = 2 nll + k log n                 Schwarz (1978), "Estimating the dimension of a model"

A filter integrates the initial values out of a fit with process noise. So where a ranking holds both kinds of
fit, they are integrated out of the others too, and count as parameters in none.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import AliasChoices, Field

from fitting.arrays import Floats
from fitting.errors import InputError, RunError
from fitting.inference.checks.leave_future_out import leave_future_out
from fitting.inference.checks.leave_one_out import leave_one_out
from fitting.inference.checks.marginal_likelihood import marginal_fit
from fitting.inference.least_squares import BestFit
from fitting.inference.sampling.pareto_smoothing import HIGH_K
from fitting.inference.sampling.posterior import Sample
from fitting.problem import DataLayout, Free, HasHiddenPath, HasLeaveOneOut, Problem
from fitting.results.base import Number, Record
from fitting.results.uncertainty import Ranked, Ranking

# By the usual rule of thumb, a smaller difference in elpd, AICc or BIC decides nothing.
_CLEAR_DIFFERENCE = 4.0
_CLEAR_STANDARD_ERRORS = 2  # a difference in elpd must also be this many of its own, for about 95 %


class Evidence(Record):
    """What comparison needs of one fit. The second name of a field is that in older run folders."""

    measure: str  # whether the likelihood is a density, a probability of counts, or partly each
    # Fits are comparable only if this is the same. It describes the series and their censoring.
    data_key: str = Field(validation_alias=AliasChoices("data_key", "likeness"))
    nll: float
    parameters: int
    observations: int
    elpd: list[Number] = []  # by leave-one-out, for each observation
    pareto_k: list[Number] = []
    p_loo: Number = math.nan
    converged: bool = False
    serially_dependent: bool = Field(False, validation_alias=AliasChoices("serially_dependent", "remembers"))
    # By leave-future-out, for each later observation.
    future_elpd: list[Number] = Field([], validation_alias=AliasChoices("future_elpd", "foreseen"))
    future_elpd_reliable: bool = Field(
        True, validation_alias=AliasChoices("future_elpd_reliable", "foresight_trusted")
    )
    process_noise: bool = False
    integrated: int = 0  # the initial values that are integrated out under process noise
    marginal_nll: Number = math.nan  # of a fit without it, when they are integrated out likewise


def evidence(
    problem: Problem,
    best: BestFit,
    sample: Sample | None,
    seed: int = 0,
    with_future_elpd: bool = False,
    to_integrate: Sequence[Free] = (),
) -> Evidence:
    """What `compare` needs of one fit.

    Args:
        with_future_elpd: For when any of the fits to be compared is serially dependent.
        to_integrate: For when another of them has process noise: the initial values that a filter would
            integrate out of this one.
    """
    can_leave_one_out = isinstance(problem.conditional, HasLeaveOneOut)
    fields: dict[str, Any] = {
        "measure": _measure(problem.data),
        "data_key": _data_key(problem.data),
        "nll": best.summary.nll,
        "parameters": best.summary.free_parameters,
        "observations": len(problem.data.y),
        "serially_dependent": not can_leave_one_out,
        "process_noise": isinstance(problem.conditional, HasHiddenPath),
        "integrated": len(problem.space.quantities.integrated),
    }
    if to_integrate:
        u = np.array(best.u)
        # As a change, which keeps what the reported nll of pooled copies has gained from quadrature.
        change = marginal_fit(problem, u, to_integrate).nll - problem.nll(u[None])[0]
        fields |= {"marginal_nll": best.summary.nll + change, "integrated": len(to_integrate)}
    if sample is None:
        return Evidence(**fields)
    fields["converged"] = sample.summary.converged
    if with_future_elpd:
        try:
            future = leave_future_out(problem, np.array(best.u), sample.draws, seed)
        except (InputError, RunError):  # the earlier half cannot be fitted, which leaves AICc
            fields["future_elpd_reliable"] = False
        else:
            fields |= {"future_elpd": future.elpd.tolist(), "future_elpd_reliable": future.reliable}
    if can_leave_one_out:
        loo = leave_one_out(problem, sample.draws, sample.summary.min_ess)
        fields |= {"elpd": loo.elpd.tolist(), "pareto_k": loo.pareto_k.tolist(), "p_loo": loo.p_loo}
    return Evidence(**fields)


def _measure(data: DataLayout) -> str:
    if any(track.whole for track in data.tracks):
        return "counts"
    if any(track.limits.any for track in data.tracks):
        return "censored density"
    return "density"


def _data_key(data: DataLayout) -> str:
    """It says which counts are censored, since for those a likelihood is a probability and not a density."""
    shapes = [(track.name, len(track.times), track.whole) for track in data.tracks]
    censored = [(one.name, one.limits.passed(one.values).tolist()) for one in data.tracks if one.limits.any]
    return repr((sorted(shapes), sorted(censored)))


def compare(fits: dict[str, Evidence]) -> list[Ranking]:
    """One ranking for each group of fits whose likelihoods are of the same data, in the same measure."""
    groups: dict[tuple[str, str], dict[str, Evidence]] = defaultdict(dict)
    for name, fit in fits.items():
        groups[fit.measure, fit.data_key][name] = fit
    return [_rank(group) for group in groups.values()]


def _rank(fits: dict[str, Evidence]) -> Ranking:
    """Akaike's weights are exp(-delta AICc / 2), scaled to sum to 1."""
    marginal = len({fit.process_noise for fit in fits.values()}) > 1
    fits = {name: _like_for_like(fit, marginal) for name, fit in fits.items()}
    cross_validation = "PSIS-LOO"
    predicted = 0
    # Leave-one-out would flatter a serially dependent fit, which learns from a count's later neighbours.
    if any(fit.serially_dependent for fit in fits.values()):
        cross_validation = "leave-future-out"
        predicted = max(len(fit.future_elpd) for fit in fits.values())
        fits = {name: _with_future_elpd(fit) for name, fit in fits.items()}

    elpd = {name: sum(fit.elpd) if fit.elpd else math.nan for name, fit in fits.items()}
    aicc = {name: _aicc(fit) for name, fit in fits.items()}
    bic = {name: 2 * fit.nll + fit.parameters * math.log(fit.observations) for name, fit in fits.items()}
    losses: dict[Any, dict[str, float]] = {
        cross_validation: {name: -value for name, value in elpd.items()},
        "AICc": aicc,
        "BIC": bic,
    }
    criterion = next(name for name, loss in losses.items() if np.isfinite(list(loss.values())).all())
    loss = losses[criterion]
    order = sorted(fits, key=loss.__getitem__)
    best_elpd = max((fit.elpd for fit in fits.values() if fit.elpd), key=sum, default=[])
    least_aicc = min(filter(math.isfinite, aicc.values()), default=math.nan)
    support = {name: math.exp((least_aicc - value) / 2) for name, value in aicc.items()}
    total_support = np.nansum(list(support.values())) or math.nan

    rows = []
    for name in order:
        fit = fits[name]
        differences = np.subtract(best_elpd, fit.elpd) if fit.elpd else np.array([math.nan])
        margin = _CLEAR_DIFFERENCE
        if criterion == cross_validation:
            margin = max(margin, _CLEAR_STANDARD_ERRORS * _standard_error_of_sum(differences))
        rows.append(
            Ranked(
                fit=name,
                parameters=fit.parameters,
                nll=fit.nll,
                aicc=aicc[name],
                bic=bic[name],
                delta_aicc=aicc[name] - least_aicc,
                delta_bic=bic[name] - min(bic.values()),
                aicc_weight=support[name] / total_support,
                elpd_loo=elpd[name],
                elpd_se=_standard_error_of_sum(np.array(fit.elpd or [math.nan])),
                p_loo=fit.p_loo,
                delta_elpd=differences.sum(),
                delta_se=_standard_error_of_sum(differences),
                max_pareto_k=max(fit.pareto_k, default=math.nan),
                high_pareto_k=len([k for k in fit.pareto_k if k > HIGH_K]),
                converged=fit.converged,
                tied_with_best=loss[name] - loss[order[0]] < margin,
                reliable=fit.future_elpd_reliable or cross_validation == "PSIS-LOO",
                integrated=fit.integrated,
            )
        )
    measure: Any = fits[order[0]].measure
    return Ranking(measure=measure, criterion=criterion, rows=rows, predicted=predicted, marginal=marginal)


def _like_for_like(fit: Evidence, marginal: bool) -> Evidence:
    """With the nll and the parameters that the ranking uses: the `marginal` ones, if it has them."""
    if fit.process_noise:
        return fit
    if marginal and math.isfinite(fit.marginal_nll):
        return fit.model_copy(update={"nll": fit.marginal_nll, "parameters": fit.parameters - fit.integrated})
    return fit.model_copy(update={"integrated": 0})


def _aicc(fit: Evidence) -> float:
    n, k = fit.observations, fit.parameters
    if n <= k + 1:
        return math.nan
    return 2 * fit.nll + 2 * k * n / (n - k - 1)


def _with_future_elpd(fit: Evidence) -> Evidence:
    """The same fit, with leave-future-out's results in the place of leave-one-out's."""
    return fit.model_copy(update={"elpd": fit.future_elpd, "pareto_k": [], "p_loo": math.nan})


def _standard_error_of_sum(terms: Floats) -> float:
    """sqrt(n var), which takes the n terms to be independent."""
    return float(np.sqrt(len(terms) * terms.var()))
