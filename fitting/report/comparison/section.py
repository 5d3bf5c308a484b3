"""Which fit to believe."""

from functools import partial

from fitting.report import appendices
from fitting.report.comparison.figures import draw_ranking
from fitting.report.comparison.statements import PREDICTIVE, checks_on_the_first, has_failed, ranking_verdict
from fitting.report.document import AppendixPart, Block, Cell, Figure, Paragraph, Section, Table
from fitting.report.names import titles
from fitting.report.samples import Draws
from fitting.report.text import MISSING, called, decimals, known, listing, strong
from fitting.results.run import Results
from fitting.results.uncertainty import Ranked, Ranking

_MEASURES = {
    "density": "densities",
    "counts": "probabilities of counts",
    "censored density": "censored densities",
}


def section(results: Results, _: Draws) -> Section:
    rankings = [ranking for ranking in results.comparison if ranking.rows]
    blocks: list[Block] = []
    if len(rankings) > 1:
        kinds = listing(_MEASURES[ranking.measure] for ranking in rankings)
        blocks.append(
            Paragraph(f"The likelihoods are {kinds}. These cannot be compared, so each kind is ranked alone.")
        )
    elif all(len(ranking.rows) == 1 for ranking in rankings):
        return Section("Comparison", [])
    for position, ranking in enumerate(rankings, 1):
        blocks += _ranking(results, ranking, f"comparison {position}" if len(rankings) > 1 else "comparison")
    return Section("Comparison", blocks)


def _ranking(results: Results, ranking: Ranking, name: str) -> list[Block]:
    text = ranking_verdict(ranking)
    if len(ranking.rows) == 1:
        return [Paragraph(text)]
    leaders = {
        "AICc": [row.fit for row in ranking.rows if row.delta_aicc == 0],
        "BIC": [row.fit for row in ranking.rows if row.delta_bic == 0],
    }
    for criterion, fits in leaders.items():
        if fits and (has_failed(ranking) or ranking.rows[0].fit not in fits):
            text += f" {criterion} would put {called(fits[0])} first."
    with_ar1 = {results.fits[row.fit].noise.ar1 for row in ranking.rows if row.fit in results.fits}
    if ranking.criterion == "PSIS-LOO" and len(with_ar1) > 1:
        text += (
            " With AR(1) errors, a left-out observation is predicted with the help of its neighbours, so a "
            "lead of such a fit speaks for its errors and not for its equations."
        )
    if ranking.criterion == "leave-future-out":
        text += (
            " Some of these fits have serially dependent errors, which leave-one-out would flatter. So "
            f"leave-future-out cross-validation predicted each of the last {ranking.predicted} observations "
            "from earlier ones alone"
        )
        noisy = any(
            results.fits[row.fit].noise.process_noise for row in ranking.rows if row.fit in results.fits
        )
        text += ", under process noise by the Gaussian filter." if noisy else "."
    if ranking.marginal:
        text += _like_for_like(ranking)
    text += " A ranking says which fit predicts these data best, not that any of them is right."
    text += checks_on_the_first(results, ranking)
    blocks: list[Block] = [Paragraph(text), _table(ranking, name)]
    if ranking.criterion in PREDICTIVE and not has_failed(ranking) and len(ranking.rows) > 2:
        rows = [
            (titles(results).get(row.fit, row.fit), row.delta_elpd, row.delta_se, row.tied_with_best)
            for row in ranking.rows
        ]
        caption = (
            "How far each fit’s predictive score is below the best, ± one standard error of that difference."
        )
        draw = partial(draw_ranking, rows, "Δelpd (log predictive density)")
        blocks.append(AppendixPart(appendices.FITS, [Figure(f"{name} plot", caption, draw)]))
    return blocks


def _like_for_like(ranking: Ranking) -> str:
    text = (
        " Under process noise the initial values are integrated out against their priors. So here they are "
        "integrated out of the other fits too, by Laplace’s method, and do not count as free. Those fits’ "
        "nlls therefore differ from the ones given elsewhere."
    )
    exceptions = [called(row.fit) for row in ranking.rows if not row.integrated]
    if exceptions:
        text += (
            f" None is integrated out of {listing(exceptions)}. If theirs are held at the first counts, "
            "those counts are matched for nothing, which flatters their nll, AICc and BIC."
        )
    return text


def _table(ranking: Ranking, name: str) -> Table:
    loo = any(known(row.elpd_loo) for row in ranking.rows)
    header = ["Fit", "Free", "Marginal nll" if ranking.marginal else "nll", "ΔAICc", "Weight", "ΔBIC"]
    caption = (
        f"Fits ranked by {ranking.criterion}. Δ is the distance from the best by that measure; the weight "
        "is AICc’s."
    )
    if loo:
        header += ["elpd ± s.e.", "Δelpd ± s.e."]
    with_k = any(known(row.max_pareto_k) for row in ranking.rows)
    if with_k:
        header.append("Largest k")
        caption += (
            " The elpd is the leave-one-out log predictive density (PSIS-LOO), unreliable for observations "
            "whose Pareto k is above 0.7; their number is in brackets."
        )
    elif loo:
        caption += " The elpd is the log predictive density."
    rows = [[*_row(row, loo, with_k), _verdict(ranking, row)] for row in ranking.rows]
    records = [
        {k: str(v).lower() if isinstance(v, bool) else v for k, v in row.model_dump().items()}
        for row in ranking.rows
    ]
    return Table(name, caption, [*header, "Verdict"], rows, records=records)


def _row(row: Ranked, loo: bool, with_k: bool) -> list[Cell]:
    cells: list[Cell] = [called(row.fit), row.parameters, decimals(row.nll), decimals(row.delta_aicc)]
    cells += [decimals(row.aicc_weight, 2), decimals(row.delta_bic)]
    if loo:
        cells += [_with_error(row.elpd_loo, row.elpd_se), _with_error(row.delta_elpd, row.delta_se)]
        if with_k:
            unreliable = f" ({row.high_pareto_k})" if row.high_pareto_k else ""
            cells.append(decimals(row.max_pareto_k, 2) + unreliable)
    return cells


def _verdict(ranking: Ranking, row: Ranked) -> str:
    if has_failed(ranking):
        return MISSING if row.converged and row.reliable else strong("unreliable")
    if row is ranking.rows[0]:
        return "first"
    return "tied" if row.tied_with_best else "worse"


def _with_error(value: float, error: float) -> str:
    if not known(value):
        return MISSING
    return f"{decimals(value)} ± {decimals(error)}" if error > 0 else decimals(value)
